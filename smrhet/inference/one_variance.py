"""The fit of a linear predictor and one variance: all that follows from its likelihood and its estimator.

Row ``i`` has a true value whose mean is ``link.invert(eta_i)``, with the linear predictor ``eta_i = x_i b``. One
variance parameter says how far the true values scatter about their means. ``params`` holds the coefficients ``b``, and
then that variance. In the shapes of arrays, ``k`` counts the rows, ``p`` the coefficients, and ``B`` the data sets.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ..numerics.marginals import Marginal
from ..numerics.normal.regression import Design, LeastSquares
from ..numerics.posterior.distributions import Distributions
from ..numerics.posterior.nodes import OneComponent
from ..numerics.posterior.variance_grid import VariancePrior, Weighted
from ..numerics.solvers import profile
from ..numerics.stacks import Array, Tick, quiet, total
from ..numerics.suppressed.marginals import HIDDEN, Suppressed
from ..support import options
from . import refits
from .fit import Fit, Nesting, Replicates
from .independent import IndependentRowsMixin
from .integrated_errors import with_integrated_errors
from .refits import Refits

FEW_DF_OF_VARIANCE = 20
"""A variance is called vague if it is known no better than a sample variance with this many degrees of freedom."""


def i2(h2: float) -> float:
    """Turn H-squared to I-squared, the share of the total variance that lies between the rows."""
    return 1 - 1 / max(h2, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class OneVarianceFit(IndependentRowsMixin, Fit):
    """The estimates of the coefficients and of one variance. A model supplies `homogeneity`, `refit` and `profile`."""

    interval_name: ClassVar[str] = "profile-likelihood"
    """What the summary calls `variance_interval`."""
    few_studies_remedy: ClassVar[str] = "Prefer the groups as a moderator, with cov_type='integrated'."
    """The advice that goes with a subgroup analysis of few studies."""
    takes_moderators: ClassVar[bool] = True
    """Whether `refit` accepts any design, and not only an intercept."""
    offers_integrated_errors = True

    @abstractmethod
    def refit(self, responses: Array, design: Design) -> Refits:
        """Fit each of the (B, k) ``responses`` in the same way. NaN marks a row that is left out."""

    @abstractmethod
    def profile(self) -> profile.Profile:
        """Return the log-likelihood as a function of the variance, maximised over the coefficients."""

    def shortcut_without_each(self, marginal: Marginal, x: Array, tick: Tick) -> Refits | None:
        """Return what `refit` would give without each informative row, or None if there is no quicker way to it.

        ``marginal`` is the likelihood of the ``n`` informative rows, and ``x`` their (p, n) design. In the result,
        ``converged`` is False for a row that needs `refit` after all.
        """
        return None

    @property
    def label(self) -> str:
        """The estimator, in words."""
        return "no heterogeneity" if self.method == "homogeneous" else "maximum likelihood"

    @property
    def is_common(self) -> bool:
        """Whether the method takes all true values as equal, but for the covariates."""
        return self.method == "homogeneous"

    @property
    def profile_label(self) -> str:
        """What a plot of `profile` calls its axis."""
        return "Log-likelihood"

    @property
    def tau2_per_variance(self) -> float:
        """The factor that turns the variance parameter into ``tau2``."""
        return 1.0

    @property
    def heterogeneity_variance(self) -> float:
        return self.variance * self.tau2_per_variance

    @property
    def untruncated(self) -> float:
        """``tau2`` before a negative estimate was set to 0."""
        return self.heterogeneity_variance

    @property
    def nesting(self) -> Nesting:
        """One component, with whichever of the variance and the mean were given."""
        return Nesting(
            variance=self.variance if self.variance_is_fixed else None,
            known=self.coefficients[0] if self.mean_is_fixed else None,
        )

    @property
    def coefficients(self) -> Array:
        return self.params[: self.n_coef]

    @property
    def coefficient_cov(self) -> Array:
        return self.cov[: self.n_coef, : self.n_coef]

    @property
    def mean_is_fixed(self) -> bool:
        """Whether the user gave the mean, which is possible only with an intercept alone."""
        return 0 in self.fixed

    @property
    def eta(self) -> Array:
        """(k,) The linear predictor of each row."""
        return self.rows.exog @ self.coefficients

    def with_tau2(self, tau2: float) -> Self:
        """Return a copy with another heterogeneity variance, to draw data from."""
        return replace(self, params=np.append(self.coefficients, tau2 / self.tau2_per_variance))

    def within(self, positions: Array, params: Array) -> Self:
        """Return the record of a refit to the rows at ``positions``. Its covariance is still the whole fit's."""
        return replace(self, family=self.family.only(positions), params=params)

    def with_cov_type(self, cov_type: str) -> Self:
        """Check the user's ``cov_type``, and return the fit with those standard errors."""
        cov_type = options.choice("cov_type", cov_type, ("nonrobust", "integrated"))
        if cov_type == "nonrobust" or self.mean_is_fixed:
            return self
        return with_integrated_errors(self)

    def coefficient_se_at(self, params: Array) -> Array:
        precision = self.marginal.precision(self.eta, params[self.variance_position])
        # The triangle of a QR decomposition keeps the digits that the normal equations would lose.
        triangle = np.linalg.qr(self.rows.exog * np.sqrt(precision)[:, None], mode="r")
        return np.linalg.norm(np.linalg.inv(triangle), axis=1)

    def other_methods(self) -> list[str]:
        """List the estimators of the variance that suit this fit."""
        return ["ml"]

    def with_method(self, method: str) -> Self:
        """Return a copy whose `refit` uses one of `other_methods`. The estimates are not computed again."""
        return replace(self, method=options.choice("method", method, self.other_methods()), fixed=[])

    def estimates_by_method(self) -> pd.Series:
        """Estimate the variance by each of `other_methods`."""
        estimates = {}
        for name in self.other_methods():
            found = self.with_method(name).refit(self.family.responses[None], self.rows.design)
            estimates[name] = found.variance[0]
        return pd.Series(estimates)

    @quiet
    def loglikeobs(self) -> Array:
        return self.marginal.log_density(self.eta, self.variance)

    def fitted(self) -> Array:
        return self.family.response(self.family.link.invert(self.eta))

    def variance_interval(self, significance: float) -> Array:
        """Return the lower and the upper confidence limit of the variance parameter."""
        return profile.interval(self.profile(), significance)[0]

    def find_limits(self, significance: float) -> Array:
        """Give the coefficients Wald intervals, and the variance its own interval."""
        limits = self.wald_limits(significance)
        if not self.variance_is_fixed:
            limits[self.variance_position] = self.variance_interval(significance)
        return limits

    def linear(self, x: Array) -> tuple[Array, Array]:
        return Fit.linear(self, x)  # the mixin, which comes first, only declares it

    def precision(self) -> Array:
        """(k,) The information of each row about its linear predictor."""
        return self.marginal.precision(self.eta, self.variance)

    def weights(self) -> Array:
        return self.precision()

    @quiet
    def typical_variance(self) -> float:
        """Compute Higgins and Thompson's (2002) typical sampling variance.

        It is ``(k - p) / trace(P)``, where ``P = W - W X (X'WX)^-1 X'W`` and ``W`` holds the rows' precisions without
        heterogeneity.
        """
        marginal = self.marginal
        if isinstance(marginal, Suppressed):  # a count is no less precise for being hidden
            marginal = marginal.whole
        weights = marginal.precision(self.eta, 0.0)[None]
        # The trace does not depend on the response.
        trace = LeastSquares(np.zeros_like(weights), weights, self.rows.design).trace()[0]
        return float((self.rows.nobs - self.n_coef) / trace)

    @cached_property
    @quiet
    def likeliest_variance(self) -> float:
        """The variance at the maximum of `profile`, whatever the estimator."""
        return self.variance if self.method == "ml" else float(profile.maximize(self.profile()).value[0])

    @cached_property
    def h2(self) -> float:
        """H-squared, the total variance over the sampling variance. For a common effect it is Q over its df.

        Suppressed counts have no Q, so there a common effect takes the variance that the likelihood estimates.
        """
        if self.is_common and not self.rows.spec.suppressed:
            test = self.homogeneity()
            return test.statistic / test.df if test.df else 1.0
        if self.rows.nobs <= self.n_coef:
            return 1.0
        variance = self.likeliest_variance if self.is_common else self.variance
        return 1 + variance / self.typical_variance()

    @property
    def i2(self) -> float:
        return i2(self.h2)

    @property
    @quiet
    def variance_is_vague(self) -> bool:
        """Whether the rows say so little about the variance that taking it as known is unsafe."""
        # A row is worth the square of this share as a degree of freedom. Each coefficient costs at most the best row.
        between_share = self.variance * self.precision()
        df = between_share @ between_share - self.n_coef * between_share.max() ** 2
        return not self.variance_is_fixed and df < FEW_DF_OF_VARIANCE

    def plug_in_posterior(self) -> Distributions:
        return self.marginal.posterior(1.0, self.eta, self.variance)

    def population(self, linear: Array, se: Array) -> Distributions:
        return self.marginal_class.population(1.0, linear, self.variance, se)

    @quiet
    def nodes(self, prior_scale: float) -> list[Weighted]:
        """Lay the posterior out on a grid of the variance, or at its one value if that is fixed."""
        used = self.family.informative
        single = OneComponent(self.marginal.take(used), self.rows.exog[used], self.coefficients, not self.mean_is_fixed)
        prior = VariancePrior(0.0, self.variance) if self.variance_is_fixed else VariancePrior(prior_scale)
        return single.nodes(prior, self.variance)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Counts that are drawn in the suppressed range are hidden again, and so are NaN."""
        values = self.family.link.invert(self.eta)
        responses = self.family.draw(rng, np.broadcast_to(values, (count, len(values))), self.variance)
        span = self.rows.spec.suppressed
        return span.hide(responses) if span else responses

    @quiet
    def replicates(self, responses: Array) -> Replicates:
        """Refit each response, and compute its log-likelihood at its own estimates."""
        if self.rows.spec.suppressed:
            responses = np.where(np.isnan(responses), HIDDEN, responses)
        found = self.refit(responses, self.rows.design)
        eta = np.einsum("bp,kp->bk", found.coefficients, self.rows.exog)
        llf = total(replace(self.marginal, y=responses).log_density(eta, found.variance[:, None]))
        return Replicates(found.params, llf, found.converged, {"heterogeneity_variance": found.tau2})

    def refit_design(self, x: Array, added: str, used: Array | bool = True) -> Refits:
        return refits.refit_design(self, x, added, used)

    def critical_values(self, significance: float, dfs: Array) -> Array:
        return refits.critical_values(self, significance, dfs)

    @quiet
    def group_means(self, groups: Array, significance: float) -> Array | None:
        """Refit each group, and turn its Wald interval to the scale of the true values."""
        if self.clusters:
            return None
        found = refits.refit_groups(self, groups)
        sizes = np.bincount(groups[groups >= 0])
        margin = refits.critical_values(self, significance, sizes - 1)[:, None] * found.se
        return self.family.link.invert(found.coefficients + margin * [0, -1, 1])
