"""Nodes of the posterior on a lattice, which grows from its centre until it holds the mass.

The lattice is in the coordinates ``z`` of `prior`, along the axes of a first guess of the posterior, as in Rue, Martino
and Chopin (2009, section 3.1). Its cells are equally large, so a node's weight is its posterior density. For a smooth
density such a sum converges very fast as the spacing falls, and a wrong first guess costs only time.

The number of nodes grows as a power of the number of parameters, so this is for one or two.
"""

from functools import partial

import numpy as np
from scipy import interpolate, optimize, special, stats

from ..stacks import TINY, Array
from .likelihood import Likelihood, Point
from .nodes import Nodes, WarmStarts
from .parameters import positions
from .prior import Prior

_SPACING = 1.5
"""In posterior standard deviations. At this spacing the sum of a normal density errs by 3e-4."""
_WIDEST_SPACING = 0.9
"""In ``z`` itself, for a posterior as wide as the prior: the true values change on this scale, however flat it is."""
_SPACING_NEAR_ZERO = 0.5
"""In the log standard deviation, where the variance may be 0. The posterior then has a long tail and a steep side."""
_DEPTH = 4.5
"""A node whose log density is this far below the highest, at about 1% of it, gets no further neighbours."""
_DIFFERENCE_STEP = 1e-3
"""In ``z``. It is well below the posterior's standard deviation on the largest maps."""
_CLEAR_OF_ZERO = 1.5
"""A variance whose estimate is fewer standard errors above 0 may be 0."""
_POINTS_IN_A_CELL = 128
"""For the quantiles of the parameters themselves."""

_Key = tuple[int, ...]
"""The place of a node: its number of steps from the centre along each axis."""


def _variance_information(likelihood: Likelihood, best: Point, prior: Prior) -> Array:
    """The information about the parameters that have a coordinate, with the coefficients at their best."""
    own = prior.positions
    coefficients = np.array(positions(likelihood.parameters, "coefficient"), int)
    information = best.information[np.ix_(own, own)]
    if not len(coefficients):
        return information
    cross = best.information[np.ix_(coefficients, own)]
    return information - cross.T @ np.linalg.solve(best.information[np.ix_(coefficients, coefficients)], cross)


def _approximate_loss(z: Array, likelihood: Likelihood, best: Point, prior: Prior, information: Array) -> float:
    """Minus the log posterior at ``z``, if the log-likelihood were ``score'gap - gap' information gap / 2``.

    ``gap`` is ``theta`` less the estimates. That of a share is multiplied by its variance over that variance's
    estimate.
    """
    theta = prior.theta(z)
    gap = theta - best.theta
    for position, parameter in enumerate(likelihood.parameters):
        for needed in parameter.needs:  # a change in a share moves more variance if there is more to share
            gap[position] *= theta[needed] / best.theta[needed]
    gap = gap[prior.positions]
    # A share is often at its bound, where its score is not 0.
    score = np.where(prior.is_variance, 0, best.score[prior.positions])
    return float(gap @ information @ gap / 2 - gap @ score - prior.log_density(z))


def _first_guess(likelihood: Likelihood, best: Point, prior: Prior) -> tuple[Array, Array]:
    """The centre of the lattice, and a matrix whose columns are its steps. It costs no evaluation of the likelihood."""
    information = _variance_information(likelihood, best, prior)
    estimates = best.theta[prior.positions]
    se = np.maximum(information.diagonal(), TINY) ** -0.5

    if (prior.is_variance & (estimates < _CLEAR_OF_ZERO * se)).any():
        # A variance may be 0, so the posterior of its logarithm is wide, and says little about the shares.
        variances = np.minimum(estimates + se / 2, prior.scales**2)
        centre = np.where(prior.is_variance, np.log(variances) / 2, 0)
        return centre, np.diag(np.where(prior.is_variance, _SPACING_NEAR_ZERO, _WIDEST_SPACING))

    def loss(z: Array) -> float:
        return _approximate_loss(z, likelihood, best, prior, information)

    share_scores = np.where(prior.is_share, special.ndtri(np.clip(estimates, 0.05, 0.95)), 0)
    start = np.where(prior.is_variance, np.log(estimates) / 2, share_scores)
    simplex = start + 0.3 * np.eye(prior.size + 1, prior.size)
    centre = optimize.minimize(loss, start, method="Nelder-Mead", options={"initial_simplex": simplex}).x

    # The Hessian of the loss, by central differences.
    h = _DIFFERENCE_STEP
    hessian = np.empty((prior.size, prior.size))
    for i, a in enumerate(h * np.eye(prior.size)):
        for j, b in enumerate(h * np.eye(prior.size)):
            corners = loss(centre + a + b) - loss(centre + a - b) - loss(centre - a + b) + loss(centre - a - b)
            hessian[i, j] = corners / (4 * h**2)
    eigenvalues, axes = np.linalg.eigh(hessian)
    spacings = _SPACING / np.sqrt(np.maximum(eigenvalues, 1e-9))
    return centre, axes * np.minimum(spacings, _WIDEST_SPACING)


def _subdivided(keys: Array, log_marginals: Array, centre: Array, steps: Array, prior: Prior) -> tuple[Array, Array]:
    """Many values of ``z`` across the cells at ``keys``, and their weights. The likelihood is interpolated."""
    offsets = stats.qmc.Sobol(prior.size, rng=0).random(_POINTS_IN_A_CELL) - 0.5
    places = (keys[:, None] + offsets).reshape(-1, prior.size)
    # With its polynomial of degree 2, the spline is exact for a normal likelihood.
    spline = interpolate.RBFInterpolator(keys, log_marginals - log_marginals.max(), kernel="cubic", degree=2)
    z = centre + places @ steps.T
    return z, special.softmax(spline(places) + [prior.log_density(row) for row in z])


def nodes(likelihood: Likelihood, best: Point, prior: Prior) -> Nodes:
    """The nodes of the posterior. ``best`` is the maximum of the likelihood."""
    centre, steps = _first_guess(likelihood, best, prior)
    moves = np.vstack([np.eye(prior.size, dtype=int), -np.eye(prior.size, dtype=int)])
    warm_starts = WarmStarts(best.warm_start)

    log_densities: dict[_Key, float] = {}
    conditionals = []
    waiting = {(0,) * prior.size: 0.0}  # each place that is yet to come, with the log density of its highest neighbour
    while waiting:
        key = max(waiting, key=lambda place: waiting[place])
        beside = waiting.pop(key)
        if log_densities and beside < max(log_densities.values()) - _DEPTH:
            break

        z = centre + steps @ key
        conditional = likelihood.conditional(prior.theta(z), warm_starts.at(np.array(key)))
        likelihood.tick()
        warm_starts.add(np.array(key), conditional.warm_start)
        log_density = conditional.log_marginal + prior.log_density(z)
        log_densities[key] = log_density
        conditionals.append(conditional)

        for move in moves:
            place = tuple((key + move).tolist())
            if place not in log_densities:
                waiting[place] = max(waiting.get(place, -np.inf), log_density)
    log_marginals = np.array([each.log_marginal for each in conditionals])
    fine = partial(_subdivided, np.array(list(log_densities)), log_marginals, centre, steps, prior)
    return Nodes(special.softmax(list(log_densities.values())), conditionals, fine)
