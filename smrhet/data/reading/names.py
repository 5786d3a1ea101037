"""The columns' names, from one row or from several."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ...support.text import listing
from .cells import Range, Row, Sheet, at, filled_columns

_ROWS_FOR_GUTTERS = 50
"""A column is taken as empty if it is so in the names and in this many rows below them."""


def _spread(row: list[str], below: list[str], edges: set[int], gutters: set[int]) -> list[str]:
    """A row in which each group's name also stands in the empty cells to its right.

    ``below`` is the names that the lower rows give. A group ends at the next one, at one of the ``edges`` of the
    groups above, or at one of the ``gutters``, which are the empty columns.
    """
    spread = list(row)
    counts = Counter(below)
    previous: list[str] = []
    for start, limit in pairwise([*filled_columns(row), len(row)]):
        if not below[start]:  # it names its own column
            continue
        stop = next((j for j in range(start + 1, limit) if j in edges or j in gutters), limit)
        members = below[start:stop]
        extra = members[len(previous) :]
        # In "Events, Total; Events, Total, Weight", the second group is as long as the first.
        if len(previous) > 1 and members[: len(previous)] == previous and all(counts[name] == 1 for name in extra):
            members = previous
        spread[start : start + len(members)] = [row[start]] * len(members)
        previous = members
    return spread


def _spread_as_merged(row: list[str], ranges: list[Range]) -> list[str]:
    """A row in which each group's name stands in all the cells that it is merged across."""
    spread = list(row)
    for cells in ranges:
        for j in range(cells.left + 1, min(cells.right, len(row))):
            if row[j]:
                break
            spread[j] = row[cells.left]
    return spread


def _gutters(sheet: Sheet, rows: Sequence[int], width: int) -> set[int]:
    """The columns that are empty in the rows of names, and in the first rows below them."""
    start = max(rows) + 1
    looked_at = [sheet.grid[i] for i in rows] + sheet.grid[start : start + _ROWS_FOR_GUTTERS]
    return set(range(width)).difference(*map(filled_columns, looked_at))


def joined(sheet: Sheet, rows: Sequence[int]) -> list[str]:
    """The names in ``rows``, each under the names of its groups. A column without a name has ``""``."""
    width = max(len(sheet.grid[i]) for i in rows)
    levels = [[str(at(sheet.grid[i], j)) for j in range(width)] for i in rows]
    names = levels[-1]
    if len(rows) == 1:
        return names
    gutters = _gutters(sheet, rows, width)
    for depth in reversed(range(len(rows) - 1)):
        level = levels[depth]
        across = [cells for cells in sheet.merged.get(rows[depth], {}).values() if cells.right > cells.left + 1]
        if across:  # the workbook says how far each group goes
            groups = _spread_as_merged(level, across)
        else:
            edges = {j for upper in levels[:depth] for j in filled_columns(upper)}
            groups = _spread(level, names, edges, gutters)
        names = [_under(group, name, bool(own)) for group, name, own in zip(groups, names, level, strict=True)]
    return names


def _under(group: str, name: str, stands_here: bool) -> str:
    """A column's name under its group's. A column with no name takes the group's only if that ``stands_here``."""
    if not name:
        return group if stands_here else ""
    return name if group in ("", name) else f"{group} {name}"


def repeats(names: Row) -> int:
    """The number of names that an earlier column has too."""
    given = [name for name in names if name != ""]
    return len(given) - len(set(given))


def unique(names: list[str], remarks: list[str]) -> list[str]:
    """The second ``Lower`` becomes ``Lower_2``, which a formula can name, and the third ``Lower_3``."""
    taken = set(names)
    counts: Counter[str] = Counter()
    result = []
    renamed = []
    for name in names:
        counts[name] += 1
        if counts[name] > 1:
            while f"{name}_{counts[name]}" in taken:
                counts[name] += 1
            name = f"{name}_{counts[name]}"
            taken.add(name)
            renamed.append(name)
        result.append(name)
    if renamed:
        # The number is at the end, so a long name is cut in its middle.
        shown = (repr(name if len(name) <= 45 else f"{name[:30]}...{name[-12:]}") for name in renamed)
        remarks.append(
            f"Columns that repeat a name were numbered: {listing(shown, len(renamed))}. If the names are in other "
            "rows, or in several, pass header=, counting rows from 0."
        )
    return result
