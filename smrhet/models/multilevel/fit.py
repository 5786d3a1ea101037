"""The fit of effects that depend on each other."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
from scipy import sparse

from ...data import columns
from ...families.clustered import ClusteredEffects
from ...families.family import Family
from ...inference import robust
from ...inference.fit import Fit, Replicates
from ...inference.hypothesis import HypothesisTest, chi_square_test
from ...inference.variance_fit import VarianceFit
from ...numerics.core.likelihood import Likelihood, Point
from ...numerics.core.parameters import Held, is_free, with_held
from ...numerics.multilevel import nesting
from ...numerics.multilevel.general import dependent_sets
from ...numerics.multilevel.gls import GlsPoint
from ...numerics.multilevel.held import HeldCorrelations
from ...numerics.multilevel.layout import Layout
from ...numerics.multilevel.likelihood import MultilevelLikelihood
from ...numerics.multilevel.problem import Problem
from ...numerics.multilevel.terms import lies_within
from ...numerics.sandwich import Working, cr2
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, inverse, quiet
from . import fixed

METHODS = {"reml": "restricted maximum likelihood", "ml": "maximum likelihood"}
_MOST_PROFILED = 10
"""With more estimated correlations than those of five outcomes, the profile intervals take many seconds."""


def _scaled_inverse(matrix: Array) -> Array:
    """The inverse of a positive definite matrix whose entries differ widely in size."""
    unit = np.sqrt(matrix.diagonal())
    units = np.outer(unit, unit)
    return inverse(matrix[None] / units)[0] / units


@dataclass(frozen=True, kw_only=True, eq=False)
class MultilevelFit(VarianceFit):
    """``params`` is the coefficients, the variances of all terms, and then their correlations.

    Of the parameters in ``fixed``, those that the user gave have the standard error 0. The others are correlations that
    have no meaning or that the data cannot show, and have NaN.
    """

    family: ClusteredEffects
    has_profiles: bool = True
    """False in a copy whose `limits` are wanted for the coefficients alone. It is not saved."""

    @classmethod
    def likelihood_of(cls, family: Family, method: str, response: Array | None = None) -> MultilevelLikelihood:
        family = cast(ClusteredEffects, family)
        problem = family.problem if response is None else family.problem.with_response(response)
        return MultilevelLikelihood(problem, family.parameter_names, restricted=method == "reml")

    @classmethod
    def holding(
        cls, given: Held, family: ClusteredEffects, method: str, maxiter: int = MAXITER, progress: bool = True
    ) -> Self:
        """Maximise the likelihood, with the ``given`` variance parameters held."""
        held = fixed.with_undefined(family, given)
        by_name = {family.parameter_names[position]: value for position, value in held.items()}
        fit = cls.estimate(family, method, maxiter, progress, by_name)
        if not given:
            return fit
        exact = {fit.n_coef + position: value for position, value in given.items()}
        cov = fit.cov.copy()
        cov[list(exact)] = 0
        cov[:, list(exact)] = 0
        return replace(fit, params=with_held(fit.params, exact), cov=cov)

    def refit(self, family: ClusteredEffects, method: str) -> Self:
        """The fit of the same random terms to another ``family``, or by another method, with the same values held."""
        return self.holding(self.given, family, method)

    @classmethod
    def covariance(cls, likelihood: Likelihood, point: Point, held: Held) -> Array:
        """The inverse expected information, as in metafor. A correlation that has no meaning gets NaN."""
        layout = cast(MultilevelLikelihood, likelihood).layout
        params = with_held(layout.params(point.theta), held)
        information = cast(GlsPoint, point).derivatives.expected
        to_theta = layout.derivatives(params)[0]
        is_defined = layout.is_defined(params)
        is_held = ~is_free(layout.size, held)

        # A curved term's theta has no derivative in a variance of 0, nor always in a rho of 0. They count as known.
        is_smooth = np.isfinite(to_theta.diagonal()) & (to_theta.diagonal() > 0) & (information.diagonal() > 0)
        is_known = (is_held & ~is_defined) | (layout.is_curved & (is_held | ~is_defined | ~is_smooth))
        seen = ~is_known & ~np.isin(np.arange(layout.size), likelihood.unidentified())
        defined = seen & is_defined

        # First for theta, which holds covariances. Then by the delta method for params, which holds correlations.
        of_theta = np.full((layout.size, layout.size), np.nan)
        of_theta[np.ix_(seen, seen)] = _scaled_inverse(information[np.ix_(seen, seen)])
        block = np.ix_(defined, defined)
        to_params = np.linalg.inv(to_theta[block])
        cov = np.full((layout.size, layout.size), np.nan)
        cov[block] = to_params @ of_theta[block] @ to_params.T

        # Holding some parameters leaves the others their covariance given those.
        free = defined & ~is_held
        if (defined & is_held).any():
            precision = np.zeros_like(cov)
            precision[block] = to_theta[block].T @ _scaled_inverse(of_theta[block]) @ to_theta[block]
            cov[np.ix_(free, free)] = _scaled_inverse(precision[np.ix_(free, free)])
        return cov

    @cached_property
    def given(self) -> Held:
        """The variance parameters that the user fixed, by their positions among those."""
        return {a - self.n_coef: float(self.params[a]) for a in self.fixed if self.cov[a, a] == 0}

    @cached_property
    def held(self) -> Held:
        return fixed.with_undefined(self.family, self.given)

    @property
    def is_all_held(self) -> bool:
        """Whether only the coefficients were estimated."""
        return len(self.held) == self.layout.size

    @cached_property
    def is_unseen(self) -> Array:
        """Which variance parameters are correlations of outcomes that no cluster has together, and were not held."""
        is_fixed = np.isin(self.n_coef + np.arange(self.layout.size), self.fixed)
        return is_fixed & is_free(self.layout.size, self.held)

    @cached_property
    def is_known(self) -> Array:
        """Which variance parameters have a value with a meaning, whether it was estimated or given."""
        is_estimated = self.layout.is_defined(self.variance_params) & ~self.is_unseen
        return is_estimated | ~is_free(self.layout.size, self.given)

    def _can_be_held_too(self, position: int) -> bool:
        """Not a correlation that would close a ring of four or more held ones; see `held`."""
        more = {**self.held, position: 0.0}
        return len(more) < 4 or all(HeldCorrelations(each, more).is_chordal for each in self.layout.unstructured)

    @property
    def profiled_names(self) -> list[str]:
        names = enumerate(self.variance_names if self.has_profiles else [])
        return [name for position, name in names if position not in self.held and self._can_be_held_too(position)]

    def find_limits(self, significance: float) -> Array:
        """A parameter that was given has its value as both limits. Any other without a profile has its whole range."""
        limits = super().find_limits(significance)
        profiled = self.profiled_names
        for position in range(self.layout.n_variances, self.layout.size):
            if self.variance_names[position] not in profiled and position not in self.given:
                limits[self.n_coef + position] = (self.layout.structure_at(position).lowest_correlation, 1)
        return limits

    @property
    def has_slow_profiles(self) -> bool:
        """Whether the summary leaves the profile intervals out."""
        is_estimated = is_free(self.layout.size, self.held)
        return bool((is_estimated & ~self.layout.is_variance).sum() > _MOST_PROFILED)

    def upper_limits_of_variances(self) -> Array | None:
        """No profile of a correlation is computed for this. It gets 1, as `coefficient_se_at` does not read it."""
        if self.has_slow_profiles:
            return None
        if 0.05 in self._limits or not len(self.layout.pairs):
            return super().upper_limits_of_variances()
        upper = np.where(self.layout.is_variance, self.variance_params, 1)
        for position in range(self.layout.n_variances):
            if position not in self.held:
                upper[position] = self.profile(self.variance_names[position]).interval(0.05)[1]
        return upper

    def replicates(self, responses: Array) -> Replicates:
        """A given correlation keeps its value where a replicate's variance is 0."""
        replicates = super().replicates(responses)
        for position, value in self.given.items():
            replicates.params[replicates.converged, self.n_coef + position] = value
        return replicates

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
        return not self.restricted or self.is_all_held

    def at_maximum(self) -> Self:
        return self if self.is_maximum else self.refit(self.family, "ml")

    @quiet
    def boundary_at(self, restricted: Fit) -> bool | None:
        """The sampling errors must be the same, and the random terms a special case."""
        smaller: nesting.RandomPart | float | None
        if isinstance(restricted, MultilevelFit):
            sampling = restricted.problem.sampling
            smaller = nesting.RandomPart(restricted.problem, restricted.held)
        elif restricted.nesting.dependent:  # such as a selection model or a network
            return None
        else:  # independent rows, with one variance or none
            sampling = sparse.diags_array(restricted.family.known)
            smaller = restricted.nesting.variance
        unit = sparse.diags_array(self.family.known**-0.5)
        same_errors = abs(unit @ (self.problem.sampling - sampling) @ unit).max() < 1e-9
        return nesting.is_on_boundary(nesting.RandomPart(self.problem, self.held), smaller) if same_errors else None

    def homogeneity(self) -> HypothesisTest:
        """Cochran's Q, from the fit without any random term."""
        without_terms = self.problem.regression(restricted=False).at(np.zeros(self.layout.size))
        return chi_square_test(self.family.homogeneity_statistic, without_terms.chi_square, self.df_resid)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.fitted() + self.problem.draw(rng, self.theta, count)

    def read_groups(self, groups: columns.PerRow | None) -> tuple[Array, str]:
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
        if groups is None and self.family.random:
            groups = self.family.random[self.independent_term() or 0].group
        codes, name = self.read_groups(groups)
        if not self._are_independent(codes):
            raise ValueError(
                f"Cluster-robust errors need independent clusters, but a random term or the sampling covariance links "
                f"rows in different clusters of {name!r}. Give groups that hold every term."
            )
        return robust.with_clusters(self, self._working(), codes, name)

    def _working(self) -> Working:
        weighted_design = self.problem.solve(self.theta, self.rows.exog.T).T
        residuals = self.rows.endog - self.fitted()
        return Working(self.rows.exog, weighted_design, residuals, partial(self.problem.cells, self.theta))

    def robust_groups(self) -> str:
        """Find the column or term that gives this fit its robust errors, of which it keeps no more than a name."""
        assert self.clusters is not None
        p = self.n_coef
        for candidate in self.clusters.name, *(term.name for term in self.family.random):
            with suppress(ValueError):
                codes = np.unique(self.read_groups(candidate)[0], return_inverse=True)[1]
                cov, _ = cr2(self._working(), codes, self.clusters.name)
                if np.allclose(cov.diagonal(), self.cov.diagonal()[:p], atol=0, equal_nan=True):
                    return candidate
        raise ValueError("The clusters are those of no column or term.")

    @property
    def mean_incidence(self) -> Array:
        return self.family.mean_incidence

    def new_row_variances(self, variance_params: Array) -> Array:
        return self.family.components(variance_params)

    @property
    def variance_is_fixed(self) -> bool:
        return all(position in self.given for position in range(self.layout.n_variances))

    @property
    def has_one_variance(self) -> bool:
        """Whether the true values of all rows have the same variance, whatever their outcome and their moderators."""
        return not any(term.slopes or len(structure.variances) > 1 for term, structure in self.family.parts)

    @property
    def shows_new_rows(self) -> bool:
        """Not where the interval depends on the row."""
        return self.has_one_variance and super().shows_new_rows

    @cached_property
    def fitted_incidence(self) -> Array:
        """(rows, components) How much of each of `new_row_variances` a fitted row has."""
        return self.family.incidence(self.rows.nobs, None, fitted=True)

    @quiet
    def i2(self) -> Array:
        """Each variance, over the total variance of the rows that have it: true, plus a typical sampling variance.

        It is NaN in a term with slopes, whose variances are no parts of that total.
        """
        components = self.new_row_variances(self.variance_params)
        sets = list(self.fitted_incidence.T[: self.layout.n_variances] > 0)
        true_variances = np.array([self.fitted_incidence[rows].mean(axis=0) @ components for rows in sets])
        i2 = self.variances / (true_variances + self.problem.typical_variances(sets))
        for term, structure in self.family.parts:
            if term.slopes:
                i2[structure.variances] = np.nan
        return i2

    def weights(self) -> Array:
        """Those of the pooled mean. With moderators no mean is pooled, and they are the rows' inverse variances."""
        if self.rows.intercept_only:
            return self.problem.solve(self.theta, np.ones((1, self.rows.nobs)))[0]
        rows = np.arange(self.rows.nobs)
        return 1 / self.problem.cells(self.theta, rows, rows)

    def prior_scale_of(self, name: str) -> float:
        """It follows the spread of the rows that have this variance; for a slope, over the spread of its column."""
        own = self.position(name) - self.n_coef
        unit = self.problem.variance_units.among_others[own]
        return self.family.prior_scale(self.fitted_incidence[:, own] > 0) * float(np.sqrt(unit))

    @cached_property
    def posterior_likelihood(self) -> Likelihood:
        """Integrating the coefficients out gives the restricted likelihood."""
        return MultilevelLikelihood(self.problem, self.family.parameter_names, restricted=True, fixed=self.held)
