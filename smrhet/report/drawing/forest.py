"""The forest plot, and the caterpillar plot that it becomes with many rows."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...numerics.stacks import Array, quiet
from ...support.options import number, warn
from ...support.text import counted
from . import style
from .style import Axes, Figure

MOST_ROWS = 150
_FONT, _ROW, _GAP = 9, 0.21, 14  # points, inches, points


class Line(NamedTuple):
    kind: str
    """``"row"``, ``"heading"``, ``"diamond"``, ``"prediction"``, ``"note"`` or ``"left out"``."""
    label: str
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    weight: float = np.nan
    fitted: float = np.nan
    cells: tuple[str, ...] = ()
    """Of the user's own columns."""


class LeftOut(NamedTuple):
    """The rows of the user's data that were dropped for missing values."""

    n_rows: int = 0
    labels: Sequence[Any] = ()
    """Of the first few."""

    def lines(self) -> list[Line]:
        lines = [Line("left out", style.label_text(label)) for label in self.labels]
        if unnamed := self.n_rows - len(lines):
            lines.append(Line("left out", counted(unnamed, "other row" if lines else "row")))
        return [Line("heading", ""), Line("heading", "Left out: missing values"), *lines] if lines else []


class Table(NamedTuple):
    lines: list[Line]
    headings: tuple[str, ...] = ("",)
    """Of the labels, and of the user's own columns."""
    reference: float = np.nan
    """A value to mark with a line."""
    left_out: LeftOut = LeftOut()


def rows(labels: Any, *values: Array) -> list[Line]:
    """A line for each label, from estimates, limits, weights and perhaps fitted values."""
    return [Line("row", style.label_text(label), *numbers) for label, *numbers in zip(labels, *values, strict=True)]


@quiet
def _range(lines: Sequence[Line], log: bool, null: float | None, reach_null: bool) -> tuple[float, float]:
    """All estimates and summaries, the intervals that are not far wider than the rest, and ``null`` if it is near."""
    to_axis = np.log if log else np.asarray
    values, kinds = to_axis(np.array([line[2:5] for line in lines], float)), np.array([line.kind for line in lines])
    marks = np.concatenate([values[kinds == "row", 0], values[kinds == "diamond"].ravel()])
    marks, ends = marks[np.isfinite(marks)], values[np.isfinite(values)]
    reach = max(np.ptp(marks), np.median(np.abs(ends - np.median(marks)))) or 1.0
    low, high = np.clip([ends.min(), ends.max()], marks.min() - reach, marks.max() + reach)
    low, high = min(low, marks.min()), max(high, marks.max())
    at = to_axis(np.nan if null is None else null)
    if np.isfinite(at) and (reach_null or 2 * low - high <= at <= 2 * high - low):
        low, high = min(low, at), max(high, at)
    margin = 0.04 * (high - low or 1.0)
    return tuple((np.exp if log else np.asarray)([low - margin, high + margin]))


def _formatter(lines: Sequence[Line], log: bool) -> Callable[[float], str]:
    """The same decimals in every row: two digits of a narrow interval."""
    widths = [line.upper - line.lower for line in lines if 0 < line.upper - line.lower < np.inf]
    decimals = max(int(np.ceil(1 - np.log10(min(widths, default=1)))), 2 if log else 0)
    spec = f".{decimals}f" if decimals < 8 else ".2e"

    def show(value: float) -> str:
        hidden = log and 0 < value < 10.0**-decimals / 2  # a ratio must not print as 0
        return format(value, ".1g" if hidden else "z" + spec).replace("-", "\N{MINUS SIGN}")

    return show


def _width(texts: Sequence[str], bold: bool = False) -> float:
    """Of the widest text, in points."""
    font = style.matplotlib("font_manager").FontProperties(size=_FONT, weight="bold" if bold else "normal")
    measure = style.matplotlib("textpath").text_to_path.get_text_width_height_descent
    return 1.04 * max(measure(part, font, False)[0] for text in ["0", *texts] for part in text.splitlines() or ["0"])


def _text_columns(lines: Sequence[Line], significance: float, log: bool) -> list[list[str]]:
    """Each column's heading, then its cells."""
    show = _formatter(lines, log)

    def interval(line: Line) -> str:
        if np.isnan(line.lower):
            return "not estimable" if line.kind in ("row", "diamond", "left out") else ""
        return f"[{show(line.lower)}, {show(line.upper)}]"

    columns = [
        ["Estimate", *("" if np.isnan(line.estimate) else show(line.estimate) for line in lines)],
        [
            f"{100 * (1 - significance):g}% CI",
            *map(interval, lines),
        ],
        ["Weight", *("" if np.isnan(line.weight) else f"{100 * line.weight:.1f}%" for line in lines)],
    ]
    return [column for column in columns if any(column[1:])]


def _intervals(ax: Axes, at: Array, lower: Array, upper: Array, color: str, width: float, arrows: float = 5) -> None:
    """Lines cut at the axis, with an arrow where they are."""
    low, high = ax.get_xlim()
    ax.hlines(
        at,
        np.clip(lower, low, high),
        np.clip(upper, low, high),
        color=color,
        linewidth=width,
        rasterized=len(at) > 2000,
    )
    markers = style.matplotlib("markers")
    for beyond, edge, arrow in ((lower < low, low, markers.CARETLEFT), (upper > high, high, markers.CARETRIGHT)):
        ax.plot(np.full(beyond.sum(), edge), at[beyond], marker=arrow, color=color, ls="", ms=arrows, clip_on=False)


def _heights(texts: Iterable[Sequence[str]]) -> Array:
    """Of each line, in rows, from the lines of its tallest text."""
    return np.array([1 + 0.75 * max(text.count("\n") for text in line) for line in texts])


def _positions(lines: Sequence[Line]) -> Array:
    heights = _heights((line.label, *line.cells) for line in lines)
    return np.cumsum(heights) - (heights + 1) / 2


def _marks(ax: Axes, lines: Sequence[Line]) -> None:
    at, kinds = _positions(lines), np.array([line.kind for line in lines])
    estimate, lower, upper, weight, fitted = np.array([line[2:7] for line in lines], float).T
    low, high = ax.get_xlim()
    row, inside = kinds == "row", (estimate >= low) & (estimate <= high)
    _intervals(ax, at[row], lower[row], upper[row], style.INK, 0.9)
    sizes = 8 + 60 * np.nan_to_num(weight / np.fmax.reduce(weight[row]), nan=0.3).clip(0)
    ax.scatter(estimate[row & inside], at[row & inside], s=sizes[row & inside], marker="s", color=style.BLUE, zorder=3)
    if np.isfinite(fitted).any():
        marks = ax.scatter(fitted, at, s=26, marker="D", facecolor="none", edgecolor=style.RED, zorder=4)
        style.legend(ax, [marks], ["fitted by the model"], loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0)
    wide = kinds == "prediction"
    _intervals(ax, at[wide], lower[wide], upper[wide], style.RED, 2)
    diamond = kinds == "diamond"
    _intervals(ax, at[diamond], lower[diamond], upper[diamond], style.INK, 0)
    for i in np.flatnonzero(diamond & ~np.isnan(estimate)):
        corners = np.clip([lower[i], estimate[i], upper[i], estimate[i]], low, high)
        ax.fill(
            np.where(np.isnan(corners), estimate[i], corners), at[i] + np.array([0, 0.36, 0, -0.36]), color=style.INK
        )


def _make_room(figure: Figure, ax: Axes, left: float, right: float, count: float) -> float:
    """Narrow the user's axes so that text of these widths, in points, fits beside it. Returns the text's scale."""
    (x0, y0, x1, y1), spec = ax.get_position().extents, ax.get_subplotspec()
    if spec is not None and len(ax.figure.axes) == np.prod(spec.get_geometry()[:2]):  # the margins are free
        x0, x1 = 0.01 if spec.is_first_col() else x0, 0.99 if spec.is_last_col() else x1
    width, height = np.array(ax.figure.bbox.size) * 72 / figure.dpi
    scale = min(1.0, 0.72 * (x1 - x0) * width / (left + right), (y1 - y0) * height / (count + 1) / (1.1 * _FONT))
    if scale * _FONT < 5:
        needed = f"{(left + right) / 72 + 2.5:.0f} by {_ROW * (count + 1) + 0.8:.0f} inches"
        warn(f"The forest's text is tiny, as ax is small. Give it about {needed}, or leave ax out.")
    if figure.get_layout_engine() is None:  # an engine makes the room by itself
        x0, x1 = x0 + scale * left / width, x1 - scale * right / width
        ax.set_position((x0, y0, x1 - x0, y1 - y0))
        ax.set_in_layout(True)
    return float(scale)


def _left_columns(table: Table) -> list[list[str]]:
    """As `_text_columns`. Notes are not among the labels, as they may run on under the other columns."""
    count = len(table.headings) - 1
    rows = [["" if r.kind == "note" else r.label, *(r.cells or [""] * count)] for r in table.lines]
    return [list(column) for column in zip(table.headings, *rows, strict=True)]


def _forest(table: Table, significance: float, log: bool, ax: Axes | None, below: float) -> tuple[Figure, Axes]:
    lines, before, after = table.lines, _left_columns(table), _text_columns(table.lines, significance, log)
    bold, notes = (
        [True, *(line.kind in ("heading", "diamond") for line in lines)],
        [r for r in lines if r.kind == "note"],
    )

    def edges(columns: list[list[str]]) -> Array:
        widths = [
            max(_width([t for t, b in zip(c, bold, strict=True) if b == h], h) for h in (True, False)) for c in columns
        ]
        return np.cumsum(_GAP + np.array(widths))

    starts, ends, at = edges(before), edges(after), _positions(lines)
    left, top = max(starts[-1], 0.9 * _width([r.label for r in notes]) - 150), _heights([table.headings])[0]
    count, given = _heights((r.label, *r.cells) for r in lines).sum(), ax is not None
    figure, ax = style.open_axes(ax, ((left + ends[-1]) / 72 + 3.6, _ROW * (count + top) + 0.8 + below))
    scale = _make_room(figure, ax, left, ends[-1], count) if given else 1.0
    ax.set_ylim(count - 0.3, -0.7)

    def write(text: str, row: float, side: int, shift: float, **look: Any) -> None:
        look = {"fontsize": _FONT * scale, "va": "center", "annotation_clip": False, **style.LITERAL, **look}
        if text:
            ax.annotate(text, (side, row), (shift * scale, 0), ("axes fraction", "data"), "offset points", **look)

    places = [(0, -left, "left"), *((0, edge - starts[-1] - _GAP, "right") for edge in starts[1:])]
    for column, (side, shift, align) in zip(before + after, places + [(1, e, "right") for e in ends], strict=True):
        for text, row, heavy in zip(column, [-0.7 - top / 2, *at], bold, strict=True):
            write(text, row, side, shift, ha=align, fontweight="bold" if heavy else "normal")
    cover = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1}
    for line, row in zip(lines, at, strict=True):
        if line.kind == "note":
            write(line.label, row, 0, -left, fontsize=0.9 * _FONT * scale, bbox=cover)
    return figure, ax


def _favours(ax: Axes, labels: tuple[str, str], null: float | None) -> None:
    """Under the axis, on each side of the null."""
    low, high = ax.get_xlim()
    if null is None or not low < null < high:
        raise ValueError("favours needs the line of no effect on the axis: give null=, or an xlim that holds it.")
    for text, side in zip(
        (f"\N{LEFTWARDS ARROW} {labels[0]}", f"{labels[1]} \N{RIGHTWARDS ARROW}"), (-1, 1), strict=True
    ):
        look = {"fontsize": _FONT, "ha": "right" if side < 0 else "left", "va": "top", **style.LITERAL}
        ax.annotate(text, (null, 0), (5 * side, -21), ("data", "axes fraction"), "offset points", **look)
    ax.xaxis.labelpad = 9 + 11 * max(len(label.splitlines()) for label in labels)


def _caterpillar(ax: Axes, lines: Sequence[Line], n_left_out: int) -> None:
    ranked = [line for line in lines if line.kind == "row"]
    at = np.arange(len(ranked))
    estimate, lower, upper = np.array([line[2:5] for line in ranked], float).T
    low, high = ax.get_xlim()
    _intervals(ax, at, lower, upper, style.SKY, 0.5, 3)
    ax.scatter(estimate, at, s=4, color=style.BLUE, linewidths=0, zorder=3, rasterized=len(at) > 2000)
    entries: dict[str, Any] = {}
    seen, step = 0, len(at) / 25
    for line in lines:
        seen += line.kind == "row"
        if line.kind == "heading" and line.label:
            ax.axhline(seen - 0.5, color=style.GREY, linewidth=0.6)
            ax.annotate(line.label, (0.01, seen), xycoords=("axes fraction", "data"), va="top", **style.LITERAL)
        elif line.kind == "diamond" and seen == len(at):
            entries = {line.label: ax.axvline(line.estimate, color=style.INK, linewidth=1)}
        elif line.kind == "prediction":
            entries[line.label] = ax.hlines(
                len(at) + step, max(line.lower, low), min(line.upper, high), color=style.RED, linewidth=2
            )
    ax.set_ylim(len(at) + 2 * step, -step)
    ax.set_ylabel(f"{len(at)} rows" + (f"; {n_left_out} more left out" if n_left_out else ""))
    if entries:
        style.legend_above(ax, entries)


def draw(
    table: Table,
    *,
    label: str,
    significance: float,
    log: bool,
    null: float | None,
    xlim: tuple[float, float] | None,
    favours: tuple[str, str] | None,
    ax: Axes | None,
) -> Figure:
    if favours is not None and (isinstance(favours, str) or np.shape(favours) != (2,)):
        raise ValueError(f"favours must be two labels, for the left and the right; got {favours!r}.")
    lines = table.lines
    given: Any = (None, None) if xlim is None else xlim
    if np.shape(given) != (2,):
        raise ValueError(f"xlim must be a pair of numbers, either of which may be None; got {xlim!r}.")
    low, high = (
        auto if end is None else number("xlim", end)
        for end, auto in zip(given, _range(lines, log, null, favours is not None), strict=True)
    )
    if not (0 if log else -np.inf) < low < high < np.inf:
        positive = ", positive on a ratio axis" if log else ""
        raise ValueError(f"xlim must be two rising numbers{positive}; got {xlim!r}.")
    crowded = sum(line.kind == "row" for line in lines) > MOST_ROWS
    if crowded:
        figure, ax = style.open_axes(ax, (6.4, 6))
    else:
        figure, ax = _forest(
            table._replace(lines=lines + table.left_out.lines()), significance, log, ax, 0.2 * bool(favours)
        )
    if log:
        ax.set_xscale("log")
        style.set_ratio_ticks(ax.xaxis, low, high)
    ax.set_xlim(low, high)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(label, **style.LITERAL)
    if null is not None and low < null < high:
        ax.axvline(null, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
    if low < table.reference < high:
        ax.axvline(table.reference, color=style.BLUE, linewidth=0.8, linestyle=":", zorder=0)
    if favours is not None:
        _favours(ax, (str(favours[0]), str(favours[1])), null)
    if crowded:
        _caterpillar(ax, lines, table.left_out.n_rows)
    else:
        _marks(ax, lines)
    return figure
