"""Which shape belongs to which row."""

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..support.extras import require
from ..support.options import warn
from ..support.text import listing
from . import columns
from .rows import Rows

Geometry: TypeAlias = pd.DataFrame | pd.Series
"""A GeoDataFrame or GeoSeries."""


def _named(labels: pd.Index) -> str:
    return listing(map(repr, labels[:5].tolist()), len(labels))


def _loosely(code: Any) -> str:
    """A code without what often differs between two files: case, spaces, leading zeros, and being a number."""
    return re.sub(r"^0*(\d+)(\.0*)?$", r"\1", str(code).strip().casefold())


def near_misses(ours: pd.Index, theirs: pd.Index) -> str:
    """A sentence on why labels that do not match nearly do, if any do."""
    loose = {_loosely(code): code for code in theirs.tolist()}
    for code in ours.tolist():
        if (other := loose.get(_loosely(code))) is not None:
            if isinstance(code, str) != isinstance(other, str):
                return f" One side has numbers and the other text, such as {code!r} and {other!r}: convert one."
            return f" They differ in letter case, spaces or leading zeros, such as {code!r} and {other!r}."
    return ""


def _are_row_numbers(index: pd.Index) -> bool:
    return index.name is None and index.nlevels == 1 and index.dtype.kind in "iu"


def _keys(frame: pd.DataFrame) -> dict[Any, pd.Series]:
    """The columns that could be codes of areas."""
    usable = {name: values for name, values in frame.items() if values.dtype.name != "geometry"}
    loose = {name: values.dropna().astype(object).map(_loosely) for name, values in usable.items()}
    return {name: codes for name, codes in loose.items() if codes.is_unique and frame[name].dtype.kind in "iuOUf"}


def _refuse_a_guess(data: pd.DataFrame, geometry: pd.DataFrame) -> None:
    """Row numbers are no key where columns of codes pair the rows otherwise."""
    theirs = _keys(geometry)
    for name, ours in _keys(data).items():
        for other, codes in theirs.items():
            shared = ours[ours.isin(codes)]
            coincidence = other != name and shared.str.fullmatch(r"-?\d{1,3}|.*\..*").all()
            if 2 * len(shared) >= min(len(ours), len(codes)) > 0 and not coincidence:
                paired = pd.Series(codes.index, codes.to_numpy())[shared.to_numpy()]
                if (paired.to_numpy() != shared.index).any():
                    on = name if other == name else (name, other)
                    raise ValueError(
                        f"The areas would be joined to the shapes by row number, but the column {name!r} pairs them "
                        f"otherwise. Pass on={on!r}."
                    )


def _labels(rows: Rows, geometry: Geometry, on: Any) -> tuple[pd.Index, pd.Index]:
    """The code of each row, and of each shape."""
    frame, data, index = pd.DataFrame(geometry), rows.table.origin.source, rows.index
    if on is None:
        if all(name is not None and columns.find(frame, name) is not None for name in index.names):
            theirs = [columns.column(frame, name, "geometry") for name in index.names]
            return index, pd.Index(theirs[0]) if len(theirs) == 1 else pd.MultiIndex.from_arrays(theirs)
        if _are_row_numbers(index) and isinstance(data, pd.DataFrame):
            _refuse_a_guess(data, frame)
        return index, columns.in_level_order(frame.index, index.names, "geometry")
    ours, theirs = on if isinstance(on, tuple) and len(on) == 2 else (on, on)
    codes = pd.Index(columns.column(frame, theirs, "geometry"))
    if isinstance(data, pd.DataFrame) and (columns.find(data, ours) is not None or _are_row_numbers(index)):
        return pd.Index(rows.per_row(ours, "on")), codes
    return (index.get_level_values(ours) if ours in index.names else index), codes


def shapes_of(rows: Rows, geometry: Geometry, on: Any) -> tuple[pd.Series, pd.Index]:
    """The outlines by code, and the code of each row. What has no partner is reported."""
    geopandas = require("geopandas", "maps")
    if not isinstance(geometry, geopandas.GeoDataFrame | geopandas.GeoSeries):
        raise ValueError(f"geometry must be a GeoDataFrame or GeoSeries; got {type(geometry).__name__}.")
    ours, theirs = _labels(rows, geometry, on)
    if ours.has_duplicates:
        raise ValueError(f"A map needs one row for each area; the data repeat {_named(ours[ours.duplicated()])}.")
    shapes = geometry.geometry.set_axis(theirs)
    shapes = shapes[~np.asarray(shapes.is_empty | shapes.isna())]
    unmapped, spare = ours[~ours.isin(shapes.index)], shapes.index[~shapes.index.isin(ours)]
    cause = near_misses(unmapped, spare)
    if len(unmapped) == len(ours):
        raise ValueError(
            f"No area matches a shape: the data have {_named(ours)}, and the geometry has {_named(shapes.index)}."
            + (cause or " on= names the column to join on.")
        )
    if len(unmapped):
        warn(f"These areas have no shape and are not drawn: {_named(unmapped)}.{cause}")
    if len(spare):
        warn(f"These shapes have no area in the data and are hatched: {_named(spare)}.")
    return shapes, ours
