"""A fitted mixture, of effects or of risks.

Each of the ``k`` rows belongs to component ``j`` of ``J`` (the *size*) with the probability ``q_j``. Its true value
then scatters about ``h(lambda_j + x_i b)`` with the variance ``t`` (Böhning 2013). For effects ``h`` is the identity
and ``t`` is ``tau2``. For counts ``h`` is the exponential, and ``t`` is the relative variance ``alpha``.

``params`` holds the ``p`` slopes ``b``, the ``J`` locations ``h(lambda_j)``, the first ``J - 1`` proportions, and
``t``. The NPMLE, or nonparametric maximum likelihood estimate, is the best mixture of any size at a fixed ``t``.
"""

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
from ...inference.integrated_errors import error_about, with_leading_block
from ...numerics.links import LOG
from ...numerics.mixture import averaging, inference
from ...numerics.mixture.gradient import GradientFunction
from ...numerics.mixture.likelihood import memberships, row_loglikes
from ...numerics.mixture.parameters import ParamPositions, indices, param_positions, size_of, split_params
from ...numerics.mixture.problem import MEAN, VARIANCE, Problem
from ...numerics.mixture.refit import refit_mixtures
from ...numerics.posterior.distributions import Distributions, MixtureDistributions
from ...numerics.posterior.variance_grid import VariancePrior, Weighted
from ...numerics.stacks import BLOCK, Array, Tick, no_tick, quiet

MANY_ROWS = 80
"""The slopes keep the errors of the observed information only if the rows outnumber them by this many."""
AGREEMENT = 1.3
"""And only if, for every contrast of the slopes, the averaged mean square error is at most this times the variance."""


def covariates(family: ConjugateFamily) -> Array:
    """Return the (p, k) covariates, without the constant."""
    return family.rows.exog.T[family.rows.slope_columns]


@quiet
def problem_of(family: ConjugateFamily) -> Problem:
    """Return the rows in the form in which the numerical code takes them."""
    return family.problem_class(family.rows.endog, family.known, covariates(family))


def check_params(family: ConjugateFamily, params: ArrayLike) -> Array:
    """Return a user's ``params`` as an array, if their number suits a mixture of some size."""
    values = np.asarray(params, float)
    p = len(family.rows.slope_columns)
    if values.ndim != 1 or len(values) < p + 2 or (len(values) - p) % 2:
        raise ValueError(
            f"params must be {p} slopes, J locations, J - 1 proportions and the variance; got shape {values.shape}."
        )
    return values


@quiet
def component_predictors(family: ConjugateFamily, params: Array, exog: Array) -> Array:
    """Return the (J, k) linear predictors ``lambda_j + x_i b`` at the rows of a design."""
    named = split_params(params, len(family.rows.slope_columns))
    return family.link.apply(named.locations)[:, None] + exog[:, family.rows.slope_columns] @ named.slopes


def mean_values(family: ConjugateFamily, params: Array, exog: Array) -> Array:
    """Return the mean true value, over the components, at each row of a design."""
    proportions = split_params(params, len(family.rows.slope_columns)).proportions
    return proportions @ family.link.invert(component_predictors(family, params, exog))


@quiet
def row_likelihoods(family: ConjugateFamily, params: Array) -> Array:
    """Return the log-likelihood of each row. That of a row with an expected count of 0 is 0."""
    problem = problem_of(family)
    loglikes = np.zeros(len(family.known))
    loglikes[family.informative] = row_loglikes(problem.data, problem.from_params(params))
    return loglikes


@dataclass(frozen=True, kw_only=True, eq=False)
class MixtureFit(IndependentRowsMixin, Fit):
    """The estimates of a mixture model, and how it was chosen.

    If the data support fewer components than were asked for, ``params`` repeats one. ``cov`` then has NaN for the
    locations and the proportions, as it has for an NPMLE. What does not depend on how the components are numbered, such
    as the mean, is computed from `distinct` and `distinct_cov`.
    """

    family: ConjugateFamily
    distinct: Array
    """``params`` without repeated components."""
    distinct_cov: Array
    moments: Array
    """The mean and the variance of the true values."""
    moment_gradients: Array
    """(2, P) Their derivatives in `distinct`."""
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
        return size_of(self.params, self.n_coef)

    @property
    def distinct_size(self) -> int:
        return size_of(self.distinct, self.n_coef)

    @property
    def positions(self) -> ParamPositions:
        return param_positions(self.n_coef, self.size)

    @property
    def slopes(self) -> Array:
        return self.params[self.positions.slopes]

    @property
    def locations(self) -> Array:
        return split_params(self.params, self.n_coef).locations

    @property
    def proportions(self) -> Array:
        return split_params(self.params, self.n_coef).proportions

    @property
    def mixing_mean(self) -> float:
        return float(self.moments[MEAN])

    @property
    def heterogeneity_variance(self) -> float:
        return float(self.moments[VARIANCE])

    @property
    def df_model(self) -> int:
        return self.n_coef

    @property
    def df_resid(self) -> int:
        """The rows, less all parameters but the variance."""
        return self.rows.nobs - len(self.params) + 1

    @property
    def testable(self) -> Array:
        """The slopes can be tested against 0, and so can effects. A risk of 0 is the edge of its range."""
        testable = np.zeros(len(self.params), bool)
        testable[self.positions.slopes] = True
        testable[self.positions.locations] = self.family.lowest < 0
        return testable

    @property
    def nesting(self) -> Nesting:
        """What tells whether this model lies within another. The NPMLE contains mixtures of every size."""
        return Nesting(
            components=np.inf if self.is_npmle else self.size,
            variance=self.variance if self.variance_is_fixed else None,
            chosen=self.criterion is not None,
            regular=self.cov_type == "nonrobust",
        )

    def selection(self) -> pd.DataFrame | None:
        """Tabulate the models that were tried. Each delta is from the best of these; see `fitting.selection_table`."""
        if self.criterion is None:
            return None
        table = pd.DataFrame(self.tried, columns=["model", "n_components", "n_params", "llf"])
        for name in "aic", "bic":
            table[name] = information_criterion(name, table.llf, table.n_params, self.rows.nobs)
        table["delta_aic"] = table.aic - table.aic.min()
        table["delta_bic"] = table.bic - table.bic.min()
        # No two models on offer have the same number of parameters.
        return table.assign(chosen=table.n_params == self.n_params)

    def loglikeobs(self) -> Array:
        return row_likelihoods(self.family, self.params)

    def fitted(self) -> Array:
        return self.family.response(mean_values(self.family, self.params, self.rows.exog))

    @quiet
    def homogeneity(self) -> HypothesisTest:
        return test_homogeneity(self.family.homogeneity_statistic, self.family.sample())

    @quiet
    def _gradient_function(self) -> GradientFunction:
        return GradientFunction(self.problem.data, self.problem.from_params(self.distinct))

    @cached_property
    @quiet
    def gap(self) -> float:
        """The maximum of `gradient`, which bounds how far the log-likelihood is below that of the NPMLE."""
        return self._gradient_function().gap()

    @quiet
    def gradient(self, points: Array) -> Array:
        """Return the rate at which a new component at each of these effects or risks would raise the log-likelihood."""
        gradient = self._gradient_function()
        return gradient(self.problem.internal_locations(points, self.slopes))

    @quiet
    def memberships(self) -> Array:
        """Return the (J, k) probabilities of the components for each row. A row that says nothing gets ``q``."""
        mix = self.problem.from_params(self.params)
        probabilities = np.repeat(mix.proportions[:, None], len(self.family.known), axis=1)
        of_blocks = [memberships(block, mix) for _, block in self.problem.data.in_blocks(mix.size)]
        probabilities[:, self.family.informative] = np.concatenate(of_blocks, axis=1)
        return probabilities

    def plug_in_posterior(self) -> Distributions:
        eta = component_predictors(self.family, self.params, self.rows.exog)
        return self.marginal.posterior(self.memberships(), eta, self.variance)

    @quiet
    def population(self, linear: Array, se: Array) -> Distributions:
        """Return the true values of new rows: the fitted mixture, moved so that the link of its mean is ``linear``."""
        link = self.family.link
        eta = link.apply(self.locations)[:, None] - link.apply(self.moments[MEAN]) + linear
        return self.marginal_class.population(self.proportions[:, None], eta, self.variance, np.nan_to_num(se))

    @quiet
    def averaged(self, prior: VariancePrior, most: int | None, tick: Tick = no_tick) -> list[Weighted]:
        """Return the posterior over the variance and the number of components, of which ``most`` is a limit."""
        return averaging.average(self.problem, self.problem.from_params(self.distinct), prior, most, tick)

    @property
    def variance_was_given(self) -> bool:
        """Whether the user fixed the variance, and not the choice of a model or the NPMLE."""
        kinds_tried = {kind for kind, *_ in self.tried}
        data_chose = {"homogeneous", "continuous"} <= kinds_tried
        return self.variance_is_fixed and not self.is_npmle and not data_chose

    @property
    def is_plain_regression(self) -> bool:
        """Whether the user asked for one component with a known variance."""
        return self.size == 1 and self.criterion is None and self.variance_was_given

    def _most_components(self) -> int | None:
        """Return the limit that the user put on the number of components, or None if there was none that mattered."""
        if not self.complete:
            return max(int(size) for _, size, *_ in self.tried)
        return None if self.is_npmle or self.criterion else self.size

    def nodes(self, prior_scale: float) -> list[Weighted]:
        """Return the posterior of the parameters, averaged over all that the user did not fix.

        The variance of an NPMLE is only a lower limit, as its mixing distribution can add any amount.
        """
        prior = VariancePrior(
            scale=0.0 if self.variance_was_given else prior_scale,
            floor=self.variance if self.variance_is_fixed else 0.0,
        )
        return self.averaged(prior, self._most_components())

    def with_guarded_slopes(self, tick: Tick = no_tick) -> Self:
        """Return the fit with the slopes' errors averaged over all mixtures, unless the observed information agrees.

        With few rows a slope can line the precise ones up on a few support points, and the observed information
        takes that for evidence. This holds for a number of components or a variance that the user fixed, too.
        """
        if not self.n_coef or self.is_plain_regression:
            return self
        posterior = self.posterior_with(self.averaged(VariancePrior(self.family.prior_scale()), None, tick))
        slopes = self.positions.slopes
        from_information = self.distinct_cov[slopes, slopes]
        if self.rows.nobs - self.n_coef >= MANY_ROWS and np.isfinite(from_information).all():
            # The largest generalised eigenvalue is the largest ratio of the two variances of any contrast.
            largest_ratio = linalg.eigvalsh(error_about(posterior, self.slopes), from_information).max()
            if largest_ratio <= AGREEMENT:
                return self
        error = error_about(posterior, self.slopes, enclosing=True)
        cov = with_leading_block(self.cov, error)
        distinct_cov = with_leading_block(self.distinct_cov, error)
        return replace(self, cov=cov, distinct_cov=distinct_cov, cov_type="integrated")

    def corrected(self) -> Self:
        return self.with_guarded_slopes()

    def mixing(self) -> MixtureDistributions:
        """Return the distribution of the true values where the covariates are 0."""
        linear = self.family.link.apply(self.moments[[MEAN]])
        return cast(MixtureDistributions, self.population(linear, np.zeros(1)))

    def linear(self, x: Array) -> tuple[Array, Array]:
        """Return ``link(mixing mean) + x b`` at the rows of a design, and its standard error by the delta method."""
        link = self.family.link
        x = x[:, self.rows.slope_columns]
        intercept = link.apply(self.moments[MEAN])
        gradients = np.tile(self.moment_gradients[MEAN] / link.derivative(intercept), (len(x), 1))
        gradients[:, self.positions.slopes] = x
        return intercept + x @ self.slopes, standard_errors(gradients, self.distinct_cov)

    def weights(self) -> Array:
        """Return each row's precision in a single component that has the variance of the whole mixture."""
        link = self.family.link
        sd_on_link_scale = self.mixing().sd()[0] / link.derivative(link.apply(self.moments[MEAN]))
        linear, _ = self.linear(self.rows.exog)
        return self.marginal.precision(linear, sd_on_link_scale**2)

    def moment_interval(self, which: int, significance: float) -> tuple[float, float, float]:
        """Return the delta-method standard error and the limits of the true values' `MEAN` or `VARIANCE`."""
        estimate = float(self.moments[which])
        link = LOG if which == VARIANCE else self.family.link
        se = float(standard_errors(self.moment_gradients[which][None], self.distinct_cov)[0])
        if link is LOG and estimate == 0:  # 0 has no logarithm, so the interval is Wald's on the plain scale
            lower = 0.0 if np.isfinite(se) else np.nan
            return se, lower, critical_value(significance) * se
        return se, *linked_interval(estimate, se, significance, link)

    @quiet
    def proportion_limits(self, significance: float) -> tuple[Array, Array]:
        """Return the standard errors of all J proportions, and their (J, 2) Wald limits from the logit scale."""
        q = self.proportions
        cov = self.cov[self.positions.proportions, self.positions.proportions]
        se = np.sqrt(np.append(cov.diagonal(), cov.sum()))  # the last proportion is 1 less the sum of the others
        margin = critical_value(significance) * se / (q * (1 - q))
        return se, special.expit(special.logit(q)[:, None] + margin[:, None] * [-1, 1])

    @quiet
    def find_limits(self, significance: float) -> Array:
        """Return Wald limits, from the log scale for risks and the logit for proportions; for ``t``, profile limits."""
        at = self.positions
        se = self.se
        limits = self.wald_limits(significance)
        for j in indices(at.locations):
            limits[j] = linked_interval(self.params[j], se[j], significance, self.family.link)
        _, of_all_proportions = self.proportion_limits(significance)
        limits[at.proportions] = of_all_proportions[:-1]
        if self.variance_is_fixed:
            limits[at.variance] = self.variance
        else:
            mix = self.problem.from_params(self.distinct)
            limits[at.variance] = inference.variance_interval(self.problem, mix, self.size, self.llf, significance)
        return limits

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (count, k) responses: first a component for each row, and then its response in that component."""
        values = self.family.link.invert(component_predictors(self.family, self.params, self.rows.exog))
        n_rows = values.shape[1]
        shape = (count, n_rows)
        components = rng.choice(self.size, shape, p=self.proportions) if self.size > 1 else np.zeros(shape, int)
        return self.family.draw(rng, values[components, np.arange(n_rows)], self.variance)

    def replicates(self, responses: Array) -> Replicates:
        """Fit this model to each set of responses. A size that a criterion chose is not chosen again."""
        family = self.family
        size = None if self.is_npmle else self.size
        variance = self.nesting.variance
        found = refit_mixtures(family.problem_class, family.known, covariates(family), size, variance, responses)
        derived = {"mixing_mean": found.mixing_mean, "heterogeneity_variance": found.heterogeneity_variance}
        return Replicates(found.params, found.llf, found.converged, derived)

    @property
    def replicate_names(self) -> list[str]:
        at = self.positions
        return [*self.names[at.slopes], self.names[at.variance]] if self.is_npmle else self.names

    @property
    def refit_cost(self) -> int:
        """Each refit is a whole search, so at most eight make up a block of work."""
        return max(self.rows.nobs, BLOCK // 8)
