"""A weighted sum of independent Poisson counts, such as a directly standardised rate.

The sum ``sum w y`` has the estimated variance ``sum w^2 y``. Its limits are those of Fay and Feuer (1997), which are
exact when all the weights are equal.
"""

import numpy as np

from ..stacks import Array, quiet, total
from . import gamma_law


def _gamma_quantile(mean: Array, variance: Array, q: float) -> Array:
    """Return a quantile of the gamma distribution with this mean and variance."""
    return gamma_law.quantile(mean**2 / variance, q) * variance / mean


@quiet
def estimate(counts: Array, weights: Array, significance: float) -> tuple[Array, Array, Array]:
    """Return the sums over the last axis, and the lower and upper limits of their means.

    Each limit is a quantile of the gamma distribution with the sum's mean and variance. For the upper one, a case is
    added where the weight is largest.
    """
    mean = total(weights * counts)
    variance = total(weights**2 * counts)
    largest = weights.max(axis=-1)
    lower = np.where(mean == 0, 0, _gamma_quantile(mean, variance, significance / 2))
    upper = _gamma_quantile(mean + largest, variance + largest**2, 1 - significance / 2)
    return mean, lower, upper
