"""From what papers report to what a model needs: variances, means and covariances."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..data import columns
from ..data.columns import Frame, PerRow
from ..data.size import MOST_CELLS
from ..numerics.stacks import quiet
from ..support import options
from .inputs import Inputs


@options.strict_keywords
@quiet
def from_interval(
    estimate: PerRow,
    lower: PerRow,
    upper: PerRow,
    *,
    data: Frame | None = None,
    ratio: bool = False,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """An estimate with the variance that its Wald interval implies. With ``ratio``, of their logarithms."""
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
    return read.result(y, ((high - low) / (2 * special.ndtri(options.level(alpha) / 2))) ** 2)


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
) -> pd.DataFrame:
    """The ``mean`` (Luo et al. 2018) and ``sd`` (Wan et al. 2014) of normal data, from a median and its spread.

    Each row uses what it has: the quartiles, the range, or both. Where ``data`` already has a ``mean`` or an
    ``sd``, that stays.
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
    return read.with_columns(only_gaps=True, mean=m + shift, sd=sd)


@options.strict_keywords
@quiet
def covariance(variance: PerRow, cluster: PerRow, *, rho: float, data: Frame | None = None) -> sparse.csr_array:
    """The sampling covariance of effects whose errors have the correlation ``rho`` within a cluster."""
    read, rho = Inputs(data, variance=variance), options.number("rho", rho, -1, 1)
    read.not_negative("variance")
    if data is not None and isinstance(cluster, str):
        cluster = columns.column(columns.as_frame(data), cluster, "cluster")
    groups = columns.labels(columns.as_series(columns.align(cluster, read.index, "cluster"), "cluster"))
    columns.reject(groups.isna(), "cluster has missing values", read.index)
    sizes, sd = np.bincount(groups.codes), np.sqrt(read["variance"])
    if sizes @ sizes > MOST_CELLS:
        raise ValueError(f"The clusters are too large: their blocks would have over {MOST_CELLS:.0e} cells.")
    if 1 + rho * (sizes.max() - 1) < 0:
        raise ValueError(f"rho={rho:g} is impossible among the {sizes.max()} effects of the largest cluster.")
    member = sparse.csr_array((sd, (np.arange(len(sd)), groups.codes)))
    return sparse.csr_array(rho * (member @ member.T) + sparse.diags_array((1 - rho) * sd**2))
