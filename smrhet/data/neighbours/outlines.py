"""Neighbours from outlines, and the use of outlines to check neighbours that came in another form."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from ...numerics.stacks import Array, blocks
from ...support.extras import require
from ...support.options import warn
from ...support.text import named
from .graph import MOST_PAIRS, Graph

if TYPE_CHECKING:
    import geopandas

_BOXES_AT_A_TIME = 10**6
"""Bounding boxes are compared in batches that can give at most about this many pairs, to bound the memory in use."""

_ROUNDING = 1e-4
"""Outlines touch if the gap between them is below this share of a typical area's width: 3 m among areas of 30 km."""
_NEAR = 5e-3
"""An area with no neighbour is reported if it lies within this share of that width from another."""


class _SpatialIndex(Protocol):
    """What is used of shapely's STRtree."""

    def query(self, geometry: Array, predicate: str | None = None, distance: float | None = None) -> Array:
        """The pairs that meet, (2, pairs): positions in ``geometry``, and below them positions in the index."""


def _check_overlaps(count: float) -> None:
    """Raise if too many outlines overlap. ``count`` has each pair in both directions."""
    if count > 2 * MOST_PAIRS:
        raise ValueError(
            f"The outlines of adjacency overlap in over {MOST_PAIRS:.0e} pairs, which is the limit. Do they repeat, as "
            "in a table with a row for each area and year? Give each area one row and one outline."
        )


def _tree(shapes: Array, bounds: Array) -> _SpatialIndex:
    """A spatial index of the outlines, once it is known that a search in it cannot fill the memory."""
    _, repeats = np.unique(bounds, axis=0, return_counts=True)
    _check_overlaps(np.sum(repeats**2.0))
    tree = require("shapely", "maps").STRtree(shapes)
    # Outlines may also overlap without being equal. Their bounding boxes are quick to compare, a few at a time.
    count = 0
    for cut in blocks(len(shapes), len(shapes), _BOXES_AT_A_TIME):
        count += tree.query(shapes[cut]).shape[1]
        _check_overlaps(count)
    return tree


def _warn_of_near_misses(shapes: Array, tree: _SpatialIndex, labels: pd.Index, pairs: Array, width: float) -> None:
    """Warn of areas that have no neighbour, though another lies very near. ``width`` is that of a typical area."""
    alone = np.setdiff1d(np.arange(len(shapes)), pairs[pairs[:, 0] != pairs[:, 1]])
    own, other = tree.query(shapes[alone], predicate="dwithin", distance=_NEAR * width)
    # Each area is found near itself too.
    near = np.unique(alone[own][alone[own] != other])
    if len(near):
        warn(
            f"These areas touch no other, and so have no neighbours, though they nearly do: {named(labels[near])}. "
            f"To close such gaps, pass adjacency=shapes.set_geometry(shapes.buffer({_NEAR * width / 2:.2g}))."
        )


def _warn_of_repeats(shapes: Array, bounds: Array, labels: pd.Index) -> None:
    """Warn of areas that have the same outline under different labels."""
    # Only outlines with equal bounding boxes need to be compared in full.
    alike = pd.DataFrame(bounds).duplicated(keep=False).to_numpy()
    found = pd.DataFrame({"label": labels[alike].to_flat_index(), "outline": [shape.wkb for shape in shapes[alike]]})
    found = found.drop_duplicates()
    repeated = found["outline"].duplicated()
    if repeated.any():
        warn(
            f"These areas repeat the outline of another: {named(pd.Index(found['label'][repeated]))}. Each is taken "
            "as an area of its own, and a neighbour of the other. If they are years or groups of one area, add up "
            "their rows first."
        )


def graph_of(geometry: geopandas.GeoDataFrame | geopandas.GeoSeries, labels: pd.Index) -> Graph:
    """Areas are neighbours if their outlines overlap or touch, but for rounding. One without a shape is not listed."""
    shapely = require("shapely", "maps")
    shapes = geometry.geometry.to_numpy()
    has_shape = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not has_shape.any():
        raise ValueError("adjacency has no outlines: every geometry in it is missing or empty.")
    shapes = shapes[has_shape]
    labels = labels[has_shape]
    bounds = shapely.bounds(shapes)
    tree = _tree(shapes, bounds)
    _warn_of_repeats(shapes, bounds, labels)
    # A typical area's width: the side of a square as large as its bounding box.
    width = float(np.median(np.sqrt(np.prod(bounds[:, 2:] - bounds[:, :2], axis=1))))
    pairs = tree.query(shapes, predicate="dwithin", distance=_ROUNDING * width).T
    _warn_of_near_misses(shapes, tree, labels, pairs, width)
    return Graph(labels, pairs, "outlines")


def centres(data: object) -> Array | None:
    """The middle of each row's bounding box, (rows, 2); or None unless ``data`` is a frame with outlines or points."""
    if not isinstance(data, pd.DataFrame):
        return None
    for _, column in data.items():
        if column.dtype.name == "geometry":
            bounds = column.array.bounds
            return (bounds[:, :2] + bounds[:, 2:]) / 2
    return None


def typical_distance(centres: Array, pairs: Array) -> float:
    """The median distance between the two rows of a pair; NaN if there is none. A row at -1 is not in the data."""
    pairs = pairs[(pairs >= 0).all(axis=1) & (pairs[:, 0] != pairs[:, 1])]
    distances = np.linalg.norm(centres[pairs[:, 0]] - centres[pairs[:, 1]], axis=1)
    distances = distances[np.isfinite(distances)]
    return float(np.median(distances)) if len(distances) else np.nan
