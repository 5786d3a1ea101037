"""Which row of the data each area of a graph is.

Areas are matched *by label*, to the data's index. A graph whose areas are merely numbered may instead go *by position*:
its first area is the first row. The two readings differ once the data are sorted or filtered, and a wrong one gives a
plausible fit of the wrong map. So where both are possible, the data's outlines decide, or else the user is told.

Throughout, *given* rows are all those of the user's data, also those that the fit leaves out. A *place* is a position
among them, or -1 for an area that the data lack.
"""

import numpy as np
import pandas as pd

from ...numerics.stacks import Array
from ...support.options import warn
from ...support.text import counted, named
from .. import areas, columns
from ..rows import Rows
from . import forms, outlines
from .graph import Graph, check_count

_FEWEST_AREAS = 20
"""A smaller map is not judged by its pattern: its neighbours need not be much nearer than other areas."""
_CLEARLY_NEARER = 0.7
"""One reading is preferred if its neighbours are at most this fraction as far apart as the other's."""
_FEWEST_STEPS = 10
"""A variable that rises in fewer steps than this may be a grouping that the rows always had, and shows no sorting."""
_HARDLY_NEARER = 0.75
"""Neighbours are doubted if they are more than this fraction as far apart as two areas taken at random."""
_RANDOM_PAIRS = 1000
"""So many pairs of areas are drawn to find how far apart any two typically are."""


class RepeatedAreasError(ValueError):
    """The data have several rows for one area."""


def _first_number(labels: pd.Index) -> int | None:
    """0 or 1 if the labels are the whole numbers from that one on, in any order; otherwise None."""
    if labels.dtype.kind not in "iuf" or not len(labels):
        return None
    ordered = np.sort(labels.to_numpy(float, na_value=np.nan))
    return next((first for first in (0, 1) if np.array_equal(ordered, first + np.arange(len(labels)))), None)


def _is_sorted(values: Array) -> bool:
    """Whether ``values`` only rise or only fall, in enough steps that this is no mere grouping."""
    steps = np.diff(values[~np.isnan(values)])
    return bool(np.count_nonzero(steps) >= _FEWEST_STEPS and ((steps >= 0).all() or (steps <= 0).all()))


def _by_label(labels: pd.Index, index: pd.Index) -> Array:
    """The position of each label in ``index``, which is unique, or -1. Spaces around a label mean nothing."""
    flat = index.to_flat_index()
    where = flat.get_indexer(labels.to_flat_index())
    if index.dtype.kind == "O" and (where < 0).any():
        trimmed = pd.Index([label.strip() if isinstance(label, str) else label for label in flat], tupleize_cols=False)
        if trimmed.is_unique:
            where = np.where(where < 0, trimmed.get_indexer(labels.to_flat_index()), where)
    return where


class _Data:
    """The labels of the given rows, and their outlines if they have any."""

    def __init__(self, rows: Rows, codes: pd.Index | None = None) -> None:
        """``codes`` label the fitted rows in the place of their index."""
        origin = rows.table.origin
        self.fitted = rows.index if codes is None else codes
        if not self.fitted.is_unique:
            repeated = self.fitted[self.fitted.duplicated()]
            raise RepeatedAreasError(f"Neighbours need one row an area, but the index repeats {named(repeated)}.")
        self.frame = origin.source if isinstance(origin.source, pd.DataFrame) else None
        self.given: pd.Index = origin.source if self.frame is None else self.frame.index
        self.kept = np.arange(len(self.fitted)) if origin.kept is None else origin.kept
        if self.given is None:
            self.given = self.fitted
        elif self.given.nlevels > self.fitted.nlevels:
            # The fitted rows are labelled by one level of the data's index. That level labels the given rows too.
            levels = (self.given.get_level_values(i) for i in range(self.given.nlevels))
            self.given = next(level for level in levels if level[self.kept].equals(self.fitted))
        self.centres = outlines.centres(self.frame)
        self.variables = (rows.endog, *rows.table.columns.values(), *rows.exog.T)

    def by_label(self, labels: pd.Index) -> Array:
        """The place of each label. One that the given rows repeat, as over years, is that of its fitted row."""
        # A label that is not found has the position -1, which picks the -1 that is appended.
        places = np.append(self.kept, -1)[_by_label(labels, self.fitted)]
        if len(self.given) > len(self.fitted):
            first = np.flatnonzero(~self.given.duplicated())
            places = np.where(places < 0, np.append(first, -1)[_by_label(labels, self.given[first])], places)
        return places

    def by_code(self, graph: Graph) -> Array | None:
        """The place of each area of a file, if its labels are codes that the data have. A file has them as text."""
        codes = self.given
        if self.frame is not None and columns.find(self.frame, graph.id_column) is not None:
            codes = pd.Index(columns.column(self.frame, graph.id_column, "data"))
        elif codes.dtype.kind in "iuf" and graph.labels.dtype.kind in "iu":
            return None  # they may be positions
        texts = [areas.loosely(code) for code in codes]
        # A code that the given rows repeat is that of its fitted row.
        places = {text: place for place, text in enumerate(texts)} | {texts[place]: place for place in self.kept}
        found = np.array([places.get(areas.loosely(label), -1) for label in graph.labels])
        covers_half_the_rows = 2 * np.isin(self.kept, found).sum() >= len(self.kept)
        return found if covers_half_the_rows else None

    def by_position(self, labels: pd.Index) -> Array | None:
        """The place of each label, if the labels number the given rows or the fitted ones."""
        first = _first_number(labels)
        if first is None or len(labels) not in (len(self.given), len(self.fitted)):
            return None
        positions = labels.to_numpy().astype(int) - first
        return positions if len(labels) == len(self.given) else self.kept[positions]

    def warn_if_sorted(self) -> None:
        """Warn if the rows seem sorted, which a matrix or a file cannot follow."""
        in_order = self.given.is_monotonic_increasing or self.given.is_monotonic_decreasing
        if not in_order and len(self.fitted) >= _FEWEST_AREAS and any(map(_is_sorted, self.variables)):
            warn(
                "adjacency has no labels, so its first area is taken as the first row; but the rows are sorted by a "
                "variable of the model. If that was done after adjacency was made, fit the data in their first order. "
                "If not, fit data.reset_index(drop=True)."
            )

    def nearer(self, graph: Graph, readings: list[Array]) -> Array | None:
        """Of two readings, the one that makes neighbours of areas that are clearly nearer; None if none does."""
        if self.centres is None:
            return None
        first, second = (outlines.typical_distance(self.centres, places[graph.pairs]) for places in readings)
        if first < _CLEARLY_NEARER * second:
            return readings[0]
        return readings[1] if second < _CLEARLY_NEARER * first else None


def _choose(graph: Graph, data: _Data) -> Array:
    """The place of each area of the graph."""
    if graph.source == "file":
        by_code = data.by_code(graph)
        if by_code is not None:
            return by_code
    by_label = data.by_label(graph.labels)
    by_position = None if graph.source == "outlines" else data.by_position(graph.labels)
    if by_position is None and graph.source == "matrix":
        raise ValueError(f"The adjacency matrix has {len(graph.labels)} rows, but the data have {len(data.given)}.")
    if by_position is None or np.array_equal(by_label, by_position):
        return by_label
    nearer = data.nearer(graph, [by_label, by_position])
    if nearer is not None:
        return nearer
    if graph.source == "matrix":
        data.warn_if_sorted()
        return by_position
    if graph.source == "file":
        return _choose_for_file(graph, data, by_label, by_position)
    # libpysal numbers the areas 0, 1, 2 and so on unless it is told to use the index.
    if graph.source == "libpysal" and columns.is_default_index(graph.labels):
        problem = "The graph numbers its areas by position, but the data's index is not those numbers in order"
        advice = (
            "If the graph was made from the rows in their present order, make it with use_index=True, or fit "
            "data.reset_index(drop=True)."
        )
        if (by_label < 0).any():
            raise ValueError(f"{problem}: it is {named(data.given)}. {advice}")
        warn(f"{problem}, and they were matched to the index. {advice} If it was made before, fit data.sort_index().")
    return by_label


def _choose_for_file(graph: Graph, data: _Data, by_label: Array, by_position: Array) -> Array:
    """The place of each area of a file that numbers its areas, in the order that the rows had when it was written."""
    if data.given.name is not None and (by_label >= 0).all():
        return by_label  # the index is the areas' own numbers
    if _first_number(data.given) is None or len(graph.labels) != len(data.given):
        data.warn_if_sorted()
        return by_position
    # The index is row numbers, which show that order.
    as_written = np.argsort(data.given.to_numpy())[by_position]
    if np.array_equal(as_written, by_position):
        return by_position
    nearer = data.nearer(graph, [as_written, by_position])
    if nearer is not None:
        return nearer
    warn(
        "The file of neighbours numbers its areas, and the rows have been sorted since they got their numbers. The "
        "file was taken to be in the order of those numbers. If so, fit data.sort_index(); if it is in the rows' "
        "present order, fit data.reset_index(drop=True)."
    )
    return as_written


def _check_numbering(labels: pd.Index, given: pd.Index) -> None:
    """Refuse or warn if the areas seem numbered from 1, as in R, and the rows from 0, as in pandas; or the reverse."""
    first = _first_number(given)
    if first is None or labels.dtype.kind not in "iuf":
        return
    if first == 1 and labels.min() == 0 and labels.max() < len(given):
        raise ValueError("adjacency numbers the areas from 0, but the data's index starts at 1. Add 1 to it.")
    if first == 1 or labels.min() < 1:
        return
    remedy = "Subtract 1 from its numbers, or make the areas' numbers the index."
    if labels.max() == len(given):
        raise ValueError(
            f"adjacency numbers the areas from 1 to {len(given)}, but the data's index starts at 0. {remedy}"
        )
    if given.name is None and labels.max() < len(given):
        warn(
            f"adjacency never names area 0, the data's first row. Does it number the areas from 1? {remedy} If area 0 "
            "has no neighbours, say so by pairing it with itself."
        )


def _check_match(graph: Graph, places: Array, data: _Data) -> None:
    """Warn of areas that only the graph or only the data have, and raise if the two have none in common."""
    unknown = graph.labels[places < 0].unique()
    unlisted = data.fitted[~np.isin(data.kept, places)]
    if len(unlisted) == len(data.fitted):
        raise ValueError(
            f"No label of adjacency is in the data's index. It has {named(graph.labels)}, and the index "
            f"{named(data.fitted)}."
            + (areas.near_misses(data.fitted, unknown) or " If the areas' labels are a column, use data.set_index.")
        )
    problems = []
    if len(unknown):
        problems.append(f"Left out: {counted(len(unknown), 'neighbour')} that the data lack ({named(unknown)}).")
    if len(unknown) and columns.is_default_index(data.given):
        problems.append("If rows were removed and the rest numbered anew, the areas are wrong: keep their old numbers.")
    if len(unlisted) and graph.source != "pairs":
        lack = "have no shape in adjacency" if graph.source == "outlines" else "are not in adjacency"
        problems.append(f"These areas {lack}, and are taken to have no neighbours: {named(unlisted)}.")
    if problems:
        warn(" ".join(problems) + areas.near_misses(unlisted, unknown))


def _check_against_outlines(pairs: Array, centres: Array) -> None:
    """Warn if neighbours are about as far apart as any two areas, as they are when a graph is of other rows."""
    n = len(centres)
    any_two = np.random.default_rng(0).integers(n, size=(_RANDOM_PAIRS, 2))
    # Where an area has a quarter of the map as its neighbours, they cannot all be near.
    is_sparse = n >= _FEWEST_AREAS and len(pairs) < n**2 / 8
    if is_sparse and outlines.typical_distance(centres, pairs) > _HARDLY_NEARER * outlines.typical_distance(
        centres, any_two
    ):
        warn(
            "By the data's own geometry, the neighbours in adjacency are hardly nearer than any two areas. Were the "
            "rows sorted after it was made? Make it again, or pass the data themselves as adjacency."
        )


def _pairs_of_fitted_rows(graph: Graph, places: Array, data: _Data) -> Array:
    """The graph's pairs as positions among the fitted rows: each pair once, the lower first."""
    n_fitted = len(data.kept)
    # The position of each given row, or -1 if it is not fitted. One more entry at the end serves the place -1.
    positions = np.full(len(data.given) + 1, -1)
    positions[data.kept] = np.arange(n_fitted)
    pairs = np.sort(positions[places][graph.pairs], axis=1)
    pairs = pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1])]
    if not len(pairs):
        raise ValueError(
            "adjacency has no pairs of neighbours among these rows. For areas without any, use PoissonLogNormal."
        )
    # Repeats are found more quickly with one number for each pair.
    keys = np.unique(pairs[:, 0] * n_fitted + pairs[:, 1])
    check_count(2 * len(keys))
    return np.column_stack(np.divmod(keys, n_fitted))


def read(rows: Rows, adjacency: forms.Adjacency) -> Array:
    """The neighbours among ``rows``: a row for each pair, with its two positions, the lower first."""
    if hasattr(adjacency, "sindex"):  # geopandas
        ours, theirs = areas.codes_of(rows, adjacency, None, takes_on=False)
        data = _Data(rows, ours)
        graph = outlines.graph_of(adjacency, theirs)
    else:
        data = _Data(rows)
        graph = forms.graph_of(adjacency)
    places = _choose(graph, data)
    if len(graph.labels):
        if graph.source != "outlines" and np.array_equal(places, data.by_label(graph.labels)):
            _check_numbering(graph.labels, data.given)
        _check_match(graph, places, data)
    pairs = _pairs_of_fitted_rows(graph, places, data)
    n = len(data.kept)
    if n >= _FEWEST_AREAS and 2 * len(pairs) == n * (n - 1):
        warn("adjacency makes every area a neighbour of every other. If it holds distances, pass adjacency < limit.")
    if data.centres is not None:
        _check_against_outlines(pairs, data.centres[data.kept])
    return pairs
