"""From cells to numbers, codes, text and missing values."""

import re
import unicodedata
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...numerics.stacks import Array
from . import flags, hidden_counts, marks
from .marks import COMMA, POINT, Marks, Written
from .remarks import in_columns, in_rows, quoted
from .words import BLANK, is_label_name, is_missing, is_number

_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_CODE = re.compile(r"0\d.*|\d{16,}")
"""Digits that must stay text: they have a leading zero, or are more than a float can hold."""
_TWO_CAPITALS = re.compile("[A-Z]{2}")
_MOST_SETS = 3
"""The rows of missing cells are given for this many sets of columns, so that a wide table's warning stays short."""


def _ascii(text: str) -> str:
    """A number in full-width digits or with a true minus sign, in ASCII. Any other text stays as it is."""
    if text.isascii() or not is_number(text.replace("．", ".").replace("，", ",").replace("－", "-")):
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


class Column:
    """The distinct cells of one column, and the ways in which all of them are numbers."""

    def __init__(self, name: str, cells: Array, ways: list[Marks]) -> None:
        self.name = name
        self._codes, distinct = pd.factorize(cells)
        self._cells = distinct.tolist()
        """Each distinct cell is read once. ``_codes`` has the position among them of each row's cell."""
        self._stored = [cell for cell in self._cells if not isinstance(cell, str)]
        """The cells that a workbook stores as numbers, dates and the like, and not as text."""
        # Nothing that stands for a missing value ends in a digit, which spares most numbers the search.
        self._texts = {
            cell: _ascii(cell)
            for cell in self._cells
            if isinstance(cell, str) and (cell[-1:].isdigit() or not is_missing(cell))
        }
        self._numbers = self._texts
        """For each cell of text that is not missing, the text to read as a number."""
        self.flagged: list[str] = []
        """The cells that lose a flag if the column is read as numbers."""
        self.gaps: list[str] = []
        """The cells that were read as missing, once the column has been read."""
        self.kept_texts: list[str] = []
        """The distinct cells that are not missing, if the column has been read as text."""
        readable = self._readable(ways)
        if not readable:
            self._take_off_flags()
            readable = self._readable(ways)
        self.written = Written(name, self._numbers.values(), readable)

    def _readable(self, ways: list[Marks]) -> list[Marks]:
        """Those of the ``ways`` in which every cell that is not missing is a number."""
        texts = self._numbers.values()
        if not (texts or self._stored) or not all(type(cell) in (int, float) for cell in self._stored):
            return []
        ways = [way for way in ways if all(map(way.pattern().fullmatch, texts))]
        if not ways or any(map(_CODE.fullmatch, texts)):
            return []
        return ways

    def _take_off_flags(self) -> None:
        """If this is a column of numbers with flags, keep each cell's number, and record the cells that had a flag."""
        found = flags.numbers_of(self.name, self._texts.values(), bool(self._stored), ":" in self._cells)
        if not found:
            return
        self._numbers = {}
        for cell, text in self._texts.items():
            number = found.get(text, text)
            if number is not None:
                self._numbers[cell] = _ascii(number)
                if number != text:
                    self.flagged.append(cell)

    def rows_of(self, cells: Collection[str]) -> NDArray[np.bool_]:
        """Which rows hold one of these ``cells``."""
        wanted = set(cells)
        return np.array([cell in wanted for cell in self._cells])[self._codes]

    def as_numbers(self, way: Marks) -> Array:
        """The column as numbers: integers if all are written as such and none is missing, and otherwise floats."""
        plain = {cell: way.plain(text) for cell, text in self._numbers.items()}
        self.gaps = [cell for cell in self._cells if isinstance(cell, str) and cell not in plain]
        values = np.array([float(plain.get(cell, "nan") if isinstance(cell, str) else cell) for cell in self._cells])
        written_whole = not self.gaps and all(text.lstrip("+-").isdigit() for text in plain.values())
        # From 2**53 on, a float cannot hold every whole number.
        is_whole = written_whole and np.abs(values).max() < 2**53 and (values % 1 == 0).all()
        return (values.astype(np.int64) if is_whole else values)[self._codes]

    def _gaps_in_text(self) -> list[str]:
        """The cells that are missing, if the column is read as text.

        Among labels, a word such as ``Unknown`` is one more label. ``NA`` can be Namibia among codes of two capitals.
        """
        if self._texts:
            is_code = all(map(_TWO_CAPITALS.fullmatch, self._texts))
            is_label = not self._stored and not any(map(is_number, self._texts.values()))
        else:
            # A column of nothing but NR is a unit, "number", or a country if its name says so.
            is_code = False
            is_label = is_label_name(self.name) and all(not cell or cell in ("NR", "ND") for cell in self._cells)
        if is_label:
            gaps = [cell for cell in self._cells if cell in BLANK or _ERROR.fullmatch(cell)]
        else:
            gaps = [cell for cell in self._cells if is_missing(cell)]
        return [cell for cell in gaps if not (cell == "NA" and is_code)]

    def as_text(self) -> pd.Series:
        """The column as text, or as booleans if it holds only true and false."""
        self.flagged = []
        self.kept_texts = [*self._texts, *map(str, self._stored)]
        self.gaps = self._gaps_in_text()
        gaps = set(self.gaps)
        # Beside text, a workbook's numbers and dates become text too.
        kept = [str(cell) for cell in self._cells] if self._texts else self._cells
        cells = [np.nan if cell in gaps else value for cell, value in zip(self._cells, kept, strict=True)]
        if all(str(cell).lower() in ("true", "false", "nan") for cell in cells):
            cells = [{"true": True, "false": False}.get(str(cell).lower(), np.nan) for cell in cells]
        return pd.Series(np.array(cells, object)[self._codes]).infer_objects()


def _verbatim(cells: Array) -> pd.Series:
    """A column as it is written. Only its empty cells are missing."""
    return pd.Series([np.nan if cell == "" else str(cell) for cell in cells], dtype=object).infer_objects()


def _where(found: dict[Column, list[str]], index: pd.Index) -> tuple[str, str, str]:
    """The columns, the cells and the rows of a remark."""
    cells = list(dict.fromkeys(cell for cells in found.values() for cell in cells))
    rows = np.zeros(len(index), bool)
    for column, its_cells in found.items():
        rows |= column.rows_of(its_cells)
    return in_columns([column.name for column in found]), quoted(cells), in_rows((index[rows] - 1).tolist())


def _remarks_on_gaps(gaps: dict[Column, list[str]], index: pd.Index) -> list[str]:
    """One remark for each set of columns whose missing cells are in the same rows. Later sets share the last remark."""
    by_rows: dict[bytes, dict[Column, list[str]]] = {}
    for column, cells in gaps.items():
        by_rows.setdefault(column.rows_of(cells).tobytes(), {})[column] = cells
    sets = list(by_rows.values())
    remarks = []
    for found in sets[:_MOST_SETS]:
        names, quoted_cells, rows = _where(found, index)
        remarks.append(f"In {names}, {quoted_cells} was read as missing: {rows}.")
    others = {column: cells for found in sets[_MOST_SETS:] for column, cells in found.items()}
    if others:
        names, quoted_cells, _ = _where(others, index)
        remarks.append(f"In {names}, {quoted_cells} was read as missing too.")
    return remarks


def _describe(columns: list[Column], index: pd.Index) -> list[str]:
    """The remarks on words that were read as missing, and on flags that were taken off numbers."""
    remarks = []
    gaps = {column: [cell for cell in column.gaps if cell not in BLANK] for column in columns}
    gaps = {column: cells for column, cells in gaps.items() if cells}
    if gaps:
        remarks += _remarks_on_gaps(gaps, index)
        of_numbers = [cell for column, cells in gaps.items() if not is_label_name(column.name) for cell in cells]
        remarks += hidden_counts.remark_on_words(dict.fromkeys(of_numbers))
    remarks += hidden_counts.remark_on_ranges({column.name: column.kept_texts for column in columns})
    flagged = {column: column.flagged for column in columns if column.flagged}
    if flagged:
        names, cells, rows = _where(flagged, index)
        remarks.append(
            f"Flags were taken off numbers in {names}. To keep a column as it is written, name it in text=. "
            f"The cells are {cells}: {rows}."
        )
    return remarks


def convert(
    cells: pd.DataFrame, given: Marks | None, sep: str, text: Collection[Hashable]
) -> tuple[pd.DataFrame, list[str]]:
    """The values, and remarks on them. The columns named in ``text`` stay as they are written."""
    ways = [given] if given else [POINT, COMMA]
    array = cells.to_numpy()
    read: dict[str, Array | pd.Series | None] = dict.fromkeys(cells.columns)
    columns = []
    for j, name in enumerate(cells.columns):
        if name in text:
            read[name] = _verbatim(array[:, j])
        else:
            columns.append(Column(name, array[:, j], ways))
    remarks: list[str] = []
    chosen = marks.choose([column.written for column in columns], sep, given is not None, remarks)
    for column, way in zip(columns, chosen, strict=True):
        read[column.name] = column.as_text() if way is None else column.as_numbers(way)
    return pd.DataFrame(read).set_axis(cells.index), remarks + _describe(columns, cells.index)
