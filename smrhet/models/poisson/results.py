"""The results of a Poisson heterogeneity model."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ...base.bootstrap import Draw, Refit
from ...base.count_data import check_mean, check_weighted
from ...base.hypothesis import HypothesisTest, critical_value
from ...base.summary import Block, format_percent
from ...numerics import counts, negbin, profile
from ...numerics.count_mean import mean_weights
from ...numerics.count_profile import CountProfile, tau2_interval
from ...numerics.posterior import Beliefs
from ...numerics.regression import Design
from ...numerics.stacks import Array, quiet, total
from ...support import options
from ...support.parallel import Seed
from ..latent import CountResults, draw_counts
from ..one_variance import Refits
from ..plotting import MapPlots, OneVariancePlots


@quiet
def _refit(x: Array, e: Array, design: Design, settings: tuple[Any, ...], y: Array) -> dict[str, Array]:
    found = counts.fit_stack(y, e[None], design, *settings)
    m = e * np.exp(np.einsum("bp,kp->bk", found.coef, x))
    return {
        "params": np.column_stack([found.coef, found.alpha]),
        "heterogeneity_variance": found.alpha * found.mean_square,
        "llf": total(negbin.log_density(y, m, found.alpha[:, None])),
        "converged": found.converged,
    }


class PoissonHeterogeneityResults(OneVariancePlots, MapPlots, CountResults):
    """A fitted `PoissonHeterogeneity`. ``params`` is the coefficients of the log risk, then ``alpha``."""

    _title = "Poisson heterogeneity"
    _interval_name = "profile-likelihood"
    _kept = ("llf", "psh")

    @property
    def alpha(self) -> float:
        """The relative variance of the risks: their squared coefficient of variation."""
        return self._variance

    @property
    def tau2(self) -> float:
        """The variance of the risks, ``alpha * mean(mu_i^2)``."""
        return self.alpha * self._fit.extra["mean_square"]

    @property
    def _mean(self) -> str | float:
        return self._fit.options["mean"]

    @property
    def mu(self) -> float:
        """The mean risk, for a model with an intercept alone."""
        if not self.model._spec.extra["intercept_only"]:
            raise options.UnavailableError(
                "mu, mu_se, conf_int_mu and psh are for a model with an intercept alone; with covariates use "
                "get_prediction(which='risk')."
            )
        return float(np.exp(self._fit.params[0])) if isinstance(self._mean, str) else self._mean

    @property
    def mu_se(self) -> float:
        """The standard error of `mu`, allowing for heterogeneity."""
        return self.mu * float(self._se[0])

    @options.strict_keywords
    def conf_int_mu(self, alpha: float = 0.05) -> tuple[float, float]:
        """``mu`` plus and minus z standard errors, not below 0: Böhning et al. (2004), Table 2."""
        return self._wald_interval(self.mu, self.mu_se, options.level(alpha))

    @cached_property
    def psh(self) -> float:
        """The proportion of the raw ratios' variance that is heterogeneity: Kettermann (2004), 2.45."""
        mu = self.mu
        spread = float(np.nanmean((self._raw() - mu) ** 2))
        return min(self.tau2 / spread, 1.0) if spread > 0 else 0.0

    @options.strict_keywords
    def test_homogeneity(self, *, mean: str | float = "pooled") -> HypothesisTest:
        """Pearson's chi-square at the pooled fit, or at another ``mean``."""
        return self.model._homogeneity(
            check_mean("homogeneous", mean, self.model._spec.extra["intercept_only"]), self.alpha
        )

    @quiet
    def _profile(self) -> CountProfile:
        return CountProfile(self.model._counts(self._mean))

    def _variance_interval(self, level: float) -> Array:
        return profile.interval(self._profile(), level)[0]

    def _tau2_se(self) -> float:
        """The delta method for ``"ml"``; for a moment method, that of its linear estimator of ``tau2``."""
        gradient = np.zeros(len(self._fit.params))
        gradient[-1] = self._fit.extra["mean_square"]
        if self.method == "ml":
            x = self.model._table.exog[self.model.expected > 0]
            gradient[:-1] = 2 * self.alpha * np.exp(2 * x @ self._fit.params[:-1]) @ x / len(x)
        return float(np.sqrt(gradient @ self._fit.cov @ gradient))

    @options.strict_keywords
    def conf_int_tau2(
        self,
        alpha: float = 0.05,
        *,
        method: str = "profile",
        n_boot: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> tuple[float, float]:
        """A confidence interval for `tau2`, as ``(lower, upper)``.

        ``method`` is ``"profile"``, ``"wald"`` or ``"bootstrap"``. The profile is of ``tau2`` itself in the
        Poisson-gamma likelihood, whatever the estimator.
        """
        level, method = (options.level(alpha), options.choice("method", method, ("profile", "wald", "bootstrap")))
        if method == "bootstrap":
            return self._bootstrap_interval("heterogeneity_variance", level, n_boot, rng, n_jobs)
        if method == "wald":
            return self._wald_interval(self.tau2, self._tau2_se(), level)
        self.model._check_estimable()
        if isinstance(self._mean, str):
            lower, upper = tau2_interval(self._profile(), level)
        else:
            lower, upper = self._variance_interval(level) * self._mean**2
        self._explain_gaps([lower, upper])
        return float(lower), float(upper)

    def _beliefs(self) -> Beliefs:
        table = self.model._table
        return Beliefs.of_risks(
            1.0, table.endog, self.model.expected, np.exp(table.exog @ self._fit.params[:-1]), self.alpha
        )

    def _precision(self) -> Array:
        return mean_weights(self.model.predict(self._fit.params), self.alpha, "weighted")

    def _deviation(self, linear: Array, linear_variance: Array, refits: Refits) -> tuple[Array, Array]:
        m = self.model.expected * np.exp(linear)
        return self.model._table.endog - m, m + (refits.params[:, -1] + linear_variance) * m**2

    def _settings(self, method: str | None = None) -> tuple[str, str | float, Array | None]:
        """The kernel's arguments for this fit, or for another method with the same kind of mean."""
        if method in (None, self.method):
            weights = self._fit.options["weights"]
            return self.method, self._mean, None if weights is None else weights[None]
        assert method is not None
        check_weighted(method, None)
        own = isinstance(self._mean, str) and "ml" in (method, self.method)
        return (method, check_mean(method, None if own else self._mean, self.model._spec.extra["intercept_only"]), None)

    def _refit_rows(self, keep: Array) -> Refits:
        y = np.where(keep, self.model._table.endog, np.nan)
        found = counts.fit_stack(y, self.model.expected[None], self.model._design, *self._settings())
        params = np.column_stack([found.coef, found.alpha])
        return Refits(params, found.cov[:, :-1, :-1], found.alpha * found.mean_square, np.ones(len(y)), found.converged)

    def _estimates_to_mark(self) -> pd.Series:
        return self.model.compare_estimators(
            mean=None if self._mean == "weighted" and self.method == "ml" else self._mean
        )["alpha"]

    @quiet
    def _group_means(self, by: Any, level: float) -> Array | None:
        groups = self._groups(by)
        refits = self._refit_each(len(groups.categories), lambda group: groups.codes == group, "subgroups")
        margins = critical_value(level) * np.sqrt(refits.cov[:, 0]) * [0, -1, 1]
        return np.exp(refits.params[:, :1]) * np.maximum(1 + margins, 0)

    def _mean_weights(self) -> Array:
        return mean_weights(self.model.predict(self._fit.params), self.alpha, self._mean)

    def _mean_prediction(self, level: float) -> pd.DataFrame:
        frame = super()._mean_prediction(level)
        if self.model._spec.extra["intercept_only"]:  # a figure shows the interval that the summary prints
            frame["mean_ci_lower"], frame["mean_ci_upper"] = self.conf_int_mu(level)
        return frame

    @property
    def _is_maximum(self) -> bool:
        return self.method == "ml" or self.method == "homogeneous" and self._mean != "simple"

    def _maximized(self) -> Self:
        known = None if isinstance(self._mean, str) else self._mean
        return self.model.fit("homogeneous" if self.method == "homogeneous" else "ml", mean=known)

    def _drawer(self) -> Draw:
        return partial(draw_counts, self.model.predict(self._fit.params)[None], np.ones(1), self.alpha)

    def _refitter(self, method: str | None = None) -> Refit:
        model = self.model
        return partial(_refit, model._table.exog, model.expected, model._design, self._settings(method))

    def _describe(self, level: float) -> tuple[list[tuple[str, str]], list[Block], list[str]]:
        plain, estimated = self.model._spec.extra["intercept_only"], not self._variance_is_fixed
        facts = self._method_facts()
        if self.method != "ml" or not isinstance(self._mean, str):
            facts.append(("Mean", self._mean if isinstance(self._mean, str) else f"known, {self._mean:g}"))
        facts.append(("Intervals", "Wald" + "; Poisson-gamma profile likelihood for alpha and tau2" * estimated))
        facts.append(("Homogeneity" if plain else "Residual test", str(self.test_homogeneity())))
        rows: list[list[Any]] = []
        if estimated:
            rows.append(["tau2", self.tau2, self._tau2_se(), *self.conf_int_tau2(level)])
            rows += [["PSH", format_percent(self.psh)]] if plain else []
        if plain:
            title, risks = "Risk scale", [["mean risk", self.mu, self.mu_se, *self.conf_int_mu(level)]]
        else:
            with np.errstate(over="ignore"):
                estimates, limits = np.exp(self._fit.params), np.exp(self.conf_int(level).to_numpy())
            title = "exp(coefficient)"
            risks = [[name, estimates[j], "", *limits[j]] for j, name in enumerate(self._fit.names[:-1])]
        tables = [
            self._coefficient_block(level, "Log risk"),
            Block.of(self._interval_header(title, level), risks),
            self._variance_block(level, rows),
        ]
        notes = ["tau2 is the variance of the true risks; alpha is tau2 over their squared mean."] * estimated
        return facts, tables, notes + self._variance_notes(level) + self._empty_rows_note()
