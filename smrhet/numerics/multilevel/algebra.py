"""Products and inverses of block-diagonal matrices, each in the way that suits the size and the pattern.

A matrix is held as its *cells*: the flat array of the entries in its blocks, laid out by a `Blocks`. The choices in
this module change only the speed.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from ..blocks import Blocks
from ..stacks import Array

_FEW_ROWS = 80
"""Up to here, one dense factorisation takes less time than the calls for the several sizes of block."""
_NEARLY_FULL = 0.7
"""If the blocks fill this fraction of the matrix, little is lost by treating it as dense."""
_SPARSE = 0.1
"""A dense product does about ten times as many operations in a second as a sparse one."""
_PANEL_WIDTH = 64
"""LAPACK inverts so many columns at a time if it gets the workspace for them, which is faster than one at a time."""


def is_sparse(n_entries: int, n_cells: int) -> bool:
    """Return whether a matrix has so few entries that a sparse product with it is faster than a dense one."""
    return n_entries < _SPARSE * n_cells


def multiply(left: Array | sparse.csr_array, right: Array) -> Array:
    """Return ``left @ right``, by SciPy's BLAS if it is large and dense.

    NumPy and SciPy may each bring a BLAS with threads of its own, which slow each other down if they are used in turn.
    The LU factors are SciPy's.
    """
    if not isinstance(left, np.ndarray) or left.size <= _FEW_ROWS**2 or not right.size:
        return left @ right
    # BLAS reads a matrix by columns, so it multiplies the transposes, which need no reordering.
    if right.flags.f_contiguous:
        return linalg.blas.dgemm(1.0, right, left.T, trans_a=True).T
    return linalg.blas.dgemm(1.0, right.T, left.T).T


class Inverse(Protocol):
    """The inverse of a block-diagonal matrix."""

    log_det: float
    """The logarithm of the determinant of the matrix itself."""

    @property
    def cells(self) -> Array:
        """The cells of the inverse."""

    def times(self, columns: Array) -> Array:
        """Return the product of the inverse with dense columns."""


class BlockAlgebra(Blocks):
    """A pattern of blocks whose matrices are treated as dense where that is faster."""

    def __init__(self, labels: Array) -> None:
        super().__init__(labels)
        self.n_rows = len(labels)
        self.is_one_block = self.n_cells == self.n_rows**2
        self.is_dense = self.n_rows <= _FEW_ROWS or self.n_cells > _NEARLY_FULL * self.n_rows**2

    @cached_property
    def _places_in_dense(self) -> Array:
        return self.rows * self.n_rows + self.columns

    @cached_property
    def diagonal(self) -> Array:
        """The positions of the cells on the diagonal."""
        return np.flatnonzero(self.rows == self.columns)

    def dense(self, cells: Array) -> Array:
        """Return the whole matrix, which may share its memory with the cells."""
        if self.is_one_block:
            return cells.reshape(self.n_rows, self.n_rows)
        entries = np.zeros(self.n_rows**2)
        entries[self._places_in_dense] = cells
        return entries.reshape(self.n_rows, self.n_rows)

    def cells_of(self, dense: Array) -> Array:
        """Return the cells of a whole matrix, which undoes `dense`."""
        return dense.ravel() if self.is_one_block else dense.take(self._places_in_dense)

    def operator(self, cells: Array) -> Array | sparse.csr_array:
        """Return the matrix in the form that multiplies dense columns fastest."""
        return self.dense(cells) if self.is_dense else self.matrix(cells)

    def product(self, left: Array, right: Array) -> Array:
        """Return the cells of the matrix product. Each side may be one matrix, or have a row for each of several."""
        if self.is_one_block and left.ndim == right.ndim == 1:
            return multiply(self.dense(left), self.dense(right)).ravel()
        cells = np.empty(np.broadcast_shapes(left.shape, right.shape))
        for a, b, into in zip(self.stacks(left), self.stacks(right), self.stacks(cells), strict=True):
            np.matmul(a, b, out=into)
        return cells

    def transpose(self, cells: Array) -> Array:
        """Return the cells of each transposed matrix."""
        if self.is_one_block:
            (stack,) = self.stacks(cells)
            return stack.swapaxes(-1, -2).reshape(cells.shape)
        return cells.take(self.transposed, axis=-1)

    def traces(self, left: Array, right: Array) -> Array:
        """Return the trace of the product of each of ``left`` with each of ``right``."""
        transposed = self.transpose(right).T
        return multiply(left, transposed) if self.is_one_block else left @ transposed

    def inverse(self, cells: Array) -> Inverse:
        """Return the inverse, or raise a `numpy.linalg.LinAlgError` if there is none."""
        if not self.is_dense:
            return KnownInverse(self, *self.invert(cells))
        inverse = _LuInverse(self, cells)
        # OpenBLAS starts its threads for even the smallest solution with LU factors, which is slow on a busy machine.
        return KnownInverse(self, inverse.cells, inverse.log_det) if self.n_rows <= _FEW_ROWS else inverse


class KnownInverse:
    """An `Inverse` whose cells have been computed."""

    def __init__(self, blocks: BlockAlgebra, cells: Array, log_det: float) -> None:
        self.cells = cells
        self.log_det = log_det
        self._operator = blocks.operator(cells)

    def times(self, columns: Array) -> Array:
        return self._operator @ columns


class _LuInverse:
    """An `Inverse` that is held as LU factors. Only derivatives need its cells, which cost over twice as much again.

    LAPACK reads a matrix by columns, so it is given the transpose, which needs no reordering. It is called directly,
    as the checks of SciPy's wrappers take longer than the factorisation of a small matrix.
    """

    def __init__(self, blocks: BlockAlgebra, cells: Array) -> None:
        self._blocks = blocks
        self._lu, self._pivots, zero_pivot = linalg.lapack.dgetrf(blocks.dense(cells).T)
        if zero_pivot:
            raise np.linalg.LinAlgError("Singular matrix")
        self.log_det = float(np.log(np.abs(self._lu.diagonal())).sum())

    @cached_property
    def cells(self) -> Array:
        transposed, _ = linalg.lapack.dgetri(self._lu, self._pivots, lwork=_PANEL_WIDTH * len(self._lu))
        return self._blocks.cells_of(transposed.T)

    def times(self, columns: Array) -> Array:
        solved, _ = linalg.lapack.dgetrs(self._lu, self._pivots, columns, trans=1)
        return solved


class Pattern:
    """The matrices that are 0 but for the cells at rising ``positions``. Each is given by its *values* there."""

    def __init__(self, blocks: BlockAlgebra, positions: Array) -> None:
        self._blocks = blocks
        self.positions = positions
        self._is_sparse = blocks.is_dense and blocks.n_rows > _FEW_ROWS and is_sparse(len(positions), blocks.n_cells)
        if self._is_sparse:
            self._columns = blocks.columns[positions]
            self._row_starts = np.searchsorted(blocks.rows[positions], np.arange(blocks.n_rows + 1))

    def product(self, values: Array, right: Array) -> Array:
        """Return the cells of the product of one such matrix with the matrix that has the cells ``right``."""
        blocks = self._blocks
        if self._is_sparse:
            left = sparse.csr_array((values, self._columns, self._row_starts), (blocks.n_rows, blocks.n_rows))
            return blocks.cells_of(left @ blocks.dense(right))
        if len(values) == blocks.n_cells:
            return blocks.product(values, right)
        cells = np.zeros(blocks.n_cells)
        cells[self.positions] = values
        return blocks.product(cells, right)
