"""Merged cells in the body of a table. A workbook keeps the value of a merged range in its first cell only."""

import re
from bisect import bisect_right

from .cells import Range, Row, Sheet, at, filled
from .remarks import in_columns, in_rows, quoted
from .words import is_label_name, is_missing, is_value, is_year

_TIME_NAME = re.compile(r"(?<![^\W_])(year|yr|jahr|année|año|date|period|published)(?![^\W_])", re.IGNORECASE)
_AMOUNT_NAME = re.compile(r"(?<![^\W_])(n\d?|total|size|events|cases|deaths|patients|population)(?![^\W_])", re.I)


def _is_amount(cell: object, name: str, is_first_column: bool) -> bool:
    """Whether a cell could be counted twice by being repeated, as a label, an id or a year cannot."""
    if not is_value(cell) or not isinstance(cell, str | int | float):
        return False
    if _AMOUNT_NAME.search(name):
        return True
    return not (is_first_column or is_year(cell) or is_label_name(name) or _TIME_NAME.fullmatch(name))


def _covers_columns(cells: Range, names: list[str]) -> bool:
    """Whether a range reaches into a second named column."""
    return any(names[j] for j in range(cells.left + 1, min(cells.right, len(names))))


def _fill_down(sheet: Sheet, rows: dict[int, Row], positions: list[int], cells: Range) -> bool:
    """Repeat a range's value in the rows of data that it covers, and say whether there were any."""
    value = sheet.grid[cells.top][cells.left]
    repeated = False
    for place in range(bisect_right(positions, cells.top), len(positions)):
        i = positions[place]
        if i >= cells.bottom or cells.left in sheet.merged.get(i, {}):
            break
        if at(rows[i], cells.left) == "":
            rows[i].extend([""] * (cells.left + 1 - len(rows[i])))
            rows[i][cells.left] = value
            repeated = True
    return repeated


def _is_heading(row: Row, ranges: dict[int, Range], names: list[str]) -> bool:
    """Whether a row holds nothing but a text merged across columns. ``Not reported`` stands for values instead."""
    if filled(row) > 1:
        return False
    (cells,) = ranges.values()
    text = row[cells.left]
    return _covers_columns(cells, names) and not is_value(text) and not is_missing(text)


def resolve(sheet: Sheet, rows: dict[int, Row], names: list[str], remarks: list[str]) -> None:
    """Fill ``rows`` down, and take the headings out of them. They are keyed by their positions in the grid."""
    headings = [i for i in rows if i in sheet.merged and _is_heading(rows[i], sheet.merged[i], names)]
    if headings:
        texts = [next(cell for cell in rows[i] if cell != "") for i in headings]
        remarks.append(f"Left out: {in_rows(headings)}, where a heading is merged across the table: {quoted(texts)}.")
    for i in headings:
        del rows[i]
    positions = list(rows)
    first_column = next((j for j, name in enumerate(names) if name), 0)
    down = []
    across = []
    for i in positions:
        for cells in sheet.merged.get(i, {}).values():
            is_amount = _is_amount(rows[i][cells.left], names[cells.left], cells.left <= first_column)
            if _fill_down(sheet, rows, positions, cells) and is_amount:
                down.append(cells)
            if is_amount and _covers_columns(cells, names):
                across.append(cells)
    if down:
        remarks.append(
            f"A number merged down several rows was repeated in each, {_where(down, names)}. If it is a shared control "
            "arm, its people now count twice: split them between the rows, or join the other arms."
        )
    if across:
        remarks.append(
            f"A number merged across columns was read in the first and is missing in the others, "
            f"{_where(across, names)}. If it holds for each, unmerge it and write it in each."
        )


def _where(ranges: list[Range], names: list[str]) -> str:
    """Such as ``in the column 'n': row 3, 7 of the file``."""
    columns = [names[j] or f"Unnamed: {j}" for j in sorted({cells.left for cells in ranges})]
    return f"in {in_columns(columns)}: {in_rows(sorted({cells.top for cells in ranges}))}"
