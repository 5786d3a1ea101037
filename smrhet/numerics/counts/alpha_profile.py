"""The Poisson-gamma likelihood with the coefficients maximised out."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..normal.regression import gram, project
from ..stacks import BLOCK, TINY, Array, Picks, dot, inverse, take, total
from . import negbin
from .mean_equations import CountStack, solve_coefficients


class CountProfile:
    """A `Profile` in ``alpha``, without the terms that depend on the counts alone.

    At a fixed mean the score has the form that bounds the curvature of `NormalProfile`. The mean moves
    with ``alpha``, for which there is no proof, so the bound is doubled.
    """

    curvature = 2.5

    def __init__(self, counts: CountStack) -> None:
        self.counts = counts
        self.width = counts.y.shape[1] * max(counts.p, 1)
        self._long = counts.y.shape[1] >= BLOCK
        self._coef = solve_coefficients(counts, np.zeros(1), counts.start(), 0.03 if self._long else 1e-6)
        self._pooled = counts.mean(self._coef)
        self.unit = 1 / np.maximum(counts.y.max(axis=-1), self._pooled.max(axis=-1))
        self._distinct = None
        if len(counts.y) == 1 and counts.y.size > 256:
            self._distinct = np.unique(counts.y, return_counts=True)

    def saturated(self, alpha: Array, rows: Picks, order: int) -> Array:
        """The sum of `negbin.saturated_gamma`, over distinct counts where there are many rows."""
        if self._distinct is None:
            return total(negbin.saturated_gamma(take(self.counts.y, rows), alpha[:, None], order))
        values, times = self._distinct
        return dot(negbin.saturated_gamma(values, alpha[:, None], order), times)

    def coefficients(self, alpha: Array, rows: Picks, last_step: float = 1e-6) -> tuple[CountStack, Array]:
        """The chosen data sets and their coefficients at ``alpha``. Each solution starts the next."""
        counts = self.counts.take(rows)
        where = np.arange(len(self._coef)) if rows is None else rows
        coef = solve_coefficients(counts, alpha, self._coef[where], last_step)
        lost = np.isnan(coef[:, 0]).nonzero()[0]
        if len(lost):  # the last solution was too far away to start from
            again = counts.take(lost)
            coef[lost] = solve_coefficients(again, alpha[lost], again.start().repeat(len(lost) // len(again.y), axis=0))
        solved = np.isfinite(coef[:, 0])
        self._coef[where[solved]] = coef[solved]
        return counts, coef

    def limit(self) -> Array:
        # The saturated likelihood bounds the profile and falls with alpha: stop where it is below a known value.
        y, m = self.counts.y, self._pooled
        guess = np.maximum(total((y - m) ** 2 - y) / dot(m, m), 0)
        known = self.value(self._coef, guess)
        u = np.log1p(guess / self.unit) + 0.25
        rows, far = np.arange(len(u)), u + 3
        while len(rows):
            alpha = self.unit[rows] * np.expm1(u[rows])
            ceiling = self.saturated(alpha, rows, 0)
            if (u[rows] > far[rows]).any():  # the guess was poor, and the values on the way are better
                deviance = _summed(negbin.half_deviance, self.counts.take(rows), self._coef[rows], alpha)
                known[rows] = np.fmax(known[rows], ceiling - deviance)
            rows = rows[ceiling > known[rows]]
            u[rows] += 0.25 * np.maximum(u[rows] / 4, 2)
        return u

    def _spread_in_one_pass(self, alpha: Array, trace: Array) -> Array | None:
        """The summed `negbin.spread` of one data set after a Newton step in its coefficients, by Taylor's formula.

        None unless the error is far below the distance to ``trace``. A safe step is kept either way.
        """
        sums, counts = [], self.counts
        for part in counts.parts():
            spread, mixed, score, weights = negbin.summed_spread(part.y, part.mean(self._coef), alpha)
            design = part.design
            sums.append((spread, project(design, mixed), project(design, score), gram(design, weights)))
        spread, mixed, score, information = (np.add.reduce(terms) for terms in zip(*sums, strict=True))
        step = total(inverse(information) * score[:, None])
        reach, change = np.abs(step[0]) @ self._extent, total(mixed * step)
        if not reach < 0.1:
            return None
        self._coef = self._coef + step
        # A row's weight changes with alpha by at most twice itself over alpha + unit.
        error = total(step * score) / (alpha + self.unit) + reach * np.abs(change)
        precise = error < 0.01 * np.abs(spread + change - trace) and spread * alpha**2 > 1e-8 * counts.n
        return spread + change if precise else None

    @cached_property
    def _extent(self) -> Array:
        """(p,) The largest size of each column of one data set's design."""
        return np.ones(1) if self.counts.design is None else np.abs(self.counts.design[0]).max(axis=-1)

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        trace, spread = -self.saturated(t, rows, 1), None
        if self._long and len(self._coef) == len(t) == 1 and self.counts.p and t[0] > 0:
            spread = self._spread_in_one_pass(t, trace)
        if spread is None:
            # On long data, a last step this short leaves the mean within 1% of the best row's standard error. Near
            # a root the steps shrink of themselves, as each solution starts the next.
            last_step = min(0.03, 0.1 * self.unit.min() ** 0.25) if self._long else 3e-4
            spread = _summed(negbin.spread, *self.coefficients(t, rows, last_step), t)
        return np.log(spread / trace + TINY)

    def loglike(self, t: Array, rows: Picks) -> Array:
        return self.saturated(t, rows, 0) - _summed(negbin.half_deviance, *self.coefficients(t, rows), t)

    def value(self, coef: Array, alpha: Array) -> Array:
        return self.saturated(alpha, None, 0) - _summed(negbin.half_deviance, self.counts, coef, alpha)

    def derivatives(self, coef: Array, alpha: Array) -> tuple[Array, Array]:
        """The score (B, p + 1) and observed information (B, p + 1, p + 1) in the coefficients and alpha."""
        count, size = len(coef), coef.shape[1] + 1
        gradient, information = np.zeros((count, size)), np.zeros((count, size, size))
        for part in self.counts.parts():
            at = part.y, part.mean(coef), alpha[:, None]
            (score, weights), (first, mixed, second) = negbin.mean_terms(*at), negbin.spread_terms(*at)
            gradient += np.column_stack([project(part.design, score), total(first)])
            information[:, :-1, :-1] += gram(part.design, weights)
            information[:, -1] -= np.column_stack([project(part.design, mixed), total(second)])
        gradient[:, -1] += self.saturated(alpha, None, 1)
        information[:, -1, -1] -= self.saturated(alpha, None, 2)
        information[:, :, -1] = information[:, -1]
        return gradient, information


def _summed(term: Callable[[Array, Array, Array], Array], counts: CountStack, coef: Array, alpha: Array) -> Array:
    """The sum of ``term(y, m, alpha)`` over the rows."""
    return np.add.reduce([total(term(part.y, part.mean(coef), alpha[:, None])) for part in counts.parts()])
