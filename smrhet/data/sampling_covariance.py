"""A given covariance of the sampling errors: matched to the rows, cut along with them, and checked block by block.

A *place* is a row's position in the matrix. A *reading* gives each row of the data a place, by label or by position.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..numerics.blocks import Blocks
from ..numerics.multilevel.general import MOST_CELLS, dependent_sets
from ..numerics.multilevel.terms import lies_within
from ..numerics.stacks import Array, blocks
from ..support.options import warn
from . import columns

_TOO_LARGE = f"covariance is too large: its blocks have over {MOST_CELLS:.0e} cells."
_REMEDY = "Make it again from the data as they are now."


class LabelledCovariance(sparse.csr_array):
    """What `effects.covariance` returns: a sparse matrix that remembers its rows. Whatever is made from it does not."""

    clusters: pd.Series | None = None
    """The cluster of each row, on the rows' labels, and under the name of its column if it had one."""
    has_labels: bool = False
    """False if it was made from plain arrays, so that the index of ``clusters`` is only their order."""


class Given(NamedTuple):
    matrix: Array | sparse.csr_array
    """As the user has it; a dense one is not copied."""
    positions: Array | pd.Series
    """Each row's place in the matrix, to be aligned and cut like any column; NaN where its variance is missing."""

    def of_rows(self, kept: Array) -> sparse.csr_array:
        """A new matrix of the rows at these places. It is built in strips, to stop at the limit in time."""
        n_cells = 0
        widest = len(self.matrix) if isinstance(self.matrix, np.ndarray) else np.diff(self.matrix.indptr).max()
        cuts = blocks(len(kept), max(int(widest), 1), 10**6)
        # Count first: the strips of a matrix at the limit would themselves take much memory.
        for cut in cuts if len(kept) * widest > MOST_CELLS else ():
            n_cells += self._strip(kept, cut).count_nonzero()
            if n_cells > MOST_CELLS:
                raise ValueError(_TOO_LARGE)
        strips = [self._strip(kept, cut) for cut in cuts]
        return sparse.csr_array(sparse.vstack(strips, format="csr"))

    def _strip(self, kept: Array, cut: slice) -> sparse.csr_array:
        return sparse.csr_array(self.matrix[kept[cut]][:, kept], dtype=float)


def _in_one_order(frame: pd.DataFrame) -> pd.DataFrame:
    rows, names = frame.index.map(str), frame.columns.map(str)
    if rows.equals(names):
        return frame
    if not (rows.is_unique and names.is_unique and names.isin(rows).all()):
        raise ValueError(
            "covariance must have the same labels on its rows and its columns, or be an array in the data's order."
        )
    return frame.iloc[:, names.get_indexer(rows)]


def _as_numbers(covariance: Any) -> Array | sparse.csr_array:
    try:
        if sparse.issparse(covariance):
            return sparse.csr_array(covariance, dtype=float)
        if isinstance(covariance, pd.DataFrame) and any(kind != np.float64 for kind in covariance.dtypes):
            return covariance.to_numpy(float, na_value=np.nan)
        return np.asarray(covariance, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"covariance must hold numbers: {error}.") from None


class _Evidence(NamedTuple):
    """What columns of the data say about the order of the matrix's rows."""

    name: str
    """Of the column."""
    agrees: Callable[[Array], bool]
    """Whether it agrees with taking the data's rows to be at these places of the matrix."""


def _variances_in(data: pd.DataFrame, diagonal: Array) -> _Evidence | None:
    """From the columns that hold the matrix's variances or their roots: all or some, in whatever order."""

    def same(first: Array, second: Array) -> bool:
        return bool(np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True))

    def are_among_them(values: Array) -> bool:
        if len(values) == len(ordered):
            return same(np.sort(values), ordered)
        nearest = np.minimum(np.searchsorted(ordered, values * (1 - 1e-6)), len(ordered) - 1)
        return same(values, ordered[nearest])

    ordered = np.sort(diagonal)
    found: dict[str, Array] = {}
    for name, column in data.items():
        if column.dtype.kind == "f":
            values = columns.numbers(column, str(name))
            found |= {str(name): variances for variances in (values**2, values) if are_among_them(variances)}
    if not found:
        return None
    return _Evidence(next(iter(found)), lambda places: any(same(diagonal[places], v) for v in found.values()))


def _same_groups(codes: Array, others: Array) -> bool:
    return lies_within(codes, others) and lies_within(others, codes)


def _clusters_in(data: pd.DataFrame, clusters: pd.Series) -> _Evidence | None:
    """From the column of clusters that the matrix was made from, if the data still have it."""
    if clusters.name is None or clusters.name not in [*data.columns, *data.index.names]:
        return None
    then, names = pd.factorize(clusters)
    now = names.get_indexer(columns.column(data, clusters.name, "data"))
    # The column may have been recoded since. Then it has other labels, or more rows of one than it had.
    if (now < 0).any() or (np.bincount(now, minlength=len(names)) > np.bincount(then)).any():
        return None

    def agrees(places: Array) -> bool:
        if len(now) < len(then):
            return bool(np.array_equal(now, then[places]))
        # The clusters may have exchanged their labels. What matters is which rows are together.
        return _same_groups(now, then[places])

    return _Evidence(str(clusters.name), agrees)


def _by_label(labels: pd.Index, index: pd.Index) -> Array | None:
    """The place among ``labels`` of each row of the data, if they all have one."""
    try:
        return columns.align(pd.Series(np.arange(len(labels)), labels), index, "covariance").to_numpy()
    except ValueError:
        return None


def _readings(covariance: Any, data: pd.DataFrame) -> dict[str, Array]:
    """The ways in which the data's rows can be placed in the matrix, the likelier first."""
    readings = {}
    if isinstance(covariance, pd.DataFrame):
        readings["by label"] = _by_label(covariance.index, data.index)
    else:
        if isinstance(covariance, LabelledCovariance) and covariance.clusters is not None and covariance.has_labels:
            readings["by label"] = _by_label(covariance.clusters.index, data.index)
        if len(data) == np.shape(covariance)[0]:
            readings["by position"] = np.arange(len(data))
    # Row numbers in order may have been renewed since the matrix was made, and then say nothing.
    order = reversed(readings) if columns.is_default_index(data.index) else readings
    return {name: places for name in order if (places := readings[name]) is not None}


def _places(covariance: Any, diagonal: Array, data: pd.DataFrame) -> Array | None:
    """The place in the matrix of each row of the data; None if the two do not fit together at all.

    The readings that a column of the data contradicts are dropped, and the likelier of the others is taken.
    """
    readings = _readings(covariance, data)
    clusters = covariance.clusters if isinstance(covariance, LabelledCovariance) else None
    clues = [_variances_in(data, diagonal), None if clusters is None else _clusters_in(data, clusters)]
    evidence = [clue for clue in clues if clue is not None]
    if not readings:
        return None
    if len(data) < len(diagonal) and columns.is_default_index(data.index) and not evidence:
        return None  # rows were left out, and nothing shows which
    possible = [name for name, places in readings.items() if all(clue.agrees(places) for clue in evidence)]
    if not possible:
        likeliest = next(iter(readings.values()))
        column = next(clue.name for clue in evidence if not clue.agrees(likeliest))
        raise ValueError(
            f"covariance is in another order than the data, as their column {column!r} shows. Were the rows sorted or "
            f"renumbered after it was made? {_REMEDY}"
        )
    if len(possible) == 2 and clusters is not None:
        # Names are trusted. But with row numbers on either side, two readings that give other matrices are both open.
        first, second = (readings[name] for name in possible)
        codes = pd.factorize(clusters)[0]
        same_variances = np.array_equal(diagonal[first], diagonal[second], equal_nan=True)
        same_matrix = same_variances and _same_groups(codes[first], codes[second])
        has_row_numbers = columns.is_default_index(data.index) or columns.is_default_index(clusters.index)
        if has_row_numbers and not same_matrix:
            warn(f"covariance was made for rows in another order, and was matched to the data {possible[0]}. {_REMEDY}")
    return readings[possible[0]]


def read(covariance: Any, data: pd.DataFrame) -> Given:
    """``data`` has the rows in their order, with their labels and whatever columns they have."""
    shape = covariance.shape if hasattr(covariance, "shape") else np.array(covariance, object).shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"covariance must be one square matrix with a row for each effect; got shape {shape}. "
            "effects.covariance and scipy.sparse.block_diag build one."
        )
    is_frame = isinstance(covariance, pd.DataFrame)
    covariance = _in_one_order(covariance) if is_frame else covariance
    matrix = _as_numbers(covariance)
    diagonal = matrix.diagonal()
    positions = np.where(np.isnan(diagonal), np.nan, np.arange(shape[0]))
    places = _places(covariance, diagonal, data)
    if is_frame:
        return Given(matrix, pd.Series(positions, covariance.index))
    return Given(matrix, positions if places is None else positions[places])


def checked(matrix: sparse.csr_array, index: pd.Index, cluster_of: Callable[[int], str]) -> sparse.csr_array:
    """``matrix`` is of the complete rows, and has a positive diagonal."""

    def reject(rows: Array, problem: str) -> None:
        if len(rows):
            named = columns.name_rows(index, np.isin(np.arange(len(index)), rows))
            raise ValueError(f"covariance {problem} in {cluster_of(rows[0])}: see {named}.")

    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries, unit = matrix.tocoo(), sparse.diags_array(matrix.diagonal() ** -0.5)
    reject(entries.row[~np.isfinite(entries.data)], "has missing or infinite values")
    dependent = Blocks(dependent_sets(matrix, []))
    if dependent.n_cells > MOST_CELLS:
        raise ValueError(_TOO_LARGE)
    skew = (unit @ (matrix - matrix.T) @ unit).tocoo()
    reject(np.sort(skew.row[np.abs(skew.data) > 1e-8]), "is not symmetric")
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    cells = dependent.gather(sparse.csr_array(unit @ matrix @ unit)[dependent.order][:, dependent.order])
    for members, stack in zip(dependent.members(), dependent.stacks(cells), strict=True):
        reject(members[np.linalg.eigvalsh(stack)[:, 0] < 1e-10][:1].ravel(), "is not positive definite")
    return matrix


def check_clusters(matrix: sparse.csr_array, clusters: dict[str, Array]) -> None:
    """Warn if the matrix has a block of the size of each cluster of a term, but its blocks hold other rows."""
    sets = dependent_sets(matrix, [])
    if any(lies_within(sets, codes) for codes in clusters.values()):
        return
    for name, codes in clusters.items():
        if np.array_equal(np.sort(np.bincount(sets)), np.sort(np.bincount(codes))):
            warn(
                f"The blocks of covariance have the sizes of the clusters of {name!r}, but hold other rows. Were the "
                f"rows sorted after it was made? {_REMEDY}"
            )
            return
