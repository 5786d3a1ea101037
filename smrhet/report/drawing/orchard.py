"""The orchard plot (Nakagawa et al. 2021): each level's mean and intervals, drawn over the rows at that level."""

from typing import NamedTuple

import numpy as np

from ...numerics.stacks import Array
from ...support.text import format_level
from . import forest, forest_text, style
from .style import Artist, Axes, Figure

_SPREAD = 0.27
"""How far the rows spread above and below their level's line, where the levels are 1 apart."""
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Orchard(NamedTuple):
    """The numbers of the plot, on the scale shown."""

    names: list[str]
    means: Array
    """(levels, 3) Each mean with its confidence limits."""
    prediction_limits: Array
    """(levels, 2) NaN where there are none."""
    sizes: Array
    """The number of rows at each level."""
    codes: Array
    """The level of each row that is drawn."""
    estimates: Array
    weights: Array


def _offsets(places: Array) -> Array:
    """Spread the rows of one level vertically, most widely where they lie most densely.

    Multiples of the golden ratio, less their whole part, keep successive rows apart without any random numbers. They
    start off the middle, where the mean would hide a single row.
    """
    ranks = np.argsort(np.argsort(places, kind="stable"))
    spread = 2 * ((0.2 + ranks * _GOLDEN_RATIO) % 1) - 1
    # The density is the number of rows within a tenth of the range.
    ordered = np.sort(places)
    reach = 0.1 * np.ptp(places)
    neighbours = np.searchsorted(ordered, places + reach, "right") - np.searchsorted(ordered, places - reach)
    return _SPREAD * spread * np.sqrt(neighbours / neighbours.max())


def _draw_rows(ax: Axes, orchard: Orchard, log: bool) -> None:
    if not len(orchard.codes):
        return
    places = np.log(orchard.estimates) if log else orchard.estimates
    rows = orchard.codes.astype(float)
    for code in np.unique(orchard.codes):
        rows[orchard.codes == code] += _offsets(places[orchard.codes == code])
    look = style.bubbles(orchard.weights)
    ax.scatter(orchard.estimates, rows, color=style.SKY, zorder=2, **look | {"s": look["s"] / 2})


def _draw_means(ax: Axes, orchard: Orchard, significance: float) -> dict[str, Artist]:
    """It returns the entries for the legend."""
    levels = np.arange(len(orchard.names))
    means, lower, upper = orchard.means.T
    percent = format_level(significance)
    entries: dict[str, Artist] = {
        "mean": ax.scatter(means, levels, s=48, facecolor="white", edgecolor=style.INK, linewidths=1.4, zorder=5),
        f"{percent} confidence interval": ax.hlines(levels, lower, upper, color=style.INK, linewidth=3.5, zorder=4),
    }
    if np.isfinite(orchard.prediction_limits).any():
        lines = ax.hlines(levels, *orchard.prediction_limits.T, color=style.RED, linewidth=1.2, zorder=3)
        entries[f"{percent} prediction interval"] = lines
    return entries


def _write_numbers(ax: Axes, orchard: Orchard, log: bool) -> None:
    """Write each mean with its confidence interval, and the number of rows, to the right of the graph."""
    lines = forest.rows(orchard.names, *orchard.means.T)
    show = forest_text.number_format(lines, log)
    for level, (line, size) in enumerate(zip(lines, orchard.sizes, strict=True)):
        interval = ", no interval" if np.isnan(line.lower) else f" [{show(line.lower)}, {show(line.upper)}]"
        text = f"{show(line.estimate)}{interval}\nk = {size}"
        style.annotate(ax, text, (1, level), (8, 0), ("axes fraction", "data"), va="center", fontsize=forest_text.FONT)
    style.keep_on_figure(ax)


def draw(
    orchard: Orchard, labels: tuple[str, str], significance: float, log: bool, null: float | None, ax: Axes | None
) -> Figure:
    """``labels`` names the values and the moderator."""
    count = len(orchard.names)
    name_width = style.text_width(orchard.names, 10) / style.POINTS_PER_INCH
    level_size = 0.85 if count <= 8 else 0.5
    figure, ax = style.open_axes(ax, (6.6 + name_width, 1.1 + level_size * max(count, 2)))
    _draw_rows(ax, orchard, log)
    entries = _draw_means(ax, orchard, significance)
    if log:
        ax.set_xscale("log")
        style.set_ratio_ticks(ax.xaxis, *ax.get_xlim())
    low, high = ax.get_xlim()
    if null is not None and low < null < high:
        ax.axvline(null, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
    ax.set_ylim(count - 0.5, -0.5)
    ax.set_yticks(range(count), orchard.names, **style.LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    style.name_axes(ax, *labels)
    style.legend_above(ax, entries)
    _write_numbers(ax, orchard, log)
    return figure
