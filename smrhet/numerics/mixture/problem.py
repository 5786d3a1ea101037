"""One data set for a mixture: the way into the search, and the way back to the user's parameters.

Row ``i`` has the density ``sum_j q_j f(y_i | eta_ij, t)``, with ``eta_ij = lambda_j + x_i b`` (Böhning 2013). There are
``J`` locations ``lambda_j`` and proportions ``q_j``, ``p`` slopes ``b``, and the variance ``t`` within a component.

A `Mixture` is on the internal scale of `scaling.py`, with standardised covariates and centred effects. The user's
``params`` are ``b``, the ``J`` values ``h(lambda_j)``, the first ``J - 1`` proportions, and ``t``. The inverse link
``h`` is the identity for effects, and the exponential for counts, whose locations are thus reported as risks.
"""

from abc import ABC, abstractmethod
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
from .parameters import Mixture, NamedParams, indices, internal_positions, param_positions, split_params
from .rows import CountRows, MixtureRows, NormalRows
from .scaling import Scaling
from .search import MixtureSearch

_LARGEST_LOG_RISK = 320
"""The square of a risk, and so its variance, must still be a finite number."""

MEAN = 0
VARIANCE = 1
"""The positions of the two moments in the arrays of `Moments`."""


class Moments(NamedTuple):
    """The mean and the variance of the true values, with what the delta method needs."""

    values: Array
    """(2,)"""
    gradients: Array
    """(2, P) Their derivatives in ``params``."""


def _one_component(coef: Array, variance: float, converged: bool = True) -> Mixture:
    """Write a regression, whose coefficients begin with the intercept, as a mixture."""
    return Mixture(coef[1:], locations=coef[:1], proportions=np.ones(1), variance=variance, converged=converged)


class Problem(ABC):
    """The responses ``y``, with their variances or expected counts ``known`` and (p, n) covariates ``x``.

    Rows with an expected count of 0 say nothing, and are left out. ``data`` holds the others on the internal scale.
    """

    rows_class: ClassVar[type[MixtureRows]]
    link: ClassVar[Link]
    link_curvature: ClassVar[float]
    """``h'' / h'``, which is a constant for both links."""
    largest_variance: ClassVar[float]
    """The largest value at which a user may fix ``t``."""

    def __init__(self, y: Array, known: Array, x: Array) -> None:
        informative = known > 0
        self.covariates = x[:, informative]
        self.n_slopes = len(x)
        self.scaling = Scaling(self.covariates, self._shift(y))
        self.data = self.rows_class(y[informative] - self.scaling.shift, known[informative], self.scaling.standardized)

    def _shift(self, y: Array) -> float:
        """Return what is subtracted from the responses."""
        return 0.0

    @property
    def marginal(self) -> Marginal:
        """The density of the rows on the user's scale."""
        return self.data.marginal_class(self.data.y + self.scaling.shift, self.data.known)

    @property
    def design(self) -> Array:
        """The (n, 1 + p) design of a constant and the user's covariates."""
        return np.column_stack([np.ones(self.data.n), self.covariates.T])

    # One component, which the kernels of the one-variance models fit. They take a stack of data sets, here of one.

    @property
    def _stacked_design(self) -> Design:
        """The (1, 1 + p, n) design on the internal scale; None for a constant alone."""
        return np.vstack([np.ones(self.data.n), self.data.x])[None] if self.n_slopes else None

    def has_maximum(self) -> bool:
        """Tell whether the coefficients of a single component are finite at the maximum."""
        return True

    @abstractmethod
    def single_profile(self) -> Profile:
        """Return the profile likelihood of ``t`` for one component."""

    @abstractmethod
    def _fit_single_fixed(self, variance: float) -> tuple[Array, Sample]:
        """Return the coefficients of one component at this variance, and the sample for a moment estimate of it."""

    @abstractmethod
    def _fit_single_free(self, maxiter: int) -> meta.MetaFit | poisson_gamma.CountFit:
        """Fit one component and its variance by maximum likelihood."""

    def search(self, variance: float, maxiter: int = MAXITER, tick: Tick = no_tick) -> MixtureSearch:
        """Fit one component, and return the search that goes on from there. Its fixed variance is ``variance``."""
        fixed_coef, sample = self._fit_single_fixed(variance)
        single_fixed = _one_component(fixed_coef, variance)
        if sample.df[0] <= 0:  # no degree of freedom is left for a variance
            return MixtureSearch(self.data, single_fixed, single_fixed, 0.0, maxiter, tick)

        free = self._fit_single_free(maxiter)
        if np.isnan(free.coef[0]).any():
            raise ValueError(NO_SOLUTION)
        single_free = _one_component(free.coef[0], float(free.untruncated[0]), bool(free.converged[0]))
        moment_variance = max(float(dersimonian_laird(sample)[0]), 0.0)
        return MixtureSearch(self.data, single_fixed, single_free, moment_variance, maxiter, tick)

    # From a `Mixture` to the user's parameters, and back.

    def has_zero_risk(self, mix: Mixture) -> Array:
        """Tell for each component whether its risk counts as 0: all rows together expect under 1e-8 cases from it."""
        # At the location that stands for 0 they expect 1e-15 cases.
        return mix.locations < self.data.zero_risk_location(mix.slopes, mix.variance) + np.log(1e7)

    def to_params(self, mix: Mixture) -> Array:
        """Return the user's ``params`` of a mixture."""
        slopes = self.scaling.user_slopes(mix.slopes)
        values = self._location_values(mix, self.scaling.user_locations(mix.locations, slopes))
        return np.concatenate([slopes, values, mix.proportions[:-1], [mix.variance]])

    def _location_values(self, mix: Mixture, user_locations: Array) -> Array:
        """Return ``h(lambda_j)``: the mean effect or risk of each component of ``mix``, where the covariates are 0."""
        return self.link.invert(user_locations)

    def internal_locations(self, values: Array, user_slopes: Array) -> Array:
        """Return the internal locations of components with these mean effects or risks."""
        return self.scaling.internal_locations(self.link.apply(values), user_slopes)

    def from_params(self, params: Array) -> Mixture:
        """Return the mixture with these ``params``. A risk of 0 gets the finite location that stands for it."""
        user = split_params(params, self.n_slopes)
        slopes = self.scaling.internal_slopes(user.slopes)
        locations = self.internal_locations(user.locations, user.slopes)
        locations = np.maximum(locations, self.data.zero_risk_location(slopes, user.variance))
        return Mixture(slopes, locations, user.proportions, user.variance)

    def to_user(self, mix: Mixture, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Turn a gradient and a Hessian in the internal parameters, with ``t``, into those in ``params``.

        With ``K`` the Jacobian of the internal parameters in ``params``, the gradient is ``g K``. The Hessian is
        ``K' H K``, plus each entry of ``g`` times the second derivatives of its own internal parameter.
        """
        internal = internal_positions(self.n_slopes, mix.size)
        user = param_positions(self.n_slopes, mix.size)
        jacobian = np.zeros((internal.length(with_variance=True), user.length))
        jacobian[internal.slopes, user.slopes] = np.linalg.inv(self.scaling.to_user)
        jacobian[internal.variance, user.variance] = 1

        # An internal location is link(value) - shift + means b, and the derivative of the link is 1 / h'. The shift
        # can be left out of the argument, as it is 0 unless h' is constant.
        values = indices(user.locations)
        slopes = self.scaling.user_slopes(mix.slopes)
        link_derivative = 1 / self.link.derivative(mix.locations - self.scaling.means @ slopes)
        jacobian[internal.locations, user.slopes] = self.scaling.means
        jacobian[indices(internal.locations), values] = link_derivative

        # The log masses are log q_j for the listed proportions, and log(1 - their sum) for the last.
        listed = indices(user.proportions)
        listed_masses = indices(internal.log_masses)[:-1]
        last_mass = internal.log_masses.stop - 1
        listed_q = mix.proportions[:-1]
        last_q = mix.proportions[-1]
        jacobian[listed_masses, listed] = 1 / listed_q
        jacobian[last_mass, listed] = -1 / last_q

        # The second derivative of the link is -(h'' / h') / h'^2, and that of log q is -1 / q^2.
        user_hessian = jacobian.T @ hessian @ jacobian
        user_hessian[values, values] -= self.link_curvature * gradient[internal.locations] * link_derivative**2
        user_hessian[listed, listed] -= gradient[listed_masses] / listed_q**2
        user_hessian[user.proportions, user.proportions] -= gradient[last_mass] / last_q**2
        return gradient @ jacobian, user_hessian

    # What follows from a fitted mixture.

    def variance_information(self, mix: Mixture) -> float:
        """Return the expected information about ``t`` if the rows' components were known, by the normal formula."""
        precision = self.data.marginal.precision(self.data.predictor(mix.slopes, mix.locations), mix.variance)
        return 0.5 * float((mix.proportions[:, None] * precision**2).sum())

    def moments(self, params: Array) -> Moments:
        """Return the mean and the variance of the true values, with their derivatives in ``params``.

        The components' values ``v_j = h(lambda_j)`` have the mean ``sum q_j v_j`` and the variance
        ``sum q_j (v_j - mean)^2``. The variance within the components is then added to that (Böhning 2013).
        """
        user = split_params(params, self.n_slopes)
        q = user.proportions
        values = user.locations
        mean = q @ values
        deviations = values - mean
        between = q @ deviations**2

        # Whatever a listed proportion gains, the last one loses.
        at = param_positions(self.n_slopes, len(q))
        gradients = np.zeros((2, at.length))
        gradients[MEAN, at.locations] = q
        gradients[MEAN, at.proportions] = values[:-1] - values[-1]
        gradients[VARIANCE, at.locations] = 2 * q * deviations
        gradients[VARIANCE, at.proportions] = deviations[:-1] ** 2 - deviations[-1] ** 2
        return self._add_variance_within(Moments(np.array([mean, between]), gradients), user)

    @abstractmethod
    def _add_variance_within(self, of_components: Moments, user: NamedParams) -> Moments:
        """Turn the moments of the components' values into those of the true values."""

    def largest_covariate_effect(self, mix: Mixture) -> float:
        """Return the most that the slopes move a row's log risk. For effects, whose slopes cannot diverge, it is 0."""
        return 0.0


class EffectProblem(Problem):
    """Effects with known sampling variances. The true effects of a component are normal, with the variance ``t``."""

    rows_class = NormalRows
    link = IDENTITY
    link_curvature = 0.0
    largest_variance = 1e60

    def _shift(self, y: Array) -> float:
        return float(np.median(y))

    def _sample(self) -> Sample:
        data = self.data
        return Sample(data.y[None], data.known[None], self._stacked_design, np.array([data.n]), self.n_slopes + 1)

    def single_profile(self) -> Profile:
        return NormalProfile(self._sample())

    def _fit_single_fixed(self, variance: float) -> tuple[Array, Sample]:
        sample = self._sample()
        return meta.fit(sample, "ml", tau2=variance).coef[0], sample

    def _fit_single_free(self, maxiter: int) -> meta.MetaFit:
        return meta.fit(self._sample(), "ml", maxiter=maxiter)

    def _add_variance_within(self, of_components: Moments, user: NamedParams) -> Moments:
        """The variance of the true effects is that between the components, plus ``t``."""
        at = param_positions(self.n_slopes, len(user.locations))
        values = of_components.values.copy()
        gradients = of_components.gradients.copy()
        values[VARIANCE] += user.variance
        gradients[VARIANCE, at.variance] = 1
        return Moments(values, gradients)


class CountProblem(Problem):
    """Counts with known expected counts. The risks of a component are gamma, with the relative variance ``t``."""

    rows_class = CountRows
    link = LOG
    link_curvature = 1.0
    largest_variance = 1e6

    def _counts(self) -> CountStack:
        return CountStack.build(self.data.y[None], self.data.known[None], self._stacked_design)

    def has_maximum(self) -> bool:
        """There must be cases, and the covariates must not set rows without cases apart from the others."""
        y = self.data.y
        design = self._stacked_design
        return bool(y.any()) and (design is None or not separated_rows(y, design[0].T).any())

    def single_profile(self) -> Profile:
        return CountProfile(self._counts())

    def _fit_single_fixed(self, variance: float) -> tuple[Array, Sample]:
        """Solve the negative binomial regression at this relative variance."""
        counts = self._counts()
        coef, means = solve_mean(counts, np.array([variance]), counts.start())
        if not counts.in_range(means)[0]:
            raise ValueError(NO_SOLUTION)
        return counts.back[0] @ coef[0], counts.sample(means)

    def _fit_single_free(self, maxiter: int) -> poisson_gamma.CountFit:
        return poisson_gamma.fit(self._counts(), "ml", "weighted", maxiter)

    def _location_values(self, mix: Mixture, user_locations: Array) -> Array:
        """Return the risks, with exactly 0 for those that count as 0. Refuse risks that would overflow."""
        is_zero = self.has_zero_risk(mix)
        largest_x_b = (mix.slopes @ self.data.x).max() + self.scaling.means @ self.scaling.to_user @ mix.slopes
        if is_zero.all() or max(np.abs(user_locations[~is_zero]).max(), largest_x_b) > _LARGEST_LOG_RISK:
            raise ValueError(
                "The risks where the covariates are 0 are too extreme to compute with; centre the "
                "covariates, and look for outliers among them."
            )
        return np.where(is_zero, 0, np.exp(user_locations))

    def _add_variance_within(self, of_components: Moments, user: NamedParams) -> Moments:
        """The mean stays that where the covariates are 0. The variance is averaged over the rows' covariates."""
        at = param_positions(self.n_slopes, len(user.locations))
        mean, between = of_components.values
        d_mean, d_between = of_components.gradients
        t = user.variance

        # Where the covariates are 0, a component with the risk v has the variance t v^2 within it.
        mean_square = between + mean**2
        variance = between + t * mean_square
        d_variance = (1 + t) * d_between + 2 * t * mean * d_mean
        d_variance[at.variance] = mean_square

        # A row's covariates multiply its risk by exp(x b), and so its variance by exp(2 x b).
        factors = np.exp(2 * user.slopes @ self.covariates)
        d_variance *= factors.mean()
        d_variance[at.slopes] = 2 * variance * (self.covariates @ factors) / len(factors)
        return Moments(np.array([mean, variance * factors.mean()]), np.array([d_mean, d_variance]))

    def largest_covariate_effect(self, mix: Mixture) -> float:
        return float(np.abs(mix.slopes @ self.data.x).max())
