"""From one start to the nearest mode: the steps of `step`, each shortened until the likelihood rises.

This is a projected Newton method with a backtracking line search (Nocedal and Wright 2006, chapters 3 and 16). It
reaches a bound exactly, and it leaves a saddle point, of which a Cholesky factor has one wherever a variance is 0.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..stacks import Array
from .covariance import EXACT_TOLERANCE, observed_information
from .likelihood import INNER_TOLERANCE, Likelihood, Mode, Point
from .parameters import Held
from .step import Quadratic, Step, made_positive, next_step, secant_correction

_STEP_LENGTHS = 0.25 ** np.arange(9)
"""The fractions of a step that are tried in turn."""
_SAME_MODE = 0.05
"""An ascent whose Newton step ends within so many standard errors of a known mode would end at that mode."""
_CONVERGED_GAIN = 1e-5
"""If rounding hides every further rise, the ascent has converged where the predicted gain is below this."""
_LEAST_ESCAPE = 1e-9
"""The least rise for which it is worth leaving a saddle point."""
_ROUNDING = 1e-13
"""A move that ends this near a bound, relative to where it began, was meant to end on it."""
_INNER_SHARE = 1e-3
"""An inner iteration need only be exact to this share of a step, or of a standard error if the step is longer."""

# The next six were chosen on hard simulated data. They change the time that an ascent takes, and not where it ends.
_NEW_COORDINATES_EVERY = 8
"""Steps. The order of the outcomes that suits a Cholesky factor changes on the way."""
_SLOW = 12
"""An ascent that has taken so many steps measures its curvature, and tries harder to leave a saddle point."""
_EXTEND_AFTER = 4
"""In curved coordinates, steps near a saddle point may be lengthened after so many."""
_SMALL_GAIN = 0.5
"""Near a saddle point, a step that predicts less is under a standard error long, and may be lengthened."""
_STALLED_GAIN = 1e-4
"""A step that predicts less is at the saddle point itself, where only the direction of upward curvature leads on."""
_MEASURE_EVERY = 3
"""Steps of a slow ascent, between measurements of the observed information."""


class _Position(NamedTuple):
    psi: Array
    point: Point


class _Ascent:
    """The state of one ascent: its coordinates, its position, and what it has learnt of the curvature."""

    def __init__(self, likelihood: Likelihood, held: Held) -> None:
        self._likelihood = likelihood
        self._held = held

    def begin(self, theta: Array, warm_start: Array | None) -> bool:
        """Choose coordinates near ``theta``, and go to their start. False if the likelihood fails there."""
        coordinates, point = self._likelihood.begin(theta, self._held, warm_start)
        if point is None:
            return False
        self.coordinates = coordinates
        self.psi = coordinates.start
        self.point = point
        self._correction = np.zeros((len(self.psi), len(self.psi)))
        self._before: tuple[Array, Array] | None = None
        return True

    def _learnt_information(self, score: Array, information: Array, jacobian: Array, iteration: int) -> Array:
        """A stand-in for the observed information: the approximate one, corrected by what the steps have shown."""
        if iteration > _SLOW and iteration % _MEASURE_EVERY == 1:
            with suppress(np.linalg.LinAlgError):
                exact = self._likelihood.at(self.point.theta, self.point.warm_start, EXACT_TOLERANCE)
                measured = jacobian.T @ observed_information(self._likelihood, exact) @ jacobian
                self._correction = made_positive(measured, information) - information
        elif self._before is not None:
            psi_before, score_before = self._before
            move = self.psi - psi_before
            self._correction = secant_correction(self._correction, information, move, score - score_before)
        self._before = (self.psi, score)
        return information + self._correction

    def _quadratic(self, iteration: int) -> Quadratic:
        """The derivatives at the present point, carried from ``theta`` to ``psi`` by the chain rule."""
        jacobian = self.coordinates.jacobian(self.psi)
        score = self.point.score @ jacobian
        expected = jacobian.T @ self.point.information @ jacobian
        if self.point.observed_information is None:
            expected = observed = self._learnt_information(score, expected, jacobian, iteration)
        else:
            observed = jacobian.T @ self.point.observed_information @ jacobian
        curvature = self.coordinates.curvature(self.psi, self.point.score)
        unit = np.sqrt(np.abs(expected.diagonal()) + np.abs(curvature).max(axis=1, initial=0))
        return Quadratic(score, expected + curvature, observed + curvature, unit)

    def step(self, iteration: int) -> Step:
        """The next step, within the box and within the likelihood's own limit."""
        least = self.coordinates.lower - self.psi
        most = self.coordinates.upper - self.psi
        largest_rise = self._likelihood.largest_rise(self.point.theta)
        if largest_rise is not None:
            most = np.minimum(most, np.delete(largest_rise, list(self._held)))
        return next_step(self._quadratic(iteration), least, most)

    def moved(self, move: Array) -> Array:
        """The coordinates after a move. A move to a bound lands on it, and does not miss it by rounding."""
        psi = self.psi + move
        rounding = _ROUNDING * np.abs(self.psi)
        psi = np.where(psi < self.coordinates.lower + rounding, self.coordinates.lower, psi)
        return np.where(psi > self.coordinates.upper - rounding, self.coordinates.upper, psi)

    def _above(self, move: Array, floor: float, tolerance: float) -> _Position | None:
        """The position after a move, if the log-likelihood there is above ``floor``."""
        psi = self.moved(move)
        point = self._likelihood.try_at(self.coordinates.theta(psi), self.point.warm_start, tolerance)
        return _Position(psi, point) if point is not None and point.loglike > floor else None

    def line_search(self, move: Array, floor: float, tolerance: float, *, extend: bool) -> _Position | None:
        """Shorten a move until it ends above ``floor``. With ``extend``, a whole move is doubled while that pays."""
        for length in _STEP_LENGTHS:
            found = self._above(length * move, floor, tolerance)
            if found is not None:
                break
        while found is not None and extend and length >= 1:
            length *= 2
            further = self._above(length * move, found.point.loglike, tolerance)
            if further is None:
                break
            found = further
        return found

    def higher(self, step: Step, iteration: int, gain_tolerance: float) -> _Position | None:
        """A position that is at least as high as the present one, but for rounding; None at a mode.

        It tries the step first. At a saddle point where that makes too little headway, it also tries both ways along
        the direction in which the likelihood curves upward.
        """
        rounding = self._likelihood.rounding(self.point.loglike)
        is_curved = self.coordinates.is_curved
        found = None
        if step.gain > gain_tolerance:
            length = np.sqrt(step.gain)  # in standard errors
            tolerance = min(_INNER_SHARE * length + INNER_TOLERANCE, _INNER_SHARE)
            # Where the likelihood curves upward, scoring steps are too short.
            is_overdue = is_curved and iteration > _EXTEND_AFTER
            too_short = step.escape is not None and (step.gain < _SMALL_GAIN or is_overdue)
            found = self.line_search(step.move, self.point.loglike - rounding, tolerance, extend=too_short)

        stuck = found is None or step.gain < _STALLED_GAIN or (is_curved and iteration > _SLOW)
        if step.escape is not None and stuck:
            floor = (found.point if found else self.point).loglike + _LEAST_ESCAPE + rounding
            for direction in step.escape, -step.escape:
                escaped = self.line_search(direction, floor, INNER_TOLERANCE, extend=True)
                if escaped is not None:
                    return escaped
        return found

    def mode(self, theta: Array, converged: bool) -> Mode:
        """The end of the ascent. ``theta`` is at the present point, or too near it to change the likelihood."""
        point = self.point
        return Mode(theta, point.loglike, point.information, converged, point.score, point.warm_start)


def find_mode(
    likelihood: Likelihood,
    start: Array,
    held: Held,
    maxiter: int,
    gain_tolerance: float,
    known: Sequence[Mode] = (),
    warm_start: Array | None = None,
) -> Mode:
    """Ascend from the ``theta`` ``start``. The ascent ends early if it is heading for one of the ``known`` modes."""
    ascent = _Ascent(likelihood, held)
    if not ascent.begin(start, warm_start):
        return Mode(start, -np.inf, np.zeros((len(start), len(start))), False)

    for iteration in range(1, maxiter + 1):
        if ascent.coordinates.is_curved and iteration % _NEW_COORDINATES_EVERY == 0:
            ascent.begin(ascent.point.theta, ascent.point.warm_start)
        step = ascent.step(iteration)
        target = ascent.coordinates.theta(ascent.moved(step.move))

        floor = ascent.point.loglike - likelihood.rounding(ascent.point.loglike)
        for mode in known:
            if step.is_newton and mode.loglike >= floor and mode.is_near(target, _SAME_MODE):
                return mode

        found = ascent.higher(step, iteration, gain_tolerance)
        if found is None:
            # A last Newton step is too short to check, and still improves the estimates.
            takes_last_step = step.is_newton and step.gain <= gain_tolerance
            theta = target if takes_last_step else ascent.point.theta
            converged = step.gain < max(_CONVERGED_GAIN, 1e4 * gain_tolerance)
            return ascent.mode(theta, converged)
        ascent.psi, ascent.point = found
    return ascent.mode(ascent.point.theta, False)
