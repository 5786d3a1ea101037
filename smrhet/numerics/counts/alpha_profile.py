"""The Poisson-gamma likelihood as a function of ``alpha``, with the coefficients maximised out.

The model is that of `poisson_gamma`. In the terms of `negbin`, and without those that depend on the counts alone,

    loglike(alpha) = sum saturated_gamma(y, alpha) - sum half_deviance(y, m, alpha),

where the means ``m`` solve the weighted equation of `mean_equations` at that ``alpha``. The score in the coefficients
is 0 there, so the profile's score is the partial derivative in ``alpha``. It is ``A - T`` of `solvers.profile`, with

    A = sum weighted_square(y, m, alpha),    T = -sum d saturated_gamma(y, alpha) / d alpha.

Lawless (1987) maximises the same profile. The search for all of its modes is that of `solvers.profile`.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..normal.regression import gram, project
from ..solvers.concave import newton_step
from ..stacks import BLOCK, TINY, Array, Picks, dot, take, total
from . import negbin
from .mean_equations import LAST_STEP, CountStack, solve_coefficients

_MANY_COUNTS = 256
"""With more rows than this, it pays to compute the saturated terms once for each distinct count."""
_LAST_STEP_OF_SCORE = 3e-4
"""The search for modes needs the log means only to about 1e-7, which is the square of this."""
_LAST_STEP_OF_LONG_DATA = 0.03
"""On long data every step is a costly pass, so the log means are first found only to about 1e-3."""


class CountProfile:
    """The `Profile` of a stack of counts.

    At a fixed mean the score has the form that bounds the curvature of `NormalProfile`. The mean moves with
    ``alpha``, for which there is no proof, so the bound is doubled. The tests check it against a brute-force search.
    """

    curvature = 2.5

    def __init__(self, counts: CountStack) -> None:
        self.counts = counts
        self.width = counts.y.shape[1] * max(counts.p, 1)
        self._is_long = counts.y.shape[1] >= BLOCK

        # _coef holds each data set's latest solution, from which the next one starts. The first is at alpha = 0.
        last_step = _LAST_STEP_OF_LONG_DATA if self._is_long else LAST_STEP
        self._coef = solve_coefficients(counts, np.zeros(1), counts.start(), last_step)
        self._pooled = counts.mean(self._coef)
        self.unit = 1 / np.maximum(counts.y.max(axis=-1), self._pooled.max(axis=-1))
        self._distinct = None
        if len(counts.y) == 1 and counts.y.size > _MANY_COUNTS:
            self._distinct = np.unique(counts.y, return_counts=True)

    def saturated(self, alpha: Array, rows: Picks, order: int) -> Array:
        """Return the sum of `negbin.saturated_gamma`, or of its derivative of this order."""
        if self._distinct is None:
            return total(negbin.saturated_gamma(take(self.counts.y, rows), alpha[:, None], order))
        values, frequencies = self._distinct
        return dot(negbin.saturated_gamma(values, alpha[:, None], order), frequencies)

    def coefficients(self, alpha: Array, rows: Picks, last_step: float = LAST_STEP) -> tuple[CountStack, Array]:
        """Return the chosen data sets, and the coefficients that maximise their likelihoods at ``alpha``."""
        counts = self.counts.take(rows)
        positions = np.arange(len(self._coef)) if rows is None else rows
        coef = solve_coefficients(counts, alpha, self._coef[positions], last_step)
        failed = np.isnan(coef[:, 0]).nonzero()[0]
        if len(failed):  # the latest solution was too far away to start from
            again = counts.take(failed)
            starts = again.start().repeat(len(failed) // len(again.y), axis=0)  # one data set may serve them all
            coef[failed] = solve_coefficients(again, alpha[failed], starts)
        solved = np.isfinite(coef[:, 0])
        self._coef[positions[solved]] = coef[solved]
        return counts, coef

    def limit(self) -> Array:
        """Return a ``u`` beyond which the maximum cannot lie.

        The saturated likelihood is above the profile, and falls as ``alpha`` grows. So the maximum lies before any
        point where the saturated likelihood is below a value that the profile attains. The sizes of the steps that
        seek such a point affect only the time.
        """
        y = self.counts.y
        m = self._pooled
        moment_estimate = np.maximum(total((y - m) ** 2 - y) / dot(m, m), 0)
        attained = self.loglike_at(self._coef, moment_estimate)
        u = np.log1p(moment_estimate / self.unit) + 0.25
        far = u + 3
        rows = np.arange(len(u))
        while len(rows):
            alpha = self.unit[rows] * np.expm1(u[rows])
            upper_bound = self.saturated(alpha, rows, 0)
            if (u[rows] > far[rows]).any():  # the moment estimate was poor, and the values on the way are better
                half_deviance = _summed(negbin.half_deviance, self.counts.take(rows), self._coef[rows], alpha)
                attained[rows] = np.fmax(attained[rows], upper_bound - half_deviance)
            rows = rows[upper_bound > attained[rows]]
            u[rows] += 0.25 * np.maximum(u[rows] / 4, 2)
        return u

    def _squares_in_one_pass(self, alpha: Array, trace: Array) -> Array | None:
        """Return ``A`` of one long data set from a single pass over it, or None if that is not precise enough.

        The pass gives ``A`` at the latest coefficients, its gradient in them, and their Newton step. Taylor's formula
        then gives ``A`` after the step. A short step is kept either way.
        """
        sums = []
        for part in self.counts.parts():
            squares, in_log_m, scores, weights = negbin.summed_weighted_square(part.y, part.mean(self._coef), alpha)
            design = part.design
            sums.append((squares, project(design, in_log_m), project(design, scores), gram(design, weights)))
        squares, gradient, score, information = (np.add.reduce(terms) for terms in zip(*sums, strict=True))
        step = newton_step(information, score)
        largest_change = np.abs(step[0]) @ self._largest_covariates
        if not largest_change < 0.1:  # as in `safe_fraction`
            return None
        self._coef = self._coef + step
        correction = total(gradient * step)

        # The first error is the second-order term: a row's information changes with alpha by at most twice itself
        # over alpha + unit. The second comes from the step's own error. Together they must be within 1% of the score.
        error = total(step * score) / (alpha + self.unit) + largest_change * np.abs(correction)
        score_is_precise = error < 0.01 * np.abs(squares + correction - trace)
        # A alpha^2 / n is about half the mean of z^2, so this keeps the sum's rounding error near 1e-12.
        sum_is_precise = squares * alpha**2 > 1e-8 * self.counts.n
        return squares + correction if score_is_precise and sum_is_precise else None

    @cached_property
    def _largest_covariates(self) -> Array:
        """(p,) The largest absolute value in each column of one data set's design."""
        return np.ones(1) if self.counts.design is None else np.abs(self.counts.design[0]).max(axis=-1)

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        """Return ``log(A / T)`` at ``alpha = t``."""
        trace = -self.saturated(t, rows, 1)
        squares = None
        one_long_data_set = self._is_long and len(self._coef) == len(t) == 1
        if one_long_data_set and self.counts.p and t[0] > 0:
            squares = self._squares_in_one_pass(t, trace)
        if squares is None:
            last_step = _LAST_STEP_OF_SCORE
            if self._is_long:
                # A last step this short leaves the mean within 1% of the best row's standard error. Near a root the
                # steps shrink of themselves, as each solution starts the next.
                last_step = min(_LAST_STEP_OF_LONG_DATA, 0.1 * self.unit.min() ** 0.25)
            counts, coef = self.coefficients(t, rows, last_step)
            squares = _summed(negbin.weighted_square, counts, coef, t)
        return np.log(squares / trace + TINY)

    def loglike(self, t: Array, rows: Picks) -> Array:
        """Return the profile log-likelihood at ``alpha = t``."""
        counts, coef = self.coefficients(t, rows)
        return self.saturated(t, rows, 0) - _summed(negbin.half_deviance, counts, coef, t)

    def loglike_at(self, coef: Array, alpha: Array) -> Array:
        """Return the log-likelihood at given coefficients, without the same constant as `loglike`."""
        return self.saturated(alpha, None, 0) - _summed(negbin.half_deviance, self.counts, coef, alpha)

    def derivatives(self, coef: Array, alpha: Array) -> tuple[Array, Array]:
        """Return the (B, p + 1) score and the observed information, in the coefficients and then alpha."""
        count, p = coef.shape  # p is also the position of alpha
        score = np.zeros((count, p + 1))
        information = np.zeros((count, p + 1, p + 1))
        for part in self.counts.parts():
            m = part.mean(coef)
            row_scores, weights = negbin.mean_terms(part.y, m, alpha[:, None])
            squares, in_log_m, in_alpha = negbin.weighted_square_terms(part.y, m, alpha[:, None])
            score += np.column_stack([project(part.design, row_scores), total(squares)])
            information[:, :p, :p] += gram(part.design, weights)
            information[:, p] -= np.column_stack([project(part.design, in_log_m), total(in_alpha)])
        score[:, p] += self.saturated(alpha, None, 1)
        information[:, p, p] -= self.saturated(alpha, None, 2)
        information[:, :, p] = information[:, p]
        return score, information


def _summed(term: Callable[[Array, Array, Array], Array], counts: CountStack, coef: Array, alpha: Array) -> Array:
    """Return the sum of ``term(y, m, alpha)`` over the rows."""
    return np.add.reduce([total(term(part.y, part.mean(coef), alpha[:, None])) for part in counts.parts()])
