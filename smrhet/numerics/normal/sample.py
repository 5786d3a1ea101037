"""The one input of every variance estimator: estimates ``y`` with the variances ``v + t``.

``v`` is the known sampling variance, and ``t`` the heterogeneity variance. For effects, ``t`` is ``tau2``. For counts
with the means ``m``, the estimate is ``count / m - 1``, ``v`` is ``1 / m``, and ``t`` is ``alpha``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..stacks import BLOCK, Array, Picks, blocks, dot, take
from .regression import Design, LeastSquares, take_design, triangle


@dataclass(slots=True)
class Sample:
    """A stack of data sets. An absent row has ``v`` infinite and ``y`` finite."""

    y: Array
    """(B, k) The estimates."""
    v: Array
    """(B, k) Their sampling variances."""
    design: Design
    n: Array
    """(B,) The number of rows that are present."""
    p: int
    """The number of coefficients that are estimated."""
    centred: bool = False
    """Whether ``y`` is already a deviation from the chosen mean, as it is for counts."""
    weights: Array | None = None
    """(B, k) The user's weights for the linear estimator."""

    def take(self, rows: Picks) -> "Sample":
        """Select data sets. A stack of one is shared by all."""
        if rows is None or len(self.y) == 1:
            return self
        return replace(
            self,
            y=take(self.y, rows),
            v=take(self.v, rows),
            design=take_design(self.design, rows),
            n=take(self.n, rows),
            weights=None if self.weights is None else take(self.weights, rows),
        )

    @property
    def df(self) -> Array:
        """(B,) The residual degrees of freedom."""
        return self.n - self.p

    def present(self) -> Array:
        """Return (B, k) weights: 1 for a row that is present, and 0 for one that is not."""
        return (self.v < np.inf).astype(float)

    def masked(self, values: Array) -> Array:
        """Return ``values`` with 0 at the absent rows."""
        return values if self.n.min() == self.y.shape[1] else np.where(self.v < np.inf, values, 0)

    def smallest_variance(self) -> Array:
        """Return the (B,) unit in which a search measures ``t``, also where the stack shares one ``v``."""
        return self.v.min(axis=-1) + np.zeros(len(self.y))

    def precision(self, t: Array) -> Array:
        """Return the (B, k) weights ``1 / (v + t)``, which are 0 at the absent rows."""
        variance = self.v + t[:, None]
        return np.reciprocal(variance, out=variance)

    def regress(self, weights: Array) -> LeastSquares:
        """Return the regression of the estimates with these weights."""
        return LeastSquares(self.y, weights, self.design)

    def regress_in_blocks(self, t: Array) -> Iterator[LeastSquares]:
        """Yield the regression with the weights ``1 / (v + t)``: whole, or for one long data set in blocks of rows.

        The blocks fit the cache. A first pass over them finds the coefficients, and a second the residuals.
        """
        k = self.y.shape[1]
        if k <= 2 * BLOCK or len(t) > 1 or len(self.y) > 1:
            yield self.regress(self.precision(t))
            return
        cuts = blocks(k, 2)

        def part(cut: slice) -> tuple[Array, Array, Design]:
            return (self.y[:, cut], 1 / (self.v[:, cut] + t), None if self.design is None else self.design[..., cut])

        whole = triangle(map(part, cuts))
        yield from (LeastSquares(*part(cut), whole) for cut in cuts)

    def deviations(self, weights: Array) -> Array:
        """Return the deviations from the chosen mean, or else from the regression with these weights."""
        return self.y if self.centred else self.regress(weights).resid

    def residual_sum_of_squares(self) -> Array:
        """Return the (B,) sum of the squared `deviations` with equal weights."""
        ones = self.present()
        resid = self.deviations(ones)
        return dot(ones * resid, resid)
