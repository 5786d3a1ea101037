"""The posterior of the coefficients and the variance, as a few weighted nodes.

The prior is flat on the coefficients, and half-normal on the root of the variance. Each node holds one value
of the variance, with the distribution of the coefficients there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import special

from ..marginals import Marginal
from ..normal.gaussian import LOG_2PI
from ..stacks import Array, blocks

NEGLIGIBLE = 12.0
"""A node this far below the highest log density is left out."""
_GRID_BUDGET = 60_000  # evaluations of a row's density that the coefficients' grid may take, at each variance


@cache
def normal_rule(count: int, dimensions: int = 1) -> tuple[Array, Array]:
    """Gauss-Hermite points (S, dimensions) and weights (S,) for a standard normal."""
    points, weights = special.roots_hermitenorm(count)
    picks = np.array(list(product(range(count), repeat=dimensions)))
    return points[picks], (weights / weights.sum())[picks].prod(axis=1)


class Predictors(NamedTuple):
    """The distribution of one component's linear predictor, at each of ``m`` rows."""

    proportion: float
    centre: Array
    """(m,)"""
    points: Array
    """(S, m)"""
    weights: Array
    """(S, 1)"""


class Node(Protocol):
    @property
    def variance(self) -> float: ...

    @property
    def mean(self) -> Array:
        """Of the coefficients."""

    @property
    def cov(self) -> Array: ...

    def predictors(self, x: Array) -> Iterator[Predictors]:
        """At the (m, p) design ``x``, for each component."""


class Weighted(NamedTuple):
    log_mass: float
    """The node's share of the marginal likelihood."""
    group: tuple[int, int]
    """The nodes of a group are so alike that one distribution can stand for them."""
    node: Node


@dataclass(frozen=True)
class VariancePrior:
    """The variance is ``floor + s^2``, where ``s`` is half-normal; with a ``scale`` of 0, it is fixed."""

    scale: float
    floor: float = 0.0


_N = TypeVar("_N", bound=Node)


def over_variance(
    nodes_at: Callable[[Array], list[tuple[float, _N]]],
    prior: VariancePrior,
    unit: float,
    span: tuple[float, float],
    count: int,
) -> list[Weighted]:
    """The midpoint rule in ``u = asinh(s / unit)``, moved and narrowed from ``span`` until it fits the posterior.

    ``nodes_at`` takes variances, and gives each one's log marginal likelihood and node. ``unit`` is the ``s``
    below which nothing changes. The density is even in ``u``, so the rule loses no accuracy at 0.
    """
    if not prior.scale:
        return [Weighted(log_mass, (1, 0), node) for log_mass, node in nodes_at(np.array([prior.floor]))]
    unit = min(unit, prior.scale)
    low, high = np.arcsinh(np.sqrt(np.maximum(np.array(span) - prior.floor, [0, unit**2])) / unit)
    for _ in range(30):
        step = (high - low) / count
        u = low + step * (np.arange(count) + 0.5)
        s = unit * np.sinh(u)
        found = nodes_at(prior.floor + s**2)
        log_prior = np.log(2 * unit * np.cosh(u) * step / prior.scale) - 0.5 * (LOG_2PI + (s / prior.scale) ** 2)
        heights = np.nan_to_num([height for height, _ in found], nan=-np.inf, neginf=-np.inf) + log_prior
        inside = np.flatnonzero(heights >= heights.max() - NEGLIGIBLE)
        open_low, open_high = heights[[0, -1]] > heights.max() - 0.6 * NEGLIGIBLE
        reach = min(high - low, 2.0)
        if not (open_high or open_low and low > 0) and 2 * (inside[-1] - inside[0] + 1) >= count:
            break
        low = max(low - reach if open_low else u[inside[0]] - step, 0)
        high = high + reach if open_high else u[inside[-1]] + step
    return [Weighted(heights[i], (1, int(5 * (u[i] - u[inside[0]]))), found[i][1]) for i in inside]


@dataclass(frozen=True)
class _Laplace:
    """The coefficients as a normal distribution about their mode, corrected for skewness."""

    variance: float
    mode: Array
    root: Array
    """(p, p) Its product with its transpose is the inverse curvature."""
    shift: Array
    """From the mode to the mean."""

    @property
    def mean(self) -> Array:
        return self.mode + self.shift

    @property
    def cov(self) -> Array:
        return self.root @ self.root.T

    def predictors(self, x: Array) -> Iterator[Predictors]:
        # Where a row's predictor is the log of a gamma variable, as in one level of a factor, its skewness and
        # its extra variance follow from the shift of its mean. The same is taken to hold for any design.
        (z, weights), centre, se = normal_rule(5), x @ self.mean, np.linalg.norm(x @ self.root, axis=1)
        skewness = np.clip(np.nan_to_num(2 * x @ self.shift / se), -1, 1)
        points = centre + se * np.sqrt(1 + skewness**2 / 2) * (z + skewness / 6 * (z**2 - 1))
        yield Predictors(1.0, centre, points, weights[:, None])


@dataclass(frozen=True)
class _Grid:
    """The coefficients at (S, p) points, weighted by the likelihood itself."""

    variance: float
    points: Array
    weights: Array

    @property
    def mean(self) -> Array:
        return self.weights @ self.points

    @property
    def cov(self) -> Array:
        away = self.points - self.mean
        return (away.T * self.weights) @ away

    def predictors(self, x: Array) -> Iterator[Predictors]:
        yield Predictors(1.0, x @ self.mean, self.points @ x.T, self.weights[:, None])


class OneComponent:
    """The posterior of a model with one variance. ``start`` holds fitted coefficients of the (k, p) design ``x``."""

    def __init__(self, marginal: Marginal, x: Array, start: Array, estimated: bool = True) -> None:
        self._marginal, self._start, self._offset = marginal, start, x @ start
        self._basis, self._back = x[:, :0], np.zeros((len(start), 0))
        if estimated:  # an orthonormal design, so that calendar years and the like do no harm
            self._basis, triangle = np.linalg.qr(x)
            self._back = np.linalg.inv(triangle)
        self._many = len(x) > (300 if marginal.cost == 1 else 60)
        self._x, self._last = x, np.zeros(self._basis.shape[1])

    def _sums(self, coef: Array, t: float) -> tuple[Array, Array]:
        """The score and the observed information."""
        score, information = np.zeros(len(coef)), np.zeros((len(coef), len(coef)))
        for cut in blocks(len(self._basis), 2):
            basis = self._basis[cut]
            first, second = self._marginal.take(cut).mean_terms(self._offset[cut] + basis @ coef, t)
            score += first @ basis
            information += (basis.T * second) @ basis
        return score, information

    def _mode(self, t: float) -> tuple[Array, Array]:
        """The mode, and a root of the inverse curvature there. Each solution starts the next."""
        coef = self._last
        for _ in range(200):
            score, information = self._sums(coef, t)
            values, axes = np.linalg.eigh(information)
            root = axes / np.sqrt(np.maximum(values, 1e-15 * values.max(initial=0)))
            whitened = score @ root
            step = root @ whitened
            reach = np.abs(self._basis @ step).max() if self._marginal.longest_step < np.inf else 0.0
            coef = coef + step * (np.log1p(reach) / reach if reach > 0.1 else 1)  # it then always climbs
            if not (whitened @ whitened > 1e-4 or reach > 0.003):
                break
        if np.isfinite(coef).all():
            self._last = coef
        return coef, root

    def _laplace(self, t: float) -> tuple[float, _Laplace]:
        coef, root = self._mode(t)
        height = self._marginal.log_density(self._offset + self._basis @ coef, t).sum()
        root = self._back @ root
        if root.size:
            height += np.linalg.slogdet(root)[1] + 0.5 * len(coef) * LOG_2PI
        return float(height), _Laplace(t, self._start + self._back @ coef, root, 0 * self._start)

    def _skewed(self, node: _Laplace) -> _Laplace:
        eta, whitened = self._x @ node.mode, self._x @ node.root
        below, above = (self._marginal.mean_terms(eta + h, node.variance)[1] for h in (-0.01, 0.01))
        third = (below - above) / 0.02
        return replace(node, shift=0.5 * node.root @ ((third * (whitened**2).sum(axis=1)) @ whitened))

    def _on_grid(self, node: _Laplace, count: int) -> tuple[float, _Grid]:
        """With the log of what Laplace's approximation of the marginal likelihood is to be multiplied by."""
        z, weights = normal_rule(count, node.root.shape[1])
        points = node.mode + z @ node.root.T
        heights = self._marginal.log_density(np.vstack([node.mode, points]) @ self._x.T, node.variance).sum(axis=1)
        log_weights = np.log(weights) + 0.5 * (z**2).sum(axis=1) + heights[1:] - heights[0]
        weights = special.softmax(log_weights)
        return float(special.logsumexp(log_weights)), _Grid(
            node.variance, points[weights > 1e-9], weights[weights > 1e-9]
        )

    def _refined(self, found: Weighted) -> Weighted:
        """Few coefficients of few rows get a grid, and any others a correction for skewness."""
        assert isinstance(found.node, _Laplace)
        (k, p), node = self._basis.shape, found.node
        if not p or self._marginal.is_normal:
            return found
        most = (400 if p > 1 else 31) if self._marginal.cost == 1 else (81 if p > 1 else 11)
        count = int(min(_GRID_BUDGET / k / self._marginal.cost, most) ** (1 / p))
        if count < 5 or self._many and self._marginal.cost > 1:
            return found._replace(node=self._skewed(node))
        correction, grid = self._on_grid(node, min(count, 15 if p > 1 else 31))
        return Weighted(found.log_mass + correction, found.group, grid)

    def nodes(self, prior: VariancePrior, variance: float) -> list[Weighted]:
        """``variance`` is an estimate, to tell where to look."""
        precision = self._marginal.precision(self._offset, variance)
        spread = np.sqrt(2 / (precision @ precision))  # the standard error of the estimate
        many = self._many
        span = (variance - 6 * spread, variance + 7 * spread) if many else (0, variance + (4 * prior.scale) ** 2)
        unit = self._marginal.precision(self._offset, prior.floor).sum() ** -0.5
        found = over_variance(lambda t: [*map(self._laplace, t)], prior, unit, span, 12 if many else 28)
        return [self._refined(each) for each in found]
