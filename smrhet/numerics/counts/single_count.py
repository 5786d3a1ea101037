"""Exact inference for Poisson counts."""

import numpy as np
from scipy import special

from ..stacks import Array, quiet
from . import gamma_law


@quiet
def poisson_limits(y: Array, significance: float) -> tuple[Array, Array]:
    """Garwood's (1936) limits for the mean of a count."""
    return np.where(y == 0, 0, gamma_law.quantile(y, significance / 2)), special.gammainccinv(y + 1, significance / 2)


@quiet
def poisson_pvalue(y: Array, mean: Array) -> Array:
    """Twice the smaller tail, at most 1."""
    at_least = np.where(y == 0, 1, gamma_law.tails(y, mean)[0])
    return np.minimum(2 * np.minimum(at_least, special.gammaincc(y + 1, mean)), 1)


@quiet
def map_classes(y: Array, e: Array, significance: float) -> tuple[Array, Array]:
    """Each ratio's quintile (0 to 4) and significance (0 low, 1 none, 2 high); -1 where it is missing."""
    ratio = y / e
    known = ~np.isnan(ratio)
    cuts = np.quantile(ratio[known], [0.2, 0.4, 0.6, 0.8]) if known.any() else np.zeros(0)
    side = 1 + (poisson_pvalue(y, e) < significance) * np.sign(ratio - 1)
    return np.where(known, np.searchsorted(cuts, ratio), -1), np.where(known, side, -1).astype(int)


@quiet
def binomial_limits(y: Array, n: Array, significance: float) -> tuple[Array, Array]:
    """Clopper and Pearson's (1934) limits for a proportion; NaN with no trials."""
    lower = np.where(y == 0, 0, special.betaincinv(y, n - y + 1, significance / 2))
    upper = np.where(y == n, 1, special.betainccinv(y + 1, n - y, significance / 2))
    return np.where(n > 0, lower, np.nan), np.where(n > 0, upper, np.nan)
