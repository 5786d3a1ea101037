"""The cells of an xlsx workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from ...support import options
from . import formulas, sheet_xml
from .cells import EMPTY_ROW, TOO_MANY_CELLS, Grid, Sheet, at, check_size, clean, filled

MOST_UNPACKED = 10**9


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    """The readers of zip and XML raise errors of many kinds. openpyxl warns of styles and the like, which go unused."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        if isinstance(error, MemoryError) or str(error) == TOO_MANY_CELLS:
            raise
        raise ValueError(f"The file is not an xlsx workbook, or is damaged ({error}).") from None


def _shown(cell: Any) -> Any:
    """A number that is formatted with leading zeros is a code."""
    value = cell.value
    if type(value) is float:
        return value
    if type(value) is not int:
        return clean(value)
    if cell.has_style and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return value


def _grid(page: Any) -> Grid:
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
    names = list(book.paths)
    if sheet is None:
        return book.visible
    if isinstance(sheet, str) and sheet in names:
        return [sheet]
    if type(sheet) is int and 0 <= sheet < len(names):
        return [names[sheet]]
    raise ValueError(f"Unknown sheet {sheet!r}. {options.nearest(sheet, names)}")


def _add_merged(sheet: Sheet, archive: zipfile.ZipFile, path: str) -> None:
    """Only ranges that hold a value are kept, so there are no more of them than of cells."""
    for cells in sheet_xml.merged_ranges(archive, path):
        if 0 <= cells.top < len(sheet.grid) and at(sheet.grid[cells.top], cells.left) != "":
            sheet.merged.setdefault(cells.top, {})[cells.left] = cells


def read(stream: IO[bytes], sheet: str | int | None) -> dict[str, Sheet]:
    """The sheet that was asked for, or else each visible one."""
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
            sheets[name] = Sheet(_grid(pages[name]))
            if sizes[name].has_formulas:
                formulas.mark_uncomputed(sheets[name], sheet_xml.formulas(archive, path), book.awaits_calculation)
            if sizes[name].has_merged:
                _add_merged(sheets[name], archive, path)
    return sheets
