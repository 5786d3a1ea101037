"""What the fields of a map over time have in common.

A *cell* is one area in one period. Values over cells are held as (periods, areas) arrays, and ``m`` vectors of them as
(periods, areas, m). The field without its common trend is::

    u[t, a] = u_area[a] + u_interaction[t, a]

The interaction has the covariance ``tau2_interaction A`` over periods, times either ``I`` or the scaled intrinsic
field ``R`` over areas. ``A[t, s] = persistence^|t - s|`` is the correlation of a first-order autoregression. `field`
defines ``G``, ``W`` and ``H``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..stacks import Array


@dataclass(frozen=True)
class OverPeriods:
    """The covariance ``variance A`` of an area's interaction over ``size`` periods."""

    size: int
    variance: float
    persistence: float

    @cached_property
    def _lags(self) -> Array:
        periods = np.arange(self.size)
        return np.abs(periods[:, None] - periods)

    @cached_property
    def derivatives(self) -> Array:
        """(2, periods, periods) The derivatives of the covariance in the variance and in the persistence."""
        lags = self._lags
        in_persistence = self.variance * lags * self.persistence ** np.maximum(lags - 1, 0)
        return np.array([self.persistence**lags, in_persistence])

    @cached_property
    def correlation_root(self) -> Array:
        """The Cholesky factor of ``A``. Each column is one period's innovation, which decays in the later periods."""
        innovation_sds = np.full(self.size, np.sqrt(1 - self.persistence**2))
        innovation_sds[0] = 1
        return np.tril(self.persistence**self._lags) * innovation_sds

    def derivatives_times(self, columns: Array) -> Array:
        """(2, periods, areas, m) Each of the `derivatives`, times each area's values in ``columns``."""
        return np.tensordot(self.derivatives, columns, 1)


class CellSmoother(Protocol):
    """``H`` of the areas' effects and the interaction together."""

    log_det: float
    """The log-determinant of ``I + G W``."""

    def solve(self, columns: Array) -> Array:
        """``H`` times (periods, areas, m) columns."""

    def diagonal(self) -> Array:
        """(periods, areas) The diagonal of ``H``."""

    def log_det_gradient(self) -> Array:
        """The derivatives of `log_det` in the areas' two parameters, and then in the two of `OverPeriods`."""

    def area_solve(self, columns: Array) -> Array:
        """(areas, m) The posterior covariance of ``u_area`` with ``u``, times the columns."""

    def area_variances(self) -> Array:
        """The posterior variance of each ``u_area``."""

    def contrast_variances(self, contrast: Array) -> Array:
        """The posterior variance of ``contrast @ u[:, a]`` in each area, where the contrast adds up to 0."""
