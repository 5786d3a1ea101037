"""Damped Newton ascent of a smooth function of several parameters, from many starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..stacks import TINY, Array, total
from .roots import MAXITER


class Expansion(NamedTuple):
    """A function at S points of P parameters."""

    value: Array
    gradient: Array
    hessian: Array
    scale: Array
    """(S, P) A positive stand-in for minus the Hessian's diagonal, which frees the steps of units."""


class Maximum(NamedTuple):
    point: Array
    value: Array
    converged: Array


def rounding(value: Array | float) -> Array:
    """How much of a log-likelihood may be rounding error."""
    return 1e-13 * (10 + np.abs(value))


def _usable(at: Expansion) -> Array:
    return np.isfinite(at.value + total(at.gradient) + total(total(at.hessian)))


def _step(at: Expansion, damping: Array, longest: Array | float) -> tuple[Array, Array, Array]:
    """The damped step, twice the gain that an undamped one promises, and the curvature that the step assumes."""
    unit = 1 / np.sqrt(np.maximum(at.scale, TINY))
    curvature, axes = np.linalg.eigh(np.clip(at.hessian * unit[:, :, None] * unit[:, None], -1e100, 1e100))
    curvature = np.maximum(np.abs(curvature), 1e-11)
    pull = ((at.gradient * unit)[:, None] @ axes)[:, 0]
    move = pull / (curvature + damping[:, None])
    step = unit * total(axes * move[:, None])
    excess = np.maximum((np.abs(step) / longest).max(axis=-1), 1)
    stiffness = excess * total(pull * move) / np.maximum(total(move * move), TINY)
    return step / excess[:, None], total(pull * pull / curvature), stiffness


def maximize(
    objective: Callable[[Array], Expansion],
    starts: Array,
    longest: Array | float,
    *,
    tolerance: float = 1e-11,
    maxiter: int = MAXITER,
) -> Maximum:
    """Climb from each of the (S, P) ``starts``; no step moves a parameter further than ``longest``.

    Negative curvature is reflected and a failed step is damped (Levenberg-Marquardt). Near a maximum a step
    that falls gets two more to recover: along a curved ridge, as between two close mixture components, it
    has only slipped off the crest. A start stops after a step that promised less than ``tolerance``, or when
    rounding hides all further gain.
    """
    point, converged = starts.copy(), np.zeros(len(starts), bool)
    here = objective(point)
    usable = _usable(here)
    value, active = np.where(usable, here.value, -np.inf), usable.nonzero()[0]
    here = Expansion(*(part[active] for part in here))
    damping, stalls = np.zeros(len(active)), np.zeros(len(active))
    for _ in range(maxiter):
        if not len(active):
            break
        step, promise, stiffness = _step(here, damping, longest)
        there, noise = objective(point[active] + step), rounding(here.value)
        for _ in range(2):
            slipped = (_usable(there) & (there.value < here.value - noise) & (promise < 0.1)).nonzero()[0]
            if len(slipped):
                step[slipped] += _step(Expansion(*(part[slipped] for part in there)), 10 * stiffness[slipped], longest)[
                    0
                ]
                for old, new in zip(there, objective(point[active[slipped]] + step[slipped]), strict=True):
                    old[slipped] = new
        gain = there.value - here.value
        better = _usable(there) & (gain >= -noise)
        point[active[better]] += step[better]
        value[active[better]] = there.value[better]
        for old, new in zip(here, there, strict=True):
            old[better] = new[better]
        damping = np.where(better, damping / 8, np.maximum(4 * damping, 2 * stiffness))
        stalls = np.where(gain > noise, 0, stalls + 1)
        done = (promise < tolerance) | (stalls >= 4) & (promise < 1e-7 + 1e3 * noise)
        converged[active[done]] = True
        go = ~done & (stalls < 30)
        if not go.all():
            active, damping, stalls = active[go], damping[go], stalls[go]
            here = Expansion(*(part[go] for part in here))
    return Maximum(point, value, converged)
