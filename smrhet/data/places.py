"""Where and when each row of a map lies, if the user gave ``area=`` and perhaps ``time=``."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.options import warn
from ..support.text import named
from . import columns, neighbours, periods
from .neighbours import forms
from .neighbours.matching import RepeatedAreasError
from .rows import Origin, Rows, Table

LABELLED = ("area", "time")
"""The per-row arguments of a map that are labels."""


@dataclass(frozen=True, eq=False)
class Places:
    """The number of each row's area and period, and their labels. Without ``time=`` there is one period."""

    area_of_row: Array
    areas: pd.Index
    period_of_row: Array
    periods: pd.Index

    @property
    def cell_of_row(self) -> Array:
        """A *cell* is one area in one period. Those of the first period come first."""
        return self.period_of_row * len(self.areas) + self.area_of_row

    @property
    def n_cells(self) -> int:
        return len(self.areas) * len(self.periods)

    @property
    def has_shared_cells(self) -> bool:
        """Whether some area has several rows in one period."""
        return bool(np.bincount(self.cell_of_row).max() > 1)

    def index(self) -> pd.Index:
        """The area of each row, and its period if there are several."""
        areas = self.areas[self.area_of_row]
        if len(self.periods) == 1:
            return areas
        # As ordered categories, periods that are text keep their order.
        return pd.MultiIndex.from_arrays(
            [areas, pd.CategoricalIndex(self.periods[self.period_of_row], self.periods, True, name=self.periods.name)]
        )

    def check_saved(self, n_rows: int) -> None:
        """Raise unless places that were read from a file fit so many rows."""
        for numbers, labels in (self.area_of_row, self.areas), (self.period_of_row, self.periods):
            has_types = isinstance(numbers, np.ndarray) and numbers.dtype.kind == "i" and isinstance(labels, pd.Index)
            if not (has_types and numbers.shape == (n_rows,) and np.isin(numbers, range(len(labels))).all()):
                raise ValueError("the areas and periods do not match the rows")


def _one_column(rows: Rows, argument: str) -> pd.Series:
    """The labels that the user gave for ``area`` or ``time``."""
    column, *others = rows.table.labels[argument]
    if others:
        raise ValueError(f"{argument} must be one column. Join these into one first.")
    columns.reject(column.isna().to_numpy(), f"{rows.spec.describe(argument)} is missing", rows.index)
    return column


def _are_numbered(labels: pd.Index) -> bool:
    """Whether the labels are the whole numbers from 0 or from 1, in any order."""
    return labels.dtype.kind in "iuf" and labels.min() in (0, 1) and bool((np.diff(np.sort(labels)) == 1).all())


def _in_map_order(labels: pd.Series) -> pd.Index:
    """The distinct areas: by number if they are numbered, and otherwise in the order in which they first appear."""
    distinct = pd.Index(labels.dropna().unique().tolist(), name=labels.name, tupleize_cols=False)
    return distinct.sort_values() if _are_numbered(distinct) else distinct


def read(rows: Rows) -> Places | None:
    """The places of the rows; None if each row is an area of its own, labelled by the index."""
    labels = rows.table.labels
    if "area" not in labels:
        if "time" in labels:
            raise ValueError("time needs area=, the column or the level of the index that names each row's area.")
        return None
    column = _one_column(rows, "area")
    areas = _in_map_order(column)
    area_of_row = areas.get_indexer(column.cat.categories)[column.cat.codes.to_numpy()]
    if "time" not in labels:
        return Places(area_of_row, areas, np.zeros_like(area_of_row), pd.Index([0]))
    name = rows.spec.describe("time")
    period_of_row, all_periods = periods.read(_one_column(rows, "time"), name)
    is_stray, n_empty = periods.strays(period_of_row, ~np.isnan(rows.endog))
    if is_stray.any():
        where = columns.name_rows(rows.index, is_stray, all_periods.to_numpy()[period_of_row])
        warn(
            f"{name} is out of step with the other rows in {where}, which adds {n_empty} periods without counts. "
            "That changes the trend and its variance. If the period is mistyped, correct it."
        )
    return Places(area_of_row, areas, period_of_row, all_periods)


def rows_labelled(
    rows: Rows, areas: pd.Index, source: pd.DataFrame | pd.Index | None = None, kept: Array | None = None
) -> Rows:
    """Rows that hold nothing but these labels, for code that joins rows to a map. The rest is as in `Origin`."""
    table = Table(Origin(areas, source, kept), np.ones(len(areas)), np.ones((len(areas), 1)), {})
    return replace(rows, stored=table)


def _rows_of_areas(rows: Rows, places: Places) -> Rows:
    """A row for each area, labelled by it. The areas that the fit leaves out still count as given by the user."""
    origin = rows.table.origin
    column = rows.spec.sources["area"]
    given = places.areas
    source: pd.DataFrame | pd.Index = given
    if isinstance(origin.source, pd.DataFrame) and column is not None:
        of_row = pd.Series(columns.column(origin.source, column, "area").to_numpy(), name=given.name)
        of_row = of_row.map(lambda label: label.strip() if isinstance(label, str) else label)
        given = _in_map_order(of_row)
        first_rows = of_row.dropna().drop_duplicates()
        in_order = first_rows.index[pd.Index(first_rows, tupleize_cols=False).get_indexer(given)]
        source = origin.source.iloc[in_order].set_axis(given)
    return rows_labelled(rows, places.areas, source, given.get_indexer(places.areas))


def _warn_if_order_is_unclear(places: Places, adjacency: neighbours.Adjacency) -> None:
    """A matrix or a file without labels may list the areas as they first appear in the rows, or sorted."""
    areas = places.areas
    if hasattr(adjacency, "sindex") or len(areas) == len(places.area_of_row):
        return
    with suppress(TypeError):  # labels of mixed types cannot be sorted
        if areas.is_monotonic_increasing:
            return
    graph = forms.graph_of(adjacency)
    if graph.source == "matrix" or (graph.source == "file" and _are_numbered(graph.labels)):
        warn(
            f"adjacency has no labels, so its areas are taken in the order in which they first appear in the data: "
            f"{named(areas)}. If it lists them in another order, the map is wrong. To be sure, label it: "
            "pd.DataFrame(matrix, index=areas, columns=areas)."
        )


def pairs_of(rows: Rows, places: Places | None, adjacency: neighbours.Adjacency) -> Array:
    """The neighbours among the areas: a row for each pair, with its two numbers."""
    if places is None:
        try:
            return neighbours.read(rows, adjacency)
        except RepeatedAreasError as error:
            raise ValueError(f"{error} Name each row's area with area=, and its period with time=.") from None
    try:
        pairs = neighbours.read(_rows_of_areas(rows, places), adjacency)
    except ValueError as error:
        # The messages speak of the index, whose place area= has taken.
        message = str(error).replace(" If the areas' labels are a column, use data.set_index.", "")
        raise ValueError(message.replace("the data's index", "area").replace("the index", "area")) from None
    _warn_if_order_is_unclear(places, adjacency)
    return pairs


def labelled_by_place(rows: Rows, places: Places) -> Rows:
    """The rows with their area and period as their index."""
    origin = replace(rows.table.origin, index=places.index())
    return replace(rows, stored=replace(rows.table, origin=origin))
