"""The exact likelihood with the coefficients maximised out, and its global maximum."""

from typing import NamedTuple

import numpy as np

from ..counts.mean_equations import separated_rows
from ..normal.regression import Design, combine, dependent_columns, gram, orthonormalize, project, take_design
from ..solvers import profile
from ..solvers.roots import MAXITER
from ..stacks import TINY, Array, Picks, failed, inverse, quiet, scatter, take, total
from .laws import Law
from .quadrature import FIELDS, Integral
from .tabulation import integrate

LARGEST_VARIANCE = 2500.0
"""True values with a standard deviation of 50 differ by factors of 1e20: an estimate past it is taken as infinite."""
_BINS = 96


def in_between(law: Law, y: Array) -> Array:
    """The counts that are neither the least nor the greatest possible, and so bound their own true value."""
    low, high = law.support()
    return (y > low) & (y < high)


def log_areas(law: Law, y: Array) -> Array:
    """Above the log of the area in ``theta`` under the likelihood of each count that is `in_between`; else 0.

    The area is ``1 / y`` for a Poisson count, and always under twice the variance of the row's own estimate.
    """
    return np.where(in_between(law, y), np.log(2 * law.approximate(y)[1] / np.minimum(y, 1)), 0)


def separated(law: Law, y: Array, x: Array) -> Array:
    """(k,) Rows at an end of their range that the (k, p) design can fit perfectly: no maximum exists."""
    low, high = law.support()
    signed = np.where((y == high)[:, None], -x, x) * (low < high)[:, None]
    inner = in_between(law, y) | (low == high)
    return separated_rows(np.append(inner, True), np.vstack([signed, 0 * x[:1]]))[:-1]


class ExactProfile:
    """A `Profile` of (B, k) counts, where NaN is an absent row. The design is orthonormal.

    At any variance the likelihood is concave in the coefficients. The bound on the curvature is that of
    `CountProfile`, for which there is no proof; the tests check it against a brute-force search.
    """

    curvature = 2.5

    @quiet
    def __init__(self, law: Law, y: Array, design: Design) -> None:
        low, high = law.support()
        self._law, self._y = law, np.where(low < high, y, np.nan)
        present = ~np.isnan(self._y)
        self._design, self.back = None, np.ones((1, 1, 1))
        if design is not None:
            self._design, triangle = orthonormalize(design * present[:, None])
            self.back = inverse(triangle)
        self.width = y.shape[1] * 12
        own, variance = law.approximate(self._y)
        weights = np.nan_to_num(1 / variance)
        start = self._solve(gram(self._design, weights), project(self._design, np.nan_to_num(weights * own)))
        self.homogeneous, at_zero = self._climb(np.zeros(len(y)), np.arange(len(y)), start)
        self.unit = 1 / np.fmax(np.maximum(weights, -at_zero.second).max(axis=-1), 1)
        self._at_zero = total(at_zero.log_density)
        self._starts = np.full((len(y), _BINS, start.shape[1]), np.nan)
        self._starts[:, 0] = self.homogeneous

    @staticmethod
    def _solve(information: Array, score: Array) -> Array:
        return total(inverse(information) * score[:, None])

    def _integral(self, coef: Array, t: Array, rows: Array) -> Integral:
        """An absent row has 0 in every field."""
        y = take(self._y, rows)
        found = integrate(self._law, y, combine(take_design(self._design, rows), coef), t[:, None])
        return Integral(*np.where(np.isnan(y), 0, found))

    def _climb(self, t: Array, rows: Array, coef: Array) -> tuple[Array, Integral]:
        """The coefficients at each variance, with the log density and its first two derivatives there.

        Steps are shortened as in `solve_coefficients`, on a scale that widens with the variance. The last is so
        short that Taylor's formula takes it. NaN where the coefficients run off.
        """
        coef, active = coef.copy(), np.arange(len(rows))
        out = np.full((FIELDS, len(rows), self._y.shape[1]), np.nan)
        for _ in range(120):
            design, at = take_design(self._design, rows[active]), self._integral(coef[active], t[active], rows[active])
            step = self._solve(gram(design, -at.second), project(design, at.first))
            move = combine(design, step)
            reach = np.abs(move).max(axis=-1) / np.sqrt(1 + t[active])
            coef[active] += step * np.where(reach > 0.3, np.log1p(reach) / reach, 1)[:, None]
            done = reach < 3e-4
            if done.any():
                moved = at._replace(
                    log_density=at.log_density + move * (at.first + move * (at.second + move * at.third / 3) / 2),
                    first=at.first + move * (at.second + move * at.third / 2),
                    second=at.second + move * at.third,
                )
                out[:, active[done]] = np.array(moved)[:, done]
            active = active[reach >= 3e-4]
            if not len(active):
                break
        coef[np.isnan(out[0, :, 0])] = np.nan
        return coef, Integral(*out)

    def at(self, t: Array, rows: Picks) -> tuple[Array, Integral]:
        """`_climb`, from the solution at the nearest variance tried so far."""
        rows = np.arange(len(self._y)) if rows is None else rows
        bins = np.minimum(np.nan_to_num(3 * np.log1p(t / self.unit[rows])), _BINS - 1).astype(int)
        distance = np.where(np.isnan(self._starts[rows, :, 0]), _BINS, np.abs(np.arange(_BINS) - bins[:, None]))
        coef, found = self._climb(t, rows, self._starts[rows, distance.argmin(axis=-1)])
        solved = np.isfinite(coef[:, 0])
        self._starts[rows[solved], bins[solved]] = coef[solved]
        return coef, found

    def limit(self) -> Array:
        # A row's likelihood is at most 1, and at most its area in theta over sqrt(2 pi t).
        own, inner = self._law.approximate(self._y)[0], in_between(self._law, self._y)
        areas = log_areas(self._law, self._y)
        known = np.fmax(self._at_zero, self.loglike(np.nanvar(own, axis=-1), None))
        ceiling = np.exp(2 * (total(areas) - known) / total(inner)) / (2 * np.pi)
        return np.log1p(np.fmin(ceiling, 1.5 * LARGEST_VARIANCE) / self.unit) + 0.1

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        """Past the largest variance it falls, so that a likelihood that still rises there has a mode to compare."""
        found = self.at(t, rows)[1]
        return np.where(t > LARGEST_VARIANCE, -9.0, np.log(total(found.first**2) / -total(found.second) + TINY))

    def loglike(self, t: Array, rows: Picks) -> Array:
        """Far past the largest variance it drops, so that a profile interval ends."""
        heights = total(self.at(np.minimum(t, 2 * LARGEST_VARIANCE), rows)[1].log_density)
        return heights - 1e3 * np.log(np.maximum(t / (2 * LARGEST_VARIANCE), 1))

    def covariance(self, coef: Array, t: Array, free: Array) -> Array:
        """(B, p + 1, p + 1) Of the user's coefficients and the variance, from the observed information.

        Where the variance is not ``free``, or is 0, the coefficients take it as known.
        """
        at, size = self._integral(coef, t, np.arange(len(t))), coef.shape[1] + 1
        _, mixed, second = at.variance_terms()
        information, back, inside = np.zeros((len(t), size, size)), np.zeros((len(t), size, size)), free & (t > 0)
        information[:, :-1, :-1] = gram(self._design, -at.second)
        information[:, -1, :-1] = information[:, :-1, -1] = -project(self._design, mixed) * inside[:, None]
        information[:, -1, -1] = np.where(inside, -total(second), total(at.second**2) / 2)
        back[:, :-1, :-1], back[:, -1, -1] = self.back, free
        return back @ inverse(information) @ back.swapaxes(1, 2)


class ExactFits(NamedTuple):
    params: Array
    cov: Array
    converged: Array


def _rows_of(design: Design, keep: Array) -> Design:
    return design if design is None or len(design) == 1 else design[keep]


@quiet
def fit_stack(law: Law, y: Array, design: Design, homogeneous: bool, maxiter: int = MAXITER) -> ExactFits:
    """NaN where an estimate is infinite, or the rows do not identify it. With no row to spare, the variance is 0."""
    (low, high), p = law.support(), 1 if design is None else design.shape[1]
    present = ~np.isnan(y) & (low < high)
    free = (total(present) > p) & (not homogeneous)
    keep = (
        (present & (y > low)).any(axis=-1) & (present & (y < high)).any(axis=-1) if design is None else present.any(-1)
    )
    keep &= ~free | in_between(law, y).any(axis=-1)
    if design is not None:
        keep &= ~dependent_columns(design * present[:, None]).any(axis=-1)
    if keep.any():
        likelihood = ExactProfile(law, y[keep], _rows_of(design, keep))
        if not (finite := np.isfinite(likelihood.homogeneous[:, 0])).all():
            keep[keep] = finite
            likelihood = ExactProfile(law, y[keep], _rows_of(design, keep)) if keep.any() else likelihood
    if not keep.any():
        return ExactFits(*failed(len(y), (p + 1,), (p + 1, p + 1)))
    free, t, converged = free[keep], np.zeros(keep.sum()), np.ones(keep.sum(), bool)
    if free.any():
        found = profile.maximize(likelihood, maxiter)
        t[free], converged[free] = found.value[free], found.converged[free]
    t[t > 0.99 * LARGEST_VARIANCE] = np.nan
    coef = likelihood.at(t, None)[0]
    params = np.column_stack([total(likelihood.back * coef[:, None]), t])
    parts = params, likelihood.covariance(coef, t, free), converged & np.isfinite(params).all(axis=-1)
    return ExactFits(*(scatter(part, keep) for part in parts))
