"""Random terms, and where their variances and covariances stand in ``theta``.

A *term* groups the rows into *clusters*, such as studies, and gives each cluster a normal random effect. A term with
several *outcomes* gives a cluster one effect for each, and these are correlated. A term with one outcome is *plain*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from ..stacks import Array, quiet

STRUCTURES = ("unstructured", "diagonal", "exchangeable")
"""The forms of the covariance between outcomes: any; no correlations; or one variance and one correlation."""


@dataclass(frozen=True)
class Term:
    """A random effect for each cluster and outcome."""

    clusters: Array
    """The code of each row's cluster, from 0."""
    outcomes: Array
    """The code of each row's outcome, from 0."""
    size: int
    """The number of outcomes."""
    correlation: Array | None = None
    """A known correlation between the clusters, such as that of species in a phylogeny."""

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1

    @property
    def is_plain(self) -> bool:
        """Whether it has one outcome, and independent clusters."""
        return self.size == 1 and self.correlation is None

    @property
    def effects(self) -> Array:
        """The position of each row's effect among those of all clusters and outcomes."""
        return self.clusters * self.size + self.outcomes

    @property
    def links(self) -> Array:
        """Codes that are equal for rows which the term makes dependent."""
        return self.clusters if self.correlation is None else np.zeros_like(self.clusters)

    def members(self) -> sparse.csr_array:
        """(rows, effects) The term's design ``Z``, which has a 1 at each row's effect."""
        n = len(self.clusters)
        return sparse.csr_array((np.ones(n), self.effects, np.arange(n + 1)), (n, self.n_clusters * self.size))

    def of_effects(self, within: Array) -> sparse.csr_array:
        """The covariance of all effects, given that of the outcomes ``within`` a cluster."""
        between = sparse.eye_array(self.n_clusters) if self.correlation is None else sparse.csr_array(self.correlation)
        return sparse.csr_array(sparse.kron(between, sparse.csr_array(within.astype(float)), format="csr"))

    def cells(self, within: Array, rows: Array, columns: Array) -> Array:
        """What the term adds to the covariance of each row of ``rows`` with the matching one of ``columns``."""
        first = self.clusters[rows]
        second = self.clusters[columns]
        between = first == second if self.correlation is None else self.correlation[first, second]
        return between * within[self.outcomes[rows], self.outcomes[columns]]

    def take(self, rows: Array) -> "Term":
        """The term of some of the rows, with its clusters numbered afresh."""
        used, clusters = np.unique(self.clusters[rows], return_inverse=True)
        correlation = None if self.correlation is None else self.correlation[np.ix_(used, used)]
        return replace(self, clusters=clusters, outcomes=self.outcomes[rows], correlation=correlation)


def lies_within(fine: Array, coarse: Array) -> bool:
    """Whether rows with the same ``fine`` code always have the same ``coarse`` one."""
    parent = np.zeros(fine.max() + 1, int)
    parent[fine] = coarse
    return bool((parent[fine] == coarse).all())


class Layout:
    """The order of ``theta``, for terms with these numbers of outcomes.

    ``theta`` is the variances of all terms, and then their covariances. ``params`` is the same with correlations in
    the place of the covariances.

    Attributes
    ----------
    entries
        For each term, a matrix with the position in ``theta`` of each cell of its covariance between outcomes. It has
        -1 for a cell that is always 0.
    pairs
        (covariances, 2) The positions of the two variances that belong to each covariance.
    n_variances, size
        The number of variances, and of all entries of ``theta``.
    """

    def __init__(self, sizes: Sequence[int], structure: str) -> None:
        self.structure = structure
        self.entries = [np.full((size, size), -1) for size in sizes]

        self.n_variances = 0
        for entries in self.entries:
            own_positions = 0 if structure == "exchangeable" else np.arange(len(entries))
            np.fill_diagonal(entries, self.n_variances + own_positions)
            self.n_variances = int(entries.max()) + 1

        # Cells whose outcomes have the same two variances share one covariance, as all exchangeable ones do.
        pairs: list[tuple[int, int]] = []
        for entries in self.entries if structure != "diagonal" else []:
            for i, j in combinations(range(len(entries)), 2):
                pair = (entries[i, i], entries[j, j])
                if pair not in pairs:
                    pairs.append(pair)
                entries[i, j] = entries[j, i] = self.n_variances + pairs.index(pair)
        self.pairs = np.array(pairs, int).reshape(-1, 2)
        self.size = self.n_variances + len(pairs)

    def matrices(self, theta: Array) -> list[Array]:
        """Each term's covariance between its outcomes."""
        padded = np.append(theta, 0.0)  # the position -1 then gives 0
        return [padded[entries] for entries in self.entries]

    def correlated_terms(self) -> list[Array]:
        """The `entries` of the terms that have a covariance."""
        return [entries for entries in self.entries if entries.max() >= self.n_variances]

    def term_of(self, position: int) -> int:
        """The number of the term to which an entry of ``theta`` belongs."""
        return next(j for j, entries in enumerate(self.entries) if position in entries)

    def lowest_correlation(self, position: int) -> float:
        """A correlation that all of ``m`` outcomes share cannot be below ``-1 / (m - 1)``."""
        size = len(self.entries[self.term_of(position)])
        return -1 / (size - 1) if self.structure == "exchangeable" and size > 1 else -1.0

    def _scales(self, values: Array) -> Array:
        """``theta`` over ``params``: 1 for a variance, and the product of the standard deviations for a covariance."""
        return np.append(np.ones(self.n_variances), np.sqrt(values[self.pairs]).prod(axis=1))

    def theta(self, params: Array) -> Array:
        return params * self._scales(params)

    def params(self, theta: Array) -> Array:
        """The inverse of `theta`. A correlation is taken as 0 where one of its variances is."""
        scales = self._scales(theta)
        return np.divide(theta, scales, out=np.zeros(self.size), where=scales > 0)

    @quiet
    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """The first and the second derivatives of each entry of `theta` in ``params``."""
        first = np.diag(self._scales(params))
        second = np.zeros((self.size, self.size, self.size))
        for a, pair in enumerate(self.pairs, self.n_variances):
            # The covariance is its correlation times a power of each variance: 1/2, or 1 if the two are the same.
            powers = np.bincount(pair, minlength=self.size) / 2
            log_gradient = np.where(powers > 0, powers / params, 0)
            log_curvature = np.diag(np.where(powers > 0, log_gradient / params, 0))
            scale = first[a, a]
            first[a] += params[a] * scale * log_gradient
            second[a] = params[a] * scale * (np.outer(log_gradient, log_gradient) - log_curvature)
            second[a, a] = second[a, :, a] = scale * log_gradient
        return first, second
