"""The fit of counts on a map."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...families.exact import LogNormalCounts
from ...families.family import Family
from ...families.mapped import MappedCounts
from ...inference.fit import Fit
from ...inference.homogeneity import test_homogeneity
from ...inference.hypothesis import HypothesisTest
from ...inference.variance_fit import VarianceFit
from ...numerics.posterior.distributions import Distributions, SkewedDistributions
from ...numerics.spatial.laplace import LaplacePoint
from ...numerics.spatial.likelihood import MapLikelihood
from ...numerics.spatial.propagation import PropagatedLikelihood
from ...numerics.stacks import BLOCK, Array, quiet
from ...support import parallel


@dataclass(frozen=True, kw_only=True, eq=False)
class SpatialFit(VarianceFit):
    """``params`` is the coefficients of the log risk, then ``tau2`` and ``spatial_share``."""

    family: MappedCounts

    @classmethod
    def likelihood_of(cls, family: Family, method: str, response: Array | None = None) -> MapLikelihood:
        areas = cast(MappedCounts, family).areas
        return MapLikelihood(areas if response is None else replace(areas, y=response), family.rows.spec.exog_names)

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
        """A new area has no neighbours."""
        tau2, share = variance_params
        return np.array([tau2 / (1 - share) if self.family.structure == "leroux" else tau2])

    def counterpart(self, restricted: Fit) -> Fit:
        """Log-normal risks are fitted again on this map, so that both likelihoods have Laplace's error."""
        small = restricted.nesting
        if small.dependent or small.components > 1 or small.known is not None:
            return restricted
        is_homogeneous = small.variance == 0
        if not (is_homogeneous or isinstance(restricted.family, LogNormalCounts)):
            return restricted

        # The restricted design, on this map's rows. The map may also have areas without a count.
        design = restricted.rows.mean_columns()
        x = np.zeros((len(self.rows.index), design.shape[1]))
        x[self.family.informative] = design[restricted.family.informative]
        spec = replace(restricted.rows.spec, exog_names=restricted.rows.mean_names)
        rows = replace(restricted.rows, spec=spec, own_constant=False, stored=replace(self.rows.table, exog=x))
        fixed = {"spatial_share": 0.0, "tau2": 0.0} if is_homogeneous else {"spatial_share": 0.0}
        return self.estimate(replace(self.family, rows=rows), self.method, fixed=fixed)

    def llf_correction(self, *, maximize: bool) -> float:
        """From expectation propagation; or where that fails, from the next term of Laplace's expansion."""
        likelihood = PropagatedLikelihood(cast(MapLikelihood, self.likelihood))
        with parallel.bar("likelihood", True) as bar, likelihood.watched(bar.update):
            loglike = likelihood.loglike_from(self.theta, self.held, maximize=maximize)
        return loglike - self.llf if np.isfinite(loglike) else self.laplace.error

    def fixed_values(self) -> dict[str, float]:
        return {name.rstrip("_"): self.value(name) for name in self.variance_names if self.is_fixed(name)}

    def boundary_at(self, restricted: Fit) -> bool | None:
        """A model lies within this one if it is on the same map, has the same field or none, and fixes as much."""
        if not isinstance(restricted, SpatialFit):
            return None
        if not np.array_equal(restricted.family.graph.pairs, self.family.graph.pairs):
            return None
        small = restricted.fixed_values()
        large = self.fixed_values()
        same_field = (restricted.family.structure == "leroux") == (self.family.structure == "leroux")
        if "tau2" in small or (same_field and large.items() <= small.items()):
            return len(small) > len(large)
        return None

    def weights(self) -> Array:
        """The inverse variance of each area's log risk, as if the areas were independent."""
        means = np.where(self.family.informative, self.fitted(), 0)
        return means / (1 + self.tau2 * means)

    def true_moments(self) -> tuple[Array, Array]:
        """For Pearson residuals, the fitted field counts as part of the mean."""
        return np.exp(self.laplace.linear), np.zeros_like(self.laplace.linear)

    @quiet
    def homogeneity(self) -> HypothesisTest:
        return test_homogeneity(self.family.homogeneity_statistic, self.family.counts.sample())

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        areas = self.family.areas
        fields = areas.field.draw(rng, self.variance_params, count).T
        return areas.law.draw(rng, self.linear(areas.x)[0] + fields).astype(float)

    @property
    def refit_cost(self) -> int:
        """A sparse factor holds about ten numbers for each area."""
        return max(10 * len(self.rows.index), BLOCK // 4)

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
        """The risks of new areas are log-normal."""
        linear, se = self.linear(x)
        (variance,) = self.new_row_variances(self.variance_params)
        return self.family.marginal_class.population(1.0, linear, variance, se)
