"""The order of the treatments, from the estimates of their effects and the covariance of those.

In this module a higher effect is better, and the best treatment has the rank 1.
"""

import numpy as np
from scipy import special

from ..stacks import Array

_DRAWS = 4000
"""With these, the tail probability of 2.5% at a limit has a standard error of 0.25%."""


def difference_variances(cov: Array) -> Array:
    """Return the (..., T, T) variance of each effect less each other, from their covariance."""
    variances = np.einsum("...ii->...i", cov)
    return variances[..., :, None] + variances[..., None, :] - 2 * cov


def p_scores(effects: Array, cov: Array) -> Array:
    """Return the mean, over the other treatments, of the certainty of being better (Rücker and Schwarzer 2015)."""
    others = ~np.eye(len(effects), dtype=bool)
    z = np.subtract.outer(effects, effects)[others] / np.sqrt(difference_variances(cov)[others])
    return special.ndtr(z).reshape(len(effects), -1).mean(axis=1)


def rank_limits(effects: Array, cov: Array, significance: float) -> Array:
    """Return the (2, T) limits of each treatment's rank, among normal draws of the effects.

    The normal numbers are always the same. They go through the symmetric root of the covariance of the centred effects,
    which does not depend on the reference, and so neither do the limits.
    """
    count = len(effects)
    centring = np.eye(count) - 1 / count
    values, axes = np.linalg.eigh(centring @ cov @ centring)
    root = axes * np.sqrt(np.maximum(values, 0)) @ axes.T
    draws = effects + np.random.default_rng(0).standard_normal((_DRAWS, count)) @ root

    # times[t, r] counts the draws in which treatment t has the rank r + 1.
    in_order = np.argsort(-draws, axis=1)
    times = np.bincount((in_order * count + np.arange(count)).ravel(), minlength=count**2).reshape(count, count)
    at_most = times.cumsum(axis=1) / _DRAWS
    return 1 + np.array([(at_most <= significance / 2).sum(axis=1), (at_most < 1 - significance / 2).sum(axis=1)])
