"""One data set, from the user's scale to the engine's and back."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from ..counts import poisson_gamma
from ..counts.alpha_profile import CountProfile
from ..counts.mean_equations import NO_SOLUTION, CountStack, separated_rows, solve_mean
from ..links import IDENTITY, LOG, Link
from ..marginals import Marginal
from ..normal import meta
from ..normal.gaussian import NormalProfile
from ..normal.regression import Design
from ..normal.sample import Sample
from ..solvers.profile import Profile
from ..solvers.roots import MAXITER
from ..stacks import Array, Tick, no_tick
from ..variance.moments import dersimonian_laird
from .ladder import Ladder
from .likelihood import Mixture
from .rows import CountRows, MixtureRows, NormalRows, standardize

_LARGEST_LOG = 320  # of a risk whose square, and so whose variance, is still a finite number


class Moments(NamedTuple):
    """The mean and the variance of the true values."""

    values: Array
    gradients: Array
    """(2, P) In ``params``."""


class Problem(ABC):
    """Rows ``y`` with variances or expected counts ``known`` and (p, n) covariates ``x``.

    The engine sees whitened covariates and centred effects. The user's ``params`` are the slopes, the
    locations (risks, for counts), all proportions but the last, and the variance.
    """

    rows_class: ClassVar[type[MixtureRows]]
    link: ClassVar[Link]
    largest_variance: ClassVar[float]
    bend: ClassVar[float]
    """The second derivative of the inverse link over the first."""

    def __init__(self, y: Array, known: Array, x: Array) -> None:
        keep = known > 0
        self.covariates = x[:, keep]
        white, self._means, self._back = standardize(self.covariates)
        self._shift = self._centre(y)
        self.data = self.rows_class(y[keep] - self._shift, known[keep], x=white)

    def _centre(self, y: Array) -> float:
        return 0.0

    @property
    def _stacked_design(self) -> Design:
        return np.vstack([np.ones(self.data.n), self.data.x])[None] if len(self.data.x) else None

    def has_maximum(self) -> bool:
        """False where a coefficient of even one component would be infinite."""
        return True

    @abstractmethod
    def single_profile(self) -> Profile:
        """The likelihood of one component."""

    @abstractmethod
    def _fit_fixed(self, variance: float) -> tuple[Array, Sample]:
        """The coefficients of one component at this variance, and the sample of its moment estimators."""

    @abstractmethod
    def _fit_free(self, maxiter: int) -> meta.MetaFit | poisson_gamma.CountFit: ...

    def ladder(self, variance: float, maxiter: int = MAXITER, tick: Tick = no_tick) -> Ladder:
        """The fits with the variance fixed at ``variance`` or free, started from the one-component kernels."""
        fixed, sample = self._fit_fixed(variance)
        first = Mixture(fixed[1:], fixed[:1], np.ones(1), variance)
        if sample.df[0] <= 0:
            return Ladder(self.data, first, first, 0.0, maxiter, tick)
        free = self._fit_free(maxiter)
        coef, spread = free.coef[0], float(free.untruncated[0])
        if np.isnan(coef).any():
            raise ValueError(NO_SOLUTION)
        second = Mixture(coef[1:], coef[:1], np.ones(1), spread, converged=bool(free.converged[0]))
        return Ladder(self.data, first, second, max(float(dersimonian_laird(sample)[0]), 0.0), maxiter, tick)

    def at_zero(self, mix: Mixture) -> Array:
        """(J,) Components whose risk is 0: together all rows expect under 1e-8 cases from them."""
        return mix.locations < self.data.floor(mix.slopes, mix.variance) + np.log(1e7)

    def to_params(self, mix: Mixture) -> Array:
        slopes = self._back @ mix.slopes
        locations = self._to_values(mix, mix.locations + self._shift - self._means @ slopes)
        return np.concatenate([slopes, locations, mix.proportions[:-1], [mix.variance]])

    def _to_values(self, mix: Mixture, locations: Array) -> Array:
        return self.link.invert(locations)

    def to_locations(self, values: Array, slopes: Array) -> Array:
        """The user's locations on the engine's scale."""
        return self.link.apply(values) - self._shift + self._means @ slopes

    @property
    def marginal(self) -> Marginal:
        """The rows on the user's scale."""
        return replace(self.data, y=self.data.y + self._shift)

    @property
    def design(self) -> Array:
        """(n, 1 + p) A constant and the user's covariates."""
        return np.column_stack([np.ones(self.data.n), self.covariates.T])

    def linear_map(self, size: int) -> tuple[Array, Array]:
        """A matrix and an origin that take the engine's slopes and locations to the user's intercepts and slopes."""
        p = len(self._means)
        matrix = np.block(
            [[np.tile(-self._means @ self._back, (size, 1)), np.eye(size)], [self._back, np.zeros((p, size))]]
        )
        return matrix, np.append(np.full(size, self._shift), np.zeros(p))

    @property
    def log_slope_volume(self) -> float:
        """Of a unit of the engine's slopes, in the user's."""
        return float(np.linalg.slogdet(self._back)[1])

    def from_params(self, params: Array) -> Mixture:
        slopes, locations, proportions, variance = split_params(params, len(self._means))
        white = np.linalg.solve(self._back, slopes) if len(slopes) else slopes
        locations = np.maximum(self.to_locations(locations, slopes), self.data.floor(white, variance))
        return Mixture(white, locations, proportions, variance)

    def to_user(self, mix: Mixture, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The chain rule from `expand`'s slopes, locations, log masses and variance to ``params``."""
        p, size, q = len(self._means), mix.size, mix.proportions
        at, last = np.arange(p, p + size), p + 2 * size - 1
        slopes = self._back @ mix.slopes
        stretch = 1 / self.link.derivative(mix.locations - self._means @ slopes)
        jacobian = np.zeros((last + 2, last + 1))
        jacobian[:p, :p], jacobian[at, :p] = np.linalg.inv(self._back), self._means
        jacobian[at, at], jacobian[-1, -1] = stretch, 1
        shares = at[:-1] + size
        jacobian[shares, shares], jacobian[last, shares] = 1 / q[:-1], -1 / q[-1]
        out = jacobian.T @ hessian @ jacobian
        out[at, at] -= self.bend * gradient[at] * stretch**2
        out[shares, shares] -= gradient[shares] / q[:-1] ** 2
        out[np.ix_(shares, shares)] -= gradient[last] / q[-1] ** 2
        return gradient @ jacobian, out

    def whitened_variances(self, cov: Array) -> Array:
        """The variances of the engine's slopes, from the covariance of the user's."""
        forth = np.linalg.inv(self._back)
        return np.diag(forth @ cov @ forth.T)

    def variance_information(self, mix: Mixture) -> float:
        """The expected information about the variance, if the components were known."""
        precision = self.data.precision(self.data.predictor(mix.slopes, mix.locations), mix.variance)
        return 0.5 * float((mix.proportions[:, None] * precision**2).sum())

    def moments(self, params: Array) -> Moments:
        p = len(self._means)
        _, locations, q, _ = split_params(params, p)
        mean, deviation = q @ locations, locations - q @ locations
        d_mean = np.concatenate([np.zeros(p), q, locations[:-1] - locations[-1], [0]])
        d_between = np.concatenate([np.zeros(p), 2 * q * deviation, deviation[:-1] ** 2 - deviation[-1] ** 2, [0]])
        return self._add_within(Moments(np.array([mean, q @ deviation**2]), np.array([d_mean, d_between])), params)

    @abstractmethod
    def _add_within(self, between: Moments, params: Array) -> Moments:
        """From the moments of the locations to those of the true values."""

    def steepness(self, mix: Mixture) -> float:
        """How far the slopes move a row's ``eta`` toward a likelihood that is flat."""
        return 0.0


class EffectProblem(Problem):
    rows_class, link, largest_variance, bend = NormalRows, IDENTITY, 1e60, 0.0

    def _centre(self, y: Array) -> float:
        return float(np.median(y))

    def _sample(self) -> Sample:
        data = self.data
        return Sample(data.y[None], data.known[None], self._stacked_design, np.array([data.n]), len(data.x) + 1)

    def single_profile(self) -> Profile:
        return NormalProfile(self._sample())

    def _fit_fixed(self, variance: float) -> tuple[Array, Sample]:
        sample = self._sample()
        return meta.fit(sample, "ml", tau2=variance).coef[0], sample

    def _fit_free(self, maxiter: int) -> meta.MetaFit:
        return meta.fit(self._sample(), "ml", maxiter=maxiter)

    def _add_within(self, between: Moments, params: Array) -> Moments:
        gradients = between.gradients.copy()
        gradients[1, -1] = 1
        return Moments(between.values + [0, params[-1]], gradients)


class CountProblem(Problem):
    rows_class, link, largest_variance, bend = CountRows, LOG, 1e6, 1.0

    def _counts(self) -> CountStack:
        return CountStack.build(self.data.y[None], self.data.known[None], self._stacked_design)

    def has_maximum(self) -> bool:
        y, design = self.data.y, self._stacked_design
        return bool(y.any()) and (design is None or not separated_rows(y, design[0].T).any())

    def single_profile(self) -> Profile:
        return CountProfile(self._counts())

    def _fit_fixed(self, variance: float) -> tuple[Array, Sample]:
        counts = self._counts()
        coef, m = solve_mean(counts, np.array([variance]), counts.start())
        if not counts.in_range(m)[0]:
            raise ValueError(NO_SOLUTION)
        return counts.back[0] @ coef[0], counts.sample(m)

    def _fit_free(self, maxiter: int) -> poisson_gamma.CountFit:
        return poisson_gamma.fit(self._counts(), "ml", "weighted", maxiter)

    def _to_values(self, mix: Mixture, locations: Array) -> Array:
        zero, largest = self.at_zero(mix), (mix.slopes @ self.data.x).max() + self._means @ self._back @ mix.slopes
        if zero.all() or max(np.abs(locations[~zero]).max(), largest) > _LARGEST_LOG:
            raise ValueError(
                "The risks where the covariates are 0 are too extreme to compute with; centre the "
                "covariates, and look for outliers among them."
            )
        return np.where(zero, 0, np.exp(locations))

    def _add_within(self, between: Moments, params: Array) -> Moments:
        """The variance is averaged over the covariates, like ``tau2`` of one component."""
        (mean, spread), (d_mean, d_spread) = between
        x, alpha = self.covariates, params[-1]
        squares, square = np.exp(2 * params[: len(x)] @ x), spread + mean**2
        whole = spread + alpha * square
        d_whole = (1 + alpha) * d_spread + 2 * alpha * mean * d_mean
        d_whole[-1] = square
        d_whole *= squares.mean()
        d_whole[: len(x)] = 2 * whole * (x @ squares) / len(squares)
        return Moments(np.array([mean, whole * squares.mean()]), np.array([d_mean, d_whole]))

    def steepness(self, mix: Mixture) -> float:
        return float(np.abs(mix.slopes @ self.data.x).max())


def split_params(params: Array, p: int) -> tuple[Array, Array, Array, float]:
    """Slopes, locations, all the proportions, and the variance."""
    size = (len(params) - p) // 2
    shares = params[p + size : -1]
    return params[:p], params[p : p + size], np.append(shares, 1 - shares.sum()), float(params[-1])


def padded(mix: Mixture, size: int) -> Mixture:
    """``mix`` with its heaviest component repeated until there are ``size``."""
    copies = np.ones(mix.size, int)
    copies[mix.proportions.argmax()] += size - mix.size
    locations, proportions = np.repeat(mix.locations, copies), np.repeat(mix.proportions / copies, copies)
    return Mixture(mix.slopes, locations, proportions, mix.variance, mix.llf, mix.converged)
