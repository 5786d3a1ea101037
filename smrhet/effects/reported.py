"""From what papers report to what a model needs: variances, means and covariances."""

import re

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..data import columns
from ..data.columns import Frame, PerRow
from ..data.sampling_covariance import LabelledCovariance
from ..numerics.multilevel.general import MOST_CELLS
from ..numerics.stacks import Array, quiet
from ..support import options
from .inputs import Inputs
from .outputs import EFFECT, Names, effect_function


def _look_like_ratios(estimate: PerRow, y: Array, low: Array, high: Array) -> bool:
    """By the name of their column, or because their intervals are centred on the log scale and not on their own."""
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
    return bool(known.sum() >= 3 and (off_centre > off_log_centre + 1e-9 * y[known]).all())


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
    """An estimate with the variance that its Wald interval implies.

    Parameters
    ----------
    estimate, lower, upper : str or array_like
        The reported estimate and its confidence limits.
    ratio : bool, optional
        Whether they are ratios. The effect is then the logarithm of ``estimate``. By default they are not, with a
        warning if they look it.
    alpha : float, default 0.05
        One minus the confidence level of the reported intervals: 0.05 for 95% intervals.
    """
    read = Inputs(data, estimate=estimate, lower=lower, upper=upper)
    if ratio:
        read.reject("lower", read["lower"] <= 0, "must be positive for a ratio")
    read.reject("upper", read["upper"] <= read["lower"], "must be above lower")
    outside = (read["estimate"] < read["lower"]) | (read["estimate"] > read["upper"])
    read.reject("estimate", outside, "must lie within its interval")
    y, low, high = (np.log(read[name]) if ratio else read[name] for name in ("estimate", "lower", "upper"))
    if (lopsided := np.abs(y - (low + high) / 2) > 0.1 * (high - low)).any():
        options.warn(
            f"The estimate is far from the centre of its interval in {columns.name_rows(read.index, lopsided)}. Is it "
            f"mistyped, or not a Wald interval{'' if ratio else ', or of a ratio (ratio=True)'}?"
        )
    elif ratio is None and _look_like_ratios(estimate, y, low, high):
        options.warn(
            "The estimates look like ratios, but are taken as they are. Pass ratio=True to pool their logarithms, as "
            "is needed for ratios, or ratio=False if they are differences or logarithms already."
        )
    return read.result(y, ((high - low) / (2 * special.ndtri(options.significance(alpha) / 2))) ** 2, into, replace)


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
    """The ``mean`` (Luo et al. 2018) and ``sd`` (Wan et al. 2014) of normal data, from a median and its spread.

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
        A copy of ``data`` with the two columns; without ``data``, those two alone.

    Examples
    --------
    >>> mean_and_sd([30], [5], q1=[3], q3=[8], into=("mean1", "sd1")).round(2)
       mean1   sd1
    0   5.36  3.89
    """
    read = Inputs(data, n=n, minimum=minimum, q1=q1, median=median, q3=q3, maximum=maximum)
    read.sizes("n")
    k, five = read["n"], np.array([read[name] for name in ("minimum", "q1", "median", "q3", "maximum")])
    read.reject("n", k < 2, "must be at least 2")
    falling = (five < np.fmax.accumulate(five)).any(axis=0)
    columns.reject(falling, "minimum, q1, median, q3 and maximum must rise in that order", read.index)
    low, lower, m, upper, high = five
    by_range = (high - low) / (2 * special.ndtri((k - 0.375) / (k + 0.25)))
    by_quartiles = (upper - lower) / (2 * special.ndtri((0.75 * k - 0.125) / (k + 0.25)))
    if np.isnan(by_range).all() and np.isnan(by_quartiles).all():
        raise ValueError("No row has both q1 and q3, or both minimum and maximum.")
    mid_range, mid_quartiles = (low + high) / 2 - m, (lower + upper) / 2 - m
    cases = [np.isnan(by_quartiles), np.isnan(by_range)]
    shift = np.select(
        cases,
        [4 / (4 + k**0.75) * mid_range, (0.7 + 0.39 / k) * mid_quartiles],
        2.2 / (2.2 + k**0.75) * mid_range + (0.7 - 0.72 / k**0.55) * mid_quartiles,
    )
    sd = np.select(cases, [by_range, by_quartiles], (by_range + by_quartiles) / 2)
    output = read.output(into, np.array([m + shift, sd]), replace)
    estimated = ~np.isnan(output.new)
    if replace:
        return output.written(estimated, replace)
    # A few studies report both a mean and a median. If most seem to, the old columns are those of another arm.
    unused = output.differs & ~np.isnan(output.old).any(axis=0)
    if replace is None and 2 * unused.sum() > estimated.any(axis=0).sum():
        output.warn_of_old_values(unused, replaced=False)
    return output.written(np.isnan(output.old), replace)


@options.strict_keywords
@quiet
def covariance(variance: PerRow, cluster: PerRow, *, rho: float, data: Frame | None = None) -> sparse.csr_array:
    """The sampling covariance of effects whose errors have the correlation ``rho`` within a cluster.

    Parameters
    ----------
    variance : str or array_like
        The sampling variance of each effect.
    cluster : str or array_like
        The label of each effect's cluster, such as its study.
    rho : float
        The correlation between the sampling errors of two effects of one cluster.
    data : DataFrame, optional
        The table whose columns the other arguments name. Without it, give the values themselves.

    Returns
    -------
    scipy.sparse.csr_array
        The matrix, in the order of the rows. It remembers their labels, so `MultilevelMeta` still finds each row after
        the data are sorted or cut. A copy, such as that of ``toarray()``, has only the order.

    Examples
    --------
    >>> covariance([0.04, 0.09, 0.01], ["A", "A", "B"], rho=0.5).toarray()
    array([[0.04, 0.03, 0.  ],
           [0.03, 0.09, 0.  ],
           [0.  , 0.  , 0.01]])
    """
    read, rho = Inputs(data, variance=variance), options.number("rho", rho, -1, 1)
    read.not_negative("variance")
    has_labels = any(isinstance(part, pd.Series | pd.DataFrame) for part in (data, variance))
    if data is not None and isinstance(cluster, str):
        cluster = columns.column(columns.as_frame(data), cluster, "cluster")
    clusters = columns.as_series(columns.align(cluster, read.index, "cluster"), "cluster")
    groups = columns.labels(clusters)
    columns.reject(groups.isna(), "cluster has missing values", read.index)
    sizes, sd = np.bincount(groups.codes), np.sqrt(read["variance"])
    if sizes @ sizes > MOST_CELLS:
        raise ValueError(f"The clusters are too large: their blocks would have over {MOST_CELLS:.0e} cells.")
    if 1 + rho * (sizes.max() - 1) < 0:
        raise ValueError(f"rho={rho:g} is impossible among the {sizes.max()} effects of the largest cluster.")
    member = sparse.csr_array((sd, (np.arange(len(sd)), groups.codes)))
    # The products of the standard errors within each cluster. They are scaled in place, as they may be many.
    matrix = LabelledCovariance(member @ member.T)
    matrix.data *= rho
    matrix.setdiag(sd**2)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    matrix.clusters = clusters.set_axis(read.index).copy()
    matrix.has_labels = has_labels
    return matrix
