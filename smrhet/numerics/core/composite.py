"""Nodes of the posterior on a central composite design, for a costly likelihood with three to five parameters.

The design (Box and Wilson 1951) has a centre, two points on each axis, and the corners of a cube. Rue, Martino and
Chopin (2009, section 6.5) use it where a lattice would need too many nodes. It is laid out in three steps:

1. Fisher scoring finds about the mode of the posterior in the coordinates ``z`` of `prior`, and axes along which the
   posterior is about uncorrelated.
2. A few evaluations along each axis give the shape of the posterior there. It is often skewed, as when a variance may
   be 0. The product of these shapes is the *proposal*.
3. The design is taken as normal scores, and each coordinate is moved to that quantile of its axis. A node's weight is
   that of the design, times the posterior density over the proposal's.

With ``d`` parameters the design lies at the radius ``sqrt(d + 2)``, where its weights give the first four moments of a
normal distribution exactly.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import interpolate, special, stats

from ..stacks import Array
from .likelihood import Conditional, Likelihood, Point
from .nodes import Nodes, WarmStarts
from .parameters import positions
from .prior import Prior

_MOST_SCORING_STEPS = 6
_NEAR_THE_MODE = 0.3
"""The gain below which scoring stops: about half a standard deviation from the mode. The axes mend the rest."""
_SCORING_TOLERANCE = 3e-3
"""That of an inner iteration, which need not be exact for so rough a mode."""
_SPACING = 1.6
"""Between the evaluations on an axis, in standard deviations. Two on each side then reach `_DEPTH` if it is normal."""
_DEPTH = 4.0
"""An axis ends where the log density is this far below its highest, at about 2% of it."""
_LARGEST_FALL = 10.0
"""A step over which the log density falls by more is halved, since a spline through it would swing."""
_MOST_EVALUATIONS = 10
"""On each side of an axis."""
_GRID_POINTS = 200
_FINE_POINTS = 4096
"""For the quantiles of the parameters themselves."""


def _scoring_terms(likelihood: Likelihood, point: Point, prior: Prior, z: Array) -> tuple[Array, Array]:
    """The gradient of the log posterior in ``z``, and a stand-in for minus its Hessian."""
    h = 1e-5
    jacobian = np.array([prior.theta(z + step) - prior.theta(z - step) for step in h * np.eye(len(z))]) / (2 * h)
    # The coefficients follow the other parameters, so as to stay at their best.
    coefficients = np.array(positions(likelihood.parameters, "coefficient"), int)
    cross = point.information[coefficients]
    if len(coefficients):
        jacobian[:, coefficients] = -np.linalg.solve(cross[:, coefficients], cross @ jacobian.T).T
    # At the mode the likelihood's score is minus the prior's. Times the second derivative of exp(2 z), that is all the
    # curvature there is where the variance may be 0.
    of_coordinates = np.where(prior.is_variance, 2 * np.maximum(prior.score(z), 0), 0)
    eigenvalues, vectors = np.linalg.eigh(jacobian @ point.information @ jacobian.T)
    of_likelihood = vectors * np.abs(eigenvalues) @ vectors.T  # only rounding makes one negative
    information = of_likelihood + np.diag(prior.information(z) + of_coordinates)
    return jacobian @ point.score + prior.score(z), information


def _centre_and_axes(likelihood: Likelihood, best: Point, prior: Prior, variances: Array) -> tuple[Array, Array]:
    """About the mode in ``z``, and a matrix whose columns are the axes, each about one standard deviation long."""
    estimates = likelihood.params(best.theta)[prior.positions]
    share_scores = np.where(prior.is_share, special.ndtri(np.clip(estimates, 0.2, 0.8)), 0)
    z = np.where(prior.is_variance, np.log(variances[prior.positions]) / 2, share_scores)
    for _ in range(_MOST_SCORING_STEPS):
        point = likelihood.at(prior.theta(z), best.warm_start, _SCORING_TOLERANCE)
        likelihood.tick()
        score, information = _scoring_terms(likelihood, point, prior, z)
        step = np.linalg.solve(information, score)
        z = z + step / max(1, np.abs(step).max())  # the information holds over about one unit of z
        if score @ step < _NEAR_THE_MODE:
            break
    # The symmetric root keeps each axis nearest to one parameter, whose skewness it can then follow.
    units = information.diagonal() ** -0.5
    eigenvalues, vectors = np.linalg.eigh(information * np.outer(units, units))
    return z, units[:, None] * (vectors / np.sqrt(eigenvalues) @ vectors.T)


class _Axis:
    """The posterior along a line through the centre, as a distribution of the distance from it.

    ``log_marginal`` and ``log_prior`` take that distance. Only the first is costly, and so interpolated.
    """

    def __init__(
        self, log_marginal: Callable[[float], float], log_prior: Callable[[float], float], at_centre: float
    ) -> None:
        self._log_marginal = log_marginal
        self._log_prior = log_prior
        self._found = {0.0: at_centre}
        self._highest = at_centre + log_prior(0.0)
        for step in _SPACING, -_SPACING:
            self._explore(step)

        distances = sorted(self._found)
        spline = interpolate.CubicSpline(distances, [self._found[each] for each in distances])
        # Beyond the last evaluations the log marginal goes on in a straight line, for half as far again.
        self._grid = np.linspace(1.5 * distances[0], 1.5 * distances[-1], _GRID_POINTS)
        inside = np.clip(self._grid, distances[0], distances[-1])
        marginals = spline(inside) + (self._grid - inside) * spline(inside, 1)
        log_densities = marginals + [log_prior(each) for each in self._grid]
        # Whatever the spline's slope, neither tail may rise.
        for tail, end in (self._grid < distances[0], distances[0]), (self._grid > distances[-1], distances[-1]):
            log_densities[tail] = np.minimum(log_densities[tail], self._found[end] + log_prior(end))
        self._log_densities = special.log_softmax(log_densities)

    def _explore(self, step: float) -> None:
        """Evaluate on one side of the centre, until the density has fallen far enough."""
        distance = 0.0
        before = self._found[0.0] + self._log_prior(0.0)
        for _ in range(_MOST_EVALUATIONS):
            log_marginal = self._log_marginal(distance + step)
            log_density = log_marginal + self._log_prior(distance + step)
            if not log_density > before - _LARGEST_FALL:
                step /= 2
                continue
            distance += step
            self._found[distance] = log_marginal
            self._highest = max(self._highest, log_density)
            if log_density < self._highest - _DEPTH:
                return
            if abs(distance) > _SPACING and log_density > before - _DEPTH / 2:  # a long tail
                step *= 1.5
            before = log_density

    def quantiles(self, probabilities: Array) -> Array:
        masses = np.exp(self._log_densities)
        return np.interp(probabilities, np.cumsum(masses) - masses / 2, self._grid)

    def log_density(self, distances: Array) -> Array:
        """But for a constant."""
        return np.interp(distances, self._grid, self._log_densities)


def design(size: int) -> tuple[Array, Array]:
    """The points of the design in ``size`` dimensions, the centre first, and their weights."""
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=size)))
    if size > 4:  # half of the corners then still tell all products of two coordinates apart
        corners = corners[corners.prod(axis=1) > 0]
    on_sphere = np.vstack([np.eye(size), -np.eye(size), corners / np.sqrt(size)])
    points = np.vstack([np.zeros(size), np.sqrt(size + 2) * on_sphere])
    weights = np.concatenate([[2 * (size + 2)], np.ones(2 * size), np.full(len(corners), size**2 / len(corners))])
    return points, weights / (size + 2) ** 2


def _distances(axes: list[_Axis], scores: Array) -> Array:
    """Rows of normal scores, moved to the same quantiles of the axes."""
    return np.column_stack([axis.quantiles(special.ndtr(column)) for axis, column in zip(axes, scores.T, strict=True)])


def _products(scores: Array) -> Array:
    """A constant, and the products of each two columns. They are cut off at the reach of the design."""
    first, second = np.triu_indices(scores.shape[1], 1)
    scores = np.clip(scores, -2, 2)
    return np.column_stack([np.ones(len(scores)), scores[:, first] * scores[:, second]])


def _fine(axes: list[_Axis], centre: Array, steps: Array, scores: Array, log_ratios: Array) -> tuple[Array, Array]:
    """Many points of the proposal. Their weights put back the correlations that the design's ``log_ratios`` show."""
    slopes = np.linalg.lstsq(_products(scores), np.maximum(log_ratios, log_ratios.max() - _DEPTH), rcond=None)[0]
    many = special.ndtri(stats.qmc.Sobol(len(axes), rng=0).random(_FINE_POINTS))
    return centre + _distances(axes, many) @ steps.T, special.softmax(_products(many) @ slopes)


def nodes(likelihood: Likelihood, best: Point, prior: Prior, variances: Array) -> Nodes:
    """The nodes of the posterior. ``variances`` has a positive value near each variance's estimate, at its position."""
    centre, steps = _centre_and_axes(likelihood, best, prior, variances)
    middle = likelihood.conditional(prior.theta(centre), best.warm_start)
    warm_starts = WarmStarts(middle.warm_start)
    warm_starts.add(np.zeros(prior.size), middle.warm_start)

    def conditional(place: Array) -> Conditional:
        """At these distances along the axes."""
        likelihood.tick()
        try:
            found = likelihood.conditional(prior.theta(centre + steps @ place), warm_starts.at(place))
        except np.linalg.LinAlgError:  # so far out, the posterior has no mass
            return middle._replace(log_marginal=-np.inf)
        warm_starts.add(place, found.warm_start)
        return found

    def axis_along(unit: Array) -> _Axis:
        return _Axis(
            lambda distance: conditional(distance * unit).log_marginal,
            lambda distance: prior.log_density(centre + distance * steps @ unit),
            middle.log_marginal,
        )

    axes = [axis_along(unit) for unit in np.eye(prior.size)]
    scores, weights = design(prior.size)
    distances = _distances(axes, scores)
    z = centre + distances @ steps.T
    conditionals = [conditional(row) for row in distances]
    log_posterior = np.array([each.log_marginal for each in conditionals]) + [prior.log_density(row) for row in z]
    log_proposal = np.sum([axis.log_density(column) for axis, column in zip(axes, distances.T, strict=True)], axis=0)
    log_ratios = log_posterior - log_proposal
    fine = partial(_fine, axes, centre, steps, scores, log_ratios)
    return Nodes(special.softmax(np.log(weights) + log_ratios), conditionals, fine)
