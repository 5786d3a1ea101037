"""The size of a text file, measured a block at a time so that no file can take much memory."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from . import separator
from .cells import check_size
from .source import BLOCK

LONGEST_CELL = 2 * 10**7
_SAFE_BYTES = 2**21
"""The rows of a smaller file can be kept whatever its shape. Its table is measured once it has been found."""


def check_no_nul(text: str, lines_before: int = 0) -> None:
    """Raise if ``text``, which starts after ``lines_before`` lines of the file, holds a NUL character."""
    if "\0" in text:
        line = lines_before + text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"Line {line} holds a NUL character: the file is damaged, not a table, or needs encoding=.")


def _decoded(stream: IO[bytes], encoding: str) -> Iterator[str]:
    """Blocks of text in which every line ends with ``\\n``."""
    stream.seek(0)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    lines = 0
    padding = ""
    while block := stream.read(BLOCK):
        text = decoder.decode(block)
        # NUL characters may pad the end of a file, and are a fault anywhere else.
        body = text.rstrip("\0\x1a")
        if body:
            check_no_nul(padding + body, lines)
        if "\0" in text[len(body) :]:
            padding = "\0"
        lines += body.count("\n")
        yield body
    yield "\n"


def _unquoted(blocks: Iterator[str], sep: str) -> Iterator[str]:
    """The blocks with one letter in place of each quoted cell. A cell that a block cuts waits for the next block."""
    quoted_cell = re.compile(rf'((?<![^{re.escape(sep)}\n]) *+"(?:[^"]++|"")*+"?)')
    waiting = ""
    for block in blocks:
        text = waiting + block
        parts = quoted_cell.split(text) if '"' in text else [text]
        if len(parts) > 1 and not parts[-1]:
            waiting = parts[-2]
            parts = parts[:-2]
        else:
            cut = max(parts[-1].rfind(sep), parts[-1].rfind("\n")) + 1
            waiting = parts[-1][cut:]
            parts[-1] = parts[-1][:cut]
        if len(waiting) > LONGEST_CELL:
            raise ValueError(
                f"A cell has more than {LONGEST_CELL:.0e} characters. Is a quotation mark not closed, before "
                f"{waiting[:40]!r}?"
            )
        yield "x".join(parts[::2])


def check(stream: IO[bytes], encoding: str, sep: str | None) -> None:
    """Refuse a file whose rows, times its widest row, pass the limit. The row of names is not counted."""
    if stream.seek(0, io.SEEK_END) <= _SAFE_BYTES:
        return
    head = ""
    for block in _decoded(stream, encoding):
        head += block
        if len(head) >= separator.LONGEST_HEAD:
            break
    _, sep = separator.find(head.removeprefix("\ufeff"), sep)
    # The commas of a title or a note are followed by a space and a word, and make the table no wider.
    prose = re.compile(r", [^\W\d]" if sep == "," else "(?!)")  # the second pattern matches nothing
    padding = sep + " "
    rows = 0
    cells = 0
    widest = 1
    unfinished = ""  # the line that the last block cut
    for text in _unquoted(_decoded(stream, encoding), sep):
        *lines, unfinished = (unfinished + text).split("\n")
        lines = [line for line in lines if line.strip(padding)]
        counts = [line.count(sep) + 1 for line in lines]
        if max(counts, default=0) > widest:
            for line, count in zip(lines, counts, strict=True):
                if count > widest:
                    widest = max(widest, count - sum(1 for _ in prose.finditer(line)))
        rows += len(lines)
        cells += sum(counts)
        check_size((rows - 1) * widest)
        check_size(cells - widest + unfinished.count(sep))
        if len(unfinished) > BLOCK:  # only its separators matter, and whether it has anything else
            unfinished = unfinished.strip(padding)[:1] + sep * unfinished.count(sep)
