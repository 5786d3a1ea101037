"""One step towards a mode: to the top of a quadratic approximation of the likelihood, within a box.

Far from a mode the quadratic has the expected information, which makes the step Fisher's scoring, and is robust. Near
a mode it has the observed information, which makes the step Newton's, and converges faster.
"""

from typing import NamedTuple

import numpy as np

from ..stacks import Array

_NEAR_A_MODE = 2.0
"""Newton's method takes over when the squared scores, each in units of its standard deviation, add up to less."""
_CONVEX = -1e-5
"""An eigenvalue of the scaled observed information below this shows a saddle point, and is not rounding."""
_LEAST_CURVATURE = 1e-9
"""Smaller eigenvalues are raised to this, so that a flat direction gets a finite step."""


class Quadratic(NamedTuple):
    """The derivatives of the log-likelihood in the coordinates ``psi``."""

    score: Array
    expected: Array
    observed: Array
    """The two kinds of information."""
    unit: Array
    """About one over the standard error of each coordinate. Dividing by it frees the algebra of the data's units."""


class Step(NamedTuple):
    move: Array
    """The change in ``psi``."""
    gain: float
    """The score times the move: twice the rise that the quadratic predicts."""
    is_newton: bool
    """Whether the point is so near a mode that the quadratic can be trusted."""
    escape: Array | None
    """At a saddle point, a direction in which the likelihood curves upward."""


def step_in_box(score: Array, information: Array, least: Array, most: Array) -> Array:
    """The step towards the maximum of a quadratic, with ``least <= step <= most``.

    A coordinate that meets its bound stays there, and the others go on to their best values given that.
    """
    step = np.zeros(len(score))
    free = np.ones(len(score), bool)
    while free.any():
        rest = np.zeros(len(score))
        score_here = score - information @ step
        rest[free] = np.linalg.solve(information[free][:, free], score_here[free])

        # The fraction of the rest of the way at which each coordinate would meet its bound.
        bound = np.where(rest < 0, least, most)
        fractions = np.where(rest != 0, (bound - step) / rest, np.inf)
        first = fractions.argmin()
        if not fractions[first] < 1:
            return step + rest
        step += fractions[first] * rest
        step[first] = bound[first]
        free[first] = False
    return step


def next_step(quadratic: Quadratic, least: Array, most: Array) -> Step:
    """The step from a point whose coordinates may change by ``least`` to ``most``."""
    move = np.zeros(len(quadratic.score))
    pushes_outward = ((least >= 0) & (quadratic.score < 0)) | ((most <= 0) & (quadratic.score > 0))
    free = (quadratic.unit > 0) & ~pushes_outward
    if not free.any():
        return Step(move, 0.0, True, None)

    unit = quadratic.unit[free]
    units = np.outer(unit, unit)
    block = np.ix_(free, free)
    score = quadratic.score[free] / unit
    eigenvalues, eigenvectors = np.linalg.eigh(quadratic.observed[block] / units)

    escape = None
    if eigenvalues[0] < _CONVEX:
        escape = np.zeros(len(move))
        escape[free] = eigenvectors[:, 0] / unit

    is_newton = escape is None and bool(score @ score < _NEAR_A_MODE)
    if not is_newton:
        eigenvalues, eigenvectors = np.linalg.eigh(quadratic.expected[block] / units)

    # With positive eigenvalues the step always points uphill.
    information = eigenvectors * np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE) @ eigenvectors.T
    scaled_step = step_in_box(score, information, least[free] * unit, most[free] * unit)
    move[free] = scaled_step / unit
    return Step(move, float(score @ scaled_step), is_newton, escape)


def secant_correction(correction: Array, information: Array, move: Array, score_change: Array) -> Array:
    """What to add to an approximate ``information``, so that it predicts how the last ``move`` changed the score.

    This is the structured secant update of Dennis, Martínez and Tapia (1989), of the earlier ``correction``. If that
    leaves the sum nearly singular or indefinite, the update starts afresh; and if it does again, nothing is added.
    """
    predicted = information @ move
    curvature = predicted @ move
    unit = np.sqrt(information.diagonal()) + 1e-150  # a parameter without information must not give 0 / 0
    for earlier in correction, np.zeros_like(correction):
        error = -score_change - (information + earlier) @ move
        update = np.outer(error, predicted) + np.outer(predicted, error)
        update -= np.outer(predicted, predicted) * (error @ move) / curvature
        trial = earlier + update / curvature
        # The correction may take away at most 95% of the information in any direction.
        scaled = (0.95 * information + trial) / np.outer(unit, unit)
        if np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 0:
            return trial
    return np.zeros_like(correction)


def made_positive(observed: Array, information: Array) -> Array:
    """``observed`` with the signs of its negative eigenvalues turned. ``information`` gives the units."""
    unit = np.sqrt(information.diagonal())
    if not unit.all():
        return information
    units = np.outer(unit, unit)
    eigenvalues, eigenvectors = np.linalg.eigh(observed / units)
    return eigenvectors * np.abs(eigenvalues) @ eigenvectors.T * units
