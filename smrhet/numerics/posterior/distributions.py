"""The distributions of rows' true values at given parameters: mixtures of normals or of gammas, or skewed ones."""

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

_NO_WEIGHT = 1e-14
"""A component with less weight cannot move a quantile."""


@dataclass(frozen=True)
class MixtureDistributions:
    """For each of ``n`` rows, a mixture of ``J`` normal or gamma components. A component without spread is a point."""

    weights: Array
    means: Array
    sds: Array
    """All three are (J, n)."""
    gamma: bool

    @classmethod
    def of(cls, weights: Array | float, means: Array, sds: Array | float, *, gamma: bool) -> "MixtureDistributions":
        """From arguments that broadcast; one-dimensional ``means`` give a single component."""
        weights, means, sds = np.broadcast_arrays(weights, np.atleast_2d(means), sds)
        return cls(weights, means, sds, gamma)

    def mean(self) -> Array:
        return (self.weights * self.means).sum(axis=0)

    def sd(self) -> Array:
        return np.sqrt((self.weights * (self.sds**2 + (self.means - self.mean()) ** 2)).sum(axis=0))

    @quiet
    def above(self, x: Array | float, rows: Array | slice = slice(None), df: int | None = None) -> Array:
        """The probability of a value above ``x``. With ``df``, normal components become Student's t."""
        means = self.means[:, rows]
        sds = self.sds[:, rows]
        if self.gamma:
            _, tail = gamma_law.tails((means / sds) ** 2, np.maximum(x, 0) * means / sds**2)
        else:
            tail = special.ndtr((means - x) / sds) if df is None else special.stdtr(df, (means - x) / sds)
        tail = np.where(sds > 0, tail, means > x)
        return np.minimum((self.weights[:, rows] * tail).sum(axis=0), 1)

    @quiet
    def density(self, x: Array) -> Array:
        """The density of the components that have a spread."""
        if self.gamma:
            shape = (self.means / self.sds) ** 2
            rate = self.means / self.sds**2
            log_density = special.xlogy(shape - 1, x * rate) - x * rate - special.gammaln(shape) + np.log(rate)
            log_density = np.where(x < 0, -np.inf, log_density)
        else:
            log_density = gaussian.log_density(x - self.means, self.sds**2)
        return (self.weights * np.where(self.sds > 0, np.exp(log_density), 0)).sum(axis=0)

    def _component_quantiles(self, q: float) -> Array:
        if not self.gamma:
            return self.means + special.ndtri(q) * self.sds
        shape = (self.means / self.sds) ** 2
        return np.where(self.sds > 0, gamma_law.quantile(shape, q) * self.means / shape, self.means)

    @quiet
    def quantile(self, q: float) -> Array:
        """The value that each row is below with the probability ``q``."""
        of_components = self._component_quantiles(q)
        if len(of_components) == 1:
            return of_components[0]
        if not (self.sds > 0).any():  # all are points, in ascending order: take the first that reaches q
            first = np.minimum((np.cumsum(self.weights, axis=0) < q).sum(axis=0), len(of_components) - 1)
            return np.take_along_axis(of_components, first[None], axis=0)[0]

        # The mixture's quantile lies between those of its components.
        has_weight = self.weights > _NO_WEIGHT
        low = np.where(has_weight, of_components, np.inf).min(axis=0)
        high = np.where(has_weight, of_components, -np.inf).max(axis=0)
        at_low = 1 - q - self.above(low)
        at_high = 1 - q - self.above(high)
        quantiles = np.where(at_low >= 0, low, high)
        quantiles[~np.isfinite(of_components[0])] = np.nan

        # The root is sought in units of the narrowest component, as the solver's tolerance is absolute.
        unit = np.where(has_weight & (self.sds > 0), self.sds, np.inf).min(axis=0)

        def excess(u: Array, rows: Array) -> Array:
            return 1 - q - self.above(low[rows] + u * unit[rows], rows)

        rows = np.flatnonzero((at_low < 0) & (at_high > 0))
        width = (high - low)[rows] / unit[rows]
        found = find_root(excess, rows, np.zeros_like(width), width, at_low[rows], at_high[rows])
        quantiles[rows] = low[rows] + unit[rows] * found.value
        return quantiles

    @quiet
    def limits(self, significance: float, df: float | Array | None = None) -> tuple[Array, Array]:
        """The interval with equal tails. With ``df``, a single component is widened as Student's t widens a normal."""
        if df is None:
            return self.quantile(significance / 2), self.quantile(1 - significance / 2)
        mean = self.means[0]
        sd = self.sds[0]
        critical = -special.stdtrit(df, significance / 2)
        if not self.gamma:
            return mean - critical * sd, mean + critical * sd
        # Each tail gets the probability that a normal distribution has beyond t's critical value.
        tail = special.ndtr(-critical)
        shape = (mean / sd) ** 2
        return special.gammaincinv(shape, tail) * mean / shape, special.gammainccinv(shape, tail) * mean / shape


@dataclass(frozen=True)
class SkewedDistributions:
    """One distribution for each row, from three cumulants of its linear predictor and two moments on its own scale."""

    linear_mean: Array
    linear_variance: Array
    linear_third: Array
    means: Array
    sds: Array
    link: Link

    def _linear(self) -> SkewedMixture:
        cumulants = np.array(
            [np.ones_like(self.linear_mean), self.linear_mean, self.linear_variance, self.linear_third]
        )
        return SkewedMixture(Cumulants(*cumulants[:, None]))

    def mean(self) -> Array:
        return self.means

    def sd(self) -> Array:
        return self.sds

    @quiet
    def above(self, x: float, df: int | None = None) -> Array:
        """The probability of a value above ``x``. ``df`` is for normal components, so it is not used here."""
        tail = 1 - self._linear().below(self.link.apply(np.array(x)))
        return np.where(self.linear_variance > 0, tail, self.means > x)

    @quiet
    def limits(self, significance: float, df: float | Array | None = None) -> tuple[Array, Array]:
        """The interval with equal tails. ``df`` is not used, as in `above`."""
        linear = self._linear()
        lower = linear.quantile(significance / 2)
        upper = linear.quantile(1 - significance / 2)
        return self.link.invert(lower), self.link.invert(upper)


Distributions: TypeAlias = MixtureDistributions | SkewedDistributions
