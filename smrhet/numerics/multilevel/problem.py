"""One data set with its random terms: its covariance, and what the data say about each true value.

``V`` is the covariance of the sampling errors, and `gls` defines ``S``, ``P``, ``F``, ``D[a]`` and ``e``. Vectors are
in the order of the data's rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy import sparse

from ..blocks import Blocks
from ..stacks import TINY, Array
from .general import GeneralCovariance, GeneralFactor, dependent_sets
from .gls import Covariance, GlsPoint, Regression, fastest_covariance
from .layout import Layout
from .structures import Structure
from .terms import Term

_NO_INFORMATION = 1e-10
"""A fraction of a parameter's information that is 0 but for rounding."""
_TAKES_PART = 1e-4
"""A parameter takes part in a direction without information if its entry in that unit vector is larger."""
_MOST_OUTCOMES_DRAWN = 200
"""Up to here a cluster draws the effects of all outcomes at once. Beyond, it draws only those that its rows have."""


def _root(matrices: Array) -> Array:
    """For covariance matrices that may be singular, factors ``R`` such that ``R R'`` gives them back."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)
    return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]


def _draw_in_blocks(
    blocks: Blocks, covariance: sparse.csr_array, root: Callable[[Array], Array], rng: np.random.Generator, count: int
) -> Array:
    """(count, n) Normal draws with a ``covariance`` that has these blocks. ``root`` factors a stack of them."""
    cells = blocks.gather(covariance[blocks.order][:, blocks.order])
    factor = blocks.matrix(blocks.flat(map(root, blocks.stacks(cells))))
    draws = np.empty((count, len(blocks.order)))
    draws[:, blocks.order] = (factor @ rng.normal(size=draws.shape).T).T
    return draws


class Identification(NamedTuple):
    """The positions in ``theta`` of the parameters that the design cannot estimate."""

    unseen: Array
    """Covariances of outcomes that no cluster has together."""
    confounded: Array
    """Some that cannot be told apart, or one that cannot be told from the coefficients; or none."""


class VarianceUnits(NamedTuple):
    """For each variance, a value that means as much as 1 does for a random intercept. It is 1 but for slopes."""

    alone: Array
    """The value at which the coefficient adds 1 to the variance of an average row."""
    among_others: Array
    """The same if the term's other coefficients offset it as far as they can. For an intercept, that is far more if
    the slope's column lies far from 0."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The effects ``y``, their design ``x``, the covariance ``V`` of their sampling errors, and the random terms."""

    y: Array
    x: Array
    sampling: sparse.csr_array
    terms: list[Term]
    layout: Layout

    @cached_property
    def covariance(self) -> Covariance:
        return fastest_covariance(self.sampling, self.terms, self.layout)

    @cached_property
    def least_sampling_variance(self) -> float:
        return float(self.sampling.diagonal().min())

    @cached_property
    def variance_units(self) -> VarianceUnits:
        units = VarianceUnits(np.ones(self.layout.n_variances), np.ones(self.layout.n_variances))
        for term, structure in self.parts:
            if term.loadings is not None:
                mean_squares = np.maximum((term.loadings**2).mean(axis=0), TINY)
                scaled = term.loadings / np.sqrt(mean_squares)
                inflation = np.linalg.pinv(scaled.T @ scaled / len(scaled)).diagonal()
                units.alone[structure.variances] = 1 / mean_squares
                units.among_others[structure.variances] = np.maximum(inflation, 1) / mean_squares
        return units

    @property
    def theta_units(self) -> Array:
        """The units of each variance on its own, and then those of each covariance."""
        alone = self.variance_units.alone
        return np.append(alone, np.sqrt(alone[self.layout.pairs]).prod(axis=1))

    @property
    def parts(self) -> list[tuple[Term, Structure]]:
        return list(zip(self.terms, self.layout.structures, strict=True))

    def regression(self, *, restricted: bool) -> Regression:
        return Regression(self.y, self.x, self.covariance, restricted=restricted)

    @cached_property
    def _general_regression(self) -> Regression:
        """One with the general algebra, which alone can give the variances of predictions."""
        covariance = self.covariance
        if not isinstance(covariance, GeneralCovariance):
            covariance = GeneralCovariance(self.sampling, self.terms, self.layout)
        return Regression(self.y, self.x, covariance, restricted=True)

    def _ordinary_theta(self) -> Array:
        """0, but for the curved terms, whose derivatives vanish there. They get values in no special relation."""
        params = np.zeros(self.layout.size)
        for structure in self.layout.curved:
            params[structure.variances] = np.linspace(0.1, 0.2, len(structure.variances))
            params[structure.rho_position] = (0.6 + 0.3 / structure.rho_position) ** (1 / structure.typical_gap)
        return self.layout.theta(params)

    @cached_property
    def identification(self) -> Identification:
        """From the restricted information at equal sampling variances, which depends on the design alone."""
        if not self.terms:
            return Identification(np.zeros(0, int), np.zeros(0, int))
        equal_variances = replace(self, sampling=sparse.eye_array(len(self.y), format="csr"))
        point = equal_variances.regression(restricted=True).at(self._ordinary_theta())
        with_known_coef = point.traces[1].diagonal() / 2
        is_seen = (with_known_coef > 0) | self.layout.is_variance
        seen = np.flatnonzero(is_seen)

        # As a fraction of the information that each parameter would have if the coefficients were known.
        unit = np.sqrt(np.maximum(with_known_coef[seen], TINY))
        information = point.derivatives.expected[np.ix_(seen, seen)] / unit[:, None] / unit
        confounded = seen[information.diagonal() < _NO_INFORMATION][:1]
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        if not len(confounded) and eigenvalues[0] < _NO_INFORMATION:
            confounded = seen[np.abs(eigenvectors[:, 0]) > _TAKES_PART]
        return Identification(np.flatnonzero(~is_seen), confounded)

    def take(self, rows: Array) -> Self:
        """The problem of some of the rows."""
        terms = [term.take(rows) for term in self.terms]
        return replace(self, y=self.y[rows], x=self.x[rows], sampling=self.sampling[rows][:, rows], terms=terms)

    def with_response(self, y: Array) -> Self:
        """The problem of other effects. It shares the work that does not depend on them."""
        other = replace(self, y=y)
        vars(other).update(covariance=self.covariance, identification=self.identification)
        return other

    def _in_row_order(self, vectors: Array) -> Array:
        ordered = np.empty_like(vectors)
        ordered[..., self.covariance.order] = vectors
        return ordered

    def solve(self, theta: Array, vectors: Array) -> Array:
        """``S`` times each row of the (c, n) ``vectors``."""
        return self._in_row_order(self.covariance.factor(theta).solve(vectors[:, self.covariance.order]))

    def spread(self, theta: Array, vectors: Array) -> Array:
        """(len(theta), c, n) Each ``D[a]`` at ``theta`` times each of them."""
        covariance = self.covariance
        if isinstance(covariance, GeneralCovariance):
            covariance = covariance.tangent(theta)
        return self._in_row_order(covariance.spread(vectors[:, covariance.order]))

    def times_random_covariance(self, theta: Array, vectors: Array) -> Array:
        """The covariance of the random terms times each of them."""
        products = np.zeros_like(vectors)
        for term, structure in self.parts:
            z = term.members()
            products += (z @ (term.of_effects(structure, theta) @ (z.T @ vectors.T))).T
        return products

    def given_coefficients(self, coef: Array, theta: Array) -> GlsPoint:
        """The full likelihood at any coefficients: that of their residuals, in a model with no design."""
        residuals = self.y - self.x @ coef
        return Regression(residuals, self.x[:, :0], self.covariance, restricted=False).at(theta)

    def cells(self, theta: Array, rows: Array, columns: Array) -> Array:
        """The covariance of each row of ``rows`` with the matching one of ``columns``."""
        rows, columns = np.broadcast_arrays(rows, columns)
        cells = np.asarray(self.sampling[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        for term, structure in self.parts:
            cells = cells + term.cells(structure, theta, rows, columns)
        return cells

    def variance_of_sums(self, theta: Array, weights: sparse.csr_array) -> Array:
        """The variance of each weighted sum of the rows. Each column of ``weights`` is one sum."""
        variances = (weights * (self.sampling @ weights)).sum(axis=0)
        for term, structure in self.parts:
            on_effects = term.members().T @ weights
            variances += (on_effects * (term.of_effects(structure, theta) @ on_effects)).sum(axis=0)
        return variances

    def predictions(self, theta: Array, covariances: sparse.csr_array) -> tuple[Array, Array]:
        """Best linear unbiased predictions (Henderson 1975) of normal quantities with the mean 0.

        Each column ``c`` of ``covariances`` is the covariance of one quantity with the rows. The results are the
        prediction ``c'S e``, and the part ``c'P c`` of the quantity's variance that the rows explain.
        """
        regression = self._general_regression
        point = regression.at(theta)
        covariances = covariances[regression.covariance.order]
        with_known_coef = cast(GeneralFactor, point.factor).quadratic(covariances)
        explained = with_known_coef - ((point.fitted_part @ covariances) ** 2).sum(axis=0)
        return point.solved_residuals @ covariances, explained

    def true_values(self, theta: Array) -> tuple[Array, Array]:
        """The posterior mean and variance of each row's true value, which is its effect less its sampling error."""
        errors, explained = self.predictions(theta, self.sampling)
        return self.y - errors, np.maximum(self.sampling.diagonal() - explained, 0)

    def effects(self, theta: Array, j: int) -> tuple[Array, Array]:
        """The posterior mean and variance of each random effect of term ``j`` that some row has."""
        term, structure = self.parts[j]
        prior = term.of_effects(structure, theta)
        means, explained = self.predictions(theta, term.members() @ prior)
        return means, np.maximum(prior.diagonal() - explained, 0)

    def typical_variances(self, sets: list[Array]) -> Array:
        """Higgins and Thompson's (2002) typical sampling variance, among each set of rows.

        For all rows it is ``(n - p) / tr(P)`` at ``theta = 0``. For a set, both traces are taken over its rows alone;
        ``n - p`` is the trace of ``P V``.
        """
        zero = np.zeros(self.layout.size)
        order = self._general_regression.covariance.order
        fitted_part = self._general_regression.at(zero).fitted_part
        leverage = (fitted_part * (fitted_part @ self.sampling[order][:, order])).sum(axis=0)
        residual_df = np.ones(len(order))
        residual_df[order] -= leverage
        _, precision = self.predictions(zero, sparse.eye_array(len(self.y), format="csr"))  # the diagonal of P
        return np.array([residual_df[rows].sum() / precision[rows].sum() for rows in sets])

    def _draw_errors(self, rng: np.random.Generator, count: int) -> Array:
        """(count, n) Sampling errors, by Cholesky's factor of each block of ``V``."""
        blocks = Blocks(dependent_sets(self.sampling, []))
        return _draw_in_blocks(blocks, self.sampling, np.linalg.cholesky, rng, count)

    def draw_effects(self, rng: np.random.Generator, theta: Array, count: int) -> Array:
        """(count, n) The sum of each row's random effects."""
        sums = np.zeros((count, len(self.y)))
        for term, structure in self.parts:
            if term.size > _MOST_OUTCOMES_DRAWN:
                effects = _draw_in_blocks(term.effect_blocks, term.of_effects(structure, theta), _root, rng, count)
            else:
                effects = rng.normal(size=(count, term.n_clusters, term.size)) @ _root(structure.matrix(theta)).T
                if term.correlation is not None:
                    effects = _root(term.correlation) @ effects
                effects = effects[:, *term.used_effects]
            sums += (term.members() @ effects.T).T
        return sums

    def draw(self, rng: np.random.Generator, theta: Array, count: int) -> Array:
        """(count, n) Deviations from the mean: sampling errors plus random effects."""
        return self._draw_errors(rng, count) + self.draw_effects(rng, theta, count)

    def draw_true_values(self, theta: Array, rng: np.random.Generator, count: int) -> Array:
        """(count, n) Joint draws from the posterior of the true values, with a flat prior on the coefficients.

        The prediction of the sampling errors is ``V P y``. Its error has the same distribution in any data set, so it
        is taken from data that are drawn afresh (Durbin and Koopman 2002).
        """
        errors = self._draw_errors(rng, count)
        other_data = errors + self.draw_effects(rng, theta, count)
        point = self.regression(restricted=True).at(theta)
        differences = (self.y - other_data)[:, self.covariance.order]
        times_p = point.factor.solve(differences) - differences @ point.fitted_part.T @ point.fitted_part
        return self.y - errors - (self.sampling @ self._in_row_order(times_p).T).T
