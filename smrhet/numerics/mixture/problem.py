"""One data set, from the user's scale to the engine's and back."""

import numpy as np

from .. import counts, meta
from ..count_mean import NO_SOLUTION, Counts, solve_mean
from ..count_profile import CountProfile
from ..moments import dersimonian_laird
from ..normal import NormalProfile
from ..profile import Profile
from ..roots import MAXITER
from ..sample import Sample
from ..stacks import Array
from .families import CountFamily, Family, NormalFamily, standardize
from .ladder import Ladder
from .likelihood import Mixture

_LARGEST_LOG = 320  # of a risk whose square, and so whose variance, is still a finite number


class Problem:
    """Rows ``y`` with variances or expected counts ``known`` and (p, n) covariates ``x``.

    The engine sees whitened covariates and centred effects. The user's ``params`` are the slopes, the
    locations (risks, for counts), all proportions but the last, and the variance.
    """

    def __init__(self, y: Array, known: Array, x: Array, discrete: bool) -> None:
        keep = known > 0
        self.discrete = discrete
        white, self._means, self._back = standardize(x[:, keep])
        self._shift = 0.0 if discrete else float(np.median(y))
        kind = CountFamily if discrete else NormalFamily
        self.family: Family = kind(y[keep] - self._shift, known[keep], white)

    def _single(self) -> Counts | Sample:
        """The data as the one-component kernels take them."""
        family = self.family
        y, known, p = family.y[None], family.known[None], len(family.x) + 1
        design = np.vstack([np.ones(family.n), family.x])[None] if p > 1 else None
        return Counts.build(y, known, design) if self.discrete else Sample(y, known, design, np.array([family.n]), p)

    def single_profile(self) -> Profile:
        data = self._single()
        return CountProfile(data) if isinstance(data, Counts) else NormalProfile(data)

    def ladder(self, variance: float, moment: float | None = None, maxiter: int = MAXITER) -> Ladder:
        """The fits with the variance fixed at ``variance`` or free, started from the one-component kernels."""
        data = self._single()
        if isinstance(data, Counts):
            coef, m = solve_mean(data, np.array([variance]), data.start())
            if not data.in_range(m)[0]:
                raise ValueError(NO_SOLUTION)
            fixed, sample = data.back[0] @ coef[0], data.sample(m)
        else:
            fixed, sample = meta.fit(data, "ml", tau2=variance).coef[0], data
        first = second = Mixture(fixed[1:], fixed[:1], np.ones(1), variance)
        if sample.df[0] > 0:
            free = (
                counts.fit(data, "ml", "weighted", maxiter)
                if isinstance(data, Counts)
                else meta.fit(data, "ml", maxiter=maxiter)
            )
            coef, spread = free.coef[0], float(free.untruncated[0])
            if np.isnan(coef).any():
                raise ValueError(NO_SOLUTION)
            second = Mixture(coef[1:], coef[:1], np.ones(1), spread, converged=bool(free.converged[0]))
            moment = float(dersimonian_laird(sample)[0]) if moment is None else moment
        return Ladder(self.family, first, second, moment or 0.0, maxiter)

    def at_zero(self, mix: Mixture) -> Array:
        """(J,) Components whose risk is 0: together all rows expect under 1e-8 cases from them."""
        return mix.locations < self.family.floor(mix.slopes, mix.variance) + np.log(1e7)

    def to_params(self, mix: Mixture) -> Array:
        slopes = self._back @ mix.slopes
        locations = mix.locations + self._shift - self._means @ slopes
        if self.discrete:
            zero, largest = self.at_zero(mix), (mix.slopes @ self.family.x).max() + self._means @ slopes
            if zero.all() or max(np.abs(locations[~zero]).max(), largest) > _LARGEST_LOG:
                raise ValueError(
                    "The risks where the covariates are 0 are too extreme to compute with; centre the "
                    "covariates, and look for outliers among them."
                )
            locations = np.where(zero, 0, np.exp(locations))
        return np.concatenate([slopes, locations, mix.proportions[:-1], [mix.variance]])

    def to_locations(self, values: Array, slopes: Array) -> Array:
        """The user's locations on the engine's scale."""
        return (np.log(values) if self.discrete else values) - self._shift + self._means @ slopes

    def from_params(self, params: Array) -> Mixture:
        slopes, locations, proportions, variance = split_params(params, len(self._means))
        white = np.linalg.solve(self._back, slopes) if len(slopes) else slopes
        locations = np.maximum(self.to_locations(locations, slopes), self.family.floor(white, variance))
        return Mixture(white, locations, proportions, variance)

    def to_user(self, mix: Mixture, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The chain rule from `expand`'s slopes, locations, log masses and variance to ``params``."""
        p, size, q = len(self._means), mix.size, mix.proportions
        at, last = np.arange(p, p + size), p + 2 * size - 1
        slopes = self._back @ mix.slopes
        stretch = np.exp(self._means @ slopes - mix.locations) if self.discrete else np.ones(size)
        jacobian = np.zeros((last + 2, last + 1))
        jacobian[:p, :p], jacobian[at, :p] = np.linalg.inv(self._back), self._means
        jacobian[at, at], jacobian[-1, -1] = stretch, 1
        shares = at[:-1] + size
        jacobian[shares, shares], jacobian[last, shares] = 1 / q[:-1], -1 / q[-1]
        out = jacobian.T @ hessian @ jacobian
        out[at, at] -= self.discrete * gradient[at] * stretch**2
        out[shares, shares] -= gradient[shares] / q[:-1] ** 2
        out[np.ix_(shares, shares)] -= gradient[last] / q[-1] ** 2
        return gradient @ jacobian, out

    def whitened_variances(self, cov: Array) -> Array:
        """The variances of the engine's slopes, from the covariance of the user's."""
        forth = np.linalg.inv(self._back)
        return np.diag(forth @ cov @ forth.T)

    def variance_information(self, mix: Mixture) -> float:
        """The expected information about the variance, if the components were known."""
        precision = self.family.precision(self.family.predictor(mix.slopes, mix.locations), mix.variance)
        return 0.5 * float((mix.proportions[:, None] * precision**2).sum())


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


def moments_of(params: Array, x: Array, discrete: bool) -> tuple[Array, Array]:
    """The mean and the variance of the true values, and their (2, P) gradient in ``params``.

    For counts the variance is averaged over the (p, n) covariates ``x``, like ``tau2`` of one component.
    """
    p = len(x)
    slopes, locations, q, variance = split_params(params, p)
    mean, deviation = q @ locations, locations - q @ locations
    between = q @ deviation**2
    d_mean = np.concatenate([np.zeros(p), q, locations[:-1] - locations[-1], [0]])
    d_between = np.concatenate([np.zeros(p), 2 * q * deviation, deviation[:-1] ** 2 - deviation[-1] ** 2, [0]])
    if not discrete:
        d_between[-1] = 1
        return np.array([mean, between + variance]), np.array([d_mean, d_between])
    squares = np.exp(2 * slopes @ x)
    square, whole = between + mean**2, between + variance * (between + mean**2)
    d_whole = (1 + variance) * d_between + 2 * variance * mean * d_mean
    d_whole[-1] = square
    d_whole *= squares.mean()
    d_whole[:p] = 2 * whole * (x @ squares) / len(squares)
    return np.array([mean, whole * squares.mean()]), np.array([d_mean, d_whole])
