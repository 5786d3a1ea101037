"""The results of a meta-analysis of 2x2 tables."""

from __future__ import annotations

from ...base.exact import ExactResultsMixin
from ...base.one_variance import OneVarianceMixin
from ...base.plots.funnel import FunnelMixin
from ...base.plots.one_variance import OneVariancePlotsMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.plots.studies import StudyPlotsMixin
from ...base.predictions import PredictionMixin
from ...base.results import Results
from ...base.studies import StudiesMixin
from ...base.true_values import TrueValuesMixin
from ...inference.one_variance import OneVarianceFit
from ...report.paragraph import Account
from . import account


class TableMetaResults(
    ExactResultsMixin,
    OneVarianceMixin,
    StudiesMixin,
    TrueValuesMixin,
    PredictionMixin,
    RowPlotsMixin,
    OneVariancePlotsMixin,
    FunnelMixin,
    StudyPlotsMixin,
    Results[OneVarianceFit],
):
    """A fitted `TableMeta`. ``params`` is the coefficients, then ``tau2``. Ratios are logarithms."""

    _fit: OneVarianceFit
    _title = "Meta-analysis of 2x2 tables"
    _units = "studies"
    _kept_numbers = ("llf", "i2")

    def _account(self, units: str, significance: float) -> Account:
        return account.describe(self._fit, units, significance)
