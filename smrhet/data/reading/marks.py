"""The decimal and thousands marks of each column.

``9,5`` can be read in one way, and ``1,200`` in two. A column with only the second kind follows the *witnesses*: the
file's other columns that can be read in one way. But ``1,2`` can also be a list of arms, and ``1.1`` a section, so a
witness with only such cells counts for less.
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
    """One way to write numbers."""

    decimal: str
    thousands: str
    """The mark between thousands, besides spaces and apostrophes, which can mean nothing else."""

    def pattern(self) -> re.Pattern[str]:
        """The regular expression of a number that is written in this way."""
        mark = f"[{re.escape(self.thousands)} '’]"
        point = re.escape(self.decimal)
        in_threes = rf"[1-9]\d{{0,2}}({mark}\d{{3}})+"  # 1,234,567
        in_lakhs = rf"[1-9]\d?({mark}\d\d)+{mark}\d{{3}}"  # 12,34,567, as in India
        whole = rf"\d+|{in_threes}|{in_lakhs}"
        return re.compile(rf"[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", re.ASCII)

    def plain(self, text: str) -> str:
        """The number as ``float`` reads it: with a decimal point, and no other marks."""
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
        """The numbers that have a point or a comma in them."""
        return [text for text in self.texts if "," in text or "." in text]


def given(decimal: str | None, thousands: str | None) -> Marks | None:
    """The marks that the user's ``decimal=`` and ``thousands=`` settle, or None if they leave the decimal mark open."""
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
    """The whole numbers on the two sides of each mark: ``1.10`` gives (1, 10)."""
    return [tuple(map(int, re.split("[.,]", text))) for text in column.marked()]


def _is_lists(column: Written) -> bool:
    """Whether the cells look like rising lists, as ``1,2`` and ``1,3`` do. Halves and quarters are numbers."""
    pairs = _pairs(column)
    rising = all(first < second for first, second in pairs)
    return column.ways == [COMMA] and rising and not {second for _, second in pairs} <= {5, 25, 75}


def _is_sections(column: Written) -> bool:
    """Whether the cells count sections, as ``1.1``, ``1.2`` and ``2.1`` do: each is the next, or starts a chapter."""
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
    # Two texts that are the same number, as 1.1 and 1.10 are, would become one label.
    if len(numbers) < len(column.texts) and (named or _is_sections(column)):
        return True
    return named and not fixed and _is_lists(column)


def _looks_like_counts(column: Written) -> bool:
    """Whether a column seems to hold counts, by its name or by cells such as ``1,200`` beside ``910``.

    A program that pads one number's decimals with zeros would pad the other's too.
    """
    marked = column.marked()
    has_hundreds = any(text.isdigit() and len(text) == 3 for text in column.texts)
    ends_in_zero = any(text.endswith("0") for text in marked)
    return (has_hundreds and ends_in_zero) or bool(_COUNT_NAME.fullmatch(column.name))


def _two_readings(column: Written) -> str:
    """A message that gives both readings of a column's first marked number, and the keyword for each."""
    text = column.marked()[0]
    first, second = (f"{float(way.plain(text)):.15g}" for way in (POINT, COMMA))
    keywords = ("thousands=','", "decimal=','") if "," in text else ("decimal='.'", "thousands='.'")
    return (
        f"In the column {shortened(column.name, 60)!r}, {text!r} can be {first} or {second}. Pass {keywords[0]} for "
        f"the first, or {keywords[1]} for the second."
    )


def _is_witness(column: Written, sep: str) -> bool:
    """Whether a column shows the file's marks: it can be read in only one way, and is not a column of labels."""
    if len(column.ways) != 1:
        return False
    if column.ways == [POINT] and sep == ",":  # in a comma-separated file, a point is what one expects anyway
        return True
    return not (is_label_name(column.name) and _may_be_labels(column))


def _follow(column: Written, witnesses: list[Written], sep: str, doubts: list[str]) -> Marks:
    """The marks of a column that can be read in both ways, from those of the witnesses.

    If they do not settle it, this raises. If they settle it weakly, it adds a remark to ``doubts``.
    """
    shown = {witness.ways[0] for witness in witnesses}
    has_point = "." in column.marked()[0]
    if len(shown) != 1:
        if has_point and sep == "," and COMMA not in shown:
            return POINT
        raise ValueError(_two_readings(column))
    (way,) = shown
    if not all(map(_may_be_labels, witnesses)):
        return way
    # Every witness could be a label, so what they show is weighed against what else is known.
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
    witnesses = [
        column for column, is_text in zip(columns, labels, strict=True) if not is_text and _is_witness(column, sep)
    ]
    # One witness of each sort says all that they can, and a table may have thousands.
    sorts = {}
    for witness in reversed(witnesses):
        is_weak = _may_be_labels(witness)
        is_like_labels = is_weak and (_is_lists(witness) or _is_sections(witness))
        sorts[witness.ways[0], is_weak, is_like_labels] = witness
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
