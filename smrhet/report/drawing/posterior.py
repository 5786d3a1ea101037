"""The drawing of posterior densities, and of ranks with their intervals."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...families.measures import Measure
from ...inference.densities import Density
from . import style
from .style import Artist, Axes, Figure

_PANELS_ACROSS = 3
_PANEL_SIZE = (3.5, 2.7)
"""In inches."""
_MOST_BY_NAME = 60
"""Up to this many ranks are listed by name, which fills a page."""


class Panel(NamedTuple):
    """A density, with what its axis needs."""

    density: Density
    label: str
    measure: Measure | None
    """If there is one, the ticks show its natural values."""
    null: float | None


def _draw_panel(ax: Axes, panel: Panel, interval_name: str) -> dict[str, Artist]:
    """Draw one density, and return its entries for the legend."""
    density = panel.density
    lower, median, upper = density.quantiles
    (line,) = ax.plot(density.grid, density.posterior, color=style.BLUE)
    inside = np.linspace(lower, upper, len(density.grid))
    heights = np.interp(inside, density.grid, density.posterior)
    entries: dict[str, Artist] = {
        "posterior": line,
        interval_name: ax.fill_between(inside, heights, color=style.SKY, alpha=0.35, linewidth=0),
        "median": ax.vlines(median, 0, np.interp(median, inside, heights), color=style.INK, linewidth=1),
    }
    if density.prior is not None:
        (entries["prior"],) = ax.plot(density.grid, density.prior, color=style.RED, linestyle="--", linewidth=1.2)
    if panel.null is not None and density.grid[0] < panel.null < density.grid[-1]:
        ax.axvline(panel.null, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set_ylim(bottom=0)
    ax.margins(x=0.01)
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=5)
    style.name_axes(ax, panel.label, "Density")
    style.mark_natural_values(ax.xaxis, panel.measure)

    shown = density.quantiles
    if panel.measure and panel.measure.transformation:
        shown = panel.measure.transformation.invert(shown)
    # A narrow interval gets as many more digits as it takes to tell its ends apart.
    digits = 3 + max(0, int(np.log10(np.abs(shown).max() / np.ptp(shown))))
    low, middle, high = (f"{value:.{digits}g}".replace("-", "\N{MINUS SIGN}") for value in shown)
    ax.text(0.5, 0.99, f"{middle} [{low}, {high}]", transform=ax.transAxes, ha="center", va="top", fontsize="small")
    ax.set_ylim(top=1.12 * ax.get_ylim()[1])
    return entries


def densities(panels: list[Panel], interval_name: str, ax: Axes | None) -> Figure:
    """Draw each density in a panel of its own, or the only one in ``ax``."""
    if len(panels) == 1:
        figure, ax = style.open_axes(ax, (5.4, 3.6))
        style.legend_above(ax, _draw_panel(ax, panels[0], interval_name), columns=4)
        return figure
    n_rows = -(-len(panels) // _PANELS_ACROSS)
    n_columns = -(-len(panels) // n_rows)
    width, height = _PANEL_SIZE
    figure = style.matplotlib("pyplot").figure(figsize=(width * n_columns, 0.3 + height * n_rows), layout="constrained")
    entries: dict[str, Artist] = {}
    for number, panel in enumerate(panels, 1):
        _, ax = style.open_axes(figure.add_subplot(n_rows, n_columns, number))
        entries |= _draw_panel(ax, panel, interval_name)
    style.legend(figure, list(entries.values()), list(entries), loc="outside upper center", ncols=4)
    return figure


def ranks(table: pd.DataFrame, n_ranked: int, label: str, interval_name: str, ax: Axes | None) -> Figure:
    """Draw the ``rank`` of each row from ``lower`` to ``upper``, in the table's order; by name, if the rows are few."""
    places = np.arange(1, len(table) + 1)
    many = len(table) > style.MOST_VECTOR_MARKS
    if len(table) <= _MOST_BY_NAME:
        names = [style.label_text(name) for name in table.index]
        figure, ax = style.open_axes(ax, (5.4 + 0.07 * max(map(len, names)), 1.3 + 0.18 * len(table)))
        ax.set_yticks(places, names, fontsize=9, **style.LITERAL)
        style.name_axes(ax, label, style.index_name(table.index))
        bars: Artist = ax.hlines(places, table["lower"], table["upper"], color=style.SKY, linewidth=4, alpha=0.7)
        size = 20.0
    else:
        figure, ax = style.open_axes(ax, (5.6, 5.2))
        style.name_axes(ax, label, "Rows, in the order of their mean rank")
        # One shape with a step for each row stays light, where thousands of lines would not.
        look: style.Keywords = {"color": style.SKY, "alpha": 0.5, "linewidth": 0, "step": "mid"}
        bars = ax.fill_betweenx(places, table["lower"], table["upper"], rasterized=many, **look)
        size = 5.0
    dots = ax.scatter(table["rank"], places, s=size, color=style.BLUE, linewidths=0, zorder=3, rasterized=many)
    ax.axvline((n_ranked + 1) / 2, color=style.GREY, linewidth=0.8, linestyle=":", zorder=0)
    margin = 0.02 * n_ranked + 0.2
    ax.set(xlim=(1 - margin, n_ranked + margin), ylim=(0.3, len(table) + 0.7))
    ax.locator_params(axis="x", integer=True)
    style.legend_above(ax, {"mean rank": dots, interval_name: bars})
    return figure
