"""The row, or rows, that name the columns.

`find` works in three steps. It takes the fullest row of words above the values as the main row. It adds the rows below
that hold more names. Then it adds the rows above that name groups of columns, where the names need them.

Throughout, ``rows`` are the positions of the rows that are not empty, ``i`` and ``k`` are positions of rows, and ``j``
is that of a column. A *place* is a position in ``rows``. `words` says what a value and a word are.
"""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from . import names
from .cells import SAMPLE_ROWS, Grid, Row, Sheet, at, filled, filled_columns
from .words import is_label_name, is_missing, is_plain_value, is_value, is_word, is_year

MOST_ROWS = 5
"""The most rows that a header can have."""
_LOOK_AHEAD = 20
"""The rows below a candidate that show which columns hold values."""
_NEARBY_ROWS = 50
"""The rows, from a row of values on, whose fullest shows how wide the table is."""
_LEAST_SHARE_NAMED = 0.7
"""Names may be fewer than the columns, as R gives its rows' names none. But a row with under this share is a title."""
_MOST_WORDS_IN_A_GROUP = 4
"""A longer text that stands alone above the names is a title, and not the name of a group of columns."""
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
    """Whether a row gives the columns' units, such as ``(mg)`` and ``%``, or is the rule under a Markdown header."""
    cells = [str(cell) for cell in row if cell != ""]
    if row[0] == "" and set(cells) == {"-"}:  # no label, and no unit for any column
        return True
    marked = [re.fullmatch(r"[(\[].*[)\]]|%|units?:?|:?-{3,}:?", cell, re.IGNORECASE) for cell in cells]
    mostly_marked = 2 * sum(map(bool, marked)) > len(cells)
    return mostly_marked and not any(map(is_plain_value, cells))


def value_columns(grid: Grid, rows: Sequence[int]) -> set[int]:
    """The columns in which most of the cells of these rows are values, leaving aside the missing ones."""
    balance: Counter[int] = Counter()
    for i in rows:
        for j, cell in enumerate(grid[i]):
            if not is_missing(cell):
                balance[j] += 1 if is_value(cell) else -1
    return {j for j, lead in balance.items() if lead > 0}


def _first_text(row: Row) -> str:
    return str(next(cell for cell in row if cell != ""))


def _is_caption(row: Row) -> bool:
    """Whether a row starts like a comment, or like one detail of an export."""
    return (_first_text(row).endswith(":") and filled(row) == 2) or _first_text(row).startswith("# ")


def _whole_numbers(row: Row) -> list[int] | None:
    """The values of a row, if all are whole numbers of up to four digits, as ages and years are; otherwise None."""
    values = [str(cell) for cell in row if cell != "" and is_value(cell)]
    return [int(value) for value in values] if all(re.fullmatch("[0-9]{1,4}", value) for value in values) else None


def _rises_like_ages(numbers: list[int], least: int) -> bool:
    """Whether at least ``least`` numbers go up by ones, fives or tens, perhaps once for each of several groups."""
    n_ages = len(set(numbers))
    if n_ages < least:
        return False
    ages = numbers[:n_ages]
    if numbers != ages * (len(numbers) // n_ages):
        return False
    if ages[:3] == [0, 1, 5]:  # an abridged life table
        ages = [0, *ages[2:]]
    steps = {after - before for before, after in pairwise(ages)}
    # Three numbers of data can be evenly spaced by chance, so a run as short as that must start where ages do.
    is_long = n_ages > 3
    if steps == {1}:
        return ages[0] <= 1 or is_long
    return steps in ({5}, {10}) and ages[0] % 5 == 0 and (ages[0] == 0 or is_long)


def _has_numbers_as_names(grid: Grid, i: int, above: list[int], below: Sequence[int]) -> bool:
    """Whether a row with numbers in it names the columns by age or year. ``above`` are the rows of words above it."""
    row = grid[i]
    numbers = _whole_numbers(row)
    if not numbers or not below:
        return False
    number_columns = [j for j in filled_columns(row) if is_value(row[j])]
    if any(2 * sum(at(grid[k], j) != "" for j in number_columns) > len(number_columns) for k in above):
        return False  # they have names already
    valued = value_columns(grid, below)
    if number_columns[0] == 0 and 0 not in valued:  # the first number is a row's label
        return False
    if all(map(is_year, numbers)):
        # Years are names, unless the next row has years in the same columns.
        return not any(is_year(at(grid[below[0]], j)) for j in number_columns)
    # A file without names starts with such a row too, so its words must be those of a header.
    texts = [cell for cell in row if cell != "" and not is_value(cell)]
    is_named = row[0] == "" or any(is_label_name(text) or _BESIDE_AGES.search(text) for text in texts)
    rising = all(before < after for before, after in pairwise(numbers))
    if is_named and rising and not above and len(numbers) > 1 and any(is_word(at(row, j)) for j in valued):
        return True  # such as "All ages" or "90+" above numbers
    # The less else there is to show that this is a header, the more ages it must have.
    least = 3 if is_named else 5
    if above and len(set(numbers)) < len(numbers):  # the same ages under each group
        least = 2
    return number_columns[0] > 0 and _rises_like_ages(numbers, least) and numbers != _whole_numbers(grid[below[0]])


def _is_missing_data(grid: Grid, row: Row, above: list[int], below: Sequence[int]) -> bool:
    """Whether a row of words is data, such as ``Berg, NR, NR``. But ``x`` and ``Unknown`` can also be names."""
    if not above or not any(cell and is_missing(cell) for cell in row):
        return False
    if any(filled(grid[i]) >= filled(row) and not _TITLE.match(_first_text(grid[i])) for i in above):
        return True
    return not any(at(row, j) == "x" or is_word(at(row, j)) for j in value_columns(grid, below))


def _best(grid: Grid, candidates: list[int], gap: int = -1) -> int:
    """The fullest row. Of equals, the first that is no title and lies below the empty row ``gap``."""
    return max(candidates, key=lambda i: (filled(grid[i]), not _TITLE.match(_first_text(grid[i])), i > gap))


def _fewest_names(counts: list[int]) -> int:
    """The cells that a row needs to be a header: half the commonest count of filled cells, and at least two."""
    commonest = Counter(count for count in counts if count > 1).most_common(1)
    if not commonest:  # the table has one column
        return 1
    usual_count, _ = commonest[0]
    return max(2, (usual_count + 1) // 2)


def _fullest(grid: Grid, rows: Sequence[int]) -> int | None:
    """The fullest row of names above the first full row of values.

    The rows of words are gathered as candidates, from the top, until a row of values comes that one of them is wide
    enough to name.
    """
    counts = [filled(grid[i]) for i in rows[:SAMPLE_ROWS]]
    least = _fewest_names(counts)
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
        width = max(counts[place : place + _NEARBY_ROWS])
        seen_values = seen_values or count >= width
        if not candidates:
            continue
        most_names = max(filled(grid[j]) for j in candidates)
        if most_names + 1 >= _LEAST_SHARE_NAMED * width:
            last_empty_row = max((j for j in range(rows[0], candidates[-1]) if not filled(grid[j])), default=-1)
            return _best(grid, candidates, last_empty_row)
    return _best(grid, candidates[:MOST_ROWS]) if candidates else None


def _commented(grid: Grid, rows: Sequence[int]) -> int | None:
    """The row of names that starts as a comment does, such as ``# of trial``, right above values; or None."""
    for i, below in pairwise(rows[:SAMPLE_ROWS]):
        if _first_text(grid[i]).startswith("#") and is_text(grid[i]) and not is_text(grid[below]):
            return i if filled(grid[i]) >= max(2, filled(grid[below])) else None
    return None


def _is_title(sheet: Sheet, i: int, lower: Row) -> bool:
    """Whether a row above the names is about the whole table."""
    row = sheet.grid[i]
    columns = filled_columns(row)
    if _is_caption(row) or _TITLE.match(_first_text(row)):
        return True
    if len(columns) > 1:
        return False
    cells = sheet.merged.get(i, {}).get(columns[0])
    if cells and cells.bottom > i + 1 and cells.right == cells.left + 1:
        return False  # one column's name, merged down
    # A title starts at the table's left edge, and a group's name is short and stands over values.
    return (
        columns[0] == 0
        or columns[0] < filled_columns(lower)[0]
        or len(_first_text(row).split()) > _MOST_WORDS_IN_A_GROUP
    )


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
    # A row of data has a label. A lower row of names leaves that cell empty, as the name above it serves.
    label = filled_columns(grid[below[0]])[0]
    unlabelled = at(row, label) == "" and any(at(grid[k], label) != "" for k in header)
    if not is_text(row):
        return grouped and unlabelled and _rises_like_ages(_whole_numbers(row) or [], 2)
    words = [j for j in columns if is_word(row[j]) or (grouped and is_year(row[j]))]
    if 2 * len(words) <= len(columns):
        return False
    if grouped and unlabelled:
        return True
    follows_empty_row = i > header[-1] + 1
    if follows_empty_row and not unlabelled:
        return False
    valued = value_columns(grid, below)
    # Words in columns that hold values further down can only be names.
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
        like_names = (
            i in sheet.merged or is_label_name(_first_text(row)) or (filled(row) > 2 and _has_groups(row, lower))
        )
        names_more = trial_blanks < blanks and adjacent and (len(header) > 1 or like_names)
        if trial_repeats < repeats or names_more:
            header = trial
            repeats = trial_repeats
            blanks = trial_blanks
    return header


def _check_nothing_above(grid: Grid, rows: Sequence[int], i: int) -> None:
    """Raise if the supposed row of names, ``i``, has a row of values above it that is as full as itself."""
    width = filled(grid[i])
    if width < 3:  # two cells with a number may be a detail of an export, such as its date
        return
    above = rows[: bisect_left(rows, i)]
    if any(filled(grid[k]) >= width and not is_text(grid[k]) for k in above):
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
