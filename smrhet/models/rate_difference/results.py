"""The results of a common rate difference."""

import numpy as np
import pandas as pd

from ...base.results import Results
from ...data import columns
from ...inference.prediction import PredictionResults, means
from ...report import forest_plot
from ...report.drawing.forest import LeftOut, Line, Table
from ...report.drawing.style import Axes, Figure
from ...report.sections import Sections
from ...support import options
from . import prediction, summary
from .fit import RateDifferenceFit


def _forest_lines(fit: RateDifferenceFit, order: columns.PerRow | None, significance: float) -> list[Line]:
    family, weights = fit.family, fit.weights()
    if order is None:
        sequence = np.arange(len(weights))
    elif isinstance(order, str):
        sequence = forest_plot.ranking(options.choice("order", order, ("estimate", "weight")), family, weights)
    else:
        keys = columns.as_series(columns.align(order, family.labels, "order"), "order")
        sequence = columns.ordering(keys.set_axis(family.labels))
    rows = forest_plot.row_lines(family, weights, significance)
    return [
        *(rows[i] for i in sequence),
        Line("diamond", "Common difference", fit.params[0], *fit.limits(significance)[0]),
    ]


class CommonRateDifferenceResults(Results[RateDifferenceFit]):
    """A fitted `CommonRateDifference`. ``params`` is the one difference, per ``per`` of person-time.

    ``n_params`` also counts a baseline rate for each stratum.
    """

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

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        order: columns.PerRow | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        null: float | None = 0.0,
        ax: Axes | None = None,
    ) -> Figure:
        """Each stratum's difference, with Zou and Donner's (2008) interval from exact limits, and the common one.

        ``order`` is ``"estimate"``, ``"weight"``, or a value for each stratum to sort by. ``null`` places the
        dashed line.
        """
        family, significance = self._fit.family, options.significance(alpha)
        look = forest_plot.ForestOptions(
            significance=significance, xlim=xlim, xlabel=f"Rate difference per {family.per:g}", null=null, ax=ax
        )
        lines = _forest_lines(self._fit, order, significance)
        if family.n_left_out:
            lines.append(Line("note", f"Left out for lack of one group: {family.left_out}"))
        return forest_plot.plot(family, Table(lines, left_out=LeftOut(family.rows.spec.n_dropped)), look)
