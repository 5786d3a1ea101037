"""The results of a random-effects meta-analysis."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

from ...base.model import model_around
from ...base.one_variance import OneVarianceMixin
from ...base.plots.funnel import FunnelMixin
from ...base.plots.one_variance import OneVariancePlotsMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.plots.studies import StudyPlotsMixin
from ...base.predictions import PredictionMixin
from ...base.results import Results, results_of
from ...base.studies import StudiesMixin
from ...base.true_values import TrueValuesMixin
from ...data.design import check_estimable
from ...inference import bootstrap, small_studies
from ...inference.hypothesis import HypothesisTest, wald_interval
from ...inference.one_variance import i2
from ...inference.permutation import PermutationResults, permutation_test
from ...numerics.solvers import profile
from ...report.paragraph import Account
from ...report.sections import Sections
from ...report.units import Units
from ...support import options
from ...support.parallel import Seed
from . import account, summary
from .fit import MetaFit
from .trim_and_fill import TrimAndFillResults, filled_fit


class RandomEffectsMetaResults(
    OneVarianceMixin,
    StudiesMixin,
    TrueValuesMixin,
    PredictionMixin,
    RowPlotsMixin,
    OneVariancePlotsMixin,
    FunnelMixin,
    StudyPlotsMixin,
    Results[MetaFit],
):
    """A fitted `RandomEffectsMeta`.

    ``params`` is the coefficients, then ``tau2``. Start with `summary`, `report` and `plot_forest`.
    """

    _fit: MetaFit
    _title = "Random-effects meta-analysis"
    _units = "studies"
    _kept_numbers = ("llf", "llf_restricted", "h2", "r2")

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, units.rows, significance)

    @cached_property
    def h2(self) -> float:
        """Total over sampling variability. For a homogeneous fit, ``Q / df``."""
        return self._fit.h2

    @property
    def i2(self) -> float:
        """The fraction of the total variability that is due to heterogeneity."""
        return i2(self.h2)

    @cached_property
    def r2(self) -> float:
        """The fraction of ``tau2`` that the moderators explain; for a homogeneous fit, that of ``Q / df``.

        It is 0 without moderators, and NaN where it has no meaning: with no constant or a given ``tau2``.
        """
        return self._fit.r2()

    @cached_property
    def llf_restricted(self) -> float:
        """The restricted log-likelihood at `tau2`, with metafor's constants."""
        return self._fit.llf_restricted()

    @options.strict_keywords
    def conf_int_tau2(
        self,
        alpha: float = 0.05,
        *,
        method: Literal["q-profile", "profile", "wald", "bootstrap"] = "q-profile",
        n_boot: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> tuple[float, float]:
        """A confidence interval for `tau2`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        method : {"q-profile", "profile", "wald", "bootstrap"}, default "q-profile"
            ``"q-profile"`` inverts the generalised Q statistic (Viechtbauer 2007), whatever the estimator.
            ``"profile"`` is of the likelihood for ``"ml"`` and homogeneous fits, and otherwise of the restricted one.
            ``"wald"`` and the parametric ``"bootstrap"`` cover too little with few studies.
        n_boot : int, default 1000
            The number of data sets that ``"bootstrap"`` draws.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the result reproducible.
        n_jobs : int, optional
            The number of processes, as in joblib. The result does not depend on it.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        tuple of float
            The lower and the upper limit.

        References
        ----------
        Viechtbauer W (2007). Confidence intervals for the amount of heterogeneity in meta-analysis. Statistics in
        Medicine 26, 37-52.
        """
        fit = self._fit
        significance = options.significance(alpha)
        method = options.choice("method", method, ("q-profile", "profile", "wald", "bootstrap"))
        if method == "bootstrap":
            return bootstrap.percentile_interval(
                fit, "heterogeneity_variance", significance, n_boot, rng, n_jobs, progress
            )
        if method == "wald":
            return wald_interval(self.tau2, fit.se[fit.variance_position], significance)
        check_estimable(fit.rows)
        if method == "profile":
            lower, upper = profile.interval(fit.profile(), significance)[0]
        else:
            lower, upper = fit.variance_interval(significance)
        return float(lower), float(upper)

    @options.strict_keywords
    def test_asymmetry(
        self, *, method: Literal["meta-regression", "egger", "begg"] = "meta-regression"
    ) -> HypothesisTest:
        """Test whether small studies find other effects than large ones, which makes the funnel asymmetric.

        Publication bias is only one cause of asymmetry. With few studies every method has little power, so a large
        p-value does not show that there is no bias.

        Parameters
        ----------
        method : {"meta-regression", "egger", "begg"}, default "meta-regression"
            Which test to use. Choose it before you see the results.

            - ``"meta-regression"``: Egger's test in its random-effects form. The standard error joins the model as a
              moderator, as in metafor's ``regtest``. With few studies it holds its level only if the fit has
              Knapp-Hartung errors.
            - ``"egger"``: Egger's classical test, a weighted regression on the standard error whose errors are a
              multiple of the sampling variances. It is metafor's ``model="lm"``, and the default of R's meta. It does
              not use ``tau2``, and rejects too rarely if the true effects vary and the studies' sizes are very uneven.
            - ``"begg"``: Begg and Mazumdar's rank correlation between the standardised effects and their variances.
              It takes no moderators, and rejects too rarely if either of those holds. Its p-value is from the exact
              distribution of Kendall's tau, for up to 150 studies without ties.

        Returns
        -------
        HypothesisTest
            ``statistic`` is the z or t of the standard error's slope, or Kendall's tau. It is positive if small
            studies find larger effects.

        See Also
        --------
        SelectionMeta : A model of publication that depends on the p-value.

        References
        ----------
        Egger M, Davey Smith G, Schneider M, Minder C (1997). Bias in meta-analysis detected by a simple, graphical
        test. BMJ 315, 629-634.

        Begg CB, Mazumdar M (1994). Operating characteristics of a rank correlation test for publication bias.
        Biometrics 50, 1088-1101.
        """
        method = options.choice("method", method, ("meta-regression", "egger", "begg"))
        if method == "meta-regression":
            return small_studies.egger_test(self._fit)
        return small_studies.classical_test(self._fit, method)

    @options.strict_keywords
    def trim_and_fill(
        self, *, side: Literal["left", "right"] | None = None, estimator: Literal["L0", "R0"] = "L0"
    ) -> TrimAndFillResults:
        """Add the studies that would make the funnel symmetric, and refit.

        This is a sensitivity analysis, not a correction: heterogeneity alone can make it add studies.

        Parameters
        ----------
        side : {"left", "right"}, optional
            Where studies are missing. By default the sign of Egger's test decides.
        estimator : {"L0", "R0"}, default "L0"
            Duval and Tweedie's estimator of their number.

        Returns
        -------
        TrimAndFillResults
            The added studies, and the fit that includes them. It prints as a summary.

        References
        ----------
        Duval S, Tweedie R (2000). Trim and fill: a simple funnel-plot-based method of testing and adjusting for
        publication bias in meta-analysis. Biometrics 56, 455-463.
        """
        self._fit.check_unclustered("Trim and fill")
        missing = small_studies.missing_studies(self._fit, side, estimator)
        fit = filled_fit(self._fit, missing)
        results = results_of(model_around(type(self.model), fit.family), fit)
        return TrimAndFillResults(len(missing.effects), missing.side, results, self._fit, fit)

    @options.strict_keywords
    def permutation_test(
        self, n_perm: int = 2000, *, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> PermutationResults:
        """Test the coefficients by refitting with the moderators permuted, or without any, the effects' signs flipped.

        Parameters
        ----------
        n_perm : int, default 2000
            The number of arrangements to fit. If there are no more than this, all are fitted and the test is exact.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the result reproducible.
        n_jobs : int, optional
            The number of processes, as in joblib. The result does not depend on it.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        PermutationResults
            The ``pvalues`` of the coefficients, and the joint test of the ``moderators``.

        References
        ----------
        Higgins JPT, Thompson SG (2004). Controlling the risk of spurious findings from meta-regression. Statistics in
        Medicine 23, 1663-1682.
        """
        return permutation_test(self._fit, n_perm, rng, n_jobs, progress)
