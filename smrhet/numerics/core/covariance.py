"""The observed information of a likelihood, and from it the covariance of the estimates."""

import numpy as np

from ..stacks import TINY, Array, quiet
from .likelihood import Likelihood, Point
from .parameters import Held, bounds, is_free, positions

EXACT_TOLERANCE = 1e-9
"""That of an inner iteration under a difference, which magnifies its error."""
_SINGULAR = 1e-9
"""An information whose correlation matrix has a smaller eigenvalue is taken as singular."""


def _difference_steps(likelihood: Likelihood, point: Point) -> Array:
    """A step in each parameter that is short enough for the score to be linear, and that leads away from its bound."""
    lower, upper = bounds(likelihood.parameters)
    steps = 1e-4 / np.sqrt(np.maximum(point.information.diagonal(), TINY))  # in standard errors
    # A parameter that the data hardly inform has a vast standard error, so its range must limit the step too.
    steps = np.minimum(steps, 1e-5 * (upper - lower))
    largest_rise = likelihood.largest_rise(point.theta)
    if largest_rise is not None:
        steps = np.minimum(steps, 1e-5 * largest_rise)
    nearer_the_top = upper - point.theta < point.theta - lower
    return np.where(nearer_the_top, -steps, steps)


def observed_information(likelihood: Likelihood, point: Point) -> Array:
    """Minus the Hessian in ``theta``: in closed form if there is one, or else by differences of the exact score.

    ``point`` must have been computed to `EXACT_TOLERANCE`.
    """
    if point.observed_information is not None:
        return point.observed_information
    steps = _difference_steps(likelihood, point)
    scores = [likelihood.at(point.theta + step, point.warm_start, EXACT_TOLERANCE).score for step in np.diag(steps)]
    information = (point.score - np.array(scores)) / steps[:, None]
    return (information + information.T) / 2


def _inverse_of_block(information: Array, among: Array) -> Array | None:
    """The inverse of the information ``among`` some parameters, with 0 for the others. None if it is singular."""
    block = np.ix_(among, among)
    unit = np.sqrt(np.abs(information.diagonal()[among])) + 1e-150  # no information must not give 0 / 0
    units = np.outer(unit, unit)
    scaled = information[block] / units
    if among.any() and not np.linalg.eigvalsh(scaled)[0] > _SINGULAR:
        return None
    inverse = np.zeros_like(information)
    inverse[block] = np.linalg.inv(scaled) / units
    return inverse


@quiet
def covariance(likelihood: Likelihood, point: Point, held: Held) -> Array:
    """The inverse observed information at a mode, for a likelihood whose ``theta`` is its ``params``.

    At a bound the score is not 0, and the observed information need not be positive. So a parameter there counts as
    known for the others, and its own variance comes from the approximate information. It is NaN if that has none.
    """
    parameters = likelihood.parameters
    lower, upper = bounds(parameters)
    estimated = is_free(len(parameters), held)
    defined = estimated & [each.is_defined(point.theta) for each in parameters]
    inside = defined & (lower < point.theta) & (point.theta < upper)

    cov = _inverse_of_block(observed_information(likelihood, point), inside)
    if cov is None:
        # The variance parameters cannot be told apart, so they all count as known for the coefficients.
        coefficients = positions(parameters, "coefficient")
        inside = np.isin(np.arange(len(parameters)), coefficients)
        cov = np.zeros((len(parameters), len(parameters)))
        if coefficients:
            cov[np.ix_(inside, inside)] = point.coef_cov

    approximate = _inverse_of_block(point.information, defined)
    for position in np.flatnonzero(estimated & ~inside):
        cov[position, position] = np.nan
        if approximate is not None and defined[position]:
            cov[position, position] = approximate[position, position]
    return cov
