"""The cells of a text file or a workbook, as they stand."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from typing import Any, TypeAlias

import charset_normalizer

from ...support import options
from ...support.text import listing

Grid: TypeAlias = list[list[Any]]

SEPARATORS = ("\t", ";", ",", "|")
MOST_CELLS = 5 * 10**7
MOST_UNPACKED = 10**9
_EMPTY_TEXT = rb't="str"><f[^<]*</f>'
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_WESTERN = re.compile(
    r"[^\W\d\x00-\x7f]{3}|\w[³¹¼½¾£¥¯¿ºª][a-z]|[a-z]{3}[³¹]|[£¥¯][a-z]"
    r"|[\ufffdšžýðþŠŽÝÐÞ]|ñ(?![aeiouáéíóú])|õ(?!e)|[ìòù]\w|øí"
)
"""What letters of other code pages look like in cp1252."""
_CODE_PAGES = ["cp1250", "cp1252", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "gbk", "cp949"]


def _marked_encoding(content: bytes) -> str | None:
    """From a byte-order mark, or the zeros that UTF-16 puts beside digits and separators."""
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    return None if max(even, odd) <= len(head) / 8 else "utf-16-be" if even > odd else "utf-16-le"


def _is_utf8(line: bytes) -> bool:
    return line.decode(errors="ignore").encode() == line


def _in_code_page(content: bytes) -> str:
    """Western European where that spells well. Any other is a guess, and is reported."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    broken = [line for line in lines if not _is_utf8(line)]
    if len(broken) < 0.9 * len(lines):
        raise ValueError(
            f"The file mixes UTF-8 with another encoding, in the line {broken[0][:80]!r}. Mend it, or pass encoding=."
        )
    if not _NOT_WESTERN.search(western := content.decode("cp1252", "replace")):
        return western
    best = charset_normalizer.from_bytes(b"\n".join(lines[:500]), cp_isolation=_CODE_PAGES, threshold=1.0).best()
    text = decode(content, encoding := best.encoding if best else "cp1252")
    words = list(dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text)))
    options.warn(
        f"The file is not UTF-8, and was read as {encoding}, which gives {listing(map(repr, words), len(words))}. If "
        "that is wrong, pass encoding=."
    )
    return text


def decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeError as error:
        if encoding is None:
            return _in_code_page(content)
        raise ValueError(f"The file is not in the encoding {encoding!r} ({error}); pass encoding=.") from None
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None


def clean(cell: Any) -> Any:
    """Text without spaces around it or invisible marks, with accents in one form. An empty cell is ``""``."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", cell))
    return cell.strip()


def _split(text: str, sep: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=sep, skipinitialspace=True)


def _separator(text: str) -> str:
    """The one that cuts the most lines into the same number of cells. A comma can also be part of a number."""
    scores, head = {}, text[:100_000]
    for sep in SEPARATORS:
        widths = Counter(len(row) for row in _split(head, sep) if len(row) > 1)
        scores[sep] = max(widths.values(), default=0)
    best = max(scores.values())
    first, *others = [sep for sep in SEPARATORS if scores[sep] == best]
    both_fit = others and all(len({len(row) for row in _split(head, sep) if row}) == 1 for sep in (first, ","))
    if best and both_fit and "," in others and re.search(r"\d,\D|\D,\d", head):
        raise ValueError(f"The file can be split at {first!r} or at ','; say which with sep=.")
    return first if best else ","


def of_text(text: str, sep: str | None) -> tuple[Grid, str]:
    """The cells, and the separator."""
    if "\0" in (text := text.rstrip("\0\x1a")):
        line = text[: text.index("\0")].count("\n") + 1
        raise ValueError(f"Line {line} holds a NUL character: the file is damaged, not a table, or needs encoding=.")
    if declared := re.match(r'"?sep=(.)"?[^\S\r\n]*[,;]*(?=[\r\n])', text, re.IGNORECASE):
        sep, text = sep or declared[1], text[declared.end() :]
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise ValueError(f"sep must be one character; got {sep!r}.")
    try:
        sep = sep or _separator(text)
        grid = [[*map(clean, row)] for row in _split(text, sep)]
    except csv.Error as error:
        raise ValueError(f"Cannot read the file: {error}. Is a quotation mark not closed?") from None
    last = next((row[-1] for row in reversed(grid) if row), "")
    if text.count('"') % 2 and "\n" in last and sep in last:
        raise ValueError(f"A quotation mark is not closed, before {last[:40]!r}.")
    return grid, sep


def _shown(cell: Any) -> Any:
    """A number that is formatted with leading zeros is a code."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return clean(cell.value)


def of_workbook(content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """The cells of the sheet that was asked for, or else of each visible one."""
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(info.file_size for info in archive.infolist()) > MOST_UNPACKED:
                raise ValueError(f"it would expand to over {MOST_UNPACKED:.0e} bytes")
            sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            uncomputed = any(re.search(rb"</f>(<v ?/>|<v></v>)?</c>", re.sub(_EMPTY_TEXT, b"", xml)) for xml in sheets)
        pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    except Exception as error:
        raise ValueError(f"The file is not an xlsx workbook, or is damaged ({error}).") from None
    if uncomputed:
        options.warn("Some formulas were never computed, and are read as empty. Open the workbook, and save it again.")
    names = [page.title for page in pages]
    if sheet is None:
        pages = [page for page in pages if page.sheet_state == "visible"]
    elif sheet in names or type(sheet) is int and 0 <= sheet < len(names):
        pages = [pages[names.index(sheet) if isinstance(sheet, str) else sheet]]
    else:
        raise ValueError(f"Unknown sheet {sheet!r}. {options.nearest(sheet, names)}")
    grids: dict[str, Grid] = {}
    count = 0
    for page in pages:
        page.reset_dimensions()  # a file often misstates them
        for row in page.iter_rows():
            if (count := count + len(row) + 1) > MOST_CELLS:
                raise ValueError(f"The workbook has more than {MOST_CELLS:.0e} cells.")
            grids.setdefault(page.title, []).append([*map(_shown, row)])
    return grids
