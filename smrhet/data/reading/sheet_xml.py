"""What openpyxl's read-only mode does not tell: a sheet's size, its merged ranges and its formulas.

The XML is searched a block at a time and never parsed, which is many times faster and takes little memory. In it,
``<row r="2">`` starts a row and ``<c r="B2">`` a cell, where ``r`` may be omitted. A cell holds a formula in ``<f>``,
and a value in ``<v>`` or ``<is>``.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from .cells import Range, check_size
from .source import BLOCK

_LONGEST_ELEMENT = 2**26
_PREFIX = re.compile(rb"(?<=<)[\w.-]+:|(?<=</)[\w.-]+:")
_ROW = re.compile(rb"<row(?=[\s>/])")
_CELL = re.compile(rb"<c(?=[\s>/])")
_CELL_STARTS = (b"<c ", b"<c>", b"<c/")
_ROW_NUMBER = re.compile(rb"""[^>]*?\sr=["'](\d{1,12})""")
_CELL_COLUMN = re.compile(rb"""[^>]*?\sr=["']\$?([A-Za-z]{1,3})""")
_RANGE = rb"""\sref=["']\$?([A-Za-z]{1,3})\$?(\d{1,12}):\$?([A-Za-z]{1,3})\$?(\d{1,12})"""
_MERGED = re.compile(rb"<mergeCell(?=\s)[^>]*?" + _RANGE)
_ARRAY = re.compile(rb"""(?=[^>]*\st=["']array)[^>]*?""" + _RANGE)
_FORMULA = re.compile(rb"<f([\s/][^>]*)?>")
_VALUE = re.compile(rb"<v(?:\s[^>]*)?(?<!/)>([^<]*)")


class Book(NamedTuple):
    """What a workbook says about itself."""

    paths: dict[str, str]
    """Where the archive keeps each worksheet, by name and in order."""
    visible: list[str]
    awaits_calculation: bool
    """Whether the writer asked for every formula to be computed on opening. A spreadsheet clears this as it saves."""


class Size(NamedTuple):
    """How many cells a sheet has, and whether its formulas and merged ranges need to be read."""

    cells: int
    has_formulas: bool
    has_merged: bool


class Formula(NamedTuple):
    """One formula of a sheet."""

    cells: Range
    """One cell, or all that an array formula fills."""
    result: bytes | None
    """As it is written in the file; None if the formula was never computed."""


def _targets(archive: zipfile.ZipFile, part: str, kind: str) -> dict[str, str]:
    """The paths of the parts of one kind that ``part`` refers to, by their ids."""
    folder, name = posixpath.split(part)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", name + ".rels")))
    return {
        link.attrib["Id"]: posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
        for link in links
        if link.get("Type", "").endswith(kind)
    }


def book(archive: zipfile.ZipFile) -> Book:
    """Read the list of sheets, and the settings for calculation."""
    parts = set(archive.namelist())
    main = "xl/workbook.xml"
    if main not in parts:
        (main,) = _targets(archive, "", "/officeDocument").values()
    root = ElementTree.fromstring(archive.read(main))
    targets = _targets(archive, main, "/worksheet")
    paths = {}
    visible = []
    for sheet in root.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if targets.get(link) in parts:
            paths[sheet.attrib["name"]] = targets[link]
            if sheet.get("state", "visible") == "visible":
                visible.append(sheet.attrib["name"])
    settings = next((element.attrib for element in root.iterfind("{*}calcPr")), {})
    on_opening = settings.get("fullCalcOnLoad") in ("1", "true")
    # In manual mode XlsxWriter asks for nothing, and is known by the engine's number that it always gives.
    never = settings.get("calcOnSave") == "0" and settings.get("calcId") == "124519"
    return Book(paths, visible, on_opening or never)


def _blocks(archive: zipfile.ZipFile, path: str) -> Iterator[bytes]:
    """The XML without namespace prefixes, cut only where a row, a cell or a merged range starts."""
    waiting = b""
    prefixed = None
    with archive.open(path) as stream:
        while block := stream.read(BLOCK):
            if prefixed is None:
                prefixed = re.search(rb"<[\w.-]+:worksheet", block) is not None
            xml = _PREFIX.sub(b"", waiting + block) if prefixed else waiting + block
            cut = max(map(xml.rfind, (b"<row ", b"<row>", b"<row/", b"<mergeCell", *_CELL_STARTS)))
            if cut <= 0:  # no cell is this long, so anything longer can be let go
                cut = 0 if len(xml) < _LONGEST_ELEMENT else len(xml)
            waiting = xml[cut:]
            yield xml[:cut]
    yield waiting


def _column_number(letters: bytes) -> int:
    """The number of the column with these letters: A is 1, and AA is 27."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _range(found: re.Match[bytes]) -> Range:
    """The range of a reference such as ``B2:C5``, from a match of `_RANGE`."""
    return Range(int(found[2]) - 1, _column_number(found[1]) - 1, int(found[4]), _column_number(found[3]))


def _rows(archive: zipfile.ZipFile, path: str) -> Iterator[tuple[int, bytes, bool]]:
    """Each row's number from 1, its XML, and whether that is the rest of a row that the last block cut."""
    number = 0
    for block in _blocks(archive, path):
        rest, *rows = _ROW.split(block)
        yield number, rest, True
        for xml in rows:
            stated = _ROW_NUMBER.match(xml)
            number = int(stated[1]) if stated else number + 1
            yield number, xml, False


def _last_column(xml: bytes, column: int) -> int:
    """The number of the last cell's column, in a piece of a row that starts after ``column``."""
    start = max(map(xml.rfind, _CELL_STARTS))
    stated = _CELL_COLUMN.match(xml, start) if start >= 0 else None
    if stated:
        return _column_number(stated[1])
    if b" r=" not in xml[max(xml.find(b"<c"), 0) :]:  # no cell gives its place, so each follows the last
        return column + sum(map(xml.count, _CELL_STARTS))
    for cell in _CELL.split(xml)[1:]:
        stated = _CELL_COLUMN.match(cell)
        column = _column_number(stated[1]) if stated else column + 1
    return column


def size(archive: zipfile.ZipFile, path: str, cells_before: int) -> Size:
    """Measure a sheet. Raise if it passes the limit, alone or with the ``cells_before`` of the sheets read with it."""
    cells = 0
    rows_with_values = 0
    widest = 0
    column = 0
    counted_row = 0
    has_formulas = False
    has_merged = False
    for number, xml, continued in _rows(archive, path):
        if not continued:
            cells += column
            column = 0
        start = column
        column = _last_column(xml, start)
        last_value = max(xml.rfind(b"</v>"), xml.rfind(b"</is>"))
        if last_value >= 0:
            if number != counted_row:  # a row that a block cuts comes in several pieces
                rows_with_values += 1
            counted_row = number
            if column > widest:  # cells that are only formatted make the table no wider
                widest = max(widest, _last_column(xml[:last_value], start))
        has_formulas = has_formulas or b"<f" in xml
        has_merged = has_merged or b"<mergeCell" in xml
        check_size(max(cells_before + cells + column, (rows_with_values - 1) * widest, number))
    return Size(cells + column, has_formulas, has_merged)


def merged_ranges(archive: zipfile.ZipFile, path: str) -> Iterator[Range]:
    for block in _blocks(archive, path):
        yield from map(_range, _MERGED.finditer(block))


def _result(cell: bytes) -> bytes | None:
    """The result that the XML of a formula's cell holds, or None if it has none."""
    value = _VALUE.search(cell)
    if value and value[1]:
        return value[1]
    # An empty result is a result only if the cell says that it is text.
    gives_text = re.match(rb"""[^>]*\st=["'](str|inlineStr)["']""", cell)
    return b"" if gives_text else None


def formulas(archive: zipfile.ZipFile, path: str) -> Iterator[Formula]:
    """Each formula of a sheet, with the result that the file keeps for it."""
    column = 0
    for number, xml, continued in _rows(archive, path):
        column = column if continued else 0
        if b"<f" not in xml:
            column = _last_column(xml, column)
            continue
        for cell in _CELL.split(xml.partition(b"</row>")[0])[1:]:
            stated = _CELL_COLUMN.match(cell)
            column = _column_number(stated[1]) if stated else column + 1
            formula = _FORMULA.search(cell)
            if formula is None:
                continue
            array = _ARRAY.match(formula[0])
            cells = _range(array) if array else Range(number - 1, column - 1, number, column)
            yield Formula(cells, _result(cell))
