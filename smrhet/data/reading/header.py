"""The row, or rows, that name the columns.

Throughout, ``rows`` are the positions of the rows that are not empty.
"""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from . import names
from .cells import Grid, Row, Sheet, at, filled, filled_columns
from .words import is_label_name, is_missing, is_plain_value, is_value, is_word, is_year

MOST_ROWS = 5
_LOOK_AHEAD = 20
"""The rows below a candidate that show which columns hold values."""
_TITLE = re.compile(
    r"(table|tab\.|tabelle|figure) \d|(title|sources?|notes?):|.*:$|"
    r"(exported|generated|downloaded|printed|extracted)( on\b| by\b| at\b| from\b|$)",
    re.IGNORECASE,
)
_BESIDE_AGES = re.compile(r"\b(ages?|all|total|under|over|sex|year|place|cause|location|code)\b|\d\+", re.IGNORECASE)


def is_text(row: Row) -> bool:
    """Whether a row could hold names. Years can be names."""
    values = [cell for cell in row if cell != "" and is_value(cell)]
    return not values or (len(values) > 1 and all(map(is_year, values)))


def is_units(row: Row) -> bool:
    cells = [str(cell) for cell in row if cell != ""]
    if row[0] == "" and set(cells) == {"-"}:  # no label, and no unit for any column
        return True
    marked = [re.fullmatch(r"[(\[].*[)\]]|%|units?:?|:?-{3,}:?", cell, re.IGNORECASE) for cell in cells]
    return 2 * sum(map(bool, marked)) > len(cells) and not any(map(is_plain_value, cells))


def value_columns(grid: Grid, rows: Sequence[int]) -> set[int]:
    """The columns in which most of the cells of these rows are values, leaving aside the missing ones."""
    balance: Counter[int] = Counter()
    for i in rows:
        for j, cell in enumerate(grid[i]):
            if not is_missing(cell):
                balance[j] += 1 if is_value(cell) else -1
    return {j for j, lead in balance.items() if lead > 0}


def _first(row: Row) -> str:
    return str(next(cell for cell in row if cell != ""))


def _is_caption(row: Row) -> bool:
    """Whether a row starts like a comment, or like one detail of an export."""
    return (_first(row).endswith(":") and filled(row) == 2) or _first(row).startswith("# ")


def _numbers(row: Row) -> list[int] | None:
    """The values of a row, if all are whole numbers as ages and years are."""
    values = [str(cell) for cell in row if cell != "" and is_value(cell)]
    return [int(value) for value in values] if all(re.fullmatch("[0-9]{1,4}", value) for value in values) else None


def _is_scale(numbers: list[int], least: int) -> bool:
    """Whether numbers go up as ages do, by ones, fives or tens, perhaps once for each of several groups."""
    period = len(set(numbers))
    if period < least or numbers != numbers[:period] * (len(numbers) // period):
        return False
    scale = numbers[:period]
    if scale[:3] == [0, 1, 5]:  # an abridged life table
        scale = [0, *scale[2:]]
    steps = {after - before for before, after in pairwise(scale)}
    if steps == {1}:
        return scale[0] <= 1 or period > 3
    return steps in ({5}, {10}) and scale[0] % 5 == 0 and (scale[0] == 0 or period > 3)


def _has_numbers_as_names(grid: Grid, i: int, above: list[int], below: Sequence[int]) -> bool:
    """Whether a row with numbers in it names the columns by age or year. ``above`` are the rows of words above it."""
    row = grid[i]
    numbers = _numbers(row)
    if not numbers or not below:
        return False
    places = [j for j in filled_columns(row) if is_value(row[j])]
    if any(2 * sum(at(grid[k], j) != "" for j in places) > len(places) for k in above):
        return False  # they have names already
    valued = value_columns(grid, below)
    if places[0] == 0 and 0 not in valued:
        return False
    if all(map(is_year, numbers)):
        return not any(is_year(at(grid[below[0]], j)) for j in places)
    # A file without names starts with such a row too, so its words must be those of a header.
    texts = [cell for cell in row if cell != "" and not is_value(cell)]
    is_named = row[0] == "" or any(is_label_name(text) or _BESIDE_AGES.search(text) for text in texts)
    rising = all(before < after for before, after in pairwise(numbers))
    if is_named and rising and not above and len(numbers) > 1 and any(is_word(at(row, j)) for j in valued):
        return True  # such as "All ages" or "90+" above numbers
    least = 3 if is_named else 5
    if above and len(set(numbers)) < len(numbers):  # the same ages under each group
        least = 2
    return places[0] > 0 and _is_scale(numbers, least) and numbers != _numbers(grid[below[0]])


def _is_missing_data(grid: Grid, row: Row, above: list[int], below: Sequence[int]) -> bool:
    """Whether a row of words is data, such as ``Berg, NR, NR``. But ``x`` and ``Unknown`` can also be names."""
    if not above or not any(cell and is_missing(cell) for cell in row):
        return False
    if any(filled(grid[i]) >= filled(row) and not _TITLE.match(_first(grid[i])) for i in above):
        return True
    return not any(at(row, j) == "x" or is_word(at(row, j)) for j in value_columns(grid, below))


def _best(grid: Grid, candidates: list[int], gap: int = -1) -> int:
    """The fullest row. Of equals, the first that is no title and lies below the empty row ``gap``."""
    return max(candidates, key=lambda i: (filled(grid[i]), not _TITLE.match(_first(grid[i])), i > gap))


def _fullest(grid: Grid, rows: Sequence[int]) -> int | None:
    """The fullest row of names above the first full row of values."""
    counts = [filled(grid[i]) for i in rows[:1000]]
    usual = Counter(count for count in counts if count > 1).most_common(1)
    least = max(2, (usual[0][0] + 1) // 2) if usual else 1
    candidates: list[int] = []
    seen_values = False
    for place, (i, count) in enumerate(zip(rows, counts, strict=False)):
        row = grid[i]
        if count < least or is_units(row) or _is_caption(row):
            continue
        below = rows[place + 1 : place + 1 + _LOOK_AHEAD]
        if is_text(row) and not _is_missing_data(grid, row, candidates, below):
            candidates.append(i)
            continue
        if not seen_values and _has_numbers_as_names(grid, i, candidates, below):
            return i
        seen_values = seen_values or count >= max(counts[place : place + 50])
        # Names may be fewer than values, as R gives its rows' names none; but far fewer make a title.
        if candidates and max(filled(grid[j]) for j in candidates) + 1 >= 0.7 * max(counts[place : place + 50]):
            gap = max((j for j in range(rows[0], candidates[-1]) if not filled(grid[j])), default=-1)
            return _best(grid, candidates, gap)
    return _best(grid, candidates[:5]) if candidates else None


def _commented(grid: Grid, rows: Sequence[int]) -> int | None:
    """Names that start as a comment does, such as ``# of trial``, right above values."""
    for i, below in pairwise(rows[:1000]):
        if _first(grid[i]).startswith("#") and is_text(grid[i]) and not is_text(grid[below]):
            return i if filled(grid[i]) >= max(2, filled(grid[below])) else None
    return None


def _is_title(sheet: Sheet, i: int, lower: Row) -> bool:
    """Whether a row above the names is about the whole table."""
    row = sheet.grid[i]
    columns = filled_columns(row)
    if _is_caption(row) or _TITLE.match(_first(row)):
        return True
    if len(columns) > 1:
        return False
    cells = sheet.merged.get(i, {}).get(columns[0])
    if cells and cells.bottom > i + 1 and cells.right == cells.left + 1:
        return False  # one column's name, merged down
    # A title starts at the table's left edge, and a group's name is short and stands over values.
    return columns[0] == 0 or columns[0] < filled_columns(lower)[0] or len(_first(row).split()) > 4


def _has_groups(upper: Row, lower: Row) -> bool:
    """Whether a name in the upper row stands over several in the lower, by a gap after it or by being repeated."""
    return any(
        at(upper, j - 1) != "" and lower[j - 1] != "" and at(upper, j) in ("", upper[j - 1])
        for j in filled_columns(lower)
        if j > 0
    )


def _continues(grid: Grid, header: list[int], i: int, below: Sequence[int]) -> bool:
    """Whether the row under the names so far holds more names, and is not the first of the data."""
    row = grid[i]
    upper = grid[header[-1]]
    if not below:
        return False
    columns = filled_columns(row)
    if len(header) > 1 and is_text(row) and all(at(grid[k], j) == "" for k in header for j in columns):
        return True  # pandas gives the names of the index a row of their own
    grouped = _has_groups(upper, row)
    if is_units(row) and not grouped:
        return False
    label = filled_columns(grid[below[0]])[0]
    unlabelled = at(row, label) == "" and any(at(grid[k], label) != "" for k in header)
    if not is_text(row):
        return grouped and unlabelled and _is_scale(_numbers(row) or [], 2)
    words = [j for j in columns if is_word(row[j]) or (grouped and is_year(row[j]))]
    if 2 * len(words) <= len(columns):
        return False
    if grouped and unlabelled:
        return True
    if i > header[-1] + 1 and not unlabelled:
        return False
    valued = value_columns(grid, below)
    over_values = [j for j in words if j in valued and not is_year(row[j])]
    return len(over_values) >= 2 and (grouped or unlabelled)


def _unnamed(sheet: Sheet, header: list[int], used: set[int]) -> tuple[int, set[int]]:
    """How many names repeat, and which of the ``used`` columns have none."""
    found = names.joined(sheet, header)
    return names.repeats(found), {j for j in used if at(found, j) == ""}


def _with_groups(sheet: Sheet, header: list[int], above: Sequence[int], below: Sequence[int]) -> list[int]:
    """The header with the rows above it that are needed to name every column, and to tell the columns apart."""
    grid = sheet.grid
    used = {j for i in below for j in filled_columns(grid[i])}
    repeats, blanks = _unnamed(sheet, header, used)
    trial = header
    for i in reversed(above):
        row = grid[i]
        lower = grid[trial[0]]
        adjacent = i + 1 == trial[0]
        if _is_title(sheet, i, lower) or (filled(row) == 1 and not adjacent):
            break
        trial = [i, *trial]
        trial_repeats, trial_blanks = _unnamed(sheet, trial, used)
        # Many tables leave the name of their labels blank, and a title with a comma in it would seem to give one.
        like_names = i in sheet.merged or is_label_name(_first(row)) or (filled(row) > 2 and _has_groups(row, lower))
        names_more = trial_blanks < blanks and adjacent and (len(header) > 1 or like_names)
        if trial_repeats < repeats or names_more:
            header = trial
            repeats = trial_repeats
            blanks = trial_blanks
    return header


def _check_nothing_above(grid: Grid, rows: Sequence[int], i: int) -> None:
    width = filled(grid[i])
    if width >= 3 and any(filled(grid[k]) >= width and not is_text(grid[k]) for k in rows[: bisect_left(rows, i)]):
        raise ValueError(
            f"The names of the columns are not clear: row {i + 1} looks like them, but has rows of values "
            "above it. Pass header=, counting rows from 0."
        )


def find(sheet: Sheet, rows: Sequence[int]) -> list[int] | None:
    """The rows of names, from the top; or None if no row looks like names."""
    grid = sheet.grid
    main = _fullest(grid, rows)
    if main is None:
        main = _commented(grid, rows)
    if main is None:
        return None
    _check_nothing_above(grid, rows, main)
    header = [main]
    place = bisect_left(rows, main) + 1
    while place < len(rows) and len(header) < MOST_ROWS:
        if not _continues(grid, header, rows[place], rows[place + 1 : place + 1 + _LOOK_AHEAD]):
            break
        header.append(rows[place])
        place += 1
    if len(header) > 1 and _is_title(sheet, main, grid[header[1]]):
        return header[1:]
    top = bisect_left(rows, main)
    above = rows[max(top - MOST_ROWS + len(header), 0) : top]
    return _with_groups(sheet, header, above, rows[place : place + _LOOK_AHEAD])
