"""The one input of every variance estimator: estimates with variances ``v + t``."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..stacks import BLOCK, Array, Picks, blocks, take
from .regression import Design, LeastSquares, take_design, triangle


@dataclass(slots=True)
class Sample:
    """A stack of data sets. An absent row has ``v`` infinite and ``y`` finite."""

    y: Array
    """(B, k) Estimates."""
    v: Array
    """(B, k) Their sampling variances."""
    design: Design
    n: Array
    """(B,) Rows present."""
    p: int
    """Coefficients estimated."""
    centred: bool = False
    """Whether ``y`` is already a deviation from the chosen mean, as it is for counts."""
    weights: Array | None = None
    """(B, k) The user's weights for the linear estimator."""

    def take(self, rows: Picks) -> "Sample":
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
        return self.n - self.p

    def present(self) -> Array:
        """(B, k) 1 for a row that is present, 0 for one that is not."""
        return (self.v < np.inf).astype(float)

    def masked(self, values: Array) -> Array:
        """``values`` with 0 at the absent rows."""
        return values if self.n.min() == self.y.shape[1] else np.where(self.v < np.inf, values, 0)

    def smallest_variance(self) -> Array:
        """(B,) The unit in which a search measures ``t``."""
        return self.v.min(axis=-1) + np.zeros(len(self.y))

    def precision(self, t: Array) -> Array:
        """(B, k) ``1 / (v + t)``."""
        spread = self.v + t[:, None]
        return np.reciprocal(spread, out=spread)

    def regress(self, weights: Array) -> LeastSquares:
        return LeastSquares(self.y, weights, self.design)

    def regress_in_blocks(self, t: Array) -> Iterator[LeastSquares]:
        """The regression with weights ``1 / (v + t)``; that of one long data set in shares that fit the cache."""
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
        """Deviations from the chosen mean, or else from the regression with these weights."""
        return self.y if self.centred else self.regress(weights).resid
