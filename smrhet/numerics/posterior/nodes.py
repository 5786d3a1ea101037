"""The posterior of a model with one variance ``t``: that of the coefficients at each node of `variance_grid`.

The coefficients have a flat prior. At a given ``t`` their posterior is found in one of three ways:

- For normal rows it is exactly normal.
- For few coefficients of few counts, it is computed at Gauss-Hermite points about its mode (`_Grid`).
- Otherwise it is Laplace's approximation, with a correction for skewness (`_Laplace`; Tierney and Kadane 1986).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import cast

import numpy as np
from scipy import special

from ..marginals import Marginal
from ..normal.gaussian import LOG_2PI
from ..solvers.concave import safe_fraction
from ..stacks import Array, blocks, quiet
from .skewed import Cumulants, with_skewness
from .variance_grid import Node, Predictors, VariancePrior, Weighted, over_variance

_GRID_BUDGET = 60_000
"""The evaluations of a row's density in closed form that a grid of the coefficients may take, at each variance."""
_FEWEST_GRID_POINTS = 5
"""For each coefficient. With fewer, the corrected Laplace approximation is as good."""
_MOST_STEPS = 200
_LAST_STEP = 0.01
_LAST_CHANGE = 0.003
"""A step is the last if it is under so many standard errors, and changes no linear predictor by more than this."""
_LEAST_EIGENVALUE = 1e-15
"""Of the information, as a fraction of its largest. A smaller one is rounding error."""
_NO_WEIGHT = 1e-9
"""A point of the grid with less weight changes no result, and is dropped."""
_THIRD_DERIVATIVE_STEP = 0.01
"""In the linear predictor, for a difference of the information."""


@cache
def normal_rule(count: int, dimensions: int = 1) -> tuple[Array, Array]:
    """Gauss-Hermite points (S, dimensions) and weights (S,) for a standard normal, with ``count`` on each axis."""
    points, weights = special.roots_hermitenorm(count)
    picks = np.array(list(product(range(count), repeat=dimensions)))
    return points[picks], (weights / weights.sum())[picks].prod(axis=1)


def predictor_cumulants(predictors: Predictors) -> Cumulants:
    """The first three cumulants of a linear predictor, from its weighted points."""
    return Cumulants(predictors.weights, predictors.points, np.zeros(1), np.zeros(1)).pooled()


def _draw_predictors(node: Node, rng: np.random.Generator, count: int, x: Array) -> list[tuple[float, Array]]:
    """Joint draws with the correlations of normal coefficients, and each row's own three cumulants."""
    eigenvalues, eigenvectors = np.linalg.eigh(node.cov)
    root = x @ (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)))
    se = np.linalg.norm(root, axis=1, keepdims=True)
    scores = rng.normal(size=(count, root.shape[1])) @ np.divide(root, se, out=np.zeros_like(root), where=se > 0).T
    (predictors,) = node.predictors(x)
    own = predictor_cumulants(predictors)
    return [(1.0, own.mean + np.sqrt(own.variance) * with_skewness(scores, own.skewness))]


@dataclass(frozen=True)
class _Laplace:
    """The coefficients as a normal distribution about their mode, corrected for skewness."""

    variance: float
    mode: Array
    root: Array
    """(p, p) Its product with its transpose is the inverse of the information."""
    shift: Array
    """From the mode to the mean."""

    @property
    def mean(self) -> Array:
        return self.mode + self.shift

    @property
    def cov(self) -> Array:
        return self.root @ self.root.T

    def predictors(self, x: Array) -> Iterator[Predictors]:
        """Five normal points, bent by the first term of Cornish and Fisher's expansion."""
        z, weights = normal_rule(5)
        centre = x @ self.mean
        se = np.linalg.norm(x @ self.root, axis=1)
        # Where a row's predictor is the log of a gamma variable, as in one level of a factor, its skewness and
        # its extra variance follow from the shift of its mean. The same is taken to hold for any design.
        skewness = np.clip(np.nan_to_num(2 * x @ self.shift / se), -1, 1)
        sd = se * np.sqrt(1 + skewness**2 / 2)
        yield Predictors(1.0, centre, centre + sd * (z + skewness / 6 * (z**2 - 1)), weights[:, None])

    def draw_predictors(self, rng: np.random.Generator, count: int, x: Array) -> list[tuple[float, Array]]:
        return _draw_predictors(self, rng, count, x)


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
        deviations = self.points - self.mean
        return (deviations.T * self.weights) @ deviations

    def predictors(self, x: Array) -> Iterator[Predictors]:
        yield Predictors(1.0, x @ self.mean, self.points @ x.T, self.weights[:, None])

    def draw_predictors(self, rng: np.random.Generator, count: int, x: Array) -> list[tuple[float, Array]]:
        return _draw_predictors(self, rng, count, x)


class OneComponent:
    """The posterior of rows with the likelihood ``marginal`` and the (k, p) design ``x``.

    ``start`` holds the fitted coefficients. They stay as they are unless they were ``estimated``.
    """

    def __init__(self, marginal: Marginal, x: Array, start: Array, estimated: bool = True) -> None:
        self._marginal = marginal
        self._x = x
        self._start = start
        self._offset = x @ start
        # The unknowns are the changes from the start, in an orthonormal design, so that calendar years and the like do
        # no harm.
        self._basis = x[:, :0]
        self._to_coef = np.zeros((len(start), 0))
        if estimated:
            self._basis, triangle = np.linalg.qr(x)
            self._to_coef = np.linalg.inv(triangle)
        self._last_mode = np.zeros(self._basis.shape[1])
        # With many rows the posterior is close to normal, and fewer nodes serve. Costly rows get that economy sooner.
        self._has_many_rows = len(x) > (300 if marginal.cost == 1 else 60)

    def _score_and_information(self, change: Array, t: float) -> tuple[Array, Array]:
        """Summed block by block, so that the working arrays stay in the processor's cache."""
        score = np.zeros(len(change))
        information = np.zeros((len(change), len(change)))
        for block in blocks(len(self._basis), 2):
            basis = self._basis[block]
            scores, informations = self._marginal.take(block).mean_terms(self._offset[block] + basis @ change, t)
            score += scores @ basis
            information += (basis.T * informations) @ basis
        return score, information

    def _mode(self, t: float) -> tuple[Array, Array]:
        """The mode by Newton's method, and a root of the inverse information there. Each solution starts the next."""
        change = self._last_mode
        for _ in range(_MOST_STEPS):
            score, information = self._score_and_information(change, t)
            eigenvalues, eigenvectors = np.linalg.eigh(information)
            root = eigenvectors / np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues.max(initial=0)))
            standardised_score = score @ root
            step = root @ standardised_score
            largest_change = 0.0 if self._marginal.is_normal else np.abs(self._basis @ step).max()
            change = change + step * safe_fraction(np.array(largest_change))
            is_long = np.linalg.norm(standardised_score) > _LAST_STEP or largest_change > _LAST_CHANGE
            if not is_long:
                break
        if np.isfinite(change).all():
            self._last_mode = change
        return change, root

    def _laplace(self, t: float) -> tuple[float, _Laplace]:
        """The log marginal likelihood at ``t`` by Laplace's approximation, and its normal distribution."""
        change, root = self._mode(t)
        log_marginal = self._marginal.log_density(self._offset + self._basis @ change, t).sum()
        root = self._to_coef @ root
        if root.size:
            log_marginal += np.linalg.slogdet(root)[1] + 0.5 * len(change) * LOG_2PI
        mode = self._start + self._to_coef @ change
        return float(log_marginal), _Laplace(t, mode, root, np.zeros_like(mode))

    def _with_shift(self, node: _Laplace) -> _Laplace:
        """The mean is the mode plus ``cov X'(third h) / 2``.

        ``third`` is the third derivative of each row's log density, and ``h`` the variance of its linear predictor.
        """
        eta = self._x @ node.mode
        _, below = self._marginal.mean_terms(eta - _THIRD_DERIVATIVE_STEP, node.variance)
        _, above = self._marginal.mean_terms(eta + _THIRD_DERIVATIVE_STEP, node.variance)
        third = (below - above) / (2 * _THIRD_DERIVATIVE_STEP)
        x_root = self._x @ node.root
        h = (x_root**2).sum(axis=1)
        return replace(node, shift=0.5 * node.root @ ((third * h) @ x_root))

    def _on_grid(self, node: _Laplace, count: int) -> tuple[float, _Grid]:
        """What a grid of ``count`` points on each axis adds to Laplace's log marginal likelihood, and that grid."""
        z, weights = normal_rule(count, node.root.shape[1])
        points = node.mode + z @ node.root.T
        loglikes = self._marginal.log_density(np.vstack([node.mode, points]) @ self._x.T, node.variance).sum(axis=1)
        # Each point is weighted by the likelihood over its normal approximation, both relative to the mode.
        log_weights = np.log(weights) + 0.5 * (z**2).sum(axis=1) + loglikes[1:] - loglikes[0]
        weights = special.softmax(log_weights)
        matters = weights > _NO_WEIGHT
        return float(special.logsumexp(log_weights)), _Grid(node.variance, points[matters], weights[matters])

    def _points_on_an_axis(self) -> int:
        """As many as the budget allows, up to the number beyond which the results no longer change.

        That number is 31 points in all for one coefficient, and 400 for several, with at most 15 on an axis. Rows whose
        likelihood is an integral, and so has a ``cost`` above 1, get 11 and 81.
        """
        k, p = self._basis.shape
        cost = self._marginal.cost
        most_for_one, most_for_several = (31, 400) if cost == 1 else (11, 81)
        most = most_for_one if p == 1 else most_for_several
        count = int(min(_GRID_BUDGET / k / cost, most) ** (1 / p))
        return min(count, 15) if p > 1 else count

    def _refined(self, found: Weighted) -> Weighted:
        """Improve on Laplace's approximation, in one of the ways of this module's first lines."""
        node = cast(_Laplace, found.node)
        if not self._basis.shape[1] or self._marginal.is_normal:
            return found
        count = self._points_on_an_axis()
        if count < _FEWEST_GRID_POINTS or (self._has_many_rows and self._marginal.cost > 1):
            return found._replace(node=self._with_shift(node))
        correction, grid = self._on_grid(node, count)
        return found._replace(log_mass=found.log_mass + correction, node=grid)

    @quiet
    def nodes(self, prior: VariancePrior, variance: float) -> list[Weighted]:
        """The weighted nodes. ``variance`` is an estimate, which tells where to look first."""
        if self._has_many_rows:
            precision = self._marginal.precision(self._offset, variance)
            se = np.sqrt(2 / (precision @ precision))
            span = (variance - 6 * se, variance + 7 * se)  # the posterior is skewed to the right
            count = 12
        else:
            span = (0, variance + (4 * prior.scale) ** 2)
            count = 28
        # A standard deviation below the standard error of the pooled mean changes nothing.
        unit = self._marginal.precision(self._offset, prior.floor).sum() ** -0.5
        found = over_variance(lambda variances: [self._laplace(t) for t in variances], prior, unit, span, count)
        return [self._refined(each) for each in found]
