"""The results of a mixture model."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...base.bootstrap import Draw, Refit
from ...base.hypothesis import critical_value
from ...base.prediction import standard_errors
from ...base.summary import Block
from ...numerics.mixture import inference
from ...numerics.mixture.gradient import Gradient
from ...numerics.mixture.likelihood import memberships
from ...numerics.mixture.refit import refit_mixtures
from ...numerics.posterior import Beliefs
from ...numerics.stacks import BLOCK, Array, quiet
from ...support import columns, options
from ...support.parallel import Seed
from ..latent import CountResults, EffectResults, draw_counts, draw_effects
from ..plotting import MapPlots, MixturePlots
from . import summary


class MixtureResults(MixturePlots):
    """A fitted mixture.

    ``params`` is the slopes, the locations, all proportions but the last, and the within-component variance.
    Components are numbered from 0, in ascending order of location.
    """

    _kept = ("llf", "llf_gap")

    @property
    def n_components(self) -> int:
        """The number of components; for the NPMLE, of support points."""
        return (len(self._fit.params) - self._fit.n_coef) // 2

    def _by_component(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, pd.RangeIndex(len(values), name="component"), name=name, copy=True)

    @property
    def locations(self) -> pd.Series:
        """The components' mean effects or risks, where the covariates are 0."""
        return self._by_component(self.model._split(self._fit.params)[1], "location")

    @property
    def proportions(self) -> pd.Series:
        """The components' shares, which add up to 1."""
        return self._by_component(self.model._split(self._fit.params)[2], "proportion")

    @property
    def mixing_mean(self) -> float:
        """The mean of the true effects or risks, where the covariates are 0."""
        return float(self._fit.extra["moments"][0])

    @property
    def heterogeneity_variance(self) -> float:
        """The variance of the true effects or risks, between plus within components."""
        return float(self._fit.extra["moments"][1])

    @property
    def df_model(self) -> int:
        """The number of slopes."""
        return self._fit.n_coef

    @property
    def df_resid(self) -> int:
        """The rows less the slopes, locations and free proportions."""
        return self.nobs - len(self._fit.params) + 1

    def _testable(self) -> Array:
        # A location can be tested against 0 if it is an effect; a risk of 0 is the edge of its range.
        return np.arange(len(self._fit.params)) < self._fit.n_coef + self.n_components * (not self.model._discrete)

    @property
    def selection(self) -> pd.DataFrame | None:
        """Every model that was tried, with its AIC and BIC; None if the number of components was given."""
        if "selection" not in self._fit.extra:
            return None
        table = pd.DataFrame(self._fit.extra["selection"], columns=["model", "n_components", "n_params", "llf"])
        for name, penalty in ("aic", 2), ("bic", np.log(self.nobs)):
            table[name] = penalty * table.n_params - 2 * table.llf
        table["delta_aic"], table["delta_bic"] = table.aic - table.aic.min(), table.bic - table.bic.min()
        return table.assign(chosen=table.n_params == self.n_params)

    @quiet
    def _gradient(self) -> Gradient:
        problem, mix = self.model._locate(self._fit.extra["distinct"])
        return Gradient(problem.family, mix)

    @cached_property
    @quiet
    def llf_gap(self) -> float:
        """The maximum of `gradient`: a bound on how far `llf` is below the NPMLE at this variance and slopes."""
        return self._gradient().gap()

    def _points(self, x: Any) -> Array:
        points = columns.numbers(np.ravel(x), "x")
        columns.reject(~np.isfinite(points), "x must be finite", pd.RangeIndex(len(points)), points)
        return points

    @quiet
    def gradient(self, x: Any) -> Array:
        """``sum_i f(y_i | x) / f(y_i) - n``. A new component at ``x`` would help where it is positive."""
        points, gradient = self._points(x), self._gradient()
        if self.model._discrete:
            columns.reject(points < 0, "A risk x must not be negative", pd.RangeIndex(len(points)), points)
        locations = self.model._problem().to_locations(points, self._fit.params[: self._fit.n_coef])
        return gradient.excess(gradient.log_sum(locations)[0]).reshape(np.shape(x))

    def _mixing(self) -> Beliefs:
        locations, spread = self.locations.to_numpy()[:, None], self._variance**0.5
        sds = spread * locations if self.model._discrete else spread
        return Beliefs.of(self.proportions.to_numpy()[:, None], locations, sds, self.model._discrete)

    def mixing_density(self, x: Any) -> Array:
        """The density of the true effects or risks, where the covariates are 0.

        A discrete mixture has no density; for it, this is the probability of exactly ``x``.
        """
        points = self._points(x)
        if self._variance:
            return self._mixing().density(points).reshape(np.shape(x))
        return (self.proportions.to_numpy() @ (self.locations.to_numpy()[:, None] == points)).reshape(np.shape(x))

    @quiet
    def _memberships(self) -> Array:
        problem, mix = self.model._locate(self._fit.params)
        out = np.repeat(mix.proportions[:, None], len(self.model._known), axis=1)
        parts = [memberships(part, mix)[0] for _, part in problem.family.parts(mix.size)]
        out[:, self.model._known > 0] = np.concatenate(parts, axis=1)
        return out

    def membership(self) -> pd.DataFrame:
        """The probability that each row belongs to each component."""
        return pd.DataFrame(self._memberships().T, self.model._table.index, self.locations.index)

    def classify(self) -> pd.Series:
        """Each row's most probable component."""
        return self._by_row(self._memberships().argmax(axis=0), "component")

    def _beliefs(self) -> Beliefs:
        model = self.model
        posterior = Beliefs.of_risks if model._discrete else Beliefs.of_effects
        means = model._component_means(self._fit.params)
        return posterior(self._memberships(), model._table.endog, model._known, means, self._variance)

    def _precision(self) -> Array:
        if not self.model._discrete:
            return 1 / (self.model._known + self.heterogeneity_variance)
        m = self.model.predict(self._fit.params)
        return m / (1 + m * (self._mixing().sd()[0] / self.mixing_mean) ** 2)

    def _linear(self, x: Array) -> tuple[Array, Array]:
        x, mean, p = x[:, self.model._slope_columns], self.mixing_mean, self._fit.n_coef
        origin, unit = (np.log(mean), mean) if self.model._discrete else (mean, 1)
        gradients = np.tile(self._fit.extra["moment_gradients"][0] / unit, (len(x), 1))
        gradients[:, :p] = x
        return origin + x @ self._fit.params[:p], standard_errors(gradients, self._fit.extra["distinct_cov"])

    def _moment_interval(self, which: int, level: float) -> tuple[float, float, float]:
        """The delta-method standard error and limits of the mixing mean (0) or variance (1)."""
        extra = self._fit.extra
        estimate = float(extra["moments"][which])
        se = float(standard_errors(extra["moment_gradients"][which][None], extra["distinct_cov"])[0])
        if which == 0 and not self.model._discrete or estimate == 0:
            return se, *self._wald_interval(estimate, se, level, 0.0 if which else -np.inf)
        with np.errstate(over="ignore"):
            factor = float(np.exp(critical_value(level) * se / estimate))
        return se, estimate / factor, estimate * factor

    def _moment_limits(
        self, name: str, alpha: float, method: str | None, n_boot: int, rng: Seed, n_jobs: int | None
    ) -> tuple[float, float]:
        level, default = options.level(alpha), "bootstrap" if self.method == "npmle" else "delta"
        if options.choice("method", default if method is None else method, ("delta", "bootstrap")) == "bootstrap":
            return self._bootstrap_interval(name, level, n_boot, rng, n_jobs)
        se, lower, upper = self._moment_interval(int(name != "mixing_mean"), level)
        if self.method == "npmle" or np.isnan(se):
            raise ValueError("This fit has no standard errors for the delta method; use method='bootstrap'.")
        return lower, upper

    @options.strict_keywords
    def conf_int_mixing_mean(
        self,
        alpha: float = 0.05,
        *,
        method: str | None = None,
        n_boot: int = 200,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> tuple[float, float]:
        """An interval for `mixing_mean` by ``"delta"`` (the default) or ``"bootstrap"`` (that of the NPMLE)."""
        return self._moment_limits("mixing_mean", alpha, method, n_boot, rng, n_jobs)

    @options.strict_keywords
    def conf_int_heterogeneity_variance(
        self,
        alpha: float = 0.05,
        *,
        method: str | None = None,
        n_boot: int = 200,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> tuple[float, float]:
        """The same for `heterogeneity_variance`. The delta method works on the log scale."""
        return self._moment_limits("heterogeneity_variance", alpha, method, n_boot, rng, n_jobs)

    @quiet
    def _proportion_limits(self, level: float) -> tuple[Array, Array]:
        """The standard errors of all J proportions, and their (J, 2) Wald limits on the logit scale."""
        shares, q = slice(self._fit.n_coef + self.n_components, -1), self.proportions.to_numpy()
        cov = self._fit.cov[shares, shares]
        se = np.sqrt(np.append(cov.diagonal(), cov.sum()))
        margin = critical_value(level) * se / (q * (1 - q))
        return se, special.expit(special.logit(q)[:, None] + margin[:, None] * [-1, 1])

    @quiet
    def _limits(self, level: float) -> Array:
        limits, p, size = self._wald_limits(level), self._fit.n_coef, self.n_components
        if self.model._discrete:
            risks = self._fit.params[p : p + size, None]
            limits[p : p + size] = risks * np.exp(limits[p : p + size] / risks - 1)
        limits[p + size : -1] = self._proportion_limits(level)[1][:-1]
        if self._variance_is_fixed:
            limits[-1] = self._variance
        else:
            problem, mix = self.model._locate(self._fit.extra["distinct"])
            limits[-1] = inference.variance_interval(problem, mix, size, self.llf, level)
        return limits

    def _refitter(self) -> Refit:
        model, size = self.model, None if self.method == "npmle" else self.n_components
        return partial(
            refit_mixtures, model._known, model._covariates, model._discrete, size, self._fit.options["variance"]
        )

    @property
    def _refit_cost(self) -> int:
        return max(self.nobs, BLOCK // 8)

    def _bootstrap_names(self) -> list[str]:
        names = self._fit.names
        return [*names[: self._fit.n_coef], names[-1]] if self.method == "npmle" else names

    def _describe(self, level: float) -> tuple[list[tuple[str, str]], list[Block], list[str]]:
        return summary.describe(self, level)


class SmoothNPMixtureResults(MixtureResults, EffectResults):
    """A fitted `SmoothNPMixture`."""

    _title = "Mixture of normal effects"

    @property
    def tau2(self) -> float:
        """The variance within a component."""
        return self._variance

    def _new_row(self, linear: Array, se: Array, level: float) -> tuple[Array, Array]:
        mixing = self._mixing()
        beliefs = Beliefs.of(
            mixing.weights, mixing.means - self.mixing_mean + linear, np.hypot(mixing.sds, np.nan_to_num(se)), False
        )
        return self._posterior_limits(beliefs, level)

    def _drawer(self) -> Draw:
        means = self.model._component_means(self._fit.params)
        return partial(draw_effects, means, self.proportions.to_numpy(), self.model.variance + self.tau2)


class PoissonMixtureResults(MixtureResults, MapPlots, CountResults):
    """A fitted `PoissonMixture`."""

    _title = "Mixture of Poisson-gamma risks"

    @property
    def alpha(self) -> float:
        """The relative variance within a component."""
        return self._variance

    def _new_row(self, linear: Array, se: Array, level: float) -> tuple[Array, Array]:
        mixing = self._mixing()
        return self._gamma_limits(
            mixing.weights, mixing.means / self.mixing_mean * np.exp(linear), np.nan_to_num(se), level
        )

    def _drawer(self) -> Draw:
        means = self.model._component_means(self._fit.params) * self.model.expected
        return partial(draw_counts, means, self.proportions.to_numpy(), self.alpha)
