"""`read_table`, which takes a file through the steps in the other modules of this package."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import pandas as pd

from ...support import options
from .. import columns
from . import body, formulas, layout, marks, remarks, source, text_file, total_rows, values, workbook
from .cells import Sheet
from .layout import Layout
from .source import TableFile

_XLS_START = b"\xd0\xcf\x11\xe0"
_ZIP_START = b"PK\x03\x04"
"""An xlsx workbook is a zip archive."""
_MOST_SHEETS_NAMED = 30


def _sheets(
    file: TableFile, sheet: str | int | None, encoding: str | None, sep: str | None, said: list[str]
) -> dict[str, Sheet]:
    """The cells of each sheet to look at, by name. A text file is one sheet. Remarks are added to ``said``."""
    with source.opened(file) as opened:
        start = b"" if opened.was_text else opened.stream.read(4)
        if start == _XLS_START:
            raise ValueError("This is an old xls workbook, or one with a password; save it as xlsx or CSV.")
        if start == _ZIP_START:
            return workbook.read(opened.stream, sheet)
        if sheet is not None:
            raise ValueError("sheet= is for an xlsx workbook, and this is a text file.")
        return {"": text_file.read(opened, encoding, sep, said)}


def _sheet_with_table(sheets: dict[str, Sheet], header: list[int] | None) -> tuple[Sheet, Layout]:
    """The one sheet that holds a table of numbers."""
    found = {}
    for name, sheet in sheets.items():
        try:
            place = layout.find(sheet, header)
        except ValueError as error:
            if len(sheets) == 1:
                raise
            raise ValueError(f"In the sheet {name!r}: {error} Or choose another with sheet=.") from None
        if place:
            found[name] = place
    if len(found) > 1:
        # A table of formulas without results has no numbers yet, and must not lose to another sheet for that.
        numeric = {
            name: place
            for name, place in found.items()
            if layout.has_numbers(sheets[name], place) or formulas.is_mostly_uncomputed(sheets[name])
        }
        found = numeric or found
    if len(found) > 1:
        shown = list(found)[:_MOST_SHEETS_NAMED]
        more = f" and {len(found) - len(shown)} more" if len(found) > len(shown) else ""
        raise ValueError(f"Several sheets hold a table: {shown}{more}. Choose one with sheet=.")
    if not found:
        causes = [remark for sheet in sheets.values() for remark in formulas.describe(sheet)]
        advice = causes[0] if causes else "If the names are numbers, pass header=, counting rows from 0."
        raise ValueError(
            f"The file holds no table: it is empty, or has no row of names with rows of values below it. {advice}"
        )
    ((name, place),) = found.items()
    return sheets[name], place


def _named(frame: pd.DataFrame, names: Hashable | Iterable[Hashable], role: str) -> list[Hashable]:
    """The frame's own spelling of one name, or of several."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    return [columns.column(frame, name, role).name for name in names]


@options.strict_keywords
def read_table(
    file: TableFile,
    *,
    index: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | Sequence[int] | None = None,
    table: int | None = None,
    text: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read the table in a CSV, TSV or xlsx file, as people save it and agencies publish it.

    Titles, notes, and empty rows and columns are passed over, and codes keep their leading zeros. Where the file can
    be read in two ways, an error or a warning names the keyword that settles it.

    Parameters
    ----------
    file : str, path or open file
        Its kind is told from its content, not from its name.
    index : str or list of str, optional
        The column, or columns, that label the rows.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 0. By default, the one visible sheet that holds a table.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``. By default it is found from the file.
    sep : str, optional
        The one character between the cells of a text file. By default a tab, semicolon, comma or ``|`` is found.
    decimal : {".", ","}, optional
        The decimal mark. By default it is found from the numbers.
    thousands : {",", ".", " ", "'", ""}, optional
        The mark between thousands. By default it is found from the numbers.
    header : int or list of int, optional
        The row with the columns' names, counted from 0 with the empty rows. The names in a list of rows are joined
        with spaces, as in ``"Drug Events"``. By default the rows are found below any titles.
    table : int, optional
        Which table to read, counted from 0, where several stand one below another. With `header`, the count starts
        at the table that has those names.
    text : str or list of str, optional
        Columns to keep as they are written, such as labels that look like numbers. Only empty cells are missing.

    Returns
    -------
    pandas.DataFrame
        One row for each row of data. A column of numbers is numeric, and any other is text. Cells such as
        ``12/100``, ``<5`` and ``10 mg`` are text.

    Raises
    ------
    ValueError
        If the file holds no table or several, if a number has two readings as ``1,200`` alone has, or if the table
        has more than 5e7 cells.

    Warns
    -----
    UserWarning
        At most once, with a line for each kind of change: totals left out, words such as ``Suppressed`` read as
        missing, flags taken off numbers, repeated names numbered, merged numbers repeated, formulas that were never
        computed, and a guessed encoding.

    See Also
    --------
    smrhet.effects.split_cells : Splits cells such as ``12/100`` and ``5.2 (1.3)`` into two columns of numbers.

    Notes
    -----
    A cell that is merged down several rows is repeated in each. The second column named ``Lower`` becomes
    ``Lower_2``. Messages number the rows from 1, as a spreadsheet does.

    Examples
    --------
    >>> import io
    >>> export = "Cases by county\\n\\ncode;cases;expected\\n01001;12;9,5\\n01003;1.250;1.310,2\\n"
    >>> read_table(io.StringIO(export), index="code").to_dict("index")
    {'01001': {'cases': 12, 'expected': 9.5}, '01003': {'cases': 1250, 'expected': 1310.2}}

    Two rows of names are joined:

    >>> trials = "Study,Drug,,Placebo,\\n,Events,Total,Events,Total\\nAhmed,12,100,20,98\\nBerg,5,50,9,52\\n"
    >>> list(read_table(io.StringIO(trials)))
    ['Study', 'Drug Events', 'Drug Total', 'Placebo Events', 'Placebo Total']
    """
    given_marks = marks.given(decimal, thousands)
    header_rows = layout.given_rows(header)
    if table is not None:
        table = options.whole("table", table, 0)
    said: list[str] = []  # each step adds its remarks, for one warning at the end
    sheets = _sheets(file, sheet, encoding, sep, said)
    page, place = _sheet_with_table(sheets, header_rows)
    place = layout.one_table(page, place, table, said)
    cells = body.cells(page, place, said)
    said += formulas.describe(page, min(place.header), place.body[-1] + 1, place.end)
    verbatim = set() if text is None else set(_named(cells, text, "text"))
    frame, said_of_values = values.convert(cells, given_marks, page.sep, verbatim)
    totals = total_rows.find(frame)
    if totals:
        said.append(total_rows.describe(cells, totals))
        # Without the word "Total" in it, a column of years is numeric.
        frame, said_of_values = values.convert(cells.drop(cells.index[totals]), given_marks, page.sep, verbatim)
    frame = frame.reset_index(drop=True)
    if index is not None:
        frame = frame.set_index(_named(frame, index, "index"))
    remarks.warn(said + said_of_values)
    return frame
