"""The BYM2 field (Riebler, Sørbye, Simpson and Rue 2016): a spatial part plus an independent part.

    G = tau2 (s R + (1 - s) I)

``s`` is the spatial share. ``R`` is the covariance of the intrinsic autoregression, which is the inverse of the
Laplacian ``Q`` among fields that sum to 0 in each part of the map. Each part of ``R`` is divided by its *scale*, the
geometric mean of its variances, so that ``tau2`` means the same on every map. An island has ``R = 1``
(Freni-Sterrantino, Ventrucci and Rue 2018). `field` defines ``W`` and ``H``.
"""

import numpy as np

from ..core.parameters import Parameter
from ..stacks import Array
from .field import variance_and_share
from .graph import ConstrainedInverse, Graph


class Bym2:
    """The `Field` on a graph.

    Attributes
    ----------
    unscaled
        ``R`` before it is divided by the scales.
    scales
        The scale of each area's part.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.unscaled = ConstrainedInverse(graph, np.zeros(graph.size))
        mean_log_variances = np.bincount(graph.parts, np.log(self.unscaled.diagonal)) / graph.sizes
        self.scales = np.exp(mean_log_variances)[graph.parts]

    def parameters(self, first: int) -> list[Parameter]:
        return variance_and_share(first, largest_share=1.0)

    def smoother(self, values: Array, weights: Array) -> "Bym2Smoother":
        return Bym2Smoother(self, values, weights)

    def spatial_times(self, columns: Array) -> Array:
        """``R`` times the columns of a matrix."""
        return self.unscaled.solve(columns) / self.scales[:, None]

    def covariance_derivatives(self, values: Array, columns: Array) -> Array:
        """They are ``s R + (1 - s) I`` in ``tau2``, and ``tau2 (R - I)`` in the share."""
        tau2, share = values
        return self.gradient_from_parts(tau2, share, self.spatial_times(columns), columns)

    @staticmethod
    def gradient_from_parts(
        tau2: float, share: float, in_spatial: Array | float, in_independent: Array | float
    ) -> Array:
        """Derivatives in ``tau2`` and the share, from those in the parts' variances ``tau2 s`` and ``tau2 (1 - s)``."""
        return np.array([share * in_spatial + (1 - share) * in_independent, tau2 * (in_spatial - in_independent)])

    def draw(self, rng: np.random.Generator, values: Array, count: int) -> Array:
        """A draw with the covariance ``Q``, times the inverse of ``Q``, has that inverse as its covariance."""
        tau2, share = values
        for_islands, independent = rng.normal(size=(2, self.graph.size, count))
        noise = self.graph.laplacian_draws(rng, count) + self.graph.islands[:, None] * for_islands
        spatial = self.unscaled.solve(noise)
        return np.sqrt(tau2 * share / self.scales[:, None]) * spatial + np.sqrt(tau2 * (1 - share)) * independent


class Bym2Smoother:
    """``H`` of a BYM2 field, in two steps.

    Write ``c = tau2 (1 - s)`` for the variance of the independent part, and ``d = tau2 s / scale`` for the factor of
    the unscaled spatial part. Integrating the independent part out multiplies each weight by ``K = 1 / (1 + c W)``. The
    unscaled spatial part then has the posterior covariance ``V``, the constrained inverse of ``Q + d K W``. So::

        H = c K + d K V K
    """

    def __init__(self, field: Bym2, values: Array, weights: Array) -> None:
        self._tau2, self._share = values
        self._scales = field.scales
        self._independent = self._tau2 * (1 - self._share)  # c
        self._spatial = self._tau2 * self._share / field.scales  # d
        self._kept = 1 / (1 + self._independent * weights)  # K
        self._kept_weights = weights * self._kept
        self._posterior = ConstrainedInverse(field.graph, self._spatial * self._kept_weights)  # V
        of_independent_part = float(np.log1p(self._independent * weights).sum())
        self.log_det = self._posterior.log_det - field.unscaled.log_det + of_independent_part

    def solve(self, columns: Array) -> Array:
        kept = self._kept[:, None]
        return kept * (self._independent * columns + self._spatial[:, None] * self._posterior.solve(kept * columns))

    def diagonal(self) -> Array:
        return self._kept * (self._independent + self._spatial * self._kept * self._posterior.diagonal)

    effects_solve = solve
    effects_variances = diagonal

    def log_det_gradient(self) -> Array:
        weighted_variances = self._kept_weights * self._posterior.diagonal
        in_spatial = (weighted_variances / self._scales).sum()
        in_independent = self._kept_weights @ (1 - self._spatial * weighted_variances)
        return Bym2.gradient_from_parts(self._tau2, self._share, in_spatial, in_independent)
