"""The profile likelihood of one parameter, and its interval.

The profile at a value is the highest log-likelihood with the parameter held there. The *root deviance* is::

    r(value) = sqrt(2 (maximum - profile(value)))

The interval holds the values at which ``r`` is below the normal quantile ``z`` (Venzon and Moolgavkar 1988). If several
modes make that set a union, the interval is its outer limits.

``r`` is nearly linear on each side of the estimate, so Newton's method finds a limit in two or three steps. Its
derivative is ``-profile' / r``. The other parameters are at their best, so ``profile'`` is the derivative of the
log-likelihood as if they stood still (the envelope theorem), and the score gives it.

Each of those steps needs an ascent of its own. So the quicker method of `joint_limit` is tried first.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..stacks import Array, quiet
from .joint_limit import FOLLOW, GROWTH, SHORT_STEP, Crossing, JointSearch, Side, root_deviance, theta_derivative
from .likelihood import Likelihood, Mode
from .parameters import Held, Parameter
from .search import Maximum, from_starts

_MOST_STEPS = 60
"""Enough for bisection alone to reach the precision of a float."""
_CHECK_EVERY = 10
"""Points of a whole profile, between two searches from `Likelihood.profile_starts`."""
_OTHER_BRANCH = 1e-3
"""Two ascents whose log-likelihoods or root deviances differ by less have ended on the same branch."""


@dataclass(frozen=True)
class Profile:
    """Of the parameter at ``position``. The ``maximum`` was found with the ``held`` parameters at their values."""

    likelihood: Likelihood
    maximum: Maximum
    held: Held
    position: int
    se: float
    """The parameter's standard error, which guides the first step. It may be NaN."""

    @property
    def parameter(self) -> Parameter:
        return self.likelihood.parameters[self.position]

    def _value(self, mode: Mode) -> float:
        return float(self.likelihood.params(mode.theta)[self.position])

    def _holding(self, value: float) -> Held:
        return {**self.held, self.position: value}

    def _starts_of_the_fit(self) -> list[Array]:
        """Those that could lead to another branch of the profile."""
        modes = [mode.theta for mode in self.maximum.modes]
        if self.likelihood.n_rows <= self.likelihood.effort.restart_rows:
            return modes + self.maximum.starts
        return modes if len(modes) > 1 else []

    def _restarts(self, value: float, near: Mode) -> list[Array]:
        """All starts that could lead to another branch at ``value`` than the one through ``near``."""
        return self._starts_of_the_fit() + self.likelihood.profile_starts(near, self._holding(value))

    def _best_at(self, value: float, near: Mode, restarts: Sequence[Array] = ()) -> Mode:
        """The highest point with the parameter at ``value`` that is reached from ``near`` or from the ``restarts``."""
        starts = [near.theta, *restarts]
        tolerance = self.likelihood.effort.profile_gain_tolerance
        held = self._holding(value)
        return from_starts(self.likelihood, starts, held, gain_tolerance=tolerance, warm_start=near.warm_start)[0]

    def _root_deviance(self, mode: Mode) -> float:
        return root_deviance(self.maximum.best.loglike, mode.loglike)

    def _derivative(self, mode: Mode, value: float, origin: float) -> float:
        """Of the profile at ``value``: the score times the change of ``theta`` at fixed coordinates ``psi``."""
        if mode.score is None:
            return np.nan
        change = theta_derivative(self.likelihood, mode.theta, self._holding(value), self.position, towards=origin)
        return np.nan if change is None else float(mode.score @ change)

    def _can_follow(self, mode: Mode) -> bool:
        """Whether a mode is a useful start. It is not if the parameter has no meaning there."""
        return self.parameter.is_defined(self.likelihood.params(mode.theta))

    def _crossing(self, side: Side, guess: Crossing, z: float, *, restart: bool) -> Crossing:
        """Where the root deviance reaches ``z``, or else the bound."""
        origin = self._value(side.mode)
        value, near = guess
        inside = origin
        outside = None
        for _ in range(_MOST_STEPS):
            if inside == side.bound:
                return Crossing(side.bound, near)
            mode = self._best_at(value, near, self._restarts(value, near) if restart else [])
            root = self._root_deviance(mode)
            if root < z + FOLLOW and self._can_follow(mode):
                near = mode
            if root < z:
                inside = value
            else:
                outside = value

            newton = value + np.divide((root - z) * root, self._derivative(mode, value, origin))
            is_close = abs(root - z) < self.likelihood.effort.limit_tolerance
            if is_close and abs(newton - value) < SHORT_STEP * abs(value - origin):
                return Crossing(side.clipped(newton), near)
            if outside is not None and abs(outside - inside) < 1e-9 * abs(outside - origin):  # the profile jumps here
                break

            # Newton's step is taken only between the last value inside and the first outside.
            far = origin + GROWTH * (inside - origin) if outside is None else outside
            if min(inside, far) < newton < max(inside, far):
                value = side.clipped(newton)
            else:
                value = side.clipped(far if outside is None else (inside + outside) / 2)
        return Crossing(value, near)

    def _limit(self, side: Side, z: float) -> float:
        """One limit. It follows one mode outward, and starts again from all if another is higher at that limit."""
        if self._value(side.mode) == side.bound:
            return side.bound
        joint = JointSearch(self.likelihood, self.held, self.position, side, self.maximum.best.loglike)
        first_guess = joint.guess
        value, near = joint.crossing(z) or self._crossing(side, joint.guess, z, restart=False)
        restarts = [] if value == side.bound else self._restarts(value, near)
        if not restarts:
            return value
        root = self._root_deviance(self._best_at(value, near, restarts))
        if root > z - max(_OTHER_BRANCH, self.likelihood.effort.limit_tolerance):
            return value
        return self._crossing(side, first_guess, z, restart=True).value

    def _first_step(self, z: float) -> float:
        """The distance from the estimate to a Wald limit, or a guess of it."""
        parameter = self.parameter
        best = self.maximum.best
        step = z * self.se
        if not step > 0:
            step = z / np.sqrt(best.information[self.position, self.position])
        largest_rise = self.likelihood.largest_rise(best.theta)
        if parameter.kind == "variance" and largest_rise is not None:
            return float(np.fmin(step, largest_rise[self.position]))
        if parameter.kind == "correlation":  # near its bounds the standard error is no guide
            return 0.3
        return float(np.fmin(step, parameter.upper - parameter.lower))

    @quiet
    def interval(self, significance: float) -> Array:
        """The least and the greatest value that a likelihood-ratio test accepts at this significance level."""
        parameter = self.parameter
        estimates = self.likelihood.params(self.maximum.best.theta)
        top = 1.0 if parameter.kind == "share" else parameter.upper
        z = -special.ndtri(significance / 2)
        step = self._first_step(z)
        if not parameter.is_defined(estimates) or np.isinf(step):
            return np.array([parameter.lower, top])

        inside = sorted((mode for mode in self.maximum.modes if self._root_deviance(mode) < z), key=self._value)
        # The profile falls steeply towards a lower bound, so the first step goes at most 70% of the way there.
        step_down = min(step, 0.7 * (self._value(inside[0]) - parameter.lower))
        lower = self._limit(Side(inside[0], -step_down, parameter.lower), z)

        bound = min(parameter.upper, parameter.vast + 10 * estimates[self.position])
        upper = self._limit(Side(inside[-1], step, bound), z)
        return np.array([lower, top if upper == bound else upper])

    def _walk(self, values: Array) -> Array:
        """The profile at ``values`` that lead outward from the estimate. Each point starts from its neighbour."""
        loglikes = np.empty(len(values))
        near = self.maximum.best
        for i, value in enumerate(values):
            is_checked = (len(values) - 1 - i) % _CHECK_EVERY == 0
            mode = self._best_at(value, near, self._restarts(value, near) if is_checked else self._starts_of_the_fit())
            loglikes[i] = mode.loglike
            if not self._can_follow(mode):
                continue
            near = mode
            # A check may have found another branch, which is followed back for as long as it is the higher.
            for earlier in reversed(range(i if is_checked else 0)):
                mode = self._best_at(values[earlier], mode)
                if not mode.loglike > loglikes[earlier] + _OTHER_BRANCH:
                    break
                loglikes[earlier] = mode.loglike
        return loglikes

    @quiet
    def loglikes(self, values: Array) -> Array:
        """The profile less its maximum, at rising ``values``."""
        best = self.maximum.best
        below, above = np.split(values, [np.searchsorted(values, self._value(best))])
        loglikes = np.concatenate([self._walk(below[::-1])[::-1], self._walk(above)])
        return np.minimum(loglikes - best.loglike, 0)
