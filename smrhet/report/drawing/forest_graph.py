"""The graph of a forest plot, and the caterpillar plot that it becomes with many rows."""

from collections.abc import Sequence

import numpy as np

from ...numerics.stacks import Array, quiet
from ...support.options import number
from . import forest_text, style
from .forest import MOST_ROWS, POOLED_KINDS, Line, Table, estimates_and_limits
from .style import Artist, Axes, Figure

_FAVOURS_LINE = 11
"""The points that a line of the labels under the axis takes."""


@quiet
def _default_range(lines: Sequence[Line], log: bool, null: float | None, must_hold_null: bool) -> Array:
    """Choose an axis that holds every estimate and diamond, the intervals that are not far wider, and a near null."""
    to_axis = np.log if log else np.asarray
    values = to_axis(estimates_and_limits(lines))
    kinds = np.array([line.kind for line in lines])
    # Without a diamond, the rows are pooled estimates themselves, and their prediction intervals are shown whole.
    shown_whole = POOLED_KINDS if np.isin(kinds, POOLED_KINDS).any() else ("prediction",)
    marks = np.concatenate([values[kinds == "row", 0], values[np.isin(kinds, shown_whole)].ravel()])
    marks = marks[np.isfinite(marks)]
    ends = values[np.isfinite(values)]

    # One very wide interval would squeeze all the others, so it is cut at this distance beyond the marks.
    reach = max(np.ptp(marks), np.median(np.abs(ends - np.median(marks)))) or 1.0
    low = max(ends.min(), marks.min() - reach)
    high = min(ends.max(), marks.max() + reach)

    null_place = to_axis(np.nan if null is None else null)
    width = high - low
    null_is_near = low - width <= null_place <= high + width
    if np.isfinite(null_place) and (must_hold_null or null_is_near):
        low = min(low, null_place)
        high = max(high, null_place)
    margin = 0.04 * (high - low or 1.0)
    limits = np.array([low - margin, high + margin])
    return np.exp(limits) if log else limits


def _axis_range(xlim: tuple[float, float] | None, default: Array, log: bool) -> tuple[float, float]:
    """Check the user's ends of the axis, and fill in those that are None."""
    given = np.array((None, None) if xlim is None else xlim, object)
    if given.shape != (2,):
        raise ValueError(f"xlim must be a pair of numbers, either of which may be None; got {xlim!r}.")
    low, high = (auto if end is None else number("xlim", end) for end, auto in zip(given, default, strict=True))
    if not (0 if log else -np.inf) < low < high < np.inf:
        positive = ", positive on a ratio axis" if log else ""
        raise ValueError(f"xlim must be two rising numbers{positive}; got {xlim!r}.")
    return low, high


def _intervals(ax: Axes, rows: Array, limits: Array, color: str, width: float, arrow_size: float = 5) -> None:
    """Draw the (n, 2) ``limits`` as lines. One that passes an end of the axis is cut there, and gets an arrow."""
    low, high = ax.get_xlim()
    lower, upper = limits.T
    many = len(rows) > style.MOST_VECTOR_MARKS
    ax.hlines(rows, *np.clip([lower, upper], low, high), color=color, linewidth=width, rasterized=many)
    markers = style.matplotlib("markers")
    for is_cut, edge, arrow in (lower < low, low, markers.CARETLEFT), (upper > high, high, markers.CARETRIGHT):
        edges = np.full(is_cut.sum(), edge)
        (arrows,) = ax.plot(edges, rows[is_cut], marker=arrow, color=color, linestyle="", markersize=arrow_size)
        arrows.set(clip_on=False, in_layout=False)


def _diamond(ax: Axes, row: float, line: Line) -> None:
    corners = np.clip([line.lower, line.estimate, line.upper, line.estimate], *ax.get_xlim())
    corners[np.isnan(corners)] = line.estimate
    fill = style.INK if line.kind == "diamond" else style.GREY
    ax.fill(corners, row + np.array([0, 0.36, 0, -0.36]), facecolor=fill, edgecolor=style.INK, linewidth=0.6)


def _marks(ax: Axes, lines: Sequence[Line]) -> None:
    """Draw the squares, the intervals and the diamonds."""
    rows = forest_text.positions(lines)
    kinds = np.array([line.kind for line in lines])
    values = estimates_and_limits(lines)
    estimates = values[:, 0]
    limits = values[:, 1:]
    low, high = ax.get_xlim()

    is_row = kinds == "row"
    _intervals(ax, rows[is_row], limits[is_row], style.INK, 0.9)
    # A square's area grows with its weight, from a size that can still be seen. Without weights all are alike.
    weights = np.array([line.weight for line in lines])
    areas = 8 + 60 * np.nan_to_num(weights / np.fmax.reduce(weights[is_row]), nan=0.3).clip(0)
    shown = is_row & (estimates >= low) & (estimates <= high)
    ax.scatter(estimates[shown], rows[shown], s=areas[shown], marker="s", color=style.BLUE, zorder=3)

    fitted = np.array([line.fitted for line in lines])
    if np.isfinite(fitted).any():
        marks = ax.scatter(fitted, rows, s=26, marker="D", facecolor="none", edgecolor=style.RED, zorder=4)
        style.legend(ax, [marks], ["fitted by the model"], loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0)

    is_prediction = kinds == "prediction"
    _intervals(ax, rows[is_prediction], limits[is_prediction], style.RED, 2)
    is_pooled = np.isin(kinds, POOLED_KINDS)
    # These lines have no width: they only give a diamond that is cut its arrow.
    _intervals(ax, rows[is_pooled], limits[is_pooled], style.INK, 0)
    for i in np.flatnonzero(is_pooled & ~np.isnan(estimates)).tolist():
        _diamond(ax, rows[i], lines[i])


def _caterpillar(ax: Axes, table: Table, log: bool) -> None:
    """Draw the rows as thin lines without labels, and give the pooled estimates in the legend."""
    values = estimates_and_limits([line for line in table.lines if line.kind == "row"])
    count = len(values)
    rows = np.arange(count)
    _intervals(ax, rows, values[:, 1:], style.SKY, 0.5, arrow_size=3)
    many = count > style.MOST_VECTOR_MARKS
    ax.scatter(values[:, 0], rows, s=4, color=style.BLUE, linewidths=0, zorder=3, rasterized=many)

    show = forest_text.number_format([line for line in table.lines if line.kind == "diamond"], log)
    dashes = iter(("-", ":"))
    entries: dict[str, Artist] = {}
    margin = count / 25
    rows_above = 0
    for line in table.lines:
        interval = f"[{show(line.lower)}, {show(line.upper)}]" if line.kind in ("diamond", "prediction") else ""
        if line.kind == "row":
            rows_above += 1
        elif line.kind == "heading" and line.label:
            ax.axhline(rows_above - 0.5, color=style.GREY, linewidth=0.6)
            style.annotate(ax, line.label, (0, rows_above), (3, -2), ("axes fraction", "data"), va="top")
        elif line.kind == "diamond":
            mark = ax.axvline(line.estimate, color=style.INK, linewidth=1, linestyle=next(dashes))
            entries[f"{line.label}: {show(line.estimate)} {interval}"] = mark
        elif line.kind == "prediction":
            ends = np.clip([line.lower, line.upper], *ax.get_xlim())
            entries[f"{line.label}: {interval}"] = ax.hlines(count + margin, *ends, color=style.RED, linewidth=2)
    ax.set_ylim(count + 2 * margin, -margin)
    n_left_out = table.left_out.n_rows
    ax.set_ylabel(f"{count} rows" + (f"; {n_left_out} more left out" if n_left_out else ""))
    if entries:
        style.legend_above(ax, entries, columns=1)


def _favours(ax: Axes, labels: Sequence[str], null: float | None) -> None:
    """Write under the axis what each side of the null means."""
    low, high = ax.get_xlim()
    if null is None or not low < null < high:
        raise ValueError("favours needs the line of no effect on the axis: give null=, or an xlim that holds it.")
    sides = (f"\N{LEFTWARDS ARROW} {labels[0]}", -5, "right"), (f"{labels[1]} \N{RIGHTWARDS ARROW}", 5, "left")
    for text, shift, align in sides:
        place = (null, 0), (shift, -21), ("data", "axes fraction")
        style.annotate(ax, text, *place, fontsize=forest_text.FONT, ha=align, va="top")
    ax.xaxis.labelpad = 9 + _favours_depth(labels)


def _favours_depth(labels: Sequence[str]) -> float:
    return _FAVOURS_LINE * max((len(label.splitlines()) for label in labels), default=0)


def draw(
    table: Table,
    *,
    label: str,
    measure: str,
    significance: float,
    log: bool,
    null: float | None,
    xlim: tuple[float, float] | None,
    favours: tuple[str, str] | None,
    ax: Axes | None,
) -> Figure:
    """Draw a table whose numbers are on the scale shown. ``label`` names the axis, and ``measure`` the estimates."""
    if favours is not None and (isinstance(favours, str) or np.shape(favours) != (2,)):
        raise ValueError(f"favours must be two labels, for the left and the right; got {favours!r}.")
    sides = [] if favours is None else [str(side) for side in favours]
    low, high = _axis_range(xlim, _default_range(table.lines, log, null, must_hold_null=bool(sides)), log)

    crowded = sum(line.kind == "row" for line in table.lines) > MOST_ROWS
    if crowded:
        figure, ax = style.open_axes(ax, (6.4, 6.6))
        forest_text.write_footnotes(ax, table.footnotes)
    else:
        listed = table._replace(lines=table.lines + table.left_out.lines())
        figure, ax = forest_text.open_table(listed, measure, significance, log, ax, _favours_depth(sides))
    if log:
        ax.set_xscale("log")
        style.set_ratio_ticks(ax.xaxis, low, high)
    else:
        ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    ax.set_xlim(low, high)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(label, **style.LITERAL)
    if null is not None and low < null < high:
        ax.axvline(null, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
    if low < table.reference < high:
        ax.axvline(table.reference, color=style.BLUE, linewidth=0.8, linestyle=":", zorder=0)
    if sides:
        _favours(ax, sides, null)
    if crowded:
        _caterpillar(ax, table, log)
    else:
        _marks(ax, table.lines)
    return figure
