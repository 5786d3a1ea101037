"""The results of a model of proportions."""

from __future__ import annotations

from ...base.exact import ExactResultsMixin
from ...base.neighbours import NeighboursMixin
from ...base.one_variance import OneVarianceMixin
from ...base.plots.funnel import FunnelMixin
from ...base.plots.maps import MapMixin
from ...base.plots.one_variance import OneVariancePlotsMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.plots.studies import StudyPlotsMixin
from ...base.predictions import PredictionMixin
from ...base.results import Results
from ...base.studies import StudiesMixin
from ...base.true_values import TrueValuesMixin
from ...inference import autocorrelation
from ...inference.exact_fit import ExactFit
from ...numerics.stacks import Array
from ...report import one_variance_account
from ...report.paragraph import Account
from ...report.units import Units


class BinomialHeterogeneityResults(
    ExactResultsMixin,
    OneVarianceMixin,
    StudiesMixin,
    TrueValuesMixin,
    PredictionMixin,
    NeighboursMixin,
    RowPlotsMixin,
    OneVariancePlotsMixin,
    FunnelMixin,
    StudyPlotsMixin,
    MapMixin,
    Results[ExactFit],
):
    """A fitted `BinomialHeterogeneity`.

    ``params`` is the coefficients of the log odds, then ``tau2``. Predictions and posteriors are proportions; with an
    offset, they are odds ratios. A prediction is the median of the true values. Start with `summary` and `report`.
    """

    _fit: ExactFit
    _units = "samples"
    _title = "Binomial heterogeneity"
    _kept_numbers = ("llf", "i2")

    def _account(self, units: Units, significance: float) -> Account:
        return one_variance_account.exact(self._fit, "binomial", "Stijnen et al. 2010", units.rows, significance)

    def _pearson_residuals(self) -> Array:
        return autocorrelation.binomial_residuals(self._fit)
