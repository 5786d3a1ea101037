"""The likelihood with one variance or correlation held and the others at their best, and the interval it gives."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..stacks import Array, quiet
from .climb import Mode
from .coordinates import Held
from .likelihood import Likelihood
from .search import FEW_ROWS, Maximum, from_starts


@dataclass(frozen=True)
class Profile:
    likelihood: Likelihood
    maximum: Maximum
    position: int

    def _value(self, mode: Mode) -> float:
        return float(self.likelihood.layout.params(mode.theta)[self.position])

    def _held(self, value: float, near: Mode, *, thorough: bool) -> Mode:
        """Unless ``thorough``, it follows the one mode."""
        starts = [near.theta]
        if thorough:
            starts += [mode.theta for mode in self.maximum.modes]
            starts += self.maximum.starts if len(self.likelihood.covariance.order) <= FEW_ROWS else []
        return from_starts(self.likelihood, starts, held=Held(self.position, value))[0]

    def _root_deviance(self, mode: Mode) -> float:
        return float(np.sqrt(2 * np.clip(self.maximum.best.height - mode.height, 0, 1e6)))

    @quiet
    def loglikes(self, values: Array) -> Array:
        """Less the maximum, at rising values."""
        best, out = self.maximum.best, np.empty(len(values))
        middle = int(np.searchsorted(values, self._value(best)))
        for side in range(middle, len(values)), range(middle - 1, -1, -1):
            mode = best
            for i in side:
                mode = self._held(values[i], mode, thorough=True)
                out[i] = min(mode.height - best.height, 0)
        return out

    def _crossing(self, mode: Mode, step: float, bound: float, z: float, *, thorough: bool) -> tuple[float, Mode]:
        """Where the profile leaves the interval outward from a ``mode`` inside it, or else the bound."""
        inside = self._value(mode)
        excesses = {inside: self._root_deviance(mode) - z}

        def excess(value: float) -> float:
            nonlocal mode
            if value not in excesses:
                found = self._held(value, mode, thorough=thorough)
                excesses[value] = self._root_deviance(found) - z
                mode = found if excesses[value] < 0.1 else mode
            return excesses[value]

        while inside != bound and np.isfinite(step):
            outside = min(inside + step, bound) if step > 0 else max(inside + step, bound)
            if excess(outside) > 0:
                return optimize.brentq(excess, inside, outside, xtol=1e-9 * abs(step), rtol=1e-6), mode
            inside, step = outside, 4 * step
        return bound, mode

    def _limit(self, mode: Mode, step: float, bound: float, z: float) -> float:
        """It follows the one mode, unless another proves higher at the limit that this gives."""
        value, last = self._crossing(mode, step, bound, z, thorough=False)
        if value == bound or self._root_deviance(self._held(value, last, thorough=True)) > z - 1e-3:
            return value
        return self._crossing(mode, step, bound, z, thorough=True)[0]

    @quiet
    def interval(self, significance: float) -> Array:
        """From the least to the greatest value that a likelihood-ratio test accepts."""
        layout, a, z = self.likelihood.layout, self.position, -special.ndtri(significance / 2)
        inside = sorted((mode for mode in self.maximum.modes if self._root_deviance(mode) < z), key=self._value)
        if a < layout.n_variances:
            bounds, step = (0.0, np.inf), 1.5 * z / np.sqrt(self.maximum.best.information[a, a])
        else:
            bounds, step = (layout.lowest_correlation(a), 1.0), 0.3
        return np.array([self._limit(inside[0], -step, bounds[0], z), self._limit(inside[-1], step, bounds[1], z)])
