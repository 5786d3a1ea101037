"""The cells of a text file or of one sheet, before a table is found among them."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

Cell: TypeAlias = Any
"""Text, which is ``""`` for an empty cell. A workbook also has numbers, dates, times, and true or false."""
Row: TypeAlias = list[Cell]
Grid: TypeAlias = list[Row]

MOST_CELLS = 5 * 10**7
TOO_MANY_CELLS = (
    f"The file has more than {MOST_CELLS:.0e} cells, if each row is counted as wide as the widest. Split it, or save "
    "only the rows and columns that you need."
)
EMPTY_ROW: Row = []
"""Shared by all empty rows, so that millions of them take little memory."""


SAMPLE_ROWS = 1000
"""What a table is like is judged from so many of its first rows, so that a long file is read no more slowly."""


class Range(NamedTuple):
    """A rectangle of cells. Positions count from 0, and ``bottom`` and ``right`` lie just outside it."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Sheet:
    """All the cells of a text file or of one sheet, and what a workbook says about them."""

    grid: Grid
    sep: str = ""
    """The separator of a text file, and empty for a workbook."""
    merged: dict[int, dict[int, Range]] = field(default_factory=dict)
    """The merged ranges, by the row and then the column of their first cell, which holds the value."""
    uncomputed: list[tuple[int, int]] = field(default_factory=list)
    """The row and column of each formula without a result. Its cell is empty."""
    doubtful_zeros: list[tuple[int, int]] = field(default_factory=list)
    """The formulas whose 0 may be a result, or may stand in for one."""


def check_size(cells: int) -> None:
    """Raise if so many cells pass the limit."""
    if cells > MOST_CELLS:
        raise ValueError(TOO_MANY_CELLS)


def clean(cell: Cell) -> Cell:
    """Text without spaces around it or invisible marks, with accents in one form. An empty cell is ``""``."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", cell))
    return cell.strip()


def filled(row: Row) -> int:
    """The number of cells that are not empty."""
    return len(row) - row.count("")


def filled_columns(row: Row) -> list[int]:
    """The positions of the cells that are not empty."""
    return [j for j, cell in enumerate(row) if cell != ""]


def at(row: Row, column: int) -> Cell:
    """The cell in one column. A row may omit its last cells where they are empty."""
    return row[column] if column < len(row) else ""
