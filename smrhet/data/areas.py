"""The join of a model's rows to the shapes of a map, by the codes of the areas."""

import re
from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.extras import require
from ..support.options import warn
from ..support.text import named
from . import columns
from .rows import Rows

Geometry: TypeAlias = pd.DataFrame | pd.Series
"""A GeoDataFrame or GeoSeries."""

Key: TypeAlias = str | tuple[str, str] | None
"""The column to join on, or that of the data and that of the geometry. None joins on the data's index."""

Title: TypeAlias = tuple[str, str]
"""What a panel shows, and its period, which may be empty."""

MOST_PANELS = 30
_LEAST_SAVING = 60
"""In degrees. A map is cut at another meridian than the 180th only if that makes it so much narrower."""


class Layout(NamedTuple):
    """Where each row goes on a map."""

    shapes: pd.Series
    """The outlines, by code."""
    areas: pd.Index
    """The code of each row."""
    periods: pd.Categorical | None
    """The panel of each row, where an area has several rows."""

    def panels(self, values: Array, heading: str) -> dict[Title, pd.Series]:
        """Split the rows' values into panels, in each of which they are indexed by the areas' codes."""
        series = pd.Series(values, self.areas)
        if self.periods is None:
            return {(heading, ""): series}
        names = map(period_name, self.periods.categories)
        return {(heading, name): series[self.periods.codes == i] for i, name in enumerate(names)}


def period_name(period: Hashable) -> str:
    return str(period.date() if isinstance(period, pd.Timestamp) and period == period.normalize() else period)


def loosely(code: Hashable) -> str:
    """Strip a code of what often differs between two files: case, spaces, leading zeros, and being a number."""
    return re.sub(r"^0*(\d+)(\.0*)?$", r"\1", str(code).strip().casefold())


def near_misses(ours: pd.Index, theirs: pd.Index) -> str:
    """Explain in a sentence how labels that do not match nearly do, if any do."""
    loose = {loosely(code): code for code in theirs.tolist()}
    for code in ours.tolist():
        other = loose.get(loosely(code))
        if other is not None:
            if isinstance(code, str) != isinstance(other, str):
                return f" One side has numbers and the other text, such as {code!r} and {other!r}: convert one."
            return f" They differ in letter case, spaces or leading zeros, such as {code!r} and {other!r}."
    return ""


def _are_row_numbers(index: pd.Index) -> bool:
    return index.name is None and index.nlevels == 1 and index.dtype.kind in "iu"


def _keys(frame: pd.DataFrame) -> dict[Hashable, pd.Series]:
    """Find the columns that could be codes of areas, and give their values `loosely`."""
    usable = {name: values for name, values in frame.items() if values.dtype.name != "geometry"}
    loose = {name: values.dropna().astype(object).map(loosely) for name, values in usable.items()}
    return {name: codes for name, codes in loose.items() if codes.is_unique and frame[name].dtype.kind in "iuOUf"}


def _how_to_join(ours: Hashable, theirs: Hashable, takes_on: bool) -> str:
    """Advise how to join on these two columns. ``takes_on`` says whether the caller has the option ``on``."""
    if takes_on:
        return f"Pass on={ours if ours == theirs else (ours, theirs)!r}."
    also = "" if ours == theirs else f", and the shapes by {theirs!r}"
    return f"Index the data by it before the fit, with data.set_index({ours!r}){also}."


def _pairs_otherwise(ours: pd.Series, theirs: pd.Series, same_name: bool) -> bool:
    """Tell whether two columns hold the same codes, but in rows with different numbers."""
    shared = ours[ours.isin(theirs)]
    # Small whole numbers and decimals, such as counts and rates, agree by chance between columns of different names.
    by_chance = not same_name and shared.str.fullmatch(r"-?\d{1,3}|.*\..*").all()
    mostly_shared = 2 * len(shared) >= min(len(ours), len(theirs)) > 0
    if by_chance or not mostly_shared:
        return False
    their_rows = pd.Series(theirs.index, theirs.to_numpy())[shared.to_numpy()]
    return bool((their_rows.to_numpy() != shared.index).any())


def _refuse_a_guess(data: pd.DataFrame, geometry: pd.DataFrame, takes_on: bool) -> None:
    """Refuse to join by row number where columns of codes pair the rows otherwise."""
    their_keys = _keys(geometry)
    for name, ours in _keys(data).items():
        for other, theirs in their_keys.items():
            if _pairs_otherwise(ours, theirs, other == name):
                raise ValueError(
                    f"The areas would be joined to the shapes by row number, but the column {name!r} pairs them "
                    f"otherwise. {_how_to_join(name, other, takes_on)}"
                )


def _area_level(index: pd.Index, frame: pd.DataFrame, takes_on: bool) -> tuple[pd.Index, pd.Index]:
    """Find the level that holds the areas in an index with more levels than the geometry's, and each shape's code."""
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    shared = [level for level in levels if level.name is not None and columns.find(frame, level.name) is not None]
    if len(shared) == 1:
        return shared[0], pd.Index(columns.column(frame, shared[0].name, "geometry"))
    matching = [level for level in levels if level.isin(frame.index).any()]
    if len(matching) != 1 or _are_row_numbers(frame.index):
        raise ValueError(
            f"The data's index has the levels {list(index.names)}, and it is not clear which holds the areas. "
            f"{'Name it with on=, or give' if takes_on else 'Give'} the geometry a column named like that level."
        )
    return matching[0], frame.index


def _codes_by_index(rows: Rows, frame: pd.DataFrame, takes_on: bool) -> tuple[pd.Index, pd.Index]:
    """Join the data's index to the geometry's columns of the same names, or else to its index."""
    index = rows.index
    if all(name is not None and columns.find(frame, name) is not None for name in index.names):
        theirs = [columns.column(frame, name, "geometry") for name in index.names]
        return index, pd.Index(theirs[0]) if len(theirs) == 1 else pd.MultiIndex.from_arrays(theirs)
    if index.nlevels > 1 and frame.index.nlevels == 1:
        return _area_level(index, frame, takes_on)
    data = rows.table.origin.source
    if _are_row_numbers(index) and isinstance(data, pd.DataFrame):
        _refuse_a_guess(data, frame, takes_on)
    return index, columns.in_level_order(frame.index, index.names, "geometry")


def codes_of(rows: Rows, geometry: Geometry, on: Key, *, takes_on: bool = True) -> tuple[pd.Index, pd.Index]:
    """Find the code of each row, and of each shape. ``takes_on`` says whether an error may recommend ``on=``."""
    frame = pd.DataFrame(geometry)
    if on is None:
        return _codes_by_index(rows, frame, takes_on)
    data = rows.table.origin.source
    index = rows.index
    ours, theirs = on if isinstance(on, tuple) and len(on) == 2 else (on, on)
    codes = pd.Index(columns.column(frame, theirs, "geometry"))
    if isinstance(data, pd.DataFrame) and (columns.find(data, ours) is not None or _are_row_numbers(index)):
        return pd.Index(rows.per_row(ours, "on")), codes
    return (index.get_level_values(ours) if ours in index.names else index), codes


def _periods(index: pd.Index, areas: pd.Index, codes: pd.Index) -> pd.Categorical:
    """Find the level of the index, such as the year, that tells an area's rows apart. ``codes`` are the shapes'."""
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    pairs = ((level, pd.DataFrame({"area": areas.to_flat_index(), "period": level})) for level in levels)
    apart = [level for level, pair in pairs if level.has_duplicates and not pair.duplicated().any()]
    problem = f"A map needs one row for each area; the data repeat {named(areas[areas.duplicated()].unique())}."
    if index.nlevels == 1 or len(apart) != 1 or apart[0].hasnans:
        raise ValueError(f"{problem} For a panel a year, index the data by area and year before the fit.")
    if codes.has_duplicates:
        raise ValueError(
            f"{problem} The geometry repeats codes too, such as {named(codes[codes.duplicated()])}: join on a code "
            "that is unique, or dissolve the parts of each area."
        )
    periods = columns.labels(apart[0].to_series()).remove_unused_categories()
    if len(periods.categories) > MOST_PANELS:
        raise ValueError(
            f"{problem} A panel for each {apart[0].name or 'period'} would make {len(periods.categories)}, where the "
            f"limit is {MOST_PANELS}. Draw some of the rows of posterior() with the geometry's own plot()."
        )
    return periods


def _in_one_piece(shapes: pd.Series) -> pd.Series:
    """Move the shapes east of the widest empty band of longitudes by -360 degrees, if that band is inside the map.

    Otherwise the Aleutian Islands, at 172 to 180 degrees east, would stretch a map of Alaska round the world.
    """
    shapely = require("shapely", "maps")
    outlines = shapes.to_numpy()
    points = shapely.get_coordinates(outlines)
    if shapes.crs is None:
        # Without a coordinate system, only shapes that reach both ends of the longitudes are taken to be in degrees.
        west, south, east, north = shapes.total_bounds
        in_degrees = -181 < west < -170 and 170 < east < 181 and -90 <= south < north <= 90
    else:
        in_degrees = shapes.crs.is_geographic
    longitudes = np.unique(points[:, 0])
    if not in_degrees or len(longitudes) < 2:
        return shapes
    gaps = np.diff(longitudes)
    gap_outside = 360 - np.ptp(longitudes)
    if gaps.max() < gap_outside + _LEAST_SAVING:
        return shapes
    points[points[:, 0] > longitudes[gaps.argmax()], 0] -= 360
    return type(shapes)(shapely.set_coordinates(outlines.copy(), points), shapes.index, crs=shapes.crs)


def layout_of(rows: Rows, geometry: Geometry, on: Key) -> Layout:
    """Join the rows to the shapes, and report those of either that have no partner."""
    geopandas = require("geopandas", "maps")
    if not isinstance(geometry, geopandas.GeoDataFrame | geopandas.GeoSeries):
        raise ValueError(f"geometry must be a GeoDataFrame or GeoSeries; got {type(geometry).__name__}.")
    ours, theirs = codes_of(rows, geometry, on)
    periods = _periods(rows.index, ours, theirs) if ours.has_duplicates else None
    shapes = geometry.geometry.set_axis(theirs)
    shapes = shapes[~np.asarray(shapes.is_empty | shapes.isna())]
    areas = ours.unique()
    unmapped = areas[~areas.isin(shapes.index)]
    spare = shapes.index[~shapes.index.isin(ours)]
    cause = near_misses(unmapped, spare)
    if len(unmapped) == len(areas):
        raise ValueError(
            f"No area matches a shape: the data have {named(areas)}, and the geometry has {named(shapes.index)}."
            + (cause or " on= names the column to join on.")
        )
    if len(unmapped):
        warn(f"These areas have no shape and are not drawn: {named(unmapped)}.{cause}")
    if len(spare):
        warn(f"These shapes have no area in the data and are hatched: {named(spare)}.")
    return Layout(_in_one_piece(shapes), ours, periods)
