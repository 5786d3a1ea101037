"""Block-diagonal matrices, such as the covariance of rows in independent clusters.

A matrix is held as one flat array of its *cells*: the entries inside the blocks, row by row. The rows are sorted so
that blocks of equal size are neighbours. Each such run is then a (blocks, size, size) stack, which NumPy multiplies or
inverts in one call.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .stacks import Array


def linked(size: int, pairs: Iterable[tuple[Array, Array]]) -> Array:
    """Number the connected parts of ``size`` items. Each pair of arrays links ``first[i]`` with ``second[i]``."""
    first, second = (np.concatenate(ends) for ends in zip(*pairs, strict=True))
    graph = sparse.csr_array((np.ones(len(first), bool), (first, second)), (size, size))
    return csgraph.connected_components(graph, directed=False)[1]


def same_code(codes: Array) -> tuple[Array, Array]:
    """Return a pair for `linked` that joins all the items of each code, through one of them."""
    items = np.arange(len(codes))
    representative = np.zeros(codes.max() + 1, int)
    representative[codes] = items
    return items, representative[codes]


class Blocks:
    """The pattern of a matrix with a dense block for each label.

    Its rows stand in `order`: by the size of their block, and then by label.
    """

    def __init__(self, labels: Array) -> None:
        block_sizes = np.bincount(labels)[labels]
        self.order = np.lexsort((labels, block_sizes))

        # For each row: how many cells it has, and where they start in the flat array.
        self._widths = block_sizes[self.order]
        self._starts = np.append(0, np.cumsum(self._widths))
        self.n_cells = int(self._starts[-1])

        # For each run of equal blocks: their size, and the run's first row.
        sizes, first_rows = np.unique(self._widths, return_index=True)
        self._sizes = sizes.tolist()
        self._runs = np.append(first_rows, len(labels))

        # For each row: the first row of its block.
        position = np.arange(len(labels))
        position_in_run = position - np.repeat(first_rows, np.diff(self._runs))
        self._first = position - position_in_run % self._widths

    @cached_property
    def rows(self) -> Array:
        """The row of each cell."""
        return np.repeat(np.arange(len(self.order)), self._widths)

    @cached_property
    def columns(self) -> Array:
        """The column of each cell."""
        return np.arange(self.n_cells) + np.repeat(self._first - self._starts[:-1], self._widths)

    def positions(self, rows: Array, columns: Array) -> Array:
        """Return the positions of these entries in the flat array."""
        return self._starts[rows] + columns - self._first[rows]

    @cached_property
    def transposed(self) -> Array:
        """The position of each cell's mirror image."""
        return self.positions(self.columns, self.rows)

    def members(self) -> Iterator[Array]:
        """Yield, for each size, the (blocks, size) positions that the rows had before they were sorted."""
        for run, size in zip(np.split(self.order, self._runs[1:-1]), self._sizes, strict=True):
            yield run.reshape(-1, size)

    @cached_property
    def _stack_layout(self) -> list[tuple[slice, tuple[int, int, int]]]:
        """For each size, where its cells stand, and the shape of their stack."""
        ends = self._starts[self._runs].tolist()
        runs = zip(ends[:-1], ends[1:], self._sizes, strict=True)
        return [(slice(start, stop), ((stop - start) // size**2, size, size)) for start, stop, size in runs]

    def stacks(self, cells: Array) -> Iterator[Array]:
        """Yield, for each size, a (..., blocks, size, size) view of the (..., cells) array."""
        leading = cells.shape[:-1]
        for own_cells, shape in self._stack_layout:
            yield cells[..., own_cells].reshape(leading + shape)

    @staticmethod
    def flat(stacks: Iterable[Array]) -> Array:
        """Join stacks into an array of cells, which undoes `stacks`."""
        return np.concatenate([stack.reshape(*stack.shape[:-3], np.prod(stack.shape[-3:])) for stack in stacks], -1)

    def gather(self, matrix: sparse.csr_array) -> Array:
        """Return the cells of a sparse matrix that is in `order` and within the pattern."""
        entries = matrix.tocoo()
        return np.bincount(self.positions(entries.row, entries.col), entries.data, self.n_cells)

    def matrix(self, cells: Array) -> sparse.csr_array:
        """Return the sparse matrix that has these cells."""
        return sparse.csr_array((cells, self.columns, self._starts), (len(self.order),) * 2)

    def invert(self, cells: Array) -> tuple[Array, float]:
        """Return the cells of the inverse, and the logarithm of the determinant."""
        stacks = list(self.stacks(cells))
        log_determinant = sum(np.linalg.slogdet(stack)[1].sum() for stack in stacks)
        return self.flat(map(np.linalg.inv, stacks)), log_determinant
