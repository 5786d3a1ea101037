"""The profile-likelihood intervals of ``alpha`` and of ``tau2``, for one data set of counts.

The model is that of `poisson_gamma`: the mean risks are ``mu = exp(x b)``, and ``tau2 = alpha mean(mu^2)``. A limit is
a value at which the log-likelihood, maximised with that quantity held, is half a chi-square quantile below its maximum.

In general `solvers.profile.limits_around` finds the limits, with a whole maximisation at each trial value. That is
safe for any shape of likelihood, and slow on long data. So if the likelihood has one sharp peak, `_SharpPeak` solves
for a limit and its coefficients together, in a few passes. Where it fails, the general search takes over.

References
----------
Venzon and Moolgavkar (1988). A method for computing profile-likelihood-based confidence intervals. Applied
Statistics 37.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from scipy import special

from ..normal.regression import combine, gram, project
from ..solvers import newton
from ..solvers.profile import Profile, interval_around, limits_around, plausible_modes
from ..stacks import Array, Picks, inverse, quiet, total
from .mean_equations import CountStack

_MANY_ROWS = 500
"""From this many rows on, `_SharpPeak` is tried, and the profile of ``tau2`` gets no further starts."""
_SHARP = 0.1
"""The standard error of ``log alpha`` below which the likelihood is nearly quadratic as far as the limits."""
_LONGEST_CHANGE = 2.0
"""In one step of the search at a held ``tau2``, no coefficient may move a log risk further than this."""

# These squared lengths of a step of `_SharpPeak` are in standard errors.
_TOO_LONG = 0.1  # Wald's limit was no good start, so the likelihood is not nearly quadratic
_SHORT_ENOUGH = 1e-4  # the error left is about the cube of the step
_MOST_STEPS = 6  # from the first of these lengths, quadratic convergence reaches the second in fewer

_Quantity: TypeAlias = Callable[[CountStack, Array], tuple[float, Array, Array]]
"""It returns the logarithm of a quantity, with its gradient and Hessian, at the point ``(b, log alpha)``."""


class AlphaProfile(Profile, Protocol):
    """What the intervals need of a likelihood. `CountProfile` describes each member."""

    counts: CountStack

    def coefficients(self, alpha: Array, rows: Picks) -> tuple[CountStack, Array]: ...

    def loglike_at(self, coef: Array, alpha: Array) -> Array: ...

    def derivatives(self, coef: Array, alpha: Array) -> tuple[Array, Array]: ...


def _log_mean_square(counts: CountStack, coef: Array) -> tuple[Array, Array, Array]:
    """Return ``log mean(mu^2)`` of one data set at several (S, p) coefficients, with its gradient and Hessian.

    These are twice the mean and four times the covariance of the covariates, when the rows are weighted by ``mu^2``.
    """
    shares = np.exp(2 * combine(counts.design, coef)) * (counts.e > 0)
    sum_of_squares = total(shares)
    shares /= sum_of_squares[:, None]
    mean = project(counts.design, shares)
    covariance = gram(counts.design, shares) - mean[:, :, None] * mean[:, None]
    return np.log(sum_of_squares / counts.n), 2 * mean, 4 * covariance


def _log_alpha(counts: CountStack, point: Array) -> tuple[float, Array, Array]:
    """This is the `_Quantity` for ``alpha``."""
    p = counts.p
    return point[p], np.eye(p + 1)[p], np.zeros((p + 1, p + 1))


def _log_tau2(counts: CountStack, point: Array) -> tuple[float, Array, Array]:
    """This is the `_Quantity` for ``tau2``."""
    p = counts.p
    value, gradient, hessian = _log_mean_square(counts, point[None, :p])
    return point[p] + value[0], np.append(gradient, 1), np.pad(hessian[0], (0, 1))


@quiet
def _maximize_at_tau2(profile: AlphaProfile, tau2: float, starts: Array) -> newton.Maximum:
    """Maximise the likelihood of one data set over the coefficients, with ``tau2`` held, from each of the starts."""
    counts = profile.counts
    p = counts.p  # also the position of alpha

    def objective(coef: Array) -> newton.Expansion:
        """Expand the log-likelihood in ``b`` alone, where ``alpha = tau2 exp(-q)`` and ``q = log mean(mu^2)``."""
        q, q_gradient, q_hessian = _log_mean_square(counts, coef)
        alpha = tau2 * np.exp(-q)
        loglike = profile.loglike_at(coef, alpha)
        score, information = profile.derivatives(coef, alpha)

        # The chain rule: in b, alpha has the gradient -alpha q' and the Hessian alpha (q' q'^T - q'').
        identity = np.broadcast_to(np.eye(p), q_hessian.shape)
        jacobian = np.concatenate([identity, (-alpha[:, None] * q_gradient)[:, None]], axis=1)
        gradient = np.einsum("si,sij->sj", score, jacobian)
        outer = q_gradient[:, :, None] * q_gradient[:, None]
        through_alpha = (alpha * score[:, p])[:, None, None] * (outer - q_hessian)
        hessian = through_alpha - jacobian.swapaxes(1, 2) @ information @ jacobian
        scale = np.einsum("sii->si", information)[:, :p] + np.abs(np.einsum("sii->si", hessian))
        return newton.Expansion(loglike, gradient, hessian, scale)

    largest_covariates = 1.0 if counts.design is None else np.abs(counts.design[0]).max(axis=-1)
    return newton.maximize(objective, starts, _LONGEST_CHANGE / largest_covariates)


class _SharpPeak:
    """The limits of a nearly quadratic likelihood, by the method of Venzon and Moolgavkar (1988).

    A point is ``(b, log alpha)``. At a limit of a quantity, the log-likelihood has fallen to its target, and
    ``score + multiplier * gradient = 0``, with the quantity's gradient and a Lagrange multiplier. Newton's method
    solves these equations together. It seeks no maximum, so it shares no loop with the maximisers.
    """

    def __init__(self, profile: AlphaProfile, peak: Array, maximum: float, significance: float) -> None:
        self._profile = profile
        self._p = profile.counts.p  # also the position of log alpha
        self._peak = peak
        self._chi_square = special.chdtri(1, significance)
        self._target = maximum - self._chi_square / 2
        _, self._information = self._derivatives(peak)

    @property
    def is_sharp(self) -> bool:
        """Whether ``log alpha`` has so small a standard error that the method may be tried."""
        variance = inverse(self._information[None])[0, self._p, self._p]
        return bool(0 < variance < _SHARP**2)

    def _derivatives(self, point: Array) -> tuple[Array, Array]:
        """Return the score and the observed information at a point."""
        p = self._p
        alpha = np.exp(point[p:])
        scores, informations = self._profile.derivatives(point[None, :p], alpha)
        # The chain rule from alpha to its logarithm, in which both derivatives of alpha are alpha.
        jacobian = np.append(np.ones(p), alpha)
        score = scores[0] * jacobian
        information = informations[0] * np.outer(jacobian, jacobian)
        information[p, p] -= score[p]
        return score, information

    def _limit(self, quantity: _Quantity, point: Array, multiplier: float) -> float:
        """Return the upper limit for a positive multiplier, and the lower for a negative one. NaN is a failure."""
        p = self._p
        for _ in range(_MOST_STEPS):
            score, information = self._derivatives(point)
            value, gradient, hessian = quantity(self._profile.counts, point)
            cov = inverse((information - multiplier * hessian)[None])[0]

            # The step is cov (score + multiplier gradient). To second order it changes the log-likelihood by
            # (score' cov score - multiplier^2 gradient' cov gradient) / 2. The multiplier makes that reach the target.
            above_target = self._profile.loglike_at(point[None, :p], np.exp(point[p:]))[0] - self._target
            squared_multiplier = (2 * above_target + score @ cov @ score) / (gradient @ cov @ gradient)
            multiplier = np.copysign(np.sqrt(squared_multiplier), multiplier)
            step = cov @ (score + multiplier * gradient)

            squared_length = step @ information @ step
            if not 0 <= squared_length < _TOO_LONG:
                break
            if squared_length < _SHORT_ENOUGH:
                return float(np.exp(value + gradient @ step))
            point = point + step
        return np.nan

    def limits(self, quantity: _Quantity) -> Array | None:
        """Return both limits, or None if either search fails. They start from Wald's limits."""
        _, gradient, _ = quantity(self._profile.counts, self._peak)
        direction = np.linalg.solve(self._information, gradient)
        wald = np.sqrt(self._chi_square / (gradient @ direction))
        limits = np.array([self._limit(quantity, self._peak + side * direction, side) for side in (-wald, wald)])
        return limits if np.isfinite(limits).all() else None


class CountIntervals:
    """Both intervals at one level, from one search for the modes. A mode is *plausible* if it is in the interval."""

    @quiet
    def __init__(self, profile: AlphaProfile, significance: float) -> None:
        self._profile = profile
        self._significance = significance
        self._maximum, self._first, self._last = plausible_modes(profile, significance)
        # Alpha at the first plausible mode and, if it is another, at the last.
        self._alphas = profile.unit * np.expm1(np.unique([self._first, self._last]))

    @cached_property
    def _coefficients(self) -> Array:
        """The coefficients at each of ``_alphas``."""
        return self._profile.coefficients(self._alphas, np.zeros(len(self._alphas), int))[1]

    @cached_property
    def _sharp_peak(self) -> _SharpPeak | None:
        """The maximum, if it is the only plausible mode of long data and is sharp."""
        counts = self._profile.counts
        one_interior_mode = len(self._alphas) == 1 and self._alphas[0] > 0
        if counts.n[0] < _MANY_ROWS or not counts.p or not one_interior_mode:
            return None
        point = np.append(self._coefficients[0], np.log(self._alphas))
        peak = _SharpPeak(self._profile, point, self._maximum[0], self._significance)
        return peak if peak.is_sharp else None

    def _sharp_limits(self, quantity: _Quantity) -> Array | None:
        return None if self._sharp_peak is None else self._sharp_peak.limits(quantity)

    @quiet
    def of_alpha(self) -> Array:
        """Return the two limits of ``alpha``."""
        limits = self._sharp_limits(_log_alpha)
        if limits is not None:
            return limits
        return interval_around(self._profile, self._maximum, self._first, self._last, self._significance)[0]

    def _starts(self) -> Array:
        """Return the coefficients from which the likelihood is maximised at each held ``tau2``."""
        counts = self._profile.counts
        if counts.design is None or counts.y.size >= _MANY_ROWS:
            return self._coefficients
        # With few rows, a large tau2 can be met by raising the mean at either end of a covariate. So there are further
        # starts, two standard errors from the last mode in each direction.
        last = self._coefficients[-1]
        m = counts.mean(last[None])
        cov = np.linalg.inv(gram(counts.design, m / (1 + self._alphas[-1] * m))[0])
        offsets = 2 * np.linalg.cholesky(cov).T
        return np.concatenate([self._coefficients, last + offsets, last - offsets])

    @quiet
    def of_tau2(self) -> Array:
        """Return the two limits of ``tau2``. The mean must be an estimated one."""
        limits = self._sharp_limits(_log_tau2)
        if limits is not None:
            return limits
        # The search runs on u = log(1 + tau2 / unit), with the unit of alpha turned into one of tau2.
        mean_squares = np.exp(_log_mean_square(self._profile.counts, self._coefficients)[0])
        unit = self._profile.unit * mean_squares[0]
        modes = np.sort(np.log1p(self._alphas * mean_squares / unit))
        starts = self._starts()

        def loglike(u: Array, rows: Array) -> Array:
            maxima = [_maximize_at_tau2(self._profile, tau2, starts) for tau2 in unit * np.expm1(u)]
            return np.array([np.nanmax(found.value) for found in maxima])

        return unit * np.expm1(limits_around(loglike, self._maximum, modes[:1], modes[-1:], self._significance)[0])
