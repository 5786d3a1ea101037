"""The drawing of maps: on a continuous colour scale, in steps between cut-points, or in named classes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from ...data.areas import Title
from ...families.measures import MEASURES
from ...numerics.stacks import Array, quiet
from ...support.text import counted
from . import map_colors, style
from .map_colors import Colors
from .outlines import Outlines
from .style import Artist, Axes, Figure, Keywords

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colorbar import Colorbar

Panels: TypeAlias = Mapping[Title, pd.Series]
"""The values of each panel, by the codes of the areas."""
PanelAxes: TypeAlias = Axes | Sequence[Axes] | None
"""The user's axes, one for each panel."""

_NO_DATA: Keywords = {"facecolor": "#DDDDDD", "edgecolor": "#666666", "hatch": "//////", "linewidth": 0.3}
_MARKED: Keywords = {"facecolor": "none", "edgecolor": style.INK, "hatch": "....", "linewidth": 0.8}
"""The dots leave the colour visible, and the outline shows an area that is too small for a dot."""
_BORDERS: Keywords = {"edgecolor": "#555555", "linewidth": 0.25}
_COAST: Keywords = {"facecolor": "none", "edgecolor": style.GREY, "linewidth": 0.6, "zorder": 0}
_MOST_WITH_BORDERS = 800
"""With more areas, the borders would hide the colours."""
_WIDE = 0.6
"""Two maps whose height is less than this share of their width stand above each other."""
_CHARACTER_WIDTH = 0.068
_LEGEND_ROW = 0.19
"""Both in inches."""


class Marks(NamedTuple):
    """Areas that are dotted wherever they have a colour."""

    label: str
    """Their entry in the legend."""
    areas: Mapping[str, pd.Index]
    """Their codes, by the period of the panel."""


class _Painted(NamedTuple):
    """The colours of the shapes in one panel."""

    colors: Array
    known: Array
    """False for a shape that is hatched."""


def _stretch(shapes: pd.Series) -> float:
    """Find how much longer a unit of y is than one of x. A degree of longitude shrinks towards the poles."""
    if shapes.crs is None or not shapes.crs.is_geographic:
        return 1.0
    _, bottom, _, top = shapes.total_bounds
    return float(1 / np.cos(np.radians((bottom + top) / 2)))


def _grid(shapes: pd.Series, count: int) -> tuple[tuple[int, int], tuple[float, float]]:
    """Choose the rows and columns of the panels, and the size of the figure in inches."""
    left, bottom, right, top = shapes.total_bounds
    aspect = float(np.clip(_stretch(shapes) * (top - bottom) / (right - left), 0.25, 2))
    columns = 1 if aspect < _WIDE else count
    if count > 2:
        # This makes the whole about square.
        columns = int(np.clip(np.ceil(np.sqrt(count * aspect)), 2, count))
    rows = int(np.ceil(count / columns))
    # The panels together are at most 10 by 9 inches. The rest is for the titles and the colour bar.
    width = min(10 / columns, 9 / rows / aspect)
    if len(shapes) <= _MOST_WITH_BORDERS:
        width = min(width, 7 if aspect < _WIDE else 5)
    return (rows, columns), (columns * width + 1.2, rows * (width * aspect + 0.4) + 0.4)


def _open(shapes: pd.Series, count: int, ax: PanelAxes) -> list[Axes]:
    if ax is None:
        grid, size = _grid(shapes, count)
        figure = style.matplotlib("pyplot").figure(figsize=size, layout="compressed")
        return [figure.add_subplot(*grid, i + 1) for i in range(count)]
    axes = list(np.ravel(np.array(ax, object)))
    if not all(isinstance(axis, style.matplotlib("axes").Axes) for axis in axes):
        raise ValueError(f"ax must hold matplotlib Axes; got {type(ax).__name__}.")
    if len(axes) != count:
        raise ValueError(f"This map has {counted(count, 'panel')}; ax has {len(axes)}.")
    return axes


def _fill(ax: Axes, outlines: Outlines, panel: _Painted, title: str) -> None:
    """Draw one panel. Its borders thin out as the areas get many, and then go."""
    colors, known = panel
    shapes = outlines.shapes
    borders = _BORDERS | {"linewidth": min(0.25, 3 / len(shapes) ** 0.5)}
    if len(shapes) > _MOST_WITH_BORDERS:
        borders = {"edgecolor": "face", "linewidth": 0.1}
    if known.any():
        outlines.draw(ax, known, borders | {"facecolor": colors[known]})
    if not known.all():
        outlines.draw(ax, ~known, _NO_DATA)
    if len(shapes) > _MOST_WITH_BORDERS:
        # Borders under the colours show only at the coast, where white areas would otherwise merge with the page.
        outlines.draw(ax, np.ones(len(shapes), bool), _COAST)
    ax.set_aspect(_stretch(shapes))
    # With a fixed height for the title, matplotlib does not lay out the hidden ticks to keep clear of them.
    ax.set_title(title, y=1, **style.LITERAL)
    ax.set_axis_off()


def _legend(axes: list[Axes], entries: list[tuple[str, Artist]], own_figure: bool) -> None:
    """Put a legend below the map, in as many columns as fit. A figure of our own grows to hold it."""
    figure = axes[0].figure.figure
    names, handles = zip(*entries, strict=True)
    width = figure.get_figwidth() * (1 if own_figure else axes[-1].get_position(original=True).width)
    entry_width = 0.65 + _CHARACTER_WIDTH * max(map(len, names))
    columns = int(np.clip(width // entry_width, 1, len(names)))
    if own_figure:
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * np.ceil(len(names) / columns))
        style.legend(figure, handles, names, loc="outside lower center", ncols=columns)
    else:
        style.legend(axes[-1], handles, names, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns)


def _draw(
    shapes: pd.Series,
    panels: Mapping[Title, _Painted],
    key: list[tuple[str, Array]],
    ax: PanelAxes,
    marks: Marks | None,
) -> list[Axes]:
    """Draw all panels. ``key`` names the colours that the legend shows."""
    axes = _open(shapes, len(panels), ax)
    outlines = Outlines(shapes)
    has_marks = False
    for axis, ((heading, period), panel) in zip(axes, panels.items(), strict=True):
        if period and ax is None:
            axis.figure.suptitle(heading, **style.LITERAL)
            heading = ""
        _fill(axis, outlines, panel, f"{heading}\n{period}".strip())
        marked = panel.known & shapes.index.isin(marks.areas[period] if marks else [])
        if marked.any():
            outlines.draw(axis, marked, _MARKED)
            has_marks = True
    patch = style.matplotlib("patches").Patch
    entries = [(name, patch(facecolor=color, **_BORDERS)) for name, color in key]
    if not all(panel.known.all() for panel in panels.values()):
        entries.append(("no data", patch(**_NO_DATA)))
    if marks and has_marks:
        entries.append((marks.label, patch(**_MARKED)))
    if entries:
        _legend(axes, entries, own_figure=ax is None)
    return axes


def _with_bar(
    shapes: pd.Series,
    panels: Panels,
    scale: "ScalarMappable",
    label: str,
    ax: PanelAxes,
    extend: Literal["both", "neither"],
    marks: Marks | None,
) -> "Colorbar":
    """Draw panels that share a colour bar. A value beyond the bar gets the colour of its end."""
    painted = {}
    for title, values in panels.items():
        shown = values.reindex(shapes.index).to_numpy()
        painted[title] = _Painted(scale.to_rgba(np.clip(shown, *scale.get_clim())), ~np.isnan(shown))
    axes = _draw(shapes, painted, [], ax, marks)
    bar = axes[0].figure.figure.colorbar(scale, ax=axes, extend=extend, shrink=0.85, aspect=25)
    bar.set_label(label, **style.LITERAL)
    return bar


def ratios(
    shapes: pd.Series,
    panels: Panels,
    reach: float,
    label: str,
    ax: PanelAxes,
    colors: Colors,
    marks: Marks | None = None,
    centre: float = 1.0,
) -> Figure:
    """Draw ratios or rates on a logarithmic colour scale from ``centre / reach`` to ``centre * reach``."""
    norm = style.matplotlib("colors").LogNorm(centre / reach, centre * reach)
    scale = style.matplotlib("cm").ScalarMappable(norm, map_colors.colormap(colors))
    bar = _with_bar(shapes, panels, scale, label, ax, "both", marks)
    ticks = style.diverging_ticks(reach) if centre == 1 else style.ratio_ticks(centre / reach, centre * reach)
    style.set_ticks(bar.ax.yaxis, ticks)
    return bar.ax.figure.figure


@quiet
def proportions(
    shapes: pd.Series,
    panels: Panels,
    centre: float,
    reach: float,
    ax: PanelAxes,
    colors: Colors,
    marks: Marks | None = None,
) -> Figure:
    """Draw proportions on a colour scale of their log odds. Its ends have ``reach`` times the odds of ``centre``."""
    middle = special.logit(centre)
    norm = style.matplotlib("colors").Normalize(middle - np.log(reach), middle + np.log(reach))
    scale = style.matplotlib("cm").ScalarMappable(norm, map_colors.colormap(colors))
    log_odds = {title: special.logit(values) for title, values in panels.items()}
    measure = MEASURES["logit-proportion"]
    bar = _with_bar(shapes, log_odds, scale, f"{measure.fitted_name}, centred at {centre:.3g}", ax, "both", marks)
    style.mark_natural_values(bar.ax.yaxis, measure)
    return bar.ax.figure.figure


def steps(
    shapes: pd.Series,
    panels: Panels,
    cuts: Array,
    centre: float,
    label: str,
    ax: PanelAxes,
    colors: Colors,
    marks: Marks | None = None,
    ticks: Array | None = None,
) -> Figure:
    """Draw values in the classes between rising ``cuts``. A value on a cut belongs to the class above it.

    ``ticks`` are the numbers to write at the cuts, if not the cuts themselves.
    """
    count = len(cuts) + 1
    # This is the class that holds the centre, or a half between two classes if the centre is a cut.
    middle = (np.searchsorted(cuts, centre, "left") + np.searchsorted(cuts, centre, "right")) / 2
    palette = style.matplotlib("colors").ListedColormap(map_colors.palette(colors, count, float(middle)))
    # Class i takes the part of the bar from i to i + 1, so all are equally long.
    scale = style.matplotlib("cm").ScalarMappable(style.matplotlib("colors").Normalize(0, count), palette)
    places = {
        title: pd.Series(np.digitize(values, cuts) + 0.5, values.index).where(values.notna())
        for title, values in panels.items()
    }
    bar = _with_bar(shapes, places, scale, label, ax, "neither", marks)
    bar.set_ticks(list(range(1, count)), labels=[f"{cut:g}" for cut in (cuts if ticks is None else ticks)])
    return bar.ax.figure.figure


def classes(
    shapes: pd.Series,
    panels: Panels,
    names: list[str],
    diverging: bool,
    ax: PanelAxes,
    colors: Colors = None,
    marks: Marks | None = None,
) -> Figure:
    """Draw ordered classes, which are numbered from 0; -1 is no class."""
    palette = map_colors.palette(
        colors, len(names), default=map_colors.DIVERGING if diverging else map_colors.SEQUENTIAL
    )
    painted = {}
    for title, codes in panels.items():
        shown = codes.reindex(shapes.index, fill_value=-1).to_numpy()
        painted[title] = _Painted(palette[shown], shown >= 0)
    return _draw(shapes, painted, [*zip(names, palette, strict=True)], ax, marks)[0].figure.figure
