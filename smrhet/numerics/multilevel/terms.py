"""Random terms: which rows share which random effects.

A *term* groups the rows into *clusters*, such as studies, and gives each cluster a normal random effect. A term with
several *outcomes* gives a cluster one effect for each, and each row has the effect of its own outcome. A term with
*slopes* gives a cluster several coefficients, and each row has them all, times its *loadings*: 1 for the intercept, and
its value of the column for a slope. The effects of one cluster are correlated, as the term's `Structure` says.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..blocks import Blocks
from ..stacks import Array
from .structures import Structure


@dataclass(frozen=True)
class Term:
    """A random effect for each cluster, and for each of its outcomes or coefficients."""

    clusters: Array
    """The code of each row's cluster, from 0."""
    outcomes: Array
    """The code of each row's outcome, from 0."""
    size: int
    """The number of outcomes, or of coefficients."""
    correlation: Array | None = None
    """A known correlation between the clusters, such as that of species in a phylogeny."""
    loadings: Array | None = None
    """(rows, size) For a term with slopes, what multiplies each coefficient."""

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1

    @property
    def is_plain(self) -> bool:
        """Whether it is one random intercept, of independent clusters."""
        return self.size == 1 and self.correlation is None and self.loadings is None

    @property
    def effects(self) -> Array:
        """A code for each row's pair of a cluster and an outcome."""
        return self.clusters * self.size + self.outcomes

    @cached_property
    def used_effects(self) -> tuple[Array, Array]:
        """The cluster, and the outcome or coefficient, of each effect that some row has. They are sorted by both."""
        codes = np.unique(self.effects) if self.loadings is None else np.arange(self.n_clusters * self.size)
        return np.divmod(codes, self.size)

    @property
    def links(self) -> Array:
        """Codes that are equal for rows which the term makes dependent."""
        return self.clusters if self.correlation is None else np.zeros_like(self.clusters)

    def members(self) -> sparse.csr_array:
        """(rows, used effects) The term's design ``Z``, which has a 1 at each row's effect, or else its loadings."""
        n = len(self.clusters)
        clusters, outcomes = self.used_effects
        if self.loadings is None:
            columns = np.searchsorted(clusters * self.size + outcomes, self.effects)
            return sparse.csr_array((np.ones(n), columns, np.arange(n + 1)), (n, len(clusters)))
        columns = self.clusters[:, None] * self.size + np.arange(self.size)
        row_starts = np.arange(n + 1) * self.size
        return sparse.csr_array((self.loadings.flatten(), columns.ravel(), row_starts), (n, len(clusters)))

    @cached_property
    def effect_blocks(self) -> Blocks:
        """The pattern of the covariance of the used effects."""
        clusters, _ = self.used_effects
        return Blocks(clusters if self.correlation is None else np.zeros_like(clusters))

    def between(self, first: Array, second: Array) -> Array:
        """The correlation of each cluster of ``first`` with the matching one of ``second``."""
        return first == second if self.correlation is None else self.correlation[first, second]

    def effect_entries(self, structure: Structure, theta: Array) -> tuple[Array, Array, Array]:
        """The row, the column and the value of each entry of `of_effects` that is not 0."""
        clusters, outcomes = self.used_effects
        blocks = self.effect_blocks
        first = blocks.order[blocks.rows]
        second = blocks.order[blocks.columns]
        within = structure.cells(theta, outcomes[first], outcomes[second])
        cells = self.between(clusters[first], clusters[second]) * within
        stored = cells != 0
        return first[stored], second[stored], cells[stored]

    def of_effects(self, structure: Structure, theta: Array) -> sparse.csr_array:
        """The covariance ``G`` of the used effects."""
        rows, columns, values = self.effect_entries(structure, theta)
        n_effects = len(self.used_effects[0])
        return sparse.csr_array((values, (rows, columns)), (n_effects, n_effects))

    def cells(self, structure: Structure, theta: Array, rows: Array, columns: Array) -> Array:
        """What the term adds to the covariance of each row of ``rows`` with the matching one of ``columns``."""
        if self.loadings is None:
            within = structure.cells(theta, self.outcomes[rows], self.outcomes[columns])
        else:
            within = ((self.loadings @ structure.matrix(theta))[rows] * self.loadings[columns]).sum(axis=-1)
        return self.between(self.clusters[rows], self.clusters[columns]) * within

    def take(self, rows: Array) -> "Term":
        """The term of some of the rows, with its clusters numbered afresh."""
        used, clusters = np.unique(self.clusters[rows], return_inverse=True)
        correlation = None if self.correlation is None else self.correlation[np.ix_(used, used)]
        loadings = None if self.loadings is None else self.loadings[rows]
        outcomes = self.outcomes[rows]
        return replace(self, clusters=clusters, outcomes=outcomes, correlation=correlation, loadings=loadings)


def lies_within(fine: Array, coarse: Array) -> bool:
    """Whether rows with the same ``fine`` code always have the same ``coarse`` one."""
    parent = np.zeros(fine.max() + 1, int)
    parent[fine] = coarse
    return bool((parent[fine] == coarse).all())
