"""The drawing of the bubble, shrinkage, profile, mixing, gradient and simulation plots."""

from itertools import cycle

import numpy as np
import pandas as pd

from ...families.measures import Measure
from ...numerics.stacks import Array
from ...support.text import capitalized
from . import style
from .style import Artist, Axes, Figure, Keywords

MOST_WITH_INTERVALS = 500
_MOST_BY_NAME = 40
"""The shrinkage plot lists up to this many rows, which fill a page."""
_HIGHEST_GRADIENT = 1e12
"""Larger values, which may be infinite, are drawn at this one."""


def bubble(
    points: Array,
    grid: Array,
    curves: dict[str, Array],
    labels: tuple[str, str],
    log: bool,
    null: float | None,
    ax: Axes | None,
) -> Figure:
    """Draw the (3, k) moderators, estimates and weights. Each curve is the fitted line and a band along ``grid``."""
    figure, ax = style.open_axes(ax)
    moderator, estimates, weights = points
    fitted = next(iter(curves.values()))[:, 0]
    entries: dict[str, Artist] = {"fitted": ax.plot(grid, fitted, color=style.INK, zorder=4)[0]}
    for (name, curve), opacity in zip(curves.items(), (0.45, 0.15), strict=False):
        entries[name] = ax.fill_between(grid, *curve[:, 1:].T, color=style.SKY, alpha=opacity, linewidth=0)
    ax.scatter(moderator, estimates, color=style.BLUE, zorder=3, **style.bubbles(weights))
    if log:
        ax.set_yscale("log")
        style.set_ratio_ticks(ax.yaxis, *ax.get_ylim())
    low, high = ax.get_ylim()
    if null is not None and low < null < high:
        ax.axhline(null, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
    style.name_axes(ax, *labels)
    style.legend_above(ax, entries)
    return figure


def _shrinkage_scatter(
    table: pd.DataFrame, label: str, measure: Measure | None, interval: str, ax: Axes | None
) -> Figure:
    figure, ax = style.open_axes(ax, (5.2, 4.6))
    raw = table["raw"].to_numpy()
    ax.scatter(raw, table["mean"], color=style.BLUE, zorder=3, **style.dots(len(raw)))
    ends = [raw.min(), raw.max()]
    (diagonal,) = ax.plot(ends, ends, color=style.GREY, linestyle="--", linewidth=0.9)
    entries: dict[str, Artist] = {"no shrinkage": diagonal}
    if "lower" in table:
        entries[interval] = ax.vlines(raw, table["lower"], table["upper"], color=style.SKY, linewidth=0.7, zorder=1)
    style.name_axes(ax, f"Raw {label}", f"Posterior {label}")
    style.mark_natural_values(ax.xaxis, measure)
    style.mark_natural_values(ax.yaxis, measure)
    style.legend_above(ax, entries)
    return figure


def _shrinkage_list(table: pd.DataFrame, label: str, measure: Measure | None, interval: str, ax: Axes | None) -> Figure:
    names = [style.label_text(label) for label in table.index]
    rows = np.arange(len(table))
    figure, ax = style.open_axes(ax, (5.4 + 0.07 * max(map(len, names)), 1.3 + 0.21 * len(table)))
    bars = ax.hlines(rows, table["lower"], table["upper"], color=style.SKY, linewidth=5, alpha=0.5)
    ax.hlines(rows, table["raw"], table["mean"], color=style.GREY, linewidth=1)
    before = ax.scatter(table["raw"], rows, s=24, facecolor="white", edgecolor=style.INK, zorder=3)
    after = ax.scatter(table["mean"], rows, s=24, color=style.BLUE, zorder=4)
    ax.set_yticks(rows, names, fontsize=9, **style.LITERAL)
    style.name_axes(ax, capitalized(label), style.index_name(table.index))
    style.mark_natural_values(ax.xaxis, measure)
    style.legend_above(ax, {"raw": before, "posterior mean": after, interval: bars})
    return figure


def shrinkage(table: pd.DataFrame, label: str, measure: Measure | None, interval: str, ax: Axes | None) -> Figure:
    """Draw each row's ``raw`` estimate, its posterior ``mean`` and any limits: by name, if the rows are few."""
    table = table[np.isfinite(table["raw"])].sort_values("mean")
    draw = _shrinkage_scatter if len(table) > _MOST_BY_NAME else _shrinkage_list
    return draw(table, label, measure, interval, ax)


def profile(
    grid: Array,
    loglikes: Array,
    interval: Array,
    cut: float,
    estimates: pd.DataFrame,
    labels: tuple[str, str, str],
    ax: Axes | None,
) -> Figure:
    """Draw a log-likelihood less its maximum, which crosses ``cut`` at the ends of the ``interval``.

    ``estimates`` has a row for each method, with its estimate and the log-likelihood there. ``labels`` names the
    parameter, the curve and the interval.
    """
    figure, ax = style.open_axes(ax, (7, 4.2))
    parameter_name, curve_name, interval_name = labels
    ax.plot(grid, loglikes, color=style.INK)
    ax.axhline(cut, color=style.GREY, linestyle="--", linewidth=0.8)
    shaded = np.minimum(interval, grid.max())
    entries: dict[str, Artist] = {interval_name: ax.axvspan(*shaded, color=style.SKY, alpha=0.2, linewidth=0)}

    # The axis goes down to three times the cut, or further to reach an estimate, but to ten times at most. It stops
    # earlier where the curve does. An estimate below the axis is drawn on its edge.
    values, at_estimates = estimates.to_numpy().T
    wanted = max(min(3 * cut, 1.1 * at_estimates.min()), 10 * cut)
    floor = max(wanted, min(loglikes.min(), 1.2 * cut))
    for i, marker, color in zip(np.argsort(values, kind="stable"), cycle(style.MARKERS), cycle(style.SERIES[:-1])):
        look: Keywords = {"marker": marker, "color": color, "markerfacecolor": "none", "linestyle": ""}
        (mark,) = ax.plot(values[i], max(at_estimates[i], floor), clip_on=False, **look)
        entries[f"{estimates.index[i]}  {values[i]:.3g}"] = mark
    ax.set(xlim=(grid.min(), grid.max()), ylim=(floor, -0.06 * floor))
    style.name_axes(ax, parameter_name, curve_name)
    style.legend(ax, list(entries.values()), list(entries), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def mixing(
    raw: Array,
    proportions: pd.Series,
    density: tuple[Array, Array] | None,
    label: str,
    measure: Measure | None,
    ax: Axes | None,
) -> Figure:
    """Draw a histogram of the data under a density, or else under the ``proportions``, which are by location."""
    figure, ax = style.open_axes(ax)
    locations = proportions.index
    bins = int(np.clip(2 * len(raw) ** 0.5, 8, 60))
    scale: Keywords = {"density": True} if density else {"weights": np.full(len(raw), 1 / len(raw))}
    ax.hist(raw, bins, color="#D0D0D0", edgecolor="white", linewidth=0.4, **scale)
    entries: dict[str, Artist] = {"raw estimates": ax.patches[-1]}
    if density:
        (entries["mixing distribution"],) = ax.plot(*density, color=style.BLUE, linewidth=2)
        zeros = np.zeros(len(locations))
        (entries["locations"],) = ax.plot(locations, zeros, "^", color=style.RED, clip_on=False, zorder=4)
    else:
        ax.vlines(locations, 0, proportions, color=style.BLUE, linewidth=2)
        (entries["mixing distribution"],) = ax.plot(locations, proportions, "o", color=style.BLUE)
    ax.set_ylim(bottom=0)
    style.name_axes(ax, label, "Density" if density else "Proportion")
    style.mark_natural_values(ax.xaxis, measure)
    style.legend_above(ax, entries)
    return figure


def gradient(
    grid: Array, values: Array, locations: Array, label: str, measure: Measure | None, ax: Axes | None
) -> Figure:
    """Draw the gradient function of a mixture, on an axis that is logarithmic far from 0."""
    figure, ax = style.open_axes(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    (line,) = ax.plot(grid, np.minimum(values, _HIGHEST_GRADIENT), color=style.BLUE)
    (marks,) = ax.plot(locations, np.zeros_like(locations), "o", color=style.RED)
    ax.set_ylim(top=max(ax.get_ylim()[1], 0.3))
    style.name_axes(ax, label, "Gradient (linear between \N{MINUS SIGN}1 and 1)")
    style.mark_natural_values(ax.xaxis, measure)
    style.legend_above(ax, {"gradient function": line, "locations": marks})
    return figure


def curves(table: pd.DataFrame, label: str, note: str, ax: Axes | None) -> Figure:
    """Draw a line for each column of ``table`` against its index, or a dot for each if there is one row."""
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
        ax.plot(at, values, marker=marker, color=color, markersize=4, linewidth=1.2)[0]
        for (_, values), marker, color in zip(table.items(), cycle(style.MARKERS), cycle(style.SERIES))
    ]
    style.name_axes(ax, str(table.index.name), label)
    style.legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
