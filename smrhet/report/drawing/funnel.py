"""The funnel plot."""

import textwrap
from dataclasses import dataclass
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np

from ...families.funnel import Funnel
from ...families.measures import Measure
from ...numerics.stacks import Array
from . import style
from .style import Axes, Figure

MOST_NAMED = 20
_SHORT = 5  # characters; longer names go into a key
_FONT, _LINE = 8, 10.5  # points
_AROUND = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1.4, 0), (-1.4, 0), (0, 1.4), (0, -1.4)])

Limits: TypeAlias = tuple[Array, Array]


@dataclass(frozen=True, kw_only=True)
class Marks:
    """What is drawn besides the rows. Limits run along the funnel's grid, and have their names in the legend."""

    limits: dict[str, Limits]
    faint_limits: dict[str, Limits]
    contours: dict[str, Limits]
    """What lies outside each is shaded."""
    flagged: Array
    """The positions of the rows to name, from the most extreme."""
    names: list[str]
    filled: int
    """How many of the last rows are hollow."""


def _turned(funnel: Funnel, estimates: Any, sizes: Any) -> tuple[Any, Any]:
    """As x and y."""
    return (estimates, sizes) if funnel.upright else (sizes, estimates)


def _rows(ax: Axes, funnel: Funnel, marks: Marks) -> dict[str, Any]:
    points = np.array(_turned(funnel, funnel.estimates, funnel.sizes))
    seen, dots = points.shape[1] - marks.filled, style.dots(points.shape[1])
    ax.scatter(*points[:, :seen], color=style.BLUE, zorder=3, **dots)
    if len(marks.flagged):
        bold: dict[str, Any] = dots | {"s": max(dots["s"], 9), "alpha": 1}
        ax.scatter(*points[:, marks.flagged], color=style.RED, zorder=4, **bold)
    if not marks.filled:
        return {}
    hollow: dict[str, Any] = dots | {"facecolor": "white", "edgecolor": style.BLUE, "linewidths": 1, "alpha": 1}
    return {"filled studies": ax.scatter(*points[:, seen:], zorder=3, **hollow)}


def _limits(ax: Axes, funnel: Funnel, marks: Marks) -> dict[str, Any]:
    ax.plot(*_turned(funnel, 0 * funnel.grid + funnel.centre, funnel.grid), color=style.GREY, linewidth=0.8)
    entries = {}
    for limits, color, patterns in (marks.limits, style.INK, ("--", "-", "-.")), (marks.faint_limits, style.GREY, ":"):
        for (name, pair), dashes in zip(limits.items(), cycle(patterns)):
            for limit in pair:
                line = _turned(funnel, limit, funnel.grid)
                (entries[name],) = ax.plot(*line, color=color, linestyle=dashes, linewidth=1, zorder=2)
    return entries


def _frame(ax: Axes, funnel: Funnel, marks: Marks) -> None:
    """The axes show all rows, and of the contours their middle."""
    middles = [float(np.median(pair)) for pair in marks.contours.values()]
    if funnel.upright:
        low, high = ax.get_xlim()
        margin = 0.05 * (high - low)
        ax.set_xlim(min([low, *(x - margin for x in middles)]), max([high, *(x + margin for x in middles)]))
        ax.set_ylim(funnel.grid.max(), 0)
    else:
        ax.set_xscale("log")
        style.set_ratio_ticks(ax.xaxis, funnel.grid.min(), funnel.grid.max())
        typical = np.median([*marks.limits.values()], axis=-1)
        shown = np.concatenate([funnel.estimates, typical.ravel(), middles])
        margin = 0.12 * (np.ptp(shown) or funnel.centre)
        ax.set_ylim(max(shown.min() - margin, -0.25 * margin), shown.max() + margin)
    style.name_axes(ax, *_turned(funnel, *funnel.labels))


def _contours(ax: Axes, funnel: Funnel, marks: Marks) -> dict[str, Any]:
    fill, (low, high) = (ax.fill_betweenx, ax.get_xlim()) if funnel.upright else (ax.fill_between, ax.get_ylim())
    if not funnel.upright:
        low = max(low, 0)
    entries, greys = {}, np.linspace(0.93, 0.76, len(marks.contours))
    for (name, (lower, upper)), grey in zip(marks.contours.items(), greys, strict=True):
        for edge, far in (lower, min(low, lower.min())), (upper, max(high, upper.max())):
            entries[name] = fill(funnel.grid, edge, far, color=str(grey), linewidth=0, zorder=0)
    return entries


def _key(ax: Axes, names: list[str], flagged: int) -> list[str]:
    """List long names beside the axes, as many as there is room for. Returns the tag for each named row."""
    tags, lines = names, list[tuple[str, str]]()
    if max(map(len, names), default=0) > _SHORT:
        tags, room = [], ax.bbox.height * 72 / ax.figure.dpi / _LINE - 2
        for number, name in enumerate(names, 1):
            wrapped = textwrap.wrap(name, 40) or [""]
            if tags and len(lines) + len(wrapped) > room:
                break
            tags.append(str(number))
            lines += zip([tags[-1]] + [""] * (len(wrapped) - 1), wrapped, strict=True)
    if flagged > len(tags):
        lines.append(("", f"{flagged - len(tags):,} more flagged: see outliers()"))
    look: dict[str, Any] = {"textcoords": "offset points", "va": "top", "fontsize": _FONT, **style.LITERAL}
    for i, (tag, line) in enumerate(lines):
        ax.annotate(line, (1, 1), (24, -_LINE * i), "axes fraction", **look)
        if tag:
            ax.annotate(tag, (1, 1), (19, -_LINE * i), "axes fraction", ha="right", color=style.RED, **look)
    if lines and ax.figure.figure.get_layout_engine() is None:  # nothing else would keep the key on the figure
        box, width = ax.get_position(), max(text.get_window_extent().x1 for text in ax.texts) - ax.bbox.x1
        ax.set_position((box.x0, box.y0, box.width * max(1 - width / ax.bbox.width, 0.4), box.height))
    return tags


def _tag(ax: Axes, points: Array, tags: list[str]) -> None:
    """Each tag goes on that side of its point which is furthest from the other points and tags."""
    taken = ax.transData.transform(points) * 72 / ax.figure.dpi
    look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": _FONT, "color": style.RED, **style.LITERAL}
    for i, tag in enumerate(tags):
        offsets = _AROUND * (3 + 2.4 * len(tag), 6)
        distances = np.linalg.norm((taken[i] + offsets)[:, None] - np.delete(taken, i, axis=0), axis=-1)
        offset = offsets[distances.min(axis=1, initial=25).argmax()]
        ax.annotate(tag, points[i], offset, textcoords="offset points", zorder=5, **look)
        taken = np.vstack([taken, taken[i] + offset])


def funnel(funnel: Funnel, marks: Marks, measure: Measure | None, ax: Axes | None) -> Figure:
    """Estimates against a measure of precision: a standard error downward, or else a size across."""
    names = marks.names[:MOST_NAMED]
    longest = min(max(map(len, names), default=0), 40)
    has_key = longest > _SHORT or len(marks.names) > MOST_NAMED
    figure, ax = style.open_axes(ax, (6.4 + has_key * (0.4 + 0.06 * longest), 4.8))
    hollow, entries = _rows(ax, funnel, marks), _limits(ax, funnel, marks)
    _frame(ax, funnel, marks)
    style.mark_natural_values(ax.xaxis if funnel.upright else ax.yaxis, measure)
    style.legend_above(ax, entries | hollow | _contours(ax, funnel, marks), columns=2)
    order = np.concatenate([marks.flagged, np.delete(np.arange(len(funnel.sizes)), marks.flagged)])
    points = np.transpose(_turned(funnel, funnel.estimates, funnel.sizes))[order]
    _tag(ax, points, _key(ax, names, len(marks.names)))
    return figure
