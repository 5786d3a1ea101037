"""What the outer terms add to a block-diagonal covariance ``A``, by Woodbury's identity.

The covariance of the rows is ``Sigma = A + Z G Z'``. ``Z`` is the sparse matrix that gives each row its outer random
effects, and ``G = sum_b theta[b] E[b]`` is their covariance. So an outer parameter has ``D[b] = Z E[b] Z'``.

With ``W = inv(A)``, ``M = Z'W Z``, ``T = inv(I + M G)`` and ``K = G T``, Woodbury's identity and the matrix determinant
lemma give

    inv(Sigma) = W - W Z K Z'W,        log det Sigma = log det A + log det(I + M G).

This form never inverts ``G``, which is singular where a variance is 0 (see Henderson and Searle 1981, SIAM Review 23,
53-60). ``M``, ``G``, ``T`` and ``K`` are block diagonal too, with a block for each set of outer effects that the rows
connect. The likelihood needs one factorisation of ``I + M G``. Only its derivatives need ``T`` itself.

``M`` is often sparse, as it links two effects only if some block of ``A`` has both: two species, if one study has both.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..stacks import Array
from .algebra import BlockAlgebra, Inverse, Pattern, is_sparse, multiply
from .layout import Layout
from .terms import Term

_COLUMNS_AT_ONCE = 1000
"""So many sparse columns are made dense at a time, which bounds the memory."""


class OuterTerms:
    """What does not depend on ``theta``. The rows of ``Z`` stand in the order of the ``inner`` blocks.

    ``offsets`` says, for each outer term by its position among the ``terms``, where its effects begin among all the
    outer effects. ``labels`` gives each of those its block of ``T``.

    Attributes
    ----------
    e_cells
        (outer parameters, cells) The ``E[b]``.
    m_pattern
        That of ``M``, and of ``Z'X Z`` for any ``X`` that has the inner blocks.
    """

    def __init__(
        self, terms: Sequence[Term], layout: Layout, offsets: dict[int, int], labels: Array, inner: BlockAlgebra
    ) -> None:
        self.inner = inner
        self.blocks = BlockAlgebra(labels)
        column_of_effect = np.argsort(self.blocks.order)

        # Every row has the same number of entries in Z. Terms that share their columns count once.
        term_at_offset = {offset: terms[j] for j, offset in offsets.items()}
        designs = {offset: term.members()[inner.order] for offset, term in term_at_offset.items()}
        n = inner.n_rows
        effects = np.hstack([offset + design.indices.reshape(n, -1) for offset, design in designs.items()])
        z_columns = column_of_effect[effects]
        z_values = np.hstack([design.data.reshape(n, -1) for design in designs.values()])
        row_starts = np.arange(n + 1) * z_values.shape[1]
        self.z = sparse.csr_array((z_values.flatten(), z_columns.flatten(), row_starts), (n, len(labels)))
        self.z_transposed = sparse.csr_array(self.z.T)
        self.m_pattern, self._to_m_values = self._reduction(z_columns, z_values)

        e_cells = []
        for b in range(layout.size):
            j = layout.term_of(b)
            if j in offsets:
                first, second, values = terms[j].effect_entries(layout.structures[j], np.eye(layout.size)[b])
                columns = column_of_effect[offsets[j] :]
                cells = np.zeros(self.blocks.n_cells)
                cells[self.blocks.positions(columns[first], columns[second])] = values
                e_cells.append(cells)
        self.e_cells = np.array(e_cells)
        self._e_patterns = [Pattern(self.blocks, np.flatnonzero(cells)) for cells in e_cells]
        self._e_values = [cells[cells != 0] for cells in e_cells]

    def _reduction(self, z_columns: Array, z_values: Array) -> tuple[Pattern, sparse.csr_array]:
        """Return the pattern of ``Z'X Z``, and the linear map from the cells of ``X`` to the values on that pattern.

        The cell ``X[i, j]`` adds ``Z[i, k] X[i, j] Z[j, l]`` to the entry ``[k, l]``.
        """
        rows = self.inner.rows
        columns = self.inner.columns
        targets = self.blocks.positions(z_columns[rows, :, None], z_columns[columns, None, :]).ravel()
        weights = (z_values[rows, :, None] * z_values[columns, None, :]).ravel()
        is_reached = np.zeros(self.blocks.n_cells, bool)
        is_reached[targets] = True
        positions = np.flatnonzero(is_reached)
        place_in_pattern = np.cumsum(is_reached) - 1
        starts = np.arange(len(rows) + 1) * z_values.shape[1] ** 2
        to_values = sparse.csc_array((weights, place_in_pattern[targets], starts), (len(positions), len(rows)))
        return Pattern(self.blocks, positions), sparse.csr_array(to_values)

    def reduced(self, inner_cells: Array) -> Array:
        """Return the values of ``Z'X Z`` on `m_pattern`, for each ``X`` that has these cells."""
        return (self._to_m_values @ inner_cells.T).T

    def expanded(self, cells: Array) -> Array:
        """Return the entries of ``Z Y Z'`` that lie in the inner blocks, for the ``Y`` that has these cells."""
        return self._to_m_values.T @ cells[self.m_pattern.positions]

    def e_times(self, right: Array) -> Iterator[Array]:
        """Yield the cells of each ``E[b]`` times the matrix that has the cells ``right``."""
        for pattern, values in zip(self._e_patterns, self._e_values, strict=True):
            yield pattern.product(values, right)

    @cached_property
    def _e_operators(self) -> list[Array | sparse.csr_array]:
        return [self.blocks.operator(cells) for cells in self.e_cells]

    def spread(self, columns: Array) -> list[Array]:
        """Return the product of each ``D[b]`` with dense columns."""
        sums = self.z_transposed @ columns
        return [self.z @ multiply(e, sums) for e in self._e_operators]


def _fill(rows: Array, values: Iterable[Array]) -> Array:
    """Write the ``values`` into the ``rows``, and return those."""
    for row, each in zip(rows, values, strict=True):
        row[:] = each
    return rows


class Woodbury:
    """The change from ``W`` to ``inv(Sigma)`` at given outer parameters. ``log_det`` is that of ``I + M G``."""

    def __init__(self, outer: OuterTerms, w: Inverse, outer_theta: Array) -> None:
        self._outer = outer
        self._w = w
        self._theta = outer_theta
        self._m_values = outer.reduced(w.cells)
        self._g_cells = outer_theta @ outer.e_cells
        cells = outer.m_pattern.product(self._m_values, self._g_cells)
        cells[outer.blocks.diagonal] += 1
        self._t = outer.blocks.inverse(cells)
        self._g = outer.blocks.operator(self._g_cells)
        self.log_det = self._t.log_det

    @cached_property
    def _k_cells(self) -> Array:
        return self._outer.blocks.product(self._g_cells, self._t.cells)

    def correction(self, weighted: Array) -> Array:
        """Return ``W Z K Z'W c``, given the dense columns ``W c``."""
        outer = self._outer
        effects = multiply(self._g, self._t.times(outer.z_transposed @ weighted))
        return self._w.times(outer.z @ effects)

    def correction_cells(self) -> Array:
        """Return the entries of ``W Z K Z'W`` that lie in the inner blocks."""
        inner = self._outer.inner
        return inner.product(inner.product(self._w.cells, self._outer.expanded(self._k_cells)), self._w.cells)

    def quadratic(self, weighted: sparse.csr_array) -> Array:
        """Return ``c'W Z K Z'W c``, given the sparse columns ``W c``."""
        blocks = self._outer.blocks
        k = blocks.operator(self._k_cells)
        reduced = sparse.csr_array((self._outer.z_transposed @ weighted).T)  # a row for each c
        if not blocks.is_dense:
            return (reduced * (reduced @ k)).sum(axis=1)

        forms = []
        for start in range(0, reduced.shape[0], _COLUMNS_AT_ONCE):
            part = reduced[start : start + _COLUMNS_AT_ONCE]
            dense = part.toarray()
            times_k = part @ k if is_sparse(part.nnz, dense.size) else dense @ k
            forms.append(np.einsum("ij,ij->i", dense, times_k))
        return np.concatenate(forms)

    def traces(self, w_d: Array, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the traces of ``inv(Sigma) D[a]``, and those of ``inv(Sigma) D[a] inv(Sigma) D[b]``.

        The inner parameters come first. Of those, the arguments are the cells of ``W D[a]``, their traces, and the
        traces of their products. Each formula follows from Woodbury's identity, and uses ``N[a] = Z'W D[a] W Z``.
        """
        outer = self._outer
        inner = outer.inner
        blocks = outer.blocks
        pattern = outer.m_pattern
        w_d_w = inner.product(w_d, self._w.cells)
        n_values = outer.reduced(w_d_w)

        # The large products share one array. The system takes longer to provide a new one for each than they take.
        n_inner = len(n_values)
        n_outer = len(self._theta)
        workspace = np.empty((2 * n_outer + 2 * n_inner, blocks.n_cells))
        e_t, m_e_t, n_k, n_t = np.split(workspace, np.cumsum([n_outer, n_outer, n_inner]))
        _fill(e_t, outer.e_times(self._t.cells))
        k_cells = self._theta @ e_t

        # Inner parameters a and b:
        #     first  = tr(W D[a]) - tr(N[a] K),
        #     second = tr(W D[a] W D[b]) - 2 tr(Z K Z'W D[a] W D[b] W) + tr(N[a] K N[b] K).
        inner_first = first - n_values @ k_cells[pattern.positions]
        cross = inner.product(outer.expanded(k_cells), w_d) @ w_d_w.T
        _fill(n_k, (pattern.product(values, k_cells) for values in n_values))
        inner_second = second - cross - cross.T + blocks.traces(n_k, n_k)

        # Outer parameters a and b. Since Z' inv(Sigma) Z = T M,
        #     first = tr(M E[a] T),    second = tr(M E[a] T M E[b] T).
        _fill(m_e_t, (pattern.product(self._m_values, cells) for cells in e_t))
        outer_first = m_e_t[:, blocks.diagonal].sum(axis=1)
        outer_second = blocks.traces(m_e_t, m_e_t)

        # An inner a and an outer b. Since inv(Sigma) Z = W Z T', second = tr(N[a] T' E[b] T).
        t_transposed = blocks.transpose(self._t.cells)
        _fill(n_t, (pattern.product(values, t_transposed) for values in n_values))
        mixed = blocks.traces(n_t, e_t)

        return np.append(inner_first, outer_first), np.block([[inner_second, mixed], [mixed.T, outer_second]])
