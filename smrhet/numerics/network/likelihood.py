"""A network as a `Likelihood` of the core.

Its contrasts (see `rotation`) are independent: ``z ~ N(X b, v + tau2)``. A contrast's true value is ``X b + u``. Given
``b`` and ``tau2``, its posterior is normal with the mean ``X b + s (z - X b)`` and the variance ``s v``, where
``s = tau2 / (v + tau2)``. The pairs' true effects are ``U`` times those of the contrasts.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core import parameters
from ..core.likelihood import INNER_TOLERANCE, Likelihood
from ..multilevel.gls import GlsPoint, Regression
from ..normal import meta
from ..normal.sample import Sample
from ..posterior.skewed import Cumulants
from ..stacks import Array
from .rotation import Rotation


class Contrasts(NamedTuple):
    """Independent contrasts, with their (n, p) design and their sampling variances."""

    y: Array
    x: Array
    variances: Array

    def take(self, rows: Array) -> "Contrasts":
        return Contrasts(self.y[rows], self.x[rows], self.variances[rows])

    def sample(self) -> Sample:
        """Return them as the kernels of one variance take them."""
        n, p = self.x.shape
        return Sample(self.y[None], self.variances[None], np.ascontiguousarray(self.x.T)[None], np.array([n]), p)


class _DiagonalFactor:
    """The `Factor` of independent rows with these variances."""

    def __init__(self, variances: Array, log_jacobian: float) -> None:
        self._weights = 1 / variances
        # With the Jacobian, this is the determinant for the effects against one arm of each study.
        self.log_det = float(np.log(variances).sum() - 2 * log_jacobian)

    def solve(self, vectors: Array) -> Array:
        return vectors * self._weights

    def traces(self) -> tuple[Array, Array]:
        return np.array([self._weights.sum()]), np.array([[self._weights @ self._weights]])


class _DiagonalCovariance:
    """The `Covariance` ``diag(v) + tau2 I``."""

    def __init__(self, variances: Array, log_jacobian: float) -> None:
        self._variances = variances
        self._log_jacobian = log_jacobian
        self.order = np.arange(len(variances))

    def spread(self, vectors: Array) -> Array:
        return vectors[None]

    def factor(self, theta: Array) -> _DiagonalFactor:
        return _DiagonalFactor(self._variances + theta.item(), self._log_jacobian)


class NetworkLikelihood(Likelihood):
    """The full or the ``restricted`` likelihood of a ``rotation``'s ``contrasts``. ``theta`` is ``tau2``."""

    def __init__(self, contrasts: Contrasts, rotation: Rotation, *, restricted: bool) -> None:
        self._contrasts = contrasts
        self._rotation = rotation
        covariance = _DiagonalCovariance(contrasts.variances, rotation.log_jacobian)
        self._regression = Regression(contrasts.y, contrasts.x, covariance, restricted=restricted)
        self.n_rows = len(contrasts.y)
        # The scan runs from well below the least sampling variance to the largest squared residual.
        low = contrasts.variances.min() / 4
        high = max(np.abs(self._regression.residuals).max() ** 2, 4 * low)
        self.parameters = [parameters.variance("tau2", scan=(low, high))]

    def at(self, theta: Array, warm_start: Array | None = None, tolerance: float = INNER_TOLERANCE) -> GlsPoint:
        return self._regression.at(theta)

    def first_starts(self) -> list[Array]:
        """The search in one variance is proved to find the highest mode, so its result is among the starts."""
        n, p = self._contrasts.x.shape
        if n == p:
            return []
        return [meta.fit(self._contrasts.sample(), "reml" if self._regression.restricted else "ml").tau2]

    @cached_property
    def _squared_loadings(self) -> Array:
        return self._rotation.to_pairs.power(2)

    def _given_coefficients(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return the pairs' posterior mean as ``offset + slopes @ b``, and the contrasts' posterior variances."""
        y, x, variances = self._contrasts
        own_share = theta.item() / (variances + theta.item())
        to_pairs = self._rotation.to_pairs
        return to_pairs @ (own_share * y), to_pairs @ ((1 - own_share)[:, None] * x), own_share * variances

    def true_values(self, theta: Array) -> Cumulants:
        """These are of the pairs. The error of the coefficients adds to the variance given them."""
        point = self.at(theta)
        offset, slopes, variances = self._given_coefficients(theta)
        of_coefficients = (slopes @ point.coef_cov * slopes).sum(axis=1)
        return Cumulants.normal(offset + slopes @ point.coef, self._squared_loadings @ variances + of_coefficients)

    def draw_true_values(self, theta: Array, rng: np.random.Generator, count: int) -> Array:
        """The coefficients are drawn first, and then the contrasts given those."""
        point = self.at(theta)
        offset, slopes, variances = self._given_coefficients(theta)
        coef = point.coef + rng.normal(size=(count, len(point.coef))) @ np.linalg.cholesky(point.coef_cov).T
        deviations = np.sqrt(variances)[:, None] * rng.normal(size=(self.n_rows, count))
        return offset + coef @ slopes.T + (self._rotation.to_pairs @ deviations).T
