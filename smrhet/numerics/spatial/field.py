"""What Laplace's approximation needs to know of a random field.

The field ``u`` has one entry for each row, and is normal with mean 0 and covariance ``G``. The counts give it the
diagonal information ``W``, which is called the *weights*. Given the counts, its covariance is then about::

    H = inv(inv(G) + W)

A field never inverts ``G``, so a variance of 0 and a share of 0 or 1 are ordinary points. ``values`` are the field's
parameters, in the order of `Field.parameters`.
"""

from typing import Protocol

import numpy as np

from ..core import parameters
from ..core.parameters import Parameter
from ..stacks import Array

VAST_VARIANCE = 50
"""Of log risks. Laplace's approximation says nothing beyond it, where risks differ by factors of a million."""


class Smoother(Protocol):
    """The matrix ``H``, at given parameters and weights. It turns working residuals into a smooth field."""

    log_det: float
    """The log-determinant of ``I + G W``."""

    def solve(self, columns: Array) -> Array:
        """``H`` times the columns of a matrix."""

    def diagonal(self) -> Array:
        """The diagonal of ``H``."""

    def log_det_gradient(self) -> Array:
        """The derivative of `log_det` in each of the field's parameters, at fixed weights."""

    def effects_solve(self, columns: Array) -> Array:
        """(effects, m) The posterior covariance of the field's *effects* with ``u``, times the columns.

        The effects are the parts of the field that users see by themselves. On a plain map they are ``u`` itself.
        """

    def effects_variances(self) -> Array:
        """The posterior variance of each effect."""


class Field(Protocol):
    """A family of covariances ``G``."""

    def parameters(self, first: int) -> list[Parameter]:
        """Its parameters, the first of which stands at this position among those of the likelihood."""

    def smoother(self, values: Array, weights: Array) -> Smoother:
        """``H`` at these parameters and weights."""

    def covariance_derivatives(self, values: Array, columns: Array) -> Array:
        """(parameters, rows, m) The derivative of ``G`` in each parameter, times the ``m`` columns of a matrix."""

    def draw(self, rng: np.random.Generator, values: Array, count: int) -> Array:
        """(rows, count) Random fields."""


def variance_and_share(first: int, largest_share: float) -> list[Parameter]:
    """The two parameters of a field over areas."""
    return [
        parameters.variance("tau2", vast=VAST_VARIANCE),
        parameters.share("spatial_share", needs=(first,), upper=largest_share),
    ]
