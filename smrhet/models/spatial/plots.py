"""The plots that only a spatial model has."""

from .fit import SpatialFit


class SpatialPlotsMixin:
    _fit: SpatialFit
