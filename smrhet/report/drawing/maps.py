"""Maps of ratios and of classes."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...numerics.stacks import Array
from ...support.extras import require
from ...support.options import warn
from ...support.text import counted, listing
from . import style
from .style import Axes, Figure

Geometry: TypeAlias = pd.DataFrame | pd.Series
"""A GeoDataFrame or GeoSeries."""

_NO_DATA = {"facecolor": "white", "edgecolor": style.GREY, "hatch": "////", "linewidth": 0.3}
_BORDERS = {"edgecolor": "#555555", "linewidth": 0.25}


def _named(labels: pd.Index) -> str:
    return listing(map(repr, labels[:5].tolist()), len(labels))


def _shapes(geometry: Geometry, index: pd.Index) -> pd.Series:
    """The outlines by area. Areas without a shape, and shapes without an area, are reported."""
    geopandas = require("geopandas", "maps")
    if not isinstance(geometry, geopandas.GeoDataFrame | geopandas.GeoSeries):
        raise ValueError(f"geometry must be a GeoDataFrame or GeoSeries; got {type(geometry).__name__}.")
    if index.name is not None and index.name in getattr(geometry, "columns", ()):
        geometry = geometry.set_index(index.name)
    if index.has_duplicates:
        raise ValueError(f"A map needs one row for each area; the index repeats {_named(index[index.duplicated()])}.")
    shapes = geometry.geometry
    shapes = shapes[~(shapes.is_empty | shapes.isna())]
    unmapped, spare = index[~index.isin(shapes.index)], shapes.index[~shapes.index.isin(index)]
    if len(unmapped) == len(index):
        raise ValueError(
            f"No area matches a shape. They are joined on the index: the data have {_named(index)}, and the "
            f"geometry has {_named(shapes.index)}."
        )
    if len(unmapped):
        warn(f"These areas have no shape and are not drawn: {_named(unmapped)}.")
    if len(spare):
        warn(f"These shapes have no area in the data and are hatched: {_named(spare)}.")
    return shapes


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


def ratios(geometry: Geometry, panels: Mapping[str, pd.Series], label: str, ax: Any) -> Figure:
    """Panels on one logarithmic colour scale that diverges at 1. A single ``ax`` gets the last panel."""
    values = np.concatenate([panel.to_numpy() for panel in panels.values()])
    shapes = _shapes(geometry, next(iter(panels.values())).index)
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


def classes(geometry: Geometry, codes: pd.Series, names: list[str], title: str, diverging: bool, ax: Any) -> Figure:
    """Ordered classes, numbered from 0; -1 is no class."""
    shapes = _shapes(geometry, codes.index)
    figure, (axis,) = _panels(shapes, 1, ax)
    palette = style.matplotlib("pyplot").get_cmap("RdBu_r" if diverging else "YlOrBr")(
        np.linspace(0.1, 0.9, len(names))
    )
    shown = codes.reindex(shapes.index, fill_value=-1).to_numpy()
    _fill(axis, shapes, palette[shown], shown >= 0, title)
    patches = [style.matplotlib("patches").Patch(facecolor=color, **_BORDERS) for color in palette]
    style.legend(axis, patches, names, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=min(len(names), 5))
    return figure
