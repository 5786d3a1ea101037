"""A table with a row for each area and stratum, checked."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..data import columns, totals
from ..data.columns import Frame
from ..numerics.stacks import Array
from ..support.options import warn
from ..support.text import listing
from . import cells

SamePeople: TypeAlias = str | Sequence[str] | bool | None


def names_in(value: str | Sequence[str]) -> list[Hashable]:
    """Turn the name of a column, or several, into a list."""
    return list(value) if isinstance(value, list | tuple | pd.Index) else [value]


def keys_of(frame: pd.DataFrame, names: Sequence[Hashable], role: str) -> pd.MultiIndex:
    """Label each row by its values in these columns. ``role`` is the argument that names them, for messages."""
    if not names:
        raise ValueError(f"{role} must name at least one column.")
    parts = [columns.labels(columns.column(frame, name, role)) for name in names]
    for name, part in zip(names, parts, strict=True):
        columns.reject(part.isna(), f"{name!r} has missing values", frame.index)
    return pd.MultiIndex([part.categories for part in parts], [part.codes for part in parts], names=names)


def name_keys(keys: pd.MultiIndex) -> str:
    """List the first few distinct keys, for a message."""
    found = keys.unique()
    return listing((repr(key if len(key) > 1 else key[0]) for key in found[:5].tolist()), len(found))


def amounts(frame: pd.DataFrame, name: Hashable, role: str) -> Array:
    """Read a column of cases, people or rates, which must be complete and not negative."""
    values = columns.numbers(columns.column(frame, name, role), f"{role} ({name!r})")
    problem = f"{role} ({name!r}) must be finite, not missing and not negative"
    columns.reject(~np.isfinite(values) | (values < 0), problem, frame.index, values)
    return values


def check_totals(table: pd.DataFrame, keys: pd.MultiIndex) -> None:
    """Warn of an area, or a stratum, that is the total of the others."""
    for name, codes, levels in zip(keys.names, keys.codes, keys.levels, strict=True):
        sums = [
            np.bincount(codes, values, len(levels)) for values in (table["cases"], table["population"]) if values.any()
        ]
        if not sums:
            continue
        largest = sums[-1].argmax()  # by population, or by cases if there are no people
        if len(levels) == 2 and totals.is_total_word(levels[largest]):
            totals.report(f"In {name!r}, the level", levels[[largest]])  # "All ages" beside one band
        else:
            totals.check(sums, levels, f"In {name!r}, the level")


def _rows_that_count(rows: cells.Cells, same_people: SamePeople) -> Array:
    """(rows,) False for a row whose people an earlier row has counted."""
    if rows.has_repeats:
        has_totals = rows.check_totals()
        if same_people is None and not has_totals:
            rows.check_repeated_people()
    if same_people is None or isinstance(same_people, bool | np.bool_):
        # With True, every row is a cause of its own.
        return rows.counted_once([], np.arange(len(rows.cells))) if same_people else np.ones(len(rows.cells), bool)
    names = names_in(same_people)
    return rows.counted_once(names, cells.codes(keys_of(rows.frame, names, "same_people")))


def counts_by_stratum(
    frame: pd.DataFrame,
    cases: str | None,
    population: str,
    strata: pd.MultiIndex,
    area: pd.MultiIndex | None,
    same_people: SamePeople,
) -> pd.DataFrame:
    """Each row's ``cases``, and its ``population``, or 0 if that is counted already.

    ``area`` is None for a reference.
    """
    n = amounts(frame, population, "population")
    y = np.zeros(len(n)) if cases is None else amounts(frame, cases, "cases")
    bad = (n == 0) & (y > 0)
    if bad.any():
        where = "the reference" if area is None else f"area {name_keys(area[bad])}"
        columns.reject(
            bad, f"There are cases in a population of 0 in {where}, stratum {name_keys(strata[bad])}", frame.index
        )
    keys = [strata] if area is None else [area, strata]
    used = [cases, population, *(name for key in keys for name in key.names)]
    rows = cells.Cells(frame, cells.codes(*keys), y, n, used, "the reference" if area is None else "the data")
    counts = _rows_that_count(rows, same_people)
    return pd.DataFrame({"cases": y, "population": n * counts}, strata)


def check_absent(table: pd.DataFrame, areas: pd.MultiIndex, skip: Array | bool = False) -> None:
    """Warn of areas that lack rows, if the file seems to leave out those without cases. ``skip`` marks rows' areas."""
    if not table["cases"].all():
        return
    lacking = cells.areas_with_absent_rows(areas, table.index, table["population"].to_numpy()) & ~np.asarray(skip)
    if lacking.any():
        warn(
            f"Area {name_keys(areas[lacking])} lacks rows for some strata, and no row of the data has 0 cases. If rows "
            "without cases were left out of the file, their people are missing and the risks come out too high: add "
            "those rows with their populations. If nobody lives in those strata, pass allow_absent=True."
        )


def used_rows(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    """Drop the rows in which every used column is empty, as spreadsheets leave them."""
    found = [columns.find(frame, name) for name in names]
    used = [name for name in found if name in frame.columns]
    return frame.dropna(subset=used, how="all") if used else frame


def read(
    data: Frame, cases: str | None, population: str, area: str | Sequence[str], strata: str | Sequence[str]
) -> tuple[pd.DataFrame, pd.MultiIndex, pd.MultiIndex]:
    """Return the rows in use, the area of each, and its stratum."""
    area_names = names_in(area)
    strata_names = names_in(strata)
    if not all(isinstance(name, Hashable) for name in (cases, population, *area_names, *strata_names)):
        raise ValueError("cases, population, area and strata must be names of columns, not their values.")
    frame = used_rows(columns.as_frame(data), [cases, population, *area_names, *strata_names])
    areas = keys_of(frame, area_names, "area")
    keys = keys_of(frame, strata_names, "strata")
    if frame.empty:
        raise ValueError("The data have no rows.")
    return frame, areas, keys


def number_areas(areas: pd.MultiIndex) -> tuple[Array, pd.Index]:
    """Each row's position among the distinct areas, and those, in the order in which they first appear."""
    codes, found = areas.factorize()
    index = pd.MultiIndex.from_tuples(found.tolist(), names=areas.names)
    return codes, index if index.nlevels > 1 else index.get_level_values(0)
