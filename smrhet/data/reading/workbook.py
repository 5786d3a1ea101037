"""The cells of an xlsx workbook."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING

from ...support import options
from . import formulas, sheet_xml
from .cells import EMPTY_ROW, TOO_MANY_CELLS, Cell, Grid, Sheet, at, check_size, clean, filled

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell

MOST_UNPACKED = 10**9
"""The limit on the bytes that a workbook's archive unpacks to."""


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    """Turn the many kinds of error from the readers of zip and XML into one that blames the file.

    openpyxl's warnings are silenced too. They concern styles and the like, which go unused.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        if isinstance(error, MemoryError) or str(error) == TOO_MANY_CELLS:
            raise
        raise ValueError(f"The file is not an xlsx workbook, or is damaged ({error}).") from None


def _shown(cell: ReadOnlyCell) -> Cell:
    """A cell's value. A whole number that is formatted with leading zeros is a code, and becomes text with them."""
    value = cell.value
    if type(value) is float:
        return value
    if type(value) is not int:
        return clean(value)
    if cell.has_style and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return value


def _grid(pages: Workbook, name: str) -> Grid:
    """The cells of one sheet, row by row."""
    page = pages[name]
    page.reset_dimensions()  # a file often misstates them
    grid = []
    count = 0
    for cells in page.iter_rows():
        count += len(cells)
        check_size(count)
        row = [*map(_shown, cells)]
        grid.append(row if filled(row) else EMPTY_ROW)
    return grid


def _chosen(book: sheet_xml.Book, sheet: str | int | None) -> list[str]:
    """The names of the sheets to read: the one that ``sheet`` gives, or else all that are visible."""
    names = list(book.paths)
    if sheet is None:
        return book.visible
    if isinstance(sheet, str) and sheet in names:
        return [sheet]
    if type(sheet) is int and 0 <= sheet < len(names):
        return [names[sheet]]
    raise ValueError(f"Unknown sheet {sheet!r}. {options.nearest(sheet, names)}")


def _add_merged(sheet: Sheet, archive: zipfile.ZipFile, path: str) -> None:
    """Record the sheet's merged ranges. Only those that hold a value are kept, so they cannot outnumber the cells."""
    for cells in sheet_xml.merged_ranges(archive, path):
        if 0 <= cells.top < len(sheet.grid) and at(sheet.grid[cells.top], cells.left) != "":
            sheet.merged.setdefault(cells.top, {})[cells.left] = cells


def read(stream: IO[bytes], sheet: str | int | None) -> dict[str, Sheet]:
    """The cells of the sheet that was asked for, or else of each visible one, by name."""
    import openpyxl  # slow to import

    with _blaming_the_file():
        archive = zipfile.ZipFile(stream)
    if sum(info.file_size for info in archive.infolist()) > MOST_UNPACKED:
        raise ValueError(
            f"The workbook would expand to over {MOST_UNPACKED:.0e} bytes, which is the limit. Save only the sheets "
            "and cells that you need."
        )
    with _blaming_the_file():
        book = sheet_xml.book(archive)
    names = _chosen(book, sheet)
    sizes: dict[str, sheet_xml.Size] = {}
    sheets = {}
    with _blaming_the_file():
        for name in names:
            sizes[name] = sheet_xml.size(archive, book.paths[name], sum(size.cells for size in sizes.values()))
        pages = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for name in names:
            path = book.paths[name]
            sheets[name] = Sheet(_grid(pages, name))
            if sizes[name].has_formulas:
                formulas.mark_uncomputed(sheets[name], sheet_xml.formulas(archive, path), book.awaits_calculation)
            if sizes[name].has_merged:
                _add_merged(sheets[name], archive, path)
    return sheets
