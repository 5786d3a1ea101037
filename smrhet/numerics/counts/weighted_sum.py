"""A weighted sum of Poisson counts, such as a directly standardised rate."""

import numpy as np

from ..stacks import Array, quiet, total
from . import gamma_law


@quiet
def estimate(counts: Array, weights: Array, significance: float) -> tuple[Array, Array, Array]:
    """The sums over the last axis, and Fay and Feuer's (1997) limits for their means.

    Each limit is a quantile of the gamma distribution with the sum's mean and variance. For the upper one, a case is
    added where the weight is largest.
    """

    def quantile(mean: Array, variance: Array, q: float) -> Array:
        return gamma_law.quantile(mean**2 / variance, q) * variance / mean

    mean, variance, largest = total(weights * counts), total(weights**2 * counts), weights.max(axis=-1)
    lower = np.where(mean == 0, 0, quantile(mean, variance, significance / 2))
    return mean, lower, quantile(mean + largest, variance + largest**2, 1 - significance / 2)
