"""The fit of counts on a map."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...families.exact import LogNormalCounts
from ...families.family import Family
from ...families.mapped import Mapped
from ...inference.exact_fit import ExactFit
from ...inference.fit import Fit
from ...inference.homogeneity import test_homogeneity
from ...inference.hypothesis import HypothesisTest, chi_square_test
from ...inference.variance_fit import VarianceFit
from ...numerics.posterior.distributions import Distributions, SkewedDistributions
from ...numerics.posterior.skewed import Cumulants, stacked
from ...numerics.solvers.roots import MAXITER
from ...numerics.spatial.laplace import LaplacePoint
from ...numerics.spatial.likelihood import MapLikelihood
from ...numerics.spatial.propagation import PropagatedLikelihood
from ...numerics.stacks import BLOCK, Array, quiet
from ...support import parallel
from . import median

_CONTAINS = {
    None: (),
    "none": (None,),
    "independent": (None, "none"),
    "spatial": (None, "none"),
    "temporal": (None, "none", "independent"),
    "both": (None, "none", "spatial"),
}
"""The interactions that each becomes when some of its parameters are 0. None is a map without periods."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SpatialFit(VarianceFit):
    """``params`` is the coefficients, ``tau2`` and ``spatial_share``, and then those of the periods, if any."""

    family: Mapped

    @classmethod
    def likelihood_of(cls, family: Family, method: str, response: Array | None = None) -> MapLikelihood:
        return cast(Mapped, family).likelihood(response)

    @cached_property
    def laplace(self) -> LaplacePoint:
        """Laplace's approximation at the estimates."""
        return cast(LaplacePoint, self.point)

    @property
    def tau2(self) -> float:
        return self.value("tau2")

    @property
    def spatial_share(self) -> float:
        return self.value("spatial_share")

    def heterogeneity_at(self, params: Array) -> float:
        return float(params[self.position("tau2")])

    def new_row_variances(self, variance_params: Array) -> Array:
        """A new area has no neighbours, and is in a typical period."""
        tau2, share, *of_periods = variance_params
        of_area = tau2 / (1 - share) if self.family.structure == "leroux" else tau2
        return np.array([of_area + sum(of_periods[:2])])  # tau2_time and tau2_interaction

    @property
    def _has_a_row_an_area(self) -> bool:
        return self.family.graph.size == len(self.rows.index) and self.family.interaction is None

    def counterpart(self, restricted: Fit) -> Fit:
        """Independent normal effects are fitted again on this map, so that both likelihoods have Laplace's error."""
        small = restricted.nesting
        if small.dependent or small.components > 1 or small.known is not None:
            return restricted
        is_homogeneous = small.variance == 0
        is_normal = isinstance(restricted.family, self.family.independent_class)
        if not (is_homogeneous or (is_normal and self._has_a_row_an_area)):
            return restricted

        # The restricted design, on this map's rows. The map may also have areas without a count.
        design = restricted.rows.mean_columns()
        x = np.zeros((len(self.rows.index), design.shape[1]))
        x[self.family.informative] = design[restricted.family.informative]
        spec = replace(restricted.rows.spec, exog_names=restricted.rows.mean_names)
        rows = replace(restricted.rows, spec=spec, own_constant=False, stored=replace(self.rows.table, exog=x))
        names = [name.rstrip("_") for name in self.variance_names] if is_homogeneous else ["spatial_share"]
        fixed = dict.fromkeys(names, 0.0)
        return self.estimate(replace(self.family, rows=rows), self.method, fixed=fixed)

    def llf_correction(self, *, maximize: bool) -> float:
        """From expectation propagation; or where that fails, from the next term of Laplace's expansion."""
        likelihood = PropagatedLikelihood(cast(MapLikelihood, self.likelihood))
        with parallel.bar("likelihood", True) as bar, likelihood.watched(bar.update):
            loglike = likelihood.loglike_from(self.theta, self.held, maximize=maximize)
        return loglike - self.llf if np.isfinite(loglike) else self.laplace.error

    def _is_on_map_of(self, restricted: "SpatialFit") -> bool:
        """Whether it has the same neighbours and areas, and the same periods if it has any."""
        if not np.array_equal(restricted.family.graph.pairs, self.family.graph.pairs):
            return False
        ours = self.family.places
        theirs = restricted.family.places
        if ours is None or theirs is None:
            return ours is theirs
        same_periods = restricted.family.interaction is None or np.array_equal(ours.period_of_row, theirs.period_of_row)
        return same_periods and np.array_equal(ours.area_of_row, theirs.area_of_row)

    def boundary_at(self, restricted: Fit) -> bool | None:
        """A model lies within this one if it is on the same map, has the same field or less, and fixes as much."""
        if not isinstance(restricted, SpatialFit) or not self._is_on_map_of(restricted):
            return None
        has_less = restricted.family.interaction in _CONTAINS[self.family.interaction]
        if not has_less and restricted.family.interaction != self.family.interaction:
            return None
        small = restricted.fixed_values()
        large = self.fixed_values()
        same_field = (restricted.family.structure == "leroux") == (self.family.structure == "leroux")
        if "tau2" in small or (same_field and large.items() <= small.items()):
            return has_less or len(small) > len(large)
        return None

    def weights(self) -> Array:
        """The inverse variance of each row's linear predictor, as if the rows were independent."""
        areas = self.family.areas
        information = areas.law_at(self.linear(areas.x)[0]).second
        variances = [name for name in self.variance_names if self.parameter(name).kind == "variance"]
        return information / (1 + sum(map(self.value, variances)) * information)

    @quiet
    def pearson_residuals(self) -> Array:
        """The fitted field counts as part of the mean. A row without a published count has NaN."""
        law = self.family.areas.law_at(self.laplace.linear)
        has_count = self.family.informative & ~np.isnan(self.rows.endog)
        return np.where(has_count, law.residual / np.sqrt(law.second), np.nan)

    @quiet
    def homogeneity(self) -> HypothesisTest:
        """Pearson's test; but that needs every count, so with suppressed ones it is the likelihood ratio.

        That has the degrees of freedom of the variances and shares, which is conservative: all are at a boundary.
        """
        independent = self.family.independent
        if isinstance(independent, LogNormalCounts) and not self.rows.spec.suppressed:
            return test_homogeneity(independent.homogeneity_statistic, independent.sample())
        without_field = ExactFit.estimate(independent, "homogeneous", MAXITER)
        if not self.rows.spec.suppressed:
            return without_field.homogeneity()
        statistic = max(2 * (self.llf - without_field.llf), 0)
        return chi_square_test("Likelihood ratio", statistic, self.n_params - self.n_coef)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Counts in the suppressed range are hidden, as the publisher would hide them."""
        areas = self.family.areas
        fields = areas.field.draw(rng, self.variance_params, count).T
        counts = areas.law.draw(rng, self.linear(areas.x)[0] + fields).astype(float)
        span = self.rows.spec.suppressed
        return counts if span is None else np.where(self.family.informative, span.hide(counts), counts)

    @cached_property
    def _effects(self) -> dict[float | None, Cumulants]:
        return {}

    @quiet
    def effects(self, prior_scale: float | None, progress: bool) -> Cumulants:
        """(nodes, effects) The posterior of the field's effects at each node, with the node's weight.

        They are the areas' effects. A map over time then has the periods' effects, and the areas' own slopes.
        """
        if prior_scale not in self._effects:
            posterior = self.weighted_posterior(prior_scale, progress)
            likelihood = cast(MapLikelihood, self.likelihood)
            thetas = np.hstack([posterior.coef_means, posterior.variance_params])
            with parallel.bar("effects", progress, len(thetas)) as bar, likelihood.watched(bar.update):
                at_nodes = stacked([likelihood.effects(theta, self.laplace.linear) for theta in thetas])
            self._effects[prior_scale] = at_nodes._replace(weight=at_nodes.weight * posterior.weights[:, None])
        return self._effects[prior_scale]

    @property
    def refit_cost(self) -> int:
        """A sparse factor holds about ten numbers for each area."""
        return max(10 * len(self.rows.index), BLOCK // 4)

    @property
    def overall_rows(self) -> Array:
        """Those of the periods that have counts, so that forecasts do not count."""
        places = self.family.places
        if places is None:
            return super().overall_rows
        return np.isin(places.period_of_row, median.periods_with_counts(self.family))

    @cached_property
    def overall(self) -> Fit:
        """The trend is centred on the periods that have counts, if the design has a constant to take up the change."""
        if not (self.rows.stored and self.rows.has_constant and median.has_empty_periods(self.family)):
            return self
        p = self.n_coef
        params = self.params.copy()
        cov = self.cov.copy()
        params[:p], cov[:p, :p] = median.centred_coefficients(self, self.family, self.laplace.linear)
        return replace(self, params=params, cov=cov)

    def plug_in_posterior(self) -> SkewedDistributions:
        linear = self.laplace.linear_posterior(joint=False)
        means, variances = self.likelihood.natural_moments(linear)
        sds = np.sqrt(variances)
        return SkewedDistributions(linear.mean, linear.variance, linear.third, means, sds, self.family.link)

    @property
    def shows_new_rows(self) -> bool:
        """An interval for an area without neighbours would be mistaken for one about the map."""
        return False

    def population_at(self, x: Array) -> Distributions:
        """The linear predictors of new areas are normal."""
        linear, se = self.linear(x)
        (variance,) = self.new_row_variances(self.variance_params)
        return self.family.marginal_class.population(1.0, linear, variance, se)
