"""A stack of count data sets, and the estimating equations of their mean.

A row has the count ``y``, the expected count ``e`` and the covariates ``x``. Its mean is ``m = e exp(x b)``, and its
variance ``m + alpha m^2``. The coefficients ``b`` solve

    sum x w (y / m - 1) = 0,

where the weights ``w`` give the three means of Böhning et al. (2004), here extended to covariates:

    "simple"      w = 1                    with an intercept alone, the mean of the ratios y / e
    "pooled"      w = m                    Poisson regression; with an intercept alone, sum(y) / sum(e)
    "weighted"    w = m / (1 + alpha m)    the inverse variances, and maximum likelihood at a given alpha

Each left side is the gradient of a concave function of ``b``, so there is at most one solution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from ..normal.regression import Design, combine, dependent_columns, gram, orthonormalize, project, take_design
from ..normal.sample import Sample
from ..solvers.concave import newton_step, safe_fraction
from ..stacks import BLOCK, Array, Picks, blocks, inverse, take, total
from . import negbin

LAST_STEP = 1e-6
"""Newton's method ends with a step that changes no log mean by more than this. The error left is about its square."""
_MOST_STEPS = 300
"""Far from the solution a step moves a log mean by about 1, so this many cross the whole range of the predictor."""
_LARGEST_PREDICTOR = 150.0
"""Log risks are capped here, so that the squares of the means stay finite."""
NO_SOLUTION = (
    "The mean has no finite solution, or its risks are too extreme to compute with. Look for an outlying "
    "covariate or expected count, or for too few rows with cases."
)


@dataclass(slots=True)
class CountStack:
    """A stack of data sets of counts. An absent row has ``y`` and ``e`` both 0."""

    y: Array
    """(B, k) The counts."""
    e: Array
    """(B, k) The expected counts, already multiplied by the mean risk if that is known."""
    design: Design
    """It is orthonormal, so that calendar years and the like do no harm."""
    back: Array
    """(B, p, p) It turns coefficients of the orthonormal design into the user's."""
    n: Array
    """(B,) The number of rows that are present."""
    p: int
    """The number of coefficients that are estimated: 0 for a known mean."""
    weights: Array | None = None
    """(B, k) The user's weights for the linear estimator."""

    @classmethod
    def build(
        cls, y: Array, e: Array, design: Design, known: float | None = None, weights: Array | None = None
    ) -> "CountStack":
        """Build a stack from the user's design. ``known`` is the mean risk, if it is not to be estimated."""
        n = total(e > 0)
        back = np.ones((1, 1, 1))
        if known is not None:
            return cls(y, e * known, None, back, n, 0, weights)
        if design is not None:
            all_present = n.min() == y.shape[1]
            design, triangle = orthonormalize(design if all_present else design * (e > 0)[:, None])
            back = inverse(triangle)
        return cls(y, e, design, back, n, back.shape[1], weights)

    def take(self, rows: Picks) -> "CountStack":
        """Select data sets. A stack of one is shared by all."""
        if rows is None or len(self.y) == 1:
            return self
        weights = None if self.weights is None else take(self.weights, rows)
        y, e, back, n = (take(a, rows) for a in (self.y, self.e, self.back, self.n))
        return CountStack(y, e, take_design(self.design, rows), back, n, self.p, weights)

    def parts(self) -> list["CountStack"]:
        """Cut the rows into blocks that fit the cache, for sums over a long data set."""
        cuts = blocks(self.y.shape[1], 1, BLOCK // 2)
        if len(cuts) == 1:
            return [self]
        designs = [None if self.design is None else self.design[..., cut] for cut in cuts]
        return [
            CountStack(self.y[:, cut], self.e[:, cut], design, self.back, self.n, self.p)
            for cut, design in zip(cuts, designs, strict=True)
        ]

    def mean(self, coef: Array) -> Array:
        """Return the (B, k) means ``m``."""
        predictor = combine(self.design, coef)
        if not (predictor.min() > -_LARGEST_PREDICTOR and predictor.max() < _LARGEST_PREDICTOR):
            predictor = np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
        return self.e * np.exp(predictor)

    def in_range(self, m: Array) -> Array:
        """Return (B,) False where `mean` had to cap a risk that matters, so that the likelihood is not the model's."""
        largest_risk = np.exp(_LARGEST_PREDICTOR - 1)
        too_high = m > largest_risk * self.e
        too_low = (largest_risk * m < self.e) & (self.y > 0)  # without cases, any tiny mean has the likelihood 1
        return ~(too_high | too_low | np.isnan(m)).any(axis=-1)

    def sample(self, m: Array) -> Sample:
        """Return the relative deviations ``y / m - 1``, whose variance is ``1 / m + alpha``."""
        deviation = np.where(m > 0, self.y / m - 1, 0)
        return Sample(deviation, 1 / m, self.design, self.n, self.p, centred=True, weights=self.weights)

    def start(self) -> Array:
        """Return (B, p) coefficients to start from: the pooled mean, or a least-squares guess at it."""
        if not self.p:
            return np.zeros((len(self.y), 1))
        pooled = (total(self.y) / total(self.e))[:, None]
        if self.design is None:
            return np.log(pooled)
        # Each row gains half a case at the pooled risk, so that its log ratio is finite. The variance of that
        # log ratio is about one over the count.
        cases = self.y + 0.5
        weighted_log_ratios = cases * np.log(cases / (self.e + 0.5 / pooled))
        return newton_step(gram(self.design, cases), project(self.design, weighted_log_ratios))


def mean_weights(m: Array, alpha: Array | float, mean: str | float) -> Array:
    """Return the weights ``w`` of this kind of mean. A known mean gets those of ``"weighted"``."""
    if mean == "pooled":
        return m
    if mean == "simple":
        return (m > 0).astype(float)
    return m / (1 + alpha * m)


def _score_and_information(counts: CountStack, alpha: Array | None, coef: Array) -> tuple[Array, Array]:
    """Return the left side of the equation, and minus its derivative in the coefficients."""
    m = counts.mean(coef)
    if alpha is None:
        information = np.where(m > 0, counts.y / m, 0)
        score = information - (m > 0)
    else:
        score, information = negbin.mean_terms(counts.y, m, alpha[:, None])
    return project(counts.design, score), gram(counts.design, information)


def solve_coefficients(counts: CountStack, alpha: Array | None, coef: Array, last_step: float = LAST_STEP) -> Array:
    """Solve for the weighted mean at ``alpha``, from the start ``coef``. The result is NaN if there is no solution.

    An ``alpha`` of 0 gives the pooled mean, and None the simple one. This is the Newton method of `solvers.concave`.
    A step is cheap here, so the whole stack moves until all are solved, and no data set is copied out of it.
    """
    if not counts.p:
        return coef
    parts = counts.parts()
    for _ in range(_MOST_STEPS):
        terms = [_score_and_information(part, alpha, coef) for part in parts]
        score, information = (np.add.reduce(term) for term in zip(*terms, strict=True))
        step = newton_step(information, score)
        largest_change = np.maximum.reduce([np.abs(combine(part.design, step)).max(axis=-1) for part in parts])
        unsolved = largest_change > last_step
        if alpha is not None and (largest_change > 1).any():
            # A mean below 1 / alpha only loses information as it falls, so its fall need not shorten the step.
            change = combine(counts.design, step)
            may_fall = alpha[:, None] * counts.mean(coef) <= 1
            largest_change = np.where(may_fall, change, np.abs(change)).max(axis=-1)
        coef = coef + step * safe_fraction(largest_change)[:, None]
        if not unsolved.any():
            return coef
    coef[unsolved] = np.nan
    return coef


def solve_mean(counts: CountStack, alpha: Array | None, coef: Array) -> tuple[Array, Array]:
    """Return `solve_coefficients`, and the means ``m`` at the solution."""
    coef = solve_coefficients(counts, alpha, coef)
    return coef, counts.mean(coef)


def _has_full_rank(x: Array) -> bool:
    return not dependent_columns(x.T[None]).any()


def separated_rows(y: Array, x: Array) -> Array:
    """Mark the rows without cases whose mean the (k, p) design can drive to 0. If there are any, no maximum exists.

    That takes a direction of the coefficients which moves no row with cases, raises no row without, and lowers some
    (Santos Silva and Tenreyro 2010). A linear programme looks for one.
    """
    separated = np.zeros(len(y), bool)
    empty = y == 0

    # There is no such direction if the rows with cases have full rank. On long data the first rows often show it.
    if not empty.any() or _has_full_rank(x[:1000][~empty[:1000]]) or _has_full_rank(x[~empty]):
        return separated

    # The basis is orthonormal and the moves are at most 1, so the thresholds below only tell rounding from 0.
    basis = np.linalg.qr(x)[0]
    directions = linalg.null_space(np.linalg.qr(basis[~empty], mode="r"), rcond=1e-10)
    if not directions.size:
        return separated
    moves = basis[empty] @ directions
    moves /= np.abs(moves).max()

    # Lower the empty rows as far as possible in sum, with each moving by -1 to 0. Equal rows need one constraint.
    constraints = optimize.LinearConstraint(np.unique(moves.round(12), axis=0), -1, 0)
    best = optimize.milp(moves.sum(axis=0), constraints=constraints, bounds=(-np.inf, np.inf))
    if best.success:
        separated[empty] = moves @ best.x < -1e-6  # beyond the solver's tolerance
    return separated
