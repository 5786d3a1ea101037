"""The results of a common rate difference."""

from __future__ import annotations

import pandas as pd

from ...base.results import Results
from ...data import columns
from ...inference.prediction import PredictionResults, means
from ...report.paragraph import Account
from ...report.sections import Sections
from ...report.units import Units
from ...support import options
from . import account, prediction, summary
from .fit import RateDifferenceFit
from .plots import RateDifferencePlotsMixin


class CommonRateDifferenceResults(RateDifferencePlotsMixin, Results[RateDifferenceFit]):
    """A fitted `CommonRateDifference`. ``params`` is the one difference, per ``per`` of person-time.

    ``n_params`` also counts a baseline rate for each stratum.
    """

    _fit: RateDifferenceFit
    _title = "Common rate difference"

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, significance)

    @property
    def baseline_rates(self) -> pd.Series:
        """The rate of the unexposed in each stratum, at the fitted difference."""
        return pd.Series(self._fit.rates()[:, 0], self._fit.family.labels, name="baseline_rate")

    @options.strict_keywords
    def get_prediction(self, exog: columns.Frame | None = None) -> PredictionResults:
        """The expected events of the fitted cells, or of new rows in the fitted strata, with Wald intervals.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, with the columns of the exposure, the strata and the person-time. By default, the fitted cells.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has the means and their confidence limits, which cover too little with few events.
        """
        return prediction.predict(self._fit, exog)

    @options.strict_keywords
    def predict(self, exog: columns.Frame | None = None) -> pd.Series:
        """The expected events of the fitted cells, or of new rows in the fitted strata.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, with the columns of the exposure, the strata and the person-time. By default, the fitted cells.

        Returns
        -------
        pandas.Series
            One value for each row.
        """
        return means(self.get_prediction(exog))
