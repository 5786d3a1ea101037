"""The forest plot, and the caterpillar plot that it becomes with many rows."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...numerics.stacks import Array, quiet
from ...support.options import number, warn
from . import style
from .style import Axes, Figure

MOST_ROWS = 150
_FONT, _ROW, _GAP = 9, 0.21, 14  # points, inches, points


class Line(NamedTuple):
    kind: str
    """``"row"``, ``"heading"``, ``"diamond"`` or ``"prediction"``."""
    label: str
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    weight: float = np.nan
    fitted: float = np.nan


def rows(labels: Any, *values: Array) -> list[Line]:
    """A line for each label, from estimates, limits, weights and perhaps fitted values."""
    return [Line("row", style.label_text(label), *numbers) for label, *numbers in zip(labels, *values, strict=True)]


@quiet
def _range(lines: Sequence[Line], log: bool, null: float | None) -> tuple[float, float]:
    """All estimates and summaries, the intervals that are not far wider than the rest, and ``null`` if it is near."""
    to_axis = np.log if log else np.asarray
    values, kinds = to_axis(np.array([line[2:5] for line in lines], float)), np.array([line.kind for line in lines])
    marks = np.concatenate([values[kinds == "row", 0], values[kinds == "diamond"].ravel()])
    marks, ends = marks[np.isfinite(marks)], values[np.isfinite(values)]
    reach = max(np.ptp(marks), np.median(np.abs(ends - np.median(marks)))) or 1.0
    low, high = np.clip([ends.min(), ends.max()], marks.min() - reach, marks.max() + reach)
    low, high = min(low, marks.min()), max(high, marks.max())
    if null is not None and 2 * low - high <= (at := to_axis(null)) <= 2 * high - low:
        low, high = min(low, at), max(high, at)
    margin = 0.04 * (high - low or 1.0)
    return tuple((np.exp if log else np.asarray)([low - margin, high + margin]))


def _formatter(lines: Sequence[Line], log: bool) -> Callable[[float], str]:
    """The same decimals in every row: two digits of a narrow interval."""
    widths = [line.upper - line.lower for line in lines if 0 < line.upper - line.lower < np.inf]
    decimals = max(int(np.ceil(1 - np.log10(min(widths, default=1)))), 2 if log else 0)
    spec = f".{decimals}f" if decimals < 8 else ".2e"
    return lambda value: format(value, "z" + spec).replace("-", "\N{MINUS SIGN}")


def _width(texts: Sequence[str], bold: bool = False) -> float:
    """Of the widest text, in points."""
    font = style.matplotlib("font_manager").FontProperties(size=_FONT, weight="bold" if bold else "normal")
    measure = style.matplotlib("textpath").text_to_path.get_text_width_height_descent
    return 1.04 * max(measure(part, font, False)[0] for text in ["0", *texts] for part in text.splitlines() or ["0"])


def _text_columns(lines: Sequence[Line], level: float, log: bool) -> list[list[str]]:
    """Each column's heading, then its cells."""
    show = _formatter(lines, log)
    return [
        ["Estimate", *("" if np.isnan(line.estimate) else show(line.estimate) for line in lines)],
        [
            f"{100 * (1 - level):g}% CI",
            *("" if np.isnan(r.lower) else f"[{show(r.lower)}, {show(r.upper)}]" for r in lines),
        ],
        ["Weight", *("" if np.isnan(line.weight) else f"{100 * line.weight:.1f}%" for line in lines)],
    ]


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


def _marks(ax: Axes, lines: Sequence[Line]) -> None:
    at, kinds = np.arange(len(lines)), np.array([line.kind for line in lines])
    estimate, lower, upper, weight, fitted = np.array([line[2:] for line in lines], float).T
    low, high = ax.get_xlim()
    row, inside = kinds == "row", (estimate >= low) & (estimate <= high)
    _intervals(ax, at[row], lower[row], upper[row], style.INK, 0.9)
    sizes = 8 + 60 * weight / np.nanmax(weight[row])
    ax.scatter(estimate[row & inside], at[row & inside], s=sizes[row & inside], marker="s", color=style.BLUE, zorder=3)
    if np.isfinite(fitted).any():
        marks = ax.scatter(fitted, at, s=26, marker="D", facecolor="none", edgecolor=style.RED, zorder=4)
        style.legend(ax, [marks], ["fitted by the model"], loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0)
    wide = kinds == "prediction"
    _intervals(ax, at[wide], lower[wide], upper[wide], style.RED, 2)
    diamond = kinds == "diamond"
    _intervals(ax, at[diamond], lower[diamond], upper[diamond], style.INK, 0)
    for i in at[diamond]:
        corners = np.clip([lower[i], estimate[i], upper[i], estimate[i]], low, high)
        ax.fill(np.where(np.isnan(corners), estimate[i], corners), i + np.array([0, 0.36, 0, -0.36]), color=style.INK)


def _make_room(figure: Figure, ax: Axes, left: float, right: float, count: int) -> float:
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


def _forest(lines: Sequence[Line], level: float, log: bool, ax: Axes | None) -> tuple[Figure, Axes]:
    texts, bold = _text_columns(lines, level, log), [line.kind in ("heading", "diamond") for line in lines]
    left = _GAP + max(
        _width([r.label for r, b in zip(lines, bold, strict=True) if b == heavy], heavy) for heavy in (True, False)
    )
    edges = np.cumsum([_GAP + _width(column, True) for column in texts])
    given = ax is not None
    figure, ax = style.open_axes(ax, ((left + edges[-1]) / 72 + 3.6, _ROW * (len(lines) + 1) + 0.8))
    scale = _make_room(figure, ax, left, edges[-1], len(lines)) if given else 1.0
    ax.set_ylim(len(lines) - 0.3, -0.7)

    def write(text: str, row: float, side: int, shift: float, heavy: bool) -> None:
        place: dict[str, Any] = {
            "xycoords": ("axes fraction", "data"),
            "textcoords": "offset points",
            "annotation_clip": False,
        }
        look: dict[str, Any] = {
            "fontsize": _FONT * scale,
            "fontweight": "bold" if heavy else "normal",
            "va": "center",
            "ha": "right" if side else "left",
        }
        if text:
            ax.annotate(text, (side, row), (shift * scale, 0), **place, **look, **style.LITERAL)

    for i, line in enumerate(lines):
        write(line.label, i, 0, -left, bold[i])
    for column, edge in zip(texts, edges, strict=True):
        for i, (text, heavy) in enumerate(zip(column, [True, *bold], strict=True)):
            write(text, i - 1 if i else -1.2, 1, edge, heavy)
    return figure, ax


def _caterpillar(ax: Axes, lines: Sequence[Line]) -> None:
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
    ax.set_ylabel(f"{len(at)} rows")
    if entries:
        style.legend_above(ax, entries)


def draw(
    lines: Sequence[Line],
    *,
    label: str,
    level: float,
    log: bool,
    null: float | None,
    xlim: tuple[float, float] | None,
    ax: Axes | None,
) -> Figure:
    given: Any = (None, None) if xlim is None else xlim
    if np.shape(given) != (2,):
        raise ValueError(f"xlim must be a pair of numbers, either of which may be None; got {xlim!r}.")
    low, high = (
        auto if end is None else number("xlim", end) for end, auto in zip(given, _range(lines, log, null), strict=True)
    )
    if not (0 if log else -np.inf) < low < high < np.inf:
        positive = ", positive on a ratio axis" if log else ""
        raise ValueError(f"xlim must be two rising numbers{positive}; got {xlim!r}.")
    crowded = sum(line.kind == "row" for line in lines) > MOST_ROWS
    figure, ax = style.open_axes(ax, (6.4, 6)) if crowded else _forest(lines, level, log, ax)
    if log:
        ax.set_xscale("log")
        style.set_ratio_ticks(ax.xaxis, low, high)
    ax.set_xlim(low, high)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(label, **style.LITERAL)
    if null is not None and low < null < high:
        ax.axvline(null, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
    (_caterpillar if crowded else _marks)(ax, lines)
    return figure
