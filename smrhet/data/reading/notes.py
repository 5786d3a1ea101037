"""Where a table ends, and the notes at its foot begin."""

import re
from collections.abc import Sequence

from .cells import Row, Sheet, at, filled, filled_columns
from .header import value_columns
from .words import is_missing, is_plain_value, is_value, is_word, is_year

_SIGN = re.compile(r"[#*©†‡§]")
_CAPTION = re.compile(r"(notes?|sources?|quelle|exported|generated)\b.*(:|\s\w+\s)|.*:$", re.IGNORECASE)
_FOOTER_WORD = re.compile(
    r"\W*((foot)?notes?|sources?|key|legend|abbreviations|caveats|confidential|provisional|preliminary|draft|"
    r"internal|unpublished|end|eof|page|version|updated|revised|printed|exported|generated|copyright)\b",
    re.IGNORECASE,
)
_SAMPLE = 200
"""So many of the first rows show what the table's rows are like."""
_MOST_WORDS = 3
"""A longer text in a row without values is a sentence, unless the labels above it are as long."""


def _shape(label: object) -> str:
    """The pattern of words, years and numbers in a label. ``Smith 2019`` and ``Li 2004`` both have ``a Y``."""
    shape = re.sub(r"[^\W\d]+", "a", str(label)[:200])  # each word
    shape = re.sub(r"\d{4}", "Y", shape)  # each year
    return re.sub(r"\d{1,3}", "9", shape)  # each other number


def _is_short(cell: object) -> bool:
    return len(str(cell).split()) <= _MOST_WORDS


class Foot:
    """Tells the rows of a table from the notes below it, by what the first rows are like.

    ``body`` has the positions of the rows below the names that are not empty, and ``width`` is the number of names. A
    row's *label* is its first filled cell. A row is *adjacent* if no empty row stands just above it.
    """

    def __init__(self, sheet: Sheet, body: Sequence[int], width: int) -> None:
        self._sheet = sheet
        self._body = body
        self._width = width
        grid = sheet.grid
        fullest = max(filled(grid[i]) for i in body[:_SAMPLE])
        sample = [i for i in body[:_SAMPLE] if filled(grid[i]) > 1 and 2 * filled(grid[i]) >= fullest]
        self._valued = value_columns(grid, sample)
        """The columns that hold values."""
        self._years = {j for j in self._valued if any(is_year(at(grid[i], j)) for i in sample[:-1] or sample)}
        """Those of them that hold years. The last row is no evidence, as it may be a note."""
        self._shapes: dict[tuple[int, str], int] = {}
        """The first row whose label has each column and shape."""
        for i in sample:
            j = filled_columns(grid[i])[0]
            self._shapes.setdefault((j, _shape(grid[i][j])), i)

    def _is_like_labels(self, i: int) -> bool:
        """Whether the label of row ``i`` has the column and the shape of a label above it."""
        row = self._sheet.grid[i]
        j = filled_columns(row)[0]
        return self._shapes.get((j, _shape(row[j])), i) < i

    def _amounts(self, row: Row) -> list[int]:
        """The columns in which a row has a value as the table does. A year elsewhere is the end of a sentence."""
        columns = [j for j in filled_columns(row) if is_value(row[j]) and j in self._valued]
        return [j for j in columns if j in self._years or not is_year(row[j])]

    def _is_marked_row(self, i: int, adjacent: bool) -> bool:
        """Whether a row that starts like a note, as ``#12`` and ``*Smith`` do, is data."""
        row = self._sheet.grid[i]
        first, *others = filled_columns(row)
        label = row[first]
        amounts = self._amounts(row)
        is_full = len(others) + 1 >= self._width
        if is_full and any(is_value(row[j]) for j in others):
            return bool(amounts) or not _CAPTION.match(label)
        if any(is_word(row[j]) and not _is_short(row[j]) for j in others if j in self._valued):
            return False
        if self._is_like_labels(i) or len(amounts) > 1:
            return True
        if _CAPTION.match(label) or not adjacent or not _is_short(label.lstrip("#*©†‡§")):
            return False
        if any(is_word(row[j]) for j in others if j in self._valued):
            return False
        if is_full or amounts:
            return True
        return any(is_missing(row[j]) or (is_value(row[j]) and not is_year(row[j])) for j in others)

    def _is_surely_row(self, i: int, adjacent: bool) -> bool:
        """Whether row ``i`` is data by its own cells, whatever the rows around it are."""
        row = self._sheet.grid[i]
        first, *others = filled_columns(row)
        if not others:
            return False
        if is_plain_value(row[first]):
            is_footnote = len(others) == 1 and others[0] in self._valued and is_word(row[others[0]])
            return not is_footnote or _is_short(row[others[0]])
        if _SIGN.match(row[first]) or _CAPTION.match(row[first]):
            return self._is_marked_row(i, adjacent)
        if any(is_value(row[j]) or is_missing(row[j]) for j in others):
            return True
        if first in self._valued and not adjacent:
            return False
        fits = not self._valued.intersection(others) or len(others) + 1 >= self._width
        return fits and len(row) >= self._width

    def _goes_on(self, i: int, adjacent: bool) -> bool:
        """Whether a row with little in it, straight after the last row of data, is one more."""
        row = self._sheet.grid[i]
        first, *others = filled_columns(row)
        label = row[first]
        is_merged_across = any(cells.right > cells.left + 1 for cells in self._sheet.merged.get(i, {}).values())
        if is_merged_across and not others:
            return False
        if is_plain_value(label) and not others:
            if is_year(str(label).rstrip(".")):  # a wrapped note may end in "2019."
                return adjacent and first in self._valued
            return True
        if not adjacent or is_plain_value(label):
            return False
        if _SIGN.match(label) or _CAPTION.match(label):
            return not others and self._is_like_labels(i)
        if _FOOTER_WORD.match(label) or not any(map(str.isalnum, label)):
            return False
        if len(row) >= self._width:  # its empty cells are written out
            return bool(others) or _is_short(label) or self._is_like_labels(i)
        fits = all(j not in self._valued and _is_short(row[j]) for j in others)
        return fits and (self._is_like_labels(i) or (bool(others) and _is_short(label)))

    def _is_adjacent(self, place: int) -> bool:
        return place == 0 or self._body[place - 1] + 1 == self._body[place]

    def end(self) -> int:
        """How many rows of the body belong to the table."""
        body = self._body
        end = len(body)
        # Go up from the bottom to the last row that is surely data, and then down again over rows that may be.
        while end and not self._is_surely_row(body[end - 1], self._is_adjacent(end - 1)):
            end -= 1
        while end < len(body) and self._goes_on(body[end], self._is_adjacent(end)):
            end += 1
        return end

    def doubtful(self, notes: Sequence[int]) -> list[int]:
        """The notes that have a number in a column of numbers, and no caption that explains it."""
        found = []
        for i in notes:
            row = self._sheet.grid[i]
            first = filled_columns(row)[0]
            amounts = [j for j in self._amounts(row) if not is_year(row[j]) and j > 0]
            if amounts and not _CAPTION.match(str(row[first])):
                found.append(i)
        return found
