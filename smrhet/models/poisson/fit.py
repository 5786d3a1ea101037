"""The fit of Poisson counts with gamma risks, by likelihood or by moments."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...data import columns
from ...data.design import check_estimable
from ...families.counts import Counts, check_mean, check_weighted
from ...inference import robust
from ...inference.fit import explain_gaps, parameter_names
from ...inference.homogeneity import test_homogeneity
from ...inference.hypothesis import HypothesisTest, critical_value, wald_interval
from ...inference.one_variance import OneVarianceFit, Refits
from ...numerics.counts import poisson_gamma
from ...numerics.counts.alpha_profile import CountProfile
from ...numerics.counts.intervals import CountIntervals
from ...numerics.counts.mean_equations import NO_SOLUTION, mean_weights
from ...numerics.deletion.likelihoods import CountLikelihood
from ...numerics.deletion.refits import without_each
from ...numerics.marginals import Marginal
from ...numerics.normal.regression import Design
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, Tick, quiet
from ...support import options


def _read_weights(family: Counts, weights: columns.PerRow) -> Array:
    values = columns.numbers(family.rows.per_row(weights, "weights"), "weights")
    bad = ~np.isfinite(values) | (values < 0)
    columns.reject(bad, "weights must be finite and not negative", family.rows.index, values)
    if not values[family.informative].any():
        raise ValueError("weights are all zero.")
    return values / values.max()


@dataclass(frozen=True, kw_only=True, eq=False)
class PoissonFit(OneVarianceFit):
    family: Counts
    mean: str | float
    """The kind of mean, or the known one."""
    linear_weights: Array | None
    mean_square: float
    """``mean(mu^2)``."""
    raw_tau2: float
    """Before a negative estimate was set to 0."""

    @classmethod
    @quiet
    def estimate(
        cls,
        family: Counts,
        method: str,
        mean: str | float | None = None,
        weights: columns.PerRow | None = None,
        maxiter: int = MAXITER,
    ) -> Self:
        method, names = family.estimator(method).name, family.rows.spec.exog_names
        mean = check_mean(method, mean, family.rows.intercept_only)
        check_weighted(method, weights)
        linear_weights = None if weights is None else _read_weights(family, weights)
        fixed = [] if isinstance(mean, str) else [0]
        if method == "homogeneous":
            fixed.append(len(names))
        else:
            check_estimable(family.rows)
        found = poisson_gamma.fit(family.stack(mean, linear_weights), method, mean, options.whole("maxiter", maxiter))
        params = np.concatenate([found.coef[0], found.alpha])
        if not np.isfinite(params).all() or not np.isfinite(found.cov).all():
            raise ValueError(NO_SOLUTION)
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
    def by_each_method(cls, family: Counts, mean: str | float | None) -> list[Self]:
        """Those that suit the model and ``mean``."""
        return [
            cls.estimate(family, name, None if name == "ml" and isinstance(mean, str) else mean)
            for name in family.method_names()
            if name != "corrected" or mean is None or str(mean).lower() == "pooled"
        ]

    @property
    def known_mean(self) -> float | None:
        return None if isinstance(self.mean, str) else self.mean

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
        return self.method == "ml" or self.method == "homogeneous" and self.mean != "simple"

    def at_maximum(self) -> Self:
        method = "homogeneous" if self.method == "homogeneous" else "ml"
        return self if self.is_maximum else self.estimate(self.family, method, self.known_mean)

    def _mean_for(self, method: str) -> str | float | None:
        """The mean that another method takes: this fit's, unless one of the two has its own."""
        return self.known_mean if "ml" in (method, self.method) else self.mean

    def other_methods(self) -> list[str]:
        unsuited = ["homogeneous"] if self._mean_for("corrected") in (None, "pooled") else ["homogeneous", "corrected"]
        return [name for name in self.family.method_names() if name not in unsuited]

    def with_method(self, method: str) -> Self:
        method = self.family.estimator(method).name
        if method == self.method:
            return self
        check_weighted(method, None)
        mean = check_mean(method, self._mean_for(method), self.rows.intercept_only)
        return replace(self, method=method, mean=mean, linear_weights=None)

    def within(self, positions: Array, params: Array) -> Self:
        return replace(super().within(positions, params), mean_square=float(np.exp(2 * params[0])))

    def without_data(self) -> Self:
        return replace(super().without_data(), linear_weights=None)

    @quiet
    def homogeneity(self, mean: str | float = "pooled") -> HypothesisTest:
        return test_homogeneity(self.family.homogeneity_statistic, self.family.sample(mean, self.variance))

    def refit(self, responses: Array, design: Design) -> Refits:
        weights = None if self.linear_weights is None else self.linear_weights[None]
        found = poisson_gamma.fit_stack(responses, self.family.known[None], design, self.method, self.mean, weights)
        params, tau2 = np.column_stack([found.coef, found.alpha]), found.alpha * found.mean_square
        return Refits(params, found.cov[:, :-1, :-1], tau2, np.ones(len(responses)), found.converged)

    def shortcut_without_each(self, marginal: Marginal, x: Array, tick: Tick) -> Refits | None:
        if not self.is_maximum or self.known_mean is not None:
            return None
        found = without_each(CountLikelihood(marginal, x, self.params), not self.is_common, tick)
        tau2 = found.params[:, -1] * found.extra / (marginal.n - 1)
        return Refits(found.params, found.cov, tau2, np.ones(len(tau2)), found.solved)

    @quiet
    def profile(self) -> CountProfile:
        return CountProfile(self.family.stack(self.mean))

    @cached_property
    def _searches(self) -> dict[float, CountIntervals]:
        return {}

    def _intervals(self, significance: float) -> CountIntervals:
        """The last level's search is kept, as a summary needs two intervals of it."""
        if significance not in self._searches:
            self._searches.clear()
            self._searches[significance] = CountIntervals(self.profile(), significance)
        return self._searches[significance]

    def variance_interval(self, significance: float) -> Array:
        return self._intervals(significance).of_alpha()

    def weights(self) -> Array:
        return mean_weights(self.fitted(), self.variance, self.mean)

    @quiet
    def clustered(self, groups: columns.PerRow | None) -> Self:
        if self.known_mean is not None:
            raise ValueError("cov_type='cluster' is for estimated coefficients; here the mean is known.")
        return robust.of_independent(self, groups, self.weights(), self.rows.endog / self.fitted() - 1)

    @property
    def mu(self) -> float:
        if not self.rows.intercept_only:
            raise options.UnavailableError(
                "mu, mu_se, conf_int_mu and psh are for a model with an intercept alone; with covariates use "
                "get_prediction(which='risk')."
            )
        return self.known_mean or float(np.exp(self.params[0]))

    @property
    def mu_se(self) -> float:
        return self.mu * float(self.se[0])

    def mean_limits(self, significance: float) -> Array:
        """Symmetric about the mean risk, as in the papers; but on the log scale for another ``cov_type``."""
        if self.cov_type != "nonrobust":
            return super().mean_limits(significance)
        return np.array(wald_interval(self.mu, self.mu_se, significance))

    @quiet
    def group_means(self, groups: Array, significance: float) -> Array | None:
        """Symmetric about the mean risk, as `mean_limits` is."""
        if self.clusters:
            return None
        refits = self.refit_groups(groups)
        return np.exp(refits.params[:, :1]) * np.maximum(1 + critical_value(significance) * refits.se * [0, -1, 1], 0)

    def psh(self) -> float:
        mu = self.mu
        spread = float(np.nanmean((self.family.raw() - mu) ** 2))
        return min(self.heterogeneity_variance / spread, 1.0) if spread > 0 else 0.0

    def tau2_se(self) -> float:
        """The delta method for ``"ml"``; for a moment method, that of its linear estimator of ``tau2``."""
        gradient = np.zeros(len(self.params))
        gradient[-1] = self.mean_square
        if self.method == "ml":
            x = self.rows.exog[self.family.informative]
            gradient[:-1] = 2 * self.variance * np.exp(2 * x @ self.params[:-1]) @ x / len(x)
        return float(np.sqrt(gradient @ self.cov @ gradient))

    def tau2_limits(self, significance: float) -> Array:
        """The profile interval of ``tau2`` itself."""
        check_estimable(self.rows)
        if self.known_mean is None:
            limits = self._intervals(significance).of_tau2()
        else:
            limits = self.variance_interval(significance) * self.known_mean**2
        explain_gaps(limits)
        return limits
