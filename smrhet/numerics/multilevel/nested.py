"""The covariance of nested random intercepts over independent sampling errors, in time linear in the rows.

The rows have the sampling variances ``v``. Each *level*, such as schools or districts, adds a random intercept for each
of its clusters, and every cluster lies within one cluster of the next level. The covariance of the rows is

    Sigma = diag(v) + sum_a theta[a] D[a],

where ``theta[a]`` is the variance of a level, and ``D[a]`` is 1 for two rows in the same cluster of it, and else 0.

``Sigma`` is never formed. Take a cluster of a level with the variance ``t``, whose members (rows, or clusters of the
level below) have precisions that add up to ``A``. By the formula of Sherman and Morrison (1950) and the matrix
determinant lemma, the cluster

- has the shrinkage ``k = 1 / (1 + t A)``;
- acts, one level up, as a single row with the precision ``P = k A`` and the weighted mean of its members;
- adds ``log(1 + t A)`` to ``log det Sigma``.

So all that the likelihood needs follows from one pass up the levels, and for a solve one pass down again.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..stacks import Array
from .terms import Term, lies_within


class _Clusters:
    """The clusters of members that stand in order, so that each cluster is a run of equal ``codes``."""

    def __init__(self, codes: Array) -> None:
        is_first = np.append(True, codes[1:] != codes[:-1])
        self.first_members = is_first.nonzero()[0]
        self.cluster_of_member = np.cumsum(is_first) - 1
        self._all_singletons = is_first.all()

    def sum(self, values: Array) -> Array:
        """Add the members' values up for each cluster, along the last axis."""
        return values if self._all_singletons else np.add.reduceat(values, self.first_members, axis=-1)

    def to_members(self, values: Array) -> Array:
        """Give each member the value of its cluster, along the last axis."""
        return values if self._all_singletons else values.take(self.cluster_of_member, axis=-1)


class NestedCovariance:
    """What does not depend on ``theta``. ``variances`` is ``v``, and ``levels`` orders the terms, the finest first.

    Vectors are the rows of a (c, n) array. Their entries stand in ``order``, in which every cluster is a run.
    """

    def __init__(self, variances: Array, terms: Sequence[Term], levels: Array) -> None:
        self.levels = levels
        self.order = np.lexsort([terms[j].clusters for j in levels])
        self.sampling_precision = 1 / variances[self.order]
        self.sampling_log_det = np.log(variances).sum()
        self.clusters_of_rows = [_Clusters(term.clusters[self.order]) for term in terms]

        # The members of the finest level are the rows. Those of any other are the clusters of the level below, each of
        # which is stood for by its first row.
        self.clusters_of_members = [self.clusters_of_rows[levels[0]]]
        for fine, coarse in pairwise(levels):
            first_rows = self.order[self.clusters_of_rows[fine].first_members]
            self.clusters_of_members.append(_Clusters(terms[coarse].clusters[first_rows]))

    def spread(self, vectors: Array) -> Array:
        """Return the (len(theta), c, n) products of each ``D[a]`` with the vectors: each row gets its cluster's sum."""
        return np.array([clusters.to_members(clusters.sum(vectors)) for clusters in self.clusters_of_rows])

    def factor(self, theta: Array) -> "NestedFactor":
        return NestedFactor(self, theta)


def nested_covariance(sampling: sparse.csr_array, terms: Sequence[Term]) -> NestedCovariance | None:
    """Return the covariance of these errors and terms, or None unless it is of this module's kind.

    The errors must be independent. Each term must be a random intercept of independent clusters, and lie in the next.
    """
    errors_are_independent = sampling.nnz == sampling.shape[0]
    if not (errors_are_independent and terms and all(term.is_plain for term in terms)):
        return None
    levels = np.argsort([-term.n_clusters for term in terms], kind="stable")
    is_nested = all(lies_within(terms[fine].clusters, terms[coarse].clusters) for fine, coarse in pairwise(levels))
    return NestedCovariance(sampling.diagonal(), terms, levels) if is_nested else None


class _Level(NamedTuple):
    """One level at a given ``theta``."""

    clusters: _Clusters
    t: float
    shrinkage: Array
    """``k`` of each cluster."""
    precision: Array
    """``P`` of each cluster."""


class NestedFactor:
    """The covariance ``Sigma`` at one ``theta``. ``log_det`` is the logarithm of its determinant."""

    def __init__(self, covariance: NestedCovariance, theta: Array) -> None:
        self._covariance = covariance
        self.levels: list[_Level] = []
        self.log_det = covariance.sampling_log_det
        precision = covariance.sampling_precision
        for clusters, t in zip(covariance.clusters_of_members, theta[covariance.levels], strict=True):
            members_precision = clusters.sum(precision)
            shrinkage = 1 / (1 + t * members_precision)
            precision = members_precision * shrinkage
            self.log_det -= np.log(shrinkage).sum()
            self.levels.append(_Level(clusters, t, shrinkage, precision))

    def solve(self, vectors: Array) -> Array:
        """Return ``inv(Sigma) y`` for each vector ``y``.

        That is ``(y - u) / v``, where ``u`` is the sum of the best linear predictions of a row's random intercepts.
        """
        # Upward: each cluster's weighted mean of y, times its precision P.
        sampling_precision = self._covariance.sampling_precision
        weighted_rows = vectors * sampling_precision
        weighted_means = []
        of_members = weighted_rows
        for level in self.levels:
            of_members = level.clusters.sum(of_members) * level.shrinkage
            weighted_means.append(of_members)

        # Downward: if the levels above predict u, then a cluster's own intercept is predicted as t P (mean - u).
        # Since 1 - t P = k, the two together are k u + t P mean.
        u: Array | float = 0.0
        for j in reversed(range(1, len(self.levels))):
            level = self.levels[j]
            u = level.clusters.to_members(u * level.shrinkage + level.t * weighted_means[j])

        finest = self.levels[0]
        if len(finest.shrinkage) == len(sampling_precision):
            # Each row has an intercept of its own, whose prediction can be so near y that the difference would lose
            # its digits. The same result is P (y - u), with the u of the levels above.
            return weighted_means[0] - finest.precision * u
        u = finest.clusters.to_members(u * finest.shrinkage + finest.t * weighted_means[0])
        return weighted_rows - sampling_precision * u

    def traces(self) -> tuple[Array, Array]:
        """Return the traces of ``inv(Sigma) D[a]``, and the matrix of those of ``inv(Sigma) D[a] inv(Sigma) D[b]``.

        They are the gradient of ``log det Sigma`` in ``theta``, and minus its Hessian. That is a sum of ``log(1 + t
        A)``, where ``A`` depends on the variances of the levels below. So the derivatives of the precisions are carried
        up with the precisions. In the comments, ``dA`` and ``d2A`` are derivatives in the variances of the levels
        below.
        """
        n_levels = len(self.levels)
        n_rows = len(self._covariance.order)
        first = np.zeros(n_levels)
        second = np.zeros((n_levels, n_levels))
        # The first and second derivatives of the members' precisions. Those of the rows depend on no variance.
        d_members = np.zeros((0, n_rows))
        d2_members = np.zeros((0, 0, n_rows))

        for j, (clusters, t, k, precision) in enumerate(self.levels):
            below = slice(j)
            k_da = clusters.sum(d_members) * k
            k_d2a = clusters.sum(d2_members) * k
            products = t * k_da[:, None] * k_da  # t k^2 dA dA'
            d_precision = k_da * k  # dP = k^2 dA

            # The first derivatives of log(1 + t A) are t k dA, and P in t.
            first[below] += t * k_da.sum(axis=-1)
            first[j] = precision.sum()
            # Its second derivatives are t k d2A - t^2 k^2 dA dA'; dP in t and a level below; and -P^2 twice in t.
            second[below, below] += t * (products - k_d2a).sum(axis=-1)
            second[j, below] = -d_precision.sum(axis=-1)
            second[below, j] = second[j, below]
            second[j, j] = precision @ precision

            if j + 1 < n_levels:
                # These clusters are the members of the next level. The derivative of their P in t is -P^2. Its second
                # derivatives are k^2 d2A - 2 t k^3 dA dA'; -2 P dP in t and a level below; and 2 P^3 twice in t.
                d_members = np.vstack([d_precision, -(precision**2)])
                d2_members = np.empty((j + 1, j + 1, len(precision)))
                d2_members[below, below] = (k_d2a - 2 * products) * k
                d2_members[j, below] = -2 * precision * d_precision
                d2_members[below, j] = d2_members[j, below]
                d2_members[j, j] = 2 * precision**2 * precision

        to_theta_order = np.argsort(self._covariance.levels)
        return first[to_theta_order], second[to_theta_order][:, to_theta_order]


class _LevelCells(NamedTuple):
    """Where one level enters the cells of a `NestedCells`."""

    cluster_of_row: Array
    is_alone: Array
    """Whether a row is the only one in its cluster."""
    shared: Array
    """The positions of the cells between two different rows of one cluster."""
    rows: Array
    columns: Array
    """Those two rows."""


class NestedCells:
    """The entries of ``inv(Sigma)`` between each of the data's ``rows`` and the matching one of ``columns``."""

    def __init__(self, covariance: NestedCovariance, rows: Array, columns: Array) -> None:
        self._covariance = covariance
        place_in_order = np.argsort(covariance.order)
        rows = place_in_order[rows]
        columns = place_in_order[columns]
        self._n_cells = len(rows)
        self._diagonal = np.flatnonzero(rows == columns)
        self._diagonal_rows = rows[self._diagonal]
        self._levels = []
        for j in covariance.levels:
            cluster = covariance.clusters_of_rows[j].cluster_of_member
            is_alone = np.bincount(cluster)[cluster] == 1
            shared = np.flatnonzero((cluster[rows] == cluster[columns]) & (rows != columns))
            self._levels.append(_LevelCells(cluster, is_alone, shared, rows[shared], columns[shared]))

    def invert(self, theta: Array) -> tuple[Array, float]:
        """Return the entries at ``theta``, and ``log det Sigma``.

        Let ``w`` be the row sums of the inverse with the levels below. By the formula of Sherman and Morrison, a
        cluster takes ``t k w w'`` from that inverse, and its rows then have the sums ``k w``.
        """
        factor = self._covariance.factor(theta)
        row_sums = self._covariance.sampling_precision
        diagonal = row_sums
        cells = np.zeros(self._n_cells)
        for level, where in zip(factor.levels, self._levels, strict=True):
            new_sums = row_sums * level.shrinkage[where.cluster_of_row]
            cells[where.shared] -= (level.t * new_sums)[where.rows] * row_sums[where.columns]
            # The entry of a row that is alone is its sum, which has none of the rounding error of the difference.
            diagonal = np.where(where.is_alone, new_sums, diagonal - level.t * new_sums * row_sums)
            row_sums = new_sums
        cells[self._diagonal] = diagonal[self._diagonal_rows]
        return cells, factor.log_det
