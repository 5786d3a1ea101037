"""The separator of a text file, and the rows that it cuts."""

import csv
import io
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

SEPARATORS = ("\t", ";", ",", "|")
LONGEST_HEAD = 2**23
"""The characters that are searched for enough lines, where lines are very long."""
_USUAL_HEAD = 100_000
"""The characters that the separator is guessed from, unless they hold fewer than `_ENOUGH_LINES`."""
_ENOUGH_LINES = 20
_LONG_QUOTED_CELL = 200
"""A quoted cell with more characters is taken for prose, whose commas would mislead the guess."""
_QUOTED_CELL = re.compile(r'(?<![^\t;,|\n])"(?:[^"]++|"")*+"(?![^\t;,|\n])')
_FIELD_LIMIT_LOCK = threading.Lock()


@contextmanager
def splitting(text: str, sep: str) -> Iterator[Iterator[list[str]]]:
    """Give a reader of the rows of ``text``, with no limit on a cell's length.

    The csv module's limit holds for the whole process, so it is lifted under a lock and put back after.
    """
    with _FIELD_LIMIT_LOCK:
        limit = csv.field_size_limit(2**31 - 1)
        try:
            yield csv.reader(io.StringIO(text, newline=None), delimiter=sep, skipinitialspace=True)
        except csv.Error as error:
            raise ValueError(f"Cannot read the file: {error}. Is a quotation mark not closed?") from None
        finally:
            csv.field_size_limit(limit)


def _head(text: str) -> str:
    """The first lines, without the long quoted cells, whose own lines and commas say nothing of the separator."""
    text = text[:LONGEST_HEAD].replace("\r\n", "\n").replace("\r", "\n")
    parts = []
    kept = 0
    position = 0
    for cell in _QUOTED_CELL.finditer(text):
        if kept + cell.start() - position > _USUAL_HEAD:
            break
        if len(cell[0]) > _LONG_QUOTED_CELL or "\n" in cell[0]:
            parts.append(text[position : cell.start()] + '"text"')
            kept += len(parts[-1])
            position = cell.end()
    text = "".join(parts) + text[position:]
    lines = text.split("\n", _ENOUGH_LINES)[:_ENOUGH_LINES]
    return text[: max(_USUAL_HEAD, sum(map(len, lines)) + len(lines))]


def _widths(head: str, sep: str) -> Counter[int]:
    """For each number of cells, how many lines ``sep`` cuts into that many."""
    with splitting(head, sep) as rows:
        return Counter(len(row) for row in rows if row)


def _guess(text: str) -> str:
    """The separator that cuts the most lines into the same number of cells. Of equals, the first in `SEPARATORS`."""
    head = _head(text)
    widths = {sep: _widths(head, sep) for sep in SEPARATORS}
    scores = {sep: max((lines for width, lines in widths[sep].items() if width > 1), default=0) for sep in SEPARATORS}
    best = max(scores.values())
    if not best:
        return ","
    first, *others = [sep for sep in SEPARATORS if scores[sep] == best]
    both_fit = "," in others and len(widths[first]) == 1 and len(widths[","]) == 1
    # Eurostat packs its labels into the first column with commas, and parts the periods with tabs.
    is_eurostat = first == "\t" and re.match(r"[\w,]+\\\w+ *\t", head)
    # A comma that does not stand between two digits is no part of a number, and so may be the separator.
    if both_fit and not is_eurostat and re.search(r"\d,\D|\D,\d", head):
        raise ValueError(f"The file can be split at {first!r} or at ','; say which with sep=.")
    return first


def find(text: str, sep: str | None) -> tuple[str, str]:
    """The text without Excel's ``sep=`` line, and the separator."""
    declared = re.match(r'"?sep=(.)"?[^\S\r\n]*[,;]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        sep = sep or declared[1]
        text = text[declared.end() :]
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise ValueError(f"sep must be one character; got {sep!r}.")
    return text, sep or _guess(text)
