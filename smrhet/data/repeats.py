"""Whether the rows' labels show that an area or a study has several rows, such as one for each year or outcome."""

import math
import re

import pandas as pd

_WITHIN_AN_AREA = re.compile(
    r"(?<![a-z])(years?|yr|periods?|time|dates?|quarters?|months?|weeks?|days?|waves?|seasons?|jahr|ann[ée]e|a[ñn]o|"
    r"sex|gender|age|agegroup)(?![a-z])",
    re.IGNORECASE,
)
_STUDY = re.compile(r"(study|trial|paper|article)[ _.]?(id|no|name|label)?", re.IGNORECASE)
_YEARS = (1900, 2100)
_CROSSED = 0.9
"""Levels are crossed if this share of their combinations occurs. Nested ones, such as states and counties, are far
below it."""


def _runs_within_an_area(level: pd.Index) -> bool:
    """Whether a level of the index is a time, a sex or an age, by its name or by its values."""
    if _WITHIN_AN_AREA.search(str(level.name)) or isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    first, last = _YEARS
    return level.name is None and level.dtype.kind in "iu" and first <= level.min() and level.max() <= last


def count_areas(index: pd.Index) -> int | None:
    """The number of areas among labels that `areas_repeat`; None if the index does not show which level names them."""
    if not isinstance(index, pd.MultiIndex):
        return index.nunique()
    levels = index.remove_unused_levels().levels
    within = [position for position, level in enumerate(levels) if _runs_within_an_area(level)]
    if len(within) == len(levels) or (not within and index.is_unique):
        return None
    return index.droplevel(within).nunique()


def areas_repeat(index: pd.Index) -> bool:
    """Whether labels occur more than once, or do so but for a level such as the year."""
    if not isinstance(index, pd.MultiIndex):
        # Row numbers repeat after `pandas.concat`, whether or not the areas do.
        are_row_numbers = index.name is None and index.dtype.kind in "iu"
        return not are_row_numbers and not index.is_unique
    if not index.is_unique:
        return True
    levels = index.remove_unused_levels().levels
    of_areas = [position for position, level in enumerate(levels) if not _runs_within_an_area(level)]
    if len(of_areas) < len(levels):
        areas = pd.DataFrame({position: index.codes[position] for position in of_areas})
        return bool(areas.duplicated().any())
    # An unnamed level of whole numbers may only count the rows within another level.
    sizes = [len(level) for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    return len(sizes) == len(levels) and max(sizes) < len(index) and len(index) >= _CROSSED * math.prod(sizes)


def study_levels(index: pd.Index) -> list[int]:
    """The positions of the levels of the index whose names say that they label studies."""
    return [position for position, name in enumerate(index.names) if _STUDY.fullmatch(str(name))]


def count_studies(index: pd.Index) -> int:
    """The number of studies that the labels show. Later levels count a study's effects, as in (study, outcome)."""
    if not isinstance(index, pd.MultiIndex):
        # Labels such as years, and row numbers after `pandas.concat`, repeat whether or not the studies do.
        labels_studies = areas_repeat(index) and not _runs_within_an_area(index)
        return index.nunique() if labels_studies else len(index)
    studies = study_levels(index)
    if not studies:
        return index.nunique()
    # Trials may be numbered within each centre. One name with two years is two studies, as in "Smith 1990".
    outer = range(studies[-1] + 1)
    years = [position for position, name in enumerate(index.names) if "year" in str(name).lower()]
    labels = pd.DataFrame({position: index.codes[position] for position in (*outer, *years)})
    return len(labels.drop_duplicates())


def note_on_studies(index: pd.Index, remedy: str) -> list[str]:
    """The summary's note that rows are taken as independent, if their labels show that studies repeat."""
    if count_studies(index) == len(index):
        return []
    return [
        "The index shows that labels repeat, but the rows are taken as independent. If the rows of a label come from "
        f"one study, the intervals may be too narrow and the p-values too small. Keep one row a study, or {remedy}."
    ]
