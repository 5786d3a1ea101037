"""The columns between the labels and the graph of a forest plot: the model's counts, and the user's own."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeGuard, cast

import numpy as np
import pandas as pd

from ..data import columns as reading
from ..data import event_counts
from ..data.columns import PerRow
from ..data.rows import Rows
from ..families.family import Family
from ..families.measures import MEASURES
from ..numerics.stacks import Array
from ..support import options
from .drawing.forest import Line
from .drawing.style import index_name
from .phrases import significant

Source: TypeAlias = PerRow | tuple[PerRow, PerRow] | tuple[PerRow, PerRow, PerRow]
"""The name or the values of a column, or two or three of them that share one column of the plot."""
Columns: TypeAlias = str | Sequence[Source] | Mapping[str, Source]
"""Column names, or headings with the source of each."""

_NOT_COUNTS = re.compile(
    r"(?<![a-z])(means?|medians?|avg|average|sds?|std|stdev|se|iqr|range|ci|min|max|lower|upper)(?![a-z])",
    re.IGNORECASE,
)
"""Words in a heading or a column's name which say that a pair of whole numbers is not events and totals."""
_NOT_MEANS = re.compile(r"(?<![a-z])(medians?|iqr|q[13]|range|ci|se|min|max|lower|upper)(?![a-z])", re.IGNORECASE)
"""Those which say that three columns are not a mean, a standard deviation and a number."""
_SHARED_COLUMNS = (
    "One heading takes a column, a tuple (events, total) or (mean, SD), or a tuple (mean, SD, n). For anything else, "
    "give each column its own heading, or pass a column of text."
)


def _text(value: object) -> str:
    """Write a cell: a whole number or a large one without decimals, another with four digits, and a date as a day."""
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if value == np.round(value) else significant(float(value), 4)
    return str(value.date() if isinstance(value, pd.Timestamp) and value == value.normalize() else value)


def _is_pair(source: Source) -> TypeGuard[tuple[PerRow, PerRow]]:
    if not (isinstance(source, tuple) and len(source) == 2):
        return False
    return all(isinstance(part, str) or np.ndim(part) for part in source)


def _by_heading(columns: Columns | None) -> Mapping[str, Source]:
    if columns is None:
        return {}
    if isinstance(columns, Mapping | pd.DataFrame):
        return dict(columns.items())
    sources = {}
    for source in [columns] if isinstance(columns, str) else columns:
        names = list(source) if isinstance(source, tuple) else [source]
        if not all(isinstance(name, str) for name in names):
            raise ValueError("columns must be column names, or a dict from each heading to a name or to the values.")
        sources["/".join(map(str, names))] = source
    return sources


class Column(NamedTuple):
    """One column of text."""

    heading: str
    parts: list[Array]
    """One array of values, or the two of a pair."""
    pattern: str = "{}"
    """How a cell shows its parts."""
    adds_up: bool = False
    total_pattern: str | None = None
    """How a cell of totals shows them, if not as the other cells do."""

    def cell(self, values: list[object], pattern: str | None = None) -> str:
        texts = [_text(value) for value in values]
        return (pattern or self.pattern).format(*texts) if any(texts) else ""


def _events_over_totals(heading: str, events: Array, totals: Array) -> Column:
    return Column(heading, [events, totals], "{}/{}", adds_up=True)


def _are_events_and_totals(heading: str, events: Array, totals: Array, rows: Rows) -> bool:
    """Tell whether a pair of columns holds counts, which may be added up, and not such as means and deviations."""
    if _NOT_COUNTS.search(heading) or (events < 0).any():
        return False
    # A model's own events are counts, even where they exceed their person-time or expected cases.
    own = [] if "variance" in rows.table.columns else [rows.endog, rows.table.columns.get("events0")]
    if any(np.array_equal(events, counts) for counts in own if counts is not None):
        return True
    return event_counts.look_like_counts(events) and not (events > totals).any()


def _names_columns(source: Source, rows: Rows) -> bool:
    """Tell whether a list or a tuple holds columns or their names, and not a cell for each row."""
    if not isinstance(source, list | tuple) or not all(isinstance(part, str) or np.ndim(part) for part in source):
        return False
    data = rows.table.origin.source
    has_columns = isinstance(data, pd.DataFrame)
    return len(source) > 0 and all(
        not isinstance(part, str) or (has_columns and reading.find(data, part) is not None) for part in source
    )


def _means_with_sizes(heading: str, source: Sequence[PerRow], rows: Rows, is_summed: bool) -> Column:
    """Read a mean, a standard deviation and a number of patients. Only the last can be added up."""
    if not (isinstance(source, tuple) and len(source) == 3):
        raise ValueError(f"columns has a {type(source).__name__} of {len(source)} for {heading!r}. {_SHARED_COLUMNS}")
    means, deviations, sizes = (reading.numbers(rows.per_row(part, "columns"), "columns") for part in source)
    names = " ".join([heading, *(part for part in source if isinstance(part, str))])
    impossible = (deviations < 0) | (sizes < 0) | (sizes % 1 > 0)
    if impossible.any() or _NOT_MEANS.search(names):
        raise ValueError(f"The three columns of {heading!r} do not look like a mean, an SD and n. {_SHARED_COLUMNS}")
    return Column(f"{heading}\nmean (SD), n", [means, deviations, sizes], "{} ({}), {}", is_summed, "{2}")


def _column(heading: str, source: Source, rows: Rows, is_summed: bool) -> Column:
    """Read one of the user's columns. ``is_summed`` says that the user asked for its totals."""
    if not _is_pair(source):
        if _names_columns(source, rows):
            return _means_with_sizes(heading, cast(Sequence[PerRow], source), rows, is_summed)
        values = rows.per_row(source, "columns")
        parts = [reading.numbers(values, f"totals ({heading!r})") if is_summed else values.to_numpy(object)]
        return Column(heading, parts, adds_up=is_summed)
    first, second = (reading.numbers(rows.per_row(part, "columns"), "columns") for part in source)
    names = " ".join([heading, *(part for part in source if isinstance(part, str))])
    if is_summed or _are_events_and_totals(names, first, second, rows):
        return _events_over_totals(heading, first, second)
    return Column(heading, [first, second], "{}/{}" if "/" in heading else "{} ({})")


def count_columns(family: Family, counts: bool | tuple[str, str] | None, columns: Columns | None) -> list[Column]:
    """Make the columns of the model's own counts, as the option ``counts`` of `plot_forest` asks."""
    events = family.rows.endog
    given = family.rows.table.columns
    is_table = "events0" in given
    if counts is None:
        # A pair among the user's columns is most likely these very counts.
        has_pair = any(_is_pair(source) for source in _by_heading(columns).values())
        counts = (is_table or "trials" in given) and not has_pair
    has_names = not isinstance(counts, bool | np.bool_)
    if has_names and not (is_table and np.shape(counts) == (2,)):
        raise ValueError(f"counts must be True or False, or for 2x2 tables the names of both groups; got {counts!r}.")
    if not has_names and not counts:
        return []
    if is_table:
        first, second = np.ravel(counts) if has_names else ("Group 1", "Group 0")
        unit = "events/time" if family.measure is MEASURES["rate-ratio"] else "events/total"
        return [
            _events_over_totals(f"{first}\n{unit}", events, given["n1"]),
            _events_over_totals(f"{second}\n{unit}", given["events0"], given["n0"]),
        ]
    span = family.rows.spec.suppressed
    if span:
        # A range cannot be added up, so these columns have no totals.
        shown = np.where(family.hidden, f"{span.low}\N{EN DASH}{span.high}", events.astype(object))
        if "trials" in given:
            return [Column("Events/total", [shown, given["trials"]], "{}/{}")]
        return [Column("Observed", [shown]), Column("Expected", [given["expected"]], adds_up=True)]
    if "trials" in given:
        return [_events_over_totals("Events/total", events, given["trials"])]
    if "expected" in given:
        return [Column("Observed", [events], adds_up=True), Column("Expected", [given["expected"]], adds_up=True)]
    raise ValueError("A model of effects holds no counts. Name them in columns, as in columns=[('events', 'n')].")


class OwnColumns:
    """The user's ``columns``, then the model's ``counts``. ``totals`` names those of the former to add up."""

    def __init__(
        self, rows: Rows, columns: Columns | None, totals: str | Sequence[str] = (), counts: Sequence[Column] = ()
    ) -> None:
        sources = {str(heading): source for heading, source in _by_heading(columns).items()}
        summed = [totals] if isinstance(totals, str) else list(totals)
        for heading in summed:
            if heading not in sources:
                choices = options.nearest(heading, sources) if sources else "columns is empty."
                raise ValueError(f"totals names {heading!r}, which is no heading of columns. {choices}")
        self._columns = [_column(heading, source, rows, heading in summed) for heading, source in sources.items()]
        self._columns += counts
        label_heading = index_name(rows.index)
        self.headings = (label_heading, *(column.heading for column in self._columns))

    def _cells(self, position: int) -> tuple[str, ...]:
        return tuple(column.cell([part[position] for part in column.parts]) for column in self._columns)

    def beside(self, lines: list[Line], positions: Array | None = None) -> list[Line]:
        """Give their cells to the lines of the rows at ``positions``, by default all rows."""
        places = range(len(lines)) if positions is None else positions
        return [line._replace(cells=self._cells(i)) for line, i in zip(lines, places, strict=True)]

    def totals(self, positions: Array) -> tuple[str, ...]:
        """Add up these rows, in the columns that are known to add up."""
        return tuple(
            column.cell([part[positions].sum() for part in column.parts], column.total_pattern)
            if column.adds_up
            else ""
            for column in self._columns
        )
