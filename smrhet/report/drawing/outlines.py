"""The outlines of a map's areas, turned into matplotlib's paths once for all its panels.

geopandas can draw them too, but it renders the whole figure again after each call. So its time grows with the square of
the number of panels.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...numerics.stacks import Array
from . import style
from .style import Axes, Keywords

if TYPE_CHECKING:
    from matplotlib.path import Path


def _paths(shapes: pd.Series) -> list["Path"]:
    """One path for each area, with all its parts and holes."""
    import shapely  # it comes with geopandas, without which there are no shapes

    path = style.matplotlib("path").Path
    # In the normal form a hole runs against its shell, which is how matplotlib tells the two apart.
    parts, area_of_part = shapely.get_parts(shapely.normalize(shapes.to_numpy()), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    vertices, ring_of_vertex = shapely.get_coordinates(rings, return_index=True)

    starts_a_ring = np.diff(ring_of_vertex, prepend=-1) > 0
    ends_a_ring = np.roll(starts_a_ring, -1)
    codes = np.select([starts_a_ring, ends_a_ring], [path.MOVETO, path.CLOSEPOLY], path.LINETO)

    area_of_vertex = area_of_part[part_of_ring][ring_of_vertex]
    cuts = np.searchsorted(area_of_vertex, np.arange(1, len(shapes)))
    return [path(*area) for area in zip(np.split(vertices, cuts), np.split(codes, cuts), strict=True)]


class Outlines:
    """The ``shapes`` of a GeoSeries, ready to draw."""

    def __init__(self, shapes: pd.Series) -> None:
        self.shapes = shapes
        are_polygons = shapes.geom_type.isin(["Polygon", "MultiPolygon"]).all()
        self._paths = _paths(shapes) if are_polygons else None

    def draw(self, ax: Axes, chosen: Array, keywords: Keywords) -> None:
        """Add the ``chosen`` areas to a panel, in the style that matplotlib's ``keywords`` give."""
        if self._paths is None:  # points and lines are rare, and geopandas knows how to draw them
            keywords = dict(keywords)
            if isinstance(keywords["facecolor"], np.ndarray):
                keywords["color"] = keywords.pop("facecolor")
            self.shapes[chosen].plot(ax=ax, aspect=None, **keywords)
            return
        paths = [self._paths[i] for i in np.flatnonzero(chosen)]
        ax.add_collection(style.matplotlib("collections").PathCollection(paths, **keywords), autolim=False)
        ax.update_datalim(self.shapes[chosen].total_bounds.reshape(2, 2))
        ax.autoscale_view()
