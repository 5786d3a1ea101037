"""``H`` of a map over time whose interaction is independent between areas. `cells` defines the model.

Such an interaction is integrated out area by area. That leaves one weight for each area, and so one map to factor.
Let ``H1`` be the ``H`` of the interaction alone, and ``k = (I - H1 W) 1``: how much of a change in an area's effect is
kept in each of its cells once the interaction has adjusted. The area's weight is ``1'W k``. If ``H2`` is the ``H`` of
the map at those weights, then::

    H = H1 + k H2 k'
"""

from functools import cached_property

import numpy as np

from ..stacks import Array
from .cells import OverPeriods
from .field import Field


class _Autoregressions:
    """``H1``, for all areas at once.

    With the persistence ``p``, the inverse of ``A`` is ``P / (1 - p^2)``. ``P`` is tridiagonal: it has ``-p`` beside
    the diagonal, and on it ``1 + p^2``, but 1 at both ends. With the innovations' variance ``v = variance (1 - p^2)``::

        H1 = v inv(M),    M = P + v W

    ``M`` is factored as ``L D L'``. ``D`` holds the *pivots*, and ``L`` has ``-p / pivot`` below its unit diagonal.
    """

    def __init__(self, prior: OverPeriods, weights: Array) -> None:
        p = prior.persistence
        self._prior = prior
        self._weights = weights
        self._innovation = prior.variance * (1 - p**2)
        self._is_inner = np.ones((prior.size, 1))
        self._is_inner[[0, -1]] = 0
        # Without persistence M is diagonal, and no period needs the one before.
        self._linked = range(1, prior.size) if p else range(0)

        self._pivots = 1 + p**2 * self._is_inner + self._innovation * weights
        for t in self._linked:
            self._pivots[t] -= p**2 / self._pivots[t - 1]
        self._carried = p / self._pivots
        # The determinant of P is 1 - p^2.
        self.log_det = float(np.log(self._pivots).sum() - weights.shape[1] * np.log1p(-(p**2)))

    def _inverse_times(self, columns: Array) -> Array:
        """``inv(M)`` times (periods, areas, m) columns, by substitution forwards and then backwards in time."""
        solved = columns / self._pivots[:, :, None]
        carried = self._carried[:, :, None]
        for t in self._linked:
            solved[t] += carried[t] * solved[t - 1]
        for t in reversed(self._linked):
            solved[t - 1] += carried[t - 1] * solved[t]
        return solved

    def solve(self, columns: Array) -> Array:
        return self._innovation * self._inverse_times(columns)

    def kept(self) -> Array:
        """``k``. It is computed as ``inv(M) P 1``, which loses no digits where the weights are large."""
        p = self._prior.persistence
        row_sums = (1 - p) * (1 - p * self._is_inner)
        return self._inverse_times(row_sums[:, :, None])[:, :, 0]

    @cached_property
    def _inverse_diagonal(self) -> Array:
        diagonal = 1 / self._pivots
        for t in reversed(self._linked):
            diagonal[t - 1] += self._carried[t - 1] ** 2 * diagonal[t]
        return diagonal

    def diagonal(self) -> Array:
        return self._innovation * self._inverse_diagonal

    def log_det_gradient(self) -> Array:
        """Each derivative is the trace of ``inv(M) dM``, less that of the log-determinant of ``P``."""
        p = self._prior.persistence
        diagonal = self._inverse_diagonal
        beside_diagonal = self._carried[:-1] * diagonal[1:]
        in_innovation = (self._weights * diagonal).sum()
        through_p = 2 * p * (self._is_inner * diagonal).sum() - 2 * beside_diagonal.sum()
        of_prior = -2 * p / (1 - p**2) * diagonal.shape[1]
        in_persistence = through_p - 2 * p * self._prior.variance * in_innovation - of_prior
        return np.array([(1 - p**2) * in_innovation, in_persistence])


class NestedSmoother:
    """The `CellSmoother` of a field ``of_areas`` with the parameters ``area_values``, and of such an interaction."""

    def __init__(self, of_areas: Field, area_values: Array, prior: OverPeriods, weights: Array) -> None:
        self._prior = prior
        self._within = _Autoregressions(prior, weights)
        self._kept = self._within.kept()
        self._kept_weights = weights * self._kept
        self._between = of_areas.smoother(area_values, self._kept_weights.sum(axis=0))  # H2
        self.log_det = self._within.log_det + self._between.log_det

    def area_solve(self, columns: Array) -> Array:
        return self._between.solve(np.einsum("ta,tam->am", self._kept, columns))

    def solve(self, columns: Array) -> Array:
        return self._within.solve(columns) + self._kept[:, :, None] * self.area_solve(columns)

    def area_variances(self) -> Array:
        return self._between.diagonal()

    def diagonal(self) -> Array:
        return self._within.diagonal() + self._kept**2 * self.area_variances()

    def contrast_variances(self, contrast: Array) -> Array:
        within = contrast @ self._within.solve(contrast[:, None, None])[:, :, 0]
        return within + (contrast @ self._kept) ** 2 * self.area_variances()

    def log_det_gradient(self) -> Array:
        """A change ``dG`` of the interaction also lowers each area's weight, by ``(W k)' dG (W k)``."""
        outer_products = self._kept_weights * self.area_variances() @ self._kept_weights.T
        through_areas = np.tensordot(self._prior.derivatives, outer_products)
        return np.append(self._between.log_det_gradient(), self._within.log_det_gradient() - through_areas)
