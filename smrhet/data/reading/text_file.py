"""The cells of a CSV or TSV file."""

from collections import Counter

from . import encoding as encodings
from . import separator, text_size
from .cells import EMPTY_ROW, SAMPLE_ROWS, Grid, Sheet, clean
from .remarks import in_rows
from .source import Source

_LONG_CELL = 2**17
"""So many characters of what look like rows are no text that anyone wrote in a cell."""


def _text(source: Source, encoding: str | None, sep: str | None, remarks: list[str]) -> str:
    """The text of the file, once its size is known to be within the limit."""
    stream = source.stream
    if source.was_text:
        encoding = "utf-8"
    elif encoding:
        encodings.check_known(encoding)
    stream.seek(0)
    # Separators and line ends are the same bytes in UTF-8 and in the code pages, so the count needs no guess.
    text_size.check(stream, encoding or encodings.marked(stream.read(encodings.HEAD_BYTES)) or "utf-8", sep)
    stream.seek(0)
    if source.was_text:
        return stream.read().decode("utf-8", "surrogatepass").removeprefix("\ufeff")
    return encodings.decode(stream.read(), encoding, remarks)


def _check_quotes(text: str, grid: Grid, sep: str, remarks: list[str]) -> None:
    """Refuse or remark on a stray quotation mark, which swallows the rows up to the next one or to the end."""
    last = next((row[-1] for row in reversed(grid) if row), "")
    if text.count('"') % 2 and "\n" in last and sep in last:
        raise ValueError(f"A quotation mark is not closed, before {last[:40]!r}.")
    widths = Counter(len(row) for row in grid[:SAMPLE_ROWS] if len(row) > 1)
    n_line_ends = max(text.count("\n"), text.count("\r"))
    if not widths or n_line_ends <= len(grid) - 1:  # no cell has a line end in it
        return
    usual_width, _ = widths.most_common(1)[0]
    separators = usual_width - 1
    swallowing = []
    for i, row in enumerate(grid):
        for cell in row:
            if "\n" not in cell:
                continue
            inner_lines = cell.split("\n")[1:-1]
            whole_rows = sum(line.count(sep) == separators and any(map(str.isdigit, line)) for line in inner_lines)
            if 2 * whole_rows <= len(inner_lines):
                continue
            if len(cell) > _LONG_CELL:
                raise ValueError(f"A quotation mark is not closed, before {cell[:40]!r}.")
            swallowing.append(i)
    if swallowing:
        remarks.append(f"A cell in {in_rows(swallowing)} seems to hold whole rows. Is a quotation mark not closed?")


def read(source: Source, encoding: str | None, sep: str | None, remarks: list[str]) -> Sheet:
    """The cells of a text file. An ``encoding`` or a ``sep`` that is None is found from the file."""
    # Some programs pad the end of a file with NUL characters, or mark it with Ctrl-Z.
    text = _text(source, encoding, sep, remarks).rstrip("\0\x1a")
    text_size.check_no_nul(text)
    text, sep = separator.find(text, sep)
    tidy = str.strip if text.isascii() else clean
    with separator.splitting(text, sep) as rows:
        grid = [[*map(tidy, row)] if any(row) else EMPTY_ROW for row in rows]
    if '"' in text:
        _check_quotes(text, grid, sep, remarks)
    return Sheet(grid, sep)
