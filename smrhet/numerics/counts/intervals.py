"""The profile-likelihood intervals of ``alpha`` and of ``tau2 = alpha mean(mu^2)``, for one data set."""

from functools import cached_property

import numpy as np
from scipy import special

from ..normal.regression import combine, gram, project
from ..solvers import newton
from ..solvers.profile import interval_around, limits_around, plausible_modes
from ..stacks import Array, inverse, quiet, total
from .alpha_profile import CountProfile
from .mean_equations import CountStack

_MANY_ROWS = 500
_SHARP = 0.1
"""The standard error of ``log alpha`` below which the likelihood is nearly quadratic as far as the limits."""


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
        value = profile.value(coef, alpha)
        score, information = profile.derivatives(coef, alpha)
        eye = np.broadcast_to(np.eye(counts.p), second.shape)
        jacobian = np.concatenate([eye, (-alpha[:, None] * first)[:, None]], axis=1)
        bend = (alpha * score[:, -1])[:, None, None] * (first[:, :, None] * first[:, None] - second)
        hessian = bend - jacobian.swapaxes(1, 2) @ information @ jacobian
        scale = np.einsum("sii->si", information)[:, :-1] + np.abs(np.einsum("sii->si", hessian))
        return newton.Expansion(value, np.einsum("si,sij->sj", score, jacobian), hessian, scale)

    longest = 2.0 if counts.design is None else 2 / np.abs(counts.design[0]).max(axis=-1)
    return newton.maximize(objective, starts, longest)


class CountIntervals:
    """Both intervals at one level, from one search for the modes."""

    @quiet
    def __init__(self, profile: CountProfile, significance: float) -> None:
        self._profile, self._significance = profile, significance
        self._top, self._first, self._last = plausible_modes(profile, significance)
        self._alphas = profile.unit * np.expm1(np.unique([self._first, self._last]))

    @cached_property
    def _modes(self) -> Array:
        """The coefficients at the first plausible mode and, if it is another, at the last."""
        return self._profile.coefficients(self._alphas, np.zeros(len(self._alphas), int))[1]

    def _expansion(self, point: Array) -> tuple[Array, Array]:
        """The score and the information at coefficients and ``log alpha``."""
        stretch = np.append(np.ones(len(point) - 1), np.exp(point[-1]))
        score, information = self._profile.derivatives(point[None, :-1], stretch[-1:])
        score, information = score[0] * stretch, information[0] * np.outer(stretch, stretch)
        information[-1, -1] -= score[-1]
        return score, information

    @cached_property
    def _sharp_peak(self) -> tuple[Array, Array] | None:
        """The maximum and its information, if it is the only plausible mode and is sharp."""
        counts = self._profile.counts
        if counts.n[0] < _MANY_ROWS or not counts.p or len(self._alphas) > 1 or not self._alphas[0] > 0:
            return None
        peak = np.append(self._modes[0], np.log(self._alphas))
        information = self._expansion(peak)[1]
        return (peak, information) if 0 < inverse(information[None])[0, -1, -1] < _SHARP**2 else None

    def _log_target(self, point: Array, of_tau2: bool) -> tuple[float, Array, Array]:
        """``log alpha`` or ``log tau2``, with two derivatives."""
        if not of_tau2:
            return point[-1], np.eye(len(point))[-1], np.zeros((len(point), len(point)))
        value, first, second = _log_mean_square(self._profile.counts, point[None, :-1])
        return point[-1] + value[0], np.append(first, 1), np.pad(second[0], (0, 1))

    def _sharp_limit(self, point: Array, pull: float, of_tau2: bool) -> float:
        """Newton's method on all of a limit's equations at once (Venzon and Moolgavkar 1988); NaN if it fails.

        At a limit the likelihood has its target value, and its score is ``-pull`` times the quantity's gradient.
        """
        floor = self._top[0] - special.chdtri(1, self._significance) / 2
        for _ in range(6):
            score, information = self._expansion(point)
            value, gradient, bend = self._log_target(point, of_tau2)
            cov = inverse((information - pull * bend)[None])[0]
            room = self._profile.value(point[None, :-1], np.exp(point[-1:]))[0] - floor
            pull = np.copysign(np.sqrt((2 * room + score @ cov @ score) / (gradient @ cov @ gradient)), pull)
            step = cov @ (score + pull * gradient)
            length = step @ information @ step  # squared, in standard errors
            if not 0 <= length < 0.1:
                break
            if length < 1e-4:  # the error left is about the cube of the step
                return float(np.exp(value + gradient @ step))
            point = point + step
        return np.nan

    def _sharp_limits(self, of_tau2: bool) -> Array | None:
        """From Wald's limits."""
        if self._sharp_peak is None:
            return None
        peak, information = self._sharp_peak
        gradient = self._log_target(peak, of_tau2)[1]
        direction = np.linalg.solve(information, gradient)
        pull = np.sqrt(special.chdtri(1, self._significance) / (gradient @ direction))
        limits = np.array([self._sharp_limit(peak + side * direction, side, of_tau2) for side in (-pull, pull)])
        return limits if np.isfinite(limits).all() else None

    @quiet
    def of_alpha(self) -> Array:
        if (limits := self._sharp_limits(False)) is not None:
            return limits
        return interval_around(self._profile, self._top, self._first, self._last, self._significance)[0]

    @quiet
    def of_tau2(self) -> Array:
        """For an estimated mean."""
        if (limits := self._sharp_limits(True)) is not None:
            return limits
        profile, counts, alphas = self._profile, self._profile.counts, self._alphas
        starts = modes = self._modes
        squares = np.exp(_log_mean_square(counts, modes)[0])
        unit = profile.unit * squares[0]
        ends = np.sort(np.log1p(alphas * squares / unit))
        if counts.design is not None and counts.y.size < _MANY_ROWS:
            # With few rows, a large tau2 can be met by raising the mean at either end of a covariate.
            m = counts.mean(modes[-1:])
            reach = 2 * np.linalg.cholesky(np.linalg.inv(gram(counts.design, m / (1 + alphas[-1] * m))[0])).T
            starts = np.concatenate([starts, modes[-1] + reach, modes[-1] - reach])

        def height(u: Array, rows: Array) -> Array:
            return np.array([np.nanmax(tau2_heights(profile, t, starts).value) for t in unit * np.expm1(u)])

        return unit * np.expm1(limits_around(height, self._top, ends[:1], ends[-1:], self._significance)[0])
