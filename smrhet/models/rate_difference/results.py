"""The results of a common rate difference."""

import pandas as pd

from ...base.results import Results
from ...data import columns
from ...inference.prediction import PredictionResults, means
from ...report.sections import Sections
from ...support import options
from . import prediction, summary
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

    @property
    def baseline_rates(self) -> pd.Series:
        """The rate of the unexposed in each stratum, at the fitted difference."""
        return pd.Series(self._fit.rates()[:, 0], self._fit.family.labels, name="baseline_rate")

    @options.strict_keywords
    def get_prediction(self, exog: columns.Frame | None = None) -> PredictionResults:
        """The expected events of the fitted cells, or of new rows in the fitted strata, with Wald intervals."""
        return prediction.predict(self._fit, exog)

    @options.strict_keywords
    def predict(self, exog: columns.Frame | None = None) -> pd.Series:
        """The expected events of the fitted cells, or of new rows in the fitted strata."""
        return means(self.get_prediction(exog))
