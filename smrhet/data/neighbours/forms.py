"""Neighbours from matrices, frames, dicts and libpysal's graphs. In each, a weight of 0 means no neighbour."""

import os
from collections.abc import Collection, Hashable, Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ...numerics.stacks import Array, blocks
from .. import columns
from ..columns import Unchecked
from . import files
from .graph import Graph, check_count, of_labels

Adjacency: TypeAlias = Unchecked
"""A GeoDataFrame, pairs of labels, a dict of each label's neighbours, a matrix, a libpysal graph, or a file's path."""

_CELLS_IN_A_STRIP = 10**6
"""A dense matrix is read in strips of rows with about this many cells, to bound the memory in use."""
_FORMS = (
    "adjacency must be a GeoDataFrame, a frame with two columns of labels, a dict from each label to its neighbours, "
    "a square matrix, a libpysal graph, or the path of a .gal or .graph file"
)


def _are_neighbours(weights: Unchecked) -> Array:
    """Which of the ``weights`` are above 0. They must be numbers, and neither negative nor missing."""
    try:
        values = np.asarray(weights, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The weights of adjacency must hold numbers: {error}.") from None
    if not (values >= 0).all():
        raise ValueError("The weights of adjacency must have no negative or missing entries.")
    return values > 0


def _of_matrix(matrix: Unchecked) -> Array:
    """The row and the column of each cell above 0. A dense matrix is never copied whole."""
    if sparse.issparse(matrix):
        check_count(matrix.count_nonzero())
        entries = sparse.coo_array(matrix)
        return np.column_stack([entries.row, entries.col])[_are_neighbours(entries.data)]
    by_position = matrix.iloc if isinstance(matrix, pd.DataFrame) else matrix
    parts = []
    count = 0
    for cut in blocks(len(matrix), len(matrix), _CELLS_IN_A_STRIP):
        parts.append(np.argwhere(_are_neighbours(by_position[cut])) + [cut.start, 0])
        count += len(parts[-1])
        check_count(count)
    return np.concatenate(parts)


def _of_frame(frame: pd.DataFrame) -> Graph:
    """The graph of a square frame with the same labels on both sides, or of a frame with a row for each pair."""
    # A frame of two columns is taken as pairs even if it has two rows.
    if frame.shape[0] == frame.shape[1] > 2:
        row_names = frame.index.map(str)
        column_names = frame.columns.map(str)
        if row_names.is_unique and set(row_names) == set(column_names):
            pairs = _of_matrix(frame)
            # The columns may be in another order than the rows.
            pairs[:, 1] = row_names.get_indexer(column_names)[pairs[:, 1]]
            return Graph(frame.index, pairs, "labelled matrix")
    has_weights = frame.shape[1] == 3 and str(frame.columns[2]).lower() in ("weight", "weights", "w")
    if frame.shape[1] != 2 and not has_weights:
        raise ValueError(f"{_FORMS}; got a frame with {frame.shape[1]} columns.")
    listed = []
    if has_weights:
        # A pair with the weight 0 is no pair, but it shows that its first area exists.
        unpaired = (frame.iloc[:, 2] == 0).to_numpy(bool, na_value=False)
        listed = frame.iloc[unpaired, 0].unique().tolist()
        frame = frame[~unpaired]
    check_count(len(frame))
    return of_labels(frame.iloc[:, 0], frame.iloc[:, 1], listed)


def _is_zero(weight: object) -> bool:
    """Whether a weight says that two areas are no neighbours. networkx holds it among a pair's other attributes."""
    if isinstance(weight, Mapping):
        weight = weight.get("weight", 1)
    return isinstance(weight, Real | np.bool_) and not _are_neighbours(weight)


def _is_row_of_matrix(values: Collection[object], areas: Mapping[Hashable, Unchecked]) -> bool:
    """Whether an area's ``values`` are weights and not labels: a number for every area, and some of them repeated."""
    if len(values) != len(areas) or len(values) < 3 or isinstance(values, range | set):
        return False
    distinct = set(values)
    return len(distinct) < len(values) and all(isinstance(value, Real | np.bool_) for value in distinct)


def _neighbours_in(near: Unchecked, areas: Mapping[Hashable, Unchecked]) -> list[Hashable]:
    """The neighbours of one area, from a label, a list of labels, the weights of labels, or its row of a matrix."""
    if near is None or pd.api.types.is_scalar(near):
        return [near]
    if isinstance(near, Mapping):
        return [other for other, weight in near.items() if not _is_zero(weight)]
    values = list(near)
    if _is_row_of_matrix(values, areas):
        others = near.index if isinstance(near, pd.Series) else areas
        return [other for other, is_near in zip(others, _are_neighbours(values), strict=True) if is_near]
    return values


def _of_mapping(neighbours: Mapping[Hashable, Unchecked]) -> Graph:
    """The graph of a dict from each area's label to its neighbours."""
    # Lists are counted before any is copied. Weights cannot be, as most may be 0.
    lists = (near for near in neighbours.values() if isinstance(near, list | tuple | set | range))
    check_count(sum(len(near) for near in lists if not _is_row_of_matrix(near, neighbours)))
    first: list[Hashable] = []
    second: list[Hashable] = []
    for area, near in neighbours.items():
        others = _neighbours_in(near, neighbours)
        check_count(len(second) + len(others))
        first += [area] * len(others)
        second += others
    return of_labels(first, second, list(neighbours))


def _of_libpysal(graph: Unchecked) -> Graph:
    """The graph of libpysal's W or Graph. Both have each area's ``neighbors``, and ``weights`` in the same order."""
    neighbours = graph.neighbors
    weights = getattr(graph, "weights", None)
    order = getattr(graph, "id_order", None)
    areas = order if isinstance(order, list) and len(order) == len(neighbours) else neighbours
    if isinstance(weights, Mapping):
        neighbours = {area: dict(zip(neighbours[area], weights[area], strict=True)) for area in areas}
    return _of_mapping(neighbours)._replace(source="libpysal")


def _of_series(series: pd.Series) -> Graph:
    """The graph of a Series of each label's neighbours, or of the weight of each pair, as in a stacked matrix."""
    if series.index.nlevels == 2 and series.dtype.kind in "fiub":
        return _of_frame(series.rename_axis(["area", "neighbour"]).rename("weight").reset_index())
    return _of_frame(series.explode().reset_index(allow_duplicates=True))


def graph_of(adjacency: Adjacency) -> Graph:
    """The graph of neighbours that come in any form but outlines."""
    if isinstance(adjacency, str | os.PathLike):
        return files.read(adjacency)
    if isinstance(adjacency, pd.Series):
        return _of_series(adjacency)
    if not isinstance(adjacency, pd.DataFrame) and isinstance(getattr(adjacency, "neighbors", None), Mapping):
        return _of_libpysal(adjacency)
    if not sparse.issparse(adjacency):  # SciPy's dok_array is a dict too
        if isinstance(adjacency, Mapping):
            return _of_mapping(adjacency)
        if columns.is_frame(adjacency):
            return _of_frame(columns.as_frame(adjacency, "adjacency"))
        adjacency = adjacency if hasattr(adjacency, "shape") else np.array(adjacency, object)
        if adjacency.shape[1:] == (2,):
            return _of_frame(pd.DataFrame(adjacency))
    if len(adjacency.shape) != 2 or adjacency.shape[0] != adjacency.shape[1]:
        raise ValueError(f"{_FORMS}; got the shape {adjacency.shape}.")
    return Graph(pd.RangeIndex(adjacency.shape[0]), _of_matrix(adjacency), "matrix")
