"""The fit of effects that depend on each other."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
from scipy import sparse

from ...data import columns
from ...families.clustered import ClusteredEffects
from ...families.family import Family
from ...inference import robust
from ...inference.fit import Fit
from ...inference.hypothesis import HypothesisTest, chi_square_test
from ...inference.variance_fit import VarianceFit
from ...numerics.core.likelihood import Likelihood, Point
from ...numerics.core.parameters import Held
from ...numerics.multilevel.general import dependent_sets
from ...numerics.multilevel.gls import GlsPoint
from ...numerics.multilevel.likelihood import MultilevelLikelihood
from ...numerics.multilevel.problem import Problem
from ...numerics.multilevel.terms import Layout, lies_within
from ...numerics.sandwich import Working
from ...numerics.stacks import Array, inverse, quiet

METHODS = {"reml": "restricted maximum likelihood", "ml": "maximum likelihood"}
_ROUNDING = 1e-7
"""Of the small least-squares problem in `MultilevelFit.boundary_at`, whose numbers are all near 1."""


@dataclass(frozen=True, kw_only=True, eq=False)
class MultilevelFit(VarianceFit):
    """``params`` is the coefficients, the variances of all terms, and then their correlations."""

    family: ClusteredEffects

    @classmethod
    def likelihood_of(cls, family: Family, method: str, response: Array | None = None) -> MultilevelLikelihood:
        family = cast(ClusteredEffects, family)
        problem = family.problem if response is None else family.problem.with_response(response)
        return MultilevelLikelihood(problem, family.parameter_names, restricted=method == "reml")

    @classmethod
    def covariance(cls, likelihood: Likelihood, point: Point, held: Held) -> Array:
        """The inverse expected information, as in metafor. A correlation that has no meaning gets NaN."""
        layout = cast(MultilevelLikelihood, likelihood).layout
        params = layout.params(point.theta)
        seen = ~np.isin(np.arange(layout.size), likelihood.unidentified())
        defined = seen & [parameter.is_defined(params) for parameter in likelihood.parameters]

        # First for theta, which holds covariances. Its entries differ in size, so they are scaled for the inversion.
        information = point.information[np.ix_(seen, seen)]
        unit = np.sqrt(information.diagonal())
        units = np.outer(unit, unit)
        of_theta = np.full((layout.size, layout.size), np.nan)
        of_theta[np.ix_(seen, seen)] = inverse(information[None] / units)[0] / units

        # Then by the delta method for params, which holds correlations.
        block = np.ix_(defined, defined)
        to_params = np.linalg.inv(layout.derivatives(params)[0][block])
        cov = np.full((layout.size, layout.size), np.nan)
        cov[block] = to_params @ of_theta[block] @ to_params.T
        return cov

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
    def variances(self) -> Array:
        return self.variance_params[: self.layout.n_variances]

    @property
    def gls(self) -> GlsPoint:
        """Generalised least squares at the estimates."""
        return cast(GlsPoint, self.point)

    @property
    def is_maximum(self) -> bool:
        return not self.restricted

    def at_maximum(self) -> Self:
        return self.estimate(self.family, "ml") if self.restricted else self

    def times_random_covariance(self, vectors: Array) -> Array:
        """The covariance of the random terms times each vector, at values that are in no special relation."""
        layout = self.layout
        is_variance = np.arange(layout.size) < layout.n_variances
        params = np.where(is_variance, np.linspace(1, 2, layout.size), 0.001) * np.linspace(1, 1.3, layout.size) ** 2
        return np.tensordot(layout.theta(params), self.problem.spread(vectors), 1)

    def boundary_at(self, restricted: Fit) -> bool | None:
        """Seek a typical covariance of ``restricted`` among this model's.

        Two matrices that agree on a few random vectors are equal, so no (n, n) matrix is needed.
        """
        probes = np.random.default_rng(0).normal(size=(3, self.rows.nobs))
        if isinstance(restricted, MultilevelFit):
            sampling = restricted.problem.sampling
            target = restricted.times_random_covariance(probes).ravel()
        else:  # independent rows, with one variance or none
            sampling = sparse.diags_array(restricted.family.known)
            target = probes.ravel() * (restricted.nesting.variance != 0)

        unit = sparse.diags_array(self.family.known**-0.5)
        same_errors = abs(unit @ (self.problem.sampling - sampling) @ unit).max() < 1e-9

        directions = self.problem.spread(probes).reshape(self.layout.size, -1).T
        theta = np.linalg.lstsq(directions, target, rcond=None)[0]
        least_eigenvalue = min(np.linalg.eigvalsh(matrix)[0] for matrix in self.layout.matrices(theta))
        is_within = np.allclose(directions @ theta, target, atol=_ROUNDING) and least_eigenvalue > -_ROUNDING
        return bool(least_eigenvalue < _ROUNDING) if is_within and same_errors else None

    def homogeneity(self) -> HypothesisTest:
        """Cochran's Q, from the fit without any random term."""
        without_terms = self.problem.regression(restricted=False).at(np.zeros(self.layout.size))
        return chi_square_test(self.family.homogeneity_statistic, without_terms.chi_square, self.df_resid)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.fitted() + self.problem.draw(rng, self.theta, count)

    def read_groups(self, groups: columns.PerRow) -> tuple[Array, str]:
        """The code of each row's group, and the groups' name. They may be named as a term is."""
        j = self.family.term_position(groups)
        if j is None:
            return robust.read_groups(self.rows, groups)
        return self.problem.terms[j].clusters, self.family.random[j].group

    def _are_independent(self, clusters: Array) -> bool:
        return lies_within(dependent_sets(self.problem.sampling, self.problem.terms), clusters)

    def independent_term(self) -> int | None:
        """The number of the first term whose clusters are independent of each other."""
        return next((j for j, term in enumerate(self.problem.terms) if self._are_independent(term.clusters)), None)

    def clustered(self, groups: columns.PerRow | None) -> Self:
        """This fit with cluster-robust errors."""
        if groups is None:
            groups = self.family.random[self.independent_term() or 0].group
        codes, name = self.read_groups(groups)
        if not self._are_independent(codes):
            raise ValueError(
                f"Cluster-robust errors need independent clusters, but a random term or the sampling covariance links "
                f"rows in different clusters of {name!r}. Give groups that hold every term."
            )
        weighted_design = self.problem.solve(self.theta, self.rows.exog.T).T
        residuals = self.rows.endog - self.fitted()
        working = Working(self.rows.exog, weighted_design, residuals, partial(self.problem.cells, self.theta))
        return robust.with_clusters(self, working, codes, name)

    @cached_property
    def mean_incidence(self) -> Array:
        """Each term's outcomes count equally."""
        incidence = np.zeros(self.layout.n_variances)
        for entries in self.layout.entries:
            np.add.at(incidence, entries.diagonal(), 1)
            incidence[np.unique(entries.diagonal())] /= len(entries)
        return incidence

    @property
    def shows_new_rows(self) -> bool:
        """Not where the interval depends on the outcome."""
        return bool((self.mean_incidence == 1).all())

    @cached_property
    def fitted_incidence(self) -> Array:
        """(rows, variances) 1 where a variance is part of a fitted row's."""
        return self.family.incidence(self.rows.nobs, None, fitted=True)

    @quiet
    def i2(self) -> Array:
        """Each variance, over the total variance of the rows that have it: true, plus a typical sampling variance."""
        sets = list(self.fitted_incidence.T > 0)
        true_variances = np.array([self.fitted_incidence[rows].mean(axis=0) @ self.variances for rows in sets])
        return self.variances / (true_variances + self.problem.typical_variances(sets))

    def weights(self) -> Array:
        """Those of the pooled mean. With moderators no mean is pooled, and they are the rows' inverse variances."""
        if self.rows.intercept_only:
            return self.problem.solve(self.theta, np.ones((1, self.rows.nobs)))[0]
        rows = np.arange(self.rows.nobs)
        return 1 / self.problem.cells(self.theta, rows, rows)

    def prior_scale_of(self, name: str) -> float:
        """It follows the spread of the rows that have this variance."""
        return self.family.prior_scale(self.fitted_incidence[:, self.position(name) - self.n_coef] > 0)

    @cached_property
    def posterior_likelihood(self) -> Likelihood:
        """Integrating the coefficients out gives the restricted likelihood."""
        return self.likelihood_of(self.family, "reml")
