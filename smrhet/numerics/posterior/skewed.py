"""Distributions that are given by their first three cumulants, and mixtures of them.

The cumulants are the mean, the variance and the third central moment. The distribution that stands for them is the
logarithm of a gamma variable, shifted and stretched, and mirrored if its long tail is on the right. Its shape ``a`` is
chosen to match the skewness. The cumulants of the logarithm are ``digamma(a)``, ``zeta(2, a)`` and ``-2 zeta(3, a)``.

That is exact for a normal effect, where ``a`` is infinite, and for the logarithm of a gamma risk. It is close for the
posterior of any log risk or log odds.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ..solvers.roots import next_root
from ..stacks import TINY, Array, quiet

_SHAPES = np.geomspace(1e12, 1e-3, 3000)
_SKEWNESS = 2 * special.zeta(3, _SHAPES) / special.zeta(2, _SHAPES) ** 1.5
"""A table from which to read the shape. The skewness rises from 1e-6 to nearly 2, and a larger one counts as that."""
_NEARLY_NORMAL = 100.0
"""Above this shape, Wilson and Hilferty's (1931) normal cube root errs in a probability by under 1e-4."""
_NORMAL_ENOUGH_TO_DRAW = 10.0
"""Above this one it errs by under 1e-3, which is less than the error of 100,000 draws."""
_NO_WEIGHT = 1e-12
"""A part of a mixture with less weight cannot move a probability, and so need not be exact."""
_TABLE_STEP = 0.1
_TABLE_LOG_SHAPES = np.arange(-80, 35) * _TABLE_STEP
_TABLE_SCORES = np.arange(-100, 101) * _TABLE_STEP
"""Where the quantiles of the smaller shapes are tabulated. A cubic spline through them errs by about 1e-6 standard
deviations. It is less exact near the table's edges, which therefore lie ten steps beyond what is read."""
_LARGEST_SCORE = 9.0
"""A normal draw is further out once in 1e18."""


class Cumulants(NamedTuple):
    """Distributions with weights. Where they are the parts of a mixture, the parts lie along the first axis."""

    weight: Array
    mean: Array
    variance: Array
    third: Array

    @classmethod
    def normal(cls, mean: Array, variance: Array) -> "Cumulants":
        """Normal distributions, each with the weight 1."""
        return cls(np.ones_like(mean), mean, variance, np.zeros_like(mean))

    def pooled(self) -> "Cumulants":
        """The cumulants of the mixture of all parts, with their total weight."""
        weight = self.weight.sum(axis=0)
        share = np.where(weight > 0, self.weight / np.maximum(weight, TINY), 1 / len(self.weight))
        mean = (share * self.mean).sum(axis=0)
        deviation = self.mean - mean
        square = deviation * deviation
        variance = (share * (self.variance + square)).sum(axis=0)
        third = (share * (self.third + deviation * (3 * self.variance + square))).sum(axis=0)
        return Cumulants(np.broadcast_to(weight, mean.shape), mean, variance, third)

    @property
    @quiet
    def skewness(self) -> Array:
        """It is 0 for a distribution without spread."""
        return np.nan_to_num(self.third / self.variance / np.sqrt(self.variance))


def stacked(parts: list[Cumulants]) -> Cumulants:
    """Several `Cumulants` as the parts of one."""
    return Cumulants(*map(np.array, zip(*parts, strict=True)))


def _log_gamma_moments(shape: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of ``log(g / a)``, for a gamma variable ``g`` of the shape ``a``."""
    return special.digamma(shape) - np.log(shape), np.sqrt(special.zeta(2, shape))


class _LogGamma(NamedTuple):
    """The distribution with a given skewness. ``log(g / a)``, for a gamma ``g``, has this ``mean`` and ``sd``."""

    shape: Array
    mean: Array
    sd: Array
    is_mirrored: Array

    @classmethod
    def of(cls, skewness: Array) -> "_LogGamma":
        shape = np.exp(np.interp(np.abs(skewness), _SKEWNESS, np.log(_SHAPES)))
        return cls(shape, *_log_gamma_moments(shape), skewness > 0)


@cache
@quiet
def _quantile_spline() -> Array:
    """(shapes, scores) The coefficients of the spline through the standardised quantiles of `_LogGamma`."""
    shape = np.exp(_TABLE_LOG_SHAPES)[:, None]
    below = special.ndtr(_TABLE_SCORES)
    above = special.ndtr(-_TABLE_SCORES)
    quantiles = np.where(_TABLE_SCORES < 0, special.gammaincinv(shape, below), special.gammainccinv(shape, above))
    # A tiny shape has quantiles that underflow. There the distribution function is g^a / Gamma(a + 1).
    in_far_tail = (np.log(below) + special.gammaln(shape + 1)) / shape
    log_ratio = np.where(quantiles > TINY, np.log(quantiles), in_far_tail) - np.log(shape)
    mean, sd = _log_gamma_moments(shape)
    return ndimage.spline_filter((log_ratio - mean) / sd)


def _tabulated_quantiles(shape: Array, scores: Array) -> Array:
    """The standardised quantiles at these normal scores. Inverting the gamma function at each would be far slower."""
    rows = (np.log(shape) - _TABLE_LOG_SHAPES[0]) / _TABLE_STEP
    columns = (np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE) - _TABLE_SCORES[0]) / _TABLE_STEP
    return ndimage.map_coordinates(_quantile_spline(), np.broadcast_arrays(rows, columns), prefilter=False, cval=np.nan)


@quiet
def with_skewness(normal_scores: Array, skewness: Array) -> Array:
    """Turn standard normal values into those of the same quantiles, with the mean 0, the variance 1 and a skewness.

    Correlated normal draws keep their ranks, and so their dependence. ``skewness`` has an entry for each column.
    """
    if not skewness.any():
        return normal_scores
    law = _LogGamma.of(skewness)
    sign = np.where(law.is_mirrored, -1, 1)
    scores = sign * normal_scores
    log_ratio = 3 * np.log1p(scores / (3 * np.sqrt(law.shape)) - 1 / (9 * law.shape))  # the cube root is normal
    values = (log_ratio - law.mean) / law.sd
    very_skewed = law.shape < _NORMAL_ENOUGH_TO_DRAW
    if very_skewed.any():
        values[:, very_skewed] = _tabulated_quantiles(law.shape[very_skewed], scores[:, very_skewed])
    return sign * values


def _gamma_below(shape: Array, log_value: Array) -> Array:
    """The distribution function of a gamma variable, also where a tiny shape makes the value itself underflow."""
    in_far_tail = np.exp(shape * log_value - special.gammaln(shape + 1))
    return np.where(log_value > np.log(TINY), special.gammainc(shape, np.exp(log_value)), in_far_tail)


class SkewedMixture:
    """One mixture for each of ``n`` rows, from (parts, n) cumulants."""

    @quiet
    def __init__(self, parts: Cumulants) -> None:
        whole = parts.pooled()
        self._whole_mean = whole.mean
        self._whole_sd = np.sqrt(whole.variance)
        self._weight = parts.weight / whole.weight
        self._mean = parts.mean
        self._law = _LogGamma.of(parts.skewness)
        sign = np.where(self._law.is_mirrored, -1, 1)
        self._stretch = sign * self._law.sd / np.maximum(np.sqrt(parts.variance), TINY)

    @quiet
    def below(self, x: Array | float, rows: Array | slice = slice(None)) -> Array:
        """The probability of a value of at most ``x``, in each of some ``rows``."""
        shape = self._law.shape[:, rows]
        weight = self._weight[:, rows]
        log_ratio = (x - self._mean[:, rows]) * self._stretch[:, rows] + self._law.mean[:, rows]  # log(g / a)

        # The normal cube root is far quicker than the incomplete gamma function, which is kept for where it matters.
        precision = 3 * np.sqrt(shape)
        probabilities = special.ndtr(precision * np.expm1(log_ratio / 3) + 1 / precision)
        skewed = (shape < _NEARLY_NORMAL) & (weight > _NO_WEIGHT)
        probabilities[skewed] = _gamma_below(shape[skewed], log_ratio[skewed] + np.log(shape[skewed]))

        probabilities = np.where(self._law.is_mirrored[:, rows], 1 - probabilities, probabilities)
        return np.clip((weight * probabilities).sum(axis=0), 0, 1)

    @quiet
    def quantile(self, q: float) -> Array:
        """The value that each row is below with the probability ``q``."""
        z = special.ndtri(q)

        def excess(u: Array, rows: Array) -> Array:
            """At ``u`` standard deviations from the mean. As a normal score it is nearly a straight line in ``u``."""
            probability = self.below(self._whole_mean[rows] + u * self._whole_sd[rows], rows)
            return np.clip(special.ndtri(probability), -40, 9) - z  # the clip keeps 0 and 1 finite

        rows = np.flatnonzero(self._whole_sd > 1e-14 * np.abs(self._whole_mean))  # the others are points
        start = np.full(len(rows), z)
        at_start = excess(start, rows)
        # The line has a slope near 1, so a step a little longer than the excess usually brackets the root.
        step = -np.copysign(0.01 + np.minimum(1.2 * np.abs(at_start), 1), at_start)
        quantiles = self._whole_mean.copy()
        quantiles[rows] += self._whole_sd[rows] * next_root(excess, rows, start, at_start, step).value
        return quantiles
