"""Exact inference for single Poisson and binomial counts.

A Poisson count reaches ``y`` with the probability that a gamma variable of shape ``y`` is below the count's mean. A
binomial count of ``n`` trials does so with the probability that a ``Beta(y, n - y + 1)`` variable is below the
proportion. So exact limits are quantiles of those distributions.
"""

import numpy as np
from scipy import special

from ..stacks import Array, quiet
from . import gamma_law


@quiet
def poisson_limits(y: Array, significance: float) -> tuple[Array, Array]:
    """Return Garwood's (1936) limits for the mean of a count."""
    lower = np.where(y == 0, 0, gamma_law.quantile(y, significance / 2))
    upper = special.gammainccinv(y + 1, significance / 2)
    return lower, upper


@quiet
def poisson_pvalue(y: Array, mean: Array) -> Array:
    """Return the two-sided p-value of a count: twice its smaller tail, and at most 1."""
    at_least = np.where(y == 0, 1, gamma_law.tails(y, mean)[0])
    at_most = special.gammaincc(y + 1, mean)
    return np.minimum(2 * np.minimum(at_least, at_most), 1)


@quiet
def map_classes(y: Array, e: Array, significance: float) -> tuple[Array, Array]:
    """Class each ratio ``y / e`` in the two ways that maps use (Kettermann 2004). A missing ratio gets -1 in both.

    The first is its quintile, from 0 to 4. The second is 0 if it is significantly below 1, 2 if above, and else 1.
    """
    ratio = y / e
    known = ~np.isnan(ratio)
    cuts = np.quantile(ratio[known], [0.2, 0.4, 0.6, 0.8]) if known.any() else np.zeros(0)
    quintile = np.searchsorted(cuts, ratio)
    significant = poisson_pvalue(y, e) < significance
    side = 1 + significant * np.sign(ratio - 1)
    return np.where(known, quintile, -1), np.where(known, side, -1).astype(int)


@quiet
def binomial_limits(y: Array, n: Array, significance: float) -> tuple[Array, Array]:
    """Return Clopper and Pearson's (1934) limits for a proportion. They are NaN with no trials."""
    lower = np.where(y == 0, 0, special.betaincinv(y, n - y + 1, significance / 2))
    upper = np.where(y == n, 1, special.betainccinv(y + 1, n - y, significance / 2))
    return np.where(n > 0, lower, np.nan), np.where(n > 0, upper, np.nan)
