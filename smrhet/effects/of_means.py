"""Effect sizes of means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..data import columns
from ..data.columns import Frame, PerRow
from ..numerics.stacks import Array
from .inputs import Inputs
from .outputs import EFFECT, Names
from .shared_help import effect_function


class _Group(NamedTuple):
    """One group of each study."""

    mean: Array
    variance: Array
    """Of the people, and not of their mean."""
    n: Array


def _two_groups(
    data: Frame | None, mean1: PerRow, sd1: PerRow, n1: PerRow, mean0: PerRow, sd0: PerRow, n0: PerRow
) -> tuple[Inputs, _Group, _Group]:
    """Read and check the arguments, and return them with group 1 and group 0."""
    read = Inputs(data, mean1=mean1, sd1=sd1, n1=n1, mean0=mean0, sd0=sd0, n0=n0)
    read.not_negative("sd1", "sd0")
    read.sample_sizes("n1", "n0")
    group1 = _Group(read["mean1"], read["sd1"] ** 2, read["n1"])
    group0 = _Group(read["mean0"], read["sd0"] ** 2, read["n0"])
    return read, group1, group0


def hedges_factor(df: Array) -> Array:
    """Compute the factor that removes the bias of a mean over a standard deviation (Hedges 1981).

    It is ``gamma(df / 2) / gamma((df - 1) / 2) / sqrt(df / 2)``. `poch` gives that ratio of gammas without overflow.
    """
    return special.poch((df - 1) / 2, 0.5) / np.sqrt(df / 2)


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
    """The mean of one group.

    Its variance is the square of its standard error::

        effect = mean
        variance = sd^2 / n

    Pool the effects with ``measure="mean"``.

    Parameters
    ----------
    mean, sd, n : str or array_like
        The mean, the standard deviation (not the standard error) and the number of people.

    See Also
    --------
    mean_and_sd : Estimates the mean and the standard deviation from a median.

    Examples
    --------
    >>> mean([55], [47], [155]).round(4)
       effect  variance
    0    55.0   14.2516
    """
    read = Inputs(data, mean=mean, sd=sd, n=n)
    read.not_negative("sd")
    read.sample_sizes("n")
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
    """The mean of group 1, less that of group 0.

    The groups need not have equal variances::

        effect = mean1 - mean0
        variance = sd1^2 / n1 + sd0^2 / n0

    Pool the effects with ``measure="mean-difference"``.

    Parameters
    ----------
    mean1, sd1, n1 : str or array_like
        The mean, the standard deviation and the number of people in group 1, such as the treated.
    mean0, sd0, n0 : str or array_like
        The same in group 0, such as the controls.

    See Also
    --------
    standardized_mean_difference : For studies that measure on different scales.

    Examples
    --------
    >>> mean_difference([55], [47], [155], [75], [64], [156]).round(4)
       effect  variance
    0   -20.0    40.508
    """
    read, group1, group0 = _two_groups(data, mean1, sd1, n1, mean0, sd0, n0)
    variance = group1.variance / group1.n + group0.variance / group0.n
    return read.result(group1.mean - group0.mean, variance, into, replace)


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
    """Hedges' g: the standardised mean difference of group 1 against group 0, corrected for bias.

    With the pooled standard deviation ``s``, and Hedges' exact correction ``J`` on ``n1 + n0 - 2`` degrees of freedom::

        effect = J (mean1 - mean0) / s
        variance = 1 / n1 + 1 / n0 + effect^2 / (2 (n1 + n0))

    Pool the effects with ``measure="standardized-mean-difference"``.

    Parameters
    ----------
    mean1, sd1, n1 : str or array_like
        The mean, the standard deviation and the number of people in group 1, such as the treated.
    mean0, sd0, n0 : str or array_like
        The same in group 0, such as the controls.

    References
    ----------
    Hedges, L. V. (1981). Distribution theory for Glass's estimator of effect size and related estimators. Journal of
    Educational Statistics 6, 107-128.

    Examples
    --------
    >>> standardized_mean_difference([55], [47], [155], [75], [64], [156]).round(4)
       effect  variance
    0 -0.3552    0.0131
    """
    read, group1, group0 = _two_groups(data, mean1, sd1, n1, mean0, sd0, n0)
    n = group1.n + group0.n
    df = n - 2
    columns.reject(df <= 1, "n1 + n0 must be more than 3", read.index, n)
    pooled_variance = ((group1.n - 1) * group1.variance + (group0.n - 1) * group0.variance) / df
    columns.reject(pooled_variance <= 0, "sd1 and sd0 give a pooled standard deviation of 0", read.index)
    g = hedges_factor(df) * (group1.mean - group0.mean) / np.sqrt(pooled_variance)
    return read.result(g, 1 / group1.n + 1 / group0.n + g**2 / (2 * n), into, replace)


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
    """The log ratio of the mean of group 1 to that of group 0, also called the log response ratio.

    The two means must have the same sign. No correction for bias is made::

        effect = log(mean1 / mean0)
        variance = sd1^2 / (n1 mean1^2) + sd0^2 / (n0 mean0^2)

    Pool the effects with ``measure="ratio-of-means"``.

    Parameters
    ----------
    mean1, sd1, n1 : str or array_like
        The mean, the standard deviation and the number of people in group 1, such as the treated.
    mean0, sd0, n0 : str or array_like
        The same in group 0, such as the controls.

    References
    ----------
    Hedges, L. V., Gurevitch, J. and Curtis, P. S. (1999). The meta-analysis of response ratios in experimental ecology.
    Ecology 80, 1150-1156.

    Examples
    --------
    >>> log_ratio_of_means([55], [47], [155], [75], [64], [156]).round(4)
       effect  variance
    0 -0.3102    0.0094
    """
    read, group1, group0 = _two_groups(data, mean1, sd1, n1, mean0, sd0, n0)
    columns.reject(group1.mean * group0.mean <= 0, "mean1 and mean0 must have the same sign, and not be 0", read.index)
    variance = group1.variance / (group1.n * group1.mean**2) + group0.variance / (group0.n * group0.mean**2)
    return read.result(np.log(group1.mean / group0.mean), variance, into, replace)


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
    """The mean change of one group, over the standard deviation of its people's changes.

    With ``s^2 = sd1^2 + sd0^2 - 2 r sd1 sd0``, and Hedges' exact correction ``J`` on ``n - 1`` degrees of freedom::

        effect = J (mean1 - mean0) / s
        variance = 1 / n + effect^2 / (2 n)

    Pool the effects with ``measure="standardized-mean-change"``.

    Parameters
    ----------
    mean1, mean0 : str or array_like
        The means of the same people at two times, such as after and before treatment.
    sd1, sd0 : str or array_like
        The standard deviations at those two times.
    n : str or array_like
        The number of people.
    r : str or array_like
        The correlation between a person's two measurements.

    Examples
    --------
    >>> standardized_mean_change([12], [10], [4], [3], [25], [0.6]).round(4)
       effect  variance
    0  0.5949    0.0471
    """
    read = Inputs(data, mean1=mean1, mean0=mean0, sd1=sd1, sd0=sd0, n=n, r=r)
    read.not_negative("sd1", "sd0")
    read.reject("r", np.abs(read["r"]) > 1, "must lie between -1 and 1")
    read.sample_sizes("n")
    size = read.more_than("n", 2)
    change_variance = read["sd1"] ** 2 + read["sd0"] ** 2 - 2 * read["r"] * read["sd1"] * read["sd0"]
    columns.reject(change_variance <= 0, "sd1, sd0 and r give the changes a standard deviation of 0", read.index)
    effect = hedges_factor(size - 1) * (read["mean1"] - read["mean0"]) / np.sqrt(change_variance)
    return read.result(effect, 1 / size + effect**2 / (2 * size), into, replace)
