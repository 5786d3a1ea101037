"""Counts that the publisher hid for being small, and the user's ``suppressed=(low, high)`` that says how small.

A hidden count stays NaN in the rows, so that no code can take a filled-in number for data.
"""

from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.options import warn
from ..support.text import counted
from . import columns
from .reading.hidden_counts import is_hidden_word, range_in

if TYPE_CHECKING:
    from .rows import Rows

MOST_COUNTS = 200
"""The limit on the counts in a range. Each is a term in the likelihood of every hidden row."""
_HIGHEST = 10**6
_EXAMPLES = 'such as suppressed=(1, 9) for "1-9", or suppressed=(0, 4) for "<5"'


class CountRange(NamedTuple):
    """The least and the greatest count that a hidden one can be."""

    low: int
    high: int

    def __str__(self) -> str:
        return f"{self.low} to {self.high}"

    def holds(self, counts: Array) -> Array:
        """Mark the counts that lie in the range. A missing count is not marked."""
        return (counts >= self.low) & (counts <= self.high)

    def hide(self, counts: Array) -> Array:
        """Return the counts as they would be published: NaN for those in the range."""
        return np.where(self.holds(counts), np.nan, counts)


def _is_count(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= _HIGHEST and value % 1 == 0


def read_range(suppressed: object) -> CountRange | None:
    """Check the user's ``suppressed=`` by itself, and return it. None stays None."""
    if suppressed is None:
        return None
    ends = list(suppressed) if isinstance(suppressed, tuple | list | np.ndarray) and np.iterable(suppressed) else []
    if len(ends) != 2 or not all(map(_is_count, ends)):
        raise ValueError(
            f"suppressed must be two whole numbers from 0 to {_HIGHEST:,}: the least and the greatest count that is "
            f"hidden, {_EXAMPLES}; got {suppressed!r}."
        )
    low, high = map(int, ends)
    if low > high:
        raise ValueError(f"The ends of suppressed=({low}, {high}) are reversed. Write suppressed=({high}, {low}).")
    if high - low >= MOST_COUNTS:
        raise ValueError(f"suppressed=({low}, {high}) spans {high - low + 1} counts, where the limit is {MOST_COUNTS}.")
    return CountRange(low, high)


def without_marks(values: columns.Unchecked, span: CountRange, name: str) -> columns.Unchecked:
    """Turn the cells that stand for a hidden count, such as ``"<5"`` and ``"Suppressed"``, into missing values."""
    series = columns.as_series(values, name)
    if series.dtype.kind in "fiub":
        return values
    marks = []
    for cell in series.dropna().unique():
        text = str(cell).strip()
        stated = range_in(text)
        if stated:
            low, high = stated
            # "<5" says nothing of whether zeros are hidden too.
            may_start_higher = not text[0].isdigit() and span.low <= high
            if span.high != high or not (span.low == low or may_start_higher):
                raise ValueError(
                    f"{name} holds {text!r}, which does not agree with suppressed=({span.low}, {span.high}). Both ends "
                    f"of the range are included, so for that cell it is suppressed=({low}, {high})."
                )
        if stated or is_hidden_word(text):
            marks.append(cell)
    if not marks:
        return values
    return pd.Series(np.where(series.isin(marks), np.nan, series.to_numpy(object)), series.index, dtype=object)


def hidden_rows(rows: "Rows", size: str) -> Array:
    """Check ``rows.spec.suppressed`` against the counts, and mark the rows whose count is hidden.

    ``size`` is the per-row argument that limits a count: ``"expected"`` or ``"trials"``. A row is hidden if it lacks
    its count but has its size. Only a map keeps rows that lack both, and nothing is known of their counts.
    """
    y = rows.endog
    span = rows.spec.suppressed
    if span is None:
        return np.zeros(len(y), bool)
    name = rows.spec.describe("endog")
    sizes = rows.table.columns.get(size, np.ones(len(y)))
    hidden = np.isnan(y) & ~np.isnan(sizes)
    if np.isnan(y).all():
        raise ValueError(
            f"{name} is suppressed in every row, which leaves too little to estimate from. Ask for larger areas or "
            "longer periods, so that some counts are published."
        )

    is_too_small = sizes < span.low if size == "trials" else (sizes == 0) & (span.low > 0)
    if (hidden & is_too_small).any():
        problem = (
            f"A missing count is taken to lie from {span}, which {rows.spec.describe(size)} does not allow. Set these "
            "counts to what they were, or leave out their rows"
        )
        columns.reject(hidden & is_too_small, problem, rows.index, sizes)

    # A row of size 0 has the count 0 whatever the rule is, so publishing it gives nothing away.
    inside = span.holds(y) & (sizes > 0)
    if inside.any():
        only_zeros = span.high > 0 and not y[inside].any()
        without_zeros = f"If zeros are always published, pass suppressed=(1, {span.high})."
        advice = without_zeros if only_zeros else "Check the range against the publisher's rule."
        warn(
            f"{name} has {counted(int(inside.sum()), 'published count')} inside suppressed=({span.low}, {span.high}): "
            f"{columns.name_rows(rows.index, inside, y)}. Such a count is fitted as it is. {advice}"
        )
    return hidden
