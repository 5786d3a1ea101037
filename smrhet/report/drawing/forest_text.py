"""The columns of text on both sides of a forest plot, and its footnotes.

The text hangs on the edges of the axes at offsets in points, so it keeps its place when the figure is resized. The
vertical unit is one row of text, and it runs downward.
"""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.stacks import Array
from ...support.options import warn
from ...support.text import format_level
from . import style
from .forest import POOLED_KINDS, Line, Table
from .style import POINTS_PER_INCH, Axes, Figure

FONT = 9
"""In points, as are the next four."""
_NOTE_FONT = 8
_SMALLEST_FONT = 5
_COLUMN_GAP = 14
_FOOTNOTE_STEP = 12
_ROW = 0.21
"""In inches, as are the next two."""
_GRAPH_WIDTH = 3.2
_AXIS_HEIGHT = 0.7
_TOP = -0.7
"""The upper edge of the graph, where the first line is at 0."""
_MOST_TEXT = 0.72
"""The share of the width of the user's axes that the text may take before its font shrinks."""


def _decimals_for(digits: int, lines: Iterable[Line]) -> int:
    """Count the decimals that show this many digits of the narrowest interval's width."""
    widths = [line.upper - line.lower for line in lines if 0 < line.upper - line.lower < np.inf]
    return int(np.ceil(digits - 1 - np.log10(min(widths, default=1))))


def number_format(lines: Sequence[Line], log: bool) -> Callable[[float], str]:
    """Choose the decimals for all rows: enough for two digits of the narrowest interval's width.

    A common-effect diamond beside the fit is narrow, and gets one digit, so that adding it seldom changes the others.
    """
    of_the_fit = [line for line in lines if line.kind not in POOLED_KINDS or np.isnan(line.common_weight)]
    decimals = max(_decimals_for(2, of_the_fit), _decimals_for(1, lines), 2 if log else 0)
    spec = f".{decimals}f" if decimals < 8 else ".2e"

    def show(value: float) -> str:
        # A ratio must not print as 0.
        would_vanish = log and 0 < value < 10.0**-decimals / 2
        # A limit just below 0 keeps its sign, as that says whether the interval holds 0. Rounding error does not.
        is_rounding = abs(value) < 1e-6 * 10.0**-decimals
        return format(0.0 if is_rounding and not log else value, ".1g" if would_vanish else spec).replace(
            "-", "\N{MINUS SIGN}"
        )

    return show


def _left_columns(table: Table) -> list[list[str]]:
    """Each column is its heading and then its cells. Notes are left out, as they may run on under other columns."""
    no_cells = ("",) * (len(table.headings) - 1)
    rows = [("" if line.kind == "note" else line.label, *(line.cells or no_cells)) for line in table.lines]
    return [list(column) for column in zip(table.headings, *rows, strict=True)]


def _right_columns(lines: Sequence[Line], measure: str, significance: float, log: bool) -> list[list[str]]:
    """The estimates, intervals and weights, in the form of `_left_columns`. An empty column is left out."""
    show = number_format(lines, log)

    def interval(line: Line) -> str:
        if np.isnan(line.lower):
            return "not estimable" if line.kind in ("row", "left out", *POOLED_KINDS) else ""
        return f"[{show(line.lower)}, {show(line.upper)}]"

    def percent(share: float) -> str:
        return "" if np.isnan(share) else f"{share:z.1%}".replace("-", "\N{MINUS SIGN}")

    common_weights = [percent(line.common_weight) for line in lines]
    columns = [
        [textwrap.fill(measure, 16), *("" if np.isnan(line.estimate) else show(line.estimate) for line in lines)],
        [f"{format_level(significance)} CI", *map(interval, lines)],
        ["Weight\n(common)", *common_weights],
        ["Weight\n(random)" if any(common_weights) else "Weight", *(percent(line.weight) for line in lines)],
    ]
    return [column for column in columns if any(column[1:])]


def _right_edges(columns: list[list[str]], bold: list[bool]) -> Array:
    """Measure where each column ends, in points from the start of the first."""
    widths = []
    for column in columns:
        heavy = [text for text, is_bold in zip(column, bold, strict=True) if is_bold]
        light = [text for text, is_bold in zip(column, bold, strict=True) if not is_bold]
        widths.append(max(style.text_width(heavy, FONT, bold=True), style.text_width(light, FONT)))
    return np.cumsum(_COLUMN_GAP + np.array(widths))


def _rows_taken(texts: Iterable[str]) -> float:
    """The tallest of these texts decides; each line break adds three quarters of a row."""
    return 1 + 0.75 * max(text.count("\n") for text in texts)


def _line_sizes(lines: Sequence[Line]) -> Array:
    return np.array([_rows_taken((line.label, *line.cells)) for line in lines])


def positions(lines: Sequence[Line]) -> Array:
    """Place the middle of each line on the vertical axis."""
    sizes = _line_sizes(lines)
    return np.cumsum(sizes) - (sizes + 1) / 2


class _Room(NamedTuple):
    """What the text needs around the graph."""

    left: float
    right: float
    footnote_width: float
    below: float
    """These four are in points."""
    n_rows: float
    heading_rows: float

    def figure_size(self, graph_width: float = _GRAPH_WIDTH) -> tuple[float, float]:
        """In inches."""
        width = max((self.left + self.right) / POINTS_PER_INCH + graph_width, self.footnote_width / POINTS_PER_INCH)
        rows = _ROW * (self.n_rows + self.heading_rows)
        return width + 0.2, rows + _AXIS_HEIGHT + self.below / POINTS_PER_INCH


def _fit_into(figure: Figure, ax: Axes, room: _Room) -> float:
    """Shrink the user's axes so that the text fits around them, and return the factor by which the text shrinks."""
    x0, y0, x1, y1 = ax.get_position().extents
    spec = ax.get_subplotspec()
    if spec is not None and len(ax.figure.axes) == np.prod(spec.get_geometry()[:2]):
        # The axes fill a plain grid, so nothing else stands in the figure's margins.
        x0 = 0.01 if spec.is_first_col() else x0
        x1 = 0.99 if spec.is_last_col() else x1
    page_width, page_length = np.array(ax.figure.bbox.size) * POINTS_PER_INCH / figure.dpi
    width = (x1 - x0) * page_width
    length_needed = 1.1 * FONT * (room.n_rows + room.heading_rows) + room.below
    scale = min(
        1.0,
        _MOST_TEXT * width / (room.left + room.right),
        width / room.footnote_width,
        (y1 - y0) * page_length / length_needed,
    )
    if scale * FONT < _SMALLEST_FONT:
        needed = "{:.0f} by {:.0f} inches".format(*room.figure_size(graph_width=2.5))
        warn(f"The forest's text is tiny, as ax is small. Give it about {needed}, or leave ax out.")
    # A layout engine makes the room by itself.
    if figure.get_layout_engine() is None:
        x0 += scale * room.left / page_width
        x1 -= scale * room.right / page_width
        y0 += scale * room.below / page_length
        ax.set_position((x0, y0, x1 - x0, y1 - y0))
        ax.set_in_layout(True)
    return float(scale)


class _Writer(NamedTuple):
    """Writes beside the graph. ``side`` is 0 for its left edge and 1 for its right; ``shift`` is in points from it."""

    ax: Axes
    scale: float

    def write(self, text: str, row: float, side: int, shift: float, size: float = FONT, **look: object) -> None:
        if text:
            place = (side, row), (shift * self.scale, 0), ("axes fraction", "data")
            style.annotate(self.ax, text, *place, fontsize=size * self.scale, **look)

    def column(self, texts: list[str], rows: Array, bold: list[bool], side: int, shift: float, align: str) -> None:
        """The first text is the heading."""
        self.write(texts[0], _TOP - 0.15, side, shift, ha=align, va="bottom", fontweight="bold")
        # Measuring every cell for the layout takes almost as long as drawing it. The cells are aligned on one edge, so
        # the longest and those at both ends show how much room the column needs.
        cells = texts[1:]
        measured = {0, len(cells) - 1, max(range(len(cells)), key=lambda i: len(cells[i]))}
        for i, (text, row, is_bold) in enumerate(zip(cells, rows, bold[1:], strict=True)):
            weight = "bold" if is_bold else "normal"
            self.write(text, row, side, shift, ha=align, va="center", fontweight=weight, in_layout=i in measured)

    def rule(self, left: float, right: float) -> None:
        """Draw a line under the headings."""
        offset = style.matplotlib("transforms").offset_copy
        start, end = (
            offset(self.ax.transAxes, self.ax.figure.figure, shift * self.scale, units="points")
            for shift in (-left, right)
        )
        line = style.matplotlib("patches").ConnectionPatch((0, 1), (1, 1), start, end, color=style.INK, linewidth=0.6)
        line.set(in_layout=False, clip_on=False)
        self.ax.add_artist(line)


def write_footnotes(ax: Axes, footnotes: Sequence[str], left: float = 0.0, scale: float = 1.0) -> None:
    """Write down from the middle of the axis's label, starting ``left`` points to the left of the graph."""
    for i, footnote in enumerate(footnotes):
        shift = -left * scale, -_FOOTNOTE_STEP * (i + 1) * scale
        coordinates = "axes fraction", ax.xaxis.label
        style.annotate(ax, footnote, (0, 0.5), shift, coordinates, fontsize=_NOTE_FONT * scale, va="top")


def open_table(
    table: Table, measure: str, significance: float, log: bool, ax: Axes | None, below: float
) -> tuple[Figure, Axes]:
    """Open axes for the graph, and write the text around them. ``below`` asks for more points of room under them."""
    lines = table.lines
    left_columns = _left_columns(table)
    right_columns = _right_columns(lines, measure, significance, log)
    bold = [True, *(line.kind in ("heading", *POOLED_KINDS) for line in lines)]
    left_edges = _right_edges(left_columns, bold)
    right_edges = _right_edges(right_columns, bold)
    # A note may run on into the graph, but not through it.
    note_width = style.text_width([line.label for line in lines if line.kind == "note"], _NOTE_FONT)
    room = _Room(
        left=max(left_edges[-1], note_width - 0.6 * _GRAPH_WIDTH * POINTS_PER_INCH),
        right=right_edges[-1],
        footnote_width=style.text_width(table.footnotes, _NOTE_FONT),
        below=below + _FOOTNOTE_STEP * (len(table.footnotes) + 0.5),
        n_rows=_line_sizes(lines).sum(),
        heading_rows=_rows_taken(column[0] for column in left_columns + right_columns),
    )
    axes_are_given = ax is not None
    figure, ax = style.open_axes(ax, room.figure_size())
    writer = _Writer(ax, _fit_into(figure, ax, room) if axes_are_given else 1.0)
    ax.set_ylim(room.n_rows - 0.3, _TOP)
    if writer.scale < 1:
        ax.tick_params(labelsize=FONT * writer.scale)
        ax.xaxis.label.set_fontsize(FONT * writer.scale)

    rows = positions(lines)
    writer.column(left_columns[0], rows, bold, 0, -room.left, "left")
    for column, edge in zip(left_columns[1:], left_edges[1:], strict=True):
        writer.column(column, rows, bold, 0, edge - left_edges[-1] - _COLUMN_GAP, "right")
    for column, edge in zip(right_columns, right_edges, strict=True):
        writer.column(column, rows, bold, 1, edge, "right")
    # A note hides the line of no effect where it crosses it.
    cover = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1}
    for line, row in zip(lines, rows, strict=True):
        if line.kind == "note":
            writer.write(line.label, row, 0, -room.left, _NOTE_FONT, va="center", bbox=cover)
    writer.rule(room.left, room.right)
    write_footnotes(ax, table.footnotes, room.left, writer.scale)
    return figure, ax
