"""Damped Newton ascent of a smooth function of several parameters, from many starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .roots import MAXITER
from .stacks import TINY, Array, total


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


def maximize(
    objective: Callable[[Array], Expansion],
    starts: Array,
    longest: Array | float,
    *,
    tolerance: float = 1e-11,
    maxiter: int = MAXITER,
) -> Maximum:
    """Climb from each of the (S, P) ``starts``; no step moves a parameter further than ``longest``.

    Negative curvature is reflected and a failed step is damped (Levenberg-Marquardt). A start stops after
    a step that promised less than ``tolerance``, or when rounding hides all further gain.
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
        unit = 1 / np.sqrt(np.maximum(here.scale, TINY))
        scaled = np.clip(here.hessian * unit[:, :, None] * unit[:, None], -1e100, 1e100)
        curvature, axes = np.linalg.eigh(scaled)
        curvature = np.maximum(np.abs(curvature), 1e-11)
        pull = ((here.gradient * unit)[:, None] @ axes)[:, 0]
        promise = total(pull * pull / curvature)
        step = unit * total(axes * (pull / (curvature + damping[:, None]))[:, None])
        step /= np.maximum((np.abs(step) / longest).max(axis=-1, keepdims=True), 1)
        there = objective(point[active] + step)
        gain, noise = there.value - here.value, rounding(here.value)
        better = _usable(there) & (gain >= -noise)
        point[active[better]] += step[better]
        value[active[better]] = there.value[better]
        for old, new in zip(here, there, strict=True):
            old[better] = new[better]
        damping = np.where(better, damping / 8, np.maximum(6 * damping, curvature.min(axis=-1) + 1e-5))
        stalls = np.where(gain > noise, 0, stalls + 1)
        done = (promise < tolerance) | (stalls >= 4) & (promise < 1e-7 + 1e3 * noise)
        converged[active[done]] = True
        go = ~done & (stalls < 30)
        if not go.all():
            active, damping, stalls = active[go], damping[go], stalls[go]
            here = Expansion(*(part[go] for part in here))
    return Maximum(point, value, converged)
