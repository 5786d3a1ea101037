"""Formulas that no spreadsheet has computed.

A workbook keeps the last result beside each formula. A program that only writes workbooks has none to keep: openpyxl
leaves it empty, and XlsxWriter puts 0 there unless it is given the result.
"""

from collections import Counter
from collections.abc import Iterable

from .cells import Range, Sheet, at, filled
from .remarks import in_rows
from .sheet_xml import Formula

_ADVICE = "Open the workbook, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), and save it again."


def _filled_cells(sheet: Sheet, ranges: list[Range]) -> list[tuple[int, int]]:
    """The cells of the ranges that hold something. A cell seen twice ends a range, as none can overlap."""
    found: dict[tuple[int, int], None] = {}
    for cells in ranges:
        for i in range(max(cells.top, 0), min(cells.bottom, len(sheet.grid))):
            row = sheet.grid[i]
            if (i, cells.left) in found or at(row, cells.left) == "":
                break
            for j in range(cells.left, min(cells.right, len(row))):
                if row[j] != "":
                    found[i, j] = None
    return list(found)


def mark_uncomputed(sheet: Sheet, formulas: Iterable[Formula], awaits_calculation: bool) -> None:
    """Record the formulas without a result, and empty the cells whose 0 only stands in for one."""
    zero_ranges = []
    has_results = False
    for cells, result in formulas:
        if result is None:
            sheet.uncomputed.append((cells.top, cells.left))
        elif result != b"0":
            has_results = has_results or result != b""
        elif awaits_calculation:
            zero_ranges.append(cells)
    zeros = _filled_cells(sheet, zero_ranges)
    if has_results:  # the writer gave some results, and may have given these
        sheet.doubtful_zeros = zeros
        return
    sheet.uncomputed += zeros
    for i, j in zeros:
        sheet.grid[i][j] = ""


def is_mostly_uncomputed(sheet: Sheet) -> bool:
    """Whether the rows with a formula that has no result are more than half as many as the rows with values."""
    rows_with_uncomputed = {i for i, _ in sheet.uncomputed}
    n_filled_rows = sum(1 for row in sheet.grid if row)
    return 2 * len(rows_with_uncomputed) > n_filled_rows


def describe(sheet: Sheet, start: int = 0, stop: int | None = None, end: int | None = None) -> list[str]:
    """Remarks on the formulas of the table in the rows from ``start`` to ``stop``.

    Rows with nothing but formulas are empty, so those below ``stop`` count too, up to the next table at ``end``.
    """
    counts = Counter(i for i, _ in sheet.uncomputed)
    rows = []
    for i, count in sorted(counts.items()):
        others = filled(sheet.grid[i]) if i < len(sheet.grid) else 0
        # A formula alone, well below the table, is a note such as today's date.
        is_note = stop is not None and i > stop and count + others < 2
        if i >= start and (end is None or i < end) and not is_note:
            rows.append(i)
    remarks = []
    if rows:
        remarks.append(f"Some formulas were never computed, and are read as empty: {in_rows(rows)}. {_ADVICE}")
    doubtful = sorted({i for i, _ in sheet.doubtful_zeros if i >= start and (stop is None or i < stop)})
    if doubtful:
        remarks.append(f"Some formulas are read as 0, but perhaps were never computed: {in_rows(doubtful)}. {_ADVICE}")
    return remarks
