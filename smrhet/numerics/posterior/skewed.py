"""Mixtures of distributions that are given by three cumulants.

Each component is a shifted and stretched logarithm of a gamma variable, mirrored if it leans to the right.
That is exact for a normal effect and for the logarithm of a gamma risk, and close for their averages.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..solvers.roots import next_root
from ..stacks import TINY, Array, quiet

_SHAPES = np.geomspace(1e12, 1e-3, 3000)
_SKEWNESS = 2 * special.zeta(3, _SHAPES) / special.zeta(2, _SHAPES) ** 1.5
_NEARLY_NORMAL = 100.0  # above this shape, Wilson and Hilferty's (1931) cube root errs by under 1e-4


class Cumulants(NamedTuple):
    """Of parts of a distribution, along the first axis."""

    weight: Array
    mean: Array
    variance: Array
    third: Array

    @classmethod
    def normal(cls, mean: Array, variance: Array) -> "Cumulants":
        """Normal distributions, each with the weight 1."""
        return cls(np.ones_like(mean), mean, variance, np.zeros_like(mean))

    def pooled(self) -> "Cumulants":
        """All the parts as one."""
        weight = self.weight.sum(axis=0)
        share = np.where(weight > 0, self.weight / np.maximum(weight, TINY), 1 / len(self.weight))
        mean = (share * self.mean).sum(axis=0)
        away = self.mean - mean
        square = away * away
        third = (share * (self.third + away * (3 * self.variance + square))).sum(axis=0)
        return Cumulants(weight + 0 * mean, mean, (share * (self.variance + square)).sum(axis=0), third)


def stacked(parts: list[Cumulants]) -> Cumulants:
    return Cumulants(*map(np.array, zip(*parts, strict=True)))


class SkewedMixture:
    """One distribution for each of ``n`` rows, from (C, n) cumulants."""

    @quiet
    def __init__(self, parts: Cumulants) -> None:
        whole, sd = parts.pooled(), np.sqrt(parts.variance)
        self._weight, self._mean = parts.weight / whole.weight, parts.mean
        self._centre, self._spread = whole.mean, np.sqrt(whole.variance)
        skewness = np.nan_to_num(parts.third / parts.variance / sd)
        self._shape = np.exp(np.interp(np.abs(skewness), _SKEWNESS, np.log(_SHAPES)))
        self._mirrored = skewness > 0
        self._stretch = np.where(self._mirrored, -1, 1) * np.sqrt(special.zeta(2, self._shape)) / np.maximum(sd, TINY)
        self._shift = special.digamma(self._shape) - np.log(self._shape)

    @quiet
    def below(self, x: Array | float, rows: Array | slice = slice(None)) -> Array:
        """The probability of a value of at most ``x``."""
        shape, weight = self._shape[:, rows], self._weight[:, rows]
        log_ratio = (x - self._mean[:, rows]) * self._stretch[:, rows] + self._shift[:, rows]  # of a gamma to its mean
        root = 3 * np.sqrt(shape)
        each = special.ndtr(root * np.expm1(log_ratio / 3) + 1 / root)
        skewed = (shape < _NEARLY_NORMAL) & (weight > 1e-12)
        each[skewed] = special.gammainc(shape[skewed], shape[skewed] * np.exp(log_ratio[skewed]))
        return np.clip((weight * np.where(self._mirrored[:, rows], 1 - each, each)).sum(axis=0), 0, 1)

    @quiet
    def quantile(self, q: float) -> Array:
        z, out = special.ndtri(q), self._centre.copy()

        def excess(u: Array, rows: Array) -> Array:  # in normal scores, where it is nearly a straight line
            return np.clip(special.ndtri(self.below(self._centre[rows] + u * self._spread[rows], rows)), -40, 9) - z

        rows = (self._spread > 1e-14 * np.abs(self._centre)).nonzero()[0]
        start = np.full(len(rows), z)
        at_start = excess(start, rows)
        step = -np.copysign(0.01 + np.minimum(1.2 * np.abs(at_start), 1), at_start)
        out[rows] += self._spread[rows] * next_root(excess, rows, start, at_start, step).value
        return out
