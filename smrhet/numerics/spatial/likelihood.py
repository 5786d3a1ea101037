"""Counts on a map as a `Likelihood` of the core: where its search starts, and how far a step may go.

``theta`` is the coefficients and then the field's parameters. The coefficients are searched with the others, as they
enter the determinant of Laplace's approximation, and so have no solution of their own at given variances.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core import parameters
from ..core.coordinates import Coordinates
from ..core.likelihood import INNER_TOLERANCE, ITERATIVE, Conditional, Likelihood, Mode, Point
from ..core.parameters import Held, Parameter
from ..links import LOG, Link
from ..posterior.skewed import Cumulants, with_skewness
from ..stacks import Array
from .laplace import Areas, LaplacePoint

_CLEAR_GAIN = 10
"""Unless the field raises the log-likelihood by this much, the data say so little that there may be a second mode."""
_NEAR_POLE = 0.95
"""The highest start of a share whose likelihood does not exist at 1."""
_AT_THE_END = 0.01
"""A share so near an end of its range need not be started there."""
_START_TOLERANCE = 1e-4
_NODE_TOLERANCE = 3e-3
"""Of the linear predictors: at the start of an ascent, and at a node of the posterior. `LaplacePoint` squares it."""
_NORMAL_SCORES, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
"""Gauss-Hermite quadrature, for the moments of a proportion."""


class _Guess(NamedTuple):
    """What a fit without the field suggests."""

    plain: LaplacePoint
    """That fit."""
    variance: float
    """A moment estimate of the variance of the field."""
    large_variance: float
    """One that takes the scatter of the rows' own estimates as real. Precise rows cannot pull it down."""


def highest_start(share: Parameter) -> float:
    """The upper end of a share, for the start of a search."""
    return 1.0 if share.upper == 1 else _NEAR_POLE


class MapLikelihood(Likelihood):
    """Of some `Areas`, whose coefficients have these ``names``. ``link`` is that of their true values."""

    effort = ITERATIVE
    _few_rows = 1000
    """Up to here, a search tries several starts. A larger map rarely has a second mode, and a start is costly."""

    def __init__(self, areas: Areas, names: list[str], link: Link) -> None:
        self._link = link
        self.areas = areas
        self.n_rows = len(areas.y)
        # Scans would cost too many evaluations, so the starts below take their place.
        of_field = [replace(each, scan=None) for each in areas.field.parameters(len(names))]
        self.parameters = [*map(parameters.coefficient, names), *of_field]

    def at(self, theta: Array, warm_start: Array | None = None, tolerance: float = INNER_TOLERANCE) -> LaplacePoint:
        return self.areas.at(theta, warm_start, tolerance)

    def begin(self, theta: Array, held: Held, warm_start: Array | None) -> tuple[Coordinates, Point | None]:
        """The coefficients start at their joint mode with the field, which is near their best value."""
        self.tick()
        theta = parameters.with_held(theta, held)
        try:
            point = self.areas.at(theta, warm_start, _START_TOLERANCE, joint=True)
        except np.linalg.LinAlgError:
            return self.coordinates(theta, held), None
        return self.coordinates(point.theta, held), point

    def largest_rise(self, theta: Array) -> Array:
        """A variance may grow about tenfold. A share whose likelihood has a pole at 1 may go 90% of the way there."""
        rises = np.full(len(theta), np.inf)
        for position, parameter in enumerate(self.parameters):
            if parameter.kind == "variance":
                rises[position] = 10 * theta[position] + 0.1
            elif parameter.kind == "share" and parameter.upper < 1:
                rises[position] = 0.9 * (1 - theta[position])
        return rises

    def _theta(self, coef: Array, variance: float, share: float) -> Array:
        """With this value for each variance, and that for each share."""
        of_field = self.parameters[self.areas.n_coef :]
        return np.append(coef, [variance if each.kind == "variance" else share for each in of_field])

    @cached_property
    def _guess(self) -> _Guess:
        areas = self.areas
        used = areas.informative
        own_estimates, own_variances = areas.law.approximate(areas.y)
        overall = np.average(own_estimates[used], weights=1 / own_variances[used])
        rough = areas.rough_linear(np.full(self.n_rows, overall))
        coef = np.linalg.lstsq(areas.x[used], rough[used], rcond=None)[0]
        plain = areas.at(self._theta(coef, 0.0, 0.0), joint=True)

        # A residual has about the variance W + W^2 (exp(tau2) - 1), where W is its variance without the field.
        law = areas.as_published(plain.linear)
        weights = law.second[used]
        excess = (law.residual[used] ** 2 / weights - 1).sum() / weights.sum()
        # A start must not be 0, where the share has no score, nor so large that the approximation fails.
        least = 0.01 * min(1 / np.median(weights), 1)
        variance = float(np.clip(np.log1p(max(excess, 0)), least, 4))
        return _Guess(plain, variance, float(np.var((rough - areas.x @ coef)[used])) + variance)

    def first_starts(self) -> list[Array]:
        return [self._theta(self._guess.plain.coef, self._guess.variance, 0.5)]

    def further_starts(self, best: Mode) -> list[Array]:
        """On a small or doubtful map: both ends of the share, other variances, and perhaps no field at all."""
        plain, variance, large_variance = self._guess
        is_doubtful = best.loglike < plain.loglike + _CLEAR_GAIN
        if self.n_rows > self._few_rows and not is_doubtful:
            return []
        # No spatial part; a small field that is almost wholly spatial; and a large one that is mostly spatial.
        pairs = [(variance, 0.0), (variance / 5, 0.99), (large_variance, 0.9)]
        if best.loglike < plain.loglike:
            pairs.append((0.0, 0.0))
        return [self._theta(plain.coef, *pair) for pair in pairs]

    def profile_starts(self, near: Mode, held: Held) -> list[Array]:
        """On a small map: both ends of each share. Far from its estimate, a variance often suits another share."""
        if self.n_rows > self._few_rows:
            return []
        starts = []
        for position in set(parameters.positions(self.parameters, "share")) - set(held):
            for end in 0.0, highest_start(self.parameters[position]):
                if abs(near.theta[position] - end) > _AT_THE_END:
                    starts.append(parameters.with_held(near.theta, {position: end}))
        return starts

    def conditional(self, theta: Array, warm_start: Array | None = None) -> Conditional:
        """The coefficients are integrated out with the field, by Laplace's method about their joint mode."""
        point = self.areas.at(theta, warm_start, _NODE_TOLERANCE, joint=True)
        log_marginal = point.loglike + np.linalg.slogdet(point.coef_cov)[1] / 2
        # It is computed at once, so that the node need not keep the sparse factor.
        linear = point.linear_posterior(joint=True)
        return Conditional(point.theta, log_marginal, point.coef, point.coef_cov, lambda: linear, point.linear)

    def true_values(self, theta: Array) -> Cumulants:
        return self.conditional(theta).true_values()

    def draw_true_values(self, theta: Array, rng: np.random.Generator, count: int) -> Array:
        return self.areas.at(theta, None, _NODE_TOLERANCE, joint=True).draw_linear(rng, count)

    def draw_at(self, node: Conditional, rng: np.random.Generator, count: int) -> Array:
        return self.areas.at(node.theta, node.warm_start, _NODE_TOLERANCE, joint=True).draw_linear(rng, count)

    def effects(self, theta: Array, warm_start: Array | None) -> Cumulants:
        """The posterior of the field's effects at ``theta``, with the coefficients integrated out."""
        self.tick()
        return self.areas.at(theta, warm_start, _NODE_TOLERANCE, joint=True).effects_posterior()

    def natural_moments(self, linear: Cumulants) -> tuple[Array, Array]:
        return self._risk_moments(linear) if self._link is LOG else self._moments_by_quadrature(linear)

    def _moments_by_quadrature(self, linear: Cumulants) -> tuple[Array, Array]:
        shape = linear.mean.shape
        scores = np.tile(_NORMAL_SCORES[:, None], linear.mean.size)
        skewed = with_skewness(scores, linear.skewness.ravel()).reshape(-1, *shape)
        values = self._link.invert(linear.mean + np.sqrt(linear.variance) * skewed)
        means = np.average(values, axis=0, weights=_NORMAL_WEIGHTS)
        return means, np.average((values - means) ** 2, axis=0, weights=_NORMAL_WEIGHTS)

    def _risk_moments(self, linear: Cumulants) -> tuple[Array, Array]:
        """Those of log-normal risks, with the skewness entering as it would for gamma risks.

        The logarithm of a gamma variable of shape ``a`` has about the variance ``1 / a`` and the third cumulant
        ``-1 / a^2``. Unlike a series in the cumulants, this form cannot give a negative variance.
        """
        _, mean, variance, third = linear
        inverse_shape = np.divide(-third, variance, out=np.zeros_like(third), where=variance > 0)
        means = np.exp(mean + variance / 2 / (1 + inverse_shape / 3))
        return means, means**2 * np.expm1(variance / (1 + inverse_shape))
