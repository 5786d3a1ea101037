"""Cells that stand for a count which the publisher hid for being small, such as ``Suppressed``, ``<5`` and ``1-9``."""

import re
from collections.abc import Collection
from itertools import filterfalse, islice

from .remarks import in_columns, quoted
from .words import is_label_name, is_number

_WORD = re.compile(r"[\[(]?(suppressed|withheld|confidential)[\])]?|\[c\]|: ?c", re.IGNORECASE)
_SIGNS = re.compile(r"\*{1,3}|--")
"""A single dash more often means 0, or that a value does not apply."""
_BELOW = re.compile(r"(?P<sign><=|≤|<|less than|fewer than) ?(?P<limit>\d{1,3})", re.IGNORECASE)
_BETWEEN = re.compile(r"(?P<low>[01]) ?(-|–|to) ?(?P<high>\d{1,3})", re.IGNORECASE)
_NO_COUNTS = re.compile(r"(?<![a-z])(ages?|alter|doses?|duration|follow|bands?|class|size)(?![a-z])", re.IGNORECASE)
"""In a column with such a name, ``<5`` is a band of values."""


def is_hidden_word(text: str) -> bool:
    """Whether a cell says in a word or a sign that its count is hidden."""
    return bool(_WORD.fullmatch(text) or _SIGNS.fullmatch(text))


def range_in(text: str) -> tuple[int, int] | None:
    """The least and the greatest count that a cell such as ``<5`` or ``1-9`` allows; None for any other cell."""
    below = _BELOW.fullmatch(text)
    between = _BETWEEN.fullmatch(text)
    if below:
        low = 0
        high = int(below["limit"]) - (below["sign"] not in ("<=", "≤"))
    elif between:
        low = int(between["low"])
        high = int(between["high"])
    else:
        return None
    return (low, high) if low < high else None


def remark_on_words(gaps: Collection[str]) -> list[str]:
    """The remark on cells that were read as missing, if some say that a count is hidden."""
    words = [cell for cell in gaps if is_hidden_word(cell)]
    if not words:
        return []
    return [
        f"If {quoted(words)} hides small counts, leaving those rows out biases a fit. Give the model the publisher's "
        "range, as in suppressed=(1, 9), after you drop any rows that are missing for another reason."
    ]


def remark_on_ranges(texts_by_column: dict[str, list[str]]) -> list[str]:
    """The remark on columns of text that would be whole numbers, but for one range such as ``<5``."""
    found: dict[str, tuple[str, tuple[int, int]]] = {}
    for name, texts in texts_by_column.items():
        others = list(islice(filterfalse(is_number, texts), 2))  # a second one settles it, in a long column of labels
        span = range_in(others[0]) if len(others) == 1 < len(texts) else None
        if span and not is_label_name(name) and not _NO_COUNTS.search(name):
            low, high = span
            # Where zeros are published, "<5" means 1 to 4.
            found[name] = others[0], (1 if "0" in texts else low, high)
    if not found:
        return []
    cell, span = next(iter(found.values()))
    return [
        f"In {in_columns(list(found))}, {quoted([cell])} keeps the numbers as text. If it hides small counts, give the "
        f"model suppressed={span}, which reads such cells. Leaving those rows out biases a fit."
    ]
