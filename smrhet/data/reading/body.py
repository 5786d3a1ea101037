"""The cells of a table under their names."""

import numpy as np
import pandas as pd

from ...support.text import counted
from . import merged, names
from .cells import Row, Sheet, check_size, filled, filled_columns
from .layout import Layout
from .remarks import in_columns, in_rows, shortened
from .words import is_word


def _with_row_names(column_names: list[str], rows: dict[int, Row]) -> list[str]:
    """The names, with an empty one in front if R wrote the file, as it gives its rows' names none.

    Any other row that is longer than the header has its cells in the wrong columns, and is refused.
    """
    width = len(column_names)
    longer = [i for i, row in rows.items() if len(row) > width and filled(row[width:])]
    if not longer:
        return column_names
    if len(longer) == len(rows) and {len(row) for row in rows.values()} == {width + 1}:
        firsts = [row[0] for row in rows.values()]
        if firsts == [str(i + 1) for i in range(len(firsts))]:
            return ["", *column_names]
    row = rows[longer[0]]
    raise ValueError(
        f"Row {longer[0] + 1} of the file has {counted(len(row), 'cell')}, but the header has {width}: "
        f"{[shortened(cell) for cell in row[:12]]}. Does a name or a number hold the separator without quotation "
        "marks around it?"
    )


def _width(rows: dict[int, Row], least: int) -> int:
    """The number of columns up to the last that has anything in it, and at least ``least``."""
    width = least
    for row in rows.values():
        if len(row) > width and filled(row[width:]):
            width = filled_columns(row)[-1] + 1
    return width


def _check_labels(table: pd.DataFrame, remarks: list[str]) -> None:
    """Remark on labels that are written once for a block of rows, as a model would drop the rows without one.

    The blocks are known by the next column, whose labels, such as age groups or arms, start again in each.
    """
    if table.shape[1] < 3 or table.iat[0, 0] == "":
        return
    labels = table.iloc[:, 0].to_numpy()
    written = labels != ""
    inner = table.iloc[:, 1].to_numpy()
    is_seldom_written = 1 < written.sum() <= len(table) / 2
    in_blocks = is_seldom_written and len(set(inner[written])) == 1
    if in_blocks and is_word(inner[0]) and inner[0] not in set(inner[~written]):
        remarks.append(
            f"In {in_columns(table.columns[:1].tolist())}, a label stands only in the first of its rows, and the "
            "others are missing. If it holds for them too, fill the column down with its ffill()."
        )


def cells(sheet: Sheet, layout: Layout, remarks: list[str]) -> pd.DataFrame:
    """The cells, indexed by the row of the file from 1. Columns without a name or a cell are left out."""
    column_names = names.joined(sheet, layout.header)
    rows = {i: sheet.grid[i] for i in layout.body}
    width = _width(rows, filled_columns(column_names)[-1] + 1)
    check_size(len(rows) * width)
    if sheet.sep:
        column_names = _with_row_names(column_names, rows)
    column_names = column_names[:width] + [""] * (width - len(column_names))
    if sheet.merged:
        merged.resolve(sheet, rows, column_names, remarks)
    if not rows:
        raise ValueError("The file holds no table: it has names, but no rows of values below them.")
    if layout.doubtful_notes:
        remarks.append(
            f"Left out as a note, though it has a number: {in_rows(layout.doubtful_notes)}. If it is data, move it "
            "up to the other rows and give it a label like theirs."
        )
    array = np.full((len(rows), width), "", object)
    for place, row in enumerate(rows.values()):
        array[place, : len(row)] = row[:width]
    kept = [j for j, name in enumerate(column_names) if name or (array[:, j] != "").any()]
    column_names = names.unique([column_names[j] or f"Unnamed: {j}" for j in kept], remarks)
    if len(kept) < width:
        array = array[:, kept]
    table = pd.DataFrame(array, [i + 1 for i in rows], column_names, object, copy=False)
    _check_labels(table, remarks)
    return table
