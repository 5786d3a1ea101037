"""What was done to a file on the way, gathered for one warning."""

from collections.abc import Sequence

from ...support import options
from ...support.text import listing

_LONGEST_CELL = 30
_LONGEST_REMARK = 420
_LONGEST_WARNING = 1500


def shortened(text: str, most: int = _LONGEST_CELL) -> str:
    """The text cut to ``most`` characters, ending in dots if it was longer."""
    return text if len(text) <= most else text[: most - 3] + "..."


def quoted(cells: Sequence[object]) -> str:
    """The first few cells or names, each cut to a readable length."""
    return listing((repr(shortened(str(cell))) for cell in cells), len(cells))


def in_columns(names: Sequence[str]) -> str:
    """Columns as a message names them, such as ``the column 'n'``. Names can be long, so three are enough."""
    if len(names) == 1:
        return f"the column {shortened(names[0], 2 * _LONGEST_CELL)!r}"
    if len(names) <= 3:
        return f"the columns {quoted(names[:-1])} and {quoted(names[-1:])}"
    return f"the columns {quoted(names[:3])} and {len(names) - 3} more"


def in_rows(positions: Sequence[int]) -> str:
    """Rows of the grid, by the numbers that a spreadsheet shows beside them."""
    return f"row {listing((i + 1 for i in positions), len(positions))} of the file"


def warn(remarks: Sequence[str]) -> None:
    """Give one warning, with a line for each of the ``remarks``; or none if there are none."""
    lines = [shortened(remark, _LONGEST_REMARK) for remark in remarks]
    # The longest line gives way first, so that no kind goes unmentioned.
    while sum(map(len, lines)) > _LONGEST_WARNING:
        longest = max(lines, key=len)
        lines[lines.index(longest)] = shortened(longest, len(longest) - 20)
    if lines:
        options.warn("\n".join(lines))
