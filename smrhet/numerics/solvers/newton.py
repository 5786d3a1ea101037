"""Newton's method for a local maximum of a smooth function, from many starting points at once.

With the gradient ``g`` and the Hessian ``H`` at a point, Newton's step is ``inv(-H) g``. Far from a maximum that step
can fail, so four safeguards are added:

1. Each eigenvalue of ``-H`` is replaced by its absolute value, so that the step points uphill even at a saddle.
2. The step is shortened until no parameter moves further than the caller allows.
3. A step that lowers the function is refused, and the next is damped: a constant is added to the eigenvalues
   (Levenberg 1944; Marquardt 1963).
4. Near a maximum, a step that lowers the function is first corrected by further steps from where it ended.

The *decrement* is ``g' inv(-H) g``. It is twice the gain that the quadratic approximation expects of a full step, and
it tells when to stop. Array shapes use ``S`` for the starting points and ``P`` for the parameters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..stacks import TINY, Array, total
from .roots import MAXITER

_SMALLEST_EIGENVALUE = 1e-11
"""Of the scaled Hessian. It keeps the step finite in a direction in which the function is flat."""
_LARGEST_ENTRY = 1e100
"""Of the scaled Hessian, which must be finite to be decomposed."""

_NEAR_MAXIMUM = 0.1
"""A failed step is corrected only where the decrement is below this; elsewhere it is simply refused."""
_MOST_CORRECTIONS = 2
"""Each costs an evaluation of the function."""
_CORRECTION_DAMPING = 10
"""Times the curvature along the failed step. So a correction moves only in directions that are far more curved."""

_STALLS_TO_CONVERGE = 4
"""After this many steps in a row without a visible gain, a small decrement is taken for convergence."""
_STALLS_TO_GIVE_UP = 30
"""After this many, the start is abandoned as not converged."""


class Expansion(NamedTuple):
    """The value and the first two derivatives of a function, at each of S points."""

    value: Array
    """(S,)"""
    gradient: Array
    """(S, P)"""
    hessian: Array
    """(S, P, P)"""
    scale: Array
    """(S, P) A positive stand-in for minus the Hessian's diagonal, such as an expected information.

    The parameters are multiplied by its square root, so that the damping does not depend on their units.
    """


class Maximum(NamedTuple):
    """Where each of the S starts ended, the function's value there, and whether that is a maximum."""

    point: Array
    value: Array
    converged: Array


class _Step(NamedTuple):
    """One step for each start."""

    change: Array
    """(S, P) What is to be added to the parameters."""
    decrement: Array
    """(S,) Twice the expected gain of the undamped step."""
    curvature: Array
    """(S,) The curvature along the step at which its length would be the best. It is the yardstick for damping."""


def rounding(value: Array | float) -> Array:
    """Return how much of a log-likelihood may be rounding error: a few hundred units in its last place.

    The 10 is there because the terms of a sum near 0 need not be small themselves.
    """
    return 1e-13 * (10 + np.abs(value))


def _is_finite(expansion: Expansion) -> Array:
    """Return, for each point, whether the value and all derivatives are finite."""
    return np.isfinite(expansion.value + total(expansion.gradient) + total(total(expansion.hessian)))


def _select(expansion: Expansion, points: Array) -> Expansion:
    return Expansion(*(part[points] for part in expansion))


def _newton_step(expansion: Expansion, damping: Array, longest: Array | float) -> _Step:
    """Compute Newton's step, with the first three safeguards."""
    # Rescale the parameters, so that the Hessian's diagonal is of the order of 1.
    unit = 1 / np.sqrt(np.maximum(expansion.scale, TINY))
    hessian = np.clip(expansion.hessian * unit[:, :, None] * unit[:, None], -_LARGEST_ENTRY, _LARGEST_ENTRY)

    # Along each eigenvector, the step is the gradient divided by the damped eigenvalue.
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    eigenvalues = np.maximum(np.abs(eigenvalues), _SMALLEST_EIGENVALUE)
    rotated_gradient = ((expansion.gradient * unit)[:, None] @ eigenvectors)[:, 0]
    rotated_step = rotated_gradient / (eigenvalues + damping[:, None])
    change = unit * total(eigenvectors * rotated_step[:, None])

    # Shorten the whole step by the factor by which its worst parameter passes the limit.
    shortening = np.maximum((np.abs(change) / longest).max(axis=-1), 1)

    # A step d is the best of its direction if the curvature along it is g'd / d'd.
    squared_length = np.maximum(total(rotated_step * rotated_step), TINY)
    curvature = shortening * total(rotated_gradient * rotated_step) / squared_length
    decrement = total(rotated_gradient * rotated_gradient / eigenvalues)
    return _Step(change / shortening[:, None], decrement, curvature)


def _try_step(
    objective: Callable[[Array], Expansion], points: Array, step: _Step, least_value: Array, longest: Array | float
) -> Expansion:
    """Return the function at the end of the step. Where the step is corrected, ``step.change`` is updated in place.

    On a narrow curved ridge, as between two close components of a mixture, a straight step leaves the crest and ends
    below ``least_value`` although it has come nearer to the maximum. A heavily damped step from there returns to the
    crest without undoing that progress.
    """
    trial = objective(points + step.change)
    for _ in range(_MOST_CORRECTIONS):
        to_correct = ((trial.value < least_value) & (step.decrement < _NEAR_MAXIMUM)).nonzero()[0]
        if len(to_correct):  # this is rare, so the dearer test comes second
            to_correct = to_correct[_is_finite(trial)[to_correct]]
        if not len(to_correct):
            break
        damping = _CORRECTION_DAMPING * step.curvature[to_correct]
        step.change[to_correct] += _newton_step(_select(trial, to_correct), damping, longest).change
        corrected = objective(points[to_correct] + step.change[to_correct])
        for old, new in zip(trial, corrected, strict=True):
            old[to_correct] = new
    return trial


def maximize(
    objective: Callable[[Array], Expansion],
    starts: Array,
    longest: Array | float,
    *,
    tolerance: float = 1e-11,
    maxiter: int = MAXITER,
) -> Maximum:
    """Find a local maximum of ``objective`` from each of the (S, P) ``starts``.

    No step moves a parameter further than ``longest``. A start has converged after a step whose decrement was below
    ``tolerance``, or when rounding hides all further gain. A start at which the function or a derivative is not finite
    stays where it is, with the value -inf.
    """
    points = starts.copy()
    converged = np.zeros(len(starts), bool)
    current = objective(points)
    is_finite = _is_finite(current)
    values = np.where(is_finite, current.value, -np.inf)

    # These four hold only the starts that are still moving.
    active = is_finite.nonzero()[0]
    current = _select(current, active)
    damping = np.zeros(len(active))
    stalls = np.zeros(len(active))

    for _ in range(maxiter):
        if not len(active):
            break
        noise = rounding(current.value)
        step = _newton_step(current, damping, longest)
        trial = _try_step(objective, points[active], step, current.value - noise, longest)

        # Accept every step that loses no more than rounding can explain.
        gain = trial.value - current.value
        accepted = _is_finite(trial) & (gain >= -noise)
        points[active[accepted]] += step.change[accepted]
        values[active[accepted]] = trial.value[accepted]
        for old, new in zip(current, trial, strict=True):
            old[accepted] = new[accepted]

        # Success relaxes the damping. Failure raises it, at least to twice the curvature along the failed step, which
        # shortens that step even if it was undamped. The factors affect the number of steps, not the test below.
        damping = np.where(accepted, damping / 8, np.maximum(4 * damping, 2 * step.curvature))

        # A decrement has rounding error of its own, and may never reach the tolerance. So a start that has stalled
        # is held to a looser one, which grows with the rounding error of the function.
        stalls = np.where(gain > noise, 0, stalls + 1)
        limited_by_rounding = (stalls >= _STALLS_TO_CONVERGE) & (step.decrement < 1e-7 + 1e3 * noise)
        done = (step.decrement < tolerance) | limited_by_rounding
        converged[active[done]] = True

        goes_on = ~done & (stalls < _STALLS_TO_GIVE_UP)
        if not goes_on.all():
            active = active[goes_on]
            current = _select(current, goes_on)
            damping = damping[goes_on]
            stalls = stalls[goes_on]
    return Maximum(points, values, converged)
