"""The user's own columns in a forest plot."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..data import columns as reading
from ..data.rows import Rows
from ..numerics.stacks import Array
from .drawing.forest import Line

Columns: TypeAlias = str | Sequence[Any] | Mapping[str, Any]
"""Column names, or headings with a name or the values of each. A pair of names is shown as events/total."""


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


class OwnColumns:
    def __init__(self, rows: Rows, columns: Columns | None) -> None:
        given, self._parts = _by_heading(columns), []
        self.headings = (", ".join(str(name) for name in rows.index.names if name is not None), *map(str, given))
        for source in given.values():
            if _is_pair(source):
                self._parts.append([reading.numbers(rows.per_row(part, "columns"), "columns") for part in source])
            else:
                self._parts.append([rows.per_row(source, "columns").to_numpy(object)])

    def beside(self, lines: list[Line], positions: Array | None = None) -> list[Line]:
        """The lines of the rows at ``positions``, by default all, with their cells."""
        at = range(len(lines)) if positions is None else positions
        cells = (tuple("/".join(_text(part[i]) for part in parts) for parts in self._parts) for i in at)
        return [line._replace(cells=own) for line, own in zip(lines, cells, strict=True)]

    def totals(self, positions: Array) -> tuple[str, ...]:
        """The sums of the pairs; nothing else is known to add up."""
        return tuple(
            "/".join(_text(part[positions].sum()) for part in parts) if len(parts) == 2 else "" for parts in self._parts
        )
