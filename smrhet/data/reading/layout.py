"""Where the table is, among titles, notes, empty rows and other tables."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...support import options
from ...support.text import listing
from . import header as headers
from . import names, stacked
from .cells import SAMPLE_ROWS, Sheet, filled
from .notes import Foot
from .remarks import in_rows, quoted


class Layout(NamedTuple):
    """Where a table stands, as positions of rows of the grid."""

    header: list[int]
    body: list[int]
    """The rows of data, without the empty ones."""
    doubtful_notes: list[int]
    """The rows that were left out as notes, though they have a number."""
    end: int | None = None
    """Where the next table starts."""


def given_rows(header: int | Sequence[int] | None) -> list[int] | None:
    """The user's ``header=`` as a list of rows, or None if it was not given."""
    if header is None:
        return None
    if isinstance(header, str | bytes) or not isinstance(header, Iterable):
        return [options.whole("header", header, 0)]
    rows = [options.whole("header", row, 0) for row in header]
    if not rows or len(set(rows)) < len(rows):
        raise ValueError(f"header must list each row of names once, such as [0, 1]; got {header!r}.")
    return rows


def _below(sheet: Sheet, header: list[int], rows: list[int]) -> Layout | None:
    """The table under ``header``, without its row of units and its notes."""
    grid = sheet.grid
    body = rows[bisect_right(rows, max(header)) :]
    # The body starts at its first row that is not one of units.
    start = next((place for place, i in enumerate(body) if not headers.is_units(grid[i])), 0)
    body = body[start:]
    if not body:
        return None
    width = filled(names.joined(sheet, header))
    if width < 2:  # in one column, a note cannot be told from a row
        return Layout(header, body, [])
    foot = Foot(sheet, body, width)
    end = foot.end()
    return Layout(header, body[:end], foot.doubtful(body[end:])) if end else None


def find(sheet: Sheet, header: list[int] | None) -> Layout | None:
    """The table, from its first row of names to its last row of data; or None if there is none."""
    rows = [i for i, row in enumerate(sheet.grid) if filled(row)]
    if not rows:
        return None
    for i in header or []:
        if i >= len(sheet.grid) or not filled(sheet.grid[i]):
            raise ValueError(f"header={i} is an empty row, or past the end; rows count from 0.")
    header = header or headers.find(sheet, rows)
    return None if header is None else _below(sheet, header, rows)


def has_numbers(sheet: Sheet, layout: Layout) -> bool:
    """Whether this looks like data, and not like a page of explanations."""
    rows = layout.body[:SAMPLE_ROWS]
    return 2 * sum(not headers.is_text(sheet.grid[i]) for i in rows) > len(rows)


def _one_of_stack(sheet: Sheet, layout: Layout, breaks: list[stacked.Break], table: int) -> Layout:
    """The layout of table number ``table``, counted from 0, among those that the ``breaks`` part."""
    if table > len(breaks):
        raise ValueError(f"table={table} is past the last table, which is table={len(breaks)}; tables count from 0.")
    body = layout.body
    start = breaks[table - 1].start if table else 0
    is_last = table == len(breaks)
    rows = body[start:] if is_last else body[start : breaks[table].start]
    header: list[int] | None = layout.header
    if table:
        own = body[start : breaks[table - 1].stop]
        header = stacked.inherited_header(sheet.grid, layout.header, own) or headers.find(sheet, rows)
    found = None if header is None else _below(sheet, header, rows)
    if found is None:
        raise ValueError(f"table={table} has no clear names, or no rows. Pass header= for its names, with table=0.")
    if is_last:
        return found._replace(doubtful_notes=found.doubtful_notes + layout.doubtful_notes)
    return found._replace(end=body[breaks[table].start])


def one_table(sheet: Sheet, layout: Layout, table: int | None, remarks: list[str]) -> Layout:
    """The table that was asked for, where several are stacked. Pages that repeat the names are joined."""
    body = layout.body
    breaks = stacked.breaks(sheet.grid, layout.header, body)
    if table is not None:
        return _one_of_stack(sheet, layout, breaks, table)
    if any(found.kind == "table" for found in breaks):
        starts = [min(layout.header), *(body[found.start] for found in breaks)]
        tables = (f"table={number} from row {i + 1} ({_title(sheet, i)})" for number, i in enumerate(starts))
        raise ValueError(
            f"{len(starts)} tables stand one below another: {listing(tables, len(starts))}. Choose one with table=."
        )
    doubtful = [body[found.start] for found in breaks if found.kind == "doubtful"]
    if doubtful:
        remarks.append(
            f"There are words in place of all the numbers in {in_rows(doubtful)}. If another table starts there, "
            "choose one with table=, counting from 0."
        )
    repeated = [i for found in breaks if found.kind == "repeat" for i in body[found.start : found.stop]]
    if not repeated:
        return layout
    remarks.append(
        f"Left out: {in_rows(repeated)}, where the header is repeated. The rows above and below were joined; if they "
        "are separate tables, choose one with table=, counting from 0."
    )
    return layout._replace(body=sorted(set(body).difference(repeated)))


def _title(sheet: Sheet, i: int) -> str:
    """The first cells of row ``i``, by which a message shows which table starts there."""
    return quoted([cell for cell in sheet.grid[i] if cell != ""][:3])
