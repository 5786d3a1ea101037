"""A field whose entries are shared by rows: those of one area, or of one area in one period.

Let ``Z`` give each row its entry. The rows' covariance is ``Z G Z'``. An entry's weight is the sum of its rows'
weights, and 0 if it has no row. If ``H1`` is the field's ``H`` at those weights, the rows have ``H = Z H1 Z'``.
"""

import numpy as np
from scipy import sparse

from ..core.parameters import Parameter
from ..stacks import Array
from .field import Field, Smoother


class Shared:
    """The `Field` of rows, each of which has one of the ``size`` entries of ``field``. ``entries`` says which."""

    def __init__(self, field: Field, entries: Array, size: int) -> None:
        self.field = field
        self.entries = entries
        self.sums = sparse.csr_array((np.ones(len(entries)), (entries, np.arange(len(entries)))), (size, len(entries)))

    def parameters(self, first: int) -> list[Parameter]:
        return self.field.parameters(first)

    def smoother(self, values: Array, weights: Array) -> "SharedSmoother":
        return SharedSmoother(self, self.field.smoother(values, self.sums @ weights))

    def covariance_derivatives(self, values: Array, columns: Array) -> Array:
        return self.field.covariance_derivatives(values, self.sums @ columns).take(self.entries, axis=1)

    def draw(self, rng: np.random.Generator, values: Array, count: int) -> Array:
        return self.field.draw(rng, values, count)[self.entries]


class SharedSmoother:
    """``H`` of the rows."""

    def __init__(self, field: Shared, inner: Smoother) -> None:
        self._field = field
        self._inner = inner
        self.log_det = inner.log_det

    def solve(self, columns: Array) -> Array:
        return self._inner.solve(self._field.sums @ columns).take(self._field.entries, axis=0)

    def diagonal(self) -> Array:
        return self._inner.diagonal()[self._field.entries]

    def log_det_gradient(self) -> Array:
        return self._inner.log_det_gradient()

    def effects_solve(self, columns: Array) -> Array:
        return self._inner.effects_solve(self._field.sums @ columns)

    def effects_variances(self) -> Array:
        return self._inner.effects_variances()
