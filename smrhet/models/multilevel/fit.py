"""The fit of effects that depend on each other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from ...data import columns
from ...families.clustered import ClusteredEffects
from ...inference import robust
from ...inference.fit import Fit, Nesting, NewRow, Replicates, parameter_names
from ...inference.hypothesis import HypothesisTest, chi_square_test, standard_errors
from ...numerics.multilevel import averaging
from ...numerics.multilevel.general import dependent_sets
from ...numerics.multilevel.likelihood import Point
from ...numerics.multilevel.problem import Problem
from ...numerics.multilevel.profile import Profile
from ...numerics.multilevel.terms import Layout, lies_within
from ...numerics.posterior.distributions import MixtureDistributions
from ...numerics.posterior.normal_draws import Draws
from ...numerics.posterior.skewed import Cumulants, SkewedMixture
from ...numerics.posterior.weighted import TrueValues
from ...numerics.sandwich import Working
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import BLOCK, Array, blocks, inverse, quiet
from ...support import options, parallel

METHODS = {"reml": "restricted maximum likelihood", "ml": "maximum likelihood"}


def _own_cov(layout: Layout, params: Array, information: Array, unseen: Array) -> Array:
    """Of the variances and correlations, from the expected information; NaN for a correlation with no meaning."""
    seen = ~np.isin(np.arange(layout.size), unseen)
    defined = seen & np.append(np.ones(layout.n_variances, bool), (params[layout.pairs] > 0).all(axis=1))
    cov, cut = np.full((layout.size,) * 2, np.nan), np.ix_(defined, defined)
    unit = np.outer(*[np.sqrt(information.diagonal()[seen])] * 2)
    cov[np.ix_(seen, seen)] = inverse(information[np.ix_(seen, seen)][None] / unit)[0] / unit
    back, out = np.linalg.inv(layout.derivatives(params)[0][cut]), np.full(cov.shape, np.nan)
    out[cut] = back @ cov[cut] @ back.T
    return out


def _normal_mixtures(weights: Array, means: Array, variances: Array) -> Iterator[TrueValues]:
    for cut in blocks(means.shape[1], len(weights), 2**18):
        parts = Cumulants(weights[:, None] + 0 * means[:, cut], means[:, cut], variances[:, cut], 0 * means[:, cut])
        yield TrueValues(SkewedMixture(parts), np.sqrt(parts.pooled().variance))


@dataclass(frozen=True, kw_only=True, eq=False)
class MultilevelFit(Fit):
    """A design to predict at may carry `ClusteredEffects.incidence` as further columns."""

    family: ClusteredEffects

    @classmethod
    @quiet
    def estimate(cls, family: ClusteredEffects, method: str, maxiter: int = MAXITER, progress: bool = True) -> Self:
        method, layout, p = options.choice("method", method, METHODS), family.layout, family.rows.exog.shape[1]
        best = family.maximum(method == "reml", options.whole("maxiter", maxiter), progress).best
        point, own = family.problem.likelihood(restricted=method == "reml").at(best.theta), layout.params(best.theta)
        own[layout.n_variances :] = np.round(own[layout.n_variances :], 14)
        unseen, cov = family.problem.identification.unseen, np.zeros((p + layout.size,) * 2)
        cov[:p, :p], cov[p:, p:] = point.cov, _own_cov(layout, own, point.derivatives.expected, unseen)
        names = [f"{'tau2' if a < layout.n_variances else 'rho'}[{name}]" for a, name in enumerate(family.own_names)]
        return cls(
            family=family,
            method=method,
            names=parameter_names(family.rows.spec.exog_names, names),
            params=np.append(point.coef, own),
            cov=cov,
            n_coef=p,
            fixed=(p + unseen).tolist(),
            converged=best.converged,
        )

    @property
    def layout(self) -> Layout:
        return self.family.layout

    @property
    def problem(self) -> Problem:
        return self.family.problem

    @property
    def restricted(self) -> bool:
        return self.method == "reml"

    @property
    def theta(self) -> Array:
        return self.layout.theta(self.params[self.n_coef :])

    @property
    def variances(self) -> Array:
        return self.params[self.n_coef :][: self.layout.n_variances]

    @cached_property
    def point(self) -> Point:
        return self.problem.likelihood(restricted=self.restricted).at(self.theta)

    @property
    def is_maximum(self) -> bool:
        return not self.restricted

    def at_maximum(self) -> Self:
        return self.estimate(self.family, "ml") if self.restricted else self

    @property
    def nesting(self) -> Nesting:
        return Nesting(variance=None, dependent=True)

    def boundary_at(self, restricted: Fit) -> bool | None:
        """Seek a general covariance of ``restricted`` among this model's, by its action on a few vectors."""
        probes, layout = np.random.default_rng(0).normal(size=(3, self.rows.nobs)), self.layout
        sampling = sparse.diags_array(restricted.family.known)
        if isinstance(restricted, MultilevelFit):
            own = restricted.layout
            values = np.where(np.arange(own.size) < own.n_variances, np.linspace(1, 2, own.size), 0.001)
            values *= np.linspace(1, 1.3, own.size) ** 2
            target = np.tensordot(own.theta(values), restricted.problem.spread(probes), 1)
            sampling = restricted.problem.sampling
        else:
            target = probes * (restricted.nesting.variance != 0)
        directions = self.problem.spread(probes).reshape(layout.size, -1).T
        theta = np.linalg.lstsq(directions, target.ravel(), rcond=None)[0]
        least = min(np.linalg.eigvalsh(matrix)[0] for matrix in layout.matrices(theta))
        unit = sparse.diags_array(self.family.known**-0.5)
        same_errors = abs(unit @ (self.problem.sampling - sampling) @ unit).max() < 1e-9
        within = np.allclose(directions @ theta, target.ravel(), atol=1e-7) and least > -1e-7
        return bool(least < 1e-7) if within and same_errors else None

    def loglikeobs(self) -> Array:
        return np.array([self.point.llf])

    def fitted(self) -> Array:
        return self.linear(self.rows.exog)[0]

    def linear(self, x: Array) -> tuple[Array, Array]:
        p = self.n_coef
        return x[:, :p] @ self.params[:p], standard_errors(x[:, :p], self.cov[:p, :p])

    def profile(self, position: int) -> Profile:
        likelihood = self.problem.likelihood(restricted=self.restricted)
        return Profile(likelihood, self.family.maximum(self.restricted), position)

    def find_limits(self, significance: float) -> Array:
        limits, each = (
            self.wald_limits(significance),
            [(self.profile(a), significance) for a in range(self.layout.size)],
        )
        found = parallel.run(Profile.interval, each, len(each), n_jobs=1, progress=True, label="intervals")
        limits[self.n_coef :] = list(found)
        return limits

    def homogeneity(self) -> HypothesisTest:
        statistic = self.problem.likelihood(restricted=False).at(0 * self.theta).chi_square
        return chi_square_test(self.family.homogeneity_statistic, statistic, self.df_resid)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.fitted() + self.problem.draw(rng, self.theta, count)

    @property
    def refit_cost(self) -> int:
        return max(super().refit_cost, BLOCK // 10)

    @quiet
    def replicates(self, responses: Array) -> Replicates:
        found = []
        for y in responses:
            best = self.problem.maximize(restricted=self.restricted, y=y).best
            point = self.problem.likelihood(restricted=self.restricted, y=y).at(best.theta)
            found.append((np.append(point.coef, self.layout.params(best.theta)), point.llf, best.converged))
        params, llf, converged = map(np.array, zip(*found, strict=True))
        variances = params[:, self.n_coef :][:, : self.layout.n_variances]
        return Replicates(params, llf, converged, {"heterogeneity_variance": variances @ self._mean_incidence})

    def read_groups(self, groups: columns.PerRow) -> tuple[Array, str]:
        """They may be named as a term is."""
        if (j := self.family.term_position(groups)) is None:
            return robust.read_groups(self.rows, groups)
        return self.problem.terms[j].clusters, self.family.random[j].group

    def _are_independent(self, clusters: Array) -> bool:
        return lies_within(dependent_sets(self.problem.sampling, self.problem.terms), clusters)

    def independent_term(self) -> int | None:
        """One whose clusters are independent."""
        return next((j for j, term in enumerate(self.problem.terms) if self._are_independent(term.clusters)), None)

    def clustered(self, groups: columns.PerRow | None) -> Self:
        codes, name = self.read_groups(
            self.family.random[self.independent_term() or 0].group if groups is None else groups
        )
        if not self._are_independent(codes):
            raise ValueError(
                f"Cluster-robust errors need independent clusters, but a random term or the sampling covariance links "
                f"rows in different clusters of {name!r}. Give groups that hold every term."
            )
        weighted, residuals = self.problem.solve(self.theta, self.rows.exog.T).T, self.rows.endog - self.fitted()
        working = Working(self.rows.exog, weighted, residuals, partial(self.problem.cells, self.theta))
        return robust.with_clusters(self, working, codes, name)

    @cached_property
    def _mean_incidence(self) -> Array:
        """Each term's outcomes count equally."""
        size = self.layout.n_variances
        return np.sum([np.bincount(at.diagonal(), minlength=size) / len(at) for at in self.layout.entries], axis=0)

    def _incidence(self, x: Array) -> Array:
        return x[:, self.n_coef :] if x.shape[1] > self.n_coef else np.tile(self._mean_incidence, (len(x), 1))

    @property
    def heterogeneity_variance(self) -> float:
        return float(self.variances @ self._mean_incidence)

    @property
    def shows_new_rows(self) -> bool:
        """Not where the interval depends on the outcome."""
        return bool((self._mean_incidence == 1).all())

    def population_at(self, x: Array) -> MixtureDistributions:
        linear, se = self.linear(x)
        return MixtureDistributions.of(1.0, linear, np.sqrt(se**2 + self._incidence(x) @ self.variances), gamma=False)

    @cached_property
    def fitted_incidence(self) -> Array:
        return self.family.incidence(self.rows.nobs, None, fitted=True)

    @quiet
    def i2(self) -> Array:
        """Each variance over the total of the rows that have it, with their typical sampling variance."""
        sets = list(self.fitted_incidence.T > 0)
        true = np.array([self.fitted_incidence[rows].mean(axis=0) @ self.variances for rows in sets])
        return self.variances / (true + self.problem.typical_variances(sets))

    def weights(self) -> Array:
        """With moderators no mean is pooled, and they are the rows' inverse variances."""
        if self.rows.intercept_only:
            return self.problem.solve(self.theta, np.ones((1, self.rows.nobs)))[0]
        return 1 / self.problem.cells(self.theta, *[np.arange(self.rows.nobs)] * 2)

    def plug_in_posterior(self) -> MixtureDistributions:
        means, variances = self.problem.true_values(self.theta)
        return MixtureDistributions.of(1.0, means, np.sqrt(variances), gamma=False)

    @cached_property
    def _kept_draws(self) -> dict[float | None, Draws]:
        return {}

    def draws(self, prior_scale: float | None, progress: bool = True) -> Draws:
        if prior_scale not in self._kept_draws:
            sets = self.fitted_incidence.T > 0
            scales = np.array([prior_scale or self.family.prior_scale(rows) for rows in sets])
            near = np.minimum(self.variances + self.se[self.n_coef :][: len(sets)] / 2, scales**2)
            likelihood = self.problem.likelihood(restricted=True)
            with parallel.bar("variances", progress) as bar:
                likelihood.tick = bar.update
                self._kept_draws[prior_scale] = averaging.draws(likelihood, scales, near)
        if (size := self._kept_draws[prior_scale].effective_size) < 30:
            options.warn(
                f"The integrated intervals are rough: they rest on {size:.0f} effective draws of the variances."
            )
        return self._kept_draws[prior_scale]

    def averaged(
        self, moments: Callable[[Array], tuple[Array, Array]], prior_scale: float | None, progress: bool
    ) -> Iterator[TrueValues]:
        """Of normal quantities with these ``moments`` given ``theta``. The more rows, the less it matters."""
        weights, thetas = self.draws(prior_scale, progress).thinned(int(np.clip(50_000 // self.rows.nobs, 16, 128)))
        found = parallel.run(moments, zip(thetas), len(thetas), n_jobs=1, progress=progress, label="variances")
        return _normal_mixtures(weights, *map(np.array, zip(*found, strict=True)))

    def integrated_rows(self, prior_scale: float | None, progress: bool) -> Iterator[TrueValues]:
        return self.averaged(self.problem.true_values, prior_scale, progress)

    def integrated_new_rows(self, x: Array, prior_scale: float | None) -> NewRow:
        return partial(self.draws(prior_scale).new_limits, x[:, : self.n_coef], self._incidence(x))
