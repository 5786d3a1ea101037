"""The fit of counts on a map."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...families.exact import LogNormalCounts
from ...families.mapped import MappedCounts
from ...inference.fit import Fit, Nesting, NewRow, Replicates, parameter_names
from ...inference.homogeneity import test_homogeneity
from ...inference.hypothesis import HypothesisTest, standard_errors
from ...numerics.posterior import normal_draws
from ...numerics.posterior.distributions import Distributions, SkewedDistributions
from ...numerics.posterior.skewed import Cumulants, SkewedMixture
from ...numerics.posterior.weighted import TrueValues
from ...numerics.solvers.roots import MAXITER
from ...numerics.spatial import averaging, search
from ...numerics.spatial.laplace import Point
from ...numerics.stacks import BLOCK, Array, blocks, quiet
from ...support import options, parallel


def _risk_moments(log_risks: Cumulants) -> tuple[Array, Array]:
    """The mean and the variance of the risks. The skewness enters as a gamma's would, which keeps them positive."""
    _, mean, variance, third = log_risks
    damping = np.divide(-third, variance, out=np.zeros_like(third), where=variance > 0)
    means = np.exp(mean + variance / 2 / (1 + damping / 3))
    return means, means**2 * np.expm1(variance / (1 + damping))


def _new_limits(draws: normal_draws.Draws, x: Array, significance: float) -> tuple[Array, Array]:
    lower, upper = np.exp(draws.new_limits(x, np.ones((len(x), 1)), significance))
    return lower, upper


@dataclass(frozen=True, kw_only=True, eq=False)
class SpatialFit(Fit):
    family: MappedCounts

    @classmethod
    @quiet
    def estimate(
        cls, family: MappedCounts, maxiter: int = MAXITER, progress: bool = True, held: search.Held | None = None
    ) -> Self:
        held = ({-1: 1.0} if family.structure == "icar" else {}) if held is None else held
        with parallel.bar("fit", progress) as bar:
            point, converged = search.maximize(family.areas, held, options.whole("maxiter", maxiter), bar.update)
            cov = search.covariance(point, held)
        return cls(
            family=family,
            method="laplace",
            names=parameter_names(family.rows.spec.exog_names, ["tau2", "spatial_share"]),
            params=point.params,
            cov=cov,
            n_coef=len(point.params) - 2,
            fixed=sorted(len(point.params) + position for position in held),
            converged=converged,
        )

    @property
    def held(self) -> search.Held:
        return {position - len(self.params): self.params[position] for position in self.fixed}

    @cached_property
    @quiet
    def point(self) -> Point:
        return self.family.areas.at(self.params)

    @property
    def heterogeneity_variance(self) -> float:
        return float(self.params[-2])

    @property
    def nesting(self) -> Nesting:
        return Nesting(variance=None, dependent=True)

    def counterpart(self, restricted: Fit) -> Fit:
        """Log-normal risks are fitted again on this map, so that both likelihoods have Laplace's error."""
        small = restricted.nesting
        if small.dependent or small.components > 1 or small.known is not None:
            return restricted
        if small.variance != 0 and not isinstance(restricted.family, LogNormalCounts):
            return restricted
        x = np.zeros((len(self.rows.index), restricted.rows.mean_columns().shape[1]))
        x[self.family.informative] = restricted.rows.mean_columns()[restricted.family.informative]
        spec = replace(restricted.rows.spec, exog_names=restricted.rows.mean_names)
        rows = replace(restricted.rows, spec=spec, own_constant=False, stored=replace(self.rows.table, exog=x))
        return self.estimate(
            replace(self.family, rows=rows), held={-1: 0.0} | ({-2: 0.0} if small.variance == 0 else {})
        )

    def boundary_at(self, restricted: Fit) -> bool | None:
        if not isinstance(restricted, SpatialFit) or not np.array_equal(
            restricted.family.graph.pairs, self.family.graph.pairs
        ):
            return None
        small, same_field = (
            restricted.held,
            (restricted.family.structure == "leroux") == (self.family.structure == "leroux"),
        )
        if -2 in small or same_field and self.held.items() <= small.items():
            return len(small) > len(self.held)
        return None

    def loglikeobs(self) -> Array:
        return np.array([self.point.height])

    def linear(self, x: Array) -> tuple[Array, Array]:
        return x @ self.params[:-2], standard_errors(x, self.cov[:-2, :-2])

    def fitted(self) -> Array:
        return self.family.response(np.exp(self.linear(self.rows.exog)[0]))

    def weights(self) -> Array:
        """As if the areas were independent."""
        means = np.where(self.family.informative, self.fitted(), 0)
        return means / (1 + self.heterogeneity_variance * means)

    def true_moments(self) -> tuple[Array, Array]:
        """The fitted field counts as part of the mean."""
        return np.exp(self.point.linear), 0 * self.point.linear

    def find_limits(self, significance: float) -> Array:
        limits, free = self.wald_limits(significance), [position for position in (-2, -1) if position not in self.held]
        tasks = [(self.point, self.held, position, self.se[position], significance) for position in free]
        limits[free] = [*parallel.run(search.interval, tasks, len(tasks), n_jobs=1, progress=True, label="intervals")]
        return limits

    @quiet
    def homogeneity(self) -> HypothesisTest:
        return test_homogeneity(self.family.homogeneity_statistic, self.family.counts.sample())

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        areas = self.family.areas
        return (
            rng.poisson(areas.means(self.linear(areas.x)[0] + areas.field.draw(rng, self.params[-2:], count).T)) * 1.0
        )

    @property
    def refit_cost(self) -> int:
        return max(10 * len(self.rows.index), BLOCK // 4)

    @quiet
    def replicates(self, responses: Array) -> Replicates:
        params, llf = np.full((len(responses), len(self.params)), np.nan), np.full(len(responses), np.nan)
        for i, y in enumerate(responses):
            with suppress(np.linalg.LinAlgError):  # as when a level has no cases
                point, converged = search.maximize(replace(self.family.areas, y=y), self.held)
                params[i], llf[i] = point.params, point.height if converged else np.nan
        return Replicates(params, llf, np.isfinite(llf), {"heterogeneity_variance": params[:, -2].copy()})

    def plug_in_posterior(self) -> SkewedDistributions:
        log_risks = self.point.log_risks(joint=False)
        means, variances = _risk_moments(log_risks)
        return SkewedDistributions(
            log_risks.mean, log_risks.variance, log_risks.third, means, np.sqrt(variances), self.family.link
        )

    def _island_variance(self, theta: Array) -> Array:
        return theta[..., 0] / (1 - theta[..., 1]) if self.family.structure == "leroux" else theta[..., 0]

    @property
    def shows_new_rows(self) -> bool:
        return False

    def population_at(self, x: Array) -> Distributions:
        """A new area has no neighbours."""
        linear, se = self.linear(x)
        return self.family.marginal_class.population(1.0, linear, float(self._island_variance(self.params[-2:])), se)

    @cached_property
    def _kept_nodes(self) -> dict[float | None, averaging.Nodes]:
        return {}

    def nodes(self, prior_scale: float | None, progress: bool = True) -> averaging.Nodes:
        if prior_scale not in self._kept_nodes:
            with parallel.bar("variances", progress) as bar:
                scale = prior_scale or self.family.prior_scale()
                self._kept_nodes[prior_scale] = averaging.nodes(self.point, self.held.get(-1), scale, bar.update)
        return self._kept_nodes[prior_scale]

    def integrated_rows(self, prior_scale: float | None, progress: bool) -> Iterator[TrueValues]:
        every = self.nodes(prior_scale, progress).log_risks
        for cut in blocks(len(self.rows.index), len(every.weight), 2**18):
            parts = Cumulants(*(values[:, cut] for values in every))
            risks = Cumulants(parts.weight, *_risk_moments(parts), 0 * parts.weight)
            yield TrueValues(
                SkewedMixture(parts), np.sqrt(np.nan_to_num(risks.pooled().variance, nan=np.inf, posinf=np.inf))
            )

    def integrated_new_rows(self, x: Array, prior_scale: float | None) -> NewRow:
        theta, coef, cov, log_risks = self.nodes(prior_scale)
        draws = normal_draws.Draws(log_risks.weight[:, 0], self._island_variance(theta)[:, None], coef, cov)
        return partial(_new_limits, draws, x)
