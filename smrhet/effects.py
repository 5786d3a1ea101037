"""Effect sizes from raw tables.

Each function returns a frame with ``effect`` and ``variance``, on the index of its input. Group 1 is
compared with group 0. A missing input gives a missing row, and an impossible one an error.

Functions of counts add ``correction`` to every cell of the tables chosen by ``correct``:

- ``"zero"``: the tables that have a zero cell (the default, as in metafor);
- ``"all-if-zero"``: all tables, once any has a zero cell (Sidik and Jonkman 2007);
- ``"all"`` or ``"none"``.

>>> log_risk_ratio([4, 6], [123, 306], [11, 29], [139, 303]).round(4)
   effect  variance
0 -0.8893    0.3256
1 -1.5854    0.1946
"""

from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from .data import columns
from .numerics.stacks import Array, quiet
from .numerics.tables import two_by_two
from .support import options

__all__ = [
    "fisher_z",
    "log_odds_ratio",
    "log_rate_ratio",
    "log_risk_ratio",
    "log_smr",
    "logit_proportion",
    "mean_difference",
    "rate_difference",
    "risk_difference",
    "standardized_mean_difference",
]

_Rule: TypeAlias = Literal["zero", "all-if-zero", "all", "none"]


def _read(
    positive: dict[str, Any], counts: dict[str, Any], free: dict[str, Any] | None = None
) -> tuple[pd.Index, dict[str, Array]]:
    given = {**(free or {}), **counts, **positive}
    index, values = columns.gather(**given)
    read = dict(zip(given, values, strict=True))
    for name in counts:
        columns.reject(read[name] < 0, f"{name} must not be negative", index, read[name])
    for name in positive:
        columns.reject(read[name] <= 0, f"{name} must be positive", index, read[name])
    return index, read


def _corrected(cells: list[Array], correction: float, correct: str) -> list[Array]:
    rule = options.choice("correct", correct, two_by_two.RULES)
    return two_by_two.corrected(cells, options.number("correction", correction, 0), rule)


def _binomial(
    events: dict[str, Any], sizes: dict[str, Any], correction: float, correct: str
) -> tuple[pd.Index, list[Array]]:
    """The events and non-events of each group."""
    index, read = _read(sizes, events)
    cells = []
    for count, size in zip(events, sizes, strict=True):
        columns.reject(read[count] > read[size], f"{count} exceeds {size}", index, read[count])
        cells += [read[count], read[size] - read[count]]
    return index, _corrected(cells, correction, correct)


def _poisson(
    events: dict[str, Any], times: dict[str, Any], correction: float, correct: str
) -> tuple[pd.Index, list[Array]]:
    """The events of each group, then the times."""
    index, read = _read(times, events)
    return index, _corrected([read[name] for name in events], correction, correct) + [read[name] for name in times]


def _frame(index: pd.Index, effect: Array, variance: Array) -> pd.DataFrame:
    undefined = np.isinf(effect) | np.isinf(variance)
    columns.reject(undefined, "The effect is infinite, as it is for a zero cell without a correction", index)
    missing = np.isnan(effect + variance)
    return pd.DataFrame(
        {"effect": np.where(missing, np.nan, effect), "variance": np.where(missing, np.nan, variance)}, index
    )


@options.strict_keywords
@quiet
def log_odds_ratio(
    events1: Any, n1: Any, events0: Any, n0: Any, *, correction: float = 0.5, correct: _Rule = "zero"
) -> pd.DataFrame:
    """The log odds ratio, with Woolf's variance."""
    index, cells = _binomial({"events1": events1, "events0": events0}, {"n1": n1, "n0": n0}, correction, correct)
    return _frame(index, *two_by_two.log_odds_ratio(*cells))


@options.strict_keywords
@quiet
def log_risk_ratio(
    events1: Any, n1: Any, events0: Any, n0: Any, *, correction: float = 0.5, correct: _Rule = "zero"
) -> pd.DataFrame:
    """The log risk ratio."""
    index, (a, b, c, d) = _binomial({"events1": events1, "events0": events0}, {"n1": n1, "n0": n0}, correction, correct)
    return _frame(index, np.log(a / (a + b) / (c / (c + d))), b / a / (a + b) + d / c / (c + d))


@options.strict_keywords
@quiet
def risk_difference(
    events1: Any, n1: Any, events0: Any, n0: Any, *, correction: float = 0.5, correct: _Rule = "zero"
) -> pd.DataFrame:
    """The risk difference."""
    index, (a, b, c, d) = _binomial({"events1": events1, "events0": events0}, {"n1": n1, "n0": n0}, correction, correct)
    return _frame(index, a / (a + b) - c / (c + d), a * b / (a + b) ** 3 + c * d / (c + d) ** 3)


@options.strict_keywords
@quiet
def logit_proportion(events: Any, n: Any, *, correction: float = 0.5, correct: _Rule = "zero") -> pd.DataFrame:
    """The log odds of one proportion."""
    index, (a, b) = _binomial({"events": events}, {"n": n}, correction, correct)
    return _frame(index, np.log(a / b), 1 / a + 1 / b)


@options.strict_keywords
@quiet
def log_rate_ratio(
    events1: Any, time1: Any, events0: Any, time0: Any, *, correction: float = 0.5, correct: _Rule = "zero"
) -> pd.DataFrame:
    """The log ratio of two incidence rates."""
    index, (x, y, n, m) = _poisson(
        {"events1": events1, "events0": events0}, {"time1": time1, "time0": time0}, correction, correct
    )
    return _frame(index, np.log(x / n / (y / m)), 1 / x + 1 / y)


@options.strict_keywords
@quiet
def rate_difference(
    events1: Any, time1: Any, events0: Any, time0: Any, *, correction: float = 0.5, correct: _Rule = "zero"
) -> pd.DataFrame:
    """The difference of two incidence rates."""
    index, (x, y, n, m) = _poisson(
        {"events1": events1, "events0": events0}, {"time1": time1, "time0": time0}, correction, correct
    )
    return _frame(index, x / n - y / m, x / n**2 + y / m**2)


@options.strict_keywords
@quiet
def log_smr(observed: Any, expected: Any, *, correction: float = 0.5, correct: _Rule = "zero") -> pd.DataFrame:
    """The log of observed over expected cases, with variance ``1 / observed``."""
    index, (y, e) = _poisson({"observed": observed}, {"expected": expected}, correction, correct)
    return _frame(index, np.log(y / e), 1 / y)


def _two_groups(mean1: Any, sd1: Any, n1: Any, mean0: Any, sd0: Any, n0: Any) -> tuple[pd.Index, list[Array]]:
    index, read = _read({"n1": n1, "n0": n0}, {"sd1": sd1, "sd0": sd0}, {"mean1": mean1, "mean0": mean0})
    return index, [read["mean1"] - read["mean0"], read["sd1"] ** 2, read["n1"], read["sd0"] ** 2, read["n0"]]


@options.strict_keywords
@quiet
def mean_difference(mean1: Any, sd1: Any, n1: Any, mean0: Any, sd0: Any, n0: Any) -> pd.DataFrame:
    """The difference of two means, without assuming equal variances."""
    index, (difference, v1, n1, v0, n0) = _two_groups(mean1, sd1, n1, mean0, sd0, n0)
    return _frame(index, difference, v1 / n1 + v0 / n0)


@options.strict_keywords
@quiet
def standardized_mean_difference(mean1: Any, sd1: Any, n1: Any, mean0: Any, sd0: Any, n0: Any) -> pd.DataFrame:
    """Hedges' g, with the exact bias correction and the large-sample variance."""
    index, (difference, v1, n1, v0, n0) = _two_groups(mean1, sd1, n1, mean0, sd0, n0)
    df = n1 + n0 - 2
    columns.reject(df <= 1, "n1 + n0 must be more than 3", index, n1 + n0)
    pooled = ((n1 - 1) * v1 + (n0 - 1) * v0) / df
    columns.reject(pooled <= 0, "sd1 and sd0 give a pooled standard deviation of 0", index)
    g = special.poch((df - 1) / 2, 0.5) / np.sqrt(df / 2) * difference / np.sqrt(pooled)
    return _frame(index, g, 1 / n1 + 1 / n0 + g**2 / (2 * (n1 + n0)))


@options.strict_keywords
@quiet
def fisher_z(r: Any, n: Any) -> pd.DataFrame:
    """Fisher's z of a correlation, with variance ``1 / (n - 3)``."""
    index, (r, n) = columns.gather(r=r, n=n)
    columns.reject(np.abs(r) >= 1, "r must lie strictly between -1 and 1", index, r)
    columns.reject(n <= 3, "n must be more than 3", index, n)
    return _frame(index, np.arctanh(r), 1 / (n - 3))
