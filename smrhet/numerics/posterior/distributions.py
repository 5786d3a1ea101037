"""Distributions of a row's true value: normal or gamma, a mixture of either, or one given by its cumulants."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from ..counts import gamma_law
from ..links import Link
from ..normal import gaussian
from ..solvers.roots import find_root
from ..stacks import Array, quiet
from .skewed import Cumulants, SkewedMixture


@dataclass(frozen=True)
class MixtureDistributions:
    """One distribution for each of ``n`` rows, from (J, n) arrays. A component without spread is a point."""

    weights: Array
    means: Array
    sds: Array
    gamma: bool

    @classmethod
    def of(cls, weights: Array | float, means: Array, sds: Array | float, *, gamma: bool) -> "MixtureDistributions":
        weights, means, sds = np.broadcast_arrays(weights, np.atleast_2d(means), sds)
        return cls(weights, means, sds, gamma)

    def mean(self) -> Array:
        return (self.weights * self.means).sum(axis=0)

    def sd(self) -> Array:
        return np.sqrt((self.weights * (self.sds**2 + (self.means - self.mean()) ** 2)).sum(axis=0))

    @quiet
    def above(self, x: Array | float, rows: Array | slice = slice(None), df: int | None = None) -> Array:
        """The probability of a value above ``x``. With ``df``, normal components become Student's t."""
        means, sds = self.means[:, rows], self.sds[:, rows]
        if self.gamma:
            tail = gamma_law.tails((means / sds) ** 2, np.maximum(x, 0) * means / sds**2)[1]
        else:
            tail = special.ndtr((means - x) / sds) if df is None else special.stdtr(df, (means - x) / sds)
        return np.minimum((self.weights[:, rows] * np.where(sds > 0, tail, means > x)).sum(axis=0), 1)

    @quiet
    def density(self, x: Array) -> Array:
        """The density of the components that have a spread."""
        if self.gamma:
            shape, rate = (self.means / self.sds) ** 2, self.means / self.sds**2
            log = special.xlogy(shape - 1, x * rate) - x * rate - special.gammaln(shape) + np.log(rate)
            log = np.where(x < 0, -np.inf, log)
        else:
            log = gaussian.log_density(x - self.means, self.sds**2)
        return (self.weights * np.where(self.sds > 0, np.exp(log), 0)).sum(axis=0)

    @quiet
    def quantile(self, q: float) -> Array:
        if self.gamma:
            shape = (self.means / self.sds) ** 2
            each = np.where(self.sds > 0, gamma_law.quantile(shape, q) * self.means / shape, self.means)
        else:
            each = self.means + special.ndtri(q) * self.sds
        if len(each) == 1:
            return each[0]
        if not (self.sds > 0).any():  # points, in ascending order
            first = np.minimum((np.cumsum(self.weights, axis=0) < q).sum(axis=0), len(each) - 1)
            return np.take_along_axis(each, first[None], axis=0)[0]
        # The mixture's quantile lies between those of the components that have any weight.
        live = self.weights > 1e-14
        low, high = np.where(live, each, np.inf).min(axis=0), np.where(live, each, -np.inf).max(axis=0)
        unit = np.where(live & (self.sds > 0), self.sds, np.inf).min(axis=0)
        at_low, at_high = 1 - q - self.above(low), 1 - q - self.above(high)
        out = np.where(at_low >= 0, low, high) + 0 * each[0]
        rows = ((at_low < 0) & (at_high > 0)).nonzero()[0]

        def shortfall(u: Array, rows: Array) -> Array:
            return 1 - q - self.above(low[rows] + u * unit[rows], rows)

        reach = (high - low)[rows] / unit[rows]
        out[rows] = (
            low[rows] + unit[rows] * find_root(shortfall, rows, 0 * reach, reach, at_low[rows], at_high[rows]).value
        )
        return out

    def limits(self, significance: float, df: float | Array | None = None) -> tuple[Array, Array]:
        """With ``df``, a single normal component becomes Student's t."""
        if df is None:
            return self.quantile(significance / 2), self.quantile(1 - significance / 2)
        margin = -special.stdtrit(df, significance / 2) * self.sds[0]
        return self.means[0] - margin, self.means[0] + margin


@dataclass(frozen=True)
class SkewedDistributions:
    """From three cumulants on the scale of the linear predictor, and two moments on the own scale."""

    centre: Array
    spread: Array
    skew: Array
    means: Array
    sds: Array
    link: Link

    def _linear(self) -> SkewedMixture:
        return SkewedMixture(Cumulants(*np.array([0 * self.centre + 1, self.centre, self.spread, self.skew])[:, None]))

    def mean(self) -> Array:
        return self.means

    def sd(self) -> Array:
        return self.sds

    @quiet
    def above(self, x: float, df: int | None = None) -> Array:
        return np.where(self.spread > 0, 1 - self._linear().below(self.link.apply(np.array(x))), self.means > x)

    @quiet
    def limits(self, significance: float, df: float | Array | None = None) -> tuple[Array, Array]:
        linear = self._linear()
        return self.link.invert(linear.quantile(significance / 2)), self.link.invert(
            linear.quantile(1 - significance / 2)
        )


Distributions: TypeAlias = MixtureDistributions | SkewedDistributions
