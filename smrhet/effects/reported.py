"""From what papers report to what a model needs: variances and means."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from scipy import special

from ..data import columns
from ..data.columns import Frame, PerRow
from ..numerics.stacks import Array, quiet
from ..support import options
from .inputs import Inputs
from .outputs import EFFECT, Names
from .shared_help import effect_function

_OFF_CENTRE = 0.1
"""How far from the centre of its interval an estimate may lie without a warning, as a share of the interval's width.

A smaller share would find more typing errors, and would also warn of limits that were only rounded.
"""


def _look_like_ratios(estimate: PerRow, y: Array, low: Array, high: Array) -> bool:
    """Judge whether estimates are ratios, by their column's name or by intervals that are centred on the log scale."""
    known = ~np.isnan(y + low + high)
    if not known.any() or (low[known] <= 0).any():
        return False
    name = estimate if isinstance(estimate, str) else str(getattr(estimate, "name", ""))
    words = set(re.findall(r"[a-z]+", name.lower()))
    if words & {"ratio", "or", "rr", "hr", "irr", "aor", "ahr", "smr"} and not words & {"log", "ln"}:
        return True
    # An interval whose ends are only rounded is as often longer below the estimate as above it.
    off_centre = ((low + high) / 2 - y)[known]
    off_log_centre = np.abs(np.sqrt(low * high) - y)[known]
    float_error = 1e-9 * y[known]  # a tie must not count as evidence
    return bool(known.sum() >= 3 and (off_centre > off_log_centre + float_error).all())


@effect_function
def from_interval(
    estimate: PerRow,
    lower: PerRow,
    upper: PerRow,
    *,
    data: Frame | None = None,
    ratio: bool | None = None,
    alpha: float = 0.05,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """A published estimate, with the variance that its confidence interval implies.

    The interval must be Wald's, the estimate plus or minus ``z`` standard errors, where ``z`` is 1.96 for 95%::

        effect = estimate
        variance = ((upper - lower) / (2 z))^2

    For a ratio, such as a hazard ratio, all three are replaced by their logarithms. Pool those with the ``measure``
    that names the ratio, such as ``"hazard-ratio"``.

    Parameters
    ----------
    estimate, lower, upper : str or array_like
        The reported estimate and its confidence limits.
    ratio : bool, optional
        Whether they are ratios. The effect is then the logarithm of ``estimate``. By default they are not, with a
        warning if they look it.
    alpha : float, default 0.05
        One minus the confidence level of the reported intervals: 0.05 for 95% intervals.

    Warns
    -----
    UserWarning
        If an estimate is far from the centre of its interval, as it is after a typing error.

    Examples
    --------
    >>> from_interval([0.6], [0.4], [0.9], ratio=True).round(4)
       effect  variance
    0 -0.5108    0.0428
    """
    read = Inputs(data, estimate=estimate, lower=lower, upper=upper)
    if ratio:
        read.reject("lower", read["lower"] <= 0, "must be positive for a ratio")
    read.reject("upper", read["upper"] <= read["lower"], "must be above lower")
    outside = (read["estimate"] < read["lower"]) | (read["estimate"] > read["upper"])
    read.reject("estimate", outside, "must lie within its interval")
    y, low, high = (np.log(read[name]) if ratio else read[name] for name in ("estimate", "lower", "upper"))
    lopsided = np.abs(y - (low + high) / 2) > _OFF_CENTRE * (high - low)
    if lopsided.any():
        options.warn(
            f"The estimate is far from the centre of its interval in {columns.name_rows(read.index, lopsided)}. Is it "
            f"mistyped, or not a Wald interval{'' if ratio else ', or of a ratio (ratio=True)'}?"
        )
    elif ratio is None and _look_like_ratios(estimate, y, low, high):
        options.warn(
            "The estimates look like ratios, but are taken as they are. Pass ratio=True to pool their logarithms, as "
            "is needed for ratios, or ratio=False if they are differences or logarithms already."
        )
    z = -special.ndtri(options.significance(alpha) / 2)
    se = (high - low) / (2 * z)
    return read.result(y, se**2, into, replace)


def _normal_mean_and_sd(n: Array, minimum: Array, q1: Array, median: Array, q3: Array, maximum: Array) -> Array:
    """Estimate each row's mean and standard deviation from its range, its quartiles, or both. Returns (2, rows)."""
    # Wan et al. (2014) divide a spread by its expected value in a standard normal sample of this size.
    sd_by_range = (maximum - minimum) / (2 * special.ndtri((n - 0.375) / (n + 0.25)))
    sd_by_quartiles = (q3 - q1) / (2 * special.ndtri((0.75 * n - 0.125) / (n + 0.25)))
    if np.isnan(sd_by_range).all() and np.isnan(sd_by_quartiles).all():
        raise ValueError("No row has both q1 and q3, or both minimum and maximum.")
    only_range = np.isnan(sd_by_quartiles)
    only_quartiles = np.isnan(sd_by_range)
    sd = np.select([only_range, only_quartiles], [sd_by_range, sd_by_quartiles], (sd_by_range + sd_by_quartiles) / 2)
    # Luo et al. (2018) move the median towards the middle of the range and of the quartiles. The weights are theirs.
    to_mid_range = (minimum + maximum) / 2 - median
    to_mid_quartiles = (q1 + q3) / 2 - median
    shift_by_range = 4 / (4 + n**0.75) * to_mid_range
    shift_by_quartiles = (0.7 + 0.39 / n) * to_mid_quartiles
    shift_by_both = 2.2 / (2.2 + n**0.75) * to_mid_range + (0.7 - 0.72 / n**0.55) * to_mid_quartiles
    shift = np.select([only_range, only_quartiles], [shift_by_range, shift_by_quartiles], shift_by_both)
    return np.array([median + shift, sd])


@options.strict_keywords
@quiet
def mean_and_sd(
    n: PerRow,
    median: PerRow,
    *,
    q1: PerRow = np.nan,
    q3: PerRow = np.nan,
    minimum: PerRow = np.nan,
    maximum: PerRow = np.nan,
    data: Frame | None = None,
    into: Names = ("mean", "sd"),
    replace: bool | None = None,
) -> pd.DataFrame:
    """Estimate a mean and a standard deviation from a median with its quartiles or its range.

    The mean is that of Luo et al. (2018), and the standard deviation that of Wan et al. (2014). Both assume normal
    data, and so can mislead where a median was reported because the data are skewed.

    Parameters
    ----------
    n, median : str or array_like
        The number of people, and their median.
    q1, q3, minimum, maximum : str or array_like, optional
        The quartiles and the range. Each row uses what it has: either pair, or both.
    data : DataFrame, optional
        The table whose columns the other arguments name. Without it, give the values themselves.
    into : pair of str, default ("mean", "sd")
        The names of the two columns. Give each arm its own, such as ``("mean1", "sd1")`` and ``("mean0", "sd0")``.
    replace : bool, optional
        Values that ``data`` already has in those columns stay, and only the gaps are filled; True replaces them with
        the estimates. By default a warning is given if most of the estimates go unused, as they would for a second arm.

    Returns
    -------
    pandas.DataFrame
        A copy of ``data`` with two more columns, ``mean`` and ``sd``. Without ``data``, those two alone.

    References
    ----------
    Luo, D., Wan, X., Liu, J. and Tong, T. (2018). Optimally estimating the sample mean from the sample size, median,
    mid-range, and/or mid-quartile range. Statistical Methods in Medical Research 27, 1785-1805.

    Wan, X., Wang, W., Liu, J. and Tong, T. (2014). Estimating the sample mean and standard deviation from the sample
    size, median, range and/or interquartile range. BMC Medical Research Methodology 14, 135.

    Examples
    --------
    >>> mean_and_sd([30], [5], q1=[3], q3=[8], into=("mean1", "sd1")).round(2)
       mean1   sd1
    0   5.36  3.89
    """
    read = Inputs(data, n=n, minimum=minimum, q1=q1, median=median, q3=q3, maximum=maximum)
    read.sizes("n")
    read.reject("n", read["n"] < 2, "must be at least 2")
    five_numbers = np.array([read[name] for name in ("minimum", "q1", "median", "q3", "maximum")])
    falling = (five_numbers < np.fmax.accumulate(five_numbers)).any(axis=0)  # fmax passes over the missing ones
    columns.reject(falling, "minimum, q1, median, q3 and maximum must rise in that order", read.index)
    output = read.output(into, _normal_mean_and_sd(read["n"], *five_numbers), replace)
    estimated = ~np.isnan(output.new)
    if replace:
        return output.written(estimated, replace)
    # A few studies report both a mean and a median. If most seem to, the old columns are those of another arm.
    unused = output.differs & ~np.isnan(output.old).any(axis=0)
    if replace is None and 2 * unused.sum() > estimated.any(axis=0).sum():
        output.warn_of_old_values(unused, replaced=False)
    return output.written(np.isnan(output.old), replace)
