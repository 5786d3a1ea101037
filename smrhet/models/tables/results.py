"""The results of a meta-analysis of 2x2 tables."""

from __future__ import annotations

from typing import Literal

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
from ...inference.hypothesis import HypothesisTest
from ...inference.one_variance import OneVarianceFit
from ...report.paragraph import Account
from ...report.units import Units
from ...support import options
from . import account, asymmetry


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

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, units.rows, significance)

    @options.strict_keywords
    def test_asymmetry(self, *, method: Literal["harbord", "egger", "begg"] = "harbord") -> HypothesisTest:
        """Test whether small trials find other effects than large ones, which makes the funnel asymmetric.

        Publication bias is only one cause of asymmetry. With few trials every method has little power, so a large
        p-value does not show that there is no bias.

        Parameters
        ----------
        method : {"harbord", "egger", "begg"}, default "harbord"
            Which test to use. The regressions adjust for any moderators.

            - ``"harbord"``: Egger's regression on each table's score and its variance. It needs no correction of zero
              cells, and leaves out the tables with no events or only events. Risk differences are tested on their odds
              ratios.
            - ``"egger"``, ``"begg"``: the classical tests, as for `RandomEffectsMeta`, on each table's effect with a
              half added to the cells of a table that has a zero. An effect and its standard error come from the same
              cells, so these can find asymmetry where there is no bias.

        Returns
        -------
        HypothesisTest
            ``statistic`` is a t, or for ``"begg"`` Kendall's tau. It is positive if small trials find larger effects.

        References
        ----------
        Harbord RM, Egger M, Sterne JAC (2006). A modified test for small-study effects in meta-analyses of controlled
        trials with binary endpoints. Statistics in Medicine 25, 3443-3457.
        """
        return asymmetry.test_asymmetry(self._fit, method)
