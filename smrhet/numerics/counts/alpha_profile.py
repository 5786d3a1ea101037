"""The Poisson-gamma likelihood with the coefficients maximised out."""

from collections.abc import Callable

import numpy as np

from ..normal.regression import combine, gram, project
from ..solvers import newton
from ..solvers.profile import limits_around, plausible_modes
from ..stacks import BLOCK, TINY, Array, Picks, dot, quiet, take, total
from . import negbin
from .mean_equations import CountStack, solve_coefficients, solve_mean


class CountProfile:
    """A `Profile` in ``alpha``, without the terms that depend on the counts alone.

    At a fixed mean the score has the form that bounds the curvature of `NormalProfile`. The mean moves
    with ``alpha``, for which there is no proof, so the bound is doubled.
    """

    curvature = 2.5

    def __init__(self, counts: CountStack) -> None:
        self.counts = counts
        self.width = counts.y.shape[1] * max(counts.p, 1)
        self._coef, self._pooled = solve_mean(counts, np.zeros(1), counts.start())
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
        known = self.saturated(guess, None, 0) - _summed(negbin.half_deviance, self.counts, self._coef, guess)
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

    def slope(self, t: Array, rows: Picks) -> Array:
        # On long data, a last step this short leaves the mean within 1% of the best row's standard error. Near
        # a root the steps shrink of themselves, as each solution starts the next.
        last_step = 3e-4 if self.counts.y.shape[1] < BLOCK else min(0.03, 0.1 * self.unit.min() ** 0.25)
        spread = _summed(negbin.spread, *self.coefficients(t, rows, last_step), t)
        return np.log(spread / -self.saturated(t, rows, 1) + TINY)

    def height(self, t: Array, rows: Picks) -> Array:
        return self.saturated(t, rows, 0) - _summed(negbin.half_deviance, *self.coefficients(t, rows), t)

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


def _log_mean_square(counts: CountStack, coef: Array) -> tuple[Array, Array, Array]:
    """``log mean(mu^2)`` of one data set at several (S, p) coefficients, with its two derivatives."""
    share = np.exp(2 * combine(counts.design, coef)) * (counts.e > 0)
    mass = total(share)
    share /= mass[:, None]
    first = project(counts.design, share)
    second = gram(counts.design, share) - first[:, :, None] * first[:, None]
    return np.log(mass / counts.n), 2 * first, 4 * second


@quiet
def tau2_heights(profile: CountProfile, tau2: float, starts: Array) -> newton.Maximum:
    """Maximise the likelihood of one data set over the coefficients, with ``alpha mean(mu^2)`` held."""
    counts = profile.counts

    def objective(coef: Array) -> newton.Expansion:
        log_square, first, second = _log_mean_square(counts, coef)
        alpha = tau2 * np.exp(-log_square)
        value = profile.saturated(alpha, None, 0) - _summed(negbin.half_deviance, counts, coef, alpha)
        score, information = profile.derivatives(coef, alpha)
        eye = np.broadcast_to(np.eye(counts.p), second.shape)
        jacobian = np.concatenate([eye, (-alpha[:, None] * first)[:, None]], axis=1)
        bend = (alpha * score[:, -1])[:, None, None] * (first[:, :, None] * first[:, None] - second)
        hessian = bend - jacobian.swapaxes(1, 2) @ information @ jacobian
        scale = np.einsum("sii->si", information)[:, :-1] + np.abs(np.einsum("sii->si", hessian))
        return newton.Expansion(value, np.einsum("si,sij->sj", score, jacobian), hessian, scale)

    longest = 2.0 if counts.design is None else 2 / np.abs(counts.design[0]).max(axis=-1)
    return newton.maximize(objective, starts, longest)


@quiet
def tau2_interval(profile: CountProfile, level: float) -> Array:
    """The profile interval of ``tau2 = alpha mean(mu^2)``, for one data set with an estimated mean."""
    counts = profile.counts
    top, first, last = plausible_modes(profile, level)
    alphas = profile.unit * np.expm1(np.concatenate([first, last]))
    modes = profile.coefficients(alphas, np.zeros(2, int))[1]
    squares = np.exp(_log_mean_square(counts, modes)[0])
    unit = profile.unit * squares[0]
    ends = np.sort(np.log1p(alphas * squares / unit))
    starts = modes[: 1 + (first[0] != last[0])]
    if counts.design is not None and counts.y.size < 500:
        # With few rows, a large tau2 can be met by raising the mean at either end of a covariate.
        m = counts.mean(modes[1:])
        reach = 2 * np.linalg.cholesky(np.linalg.inv(gram(counts.design, m / (1 + alphas[1] * m))[0])).T
        starts = np.concatenate([starts, modes[1] + reach, modes[1] - reach])

    def height(u: Array, rows: Array) -> Array:
        return np.array([np.nanmax(tau2_heights(profile, t, starts).value) for t in unit * np.expm1(u)])

    return unit * np.expm1(limits_around(height, top, ends[:1], ends[1:], level)[0])
