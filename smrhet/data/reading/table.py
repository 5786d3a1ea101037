"""`read_table`."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ...support import options
from .. import columns
from . import cells, layout, total_rows, values
from .cells import Grid


def _content(file: Any) -> bytes | str:
    if isinstance(file, str | os.PathLike):
        return Path(file).expanduser().read_bytes()
    if not hasattr(file, "read"):
        raise ValueError(f"file must be a path or an open file; got {type(file).__name__}.")
    return file.read()


def _only_table(grids: dict[str, Grid], header: int | None) -> pd.DataFrame:
    """The cells of the one sheet that holds a table of numbers."""
    found = {name: place for name, grid in grids.items() if (place := layout.find(grid, header))}
    if len(found) > 1:
        found = {name: place for name, place in found.items() if layout.has_numbers(grids[name], place)} or found
    if len(found) > 1:
        raise ValueError(f"Several sheets hold a table: {list(found)}. Choose one with sheet=.")
    if not found:
        raise ValueError("The file holds no table: it is empty, or has no row of names with rows of values below it.")
    ((name, place),) = found.items()
    return layout.table(grids[name], place)


@options.strict_keywords
def read_table(
    file: str | os.PathLike[str] | IO[Any],
    *,
    index: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read the table in a CSV, TSV or xlsx file, as people save them.

    Titles, notes, and empty rows and columns are passed over, and codes keep their leading zeros. A totals row is
    left out, and a cell such as ``Suppressed`` becomes missing, each with a warning. Where the file can be read in
    two ways, the error names the keyword that settles it.

    Parameters
    ----------
    file
        A path, or an open file. Its kind is told from its content.
    index
        The column, or columns, that label the rows.
    sheet
        A workbook's sheet, by name or by number from 0. By default, the one that holds a table.
    encoding, sep, decimal, thousands
        As in pandas. By default each is found from the file.
    header
        The row with the columns' names, counted from 0 with the empty rows.

    Examples
    --------
    >>> import io
    >>> text = "Cases by county\\n\\ncode;cases;expected\\n01001;12;9,5\\n01003;1.250;1.310,2\\n"
    >>> read_table(io.StringIO(text), index="code").to_dict("index")
    {'01001': {'cases': 12, 'expected': 9.5}, '01003': {'cases': 1250, 'expected': 1310.2}}
    """
    content, marks = _content(file), values.given_marks(decimal, thousands)
    if isinstance(content, bytes) and content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old xls workbook, or one with a password; save it as xlsx or CSV.")
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        grids, sep = cells.of_workbook(content, sheet), ""
    elif sheet is not None:
        raise ValueError("sheet= is for an xlsx workbook, and this is a text file.")
    else:
        text = content.removeprefix("\ufeff") if isinstance(content, str) else cells.decode(content, encoding)
        grid, sep = cells.of_text(text, sep)
        grids = {"": grid}
    table = _only_table(grids, header)
    frame = values.convert(table, marks, sep)
    if rows := total_rows.find(frame):
        options.warn(total_rows.describe(table, rows))
        with warnings.catch_warnings(action="ignore"):  # they have been given
            frame = values.convert(table.drop(table.index[rows]), marks, sep)
    frame = frame.reset_index(drop=True)
    if index is None:
        return frame
    names = [index] if isinstance(index, str) or not isinstance(index, Sequence) else index
    return frame.set_index([columns.column(frame, name, "index").name for name in names])
