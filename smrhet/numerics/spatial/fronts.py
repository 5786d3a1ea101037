"""Sparse positive definite matrices of one pattern: their determinant, solves, and the diagonal of their inverse.

The matrices are ``Q = diag(d) - weight * adjacency``, with a row for each area of a map. They are factored as
``Q = L L'`` by the multifrontal method (Duff and Reid 1983; Liu 1992), which works with small dense matrices.

Rows are eliminated in an order that keeps ``L`` sparse, several at a time. The rows that are eliminated together are
the *own* rows of a *front*. The later rows to which they are linked at that stage are its *boundary*. So a front is a
dense matrix

    [ A   B ]    own rows
    [ B'  C ]    boundary rows.

With the Cholesky factor ``A = R R'`` and ``X = inv(R) B``, the columns of ``L`` for the own rows are ``R`` above
``X'``. Eliminating those rows leaves the *update* ``C - X'X`` on the boundary. All of the boundary lies in one later
front, the *parent*, to which the update is added. So the fronts form a tree, and one pass up it factors ``Q``.

One pass down the tree gives the entries of ``inv(Q)`` within the fronts, and so its diagonal (Takahashi, Fagan and Chen
1973). SciPy does not offer that, which is why this module exists. SciPy's `splu` only chooses the order of elimination.

An area may also have several rows, its *layers*, which are all linked with each other, and each with the same layer of
the area's neighbours. The tree is then that of the areas, and an area's rows stay together.

References
----------
Duff and Reid (1983), ACM Transactions on Mathematical Software 9, 302-325. Liu (1992), SIAM Review 34, 82-109.
Takahashi, Fagan and Chen (1973), Formation of a sparse bus impedance matrix and its application to short circuit study.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ..stacks import Array

# A larger front does arithmetic on more zeros, but saves calls from Python. These four numbers affect only the speed.
_SMALL_FRONT = 24
_FULL_FRONT = 96
"""A front with fewer own rows than `_SMALL_FRONT` joins its parent, unless that has `_FULL_FRONT` already."""
_SHARED_PATTERN = 0.9
_SHORT_COLUMN = 8
"""A column of ``L`` also joins its parent if it fills `_SHARED_PATTERN` of the parent's entries, and that share is more
than `_SHORT_COLUMN` entries."""


def work_bound(pattern: sparse.csr_array) -> float:
    """Return the operations of a banded elimination. That is quick to find, and more than the sparse one needs."""
    order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(pattern), symmetric_mode=True)
    n = len(order)
    banded = sparse.csr_array(pattern[order][:, order] + sparse.eye_array(n))
    # A row costs the square of the distance from its first entry to the diagonal.
    first_columns = np.minimum.reduceat(banded.indices, banded.indptr[:-1])
    return float(((np.arange(n) - first_columns) ** 2.0).sum())


def _symbolic_factor(adjacency: sparse.csr_array) -> tuple[sparse.csc_array, Array]:
    """Return a matrix with the pattern of ``L`` in a minimum-degree order, and the column that each area has in it."""
    # Any positive definite matrix of the pattern will do. The graph's Laplacian is singular, hence the small addition.
    example = sparse.csc_array(sparse.diags_array(adjacency.sum(axis=1) + 1e-8) - adjacency)
    # These options forbid pivoting off the diagonal, so that the LU factor has the pattern of Cholesky's.
    lu = splu(example, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lu.L.sorted_indices(), lu.perm_c


def _elimination_tree(factor: sparse.csc_array) -> Array:
    """Return the parent of each column of ``L``, which is the row of its first entry below the diagonal."""
    second_entries = np.minimum(factor.indptr[:-1] + 1, factor.nnz - 1)
    parents = factor.indices[second_entries]
    # The last column of a connected part of the map has no such entry. It gets the last column of the next part as its
    # parent, so that small parts, such as islands, can share a front. The very last column is its own parent.
    roots = (np.diff(factor.indptr) == 1).nonzero()[0]
    parents[roots] = np.append(roots[1:], len(parents) - 1)
    return parents


def _is_like_parent(n_entries: int, n_entries_of_parent: int) -> bool:
    """Tell whether a column of ``L`` has nearly the pattern of its parent.

    Below its diagonal a column has entries only in rows where its parent has one, so it is enough to count them.
    """
    needed = _SHARED_PATTERN * n_entries_of_parent
    return n_entries - 1 >= needed and needed > _SHORT_COLUMN


def _group_columns(parents: list[int], n_entries: list[int], layers: int) -> Array:
    """Gather the columns of ``L`` into fronts, and return for each column the last column of its front."""
    n = len(parents)
    # With several layers a front's arithmetic outweighs the calls sooner, so an area counts as several rows.
    front_sizes = [layers**0.75] * n
    last_columns = list(range(n))
    for column, parent in enumerate(parents[:-1]):
        is_small = front_sizes[column] < _SMALL_FRONT and front_sizes[parent] < _FULL_FRONT
        if is_small or _is_like_parent(n_entries[column], n_entries[parent]):
            front_sizes[parent] += front_sizes[column]
            last_columns[column] = parent
    # A parent may have joined its own parent in turn, so follow each chain to its end.
    for column in reversed(range(n)):
        last_columns[column] = last_columns[last_columns[column]]
    return np.array(last_columns)


def _rows_of(areas: Array, layers: int) -> Array:
    """Return the rows of these areas, where each area has ``layers`` consecutive rows."""
    return (layers * areas[:, None] + np.arange(layers)).ravel()


@dataclass
class _Front:
    """The pattern of one front. Rows are numbered in the order of elimination."""

    own: slice
    boundary: Array
    parent: int
    """The position of the parent in the list of fronts."""
    entries: slice
    """Which of the entries of the upper triangle of ``Q``, listed row by row, lie in the own rows."""
    cells: Array
    """Where those entries stand in the flattened front."""
    cells_in_parent: Array | None = None
    """Where the update stands in the flattened front of the parent. It is None if there is no boundary."""

    @property
    def n_own(self) -> int:
        return self.own.stop - self.own.start

    @property
    def rows(self) -> Array:
        """The own rows and then the boundary, which is an ascending order."""
        return np.append(np.arange(self.own.start, self.own.stop), self.boundary)


class Fronts:
    """The tree of fronts of a map. It is found once, and serves every matrix ``diag(d) - weight * adjacency``.

    ``order`` lists the rows in the order of elimination, and ``place`` gives each row's position in that list.
    ``fronts`` lists every front before its parent. ``entry_rows`` and ``entry_columns`` say where in the matrix the
    values of a `Factor` stand; of two entries that mirror each other, they list one.
    """

    def __init__(self, adjacency: sparse.csr_array, layers: int = 1) -> None:
        n = adjacency.shape[0] * layers
        factor, column_of_area = _symbolic_factor(adjacency)
        parents = _elimination_tree(factor)
        last_of_column = _group_columns(parents.tolist(), np.diff(factor.indptr).tolist(), layers)
        last_columns, front_of_column = np.unique(last_of_column, return_inverse=True)

        # Renumber the columns, so that those of a front are consecutive.
        place_of_column = np.argsort(np.argsort(front_of_column, kind="stable"))
        self.place = _rows_of(place_of_column[column_of_area], layers)
        self.order = np.argsort(self.place)
        first_rows = np.append(0, layers * np.cumsum(np.bincount(front_of_column))).tolist()

        # List the entries of the upper triangle of Q, row by row.
        if layers > 1:
            within_areas = sparse.kron(sparse.eye_array(adjacency.shape[0]), np.ones((layers, layers)), "csr")
            adjacency = sparse.csr_array(sparse.kron(adjacency, sparse.eye_array(layers), "csr") + within_areas)
        upper = sparse.csr_array(sparse.triu(adjacency[self.order][:, self.order]) + sparse.eye_array(n))
        entry_rows = np.repeat(np.arange(n), np.diff(upper.indptr))
        self.entry_rows = self.order[entry_rows]
        self.entry_columns = self.order[upper.indices]
        self._diagonal_entries = (entry_rows == upper.indices).nonzero()[0]

        self.fronts: list[_Front] = []
        for k, last in enumerate(last_columns):
            own = slice(first_rows[k], first_rows[k + 1])
            # The boundary is where the front's last column of L has entries below the diagonal.
            below_diagonal = factor.indices[factor.indptr[last] + 1 : factor.indptr[last + 1]]
            boundary = _rows_of(np.sort(place_of_column[below_diagonal]), layers)
            rows = np.append(np.arange(own.start, own.stop), boundary)
            entries = slice(upper.indptr[own.start], upper.indptr[own.stop])
            cells = (entry_rows[entries] - own.start) * len(rows) + np.searchsorted(rows, upper.indices[entries])
            self.fronts.append(_Front(own, boundary, front_of_column[parents[last]], entries, cells))
        self._locate_updates()

    def _locate_updates(self) -> None:
        """Find, for each front, the cells of its parent to which its update is added, and its first child."""
        self.first_children: dict[int, int] = {}
        for j, front in enumerate(self.fronts):
            if len(front.boundary):
                self.first_children.setdefault(front.parent, j)
                parent_rows = self.fronts[front.parent].rows
                positions = np.searchsorted(parent_rows, front.boundary)
                front.cells_in_parent = (positions[:, None] * len(parent_rows) + positions).ravel()

    def factor(self, diagonal: Array, weight: float = 1.0) -> "Factor":
        """Factor ``diag(diagonal) - weight * adjacency``, where every entry of the adjacency matrix is 0 or 1."""
        values = np.full(len(self.entry_rows), -weight)
        values[self._diagonal_entries] = diagonal[self.order]
        return Factor(self, values)


class Factor:
    """The Cholesky factor of one matrix ``Q``, whose upper triangle has these ``values``. ``log_det`` is that of ``Q``.

    Its methods take and return vectors in the areas' original order.
    """

    def __init__(self, pattern: Fronts, values: Array) -> None:
        self._pattern = pattern
        self._factors: list[tuple[Array, Array]] = []  # inv(R) and X of each front
        diagonals = []
        pending_updates: list[list[tuple[Array, Array]]] = [[] for _ in pattern.fronts]
        for front, from_children in zip(pattern.fronts, pending_updates, strict=True):
            # Assemble the front from the entries of Q and the children's updates. Only its upper triangle is right.
            k = front.n_own
            size = k + len(front.boundary)
            flat = np.zeros(size * size)
            flat[front.cells] = values[front.entries]
            while from_children:  # an update's memory is freed as soon as it has been used
                cells, update = from_children.pop()
                flat[cells] += update
            dense = flat.reshape(size, size)

            # Eliminate the own rows. LAPACK is called directly, as SciPy's checks would outweigh a small front's work.
            r, failed = lapack.dpotrf(dense[:k, :k].T, lower=True)
            if failed:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            inverse_r, _ = lapack.dtrtri(r, lower=True)
            x = inverse_r @ dense[:k, k:]
            self._factors.append((inverse_r, x))
            diagonals.append(r.diagonal())

            if front.cells_in_parent is not None:
                update = (dense[k:, k:] - x.T @ x).ravel()
                pending_updates[front.parent].append((front.cells_in_parent, update))
        self.log_det = 2 * float(np.log(np.concatenate(diagonals)).sum())

    def solve(self, values: Array) -> Array:
        """Return ``inv(Q) values``, for a vector or for the columns of a matrix."""
        fronts = self._pattern.fronts
        # Most fronts are so small that the calls outweigh the arithmetic. `take` and `dot` are the quickest calls, and
        # a vector is indexed more quickly than a matrix of one column.
        solution = values.take(self._pattern.order, axis=0)
        if solution.size == len(solution):
            solution = solution.ravel()
        # Forward substitution, up the tree, applies inv(L).
        for front, (inverse_r, x) in zip(fronts, self._factors, strict=True):
            own = inverse_r.dot(solution[front.own])
            solution[front.own] = own
            solution[front.boundary] = solution.take(front.boundary, axis=0) - x.T.dot(own)
        # Back substitution, down the tree, applies inv(L').
        for front, (inverse_r, x) in zip(reversed(fronts), reversed(self._factors), strict=True):
            of_boundary = x.dot(solution.take(front.boundary, axis=0))
            solution[front.own] = inverse_r.T.dot(solution[front.own] - of_boundary)
        return solution.take(self._pattern.place, axis=0).reshape(values.shape)

    def _inverse_fronts(self) -> Iterator[tuple[_Front, Array]]:
        """Yield each front with the block of ``S = inv(Q)`` on its rows.

        A front takes the block of ``S`` on its boundary from its parent. With ``G = inv(A) B``, the formula for the
        inverse of a partitioned matrix gives its other blocks:

            S[own, boundary] = -G S[boundary, boundary],        S[own, own] = inv(A) - G S[boundary, own].
        """
        fronts = self._pattern.fronts
        first_children = self._pattern.first_children
        s_of_front: dict[int, Array] = {}
        for j in reversed(range(len(fronts))):
            front = fronts[j]
            inverse_r, x = self._factors[j]
            k = front.n_own
            n_boundary = len(front.boundary)

            s = np.empty((k + n_boundary, k + n_boundary))
            if front.cells_in_parent is not None:
                s[k:, k:] = s_of_front[front.parent].take(front.cells_in_parent).reshape(n_boundary, n_boundary)
                if first_children[front.parent] == j:  # no other front needs the parent's block
                    del s_of_front[front.parent]
            g = inverse_r.T @ x
            s[:k, k:] = -g @ s[k:, k:]
            s[k:, :k] = s[:k, k:].T
            s[:k, :k] = inverse_r.T @ inverse_r - g @ s[k:, :k]

            if j in first_children:
                s_of_front[j] = s
            yield front, s

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of ``inv(Q)``."""
        diagonal = np.empty(len(self._pattern.order))
        for front, s in self._inverse_fronts():
            diagonal[front.own] = s.diagonal()[: front.n_own]
        return diagonal[self._pattern.place]

    def inverse_entries(self) -> Array:
        """Return the entries of ``inv(Q)`` that stand where the values of ``Q`` do, in the same order."""
        entries = np.empty(len(self._pattern.entry_rows))
        for front, s in self._inverse_fronts():
            entries[front.entries] = s.take(front.cells)
        return entries
