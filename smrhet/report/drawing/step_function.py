"""The drawing of a selection model's weights."""

from typing import NamedTuple

import numpy as np

from ...numerics.stacks import Array
from . import style
from .style import Artist, Axes, Figure

_USUAL_TICKS = (0, 1, 0.5, 0.1, 0.25, 0.75, 0.01)
"""P-values that are marked, in this order, wherever the steps leave room."""
_TICK_GAP = 0.075
"""The share of the axis that the label of a tick needs."""
_MARGIN = 0.15
"""The share of the weights' range that is left free below them, for the studies' marks."""


class Band(NamedTuple):
    """The intervals of the weights."""

    limits: Array
    """(J, 2)"""
    label: str


def _ticks(steps: Array) -> list[float]:
    """Choose p-values whose labels do not collide. The steps have the first claim."""
    ticks: list[float] = []
    for candidate in (*steps, *_USUAL_TICKS):
        if all(abs(np.sqrt(candidate) - np.sqrt(tick)) > _TICK_GAP for tick in ticks):
            ticks.append(candidate)
    return sorted(ticks)


def draw(steps: Array, weights: Array, band: Band | None, pvalues: Array, favoured: str, ax: Axes | None) -> Figure:
    """Draw the ``weights`` between the ``steps``. ``favoured`` says which effects have small ``pvalues``."""
    figure, ax = style.open_axes(ax)
    edges = np.concatenate([[0], steps, [1]])
    ax.set_xlim(0, 1)
    ax.set_xscale("function", functions=(lambda p: np.sqrt(np.maximum(p, 0)), np.square))
    ax.set_yscale("log")

    line = ax.stairs(weights, edges, baseline=None, color=style.BLUE, linewidth=2, zorder=3)
    entries: dict[str, Artist] = {"estimated weight" if band else "assumed weight": line}
    shown = weights
    if band:
        lower, upper = band.limits.T
        entries[band.label] = ax.stairs(upper, edges, baseline=lower, fill=True, color=style.SKY, alpha=0.3)
        shown = band.limits
    entries["no selection"] = ax.axhline(1, color=style.GREY, linewidth=0.8, linestyle="--")
    (entries["studies"],) = ax.plot(
        pvalues,
        np.full(len(pvalues), 0.03),
        "|",
        color=style.INK,
        alpha=style.dots(len(pvalues))["alpha"],
        markersize=9,
        transform=ax.get_xaxis_transform(),
        clip_on=False,
        rasterized=len(pvalues) > style.MOST_VECTOR_MARKS,
    )

    low = min(shown.min(), 0.8)
    high = max(shown.max(), 1.25)
    ax.set_ylim(low / (high / low) ** _MARGIN, high * (high / low) ** (_MARGIN / 3))
    style.set_ratio_ticks(ax.yaxis, *ax.get_ylim())
    style.set_ticks(ax.xaxis, _ticks(steps))
    style.name_axes(ax, f"One-sided p-value, which is small for {favoured}", "Relative chance of publication")
    style.legend_above(ax, entries, columns=4)
    return figure
