"""The rows of a file that add up other rows."""

import numpy as np
import pandas as pd

from ...support.text import listing
from .. import totals


def _total_row(frame: pd.DataFrame) -> int | None:
    """The position of a row that is named as a total and adds up a column, or of a last row that adds up several."""
    numeric = (column for _, column in frame.select_dtypes("number").items())
    amounts = [column.to_numpy(float) for column in numeric if column.min() >= 0 and column.max() > 0]
    labels = frame.select_dtypes(exclude="number")
    last = len(frame) - 1

    # A named total is the last row, the first, or the largest in some column.
    candidates = dict.fromkeys([last, 0, *(int(np.nanargmax(column)) for column in amounts)])
    for row in candidates:
        if totals.is_total_word(tuple(labels.iloc[row])):
            named = pd.Index(np.where(np.arange(len(frame)) == row, "total", ""))
            if any(totals.find([column], named) == row for column in amounts):
                return row

    # A last row that is not named so must add up two columns, or one if it has no label at all.
    adding_up = [
        column for column in amounts if np.isclose(column[-1], np.nansum(column[:-1]), rtol=totals.RELATIVE_ROUNDING)
    ]
    is_unlabelled = labels.shape[1] > 0 and labels.iloc[-1].isna().all()
    fewest_columns = 1 if is_unlabelled else 2
    if len(adding_up) >= fewest_columns and totals.find(adding_up, pd.RangeIndex(len(frame))) == last:
        return last
    return None


def _subtotal_rows(frame: pd.DataFrame) -> list[int]:
    """Rows that call themselves a subtotal, as RevMan's do, where they are the fewer.

    Other sums stay: a row for a region, or for both sexes, may be the one that the user wants. The models warn of them.
    """
    named = np.zeros(len(frame), bool)
    for _, labels in frame.select_dtypes(exclude="number").items():
        # Only in a column that names the rows. Among a few categories, "Subtotal" may be a kind of operation.
        if 2 * labels.nunique() > len(frame):
            named |= labels.map(totals.is_subtotal_word).to_numpy(bool)
    return np.flatnonzero(named).tolist() if 2 * named.sum() < len(frame) else []


def find(frame: pd.DataFrame) -> list[int]:
    """The positions of the totals in a table whose numbers have been read."""
    subtotals = _subtotal_rows(frame)
    others = np.delete(np.arange(len(frame)), subtotals)
    row = _total_row(frame.iloc[others])
    return sorted(subtotals + ([] if row is None else [int(others[row])]))


def describe(cells: pd.DataFrame, rows: list[int]) -> str:
    """A sentence on the totals that were left out. ``cells`` is indexed by the row of the file."""
    first = cells.iloc[rows[0]].tolist()[:8]
    if len(rows) == 1:
        return f"Left out: row {cells.index[rows[0]]} of the file, which is a total: {first}."
    return f"Left out: rows {listing(cells.index[rows], len(rows))} of the file, which are totals, such as {first}."
