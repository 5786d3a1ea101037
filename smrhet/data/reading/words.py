"""What one cell, or one column's name, looks like."""

import re

from .cells import Cell

BLANK = {"", "NA", "NaN", "nan", "NULL", "<NA>"}
"""What programs write for a missing value. It needs no remark."""
_WITHHELD = re.compile(
    r"#(div/0!|n/a|value!|ref!|name\?|num!|null!|#+)|[\[(]?(suppressed|withheld|unreliable|missing|confidential|"
    r"not (available|applicable|reported|shown)|n/a|n\.a\.?|na|n\.?[dr]\.?|null|none|unknown|k\.a\.)[\])]?"
    r"|\[[a-z]\]|[-–—.*:?…]+|x",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,'’\s]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_YEAR = re.compile(r"(19|20)\d\d")
_PERIOD = re.compile(r"(19|20)\d\d(/\d\d|/(19|20)\d\d|\s*[^\d.,/\s].*)")
"""Such as ``2019/20`` and ``2021 (p)``."""
_SUMMARY = re.compile(
    r"[-+\u2212]?\d[\d.,]*+%?\s*+(/\s*\d[\d.,]*+.*|±\s*\d.*|[(\[][-+\u2212\d][^A-Za-z]*(to[^A-Za-z]*)?)"
)
"""Such as ``12/100``, ``5.2 ± 1.3`` and ``5.2 (1.3)``."""

_SIGNS = r"[*†‡§¶#^ᵃᵇᶜᵈᵉᶠᵖʳᵘ]{1,4}"
_FLAG_WORDS = r"(?i:unreliable|unstable|provisional|preliminary|estimated?|est\.?|revised|imputed|low|note \d+|[a-z])"
_BRACKETS = rf"\[{_FLAG_WORDS}(?:, ?{_FLAG_WORDS})*\]|\[[a-z]{{2,3}}\]|\({_FLAG_WORDS}\)"
_LETTERS = r"(?=[a-z]{1,3}$)b?c?d?e?f?n?p?r?s?u?z?|[EPR]"
"""Eurostat's flags, which it writes in the order of the alphabet, and the capitals of other agencies."""
_FLAGGED = re.compile(
    rf"(?P<number>.*?\d)(?:\s*(?P<sign>(?:(?:{_SIGNS}|{_BRACKETS}) ?){{1,3}})|\s+(?P<letters>{_LETTERS}))"
)
_FLAG_FIRST = re.compile(r"(?P<sign>[*†‡]{1,3}) ?(?P<number>.*\d)")
_FLAG_ALONE = re.compile(
    rf"([-–—.:…]+|(?i:n/a|na|nr|suppressed))? ?({_SIGNS}|{_BRACKETS})|: ?[a-z]{{1,3}}|[z~]|n\.?p\.?"
)
_LONGEST_FLAGGED = 60
"""A longer text is not searched for a flag, a summary or a label's name, which bounds the time that a search takes."""

_LABEL_NAME = re.compile(
    r"((study|trial|treatment|area|sub)[ _-]?)?"
    r"(arms?|sections?|items?|chapters?|questions?|paragraphs?|clauses?|versions?|stages?|grades?|groups?|labels?|"
    r"comparisons?|contrasts?|analysis|outcomes|refs?|references?|footnotes?|notes?|tables?|category|categories|"
    r"study|trial|authors?|cohort|cluster|site|centre|center|school|district|region|area|county|state|country|geo|"
    r"unit|measure|indicator|name|icd\S*|abschnitt|kapitel|gruppen?|arme|studie|bras|nr\.?|no\.|#)"
    r"([ _.-]?(no\.?|nr\.?|number|compared|used|included))?|(.*[ _.-])?(id|ids|code|codes)",
    re.IGNORECASE,
)


def is_number(text: str) -> bool:
    """Whether a text is a number with any decimal and thousands marks, which need not make sense together."""
    return _NUMBER.fullmatch(text) is not None


def is_year(cell: Cell) -> bool:
    return _YEAR.fullmatch(str(cell)) is not None


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty, or is a word or a sign that stands for a missing value."""
    return isinstance(cell, str) and (cell in BLANK or _WITHHELD.fullmatch(cell) is not None)


def is_flag_alone(text: str) -> bool:
    """Whether a flag stands where a number would, as in ``: c``. Among labels it would be one more label."""
    return _FLAG_ALONE.fullmatch(text) is not None


def split_flag(text: str) -> tuple[str, str] | None:
    """The number and the flag of a cell such as ``120 p``. A letter that touches its number, as in ``2b``, is none."""
    if len(text) > _LONGEST_FLAGGED:
        return None
    found = _FLAGGED.fullmatch(text) or _FLAG_FIRST.fullmatch(text)
    if found is None or not is_number(found["number"]):
        return None
    return found["number"], found["sign"] or found["letters"]


def is_plain_value(cell: Cell) -> bool:
    """Whether a cell is a number; or in a workbook also a date, or true or false."""
    return not isinstance(cell, str) or is_number(cell)


def is_value(cell: Cell) -> bool:
    """Whether a cell is data and no name: a plain value, a number with a flag, or a summary such as ``12/100``."""
    if is_plain_value(cell):
        return True
    if len(cell) > _LONGEST_FLAGGED or _PERIOD.fullmatch(cell):
        return False
    return _SUMMARY.fullmatch(cell) is not None or split_flag(cell) is not None


def is_word(cell: Cell) -> bool:
    """Whether a cell could name a column, as ``Events``, ``%`` and ``0-4`` could, and ``NR`` and ``<5`` could not."""
    if is_value(cell) or is_missing(cell) or is_flag_alone(cell):
        return False
    return re.search(r"[^\W\d]|%|\d[-–/]\d|\d\+", cell) is not None


def is_label_name(name: str) -> bool:
    """Whether a column's name says that it holds labels, even if they are written in digits."""
    return len(name) <= _LONGEST_FLAGGED and _LABEL_NAME.fullmatch(name) is not None
