"""Maps of ratios and of classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...numerics.stacks import Array
from ...support.text import counted
from . import style
from .style import Axes, Figure

_NO_DATA = {"facecolor": "white", "edgecolor": style.GREY, "hatch": "////", "linewidth": 0.3}
_BORDERS = {"edgecolor": "#555555", "linewidth": 0.25}


def _panels(shapes: pd.Series, count: int, ax: Any) -> tuple[Figure, list[Axes]]:
    if ax is None:
        left, bottom, right, top = shapes.total_bounds
        aspect = float(np.clip((top - bottom) / (right - left), 0.25, 2))
        grid, size = (
            ((count, 1), (8, count * (7.6 * aspect + 0.4)))
            if aspect < 0.6
            else ((1, count), (4 * count + 1.2, 4 * aspect + 0.6))
        )
        ax = style.matplotlib("pyplot").subplots(*grid, figsize=size, layout="compressed")[1]
    axes = list(np.ravel(ax))
    if len(axes) > count:
        raise ValueError(f"This map has {counted(count, 'panel')}; ax has {len(axes)}.")
    return axes[0].figure.figure, axes


def _fill(ax: Axes, shapes: pd.Series, colors: Array, known: Array, title: str) -> None:
    if known.any():
        shapes[known].plot(ax=ax, color=colors[known], **_BORDERS)
    if not known.all():
        shapes[~known].plot(ax=ax, **_NO_DATA)
    ax.set_title(title, **style.LITERAL)
    ax.set_axis_off()


def ratios(shapes: pd.Series, panels: Mapping[str, pd.Series], label: str, ax: Any) -> Figure:
    """Panels on one logarithmic colour scale that diverges at 1. A single ``ax`` gets the last panel."""
    values = np.concatenate([panel.to_numpy() for panel in panels.values()])
    figure, axes = _panels(shapes, len(panels), ax)
    reach = max(float(np.exp(np.quantile(np.abs(np.log(values[values > 0])), 0.98))), 1.1)
    scale = style.matplotlib("cm").ScalarMappable(style.matplotlib("colors").LogNorm(1 / reach, reach), "RdBu_r")
    for axis, (title, panel) in zip(axes, list(panels.items())[-len(axes) :], strict=True):
        shown = panel.reindex(shapes.index).to_numpy()
        _fill(axis, shapes, scale.to_rgba(np.clip(shown, 1 / reach, reach)), ~np.isnan(shown), title)
    bar = figure.colorbar(scale, ax=axes, extend="both", shrink=0.75, aspect=25)
    style.set_ratio_ticks(bar.ax.yaxis, 1 / reach, reach)
    bar.set_label(label, **style.LITERAL)
    return figure


def classes(shapes: pd.Series, codes: pd.Series, names: list[str], title: str, diverging: bool, ax: Any) -> Figure:
    """Ordered classes, numbered from 0; -1 is no class."""
    figure, (axis,) = _panels(shapes, 1, ax)
    palette = style.matplotlib("pyplot").get_cmap("RdBu_r" if diverging else "YlOrBr")(
        np.linspace(0.1, 0.9, len(names))
    )
    shown = codes.reindex(shapes.index, fill_value=-1).to_numpy()
    _fill(axis, shapes, palette[shown], shown >= 0, title)
    patches = [style.matplotlib("patches").Patch(facecolor=color, **_BORDERS) for color in palette]
    style.legend(axis, patches, names, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=min(len(names), 5))
    return figure
