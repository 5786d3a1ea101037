"""Counts that the publisher hid for being small, and the user's ``suppressed=(low, high)`` that says how small.

A hidden count stays NaN in the rows, so that no code can take a filled-in number for data.
"""

from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..numerics.stacks import Array
from ..support.options import warn
from ..support.text import counted, named
from . import columns
from .reading.hidden_counts import is_hidden_word, range_in

if TYPE_CHECKING:
    from .rows import Rows

MOST_COUNTS = 200
"""The limit on the counts in a range. Each is a term in the likelihood of every hidden row."""
_HIGHEST = 10**6
_EXAMPLES = 'such as suppressed=(1, 9) for "1-9", or suppressed=(0, 4) for "<5"'

_LOWER_RISK = 5
_RARELY = 1e-4
"""A hidden count is implausible if a risk `_LOWER_RISK` times below its prediction would give it more rarely than this.

Both trade false alarms in very heterogeneous tables against missing the mistake in small rows.
"""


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
    if hidden.any():
        _warn_if_not_small(rows, size, sizes, span)
    return hidden


def _implausibly_hidden(rows: "Rows", sizes: Array, span: CountRange) -> Array:
    """Mark the rows whose missing count could hardly be as small as the range says.

    This comes before any fit, so it predicts each count roughly, and errs towards a low prediction.
    """
    implausible = np.zeros(len(sizes), bool)
    used = sizes > 0
    hidden = np.isnan(rows.endog[used])
    offset = rows.table.columns.get("offset", np.zeros(len(sizes)))
    x = np.column_stack([np.ones(len(sizes)), rows.exog, offset])[used]
    if hidden.all() or not np.isfinite(x).all():
        return implausible

    # A half keeps the logarithm of a count of 0 finite.
    log_counts = np.log(np.where(hidden, (span.low + span.high) / 2, rows.endog[used]) + 0.5)
    log_sizes = np.log(sizes[used])
    overall_log_rate = special.logsumexp(log_counts) - special.logsumexp(log_sizes)
    # The covariates may explain a rate far below the overall one, as that of a young age group.
    log_rates = x @ np.linalg.lstsq(x, log_counts - log_sizes, rcond=None)[0]
    log_predicted = log_sizes + np.minimum(log_rates, overall_log_rate)

    # Where published rows fall far below their predictions, a hidden one may fall twice as far, on the log scale.
    lowest_published = (log_counts - log_predicted)[~hidden & (log_counts > np.log(span.high + 1))].min(initial=0)
    low_means = np.exp(log_predicted + min(-np.log(_LOWER_RISK), 2 * lowest_published))
    # A binomial count is small more rarely than a Poisson count of the same mean, so this serves both.
    implausible[used] = hidden & (special.pdtr(span.high, low_means) < _RARELY)
    return implausible


def _warn_if_not_small(rows: "Rows", size: str, sizes: Array, span: CountRange) -> None:
    """Give one warning for all the missing counts that seem to be missing for another reason than being small."""
    findings = []
    implausible = _implausibly_hidden(rows, sizes, span)
    if "time" in rows.table.labels:
        periods = pd.Index(rows.table.labels["time"][0])
        is_published = ~np.isnan(rows.endog) & (sizes > 0)
        in_empty_period = ~periods.isin(periods[is_published]) & (sizes > 0)
        if in_empty_period.any():
            empty = periods[in_empty_period].unique()
            findings.append(f"every count is missing in the period{'s' if len(empty) > 1 else ''} {named(empty)}")
            implausible &= ~in_empty_period
    if implausible.any():
        findings.append(f"the other rows predict a far larger count in {columns.name_rows(rows.index, implausible)}")
    if findings:
        on_map = f"on a map, keep them and leave {size} missing too, which gives them a prediction"
        warn(
            f"With suppressed=({span.low}, {span.high}), every missing count is taken to lie from {span}, but "
            f"{', and '.join(findings)}. If these counts are forecasts, or are missing for another reason, the fit "
            f"makes their risks far too low. Leave out their rows; or, {on_map}."
        )
