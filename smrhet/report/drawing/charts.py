"""Shrinkage, bubble, profile, mixing, gradient and simulation plots."""

from typing import Any

import numpy as np
import pandas as pd

from ...families.measures import Measure
from ...numerics.stacks import Array
from ...support.text import capitalized
from . import style
from .style import Axes, Figure

MOST_WITH_INTERVALS = 500


def bubble(
    points: Array,
    grid: Array,
    curves: dict[str, Array],
    labels: tuple[str, str],
    log: bool,
    null: float | None,
    ax: Axes | None,
) -> Figure:
    """``points`` is positions, estimates and weights; each curve is a line and its limits along ``grid``."""
    figure, ax = style.open_axes(ax)
    (at, estimates, weights), entries = points[:, np.isfinite(points[1])], dict[str, Any]()
    (entries["fitted"],) = ax.plot(grid, next(iter(curves.values()))[:, 0], color=style.INK, zorder=4)
    for (name, curve), opacity in zip(curves.items(), (0.45, 0.15), strict=False):
        entries[name] = ax.fill_between(grid, *curve[:, 1:].T, color=style.SKY, alpha=opacity, linewidth=0)
    look = style.dots(len(at))
    look |= {"s": look["s"] * (0.4 + 10 * weights / weights.max()), "alpha": min(look["alpha"], 0.6)}
    ax.scatter(at, estimates, color=style.BLUE, zorder=3, **look)
    if log:
        ax.set_yscale("log")
        style.set_ratio_ticks(ax.yaxis, *ax.get_ylim())
    if null is not None and ax.get_ylim()[0] < null < ax.get_ylim()[1]:
        ax.axhline(null, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
    style.name_axes(ax, *labels)
    style.legend_above(ax, entries)
    return figure


def shrinkage(table: pd.DataFrame, label: str, measure: Measure | None, interval: str, ax: Axes | None) -> Figure:
    """Each row's ``raw`` estimate, its posterior ``mean`` and any limits: by name if they are few."""
    table = table[np.isfinite(table["raw"])].sort_values("mean")
    raw, mean = table["raw"].to_numpy(), table["mean"].to_numpy()
    if len(table) > 40:
        figure, ax = style.open_axes(ax, (5.2, 4.6))
        ax.scatter(raw, mean, color=style.BLUE, zorder=3, **style.dots(len(raw)))
        line = ax.plot(*[[raw.min(), raw.max()]] * 2, color=style.GREY, linestyle="--", linewidth=0.9)[0]
        style.name_axes(ax, f"Raw {label}", f"Posterior {label}")
        entries: dict[str, Any] = {"no shrinkage": line}
        if "lower" in table:
            entries[interval] = ax.vlines(raw, table["lower"], table["upper"], color=style.SKY, linewidth=0.7, zorder=1)
        style.mark_natural_values(ax.xaxis, measure)
        style.mark_natural_values(ax.yaxis, measure)
        style.legend_above(ax, entries)
        return figure
    names, at = [*map(style.label_text, table.index)], np.arange(len(table))
    figure, ax = style.open_axes(ax, (5.4 + 0.07 * max(map(len, names)), 1.3 + 0.21 * len(table)))
    bars = ax.hlines(at, table["lower"], table["upper"], color=style.SKY, linewidth=5, alpha=0.5)
    ax.hlines(at, raw, mean, color=style.GREY, linewidth=1)
    before = ax.scatter(raw, at, s=24, facecolor="white", edgecolor=style.INK, zorder=3)
    after = ax.scatter(mean, at, s=24, color=style.BLUE, zorder=4)
    ax.set_yticks(at, names, fontsize=9, **style.LITERAL)
    style.name_axes(ax, capitalized(label), str(table.index.name or ""))
    style.mark_natural_values(ax.xaxis, measure)
    style.legend_above(ax, {"raw": before, "posterior mean": after, interval: bars})
    return figure


def profile(
    grid: Array,
    heights: Array,
    interval: Array,
    cut: float,
    marks: pd.DataFrame,
    labels: tuple[str, str, str],
    ax: Axes | None,
) -> Figure:
    """A likelihood less its maximum. ``marks`` has each estimator's ``value`` and ``height``."""
    figure, ax = style.open_axes(ax, (7, 4.2))
    ax.plot(grid, heights, color=style.INK)
    ax.axhline(cut, color=style.GREY, linestyle="--", linewidth=0.8)
    entries: dict[str, Any] = {labels[2]: ax.axvspan(*interval, color=style.SKY, alpha=0.2, linewidth=0)}
    floor = max(min(heights.min(), 1.2 * cut), min(3 * cut, 1.1 * marks.height.min()), 10 * cut)
    for i, (name, value, height) in enumerate(marks.sort_values("value").itertuples()):
        look: dict[str, Any] = {
            "marker": style.MARKERS[i % 9],
            "color": style.SERIES[i % 6],
            "markerfacecolor": "none",
            "linestyle": "",
        }
        (entries[f"{name}  {value:.3g}"],) = ax.plot(value, max(height, floor), clip_on=False, **look)
    ax.set(xlim=(0, grid.max()), ylim=(floor, -0.06 * floor))
    style.name_axes(ax, *labels[:2])
    style.legend(ax, list(entries.values()), list(entries), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def mixing(
    raw: Array,
    points: pd.Series,
    curve: tuple[Array, Array] | None,
    label: str,
    measure: Measure | None,
    ax: Axes | None,
) -> Figure:
    """A histogram of the data under a density, or under the proportions at the support ``points``."""
    figure, ax = style.open_axes(ax)
    bins = int(np.clip(2 * len(raw) ** 0.5, 8, 60))
    scale: dict[str, Any] = {"density": True} if curve else {"weights": np.full(len(raw), 1 / len(raw))}
    bars: Any = ax.hist(raw, bins, color="#D0D0D0", edgecolor="white", linewidth=0.4, **scale)[2]
    entries = {"raw estimates": bars[0]}
    if curve:
        (entries["mixing distribution"],) = ax.plot(*curve, color=style.BLUE, linewidth=2)
        (entries["locations"],) = ax.plot(points.index, 0 * points, "^", color=style.RED, clip_on=False, zorder=4)
    else:
        ax.vlines(points.index, 0, points, color=style.BLUE, linewidth=2)
        (entries["mixing distribution"],) = ax.plot(points.index, points, "o", color=style.BLUE)
    ax.set_ylim(bottom=0)
    style.name_axes(ax, label, "Density" if curve else "Proportion")
    style.mark_natural_values(ax.xaxis, measure)
    style.legend_above(ax, entries)
    return figure


def gradient(
    grid: Array, values: Array, support: Array, label: str, measure: Measure | None, ax: Axes | None
) -> Figure:
    figure, ax = style.open_axes(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    (line,) = ax.plot(grid, np.minimum(values, 1e12), color=style.BLUE)
    (marks,) = ax.plot(support, 0 * support, "o", color=style.RED)
    ax.set_ylim(top=max(ax.get_ylim()[1], 0.3))
    style.name_axes(ax, label, "Gradient (linear between −1 and 1)")
    style.mark_natural_values(ax.xaxis, measure)
    style.legend_above(ax, {"gradient function": line, "locations": marks})
    return figure


def curves(table: pd.DataFrame, label: str, note: str, ax: Axes | None) -> Figure:
    """A line for each column of ``table`` against its index; a dot for each if there is one row."""
    figure, ax = style.open_axes(ax)
    names = [*map(style.label_text, table.columns)]
    ax.set_title(note, fontsize="small", loc="left", **style.LITERAL)
    if len(table) == 1:
        ax.plot(table.iloc[0], range(len(names)), "o", color=style.BLUE)
        ax.set_yticks(range(len(names)), names, **style.LITERAL)
        ax.invert_yaxis()
        ax.grid(axis="y", color="#E6E6E6")
        style.name_axes(ax, label)
        return figure
    numeric = table.index.dtype.kind in "fiu"
    at = table.index if numeric else np.arange(len(table))
    if not numeric:
        ax.set_xticks(at, [*map(style.label_text, table.index)], **style.LITERAL)
    handles = [
        ax.plot(at, values, marker=style.MARKERS[i % 9], color=style.SERIES[i % 7], markersize=4, linewidth=1.2)[0]
        for i, (_, values) in enumerate(table.items())
    ]
    style.name_axes(ax, str(table.index.name), label)
    style.legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
