"""A stack of count data sets, and the equations for their mean ``m = e exp(x b)``."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from ..normal.regression import Design, combine, dependent_columns, gram, orthonormalize, project, take_design
from ..normal.sample import Sample
from ..stacks import BLOCK, Array, Picks, blocks, inverse, take, total
from . import negbin

_LARGEST_PREDICTOR = 150.0
NO_SOLUTION = (
    "The mean has no finite solution, or its risks are too extreme to compute with. Look for an outlying "
    "covariate or expected count, or for too few rows with cases."
)


@dataclass(slots=True)
class CountStack:
    """An absent row has ``y`` and ``e`` both 0."""

    y: Array
    """(B, k) Counts."""
    e: Array
    """(B, k) Expected counts, already multiplied by the mean if that is known."""
    design: Design
    """Orthonormal, so that calendar years and the like do no harm."""
    back: Array
    """(B, p, p) From coefficients of the orthonormal design to the user's."""
    n: Array
    p: int
    """Coefficients estimated: 0 for a known mean."""
    weights: Array | None = None

    @classmethod
    def build(
        cls, y: Array, e: Array, design: Design, known: float | None = None, weights: Array | None = None
    ) -> "CountStack":
        n, back = total(e > 0), np.ones((1, 1, 1))
        if known is not None:
            return cls(y, e * known, None, back, n, 0, weights)
        if design is not None:
            design, r = orthonormalize(design if n.min() == y.shape[1] else design * (e > 0)[:, None])
            back = inverse(r)
        return cls(y, e, design, back, n, back.shape[1], weights)

    def take(self, rows: Picks) -> "CountStack":
        if rows is None or len(self.y) == 1:
            return self
        weights = None if self.weights is None else take(self.weights, rows)
        y, e, back, n = (take(a, rows) for a in (self.y, self.e, self.back, self.n))
        return CountStack(y, e, take_design(self.design, rows), back, n, self.p, weights)

    def parts(self) -> list["CountStack"]:
        """Blocks of rows that fit the cache, for sums over a long data set."""
        cuts = blocks(self.y.shape[1], 1, BLOCK // 2)
        if len(cuts) == 1:
            return [self]
        designs = [None if self.design is None else self.design[..., cut] for cut in cuts]
        return [
            CountStack(self.y[:, cut], self.e[:, cut], design, self.back, self.n, self.p)
            for cut, design in zip(cuts, designs, strict=True)
        ]

    def mean(self, coef: Array) -> Array:
        predictor = combine(self.design, coef)
        if not (predictor.min() > -_LARGEST_PREDICTOR and predictor.max() < _LARGEST_PREDICTOR):
            predictor = np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
        return self.e * np.exp(predictor)

    def in_range(self, m: Array) -> Array:
        """(B,) False where `mean` had to cap a risk that matters, so that the likelihood is not the model's."""
        edge = np.exp(_LARGEST_PREDICTOR - 1)
        return ~((m > edge * self.e) | (edge * m < self.e) & (self.y > 0) | np.isnan(m)).any(axis=-1)

    def sample(self, m: Array) -> Sample:
        """Relative deviations ``y / m - 1``, whose variance is ``1 / m + alpha``."""
        deviation = np.where(m > 0, self.y / m - 1, 0)
        return Sample(deviation, 1 / m, self.design, self.n, self.p, True, self.weights)

    def start(self) -> Array:
        """(B, p) The pooled mean, or a least-squares guess at it."""
        if not self.p:
            return np.zeros((len(self.y), 1))
        pooled = (total(self.y) / total(self.e))[:, None]
        if self.design is None:
            return np.log(pooled)
        weights = self.y + 0.5
        target = weights * np.log(weights / (self.e + 0.5 / pooled))
        return total(inverse(gram(self.design, weights)) * project(self.design, target)[:, None])


def mean_weights(m: Array, alpha: Array | float, mean: str | float) -> Array:
    """The weights ``w`` in the equation of each kind of mean."""
    return m if mean == "pooled" else (m > 0) * 1.0 if mean == "simple" else m / (1 + alpha * m)


def _newton_terms(counts: CountStack, alpha: Array | None, coef: Array) -> tuple[Array, Array]:
    m = counts.mean(coef)
    if alpha is None:
        information = np.where(m > 0, counts.y / m, 0)
        score = information - (m > 0)
    else:
        score, information = negbin.mean_terms(counts.y, m, alpha[:, None])
    return project(counts.design, score), gram(counts.design, information)


def solve_coefficients(counts: CountStack, alpha: Array | None, coef: Array, last_step: float = 1e-6) -> Array:
    """Solve ``sum x w (y / m - 1) = 0`` for ``w = m / (1 + alpha m)``, or 1 if ``alpha`` is None.

    NaN where there is no solution; the error left is about ``last_step`` squared. The curvature of the
    concave objective grows by at most ``exp(reach)`` along a step, so a Newton step shortened by
    ``log(1 + reach) / reach`` always climbs and needs no line search.
    """
    if not counts.p:
        return coef
    parts = counts.parts()
    for _ in range(300):
        terms = [_newton_terms(part, alpha, coef) for part in parts]
        score, information = (np.add.reduce(term) for term in zip(*terms, strict=True))
        step = total(inverse(information) * score[:, None])
        size = reach = np.maximum.reduce([np.abs(combine(part.design, step)).max(axis=-1) for part in parts])
        if alpha is not None and (size > 1).any():  # a mean below 1 / alpha only loses curvature as it falls
            change, low = combine(counts.design, step), alpha[:, None] * counts.mean(coef) <= 1
            reach = np.where(low, change, np.abs(change)).max(axis=-1)
        coef = coef + step * np.where(reach > 0.1, np.log1p(reach) / reach, 1)[:, None]
        unsolved = size > last_step
        if not unsolved.any():
            return coef
    coef[unsolved] = np.nan
    return coef


def solve_mean(counts: CountStack, alpha: Array | None, coef: Array) -> tuple[Array, Array]:
    """`solve_coefficients`, and the means ``m`` at the solution."""
    coef = solve_coefficients(counts, alpha, coef)
    return coef, counts.mean(coef)


def separated_rows(y: Array, x: Array) -> Array:
    """(k,) Rows without cases whose mean the design ``x`` (k, p) can drive to 0: no maximum exists."""
    out, empty = np.zeros(len(y), bool), y == 0
    first = x[:1000][~empty[:1000]]  # if the rows with cases have full rank there are none, and a few may show it
    if not empty.any() or not dependent_columns(first.T[None]).any() or not dependent_columns(x[~empty].T[None]).any():
        return out
    basis = np.linalg.qr(x)[0]
    free = linalg.null_space(np.linalg.qr(basis[~empty], mode="r"), rcond=1e-10)
    if not free.size:
        return out
    moves = basis[empty] @ free
    moves /= np.abs(moves).max()
    limits = optimize.LinearConstraint(np.unique(moves.round(12), axis=0), -1, 0)
    best = optimize.milp(moves.sum(axis=0), constraints=limits, bounds=(-np.inf, np.inf))
    if best.success:
        out[empty] = moves @ best.x < -1e-6
    return out
