"""The rows of a file that add up other rows."""

import numpy as np
import pandas as pd

from ...support.text import listing
from .. import totals


def _total_row(frame: pd.DataFrame) -> int | None:
    """A row named as a total that is the sum of the rest in some column, or a last row that is so in all."""
    amounts = [c.to_numpy(float) for _, c in frame.select_dtypes("number").items() if c.min() >= 0 < c.max()]
    labels = frame.select_dtypes(exclude="number")
    for row in dict.fromkeys([len(frame) - 1, 0, *(int(np.nanargmax(column)) for column in amounts)]):
        if totals.is_total_word(tuple(labels.iloc[row])):
            named = pd.Index(np.where(np.arange(len(frame)) == row, "total", ""))
            if any(totals.find([column], named) == row for column in amounts):
                return row
    last, unnamed = len(frame) - 1, pd.RangeIndex(len(frame))
    adding_up = [c for c in amounts if np.isclose(c[-1], np.nansum(c[:-1]), rtol=0.005)]
    unlabelled = labels.shape[1] > 0 and labels.iloc[-1].isna().all()
    return last if len(adding_up) >= (1 if unlabelled else 2) and totals.find(adding_up, unnamed) == last else None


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
