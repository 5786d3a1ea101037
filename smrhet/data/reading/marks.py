"""The decimal and thousands marks of each column.

``9,5`` can be read in one way, and ``1,200`` in two. A column with only the second kind follows the file's other
columns. But ``1,2`` can also be a list of arms, and ``1.1`` a section, so those must first be believed.
"""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from .remarks import shortened
from .words import is_label_name

_MAYBE_LABEL = re.compile(r"[1-9]\d{0,2}([.,][1-9]\d?)?")
"""A sign, a leading zero, or a third decimal is found in numbers only."""
_COUNT_NAME = re.compile(
    r"(.*[ _])?(n\d?|total|pop|population|cases|deaths|events|patients|participants|count|size)", re.IGNORECASE
)


class Marks(NamedTuple):
    decimal: str
    thousands: str
    """Besides spaces and apostrophes, which can mean nothing else."""

    def pattern(self) -> re.Pattern[str]:
        mark = f"[{re.escape(self.thousands)} '’]"
        point = re.escape(self.decimal)
        whole = rf"\d+|[1-9]\d{{0,2}}({mark}\d{{3}})+|[1-9]\d?({mark}\d\d)+{mark}\d{{3}}"
        return re.compile(rf"[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", re.ASCII)

    def plain(self, text: str) -> str:
        """As ``float`` reads it."""
        for mark in self.thousands + " '’":
            text = text.replace(mark, "")
        return text.replace(self.decimal, ".")


POINT = Marks(".", ",")
COMMA = Marks(",", ".")


class Written(NamedTuple):
    """How one column writes its numbers."""

    name: str
    texts: Collection[str]
    """The distinct numbers, without flags."""
    ways: list[Marks]
    """The ways in which all of them can be read."""

    def marked(self) -> list[str]:
        return [text for text in self.texts if "," in text or "." in text]


def given(decimal: str | None, thousands: str | None) -> Marks | None:
    if decimal not in (None, ".", ",") or thousands not in (None, "", ".", ",", " ", "'"):
        raise ValueError(
            f"decimal must be '.' or ',', and thousands one of those, a space or ''; got {decimal!r} and {thousands!r}."
        )
    if decimal is not None and decimal == thousands:
        raise ValueError(f"decimal and thousands cannot both be {decimal!r}.")
    if decimal == "," or thousands == ".":
        usual = COMMA
    elif decimal or thousands == ",":
        usual = POINT
    else:
        return None
    return usual if thousands is None else usual._replace(thousands=thousands)


def _may_be_labels(column: Written) -> bool:
    return all(map(_MAYBE_LABEL.fullmatch, column.texts))


def _pairs(column: Written) -> list[tuple[int, ...]]:
    return [tuple(map(int, re.split("[.,]", text))) for text in column.marked()]


def _is_lists(column: Written) -> bool:
    """Such as ``1,2`` and ``1,3``: each rises. Halves and quarters rise too, and are numbers."""
    pairs = _pairs(column)
    rising = all(first < second for first, second in pairs)
    return column.ways == [COMMA] and rising and not {second for _, second in pairs} <= {5, 25, 75}


def _is_sections(column: Written) -> bool:
    """Such as ``1.1``, ``1.2`` and ``2.1``: each is the next in its chapter, or the first of a later one."""
    pairs = _pairs(column)
    steps = (
        after == (before[0], before[1] + 1) or (after[0] > before[0] and after[1] == 1)
        for before, after in pairwise(pairs)
    )
    return len(pairs) > 1 and all(steps)


def _is_labels(column: Written, fixed: bool) -> bool:
    """Whether a column must stay text: lists under a name such as ``arms``, or sections ``1.1`` and ``1.10``."""
    if len(column.ways) != 1 or not _may_be_labels(column) or not column.marked():
        return False
    named = is_label_name(column.name)
    numbers = {float(column.ways[0].plain(text)) for text in column.texts}
    if len(numbers) < len(column.texts) and (named or _is_sections(column)):
        return True
    return named and not fixed and _is_lists(column)


def _looks_like_counts(column: Written) -> bool:
    """Such as ``1,200`` beside ``910``: a program that pads one number's decimals with zeros pads the other's too."""
    marked = column.marked()
    has_hundreds = any(text.isdigit() and len(text) == 3 for text in column.texts)
    return has_hundreds and any(text.endswith("0") for text in marked) or bool(_COUNT_NAME.fullmatch(column.name))


def _two_readings(column: Written) -> str:
    text = column.marked()[0]
    first, second = (f"{float(way.plain(text)):.15g}" for way in (POINT, COMMA))
    keywords = ("thousands=','", "decimal=','") if "," in text else ("decimal='.'", "thousands='.'")
    return (
        f"In the column {shortened(column.name, 60)!r}, {text!r} can be {first} or {second}. Pass {keywords[0]} for "
        f"the first, or {keywords[1]} for the second."
    )


def _witnesses(columns: Sequence[Written], sep: str) -> list[Written]:
    """The columns that show the file's marks. In a comma-separated file, a point is what one expects anyway."""
    return [
        column
        for column in columns
        if len(column.ways) == 1
        and not (is_label_name(column.name) and _may_be_labels(column) and (column.ways, sep) != ([POINT], ","))
    ]


def _follow(column: Written, witnesses: list[Written], sep: str, doubts: list[str]) -> Marks:
    """The marks of a column that can be read in both ways."""
    shown = {witness.ways[0] for witness in witnesses}
    has_point = "." in column.marked()[0]
    if len(shown) != 1:
        if has_point and sep == "," and COMMA not in shown:
            return POINT
        raise ValueError(_two_readings(column))
    (way,) = shown
    if not all(map(_may_be_labels, witnesses)):
        return way
    as_decimals = has_point == (way == POINT)
    usual_for_separator = (way, sep) in ((POINT, ","), (COMMA, ";"))
    like_labels = all(_is_lists(witness) or _is_sections(witness) for witness in witnesses)
    like_counts = _looks_like_counts(column)
    # Counts with decimals, or decimal commas between commas, are rare enough to need a better witness.
    is_unlikely = as_decimals and (like_counts or (way, sep) == (COMMA, ","))
    if is_unlikely and like_labels:
        raise ValueError(_two_readings(column))
    if not is_unlikely and (usual_for_separator or like_counts or not like_labels):
        return way
    doubts.append(
        f"{_two_readings(column)} It was read as the {'first' if way == POINT else 'second'}, to agree with "
        f"{witnesses[0].marked()[0]!r} in {shortened(witnesses[0].name)!r}, which may be a label."
    )
    return way


def choose(columns: Sequence[Written], sep: str, fixed: bool, remarks: list[str]) -> list[Marks | None]:
    """The marks of each column, or None if it is text. ``fixed`` says whether the user gave them."""
    labels = [_is_labels(column, fixed) for column in columns]
    witnesses = _witnesses([column for column, is_text in zip(columns, labels, strict=True) if not is_text], sep)
    # One witness of each sort says all that they can, and a table may have thousands.
    sorts = {}
    for witness in reversed(witnesses):
        weak = _may_be_labels(witness)
        sorts[witness.ways[0], weak, weak and (_is_lists(witness) or _is_sections(witness))] = witness
    chosen: list[Marks | None] = []
    doubts: list[str] = []
    for column, is_text in zip(columns, labels, strict=True):
        if is_text or not column.ways:
            chosen.append(None)
        elif len(column.ways) == 1 or not column.marked():
            chosen.append(column.ways[0])
        else:
            chosen.append(_follow(column, list(sorts.values()), sep, doubts))
    remarks += doubts[:1]  # one keyword settles them all
    return chosen
