"""Checks of the rows within one *cell*: an area and a stratum.

Rows of one cell are added up. That is right for the years or the sexes of an area. It is wrong if they repeat the same
people for each cause of death, if one of them is the total of the others, or if some rows are absent.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..data import columns, totals
from ..numerics.stacks import Array
from ..support.options import warn

_FEWEST_PEOPLE = 20
"""Smaller populations are often equal by chance, as in a table with a row for each person."""
_PERIOD = re.compile(r"(?<![a-z])(year|yr|period|time|quarter|month|week|date)(?![a-z])", re.IGNORECASE)
"""A word in the name of a column of periods."""
_MOST_LEVELS = 200
"""A column with more is not one that splits the cells, such as sex, year or cause."""
_NEARLY_ALL = 0.9
"""The share at which a pattern counts as general. A higher one would miss tables that have a few suppressed rows."""
_ROUNDING = 0.01
"""The relative error that rounding may leave between a total and the sum of its parts."""
_FEWEST_CELLS = 4
"""With fewer cells, one row may hold half the cases of each by chance."""


def codes(*keys: pd.MultiIndex | Array) -> Array:
    """A number from 0 for each distinct combination of the keys."""
    parts = [part for key in keys for part in (key.codes if isinstance(key, pd.MultiIndex) else [key])]
    combined = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        own, distinct = pd.factorize(part, use_na_sentinel=False)
        combined = pd.factorize(combined * len(distinct) + own)[0]
    return combined


@dataclass(frozen=True)
class Cells:
    """A table's rows, with the cell of each."""

    frame: pd.DataFrame
    cells: Array
    cases: Array
    people: Array
    used: Sequence[Hashable]
    """The columns that the call names."""
    whose: str
    """Such as ``"the data"``."""

    @property
    def has_repeats(self) -> bool:
        """Whether some cell has several rows."""
        return self.cells.max() + 1 < len(self.cells)

    @cached_property
    def _other_columns(self) -> dict[Hashable, tuple[Array, pd.Index]]:
        """The codes and the levels of each column that could be what splits the cells."""
        index = self.frame.index
        taken = [columns.find(self.frame, name) for name in self.used]
        levels = [(name, index.get_level_values(i)) for i, name in enumerate(index.names) if name is not None]
        found = {}
        for name, values in (*levels, *self.frame.items()):
            # Floats are measurements; but a column of years is one too, once it has had a gap.
            is_measured = values.dtype.kind == "f" and not _PERIOD.search(str(name))
            if name in taken or is_measured or values.dtype.name == "geometry":
                continue
            try:
                own, distinct = pd.factorize(values, use_na_sentinel=False)
            except TypeError:  # values that cannot be compared
                continue
            if 1 < len(distinct) <= _MOST_LEVELS:
                found[name] = own, pd.Index(distinct)
        return found

    def _equal_populations(self, but_for: Sequence[Hashable] = ()) -> Array:
        """(rows,) A code that is equal for rows of one cell and one period that have the same population.

        One estimate of a population often serves several years, and rightly adds up to person-time. So columns of
        periods keep rows apart, ``but_for`` those named.
        """
        exempt = [columns.find(self.frame, name) for name in but_for]
        others = {name: own for name, (own, _) in self._other_columns.items() if name not in exempt}
        periods = [own for name, own in others.items() if _PERIOD.search(str(name))]
        return codes(self.cells, self.people, *periods)

    def counted_once(self, names: Sequence[Hashable], causes: Array) -> Array:
        """(rows,) Whether a row's people are not yet counted in an earlier row, under another of the ``causes``.

        ``names`` are the columns of the causes. Rows of the same people have the same population. Two groups of equal
        size, such as the two sexes, are told apart by their having the same cause twice.
        """
        same_size = self._equal_populations(but_for=names)
        occurrence = pd.Series(same_size).groupby(codes(same_size, causes)).cumcount().to_numpy()
        return ~pd.Series(codes(same_size, occurrence)).duplicated().to_numpy()

    def check_repeated_people(self) -> None:
        """Warn if most rows that share a cell also share their population."""
        shared = (np.bincount(self.cells)[self.cells] > 1) & (self.people >= _FEWEST_PEOPLE)
        same_size = self._equal_populations()
        tied = shared & (np.bincount(same_size)[same_size] > 1)
        if 2 * tied.sum() <= shared.sum():
            return
        # Of the columns that tell the tied rows apart, that with the fewest levels is the likeliest.
        others = self._other_columns
        splitting = []
        for column, (own, _) in others.items():
            n_told_apart = len(set(codes(same_size, own)[tied]))
            if n_told_apart > _NEARLY_ALL * tied.sum():
                splitting.append(column)
        name = min(splitting, key=lambda name: len(others[name][1]), default=None)
        if name is not None:
            remedy = f"pass same_people={name!r}"
        elif others:
            remedy = "give same_people= the name of the column of causes"
        else:
            remedy = "pass same_people=True"
        warn(
            f"Rows of {self.whose} that share an area and a stratum have the same population, and it was added up: "
            f"{columns.name_rows(self.frame.index, tied, self.people)}. If they are the same people, as with a row for "
            f"each cause of death, {remedy}. If they are not, as with two towns of equal size, pass "
            "same_people=False."
        )

    def _are_half(self, rows: Array, values: Array) -> Array:
        """For each cell that has some of ``values``: whether these ``rows`` hold half of them, but for rounding."""
        whole = np.bincount(self.cells, values)
        part = np.bincount(self.cells, values * rows)
        return (np.abs(2 * part - whole) <= _ROUNDING * whole)[whole > 0]

    def _are_totals(self, rows: Array) -> bool:
        """Whether these ``rows`` equal the sum of the two or more others of their cell, in nearly every cell."""
        if 2 * rows.sum() > _NEARLY_ALL * len(rows):  # two sexes of about equal size are each half of the cell too
            return False
        in_cases = self._are_half(rows, self.cases)
        in_people = self._are_half(rows, self.people)
        if len(in_cases) and in_cases.mean() < _NEARLY_ALL:
            return False
        # All causes together have the same people as each cause, so there the cases alone must show it.
        return bool(len(in_people) and in_people.mean() >= _NEARLY_ALL) or len(in_cases) >= _FEWEST_CELLS

    def check_totals(self) -> bool:
        """Warn if a row of each cell is the total of its others, such as "Persons" beside males and females.

        Returns whether it warned.
        """
        return self._check_labelled_totals() or self._check_unlabelled_totals()

    def _check_labelled_totals(self) -> bool:
        """Warn if the largest level of some column is the total of the other levels."""
        amount = self.cases if self.cases.any() else self.people
        for name, (own, levels) in self._other_columns.items():
            largest = int(np.bincount(own, amount).argmax())
            rows = own == largest
            level = levels[[largest]].tolist()[0]
            beside_others = np.isin(self.cells[rows], self.cells[~rows]).any()
            is_named = totals.is_total_word(level) and amount[rows].sum() >= _NEARLY_ALL * amount[~rows].sum()
            if beside_others and (is_named or self._are_totals(rows)):
                warn(
                    f"In the column {name!r} of {self.whose}, {level!r} looks like the total of the other levels, but "
                    "was added to them, which counts everyone twice. Keep either its rows or the others."
                )
                return True
        return False

    def _check_unlabelled_totals(self) -> bool:
        """Warn of totals that no column marks. A total would be the largest row of its cell."""
        order = np.lexsort((-self.cases, -self.people, self.cells))
        rows = np.zeros(len(order), bool)
        rows[order[np.unique(self.cells[order], return_index=True)[1]]] = True
        found = self._are_totals(rows) and bool(self._are_half(rows, self.people).all())
        if found:
            warn(
                f"In each area and stratum of {self.whose}, one row looks like the total of the others, but was added "
                f"to them: {columns.name_rows(self.frame.index, rows)}. Keep either these rows or the others."
            )
        return found


def areas_with_absent_rows(areas: pd.MultiIndex, strata: pd.MultiIndex, people: Array) -> Array:
    """(rows,) Whether a row's area lacks a stratum that other areas have, or has fewer rows in one than in another.

    For example, a village has a row for ages 75+ alone, while the city has three age bands. Or the village has rows for
    men and women at 75+, but only one for men at 45-74.
    """
    area = codes(areas)
    stratum = codes(strata)
    cell = codes(area, stratum)
    first_of_cell = np.unique(cell, return_index=True)[1]
    # A column of strata may be fixed in each area, as is the year when area is a town in a year. Such an area is
    # compared only with those that have the same value.
    fixed = [part for part in strata.codes if codes(area, part).max() == area.max()]
    peers = codes(np.zeros(len(area)), *fixed)
    first_of_stratum = np.unique(stratum, return_index=True)[1]
    n_possible = np.bincount(peers[first_of_stratum])[peers]
    n_present = np.bincount(area[first_of_cell])[area]

    def differ_within_area(counts: Array) -> Array:
        by_area = pd.Series(counts[cell]).groupby(area)
        return (by_area.transform("min") < by_area.transform("max")).to_numpy()

    # A cause without deaths has no row either, but its people stand in the other rows. So the number of distinct
    # populations must differ too.
    first_of_size = np.unique(codes(cell, people), return_index=True)[1]
    n_populations = np.bincount(cell[first_of_size], people[first_of_size] > 0)
    is_uneven = differ_within_area(np.bincount(cell)) & differ_within_area(n_populations)
    return (n_present < n_possible) | is_uneven
