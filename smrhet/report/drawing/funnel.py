"""The drawing of a funnel: the rows, the limits, the shaded contours, and the names of the extreme rows."""

import textwrap
from dataclasses import dataclass, field
from itertools import cycle, pairwise
from typing import TypeAlias, TypeVar

import numpy as np

from ...families.funnel import Funnel
from ...families.measures import Measure
from ...numerics.stacks import Array
from . import style
from .style import POINTS_PER_INCH, Artist, Axes, Figure, Keywords

_LONGEST_TAG = 5
"""In characters. Longer names go into a key, and the rows get numbers."""
_KEY_WIDTH = 40
"""In characters."""
_FONT = 8
_KEY_LINE = 10.5
"""Both in points."""
_TAG_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1.4, 0), (-1.4, 0), (0, 1.4), (0, -1.4)])
_CLEAR_DISTANCE = 25
"""In points. A tag that is this far from everything else is not improved by moving further."""

Limits: TypeAlias = tuple[Array, Array]
"""The lower and the upper limits along the funnel's grid."""
_T = TypeVar("_T")


@dataclass(frozen=True, kw_only=True)
class Marks:
    """What is drawn besides the rows. The keys of the limits are their names in the legend."""

    limits: dict[str, Limits]
    faint_limits: dict[str, Limits] = field(default_factory=dict)
    centre_name: str = ""
    """The name of the central line in the legend, if it is to have one."""
    contours: dict[float, Limits]
    """By significance level, from the largest. What lies outside each is shaded."""
    flagged: Array
    """The positions of the rows to show in red, from the most extreme."""
    names: list[str]
    """The names of the first of them."""
    filled: int
    """How many of the last rows are hollow."""


def _as_xy(funnel: Funnel, estimates: _T, sizes: _T) -> tuple[_T, _T]:
    return (estimates, sizes) if funnel.upright else (sizes, estimates)


def _draw_rows(ax: Axes, funnel: Funnel, marks: Marks) -> dict[str, Artist]:
    """Like the other steps, it returns its entries for the legend."""
    points = np.array(_as_xy(funnel, funnel.estimates, funnel.sizes))
    n_observed = len(funnel.sizes) - marks.filled
    dots = style.dots(len(funnel.sizes))
    ax.scatter(*points[:, :n_observed], color=style.BLUE, zorder=3, **dots)
    if len(marks.flagged):
        bold: Keywords = dots | {"s": max(dots["s"], 9), "alpha": 1}
        ax.scatter(*points[:, marks.flagged], color=style.RED, zorder=4, **bold)
    if not marks.filled:
        return {}
    hollow: Keywords = dots | {"facecolor": "white", "edgecolor": style.BLUE, "linewidths": 1, "alpha": 1}
    return {"filled studies": ax.scatter(*points[:, n_observed:], zorder=3, **hollow)}


def _draw_ranges(ax: Axes, funnel: Funnel, marks: Marks) -> dict[str, Artist]:
    """A row whose count is suppressed is a bar over the estimates that it could have."""
    if funnel.ranges is None:
        return {}
    least, greatest = funnel.ranges
    bars = ax.vlines(funnel.sizes, least, greatest, color=style.SKY, linewidth=1.2, alpha=0.7, zorder=1)
    flagged = marks.flagged
    ax.vlines(funnel.sizes[flagged], least[flagged], greatest[flagged], color=style.RED, linewidth=1.2, zorder=4)
    return {"suppressed count": bars}


def _places(funnel: Funnel) -> Array:
    """The estimates, with the middle of its bar for a row whose count is suppressed."""
    if funnel.ranges is None:
        return funnel.estimates
    return np.where(np.isnan(funnel.estimates), funnel.ranges.mean(axis=0), funnel.estimates)


def _draw_limits(ax: Axes, funnel: Funnel, marks: Marks) -> dict[str, Artist]:
    centre = _as_xy(funnel, np.full(len(funnel.grid), funnel.centre), funnel.grid)
    (line,) = ax.plot(*centre, color=style.INK if marks.centre_name else style.GREY, linewidth=0.8)
    entries: dict[str, Artist] = {marks.centre_name: line} if marks.centre_name else {}
    patterns = ("--", ":", "-.") if marks.centre_name else ("--", "-", "-.")
    for limits, color, dashes in (marks.limits, style.INK, patterns), (marks.faint_limits, style.GREY, (":",)):
        for (name, pair), dash in zip(limits.items(), cycle(dashes)):
            for limit in pair:
                (entries[name],) = ax.plot(*_as_xy(funnel, limit, funnel.grid), color=color, ls=dash, lw=1, zorder=2)
    return entries


def _frame(ax: Axes, funnel: Funnel, marks: Marks) -> None:
    """Set the axes so that they show all rows, and the value of no effect from which the contours spread."""
    nulls = [float(np.median(pair)) for pair in marks.contours.values()]
    if funnel.upright:
        low, high = ax.get_xlim()
        margin = 0.05 * (high - low)
        ax.set_xlim(min([low, *(null - margin for null in nulls)]), max([high, *(null + margin for null in nulls)]))
        ax.set_ylim(funnel.grid.max(), 0)
    else:
        ax.set_xscale("log")
        style.set_ratio_ticks(ax.xaxis, funnel.grid.min(), funnel.grid.max())
        # The limits of the smallest rows are far out, so only those of a middling size must be seen.
        typical_limits = np.median([*marks.limits.values()], axis=-1)
        published = funnel.estimates[~np.isnan(funnel.estimates)]
        shown = np.concatenate([published, _places(funnel)[marks.flagged], typical_limits.ravel(), nulls])
        margin = 0.12 * (np.ptp(shown) or funnel.centre)
        ax.set_ylim(max(shown.min() - margin, -0.25 * margin), shown.max() + margin)
    style.name_axes(ax, *_as_xy(funnel, *funnel.labels))


def _shade_contours(ax: Axes, funnel: Funnel, marks: Marks) -> dict[str, Artist]:
    """Each level covers the one before. The outermost is palest, as it takes most of the plot."""
    if funnel.upright:
        low, high = ax.get_xlim()
    else:
        low = 0.0
        high = ax.get_ylim()[1]
    fill = ax.fill_betweenx if funnel.upright else ax.fill_between
    levels = list(marks.contours)
    names = [f"{smaller:g} < p < {larger:g}" for larger, smaller in pairwise(levels)]
    names += [f"p < {smallest:g}" for smallest in levels[-1:]]
    colors = style.matplotlib("pyplot").get_cmap("Greys")(np.linspace(0.14, 0.42, len(levels))[::-1])
    unshaded = style.matplotlib("patches").Patch(facecolor=ax.get_facecolor(), edgecolor=style.GREY, linewidth=0.6)
    entries: dict[str, Artist] = {f"p > {largest:g}": unshaded for largest in levels[:1]}
    for name, (lower, upper), color in zip(names, marks.contours.values(), colors, strict=True):
        for limit, edge in (lower, min(low, lower.min())), (upper, max(high, upper.max())):
            entries[name] = fill(funnel.grid, limit, edge, color=color, linewidth=0, zorder=0)
    return entries


def _key_lines(ax: Axes, names: list[str]) -> list[tuple[str, str]]:
    """Number and wrap as many names as fit beside the axes. A name's later lines have no number."""
    room = ax.bbox.height * POINTS_PER_INCH / ax.figure.dpi / _KEY_LINE - 2
    lines: list[tuple[str, str]] = []
    for number, name in enumerate(names, 1):
        first, *others = textwrap.wrap(name, _KEY_WIDTH) or [""]
        if lines and len(lines) + 1 + len(others) > room:
            break
        lines += [(str(number), first), *(("", other) for other in others)]
    return lines


def _write_key(ax: Axes, marks: Marks) -> list[str]:
    """List long names beside the axes, and return the tag of each named row: its number there, or its short name."""
    tags = marks.names
    lines = []
    if max(map(len, marks.names), default=0) > _LONGEST_TAG:
        lines = _key_lines(ax, marks.names)
        tags = [number for number, _ in lines if number]
    if tags and len(marks.flagged) > len(tags):
        lines.append(("", f"{len(marks.flagged) - len(tags):,} more flagged: see outliers()"))
    for i, (number, text) in enumerate(lines):
        style.annotate(ax, text, (1, 1), (24, -_KEY_LINE * i), "axes fraction", va="top", fontsize=_FONT)
        if number:
            look = {"ha": "right", "va": "top", "fontsize": _FONT, "color": style.RED}
            style.annotate(ax, number, (1, 1), (19, -_KEY_LINE * i), "axes fraction", **look)
    style.keep_on_figure(ax)
    return tags


def _write_tags(ax: Axes, points: Array, tags: list[str]) -> None:
    """Tag the first of the (k, 2) ``points``, each on the side that is furthest from other points and tags."""
    taken = ax.transData.transform(points) * POINTS_PER_INCH / ax.figure.dpi
    for i, tag in enumerate(tags):
        # The middle of a tag lies half its width and half its height from the point, and a little more.
        shifts = _TAG_DIRECTIONS * (3 + 2.4 * len(tag), 6)
        distances = np.linalg.norm((taken[i] + shifts)[:, None] - np.delete(taken, i, axis=0), axis=-1)
        shift = shifts[distances.min(axis=1, initial=_CLEAR_DISTANCE).argmax()]
        style.annotate(ax, tag, points[i], shift, ha="center", va="center", fontsize=_FONT, color=style.RED, zorder=5)
        taken = np.vstack([taken, taken[i] + shift])


def _figure_size(marks: Marks) -> tuple[float, float]:
    """In inches. A key makes the figure wider."""
    longest = min(max(map(len, marks.names), default=0), _KEY_WIDTH)
    has_key = longest > _LONGEST_TAG or 0 < len(marks.names) < len(marks.flagged)
    return 6.4 + has_key * (0.4 + 0.06 * longest), 4.8


def funnel(funnel: Funnel, marks: Marks, measure: Measure | None, ax: Axes | None) -> Figure:
    """Draw the estimates against their standard errors, which run downward, or else against sizes that run across."""
    figure, ax = style.open_axes(ax, _figure_size(marks))
    hollow = _draw_rows(ax, funnel, marks) | _draw_ranges(ax, funnel, marks)
    lines = _draw_limits(ax, funnel, marks)
    _frame(ax, funnel, marks)
    style.mark_natural_values(ax.xaxis if funnel.upright else ax.yaxis, measure)
    shades = _shade_contours(ax, funnel, marks)
    if shades:
        # The legend is filled column by column. Blanks keep the shades together in the second column.
        blank = style.matplotlib("patches").Patch(visible=False)
        lines |= hollow
        lines |= {" " * (i + 1): blank for i in range(len(shades) - len(lines))}
    style.legend_above(ax, lines | hollow | shades, columns=2)
    flagged_first = np.concatenate([marks.flagged, np.delete(np.arange(len(funnel.sizes)), marks.flagged)])
    points = np.transpose(_as_xy(funnel, _places(funnel), funnel.sizes))[flagged_first]
    _write_tags(ax, points, _write_key(ax, marks))
    return figure
