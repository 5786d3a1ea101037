"""The colours, the axes and the ticks that all plots share, and text that comes out as it was typed."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ...families.measures import LOG, Measure, Transformation
from ...numerics.stacks import Array, quiet
from ...support.extras import require
from ...support.text import capitalized

if TYPE_CHECKING:
    from matplotlib.artist import Artist as Artist
    from matplotlib.axes import Axes as Axes
    from matplotlib.axis import Axis as Axis
    from matplotlib.colors import Colormap as Colormap
    from matplotlib.figure import Figure as Figure
else:  # matplotlib is optional, and slow to import
    Artist = Axes = Axis = Colormap = Figure = Any

Keywords: TypeAlias = dict[str, Any]
"""Keyword arguments for matplotlib, which may be of any type."""

# The palette of Okabe and Ito, which suits colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
INK = "#222222"
GREY = "#8C8C8C"
SERIES = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, INK)
MARKERS = "osD^vPX<>"

LITERAL: Keywords = {"parse_math": False, "usetex": False}
"""Without these, matplotlib reads a ``$`` in a label as the start of a formula."""
POINTS_PER_INCH = 72
MOST_VECTOR_MARKS = 2000
"""More marks than this are saved as pixels, since they make a PDF or SVG file large and slow."""


def matplotlib(module: str) -> ModuleType:
    """Import a module of matplotlib, or say how to install it."""
    return require(f"matplotlib.{module}", "plot")


def open_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> tuple[Figure, Axes]:
    """Take the user's axes, or else make a figure of this size in inches."""
    if ax is None:
        ax = matplotlib("pyplot").subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, matplotlib("axes").Axes):
        raise ValueError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure.figure, ax


def name_axes(ax: Axes, x: str, y: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)


def add_caption(figure: Figure, ax: Axes | None, text: str) -> Figure:
    """Write ``text`` under the name of the horizontal axis, in ``ax`` or else in the figure's first axes."""
    if text:
        axes = figure.axes[0] if ax is None else ax
        axes.xaxis.label.set_text(f"{axes.get_xlabel()}\n{text}")
    return figure


def annotate(
    ax: Axes, text: str, point: Iterable[float], shift: Iterable[float], coordinates: object = "data", /, **look: object
) -> None:
    """Write at a ``shift`` in points from a ``point``, even outside the axes."""
    keywords: Keywords = {"xy": tuple(point), "xytext": tuple(shift), "xycoords": coordinates, **LITERAL, **look}
    ax.annotate(text, textcoords="offset points", annotation_clip=False, **keywords)


def keep_on_figure(ax: Axes) -> None:
    """Narrow the axes by the width of the text to their right, unless a layout engine makes room for it."""
    if ax.texts and ax.figure.figure.get_layout_engine() is None:
        box = ax.get_position()
        overhang = max(0, *(text.get_window_extent().x1 - ax.bbox.x1 for text in ax.texts))
        ax.set_position((box.x0, box.y0, box.width * max(1 - overhang / ax.bbox.width, 0.4), box.height))


def text_width(texts: Iterable[str], size: float, *, bold: bool = False) -> float:
    """Measure the widest line of these texts, in points."""
    font = matplotlib("font_manager").FontProperties(size=size, weight="bold" if bold else "normal")
    measure = matplotlib("textpath").text_to_path.get_text_width_height_descent
    lines = {line for text in texts for line in text.splitlines()} | {"0"}
    # On a screen each letter is rounded to whole pixels, which can widen a text by a few percent.
    return 1.04 * max(measure(line, font, False)[0] for line in lines)


def legend(owner: "Axes | Figure", handles: Sequence[Artist], labels: Sequence[str], **where: object) -> None:
    """Add a legend. matplotlib hides a label that starts with ``_``, so the text is set afterwards."""
    keywords: Keywords = {"frameon": False, "fontsize": "small", **where}
    box = owner.legend(handles, ["-"] * len(labels), **keywords)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


def legend_above(ax: Axes, entries: Mapping[str, Artist], columns: int = 3) -> None:
    legend(ax, list(entries.values()), list(entries), loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns)


def label_text(label: Hashable) -> str:
    """Write a label of an index. The levels of a MultiIndex are joined by commas."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def index_name(index: pd.Index) -> str:
    """Name an axis of labels, by the names of the index's levels."""
    return ", ".join(str(name) for name in index.names if name is not None)


def dots(count: int) -> Keywords:
    """Choose scatter settings that stay readable from ten points to a million: the more, the smaller and fainter."""
    return {
        "s": np.clip(3000 / count, 2, 24),
        "alpha": np.clip(30 / count**0.5, 0.1, 0.8),
        "linewidths": 0,
        "rasterized": count > MOST_VECTOR_MARKS,
    }


def bubbles(weights: Array) -> Keywords:
    """Choose scatter settings in which the area of a point grows with its weight."""
    look = dots(len(weights))
    return look | {"s": look["s"] * (0.4 + 10 * weights / weights.max()), "alpha": min(look["alpha"], 0.6)}


def ratio_ticks(low: float, high: float) -> list[float]:
    """Choose round ticks for a logarithmic axis, as many as fit."""
    if high / low < 3:
        # Such an axis is nearly linear.
        ticks = matplotlib("ticker").MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [tick for tick in ticks if low <= tick <= high]
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    # Labels such as 0.001 are long, so fewer of them fit.
    most = 7 if low > 0.005 else 5
    for steps in (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,):
        candidates = (step * 10.0**power for power in powers for step in steps)
        ticks = [tick for tick in candidates if low <= tick <= high]
        if len(ticks) <= most:
            return ticks
    stride = int(np.ceil(len(ticks) / 5))
    return [tick for tick in ticks if round(np.log10(tick)) % stride == 0]


def diverging_ticks(reach: float) -> list[float]:
    """Choose ticks on both sides of 1 for a logarithmic axis from ``1 / reach`` to ``reach``, at least 1.25."""
    if reach >= 2:
        # The outer pair is as near to the ends as round numbers get, and the inner pair about halfway to them.
        powers = 10.0 ** np.arange(int(np.log10(reach)) + 1)
        above = np.outer(powers, (1, 1.5, 2, 2.5, 3, 4, 5, 7)).ravel()
        below = np.array([float(f"{1 / tick:.2g}") for tick in above])
        outer = np.flatnonzero((above <= reach) & (below >= 1 / reach))[-1]
        inner = np.abs(np.log(above**2 / above[outer])).argmin()
        return [below[outer], below[inner], 1, above[inner], above[outer]]
    ticks = (0.8, 0.9, 1, 1.1, 1.25) if reach < 1.5 else (2 / 3, 0.8, 1, 1.25, 1.5)
    return [round(tick, 2) for tick in ticks]


def set_ticks(axis: Axis, ticks: Sequence[float]) -> None:
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def set_ratio_ticks(axis: Axis, low: float, high: float) -> None:
    set_ticks(axis, ratio_ticks(low, high))


@quiet
def mark_natural_values(axis: Axis, measure: Measure | None) -> None:
    """Label an axis of transformed effects, such as log risk ratios, with round values of the measure itself."""
    if measure is None or measure.transformation is None:
        return
    ends = np.sort(axis.get_view_interval())
    low, high = measure.transformation.invert(ends)
    underflows = measure.transformation is LOG and low == 0
    if underflows or not low < high < np.inf:
        # The values are too extreme to turn back, so the axis keeps the scale of the fit and its name.
        return
    if measure.transformation is LOG:
        values = np.array(ratio_ticks(low, high))
    else:
        # Six evenly spaced places are each moved to the value with the fewest digits that is close by.
        places = np.linspace(ends[0], ends[1], 13)[1::2]
        reach = 0.25 * (places[1] - places[0])
        values = np.unique([_round_value(measure.transformation, place, reach) for place in places])
    ticks = measure.transformation.apply(values)
    inside = (ticks >= ends[0]) & (ticks <= ends[1])
    axis.set_ticks(ticks[inside], [f"{value:zg}" for value in values[inside]])
    label = re.sub(re.escape(measure.fitted_name), measure.natural_name, axis.get_label_text(), flags=re.IGNORECASE)
    axis.set_label_text(capitalized(label))


def _round_value(transformation: Transformation, place: float, reach: float) -> float:
    """Find the natural value with the fewest decimals whose transform lies within ``reach`` of ``place``."""
    value = float(transformation.invert(np.array(place)))
    candidates = (round(value, decimals) for decimals in range(16))
    return next((near for near in candidates if abs(transformation.apply(np.array(near)) - place) <= reach), value)
