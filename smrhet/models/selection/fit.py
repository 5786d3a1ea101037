"""The fit of the step-function selection model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from ...data.design import check_estimable
from ...families.effects import Effects
from ...families.family import Family
from ...families.selected import SelectedEffects
from ...inference import likelihood_ratio
from ...inference.fit import Fit, Nesting, Replicates
from ...inference.hypothesis import HypothesisTest
from ...inference.variance_fit import VarianceFit
from ...numerics.core.covariance import covariance
from ...numerics.core.likelihood import Likelihood, Point
from ...numerics.core.parameters import LARGEST_LOG_WEIGHT, Held
from ...numerics.normal import meta
from ...numerics.posterior.distributions import Distributions, MixtureDistributions
from ...numerics.selection.law import PublishedLaw
from ...numerics.selection.likelihood import SelectionLikelihood
from ...numerics.stacks import Array, quiet
from ...report.phrases import significant
from ...support import options
from ...support.parallel import Seed
from ...support.text import counted

AT_THE_BOUND = (
    "A selection weight is too extreme to estimate, and stands at the end of the range that is searched. The model "
    "does not suit these data: look for an outlier, use fewer steps, or let tau2 be estimated."
)


def _given_log_weights(family: SelectedEffects, weights: object) -> dict[str, float]:
    """Check the user's ``selection_weights``, and return the parameters that they fix."""
    names = family.range_names
    given = list(weights) if isinstance(weights, Iterable) and not isinstance(weights, str) else []
    if len(given) != len(names):
        raise ValueError(
            f"selection_weights must hold {len(names)} numbers, one for each range ({'; '.join(names)}), of which the "
            f"first is 1; got {weights!r}."
        )
    # These limits are well within the bounds of the search.
    first, *others = (options.number("Each of selection_weights", weight, 1e-12, 1e12) for weight in given)
    if first != 1:
        raise ValueError(f"The first of selection_weights must be 1, as the others are relative to it; got {first:g}.")
    return dict(zip(family.weight_names, np.log(others).tolist(), strict=True))


@dataclass(frozen=True, kw_only=True, eq=False)
class SelectionFit(VarianceFit):
    """``params`` is the coefficients, then ``tau2``, and then the log weight of each range but the first."""

    family: SelectedEffects

    @classmethod
    def likelihood_of(cls, family: Family, method: str, response: Array | None = None) -> SelectionLikelihood:
        family = cast(SelectedEffects, family)
        studies = family.studies if response is None else replace(family.studies, y=response)
        return SelectionLikelihood(studies, family.rows.exog, family.rows.spec.exog_names + family.weight_names)

    @classmethod
    def covariance(cls, likelihood: Likelihood, point: Point, held: Held) -> Array:
        return cast(SelectionLikelihood, likelihood).covariance_of_params(covariance(likelihood, point, held))

    @classmethod
    def with_options(
        cls, family: SelectedEffects, tau2: float | None, weights: object, maxiter: int, progress: bool
    ) -> Self:
        """Check the user's options against the studies, and fit. A given ``tau2`` or given ``weights`` are held."""
        fixed = {} if weights is None else _given_log_weights(family, weights)
        if tau2 is not None:
            fixed["tau2"] = options.number("tau2", tau2, 0, meta.LARGEST**2)
        check_estimable(family.rows)
        if weights is None:
            family.check_ranges()
        n_params = len(family.rows.spec.exog_names) + 1 + len(family.steps) - len(fixed)
        if family.rows.nobs < n_params:
            raise ValueError(
                f"Too few rows: {family.rows.nobs} for {counted(n_params, 'parameter')}. Use fewer steps or "
                "moderators, or assume the weights with fit(selection_weights=...)."
            )
        return cls.estimate(family, "ml", maxiter, progress, fixed)

    def announce(self) -> None:
        super().announce()
        if self.has_extreme_weight:
            options.warn(AT_THE_BOUND)
        # Estimated weights follow the data, but assumed ones move the estimate the wrong way.
        if self.weights_are_fixed and self._depends_on_direction and self.family.direction_advice():
            options.warn(f"The assumed weights may favour the wrong direction. {self.family.direction_advice()}")

    @property
    def _depends_on_direction(self) -> bool:
        """Whether the other ``alternative`` gives another model. It does not if the step function is symmetric."""
        weights = self.selection_weights
        steps = np.array(self.family.steps)
        is_symmetric = np.allclose(steps, 1 - steps[::-1]) and np.allclose(weights, weights[::-1], atol=0)
        return not (is_symmetric or (weights == 1).all())

    # The parameters.

    @property
    def tau2(self) -> float:
        return self.value("tau2")

    @property
    def variance_is_fixed(self) -> bool:
        return self.is_fixed("tau2")

    @property
    def weight_positions(self) -> list[int]:
        """Where the log weights stand in ``params``."""
        return [self.position(name) for name in self.family.weight_names]

    @property
    def weights_are_fixed(self) -> bool:
        return self.weight_positions[0] in self.fixed

    @property
    def selection_weights(self) -> Array:
        """(J,) The weight of each range."""
        return np.exp(np.append(0.0, self.params[self.weight_positions]))

    def selection_limits(self, significance: float) -> Array:
        """(J, 2) The interval of each weight. A weight that is not estimated is its own interval."""
        return np.exp(np.vstack([np.zeros(2), self.limits(significance)[self.weight_positions]]))

    @property
    def has_extreme_weight(self) -> bool:
        return bool((np.abs(self.params[self.weight_positions]) >= LARGEST_LOG_WEIGHT).any())

    def assumptions(self) -> list[str]:
        """State the weights and their direction."""
        is_assumed = self.weights_are_fixed
        shown = (f"{weight:g}" if is_assumed else significant(weight) for weight in self.selection_weights)
        listed = "; ".join(f"{weight} for {name}" for weight, name in zip(shown, self.family.range_names, strict=True))
        return [
            f"{'Assumed' if is_assumed else 'Estimated'} selection weights: {listed.replace('<=', '≤')}",
            f"Their p-values are one-sided, and small for {self.family.favoured}",
        ]

    # The published studies.

    @property
    def _likelihood(self) -> SelectionLikelihood:
        return cast(SelectionLikelihood, self.likelihood)

    @property
    def law(self) -> PublishedLaw:
        return self._likelihood.law(self.theta)

    def loglikeobs(self) -> Array:
        return self.law.loglikeobs()

    def weights(self) -> Array:
        """The coefficients solve ``sum x (y - E y) / (v + tau2) = 0``, where ``E y`` is a published study's mean."""
        return 1 / (self.family.known + self.tau2)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.law.draw(rng, count)

    def replicates(self, responses: Array) -> Replicates:
        """A replicate with an empty range counts as failed, since such data are refused."""
        found = super().replicates(responses)
        if self.weights_are_fixed:
            return found
        is_complete = [replace(self.family.studies, y=response).counts.all() for response in responses]
        return found._replace(converged=found.converged & is_complete)

    @quiet
    def plug_in_posterior(self) -> Distributions:
        """The error of the coefficients is the fit's own, which allows for the weights being estimates."""
        coef = slice(self.n_coef)
        rows = self._likelihood.true_values_given(self.params[coef], self.cov[coef, coef], self.tau2)
        return MixtureDistributions.of(1.0, rows.mean, np.sqrt(rows.variance), gamma=False)

    # Tests.

    def _refit(self, fixed: dict[str, float], family: SelectedEffects | None = None) -> Self:
        refit = self.estimate(family or self.family, self.method, progress=False, fixed=fixed)
        Fit.announce(refit)
        return refit

    @property
    def _no_selection(self) -> dict[str, float]:
        return dict.fromkeys(self.family.weight_names, 0.0)

    @cached_property
    def unadjusted(self) -> Self:
        """The fit with every weight 1, which is the usual model by maximum likelihood."""
        return self._refit(self.fixed_values() | self._no_selection)

    def selection_test(
        self, n_boot: int | None = None, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> HypothesisTest:
        """The likelihood-ratio test that every weight is 1."""
        if self.weights_are_fixed:
            raise ValueError(
                "The selection weights were given, so they cannot be tested. Fit without selection_weights."
            )
        return likelihood_ratio.lr_test(self.unadjusted, self, n_boot, rng, n_jobs, progress)

    @cached_property
    def _homogeneity(self) -> HypothesisTest:
        fixed = self.fixed_values()
        common = self._refit(fixed | {"tau2": 0.0})
        fixed.pop("tau2", None)
        free = self._refit(fixed) if self.variance_is_fixed else self
        return likelihood_ratio.lr_test(common, free, None, None, None, progress=False)

    def homogeneity(self) -> HypothesisTest:
        """The likelihood-ratio test of ``tau2 = 0``. Under selection, Cochran's Q has no chi-square distribution."""
        return self._homogeneity

    # Comparisons with other fits.

    @property
    def nesting(self) -> Nesting:
        return super().nesting._replace(selected=True)

    def counterpart(self, restricted: Fit) -> Fit:
        """The usual model of independent effects is this one with every weight 1."""
        small = restricted.nesting
        if (
            type(restricted.family) is not Effects
            or small.components > 1
            or small.chosen
            or restricted.rows.own_constant
        ):
            return restricted
        fixed = {} if small.variance is None else {"tau2": small.variance}
        return self._refit(fixed | self._no_selection, replace(self.family, rows=restricted.rows))

    def _why_not_within(self, restricted: "SelectionFit") -> str:
        """Say what ``restricted`` has that this model cannot take, or give no text if it lies within this one."""
        small = restricted.family
        large = self.family
        if small.alternative != large.alternative:
            return f"alternative={small.alternative!r}, and the full one {large.alternative!r}"
        lacking = sorted(set(small.steps) - set(large.steps))
        if lacking:
            return f"the steps {lacking}, which the full one lacks"
        if self.weights_are_fixed:
            same_steps = small.steps == large.steps and restricted.weights_are_fixed
            if not (same_steps and np.array_equal(restricted.selection_weights, self.selection_weights)):
                return "other selection weights than those that the full one assumes"
        if self.variance_is_fixed and restricted.fixed_values().get("tau2") != self.tau2:
            return "another tau2 than that which the full one assumes"
        return ""

    def boundary_at(self, restricted: Fit) -> bool | None:
        """A model lies within this one if this one can take its step function and its ``tau2``."""
        if not isinstance(restricted, SelectionFit):
            return None
        reason = self._why_not_within(restricted)
        if reason:
            raise ValueError(
                f"The models are not nested: the restricted one, which comes first, has {reason}. compare() sets any "
                "two side by side."
            )
        return restricted.fixed_values().get("tau2") == 0 and not self.variance_is_fixed
