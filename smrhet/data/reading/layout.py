"""Where the table is, among titles, notes and empty cells."""

import re
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from ...support import options
from ...support.text import counted, listing
from .cells import MOST_CELLS, Grid
from .values import is_missing, is_number


class Layout(NamedTuple):
    """Positions of rows of the grid."""

    header: int
    start: int
    stop: int


def _filled(row: list[Any]) -> int:
    return len(row) - row.count("")


def _is_value(cell: Any) -> bool:
    return cell != "" and (not isinstance(cell, str) or is_number(cell))


def _is_text(row: list[Any]) -> bool:
    """Whether a row could hold names. Years can be names."""
    values = [cell for cell in row if _is_value(cell)]
    years = all(re.fullmatch(r"(19|20)\d\d", str(cell)) for cell in values)
    return not values or years and len(values) > 1


def _is_units(row: list[Any]) -> bool:
    cells = [str(cell) for cell in row if cell != ""]
    marked = [re.fullmatch(r"[(\[].*[)\]]|%|units?:?|:?-{3,}:?", cell, re.IGNORECASE) for cell in cells]
    return 2 * sum(map(bool, marked)) > len(cells)


def _is_caption(row: list[Any]) -> bool:
    """Whether a row starts like a comment, or like one detail of an export."""
    first = str(next(cell for cell in row if cell != ""))
    return first.endswith(":") and _filled(row) == 2 or first.startswith("# ")


def _find_header(grid: Grid, rows: list[int]) -> int | None:
    """The fullest row of names above the first full row of values. ``rows`` are those that are not empty."""
    counts = [_filled(grid[i]) for i in rows[:1000]]
    usual = Counter(count for count in counts if count > 1).most_common(1)
    least = max(2, (usual[0][0] + 1) // 2) if usual else 1
    names: list[int] = []
    for at, (i, count) in enumerate(zip(rows, counts, strict=False)):
        if count < least or _is_units(grid[i]) or _is_caption(grid[i]):
            continue
        if _is_text(grid[i]) and not (names and any(cell and is_missing(cell) for cell in grid[i])):
            names.append(i)
        elif names and max(_filled(grid[j]) for j in names) + 1 >= 0.7 * max(counts[at : at + 50]):
            gap = max((j for j in range(i) if not _filled(grid[j]) and j < names[-1]), default=-1)
            return max(names, key=lambda j: (_filled(grid[j]), j > gap))
    return max(names[:5], key=lambda j: _filled(grid[j]), default=None)


def find(grid: Grid, header: int | None) -> Layout | None:
    """None if there is no table."""
    rows = [i for i, row in enumerate(grid) if _filled(row)]
    if header is None:
        header = _find_header(grid, rows)
        if header is None:
            return None
        if not _is_first_of_table(grid, rows, header):
            raise ValueError(
                f"The names of the columns are not clear: row {header + 1} looks like them, but has rows of values "
                "above it. Pass header=, counting rows from 0."
            )
    elif options.whole("header", header, 0) not in rows:
        raise ValueError(f"header={header} is an empty row, or past the end; rows count from 0.")
    body = [i for i in rows if i > header]
    while body and _is_units(grid[body[0]]):
        body.pop(0)
    end = len(body)
    last_gap = max((i for i in range(body[0], body[-1]) if not _filled(grid[i])), default=len(grid)) if body else 0
    while end and _is_note(grid[body[end - 1]], grid[header], set_apart=body[end - 1] > last_gap):
        end -= 1
    return Layout(header, body[0], body[end - 1] + 1) if end else None


def has_numbers(grid: Grid, layout: Layout) -> bool:
    """Whether this looks like data, and not like a page of explanations."""
    rows = grid[layout.start : layout.stop][:1000]
    return 2 * sum(not _is_text(row) for row in rows) > sum(_filled(row) > 0 for row in rows)


def _is_first_of_table(grid: Grid, rows: list[int], header: int) -> bool:
    width = _filled(grid[header])
    return width < 3 or not any(_filled(grid[i]) >= width and not _is_text(grid[i]) for i in rows if i < header)


def _is_note(row: list[Any], names: list[Any], set_apart: bool) -> bool:
    """Whether a row at the foot is text about the table, and no row of it."""
    cells = [cell for cell in row if cell != ""]
    if _filled(names) < 2 or not isinstance(cells[0], str) or is_number(cells[0]):
        return False
    if re.match(r"[#*©]|(notes?|sources?|quelle|exported|generated)\b.*(:|\s\w+\s)|.*:$", cells[0], re.IGNORECASE):
        return len(cells) < _filled(names) or not any(map(_is_value, cells))
    is_prose = not any(_is_value(cell) or is_missing(cell) for cell in cells[1:])
    return is_prose and (len(row) < _filled(names) or len(cells) == 1 and (set_apart or len(cells[0].split()) > 3))


def table(grid: Grid, layout: Layout) -> pd.DataFrame:
    """The cells under their names, indexed by the row of the file from 1. Empty rows and columns are left out."""
    names = [str(cell) for cell in grid[layout.header]]
    rows = {i + 1: grid[i] for i in range(layout.start, layout.stop) if _filled(grid[i])}
    if len(rows) * max(map(len, rows.values())) > MOST_CELLS:
        raise ValueError(f"The table has more than {MOST_CELLS:.0e} cells.")
    if repeats := [i for i, row in rows.items() if row[:1] == grid[layout.header][:1] and [*map(str, row)] == names]:
        options.warn(f"Left out: row {listing(repeats, len(repeats))} of the file, where the header is repeated.")
        rows = {i: row for i, row in rows.items() if i not in repeats}
    names = _with_row_names(names, rows)
    frame = pd.DataFrame(list(rows.values()), list(rows), dtype=object).reindex(columns=range(len(names)))
    frame = frame.where(frame.notna(), "")
    kept = [j for j, name in enumerate(names) if name or (frame[j] != "").any()]
    names = [names[j] or f"Unnamed: {j}" for j in kept]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Row {layout.header + 1} names more than one column {twice[0]!r}. Rename one; or if that row is not the "
            "header, pass header=, counting rows from 0."
        )
    return frame[kept].set_axis(names, axis=1)


def _with_row_names(names: list[str], rows: dict[int, list[Any]]) -> list[str]:
    """R writes no name above its rows' names. Any other row that is too long has its cells in the wrong columns."""
    longer = [i for i, row in rows.items() if _filled(row[len(names) :])]
    if not longer:
        return names
    if len(longer) == len(rows) and {len(row) for row in rows.values()} == {len(names) + 1}:
        firsts = [row[0] for row in rows.values()]
        if firsts == [str(i + 1) for i in range(len(firsts))]:
            return ["", *names]
    raise ValueError(
        f"Row {longer[0]} of the file has {counted(len(rows[longer[0]]), 'cell')}, but the header has {len(names)}: "
        f"{rows[longer[0]][:12]}. Does a name or a number hold the separator without quotation marks around it?"
    )
