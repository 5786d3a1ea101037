"""Effect sizes of means, correlations and reliabilities."""

import numpy as np
import pandas as pd
from scipy import special

from ..data import columns, totals
from ..data.columns import Frame, PerRow
from ..numerics.stacks import Array
from .inputs import Inputs
from .outputs import EFFECT, Names, effect_function

_TWO_GROUPS = ("mean1", "sd1", "n1", "mean0", "sd0", "n0")


def _check_sizes(read: Inputs, *names: str) -> None:
    totals.check([read[name] for name in names], read.index, only_sizes=True)
    read.sizes(*names)


def _two_groups(data: Frame | None, *given: PerRow) -> tuple[Inputs, list[Array]]:
    """The mean, variance and size of each group."""
    read = Inputs(data, **dict(zip(_TWO_GROUPS, given, strict=True)))
    read.not_negative("sd1", "sd0")
    _check_sizes(read, "n1", "n0")
    return read, [read[name] ** 2 if name.startswith("sd") else read[name] for name in _TWO_GROUPS]


def _hedges_factor(df: Array) -> Array:
    """What removes the bias of a mean over a standard deviation."""
    return special.poch((df - 1) / 2, 0.5) / np.sqrt(df / 2)


def _more_than(read: Inputs, name: str, least: float) -> Array:
    read.reject(name, read[name] <= least, f"must be more than {least}")
    return read[name]


def _check_correlation(read: Inputs) -> None:
    read.reject("r", np.abs(read["r"]) >= 1, "must lie strictly between -1 and 1")
    _check_sizes(read, "n")


@effect_function
def mean(
    mean: PerRow,
    sd: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """One mean."""
    read = Inputs(data, mean=mean, sd=sd, n=n)
    read.not_negative("sd")
    _check_sizes(read, "n")
    return read.result(read["mean"], read["sd"] ** 2 / read["n"], into, replace)


@effect_function
def mean_difference(
    mean1: PerRow,
    sd1: PerRow,
    n1: PerRow,
    mean0: PerRow,
    sd0: PerRow,
    n0: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The difference of two means, without assuming equal variances."""
    read, (m1, v1, k1, m0, v0, k0) = _two_groups(data, mean1, sd1, n1, mean0, sd0, n0)
    return read.result(m1 - m0, v1 / k1 + v0 / k0, into, replace)


@effect_function
def standardized_mean_difference(
    mean1: PerRow,
    sd1: PerRow,
    n1: PerRow,
    mean0: PerRow,
    sd0: PerRow,
    n0: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """Hedges' g, with the exact bias correction and the large-sample variance."""
    read, (m1, v1, k1, m0, v0, k0) = _two_groups(data, mean1, sd1, n1, mean0, sd0, n0)
    df = k1 + k0 - 2
    columns.reject(df <= 1, "n1 + n0 must be more than 3", read.index, k1 + k0)
    pooled = ((k1 - 1) * v1 + (k0 - 1) * v0) / df
    columns.reject(pooled <= 0, "sd1 and sd0 give a pooled standard deviation of 0", read.index)
    g = _hedges_factor(df) * (m1 - m0) / np.sqrt(pooled)
    return read.result(g, 1 / k1 + 1 / k0 + g**2 / (2 * (k1 + k0)), into, replace)


@effect_function
def log_ratio_of_means(
    mean1: PerRow,
    sd1: PerRow,
    n1: PerRow,
    mean0: PerRow,
    sd0: PerRow,
    n0: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log of the ratio of two means, without a bias correction."""
    read, (m1, v1, k1, m0, v0, k0) = _two_groups(data, mean1, sd1, n1, mean0, sd0, n0)
    columns.reject(m1 * m0 <= 0, "mean1 and mean0 must have the same sign, and not be 0", read.index)
    return read.result(np.log(m1 / m0), v1 / (k1 * m1**2) + v0 / (k0 * m0**2), into, replace)


@effect_function
def standardized_mean_change(
    mean1: PerRow,
    mean0: PerRow,
    sd1: PerRow,
    sd0: PerRow,
    n: PerRow,
    r: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The mean change of ``n`` people over the standard deviation of their changes; ``r`` correlates the two times."""
    read = Inputs(data, mean1=mean1, mean0=mean0, sd1=sd1, sd0=sd0, n=n, r=r)
    read.not_negative("sd1", "sd0")
    read.reject("r", np.abs(read["r"]) > 1, "must lie between -1 and 1")
    _check_sizes(read, "n")
    k, s1, s0 = _more_than(read, "n", 2), read["sd1"], read["sd0"]
    spread = s1**2 + s0**2 - 2 * read["r"] * s1 * s0
    columns.reject(spread <= 0, "sd1, sd0 and r give the changes a standard deviation of 0", read.index)
    d = _hedges_factor(k - 1) * (read["mean1"] - read["mean0"]) / np.sqrt(spread)
    return read.result(d, 1 / k + d**2 / (2 * k), into, replace)


@effect_function
def correlation(
    r: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """A correlation as it is. `fisher_z` is closer to normal."""
    read = Inputs(data, r=r, n=n)
    _check_correlation(read)
    return read.result(read["r"], (1 - read["r"] ** 2) ** 2 / (_more_than(read, "n", 1) - 1), into, replace)


@effect_function
def fisher_z(
    r: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """Fisher's z of a correlation, with variance ``1 / (n - 3)``."""
    read = Inputs(data, r=r, n=n)
    _check_correlation(read)
    return read.result(np.arctanh(read["r"]), 1 / (_more_than(read, "n", 3) - 3), into, replace)


@effect_function
def partial_correlation(
    t: PerRow,
    n: PerRow,
    predictors: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """From a coefficient's ``t``, in a regression with this many ``predictors`` besides the intercept."""
    read = Inputs(data, t=t, n=n, predictors=predictors)
    _check_sizes(read, "n")
    spare = read["n"] - _more_than(read, "predictors", 0)
    read.reject("n", spare <= 1, "must be more than predictors + 1")
    r = read["t"] / np.sqrt(read["t"] ** 2 + spare - 1)
    return read.result(r, (1 - r**2) ** 2 / spare, into, replace)


@effect_function
def log_alpha(
    alpha: PerRow,
    n: PerRow,
    items: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """``-log(1 - alpha)`` of Cronbach's alpha, from ``n`` people and a scale of this many ``items``."""
    read = Inputs(data, alpha=alpha, n=n, items=items)
    read.reject("alpha", read["alpha"] >= 1, "must be below 1")
    _check_sizes(read, "n")
    k, m = _more_than(read, "n", 2), _more_than(read, "items", 1)
    return read.result(-np.log1p(-read["alpha"]), 2 * m / ((m - 1) * (k - 2)), into, replace)
