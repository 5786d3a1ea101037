"""From cells to numbers, codes, text and missing values."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...support import options
from ...support.text import listing

_BLANK = {"", "NA", "NaN", "nan", "NULL", "<NA>"}
_WITHHELD = re.compile(
    r"#(div/0!|n/a|value!|ref!|name\?|num!|null!|#+)|[\[(]?(suppressed|withheld|unreliable|missing|confidential|"
    r"not (available|applicable|reported|shown)|n/a|n\.a\.?|na|n\.?[dr]\.?|null|none|unknown|k\.a\.)[\])]?"
    r"|\[[a-z]\]|[-–—.*:?…]+|x",
    re.IGNORECASE,
)
_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,'’\s]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_CODE = re.compile(r"0\d.*|\d{16,}")


class Marks(NamedTuple):
    decimal: str
    thousands: str
    """Besides spaces and apostrophes, which can mean nothing else."""

    def pattern(self) -> re.Pattern[str]:
        mark, point = f"[{re.escape(self.thousands)} '’]", re.escape(self.decimal)
        whole = rf"\d+|[1-9]\d{{0,2}}({mark}\d{{3}})+|[1-9]\d?({mark}\d\d)+{mark}\d{{3}}"
        return re.compile(rf"[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", re.ASCII)

    def plain(self, text: str) -> str:
        return text.translate({ord(mark): None for mark in self.thousands + " '’"} | {ord(self.decimal): "."})


POINT, COMMA = Marks(".", ","), Marks(",", ".")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and (cell in _BLANK or _WITHHELD.fullmatch(cell) is not None)


def _ascii(text: str) -> str:
    if text.isascii() or not is_number(text.replace("．", ".").replace("，", ",").replace("－", "-")):
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def given_marks(decimal: str | None, thousands: str | None) -> Marks | None:
    if decimal not in (None, ".", ",") or thousands not in (None, "", ".", ",", " ", "'"):
        raise ValueError(
            f"decimal must be '.' or ',', and thousands one of those, a space or ''; got {decimal!r} and {thousands!r}."
        )
    if decimal is not None and decimal == thousands:
        raise ValueError(f"decimal and thousands cannot both be {decimal!r}.")
    usual = COMMA if decimal == "," or thousands == "." else POINT if decimal or thousands == "," else None
    return usual if usual is None or thousands is None else usual._replace(thousands=thousands)


class Column:
    """The distinct cells of one column, and the ways in which all of them are numbers."""

    def __init__(self, name: str, cells: pd.Series, ways: list[Marks]) -> None:
        self.name, self._rows = name, cells.index
        self._codes, distinct = pd.factorize(cells.to_numpy())
        self._cells = distinct.tolist()
        self._texts = {cell: _ascii(cell) for cell in self._cells if isinstance(cell, str) and not is_missing(cell)}
        texts = self._texts.values()
        self._stored = [cell for cell in self._cells if not isinstance(cell, str)]
        numeric = all(type(cell) in (int, float) for cell in self._stored) and bool(texts or self._stored)
        numeric = numeric and not any(map(_CODE.fullmatch, texts))
        self.ways = [way for way in ways if numeric and all(map(way.pattern().fullmatch, texts))]
        self.marked = next((text for text in texts if "," in text or "." in text), None) if self.ways else None

    def _report(self, gaps: list[Any]) -> None:
        if gaps := [cell for cell in gaps if cell not in _BLANK]:
            rows = self._rows[np.isin(self._codes, [self._cells.index(cell) for cell in gaps])]
            options.warn(
                f"In the column {self.name!r}, {listing(map(repr, gaps), len(gaps))} was read as missing: row "
                f"{listing(rows, len(rows))} of the file."
            )

    def _series(self, values: Any) -> pd.Series:
        return pd.Series(np.asarray(values)[self._codes], self._rows)

    def as_numbers(self, marks: Marks) -> pd.Series:
        plain = {cell: marks.plain(text) for cell, text in self._texts.items()}
        gaps = [cell for cell in self._cells if isinstance(cell, str) and cell not in plain]
        self._report(gaps)
        values = np.array([float(plain.get(cell, "nan") if isinstance(cell, str) else cell) for cell in self._cells])
        written_whole = not gaps and all(text.lstrip("+-").isdigit() for text in plain.values())
        is_whole = written_whole and (values % 1 == 0).all() and np.abs(values).max() < 2**53
        return self._series(values.astype(np.int64) if is_whole else values)

    def as_text(self) -> pd.Series:
        """``NA`` can be a name, such as Namibia's, among other codes of two capitals."""
        is_code = bool(self._texts) and all(re.fullmatch("[A-Z]{2}", text) for text in self._texts)
        is_label = bool(self._texts) and not self._stored and not any(map(is_number, self._texts.values()))
        gaps = [
            cell
            for cell in self._cells
            if (cell in _BLANK or _ERROR.fullmatch(str(cell)) if is_label else is_missing(cell))
            and not (cell == "NA" and is_code)
        ]
        self._report(gaps)
        cells = [np.nan if cell in gaps else str(cell) if self._texts else cell for cell in self._cells]
        if {str(cell).lower() for cell in cells} <= {"true", "false", "nan"}:
            cells = [{"true": True, "false": False}.get(str(cell).lower(), np.nan) for cell in cells]
        return self._series(np.array(cells, object)).infer_objects()


def _marks_of(column: Column, settled: set[Marks], sep: str) -> Marks:
    """A column that does not tell how it is written follows the others."""
    if len(column.ways) == 1 or column.marked is None:
        return column.ways[0]
    if len(settled) == 1:
        return next(iter(settled))
    if "." in column.marked and sep == "," and COMMA not in settled:
        return POINT
    first, second = (f"{float(way.plain(column.marked)):.15g}" for way in (POINT, COMMA))
    keywords = ("thousands=','", "decimal=','") if "," in column.marked else ("decimal='.'", "thousands='.'")
    raise ValueError(
        f"In the column {column.name!r}, {column.marked!r} can be {first} or {second}. Pass {keywords[0]} for the "
        f"first, or {keywords[1]} for the second."
    )


def convert(cells: pd.DataFrame, given: Marks | None, sep: str) -> pd.DataFrame:
    columns = [Column(name, values, [given] if given else [POINT, COMMA]) for name, values in cells.items()]
    settled = {column.ways[0] for column in columns if len(column.ways) == 1}
    marks = [_marks_of(column, settled, sep) if column.ways else None for column in columns]
    return pd.DataFrame(
        {c.name: c.as_text() if way is None else c.as_numbers(way) for c, way in zip(columns, marks, strict=True)}
    )
