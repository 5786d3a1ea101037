"""A fitted mixture, of effects or of risks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special

from ...families.conjugate import ConjugateFamily
from ...inference.fit import Fit, Nesting, Replicates, information_criterion
from ...inference.homogeneity import test_homogeneity
from ...inference.hypothesis import HypothesisTest, critical_value, linked_interval, standard_errors
from ...inference.independent import IndependentRowsMixin
from ...inference.posterior import error_about, with_leading_block
from ...numerics.links import LOG
from ...numerics.mixture import averaging, inference
from ...numerics.mixture.gradient import Gradient
from ...numerics.mixture.likelihood import log_marginal, memberships
from ...numerics.mixture.problem import Problem, split_params
from ...numerics.mixture.refit import refit_mixtures
from ...numerics.posterior.distributions import Distributions, MixtureDistributions
from ...numerics.posterior.nodes import VariancePrior, Weighted
from ...numerics.stacks import BLOCK, Array, Tick, no_tick, quiet

MANY_ROWS = 80
"""With fewer, the slopes never keep the observed information."""
AGREEMENT = 1.3
"""They keep it if no contrast's averaged error is more than this many times its variance."""


def covariates(family: ConjugateFamily) -> Array:
    """(p, k)"""
    return family.rows.exog.T[family.rows.slope_columns]


@quiet
def problem_of(family: ConjugateFamily) -> Problem:
    return family.problem_class(family.rows.endog, family.known, covariates(family))


def check_params(family: ConjugateFamily, params: ArrayLike) -> Array:
    values, p = np.asarray(params, float), len(family.rows.slope_columns)
    if values.ndim != 1 or len(values) < p + 2 or (len(values) - p) % 2:
        raise ValueError(
            f"params must be {p} slopes, J locations, J - 1 proportions and the variance; got shape {values.shape}."
        )
    return values


@quiet
def component_predictors(family: ConjugateFamily, params: Array, exog: Array) -> Array:
    """(J, k) The linear predictor of each component at each row of a design."""
    slopes, locations, _, _ = split_params(params, len(family.rows.slope_columns))
    return family.link.apply(locations)[:, None] + exog[:, family.rows.slope_columns] @ slopes


def mean_values(family: ConjugateFamily, params: Array, exog: Array) -> Array:
    proportions = split_params(params, len(family.rows.slope_columns))[2]
    return proportions @ family.link.invert(component_predictors(family, params, exog))


@quiet
def row_likelihoods(family: ConjugateFamily, params: Array) -> Array:
    problem, out = problem_of(family), np.zeros(len(family.known))
    out[family.informative] = log_marginal(problem.data, problem.from_params(params))
    return out


@dataclass(frozen=True, kw_only=True, eq=False)
class MixtureFit(IndependentRowsMixin, Fit):
    """``cov`` leaves out the standard errors that have no meaning; `distinct_cov` serves the rest."""

    family: ConjugateFamily
    distinct: Array
    """``params`` without repeated components."""
    distinct_cov: Array
    moments: Array
    """The mean and the variance of the true values."""
    moment_gradients: Array
    """(2, P) In `distinct`."""
    diverges: bool
    """Whether the likelihood still rises as a slope goes to infinity."""
    criterion: str | None = None
    """What chose the number of components, if it was chosen."""
    tried: list[list[str | int | float]] = field(default_factory=list)
    """The kind, components, parameters and log-likelihood of each model on offer."""
    complete: bool = True
    """Whether larger models were ruled out."""
    skipped: int = 0
    """How many were passed over because they diverge."""

    @cached_property
    def problem(self) -> Problem:
        return problem_of(self.family)

    @property
    def is_npmle(self) -> bool:
        return self.method == "npmle"

    @property
    def size(self) -> int:
        return (len(self.params) - self.n_coef) // 2

    @property
    def distinct_size(self) -> int:
        return (len(self.distinct) - self.n_coef) // 2

    @property
    def slopes(self) -> Array:
        return self.params[: self.n_coef]

    @property
    def locations(self) -> Array:
        return split_params(self.params, self.n_coef)[1]

    @property
    def proportions(self) -> Array:
        return split_params(self.params, self.n_coef)[2]

    @property
    def mixing_mean(self) -> float:
        return float(self.moments[0])

    @property
    def heterogeneity_variance(self) -> float:
        return float(self.moments[1])

    @property
    def df_model(self) -> int:
        return self.n_coef

    @property
    def df_resid(self) -> int:
        return self.rows.nobs - len(self.params) + 1

    @property
    def testable(self) -> Array:
        # A location can be tested against 0 if it is an effect; a risk of 0 is the edge of its range.
        return np.arange(len(self.params)) < (self.n_coef + self.size if self.family.lowest < 0 else self.n_coef)

    @property
    def nesting(self) -> Nesting:
        return Nesting(
            components=np.inf if self.is_npmle else self.size,
            variance=self.variance if self.variance_is_fixed else None,
            chosen=self.criterion is not None,
            regular=self.cov_type == "nonrobust",
        )

    def selection(self) -> pd.DataFrame | None:
        """The models that were tried. Each delta is from the best of these; see `fitting.selection_table`."""
        if self.criterion is None:
            return None
        table = pd.DataFrame(self.tried, columns=["model", "n_components", "n_params", "llf"])
        for name in "aic", "bic":
            table[name] = information_criterion(name, table.llf, table.n_params, self.rows.nobs)
        table["delta_aic"], table["delta_bic"] = table.aic - table.aic.min(), table.bic - table.bic.min()
        return table.assign(chosen=table.n_params == self.n_params)

    def loglikeobs(self) -> Array:
        return row_likelihoods(self.family, self.params)

    def fitted(self) -> Array:
        return self.family.response(mean_values(self.family, self.params, self.rows.exog))

    @quiet
    def homogeneity(self) -> HypothesisTest:
        return test_homogeneity(self.family.homogeneity_statistic, self.family.sample())

    @quiet
    def _gradient(self) -> Gradient:
        return Gradient(self.problem.data, self.problem.from_params(self.distinct))

    @cached_property
    @quiet
    def gap(self) -> float:
        return self._gradient().gap()

    @quiet
    def gradient(self, points: Array) -> Array:
        gradient = self._gradient()
        return gradient.excess(gradient.log_sum(self.problem.to_locations(points, self.slopes))[0])

    @quiet
    def memberships(self) -> Array:
        """(J, k)"""
        mix = self.problem.from_params(self.params)
        out = np.repeat(mix.proportions[:, None], len(self.family.known), axis=1)
        parts = [memberships(part, mix)[0] for _, part in self.problem.data.parts(mix.size)]
        out[:, self.family.informative] = np.concatenate(parts, axis=1)
        return out

    def plug_in_posterior(self) -> Distributions:
        eta = component_predictors(self.family, self.params, self.rows.exog)
        return self.marginal.posterior(self.memberships(), eta, self.variance)

    @quiet
    def population(self, linear: Array, se: Array) -> Distributions:
        link = self.family.link
        eta = link.apply(self.locations)[:, None] - link.apply(self.moments[0]) + linear
        return self.marginal_class.population(self.proportions[:, None], eta, self.variance, np.nan_to_num(se))

    @quiet
    def averaged(self, prior: VariancePrior, most: int | None, tick: Tick = no_tick) -> list[Weighted]:
        return averaging.average(self.problem, self.problem.from_params(self.distinct), prior, most, tick)

    @property
    def variance_was_given(self) -> bool:
        """Whether the user fixed the variance, and not the choice of a model or the NPMLE."""
        on_offer = {kind for kind, *_ in self.tried}
        return self.variance_is_fixed and not self.is_npmle and not {"homogeneous", "continuous"} <= on_offer

    @property
    def is_plain_regression(self) -> bool:
        """Whether the user asked for one component with a known variance."""
        return self.size == 1 and self.criterion is None and self.variance_was_given

    def nodes(self, prior_scale: float) -> list[Weighted]:
        """An NPMLE's variance is a floor, as its mixing distribution can add any amount."""
        floor = self.variance if self.variance_is_fixed else 0.0
        most = None if self.is_npmle or self.criterion and self.complete else self.size
        if not self.complete:
            most = max(int(size) for _, size, *_ in self.tried)
        return self.averaged(VariancePrior(0.0 if self.variance_was_given else prior_scale, floor), most)

    def with_guarded_slopes(self, tick: Tick = no_tick) -> Self:
        """With the slopes' error averaged over all mixtures, unless the observed information agrees with that.

        With few rows a slope can line the precise ones up on a few support points, and the observed information
        takes that for evidence. This holds for a number of components or a variance that the user fixed, too.
        """
        p = self.n_coef
        if not p or self.is_plain_regression:
            return self
        posterior = self.posterior_with(self.averaged(VariancePrior(self.family.prior_scale()), None, tick))
        own = self.distinct_cov[:p, :p]
        many = self.rows.nobs - p >= MANY_ROWS and np.isfinite(own).all()
        if many and linalg.eigvalsh(error_about(posterior, self.slopes), own).max() <= AGREEMENT:
            return self
        error = error_about(posterior, self.slopes, enclosing=True)
        cov, distinct_cov = (with_leading_block(cov, error) for cov in (self.cov, self.distinct_cov))
        return replace(self, cov=cov, distinct_cov=distinct_cov, cov_type="integrated")

    def corrected(self) -> Self:
        return self.with_guarded_slopes()

    def mixing(self) -> MixtureDistributions:
        """The true values where the covariates are 0."""
        return cast(MixtureDistributions, self.population(self.family.link.apply(self.moments[:1]), np.zeros(1)))

    def linear(self, x: Array) -> tuple[Array, Array]:
        x, origin = x[:, self.rows.slope_columns], self.family.link.apply(self.moments[0])
        gradients = np.tile(self.moment_gradients[0] / self.family.link.derivative(origin), (len(x), 1))
        gradients[:, : self.n_coef] = x
        return origin + x @ self.slopes, standard_errors(gradients, self.distinct_cov)

    def weights(self) -> Array:
        link = self.family.link
        spread = self.mixing().sd()[0] / link.derivative(link.apply(self.moments[0]))
        return self.marginal.precision(self.linear(self.rows.exog)[0], spread**2)

    def moment_interval(self, which: int, significance: float) -> tuple[float, float, float]:
        """The delta-method standard error and limits of the mixing mean (0) or variance (1)."""
        estimate, link = float(self.moments[which]), LOG if which else self.family.link
        se = float(standard_errors(self.moment_gradients[which][None], self.distinct_cov)[0])
        if link is LOG and estimate == 0:
            return se, 0 * se, critical_value(significance) * se
        return se, *linked_interval(estimate, se, significance, link)

    @quiet
    def proportion_limits(self, significance: float) -> tuple[Array, Array]:
        """The standard errors of all J proportions, and their (J, 2) Wald limits on the logit scale."""
        shares, q = slice(self.n_coef + self.size, -1), self.proportions
        cov = self.cov[shares, shares]
        se = np.sqrt(np.append(cov.diagonal(), cov.sum()))
        margin = critical_value(significance) * se / (q * (1 - q))
        return se, special.expit(special.logit(q)[:, None] + margin[:, None] * [-1, 1])

    @quiet
    def find_limits(self, significance: float) -> Array:
        limits, p, se = self.wald_limits(significance), self.n_coef, self.se
        for j in range(p, p + self.size):
            limits[j] = linked_interval(self.params[j], se[j], significance, self.family.link)
        limits[p + self.size : -1] = self.proportion_limits(significance)[1][:-1]
        if self.variance_is_fixed:
            limits[-1] = self.variance
        else:
            mix = self.problem.from_params(self.distinct)
            limits[-1] = inference.variance_interval(self.problem, mix, self.size, self.llf, significance)
        return limits

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        values = self.family.link.invert(component_predictors(self.family, self.params, self.rows.exog))
        shape = count, values.shape[1]
        members = rng.choice(self.size, shape, p=self.proportions) if self.size > 1 else np.zeros(shape, int)
        return self.family.draw(rng, values[members, np.arange(shape[1])], self.variance)

    def replicates(self, responses: Array) -> Replicates:
        family, size = self.family, None if self.is_npmle else self.size
        found = refit_mixtures(
            family.problem_class, family.known, covariates(family), size, self.nesting.variance, responses
        )
        derived = {"mixing_mean": found.moments[0], "heterogeneity_variance": found.moments[1]}
        return Replicates(found.params, found.llf, found.converged, derived)

    @property
    def replicate_names(self) -> list[str]:
        return [*self.names[: self.n_coef], self.names[-1]] if self.is_npmle else self.names

    @property
    def refit_cost(self) -> int:
        return max(self.rows.nobs, BLOCK // 8)
