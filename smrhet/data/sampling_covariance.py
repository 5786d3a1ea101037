"""A given covariance of the sampling errors: matched to the rows, cut along with them, and checked block by block.

A *place* is a row's position in the matrix. A *reading* gives each row of the data a place, by label or by position.
"""

from collections.abc import Callable
from typing import NamedTuple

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
_CELLS_IN_A_STRIP = 10**6
"""A large matrix is copied in strips of rows with about this many cells, to bound the memory in use."""
_SAME_VARIANCE = 1e-6
"""A column holds the matrix's variances if they agree to this share, which allows for rounding in a file."""
_MOST_ASYMMETRY = 1e-8
"""Two mirrored cells may differ by this much, as correlations, through rounding."""
_LEAST_EIGENVALUE = 1e-10
"""A block is taken as singular if an eigenvalue of its correlation matrix is below this."""


class LabelledCovariance(sparse.csr_array):
    """A sparse covariance matrix of sampling errors that remembers which rows of the data it was made for.

    `smrhet.effects.covariance` returns one, and `smrhet.MultilevelMeta` takes it as ``covariance=``. The model uses
    the labels to follow rows that were sorted or left out in between. In all else it is a `scipy.sparse.csr_array`.
    A matrix that is made from it, by slicing or by arithmetic, has no labels.

    Parameters
    ----------
    arg1 : array_like or sparse array
        The matrix, in any form that `scipy.sparse.csr_array` takes.
    shape : tuple of int, optional
        The numbers of rows and columns. By default they are those of `arg1`.
    dtype : dtype, optional
        The type of the cells. By default it is that of `arg1`.
    copy : bool, default False
        Whether to copy the cells of `arg1`.
    maxprint : int, optional
        The most cells to show when the matrix is printed.

    Attributes
    ----------
    clusters : pandas.Series or None
        The cluster of each row, indexed by the rows' labels.
    has_labels : bool
        Whether that index holds the labels of the data, and not just the rows' order.

    See Also
    --------
    smrhet.effects.covariance : Builds the matrix from variances, clusters and a correlation.

    Examples
    --------
    >>> from smrhet import effects
    >>> matrix = effects.covariance([1.0, 4.0, 9.0], ["a", "a", "b"], rho=0.5)
    >>> matrix.toarray()
    array([[1., 1., 0.],
           [1., 4., 0.],
           [0., 0., 9.]])
    >>> matrix.clusters.tolist()
    ['a', 'a', 'b']
    """

    clusters: pd.Series | None = None
    """The cluster of each row, on the rows' labels, and under the name of its column if it had one."""
    has_labels: bool = False
    """False if it was made from plain arrays, so that the index of ``clusters`` is only their order."""


class Given(NamedTuple):
    """The user's matrix, and the place in it of each row of the data."""

    matrix: Array | sparse.csr_array
    """The matrix as the user has it; a dense one is not copied."""
    positions: Array | pd.Series
    """Each row's place in the matrix, to be aligned and cut like any column; NaN where its variance is missing."""

    def of_rows(self, kept: Array) -> sparse.csr_array:
        """A new matrix of the rows at these places. It is built in strips, to stop at the limit in time."""
        # The most cells that one row stores.
        widest = len(self.matrix) if isinstance(self.matrix, np.ndarray) else np.diff(self.matrix.indptr).max()
        cuts = blocks(len(kept), max(int(widest), 1), _CELLS_IN_A_STRIP)
        if len(kept) * widest > MOST_CELLS:
            # Count first: the strips of a matrix at the limit would themselves take much memory.
            n_cells = 0
            for cut in cuts:
                n_cells += self._strip(kept, cut).count_nonzero()
                if n_cells > MOST_CELLS:
                    raise ValueError(_TOO_LARGE)
        strips = [self._strip(kept, cut) for cut in cuts]
        return sparse.csr_array(sparse.vstack(strips, format="csr"))

    def _strip(self, kept: Array, cut: slice) -> sparse.csr_array:
        return sparse.csr_array(self.matrix[kept[cut]][:, kept], dtype=float)


def _in_one_order(frame: pd.DataFrame) -> pd.DataFrame:
    """A labelled matrix with its columns in the order of its rows."""
    rows = frame.index.map(str)
    names = frame.columns.map(str)
    if rows.equals(names):
        return frame
    if not (rows.is_unique and names.is_unique and names.isin(rows).all()):
        raise ValueError(
            "covariance must have the same labels on its rows and its columns, or be an array in the data's order."
        )
    return frame.iloc[:, names.get_indexer(rows)]


def _as_numbers(covariance: columns.Unchecked) -> Array | sparse.csr_array:
    """The matrix as floats: sparse if it was sparse, and otherwise a NumPy array."""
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
    """The name of the column."""
    agrees: Callable[[Array], bool]
    """Whether it agrees with taking the data's rows to be at these places of the matrix."""


def _variances_in(data: pd.DataFrame, diagonal: Array) -> _Evidence | None:
    """The evidence of the columns that hold the matrix's variances or their roots, in whatever order; or None."""

    def same(first: Array, second: Array) -> bool:
        return bool(np.allclose(first, second, rtol=_SAME_VARIANCE, atol=0, equal_nan=True))

    def are_among_them(values: Array) -> bool:
        """Whether ``values`` are the matrix's variances, or some of them if the data have fewer rows."""
        if len(values) == len(ordered):
            return same(np.sort(values), ordered)
        nearest = np.minimum(np.searchsorted(ordered, values * (1 - _SAME_VARIANCE)), len(ordered) - 1)
        return same(values, ordered[nearest])

    ordered = np.sort(diagonal)
    found: dict[str, Array] = {}
    for name, column in data.items():
        if column.dtype.kind == "f":
            values = columns.numbers(column, str(name))
            # The column may hold standard errors, or the variances themselves.
            for variances in (values**2, values):
                if are_among_them(variances):
                    found[str(name)] = variances
    if not found:
        return None

    def agrees(places: Array) -> bool:
        return any(same(diagonal[places], variances) for variances in found.values())

    return _Evidence(next(iter(found)), agrees)


def _same_groups(codes: Array, others: Array) -> bool:
    """Whether two sets of codes put the same rows together, whatever they call the groups."""
    return lies_within(codes, others) and lies_within(others, codes)


def _clusters_in(data: pd.DataFrame, clusters: pd.Series) -> _Evidence | None:
    """The evidence of the column of clusters that the matrix was made from; None if the data lack it."""
    if clusters.name is None or clusters.name not in [*data.columns, *data.index.names]:
        return None
    in_matrix, names = pd.factorize(clusters)
    in_data = names.get_indexer(columns.column(data, clusters.name, "data"))
    # The column may have been recoded since. Then it has other labels, or more rows of one than it had.
    if (in_data < 0).any() or (np.bincount(in_data, minlength=len(names)) > np.bincount(in_matrix)).any():
        return None

    def agrees(places: Array) -> bool:
        """Whether the rows at these places of the matrix are in the clusters that the data say."""
        if len(in_data) < len(in_matrix):
            return bool(np.array_equal(in_data, in_matrix[places]))
        # The clusters may have exchanged their labels. What matters is which rows are together.
        return _same_groups(in_data, in_matrix[places])

    return _Evidence(str(clusters.name), agrees)


def _by_label(labels: pd.Index, index: pd.Index) -> Array | None:
    """The place among ``labels`` of each row of the data, if they all have one."""
    try:
        return columns.align(pd.Series(np.arange(len(labels)), labels), index, "covariance").to_numpy()
    except ValueError:
        return None


def _readings(covariance: columns.Unchecked, data: pd.DataFrame) -> dict[str, Array]:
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
    possible = [(name, places) for name, places in readings.items() if places is not None]
    if columns.is_default_index(data.index):
        possible.reverse()
    return dict(possible)


def _places(covariance: columns.Unchecked, diagonal: Array, data: pd.DataFrame) -> Array | None:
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


def read(covariance: columns.Unchecked, data: pd.DataFrame) -> Given:
    """Match the user's matrix to ``data``, which has the rows in their order, with their labels and columns."""
    shape = covariance.shape if hasattr(covariance, "shape") else np.array(covariance, object).shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"covariance must be one square matrix with a row for each effect; got shape {shape}. "
            "effects.covariance and scipy.sparse.block_diag build one."
        )
    is_frame = isinstance(covariance, pd.DataFrame)
    if is_frame:
        covariance = _in_one_order(covariance)
    matrix = _as_numbers(covariance)
    diagonal = matrix.diagonal()
    positions = np.where(np.isnan(diagonal), np.nan, np.arange(shape[0]))
    places = _places(covariance, diagonal, data)
    if is_frame:
        return Given(matrix, pd.Series(positions, covariance.index))
    return Given(matrix, positions if places is None else positions[places])


def checked(matrix: sparse.csr_array, index: pd.Index, cluster_of: Callable[[int], str]) -> sparse.csr_array:
    """Check that the matrix is finite, symmetric and positive definite, and return it exactly symmetric.

    ``matrix`` is of the complete rows, and has a positive diagonal. ``cluster_of`` names a row's cluster in a message.
    """

    def reject(rows: Array, problem: str) -> None:
        if len(rows):
            named = columns.name_rows(index, np.isin(np.arange(len(index)), rows))
            raise ValueError(f"covariance {problem} in {cluster_of(rows[0])}: see {named}.")

    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    # Multiplying by this on both sides gives correlations, so that the tolerances hold in any unit.
    inverse_sd = sparse.diags_array(matrix.diagonal() ** -0.5)
    reject(entries.row[~np.isfinite(entries.data)], "has missing or infinite values")
    dependent = Blocks(dependent_sets(matrix, []))
    if dependent.n_cells > MOST_CELLS:
        raise ValueError(_TOO_LARGE)
    asymmetry = (inverse_sd @ (matrix - matrix.T) @ inverse_sd).tocoo()
    reject(np.sort(asymmetry.row[np.abs(asymmetry.data) > _MOST_ASYMMETRY]), "is not symmetric")
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    # The matrix is positive definite if each of its blocks is. Blocks of one size are stacked and checked together.
    correlation = sparse.csr_array(inverse_sd @ matrix @ inverse_sd)
    cells = dependent.gather(correlation[dependent.order][:, dependent.order])
    for members, stack in zip(dependent.members(), dependent.stacks(cells), strict=True):
        is_singular = np.linalg.eigvalsh(stack)[:, 0] < _LEAST_EIGENVALUE
        rows_of_first = members[is_singular][:1].ravel()
        reject(rows_of_first, "is not positive definite")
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
