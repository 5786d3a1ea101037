"""The results of a network meta-analysis."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Literal

import pandas as pd

from ...base.plots.rows import RowPlotsMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...base.unavailable import unavailable
from ...data.columns import Frame
from ...inference import prediction
from ...inference.hypothesis import HypothesisTest
from ...inference.influence import Influence
from ...inference.prediction import PredictionResults
from ...report.paragraph import Account, Report
from ...report.scale import Scale, Transform
from ...report.sections import Sections
from ...report.summary import Summary
from ...report.units import Units, names_rows
from ...support import options
from . import account, comparisons, refits, summary
from .fit import NetworkFit
from .plots import NetworkPlotsMixin
from .tables import NetworkTablesMixin

_NO_ONE_MEAN = "A network has an effect for each pair of treatments, and no one mean"
_BY_MODERATOR = f"{_NO_ONE_MEAN}. Use contrasts(at=...) or plot_forest(at=...) for chosen values of the moderators."
_RANKS = "The rows of a network are pairs of arms, which have no order. ranking() ranks the treatments."
_PARTS = "Some of a network's studies need not connect its treatments. Fit them with subset=, or use a moderator."
_FUNNEL = f"{_NO_ONE_MEAN} about which a funnel is symmetric. Fit one comparison's studies with RandomEffectsMeta."


# The network's plot_forest draws treatments, so it has other options than the one of rows that it hides.
class NetworkMetaResults(  # type: ignore[misc]
    NetworkTablesMixin, NetworkPlotsMixin, RowPlotsMixin, TrueValuesMixin, Results[NetworkFit]
):
    """A fitted `NetworkMeta`.

    ``params`` is each treatment against the reference, then the moderators' slopes, and then ``tau2``. Start with
    `summary`, `league_table` and `plot_network`. ``nobs`` counts the independent contrasts: one less than the arms of
    each study. `posterior` and `sample_posterior` are of each pair's true effect in its own study.
    """

    _fit: NetworkFit
    _title = "Network meta-analysis"
    _units = "studies"
    _kept_numbers = ("llf", "i2", "r2")

    weights = unavailable(f"{_NO_ONE_MEAN} in which a row has a weight. get_influence() has each study's leverage.")
    marginal_means = unavailable(_BY_MODERATOR)
    plot_means = unavailable(_BY_MODERATOR)
    plot_bubble = unavailable(_BY_MODERATOR)
    ranks = unavailable(_RANKS)
    plot_ranks = unavailable(_RANKS)
    subgroups = unavailable(_PARTS)
    cumulative = unavailable(_PARTS)
    plot_cumulative = unavailable(_PARTS)
    plot_leave_one_out = unavailable(f"{_NO_ONE_MEAN} to draw. leave_one_out() has every treatment's effect.")
    plot_shrinkage = unavailable(f"{_NO_ONE_MEAN} that all rows shrink towards. posterior() has each pair's estimates.")
    plot_funnel = unavailable(_FUNNEL)
    test_asymmetry = unavailable(_FUNNEL)
    outliers = unavailable("The pairs of a study depend on each other. get_influence() finds the unusual studies.")

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    def _read_units(self, word: str) -> Units:
        """The report counts studies, so a word for their comparisons would be false."""
        return Units(self._units if names_rows(word) else word)

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, units.rows, significance)

    @options.strict_keywords
    def summary(self, *, alpha: float = 0.05, title: str | None = None, transform: Transform | None = None) -> Summary:
        """The fit as text, HTML or LaTeX.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        title : str, optional
            A title in the place of the model's.
        transform : callable, optional
            Adds a table of the treatments against the reference on another scale. For example,
            ``lambda x: 1 - np.exp(x)`` turns log risk ratios into efficacies.

        Returns
        -------
        Summary
            It prints as text, and shows as HTML in Jupyter.
        """
        usual = super().summary(alpha=alpha, title=title)
        if transform is None:
            return usual
        added = summary.treatment_block(self._fit, Scale.of(self._fit.family, transform), float(alpha))
        is_shown = any(table.header[0] == added.header[0] for table in usual.tables)
        return usual if is_shown else replace(usual, tables=[*usual.tables, added])

    @options.strict_keywords
    def report(self, *, alpha: float = 0.05, units: str | None = None, transform: Transform | None = None) -> Report:
        """The paragraphs of methods and results that describe this network in a paper, with their references.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        units : str, optional
            What the studies are, in the plural, such as ``"trials"``.
        transform : callable, optional
            Adds the treatments against the reference on another scale, as in `summary`.

        Returns
        -------
        Report
            A draft, which prints as text and shows as HTML in Jupyter. It gives the effects of up to twelve treatments
            against the reference. Act on its ``notes`` before you publish.
        """
        usual = super().report(alpha=alpha, units=units)
        if transform is None:
            return usual
        added = account.effects_sentence(self._fit, Scale.of(self._fit.family, transform), float(alpha))
        return replace(usual, results=" ".join([usual.results, *(text for text in added if text not in usual.results)]))

    @property
    def tau2(self) -> float:
        """The variance between studies of the true effect of any comparison."""
        return self._fit.tau2

    @cached_property
    def i2(self) -> float:
        """`tau2` as a fraction of a typical contrast's variance. For ``"dl"`` it is ``(Q - df) / Q``, as in netmeta."""
        return float(self._fit.i2_at(self.tau2))

    @cached_property
    def r2(self) -> float:
        """The fraction of `tau2` that the moderators explain, by a refit without them. It is at least 0."""
        return refits.r2(self._fit)

    @options.strict_keywords
    def conf_int_tau2(self, alpha: float = 0.05) -> tuple[float, float]:
        """The confidence interval of `tau2`, as in `conf_int`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives a 95% interval.

        Returns
        -------
        tuple of float
            The lower and the upper limit: from the profile likelihood, or for ``"dl"`` by the Q-profile method.
        """
        lower, upper = self.conf_int(alpha).iloc[self._fit.tau2_position]
        return lower, upper

    def test_moderators(self) -> HypothesisTest:
        """Test that the slopes of all moderators are 0.

        Returns
        -------
        HypothesisTest
            A Wald chi-square test. `wald_test_terms` tests each term, and the treatments together.
        """
        return summary.of_moderators(self._fit)

    @options.strict_keywords
    def get_prediction(
        self,
        exog: Frame | None = None,
        transform: bool = True,
        *,
        method: Literal["plug-in", "integrated"] = "plug-in",
        prior_scale: float | None = None,
    ) -> PredictionResults:
        """The mean effect at the fitted pairs or at new ones, with confidence and prediction intervals.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New data, with the columns of the two treatments and of any moderators. By default, the fitted pairs.
        transform : bool, default True
            It must be True: new data go through the formula.
        method : {"plug-in", "integrated"}, default "plug-in"
            How the prediction interval of a new study's true effect is found. ``"plug-in"`` takes ``tau2`` as known,
            and covers too little with few studies. ``"integrated"`` averages over it.
        prior_scale : float, optional
            For ``method="integrated"``, the scale of the prior, as in `posterior`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has the means, their confidence limits and the prediction limits.

        See Also
        --------
        contrasts : The same for every pair of treatments.
        """
        return prediction.predict(self._fit, comparisons.target(self._fit, exog, transform), method, prior_scale)

    @options.strict_keywords
    def predict(self, exog: Frame | None = None, transform: bool = True) -> pd.Series:
        """The mean effect at the fitted pairs or at new ones.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New data, with the columns of the two treatments and of any moderators. By default, the fitted pairs.
        transform : bool, default True
            It must be True: new data go through the formula.

        Returns
        -------
        pandas.Series
            One value for each row, on the scale of the fit. A row with a missing value gets NaN.
        """
        return prediction.means(self.get_prediction(exog, transform))

    @options.strict_keywords
    def leave_one_out(self, *, progress: bool = True) -> pd.DataFrame:
        """Refit without each study in turn, to see whether a conclusion rests on one of them.

        Parameters
        ----------
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each study that is left out. The columns are those of ``params``, and then each coefficient's
            standard error at the refit's ``tau2``: ``A_se``, or for a fit with integrated errors ``A_model_se``. A
            treatment that only this study links to the reference is NaN, with a warning.
        """
        return refits.leave_one_out(self._fit, progress)

    @options.strict_keywords
    def get_influence(self, *, progress: bool = True) -> Influence:
        """How unusual each study is, and how much it moves the coefficients.

        Parameters
        ----------
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        Influence
            For each study, its deleted residual, Cook's distance, and the sum of its contrasts' leverages. The residual
            has no sign, as a pair has no natural direction. For a multi-arm study it is the normal deviate with the
            same p-value as the joint test of its contrasts.
        """
        return refits.influence(self._fit, progress)
