"""The fit of Poisson counts with gamma risks, by likelihood or by moments.

Row ``i`` has a risk with the mean ``mu_i = exp(x_i b)`` and the variance ``alpha mu_i^2``. ``params`` holds ``b`` and
``alpha``. The variance that users see is ``tau2 = alpha mean(mu_i^2)``, on the scale of the risks themselves.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...data import columns
from ...data.design import check_estimable
from ...families.counts import BY_LIKELIHOOD, Counts, Mean, check_mean, check_weighted
from ...inference import robust, suppressed
from ...inference.fit import explain_gaps, parameter_names
from ...inference.homogeneity import test_homogeneity
from ...inference.hypothesis import HypothesisTest, critical_value, wald_interval
from ...inference.one_variance import OneVarianceFit
from ...inference.refits import Refits, refit_groups
from ...numerics.counts import poisson_gamma
from ...numerics.counts.alpha_profile import CountProfile
from ...numerics.counts.intervals import AlphaProfile, CountIntervals
from ...numerics.counts.mean_equations import NO_SOLUTION, mean_weights
from ...numerics.deletion.likelihoods import CountLikelihood
from ...numerics.deletion.refits import without_each
from ...numerics.marginals import Marginal
from ...numerics.normal.regression import Design
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, Tick, quiet
from ...numerics.suppressed import gamma
from ...numerics.suppressed.deletion import SuppressedGammaLikelihood
from ...support import options


def _read_weights(family: Counts, weights: columns.PerRow) -> Array:
    """Check the user's weights for the method ``"linear"``, and scale them so that the largest is 1."""
    values = columns.numbers(family.rows.per_row(weights, "weights"), "weights")
    bad = ~np.isfinite(values) | (values < 0)
    columns.reject(bad, "weights must be finite and not negative", family.rows.index, values)
    if not values[family.informative].any():
        raise ValueError("weights are all zero.")
    return values / values.max()


def _known(mean: Mean) -> float | None:
    return None if isinstance(mean, str) else mean


def _with_hidden_counts(
    family: Counts, responses: Array, design: Design, method: str, mean: Mean, maxiter: int = MAXITER
) -> poisson_gamma.CountFit:
    """Fit a stack of responses by the likelihood that sums over the suppressed range."""
    if method not in BY_LIKELIHOOD:
        family.check_counts_are_known(f"Method {method!r}", "Use fit('ml'), which sums over the range.")
    if mean == "simple":
        family.check_counts_are_known("mean='simple'", "Leave it out, and the likelihood estimates the mean.")
    return gamma.fit(family.suppressed_marginal(responses), design, method == "homogeneous", _known(mean), maxiter)


@dataclass(frozen=True, kw_only=True, eq=False)
class PoissonFit(OneVarianceFit):
    """The estimates of the Poisson-gamma model, by any estimator of ``alpha``."""

    family: Counts
    mean: Mean
    linear_weights: Array | None
    """The user's weights, for the method ``"linear"``."""
    mean_square: float
    """``mean(mu_i^2)``, which turns ``alpha`` into ``tau2``."""
    raw_tau2: float
    """``tau2`` before a negative estimate was set to 0."""

    @classmethod
    @quiet
    def estimate(
        cls,
        family: Counts,
        method: str,
        mean: Mean | None = None,
        weights: columns.PerRow | None = None,
        maxiter: int = MAXITER,
    ) -> Self:
        """Check the user's options, and fit. A number as ``mean`` is held fixed."""
        method = family.estimator(method).name
        names = family.rows.spec.exog_names
        mean = check_mean(method, mean, family.rows.intercept_only)
        check_weighted(method, weights)
        linear_weights = None if weights is None else _read_weights(family, weights)
        fixed = [] if isinstance(mean, str) else [0]
        if method == "homogeneous":
            fixed.append(len(names))
        else:
            check_estimable(family.rows)
        maxiter = options.whole("maxiter", maxiter)
        has_range = family.rows.spec.suppressed is not None
        if has_range:
            found = _with_hidden_counts(family, family.responses[None], family.rows.design, method, mean, maxiter)
        else:
            found = poisson_gamma.fit(family.stack(mean, linear_weights), method, mean, maxiter)
        params = np.concatenate([found.coef[0], found.alpha])
        if not np.isfinite(params).all() or not np.isfinite(found.cov).all():
            raise suppressed.explain_failure(family) if has_range else ValueError(NO_SOLUTION)
        return cls(
            family=family,
            method=method,
            names=parameter_names(names, ["alpha"]),
            params=params,
            cov=found.cov[0],
            n_coef=len(names),
            fixed=fixed,
            converged=bool(found.converged[0]),
            mean=mean,
            linear_weights=linear_weights,
            mean_square=float(found.mean_square[0]),
            raw_tau2=float(found.untruncated[0] * found.mean_square[0]),
        )

    @classmethod
    def by_each_method(cls, family: Counts, mean: Mean | None) -> list[Self]:
        """Fit by each method that suits the model and ``mean``."""
        is_pooled = mean is None or str(mean).lower() == "pooled"
        fits = []
        for name in family.method_names():
            if name == "corrected" and not is_pooled:
                continue
            # Maximum likelihood estimates its own mean, unless that is known.
            has_own_mean = name == "ml" and isinstance(mean, str)
            fits.append(cls.estimate(family, name, None if has_own_mean else mean))
        return fits

    @property
    def known_mean(self) -> float | None:
        return _known(self.mean)

    @property
    def label(self) -> str:
        return self.family.estimator(self.method).label

    @property
    def tau2_per_variance(self) -> float:
        return self.mean_square

    @property
    def untruncated(self) -> float:
        return self.raw_tau2

    @property
    def is_maximum(self) -> bool:
        """Without heterogeneity, the pooled and the weighted mean both maximise the likelihood."""
        return self.method == "ml" or (self.is_common and self.mean != "simple")

    def at_maximum(self) -> Self:
        method = "homogeneous" if self.is_common else "ml"
        return self if self.is_maximum else self.estimate(self.family, method, self.known_mean)

    def _mean_for(self, method: str) -> Mean | None:
        """Return the ``mean`` to pass to another method. Only a known mean carries over to or from ``"ml"``."""
        return self.known_mean if "ml" in (method, self.method) else self.mean

    def other_methods(self) -> list[str]:
        unsuited = ["homogeneous"] if self._mean_for("corrected") in (None, "pooled") else ["homogeneous", "corrected"]
        return [name for name in self.family.method_names() if name not in unsuited]

    def with_method(self, method: str) -> Self:
        """Return a copy whose `refit` uses another method, with the mean that goes with it."""
        method = self.family.estimator(method).name
        if method == self.method:
            return self
        check_weighted(method, None)
        mean = check_mean(method, self._mean_for(method), self.rows.intercept_only)
        return replace(self, method=method, mean=mean, linear_weights=None)

    def within(self, positions: Array, params: Array) -> Self:
        """Return the record of a refit to some rows. It is for a model with an intercept alone."""
        fit = super().within(positions, params)
        return replace(fit, mean_square=float(np.exp(2 * fit.coefficients[0])))

    def without_data(self) -> Self:
        return replace(super().without_data(), linear_weights=None)

    @quiet
    def homogeneity(self, mean: Mean = "pooled") -> HypothesisTest:
        if self.rows.spec.suppressed and mean == "pooled":
            return suppressed.test_homogeneity(self)
        self.family.check_counts_are_known(
            "Pearson's test about another mean", "Leave out mean, for a likelihood-ratio test about the fit's own."
        )
        return test_homogeneity(self.family.homogeneity_statistic, self.family.sample(mean, self.variance))

    def refit(self, responses: Array, design: Design) -> Refits:
        """Fit each response in the same way. Its ``tau2`` uses its own fitted risks."""
        if self.rows.spec.suppressed:
            found = _with_hidden_counts(self.family, responses, design, self.method, self.mean)
        else:
            weights = None if self.linear_weights is None else self.linear_weights[None]
            found = poisson_gamma.fit_stack(responses, self.family.known[None], design, self.method, self.mean, weights)
        refits = Refits.of(np.column_stack([found.coef, found.alpha]), found.cov, found.converged)
        return refits._replace(tau2=found.alpha * found.mean_square)

    def shortcut_without_each(self, marginal: Marginal, x: Array, tick: Tick) -> Refits | None:
        """Take Newton steps from the fit to all the rows, if that maximises the likelihood in the mean too."""
        if not self.is_maximum or self.known_mean is not None:
            return None
        likelihood_class = SuppressedGammaLikelihood if self.rows.spec.suppressed else CountLikelihood
        found = without_each(likelihood_class(marginal, x, self.params), not self.is_common, tick)
        refits = Refits.of(found.params, found.cov, found.solved)
        # `extra` is the sum of mu^2 over the rows that remain.
        return refits._replace(tau2=refits.variance * found.extra / (marginal.n - 1))

    @quiet
    def profile(self) -> AlphaProfile:
        if self.rows.spec.suppressed:
            marginal = self.family.suppressed_marginal(self.family.responses[None])
            return gamma.SuppressedAlphaProfile(marginal, self.rows.design, self.known_mean)
        return CountProfile(self.family.stack(self.mean))

    @cached_property
    def _searches(self) -> dict[float, CountIntervals]:
        return {}

    def _intervals(self, significance: float) -> CountIntervals:
        """Return the search for profile limits. The latest is kept, as ``alpha`` and ``tau2`` both need it."""
        if significance not in self._searches:
            self._searches.clear()
            self._searches[significance] = CountIntervals(self.profile(), significance)
        return self._searches[significance]

    def variance_interval(self, significance: float) -> Array:
        return self._intervals(significance).of_alpha()

    def weights(self) -> Array:
        if self.rows.spec.suppressed:
            return self.precision()
        return mean_weights(self.fitted(), self.variance, self.mean)

    @quiet
    def clustered(self, groups: columns.PerRow | None) -> Self:
        """Return the fit with cluster-robust errors."""
        if self.known_mean is not None:
            raise ValueError("cov_type='cluster' is for estimated coefficients; here the mean is known.")
        self.family.check_counts_are_known("cov_type='cluster'", "For areas over time, use SpatialPoisson with time=.")
        return robust.of_independent(self, groups, self.weights(), self.rows.endog / self.fitted() - 1)

    @property
    def mu(self) -> float:
        """The mean risk."""
        if not self.rows.intercept_only:
            raise options.UnavailableError(
                "mu, mu_se, conf_int_mu and psh are for a model with an intercept alone; with covariates use "
                "get_prediction(which='risk')."
            )
        return self.known_mean or float(np.exp(self.coefficients[0]))

    @property
    def mu_se(self) -> float:
        """Its standard error, by the delta method from that of its logarithm."""
        return self.mu * float(self.se[0])

    def mean_limits(self, significance: float) -> Array:
        """Return the Wald interval of the mean risk.

        It is symmetric about the estimate, as in the papers. For another ``cov_type`` it is symmetric on the log scale.
        """
        if self.cov_type != "nonrobust":
            return super().mean_limits(significance)
        return np.array(wald_interval(self.mu, self.mu_se, significance))

    @quiet
    def group_means(self, groups: Array, significance: float) -> Array | None:
        """Refit each group. Its interval is symmetric about its mean risk, as in `mean_limits`, but stops at 0."""
        if self.clusters:
            return None
        refits = refit_groups(self, groups)
        relative_margin = critical_value(significance) * refits.se
        return np.exp(refits.coefficients) * np.maximum(1 + relative_margin * [0, -1, 1], 0)

    def psh(self) -> float:
        """Return the share of the raw risks' variance that is heterogeneity (Kettermann 2004), at most 1."""
        self.family.check_counts_are_known("psh", "Use i2, which is also a share of the variability.")
        mu = self.mu
        spread = float(np.nanmean((self.family.raw() - mu) ** 2))
        return min(self.heterogeneity_variance / spread, 1.0) if spread > 0 else 0.0

    def tau2_se(self) -> float:
        """Return the standard error of ``tau2``.

        For ``"ml"`` it is by the delta method, in ``alpha`` and the coefficients. A moment method is a linear estimator
        of ``tau2`` whose variance takes the mean as known, so there only ``alpha`` counts.
        """
        gradient = np.zeros(len(self.params))
        gradient[self.variance_position] = self.mean_square
        if self.method == "ml":
            x = self.rows.exog[self.family.informative]
            gradient[: self.n_coef] = 2 * self.variance * np.exp(2 * x @ self.coefficients) @ x / len(x)
        return float(np.sqrt(gradient @ self.cov @ gradient))

    def tau2_limits(self, significance: float) -> Array:
        """Return the profile-likelihood interval of ``tau2``, which allows for the mean being an estimate."""
        check_estimable(self.rows)
        if self.known_mean is None:
            limits = self._intervals(significance).of_tau2()
        else:
            limits = self.variance_interval(significance) * self.known_mean**2
        explain_gaps(limits)
        return limits
