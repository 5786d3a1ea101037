"""The colours of a map: the user's choice of them, and the colour of each class."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ...numerics.stacks import Array
from ...support import options
from . import style
from .style import Colormap

Colors: TypeAlias = str | Colormap | Sequence[str] | None
"""The name of a matplotlib colour map, a colour map, or a list of colours. None takes the default."""

DIVERGING = "RdBu_r"
SEQUENTIAL = "YlOrBr"
_USED = 0.8
"""Classes use this middle share of a colour map, as its ends are too dark or too pale to show borders on."""
_LUMA = np.array([0.299, 0.587, 0.114])
"""How much red, green and blue each add to the lightness of a colour."""


def _listed(colors: Colors) -> Array | None:
    """Read a list of colours as (n, 4) red, green, blue and opacity. A colour map, or its name, gives None."""
    module = style.matplotlib("colors")
    if colors is None or isinstance(colors, str | module.Colormap):
        return None
    if not (np.iterable(colors) and len(colors) > 1 and all(map(module.is_color_like, colors))):
        raise ValueError(f"cmap must be a matplotlib colour map, its name, or two or more colours; got {colors!r}.")
    return np.array([module.to_rgba(color) for color in colors])


def colormap(colors: Colors, default: str = DIVERGING) -> Colormap:
    """Find the continuous colour map that the user asked for. The colours of a list are blended."""
    listed = _listed(colors)
    if listed is not None:
        return style.matplotlib("colors").LinearSegmentedColormap.from_list("own", listed)
    pyplot = style.matplotlib("pyplot")
    if isinstance(colors, str) and colors not in pyplot.colormaps():
        usual = ("RdBu_r", "PuOr_r", "BrBG_r", "RdYlBu_r", "viridis", "YlOrRd", "Greys")
        raise ValueError(f"Unknown cmap {colors!r}; it may be any of matplotlib's. {options.nearest(colors, usual)}")
    return pyplot.get_cmap(default if colors is None else colors)


def _diverges(scale: Colormap) -> bool:
    """Tell whether the middle of a colour map is paler than both its ends, or darker than both."""
    low, middle, high = scale(np.array([0.0, 0.5, 1.0]))[:, :3] @ _LUMA
    return bool((middle - low) * (middle - high) > 0)


def palette(colors: Colors, count: int, middle: float | None = None, default: str = DIVERGING) -> Array:
    """Choose the (count, 4) colours of ordered classes, which are numbered from 0.

    The middle of a diverging colour map goes to the class ``middle``, or for a half between two classes. So the hue
    says on which side of the reference a class lies, even if one side has more classes. A sequential colour map has
    no such middle, and is spread evenly over the classes.
    """
    listed = _listed(colors)
    if listed is not None:
        if len(listed) != count:
            raise ValueError(f"This map has {count} classes, so cmap needs {count} colours; got {len(listed)}.")
        return listed
    scale = colormap(colors, default)
    if middle is None or not _diverges(scale):
        middle = (count - 1) / 2
    steps = np.arange(count) - middle
    return scale(0.5 + _USED / 2 * steps / (np.abs(steps).max() or 1))
