"""The maximum of the Laplace likelihood, its covariance, and profile intervals."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import special

from ..solvers.boxed import boxed_step
from ..solvers.roots import MAXITER
from ..stacks import Array, quiet
from .laplace import Areas, Point

FEW_AREAS = 1000
"""Up to here, the search always climbs from several starts."""
_VAST = 50
"""A ``tau2`` beyond which the approximation says nothing, so that an interval that reaches it is left open."""
Held = Mapping[int, float]
"""Values for ``tau2`` at -2, or for the share at -1."""


class Mode(NamedTuple):
    point: Point
    converged: bool


def _step(point: Point, information: Array, movable: Array) -> Array:
    """``tau2`` may grow tenfold or so, and the share go most of the way to Leroux's pole."""
    params, slope, most_share = point.params, point.slope, point.areas.field.most_share
    least, most = np.full(len(params), -np.inf), np.full(len(params), np.inf)
    least[-2:], most[-2] = -params[-2:], 10 * params[-2] + 0.1
    most[-1] = min(most_share - params[-1], 1 if most_share == 1 else 0.9 * (1 - params[-1]))
    unit = np.sqrt(np.abs(information.diagonal()))
    free = movable & (unit > 0) & ~((least >= 0) & (slope < 0) | (most <= 0) & (slope > 0))
    move, unit = np.zeros(len(params)), unit[free]
    scaled = information[np.ix_(free, free)] / np.outer(unit, unit) + 1e-10 * np.eye(len(unit))
    move[free] = boxed_step(slope[free] / unit, scaled, least[free] * unit, most[free] * unit) / unit
    return move


def _corrected(correction: Array, old: Point, new: Point, movable: Array) -> Array:
    """What to add to the approximate information so that it matches the last step; none that leaves it indefinite."""
    move, information, cut = new.params - old.params, new.information, np.ix_(movable, movable)
    for start in correction, 0 * correction:
        miss = old.slope - new.slope - (information + start) @ move
        along = information @ move
        curve = along @ move
        trial = (
            start
            + (np.outer(miss, along) + np.outer(along, miss) - np.outer(along, along) * (miss @ move) / curve) / curve
        )
        unit = np.sqrt(information.diagonal()[movable]) + 1e-150
        scaled = (0.95 * information + trial)[cut] / np.outer(unit, unit)
        if np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 0:
            return trial
    return 0 * correction


def _measured(point: Point, movable: Array) -> Array:
    """The observed information, with any upward bend turned down: for when the approximate one has been slow."""
    out, cut = point.information.copy(), np.ix_(movable, movable)
    unit = np.outer(*[np.sqrt(out.diagonal()[movable]) + 1e-100] * 2)
    with suppress(np.linalg.LinAlgError):
        values, axes = np.linalg.eigh(observed_information(point)[cut] / unit)
        out[cut] = axes * np.abs(values) @ axes.T * unit if out.diagonal().all() else out[cut]
    return out


def climb(
    start: Point, held: Held, maxiter: int = MAXITER, tick: Callable[[], object] = int, settled: float = 1e-8
) -> Mode:
    areas, point, size = start.areas, start, len(start.params)
    movable, correction = ~np.isin(np.arange(size) - size, list(held)), np.zeros((size, size))
    for iteration in range(maxiter):
        if iteration >= 12 and not iteration % 3:
            correction = _measured(point, movable) - point.information
        move = _step(point, point.information + correction, movable)
        if not (promise := point.slope @ move) > settled:
            return Mode(point, bool(np.isfinite(promise)))
        for length in 0.3 ** np.arange(12):
            params = point.params + length * move
            params[-2:] = np.where(params[-2:] < 1e-12 * point.params[-2:], 0, params[-2:])
            params[-1] = areas.field.most_share if params[-1] > areas.field.most_share - 1e-13 else params[-1]
            tick()
            with suppress(np.linalg.LinAlgError):
                new = areas.at(params, point.linear, within=min(1e-3, 1e-3 * promise**0.5 + 1e-7))
                if new.height > point.height - 1e-9 - 1e-13 * abs(point.height):
                    break
        else:
            return Mode(point, bool(promise < 1e-4))
        point, correction = new, _corrected(correction, point, new, movable)
    return Mode(point, False)


def _placed(areas: Areas, params: Array, held: Held, near: Array | None) -> Point:
    params = params.copy()
    params[list(held)] = list(held.values())
    return areas.at(params, near, joint=True, within=1e-4)


@quiet
def maximize(areas: Areas, held: Held, maxiter: int = MAXITER, tick: Callable[[], object] = int) -> Mode:
    """From a moment estimate; and on small or doubtful maps also from both ends of the share and other variances."""
    seen = areas.expected > 0
    rough = np.log((areas.y + 0.5) / (areas.expected + 0.5 * areas.expected.sum() / areas.y.sum()))
    coef = np.linalg.lstsq(areas.x[seen], rough[seen], rcond=None)[0]
    plain = areas.at(np.append(coef, [0.0, 0.0]), joint=True)
    if held.get(-2) == 0:
        return Mode(plain, True)
    m = plain.means[seen]
    noise = 1 / np.median(m)
    tau2 = np.clip(np.log1p(max(((areas.y[seen] - m) ** 2 / m - 1).sum() / m.sum(), 0)), 0.01 * min(noise, 1), 4)

    def from_start(tau2: float, share: float) -> Mode:
        return climb(_placed(areas, np.append(plain.params[:-2], [tau2, share]), held, None), held, maxiter, tick)

    modes = [from_start(tau2, 0.5)]
    if len(areas.y) <= FEW_AREAS or modes[0].point.height < plain.height + 10:
        spread = np.var((rough - areas.x @ coef)[seen]) + tau2
        modes += [from_start(*start) for start in [(tau2, 0.0), (tau2 / 5, 0.99), (spread, 0.9)]]
    if held.get(-2) is None and plain.height > max(mode.point.height for mode in modes) - 1e-8:
        return Mode(_placed(areas, plain.params, held, plain.linear), modes[0].converged)
    return max(modes, key=lambda mode: mode.point.height + 1e-7 * mode.converged)


def observed_information(point: Point) -> Array:
    """By differences of the exact gradient, taken inward at a bound."""
    size, most_share = len(point.params), point.areas.field.most_share
    steps = 1e-4 / np.sqrt(np.maximum(point.information.diagonal(), 1e-300))
    steps[-2] = min(steps[-2], 1e-4 * (point.params[-2] + 0.01))
    steps[-1] = min(steps[-1], 1e-5 if most_share == 1 else 1e-4 * (1 - point.params[-1]))
    steps[-1] *= -1 if point.params[-1] > 0.5 else 1
    here = point.areas.at(point.params, point.linear, within=1e-9)
    moved = (point.areas.at(point.params + step, here.linear, within=1e-9) for step in np.diag(steps))
    information = np.array([here.slope - other.slope for other in moved]).reshape(size, size) / steps[:, None]
    return (information + information.T) / 2


def _inverse_within(information: Array, free: Array) -> Array | None:
    unit, out = np.sqrt(np.abs(information.diagonal()[free])) + 1e-150, np.zeros_like(information)
    scaled = information[np.ix_(free, free)] / np.outer(unit, unit)
    if not np.linalg.eigvalsh(scaled)[0] > 1e-9:
        return None
    out[np.ix_(free, free)] = np.linalg.inv(scaled) / np.outer(unit, unit)
    return out


@quiet
def covariance(point: Point, held: Held) -> Array:
    """A parameter at its bound counts as known for the others; its own variance is from approximate information."""
    size, (tau2, share) = len(point.params), point.params[-2:]
    estimated = ~np.isin(np.arange(size) - size, list(held))
    inside = estimated & np.append(np.ones(size - 2, bool), [tau2 > 0, tau2 > 0 < share < point.areas.field.most_share])
    cov = _inverse_within(observed_information(point), inside)
    if cov is None:
        cov = np.pad(np.linalg.inv(point.coef_information), (0, 2))
        inside[-2:] = False
    rough = _inverse_within(point.information, estimated & np.append(np.ones(size - 1, bool), tau2 > 0))
    for a in (estimated & ~inside).nonzero()[0]:
        cov[a, a] = np.nan if rough is None or not rough[a, a] else rough[a, a]
    return cov


def _limit(best: Point, held: Held, position: int, step: float, bound: float, z: float) -> float:
    """Newton's method on the root of the deviance, whose slope the gradient gives, within a shrinking bracket."""
    inside, outside, point = best.params[position], None, best
    value = min(inside + step, bound) if step > 0 else max(inside + step, bound)
    for _ in range(60):
        if inside == bound:
            return bound
        now = {**held, position: value}
        start = point.params if point.params[-2] > 0 else best.params
        point = climb(_placed(best.areas, start, now, point.linear), now, settled=1e-4).point
        root = np.sqrt(2 * max(best.height - point.height, 1e-12))
        inside, outside = (value, outside) if root < z else (inside, value)
        guess = value + (root - z) * root / point.slope[position]
        if abs(root - z) < 0.02 and np.isfinite(guess):
            return float(min(guess, bound) if step > 0 else max(guess, bound))
        reach = best.params[position] + 5 * (inside - best.params[position]) if outside is None else outside
        if not min(inside, reach) < guess < max(inside, reach):
            guess = reach if outside is None else (inside + outside) / 2
        value = min(guess, bound) if step > 0 else max(guess, bound)
    return value


@quiet
def interval(best: Point, held: Held, position: int, se: float, significance: float) -> Array:
    """Of ``tau2`` at position -2, or of the share at -1."""
    z, most_share = -special.ndtri(significance / 2), best.areas.field.most_share
    if position == -1 and not best.params[-2]:
        return np.array([0.0, 1.0])
    step = z * se if np.isfinite(se) else 0.1
    lower = _limit(best, held, position, -min(step, 0.7 * best.params[position]), 0.0, z)
    bound, end = (_VAST + 10 * best.params[-2], np.inf) if position == -2 else (most_share, 1.0)
    upper = _limit(best, held, position, min(step, 1 + best.params[-2]), bound, z)
    return np.array([lower, end if upper == bound else upper])
