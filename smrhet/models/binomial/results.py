"""The results of a model of proportions."""

from ...base.exact import ExactResultsMixin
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
from ...inference.exact_fit import ExactFit


class BinomialHeterogeneityResults(
    ExactResultsMixin,
    OneVarianceMixin,
    StudiesMixin,
    TrueValuesMixin,
    PredictionMixin,
    RowPlotsMixin,
    OneVariancePlotsMixin,
    FunnelMixin,
    StudyPlotsMixin,
    MapMixin,
    Results[ExactFit],
):
    """A fitted `BinomialHeterogeneity`. ``params`` is the coefficients of the log odds, then ``tau2``.

    Predictions and posteriors are proportions; with an offset, odds ratios. A prediction is the median of the true
    values.
    """

    _fit: ExactFit
    _title = "Binomial heterogeneity"
    _kept_numbers = ("llf", "i2")
