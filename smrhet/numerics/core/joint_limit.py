"""A limit of a profile interval, by Newton's method on all parameters at once (Venzon and Moolgavkar 1988).

At a limit two things hold: the other parameters are at their best, and the root deviance ``r`` is the normal quantile
``z``. `profile` meets the first exactly at every value that it tries, which takes several evaluations of the likelihood
each time. Here each evaluation serves both. Its quadratic approximation tells how much the other parameters could still
gain, and so gives the profile and its derivative. One step then moves the value towards ``r = z``, and the other
parameters to where they will be best at that value.

A step that falls far below the limit's log-likelihood is shortened. Otherwise the method gives up as soon as the
quadratic is a poor guide, and leaves the limit to the slower method of `profile`.
"""

from typing import NamedTuple

import numpy as np

from ..stacks import Array
from .coordinates import Coordinates
from .likelihood import Likelihood, Mode, Point
from .parameters import Held
from .step import Quadratic, Step, next_step, secant_correction

GROWTH = 5
"""A step takes the value at most so many times as far from the mode as it was."""
FOLLOW = 0.1
"""A point may start a later search unless its root deviance exceeds ``z`` plus this. One that is far outside may belong
to another branch of the profile."""
SHORT_STEP = 0.1
"""A search ends only with a step below this fraction of the way from the mode. A longer one shows a flat profile."""
_MOST_EVALUATIONS = 15
_LARGEST_FALL = 3.0
_SHORTENING = 0.4
"""A step that ends so far below both its start and the limit's log-likelihood is cut to this fraction."""
_LARGEST_GAIN = 3.0
"""If the other parameters could gain more, they are too far from their best for the quadratic to give the profile."""
_FINAL_GAIN = 10
"""Times `Effort.profile_gain_tolerance`. A larger gain may be left here than in an ascent, since it is allowed for."""
_INNER_TOLERANCE = 5e-4
"""That of an inner iteration, whose error is squared in the log-likelihood."""
_AT_A_BOUND = 0.01
"""A smaller fall of the profile at its mode, over the first step and in units of ``z^2``, is an inexact maximum."""
_LARGEST_SKEW = 0.4
"""Of the first step in a variance; see `_first_change`. A larger one would overshoot where the estimate is near 0."""


class Crossing(NamedTuple):
    """A limit or a guess of it, and a point of the profile near it."""

    value: float
    near: Mode


class Side(NamedTuple):
    """Where one limit is sought."""

    mode: Mode
    """The outermost mode inside the interval."""
    first_step: float
    """From that mode to about the Wald limit; it is negative for the lower limit."""
    bound: float

    def clipped(self, value: float) -> float:
        return min(value, self.bound) if self.first_step > 0 else max(value, self.bound)


def root_deviance(maximum: float, loglike: float) -> float:
    """``r = sqrt(2 (maximum - loglike))``."""
    # The floor keeps a division by it finite; the ceiling does that where the likelihood failed.
    return float(np.sqrt(2 * np.clip(maximum - loglike, 1e-12, 1e6)))


def theta_derivative(likelihood: Likelihood, theta: Array, held: Held, position: int, towards: float) -> Array | None:
    """The derivative of ``theta`` in the held parameter at ``position``, at fixed coordinates ``psi``.

    The difference is taken ``towards`` another valid value, so that it stays within the bounds. It is None if the two
    values have different coordinates, as some drop out at a variance of 0.
    """
    value = held[position]
    other = value + 1e-7 * (towards - value)
    here = likelihood.coordinates(theta, held)
    there = likelihood.coordinates(theta, {**held, position: other})
    if len(here.start) != len(there.start):
        return None
    return (here.theta(here.start) - there.theta(here.start)) / (value - other)


class _Expansion(NamedTuple):
    """A quadratic approximation of the log-likelihood in the coordinates ``psi`` and, last, the held value."""

    coordinates: Coordinates
    score: Array
    information: Array
    largest_rise: Array
    """How far one step may raise each entry of ``psi``."""

    def best_step(self, change: float) -> Step:
        """The step of ``psi`` to its best, if the held value moves by ``change``."""
        information = self.information[:-1, :-1]
        score = self.score[:-1] - change * self.information[:-1, -1]
        quadratic = Quadratic(score, information, information, np.sqrt(np.abs(information.diagonal())))
        psi = self.coordinates.start
        most = np.minimum(self.coordinates.upper - psi, self.largest_rise)
        return next_step(quadratic, self.coordinates.lower - psi, most)

    def rise(self, move: Array) -> float:
        """How much higher the log-likelihood is after a move of ``psi``."""
        return float(self.score[:-1] @ move - move @ self.information[:-1, :-1] @ move / 2)

    def derivative(self, move: Array) -> float:
        """The derivative of the log-likelihood in the held value, after a move of ``psi``."""
        return float(self.score[-1] - self.information[-1, :-1] @ move)

    def theta_after(self, move: Array) -> Array:
        """``theta`` after a move of ``psi``. The held value in it has not moved yet."""
        coordinates = self.coordinates
        return coordinates.theta(np.clip(coordinates.start + move, coordinates.lower, coordinates.upper))


def _exponential_step(rate: float, skew: float, change_of_root: float) -> float:
    """How far the value moves while ``r`` changes, if ``d value / d r`` starts at ``rate`` and grows as exp(skew r)."""
    exponent = np.clip(skew * change_of_root, -2, 2)  # further than this the form is no more than a guess
    return float(rate * change_of_root * (np.expm1(exponent) / exponent if exponent else 1))


class JointSearch:
    """The search for one limit of the parameter at ``position``. ``maximum`` is the highest log-likelihood.

    Attributes
    ----------
    guess
        Where another search should start if this one gives up.
    """

    def __init__(self, likelihood: Likelihood, held: Held, position: int, side: Side, maximum: float) -> None:
        self._likelihood = likelihood
        self._held = held
        self._position = position
        self._side = side
        self._maximum = maximum
        self._origin = float(likelihood.params(side.mode.theta)[position])
        self.guess = Crossing(side.clipped(self._origin + side.first_step), side.mode)
        self._correction: Array | float = 0.0  # of an approximate information
        self._before: tuple[Array, Array] | None = None  # the last place, and the score there

    def _holding(self, value: float) -> Held:
        return {**self._held, self._position: value}

    def _expansion(self, theta: Array, value: float, score: Array, information: Array) -> _Expansion | None:
        """Carry the derivatives from ``theta`` to the coordinates. None if those are curved, or about to change."""
        held = self._holding(value)
        coordinates = self._likelihood.coordinates(theta, held)
        towards = self._side.clipped(value + self._side.first_step) if value == self._origin else self._origin
        in_value = theta_derivative(self._likelihood, theta, held, self._position, towards)
        if coordinates.is_curved or in_value is None:
            return None
        jacobian = np.column_stack([coordinates.jacobian(coordinates.start), in_value])
        rises = self._likelihood.largest_rise(theta)
        rises = np.full(len(coordinates.start), np.inf) if rises is None else np.delete(rises, list(held))
        expansion = _Expansion(coordinates, score @ jacobian, jacobian.T @ information @ jacobian, rises)
        return expansion if np.isfinite(expansion.information).all() else None

    def _with_secant_correction(self, expansion: _Expansion, value: float) -> _Expansion:
        """Correct an approximate information by how the last step changed the score."""
        place = np.append(expansion.coordinates.start, value)
        information = expansion.information
        if self._before is not None and len(self._before[0]) == len(place):
            place_before, score_before = self._before
            move = place - place_before
            earlier = np.zeros_like(information) + self._correction
            self._correction = secant_correction(earlier, information, move, expansion.score - score_before)
        else:
            self._correction = 0.0
        self._before = (place, expansion.score)
        return expansion._replace(information=information + self._correction)

    def _expansion_at(self, point: Point, value: float) -> _Expansion | None:
        """With the observed information, unless the likelihood curves upward in the other parameters."""
        if point.observed_information is None:
            approximate = self._expansion(point.theta, value, point.score, point.information)
            return approximate and self._with_secant_correction(approximate, value)
        observed = self._expansion(point.theta, value, point.score, point.observed_information)
        if observed is None or observed.best_step(0.0).escape is None:
            return observed
        return self._expansion(point.theta, value, point.score, point.information)

    def _first_change(self, at_mode: _Expansion, z: float) -> float:
        """A better guess of the way to the limit than the Wald step."""
        step = self._side.first_step
        # At a bound the profile falls from the start, and so reaches the critical value sooner.
        fall = max(-at_mode.score[-1] * step, 0) / z**2
        if fall > _AT_A_BOUND:
            return step * (np.hypot(fall, 1) - fall)
        if self._likelihood.parameters[self._position].kind != "variance":
            return step
        # For the variance of a normal sample, r is nearly linear in the power -1/3 of the value.
        skew = min(4 / 3 * abs(step) / z / self._origin, _LARGEST_SKEW) if self._origin else _LARGEST_SKEW
        return _exponential_step(step / z, np.copysign(skew, step), z)

    def _next_value(self, value: float, root: float, derivative: float, z: float) -> float:
        """Newton's step towards ``r = z``. The mode, where ``r`` is 0, shows how much ``r`` curves."""
        distance = value - self._origin
        if not derivative * distance < 0:  # the profile does not fall here
            return self._side.clipped(self._origin + GROWTH * distance) if root < z else np.nan
        rate = -root / derivative
        skew = 2 * np.log(rate * root / distance) / root
        new_distance = distance + _exponential_step(rate, skew, z - root)
        return self._side.clipped(self._origin + distance * np.clip(new_distance / distance, 1 / GROWTH, GROWTH))

    def _evaluated(self, theta: Array, value: float, warm_start: Array | None) -> Point | None:
        """The likelihood near ``theta``, with the parameter at ``value``."""
        coordinates = self._likelihood.coordinates(theta, self._holding(value))
        return self._likelihood.try_at(coordinates.theta(coordinates.start), warm_start, _INNER_TOLERANCE)

    def _is_limit(self, value: float, target: float, error_of_root: float, gain: float) -> bool:
        """Whether the step from ``value`` to ``target`` is the last that is needed."""
        effort = self._likelihood.effort
        is_close = abs(error_of_root) < effort.limit_tolerance
        others_are_best = gain < _FINAL_GAIN * effort.profile_gain_tolerance
        is_short = abs(target - value) < SHORT_STEP * abs(value - self._origin)
        return is_close and others_are_best and is_short

    def crossing(self, z: float) -> Crossing | None:
        """Where the root deviance reaches ``z``, or else the bound. None if the method gives up."""
        parameter = self._likelihood.parameters[self._position]
        near = self._side.mode
        value = self._origin
        expansion = None if near.score is None else self._expansion(near.theta, value, near.score, near.information)
        if expansion is None:
            return None
        target = self._side.clipped(value + self._first_change(expansion, z))
        length = 1.0

        for _ in range(_MOST_EVALUATIONS):
            # Step from `value` towards `target`, with the other parameters on their way to their best there.
            trial = target if length == 1 else value + length * (target - value)
            theta = expansion.theta_after(length * expansion.best_step(target - value).move)
            point = self._evaluated(theta, trial, near.warm_start)
            if point is None:
                return None
            # If this point at the bound is inside the interval, so is the profile there, which is at least as high.
            if trial == self._side.bound and root_deviance(self._maximum, point.loglike) < z:
                return Crossing(trial, near)
            if point.loglike < min(near.loglike, self._maximum - z**2 / 2) - _LARGEST_FALL:
                length *= _SHORTENING
                continue
            if not parameter.is_defined(self._likelihood.params(point.theta)):
                return None
            length = 1.0
            value = trial
            near = Mode(point.theta, point.loglike, point.information, True, point.score, point.warm_start)
            if root_deviance(self._maximum, point.loglike) < z + FOLLOW:
                self.guess = Crossing(value, near)

            # Read the profile and its derivative from the quadratic, and so find the next target.
            expansion = self._expansion_at(point, value)
            if expansion is None:
                return None
            step = expansion.best_step(0.0)
            if step.escape is not None or not step.gain < _LARGEST_GAIN:
                return None
            root = root_deviance(self._maximum, point.loglike + expansion.rise(step.move))
            target = self._next_value(value, root, expansion.derivative(step.move), z)
            if np.isnan(target):
                return None
            if self._is_limit(value, target, root - z, step.gain):
                return Crossing(target, near)
        return None
