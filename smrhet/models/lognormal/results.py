"""The results of a Poisson log-normal model."""

from __future__ import annotations

from ...base.exact import ExactResultsMixin
from ...base.neighbours import NeighboursMixin
from ...base.one_variance import OneVarianceMixin
from ...base.plots.funnel import FunnelMixin
from ...base.plots.maps import MapMixin
from ...base.plots.one_variance import OneVariancePlotsMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.predictions import CountsMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...inference.exact_fit import ExactFit
from ...report import one_variance_account
from ...report.paragraph import Account
from ...report.units import Units


class PoissonLogNormalResults(
    ExactResultsMixin,
    OneVarianceMixin,
    TrueValuesMixin,
    CountsMixin,
    NeighboursMixin,
    RowPlotsMixin,
    OneVariancePlotsMixin,
    FunnelMixin,
    MapMixin,
    Results[ExactFit],
):
    """A fitted `PoissonLogNormal`. ``params`` is the coefficients of the log risk, then ``tau2``, its variance.

    Predictions and fitted values are at the median risk, ``exp(x b)``. The mean is ``exp(tau2 / 2)`` times that.
    """

    _fit: ExactFit
    _title = "Poisson log-normal heterogeneity"
    _units = "areas"
    _kept_numbers = ("llf", "i2")

    def _account(self, units: Units, significance: float) -> Account:
        return one_variance_account.exact(self._fit, "Poisson", "Clayton and Kaldor 1987", units.rows, significance)
