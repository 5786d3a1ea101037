"""The field of Leroux, Lei and Breslow (2000), whose precision lies between a spatial and an independent one.

    G = tau2 inv(P),    P = s Q + (1 - s) I

``s`` is the spatial share, and ``Q`` is the Laplacian of the graph. `field` defines ``W`` and ``H``.
"""

from functools import cached_property

import numpy as np

from ..core.parameters import Parameter
from ..stacks import Array
from .field import variance_and_share
from .graph import Graph

LARGEST_SHARE = 1 - 1e-6
"""At a share of 1, ``P`` is singular: the level of each part of the map would have an infinite variance."""
_TINY_SHARE = 1e-7
"""Below this, a division by the share would lose more digits than it costs to take the share as 0."""


class Precision:
    """``P`` at one share, with its factor."""

    def __init__(self, graph: Graph, share: float) -> None:
        self.graph = graph
        self.share = share
        self.diagonal = share * graph.degrees + 1 - share
        self.factor = graph.fronts.factor(self.diagonal, share)

    @cached_property
    def inverse_diagonal(self) -> Array:
        return self.factor.inverse_diagonal()


class Leroux:
    """The `Field` on a graph."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._last = Precision(graph, 0.0)

    def precision(self, share: float) -> Precision:
        """``P`` at a share. The last one is kept, as the search for the field's mode asks for it again and again."""
        precision = self._last
        if precision.share != share:
            precision = Precision(self.graph, share)
            self._last = precision
        return precision

    def parameters(self, first: int) -> list[Parameter]:
        return variance_and_share(first, LARGEST_SHARE)

    def smoother(self, values: Array, weights: Array) -> "LerouxSmoother":
        tau2, share = values
        return LerouxSmoother(self.precision(share), tau2, weights)

    def covariance_derivatives(self, values: Array, columns: Array) -> Array:
        """They are ``inv(P)`` in ``tau2``, and ``tau2 inv(P) (I - Q) inv(P)`` in the share."""
        tau2, share = values
        solve = self.precision(share).factor.solve
        solved = solve(columns)
        times_i_less_q = self.graph.adjacency @ solved + (1 - self.graph.degrees)[:, None] * solved
        return np.array([solved, tau2 * solve(times_i_less_q)])

    def draw(self, rng: np.random.Generator, values: Array, count: int) -> Array:
        """A draw with the covariance ``P``, times the inverse of ``P``, has that inverse as its covariance."""
        tau2, share = values
        independent = rng.normal(size=(self.graph.size, count))
        noise = np.sqrt(share) * self.graph.laplacian_draws(rng, count) + np.sqrt(1 - share) * independent
        return np.sqrt(tau2) * self.precision(share).factor.solve(noise)


class LerouxSmoother:
    """``H = tau2 inv(M)``, where ``M = P + tau2 W``. Then ``det(I + G W) = det(M) / det(P)``."""

    def __init__(self, precision: Precision, tau2: float, weights: Array) -> None:
        self._precision = precision
        self._tau2 = tau2
        self._weights = weights
        self._factor = precision.graph.fronts.factor(precision.diagonal + tau2 * weights, precision.share)
        self.log_det = self._factor.log_det - precision.factor.log_det

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return self._factor.inverse_diagonal()

    def solve(self, columns: Array) -> Array:
        return self._tau2 * self._factor.solve(columns)

    def diagonal(self) -> Array:
        return self._tau2 * self._inverse_diagonal

    effects_solve = solve
    effects_variances = diagonal

    def log_det_gradient(self) -> Array:
        """They are the traces of ``inv(M) W`` in ``tau2``, and of ``(inv(M) - inv(P)) (Q - I)`` in the share."""
        precision = self._precision
        in_tau2 = self._weights @ self._inverse_diagonal
        variance_lost = precision.inverse_diagonal - self._inverse_diagonal
        if precision.share < _TINY_SHARE:  # both inverses are diagonal
            in_share = variance_lost @ (1 - precision.graph.degrees)
        else:  # s (Q - I) is P - I, and also M - I - tau2 W, so only the inverses' diagonals are needed
            in_share = (variance_lost.sum() - self._tau2 * in_tau2) / precision.share
        return np.array([in_tau2, in_share])
