"""The results of a random-effects meta-analysis."""

from functools import cached_property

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
from ...report.sections import Sections
from ...support import options
from ...support.parallel import Seed
from . import summary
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
    """A fitted `RandomEffectsMeta`. ``params`` is the coefficients, then ``tau2``."""

    _fit: MetaFit
    _title = "Random-effects meta-analysis"
    _kept_numbers = ("llf", "llf_restricted", "h2", "r2")

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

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
        method: str = "q-profile",
        n_boot: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> tuple[float, float]:
        """A confidence interval for `tau2`, as ``(lower, upper)``.

        ``method`` is ``"q-profile"`` (Viechtbauer 2007), ``"profile"``, ``"wald"`` or ``"bootstrap"``. The
        profile is of the likelihood for ``"ml"`` and homogeneous fits, and otherwise of the restricted one.
        """
        fit, significance = self._fit, options.significance(alpha)
        method = options.choice("method", method, ("q-profile", "profile", "wald", "bootstrap"))
        if method == "bootstrap":
            return bootstrap.percentile_interval(
                fit, "heterogeneity_variance", significance, n_boot, rng, n_jobs, progress
            )
        if method == "wald":
            return wald_interval(self.tau2, fit.se[-1], significance)
        check_estimable(fit.rows)
        lower, upper = (
            profile.interval(fit.profile(), significance)[0]
            if method == "profile"
            else fit.variance_interval(significance)
        )
        return float(lower), float(upper)

    def test_asymmetry(self) -> HypothesisTest:
        """Egger's test of funnel-plot asymmetry, as metafor's ``regtest``.

        The standard error joins the model as a moderator; ``statistic`` is its z, or with Knapp-Hartung its t.
        """
        return small_studies.egger_test(self._fit)

    @options.strict_keywords
    def trim_and_fill(self, *, side: str | None = None, estimator: str = "L0") -> TrimAndFillResults:
        """Add the studies that would make the funnel symmetric, and refit (Duval and Tweedie 2000).

        ``side`` is where studies are missing, ``"left"`` or ``"right"``; by default Egger's test decides.
        ``estimator``, of their number, is ``"L0"`` or ``"R0"``.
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

        It is exact where there are at most ``n_perm`` arrangements.
        """
        return permutation_test(self._fit, n_perm, rng, n_jobs, progress)
