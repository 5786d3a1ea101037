"""The user's own columns in a forest plot."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..data import columns as reading
from ..data import event_counts
from ..data.rows import Rows
from ..numerics.stacks import Array
from .drawing.forest import Line

Columns: TypeAlias = str | Sequence[Any] | Mapping[str, Any]
"""Column names, or headings with a name or the values of each. A pair of names shares one column."""

_NOT_COUNTS = re.compile(
    r"(?<![a-z])(means?|medians?|avg|average|sds?|std|stdev|se|iqr|range|ci|min|max|lower|upper)(?![a-z])",
    re.IGNORECASE,
)
"""Words in a heading or a column's name which say that a pair of whole numbers is not events and totals."""


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if value == np.round(value) or np.abs(value) >= 1e4 else f"{value:.4g}"
    return str(value.date() if isinstance(value, pd.Timestamp) and value == value.normalize() else value)


def _is_pair(source: Any) -> bool:
    return isinstance(source, tuple) and len(source) == 2 and all(isinstance(s, str) or np.ndim(s) for s in source)


def _by_heading(columns: Columns | None) -> Mapping[str, Any]:
    if isinstance(columns, Mapping | pd.DataFrame):
        return dict(columns.items())
    listed = [] if columns is None else [columns] if isinstance(columns, str) else list(columns)
    if not all(isinstance(name, str) for item in listed for name in (item if _is_pair(item) else [item])):
        raise ValueError("columns must be column names, or a dict from each heading to a name or to the values.")
    return {item if isinstance(item, str) else "/".join(item): item for item in listed}


class _Column(NamedTuple):
    parts: list[Array]
    """One array of values, or the two of a pair."""
    pattern: str = "{}"
    """How a cell shows its parts."""
    adds_up: bool = False

    def cell(self, values: list[Any]) -> str:
        texts = [_text(value) for value in values]
        return self.pattern.format(*texts) if any(texts) else ""


def _are_events_and_totals(heading: str, events: Array, totals: Array, rows: Rows) -> bool:
    """Whether a pair of columns holds counts, which may be added up, and not something like means and deviations."""
    if _NOT_COUNTS.search(heading) or (events < 0).any():
        return False
    # A model's own events are counts, even where they exceed their person-time or expected cases.
    own = [] if "variance" in rows.table.columns else [rows.endog, rows.table.columns.get("events0")]
    if any(np.array_equal(events, counts) for counts in own if counts is not None):
        return True
    return event_counts.look_like_counts(events) and not (events > totals).any()


def _column(heading: str, source: Any, rows: Rows) -> _Column:
    if not _is_pair(source):
        return _Column([rows.per_row(source, "columns").to_numpy(object)])
    first, second = (reading.numbers(rows.per_row(part, "columns"), "columns") for part in source)
    names = " ".join([heading, *(part for part in source if isinstance(part, str))])
    if _are_events_and_totals(names, first, second, rows):
        return _Column([first, second], "{}/{}", adds_up=True)
    return _Column([first, second], "{}/{}" if "/" in heading else "{} ({})")


class OwnColumns:
    def __init__(self, rows: Rows, columns: Columns | None) -> None:
        given = _by_heading(columns)
        self.headings = (", ".join(str(name) for name in rows.index.names if name is not None), *map(str, given))
        self._columns = [_column(str(heading), source, rows) for heading, source in given.items()]

    def beside(self, lines: list[Line], positions: Array | None = None) -> list[Line]:
        """The lines of the rows at ``positions``, by default all, with their cells."""
        at = range(len(lines)) if positions is None else positions
        cells = (tuple(column.cell([part[i] for part in column.parts]) for column in self._columns) for i in at)
        return [line._replace(cells=own) for line, own in zip(lines, cells, strict=True)]

    def totals(self, positions: Array) -> tuple[str, ...]:
        """The sums of events and totals; nothing else is known to add up."""
        return tuple(
            column.cell([part[positions].sum() for part in column.parts]) if column.adds_up else ""
            for column in self._columns
        )
