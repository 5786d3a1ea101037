"""The order of the periods of a map over time, and the steps between them.

Numbers and dates are evenly spaced on a line: a step is the largest distance of which all their gaps are multiples. So
2000, 2005 and 2015 are steps 0, 1 and 3. Ordered categories are a step apart. Text is read only if it is plainly years,
quarters, months, weeks or dates.
"""

import datetime
import re
from collections.abc import Callable, Hashable
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.options import warn
from ..support.text import named

MOST_PERIODS = 500
_FINEST_FRACTION = 60
"""Numbers may be spaced by a fraction of their smallest gap down to this, which allows for weeks in decimal years."""
_ROUNDING = 0.02
"""Of a step. Months in decimal years, such as 2019.083, are rounded by less."""
_FEW_ROWS = 0.25
"""A period with at most this share of the rows of a typical one may be a slip of the hand."""
_MANY_EMPTY = 3
"""Fewer empty periods than this beside a small one are an ordinary gap in the records."""
_YEARS = re.compile(r"(\d{4})\s*(?:[-/\u2013_]|to)\s*(\d{4}|\d{2})")
_QUARTER = re.compile(r"(\d{4})[-\s]?Q([1-4])", re.IGNORECASE)
_MONTH = re.compile(r"(\d{4})(?:[-/]|-?M)(0[1-9]|1[0-2])")
_WEEK = re.compile(r"(\d{4})[-\s]?W(\d{1,2})", re.IGNORECASE)
_DATE = re.compile(r"(\d{4})-(\d{2})-(\d{2})")
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?)")
_ORDER_THEM = "Give the periods in their order, with pd.Categorical(values, categories=[...], ordered=True)."

_Label: TypeAlias = Callable[[int], Hashable]


class _Line(NamedTuple):
    """Where some labels stand in time."""

    places: Array
    """Whole numbers, in any unit."""
    label: _Label
    """Names a place that the data lack."""


def _of_numbers(values: Array, name: str) -> _Line:
    """Places for years, or for any other numbers that are evenly spaced."""
    first = values.min()
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite.")
    if (values % 1 == 0).all() and np.abs(values).max() < 2**53:
        places = values.astype(np.int64)
        # Codes such as 201912 and 202001 are neighbours in time, and far apart as numbers.
        steps = np.ptp(places) // np.gcd.reduce(places - places.min())
        if first >= 10_000 and steps > 2 * len(values):
            raise ValueError(
                f"{name} looks like codes of dates, such as {places[0]}, whose differences are not lengths of time. "
                f"Convert them with pd.to_datetime. Or: {_ORDER_THEM}"
            )
        return _Line(places, int)
    smallest_gap = np.diff(np.unique(values)).min(initial=np.inf)
    span = np.ptp(values)
    fewest = round(span / smallest_gap)
    for count in range(max(int(0.9 * fewest), 1), min(_FINEST_FRACTION * fewest, MOST_PERIODS) + 1):
        places = (values - first) / span * count
        if np.abs(places - places.round()).max() < _ROUNDING and len(np.unique(places.round())) == len(values):
            return _Line(places.round().astype(np.int64), lambda place: round(first + place * span / count, 9))  # noqa: B023
    raise ValueError(f"The periods of {name} are not evenly spaced. Round them to years, months or weeks.")


def _of_dates(dates: pd.DatetimeIndex, name: str) -> _Line:
    """Places in months if the dates share their day of the month, and otherwise in days."""
    first = dates.min()
    at_month_end = bool(dates.is_month_end.all())
    if dates.normalize().is_unique and (at_month_end or dates.day.nunique() == 1):
        months = (12 * (dates.year - first.year) + dates.month - first.month).to_numpy()
        offset = pd.offsets.MonthEnd if at_month_end else lambda count: pd.DateOffset(months=count)
        return _Line(months, lambda place: first + offset(place))
    local = dates.tz_localize(None).normalize()
    days = (local - local.min()).days.to_numpy()
    smallest_gap = np.diff(np.sort(days)).min()
    # Days may have gaps of any length, and weeks of any number of weeks.
    if smallest_gap == 0 or ((days % smallest_gap).any() and (days % 7).any()):
        raise ValueError(
            f"The dates of {name} are not whole days, weeks, months or years apart. Give each row its period: "
            "dates.dt.year, or dates.dt.to_period('M')."
        )
    return _Line(days, lambda place: first + pd.DateOffset(days=place))


def _of_spans(groups: Array, name: str) -> _Line | None:
    """Places for labels such as "2019/20" or "2010-2014", if they all span as many years."""
    starts, ends = groups.T
    lengths = np.where(ends < 100, (ends - starts) % 100, ends - starts)
    if np.ptp(lengths) or lengths[0] <= 0:
        return None
    if len(starts) > 1 and np.diff(np.sort(starts)).min() < lengths[0]:
        warn(
            f"The periods of {name} overlap, so a case is counted in several of them. The intervals are then too "
            "narrow, and the persistence too high. Keep only periods that do not overlap."
        )
    return _Line(starts, lambda place: f"{place}-{place + lengths[0]}")


def _groups(pattern: re.Pattern[str], texts: list[str]) -> Array | None:
    """The numbers in each text, if all the texts have this pattern."""
    matches = [match.groups() for match in map(pattern.fullmatch, texts) if match]
    return np.array(matches, float) if len(matches) == len(texts) else None


def _of_texts(texts: list[str], name: str) -> _Line | None:
    """Places for text whose meaning is plain; otherwise None."""
    numbers = _groups(_NUMBER, texts)
    if numbers is not None:
        return _of_numbers(numbers[:, 0], name)
    years = _groups(_YEARS, texts)
    spans = None if years is None else _of_spans(years.astype(int), name)
    if spans:
        return spans
    for pattern, per_year, form in (_QUARTER, 4, "{}Q{}"), (_MONTH, 12, "{}-{:02d}"):
        found = _groups(pattern, texts)
        if found is not None:
            places = (per_year * found[:, 0] + found[:, 1] - 1).astype(int)
            return _Line(places, lambda place: form.format(place // per_year, place % per_year + 1))  # noqa: B023
    weeks = _groups(_WEEK, texts)
    days = _groups(_DATE, texts)
    try:
        if weeks is not None:
            dates = [datetime.date.fromisocalendar(year, week, 1) for year, week in weeks.astype(int).tolist()]
        elif days is not None:
            dates = [datetime.date(*day) for day in days.astype(int).tolist()]
        else:
            return None
    except ValueError:  # such as a 53rd week in a year that has none by the ISO calendar
        return None
    return _of_dates(pd.DatetimeIndex(dates), name)


def _line_of(labels: list[Hashable], name: str) -> _Line:
    """Places for the distinct labels of a column that has no order of its own."""
    line = None
    if all(isinstance(label, Real) and not isinstance(label, bool) for label in labels):
        line = _of_numbers(np.array(labels, float), name)
    elif all(isinstance(label, datetime.date) for label in labels):
        line = _of_dates(pd.DatetimeIndex(labels), name)
    elif all(isinstance(label, pd.Period) for label in labels) and pd.Index(labels).dtype != object:
        periods = pd.PeriodIndex(labels)
        line = _Line(periods.asi8, lambda place: pd.Period(ordinal=place, freq=periods.freq))
    elif all(isinstance(label, str) for label in labels):
        line = _of_texts(list(map(str, labels)), name)
    if line is None or len(np.unique(line.places)) < len(labels):
        raise ValueError(f"The order of the periods of {name} is unclear: {named(pd.Index(labels))}. {_ORDER_THEM}")
    return line


def read(values: pd.Series, name: str) -> tuple[Array, pd.Index]:
    """The number of each row's period, from 0, and the labels of all periods from the first to the last.

    ``values`` is categorical, without gaps. ``name`` is what messages call it.
    """
    categories = values.cat.categories.tolist()
    used, of_row = np.unique(values.cat.codes.to_numpy(), return_inverse=True)
    labels = [categories[code] for code in used]
    if len(labels) == 1:
        raise ValueError(f"{name} has a single period, {labels[0]!r}, which shows no trend. Leave out time=.")
    if values.cat.ordered:
        line = _Line(used.astype(np.int64), categories.__getitem__)
        step = 1
    else:
        line = _line_of(labels, name)
        step = int(np.gcd.reduce(line.places - line.places.min()))

    first = int(line.places.min())
    numbers = (line.places.astype(np.int64) - first) // step
    if numbers.max() >= MOST_PERIODS:
        raise ValueError(
            f"{name} runs over {numbers.max() + 1:,} periods, from {labels[numbers.argmin()]!r} to "
            f"{labels[numbers.argmax()]!r}, where the limit is {MOST_PERIODS}. Check those two, or use longer periods."
        )
    given = dict(zip(numbers.tolist(), labels, strict=True))
    every = [given[k] if k in given else line.label(first + k * step) for k in range(numbers.max() + 1)]
    return numbers[of_row], pd.Index(every, name=values.name, tupleize_cols=False)


def strays(period_of_row: Array, has_count: Array) -> tuple[Array, int]:
    """Mark the rows of periods that look mistyped, and count the empty periods that they add.

    Such a period has few rows, and lies outside the span of the full periods or between their steps. A row without a
    count asks for a forecast, and may lie anywhere.
    """
    none = np.zeros(len(period_of_row), bool)
    if not has_count.any():
        return none, 0
    counted = period_of_row[has_count]
    sizes = np.bincount(counted)
    full = np.flatnonzero(sizes > _FEW_ROWS * np.median(sizes[counted]))
    step = max(np.gcd.reduce(full - full[0]), 1)
    regular = np.arange(full[0], full[-1] + 1, step)
    is_stray = has_count & ~np.isin(period_of_row, regular)
    n_added = np.ptp(counted) + 1 - len(regular) - len(np.unique(period_of_row[is_stray]))
    return (is_stray, int(n_added)) if n_added >= _MANY_EMPTY else (none, 0)
