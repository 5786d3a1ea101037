"""Tables that stand one below another in a sheet.

A *place* is a position in the list of the body's rows, which leaves out the empty ones.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

from .cells import SAMPLE_ROWS, Grid, Row, at, filled, filled_columns
from .header import MOST_ROWS, is_text, is_units
from .words import is_missing, is_plain_value, is_value, is_word, is_year

_QUANTITY = re.compile(r"[<>~]?\d[\d.,]* ?([^\W\d]+|%)")
"""Such as ``10 mg``, which is data though it is no number."""

Kind: TypeAlias = Literal["repeat", "table", "doubtful"]
"""The first table's names again, as on a new page; other names; or perhaps data with words in place of numbers."""


class Break(NamedTuple):
    """The places of a further table's titles and names."""

    start: int
    stop: int
    kind: Kind


def _texts(row: Row) -> dict[int, str]:
    """The filled cells of a row as text, by column."""
    return {j: str(row[j]) for j in filled_columns(row)}


def _is_values(row: Row) -> bool:
    return filled(row) > 1 and not is_text(row)


class _Search:
    """One search through a table's body for the names of further tables.

    A row is *set apart* if an empty row or a title stands just above it.
    """

    def __init__(self, grid: Grid, header: Sequence[int], body: Sequence[int]) -> None:
        self._body = body
        self._rows = [grid[i] for i in body]
        self._header = [_texts(grid[i]) for i in header]
        self._known = {name for names in self._header for name in names.values()}
        self._has_numbered_names = any(map(is_plain_value, self._header[-1].values()))

    def _kind(self, row: Row, values: Row, below: Row, set_apart: bool) -> Kind | None:
        """The kind of names in a row, or None. ``values`` is the last row of values above, and ``below`` the next."""
        texts = _texts(row)
        if texts in self._header:
            return "repeat"
        if len(texts) < 2:
            return None
        first = min(texts)
        # A further table often has the same name above its labels as the first.
        same_label = is_word(row[first]) and any(names.get(first) == texts[first] for names in self._header)
        if same_label and self._has_numbered_names:
            return "table"
        if not is_text(row) or is_units(row):
            return None
        # The words that stand where the row above has values.
        valued = [j for j in filled_columns(values) if is_value(values[j])]
        words = {texts[j] for j in valued if is_word(at(row, j)) and not _QUANTITY.fullmatch(texts[j])}
        if (same_label and (words or set_apart)) or len(words & self._known) > 1:
            return "table"
        if not set_apart:
            return "doubtful" if len(words) == len(valued) > 1 else None
        # The row is set apart, so less evidence will do: words beyond the columns above, a narrower table, or years.
        further_words = {texts[j] for j in texts if at(values, j) == "" and is_word(row[j])}
        if words and len(words | further_words) >= min(2, len(valued)):
            return "table"
        is_narrower = len(texts) < filled(values) and list(texts) == filled_columns(below)
        if words and is_narrower and _is_values(below):
            return "table"
        has_years = any(map(is_year, row)) and not any(map(is_year, values))
        return "table" if has_years or (len(further_words) == len(texts)) else None

    def _break(self, place: int, last_values: int, kind: Kind) -> Break | None:
        """The break around the names in ``place``, or None if no values follow them."""
        rows = self._rows
        start = place
        while start > last_values + 1 and not self._is_data(rows[start - 1]):
            start -= 1
        stop = place + 1
        while stop < len(rows) and _texts(rows[stop]) in self._header:
            stop += 1
        if kind == "repeat":
            # A heading over the values, such as "Males", says that they are not those of the first table.
            label = filled_columns(rows[last_values])[0]
            only_titles = all(filled_columns(row)[0] <= label for row in rows[start:place])
            if only_titles and stop - place >= len(self._header):
                return Break(start, stop, kind)
            kind = "table"
        first_values = (k for k in range(stop, min(len(rows), place + MOST_ROWS + 1)) if _is_values(rows[k]))
        return next((Break(start, k, kind) for k in first_values), None)

    @staticmethod
    def _is_data(row: Row) -> bool:
        """Whether a row without values, just above further names, says that its values are missing."""
        return filled(row) > 1 and any(cell != "" and is_missing(cell) for cell in row)

    def repeats(self) -> list[Break]:
        """The rows that repeat a row of the first table's names."""
        places = [place for place, row in enumerate(self._rows) if _texts(row) in self._header]
        return [Break(place, place + 1, "repeat") for place in places]

    def breaks(self) -> list[Break]:
        """Go down the rows, and compare each that could hold names with the last row of values above it."""
        body = self._body
        rows = self._rows
        first = next((place for place, row in enumerate(rows[:SAMPLE_ROWS]) if _is_values(row)), None)
        if first is None:  # in a table of text, only a repeat of the names stands out
            return self.repeats()
        # Most rows are cleared at a glance: they have a number where the first row has its last.
        probe = max(j for j in filled_columns(rows[first]) if is_value(rows[first][j]))
        label, label_name = min(self._header[-1].items())
        # Where an empty row follows every row, it sets nothing apart.
        double_spaced = len(body) > 2 and all(i + 1 < below for i, below in pairwise(body[:5]))
        found = [Break(k, k + 1, "repeat") for k in range(first) if _texts(rows[k]) in self._header]
        last_values = first
        for place in range(first + 1, len(rows)):
            if found and place < found[-1].stop:
                continue
            row = rows[place]
            after_gap = body[place - 1] + 1 < body[place] and not double_spaced
            set_apart = after_gap or (last_values < place - 1 and filled(rows[place - 1]) == 1)
            if is_plain_value(at(row, probe)) and not set_apart and str(at(row, label)) != label_name:
                last_values = place
                continue
            below = rows[place + 1] if place + 1 < len(rows) else []
            kind = self._kind(row, rows[last_values], below, set_apart)
            further = self._break(place, last_values, kind) if kind else None
            if further:
                found.append(further)
                last_values = further.stop - 1 if further.kind == "repeat" else further.stop
            elif _is_values(row):
                last_values = place
        return found


def breaks(grid: Grid, header: Sequence[int], body: Sequence[int]) -> list[Break]:
    """The places in the ``body`` where a further table, or a further page of the same table, starts."""
    return _Search(grid, header, body).breaks()


def inherited_header(grid: Grid, header: Sequence[int], own: Sequence[int]) -> list[int] | None:
    """The first table's rows of names, with those that a later table writes again in their places.

    A later table often repeats only the rows that change. None if its ``own`` rows do not line up with the first's.
    """
    rows = list(header)
    for i in own:
        alike = [depth for depth, k in enumerate(header) if filled_columns(grid[k]) == filled_columns(grid[i])]
        if not alike or rows[alike[-1]] != header[alike[-1]]:
            return None
        rows[alike[-1]] = i
    return rows if rows[-1] != header[-1] else None
