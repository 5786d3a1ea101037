"""Colours, figures, and text that comes out as typed."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...families.measures import LOG, Measure, Transformation
from ...numerics.stacks import quiet
from ...support.extras import require
from ...support.text import capitalized

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # matplotlib is optional, and slow to import
    Axes = Figure = Any

# The palette of Okabe and Ito, which suits colour-blind readers.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY = "#222222", "#8C8C8C"
SERIES = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, INK)
MARKERS = "osD^vPX<>"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def matplotlib(module: str) -> Any:
    return require(f"matplotlib.{module}", "plot")


def open_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> tuple[Figure, Axes]:
    if ax is None:
        ax = matplotlib("pyplot").subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, matplotlib("axes").Axes):
        raise ValueError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure.figure, ax


def name_axes(ax: Axes, x: str, y: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)


def legend(owner: "Axes | Figure", handles: Sequence[Any], labels: Sequence[str], **where: Any) -> None:
    """matplotlib hides a label that starts with ``_`` and parses ``$``, so the text is set afterwards."""
    box = owner.legend(handles, ["-"] * len(labels), frameon=False, fontsize="small", **where)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


def legend_above(ax: Axes, entries: dict[str, Any], columns: int = 3) -> None:
    legend(ax, list(entries.values()), list(entries), loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns)


def label_text(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def dots(count: int) -> dict[str, Any]:
    """Scatter settings that stay readable from ten points to a million."""
    size, opacity = np.clip(3000 / count, 2, 24), np.clip(30 / count**0.5, 0.1, 0.8)
    return {"s": size, "alpha": opacity, "linewidths": 0, "rasterized": count > 2000}


def ratio_ticks(low: float, high: float) -> list[float]:
    """Round ticks for a logarithmic axis: as many as fit."""
    if high / low < 3:
        ticks = matplotlib("ticker").MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [tick for tick in ticks if low <= tick <= high]
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    for steps in (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,):
        ticks = [tick for power in powers for step in steps if low <= (tick := step * 10.0**power) <= high]
        if len(ticks) <= (7 if low > 0.005 else 5):
            return ticks
    stride = -(-len(ticks) // 5)
    return [tick for tick in ticks if round(np.log10(tick)) % stride == 0]


def diverging_ticks(reach: float) -> list[float]:
    """For a logarithmic axis from ``1 / reach`` to ``reach``, which is at least 1.25: 1, and some on each side."""
    if reach >= 2:
        return ratio_ticks(1 / reach, reach)
    ticks = (0.8, 0.9, 1, 1.1, 1.25) if reach < 1.5 else (2 / 3, 0.8, 1, 1.25, 1.5)
    return [round(tick, 2) for tick in ticks]


def set_ticks(axis: Any, ticks: Sequence[float]) -> None:
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


@quiet
def mark_natural_values(axis: Any, measure: Measure | None) -> None:
    """Label an axis of transformed effects, such as log risk ratios, with round values of the measure itself."""
    if measure is None or measure.transformation is None:
        return
    ends = np.sort(axis.get_view_interval())
    low, high = measure.transformation.invert(ends)
    if not (np.isfinite(high) and low < high) or measure.transformation is LOG and low == 0:
        return  # too extreme to turn back, so the axis keeps the scale of the fit and its name
    if measure.transformation is LOG:
        values = np.array(ratio_ticks(low, high))
    else:
        # Evenly spaced places, each moved to the value with the fewest digits that is close by.
        places = np.linspace(ends[0], ends[1], 13)[1::2]
        reach = 0.25 * (places[1] - places[0])
        values = np.unique([_round_value(measure.transformation, place, reach) for place in places])
    ticks = measure.transformation.apply(values)
    inside = (ticks >= ends[0]) & (ticks <= ends[1])
    axis.set_ticks(ticks[inside], [f"{value:zg}" for value in values[inside]])
    label = re.sub(re.escape(measure.fitted_name), measure.natural_name, axis.get_label_text(), flags=re.IGNORECASE)
    axis.set_label_text(capitalized(label))


def _round_value(transformation: Transformation, place: float, reach: float) -> float:
    """The natural value with the fewest decimals whose transform lies within ``reach`` of ``place``."""
    value = float(transformation.invert(np.array(place)))
    candidates = (round(value, decimals) for decimals in range(16))
    return next((near for near in candidates if abs(transformation.apply(np.array(near)) - place) <= reach), value)


def set_ratio_ticks(axis: Any, low: float, high: float) -> None:
    set_ticks(axis, ratio_ticks(low, high))
