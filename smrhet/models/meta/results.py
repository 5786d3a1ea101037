"""The results of a random-effects meta-analysis."""

from functools import cached_property

import pandas as pd

from ...base.one_variance import OneVarianceMixin
from ...base.predictions import PredictionMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...data.columns import PerRow
from ...data.design import check_estimable
from ...inference import bootstrap, contrasts, influence, small_studies, subgroups
from ...inference.hypothesis import HypothesisTest, wald_interval
from ...numerics.solvers import profile
from ...report.sections import Sections
from ...report.subgroups import SubgroupResults, describe_subgroups
from ...support import options
from ...support.parallel import Seed
from . import summary
from .fit import MetaFit, i2


class RandomEffectsMetaResults(OneVarianceMixin, TrueValuesMixin, PredictionMixin, Results[MetaFit]):
    """A fitted `RandomEffectsMeta`. ``params`` is the coefficients, then ``tau2``."""

    _fit: MetaFit
    _title = "Random-effects meta-analysis"
    _kept_numbers = ("llf", "llf_restricted", "h2", "r2")

    def _sections(self, level: float) -> Sections:
        return summary.describe(self._fit, level)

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

    @property
    def weights(self) -> pd.Series:
        """The studies' inverse-variance weights, which add up to 1."""
        weights = self._fit.weights()
        return self._fit.rows.series(weights / weights.sum(), "weight")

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
        fit, level = self._fit, options.level(alpha)
        method = options.choice("method", method, ("q-profile", "profile", "wald", "bootstrap"))
        if method == "bootstrap":
            return bootstrap.percentile_interval(fit, "heterogeneity_variance", level, n_boot, rng, n_jobs, progress)
        if method == "wald":
            return wald_interval(self.tau2, fit.se[-1], level)
        check_estimable(fit.rows)
        lower, upper = (
            profile.interval(fit.profile(), level)[0] if method == "profile" else fit.variance_interval(level)
        )
        return float(lower), float(upper)

    def test_moderators(self) -> HypothesisTest:
        """Test that all coefficients but the intercept are 0; without an intercept, all of them."""
        return contrasts.test_moderators(self._fit)

    def test_asymmetry(self) -> HypothesisTest:
        """Egger's test of funnel-plot asymmetry, as metafor's ``regtest``.

        The standard error joins the model as a moderator; ``statistic`` is its z, or with Knapp-Hartung its t.
        """
        return small_studies.egger_test(self._fit)

    @options.strict_keywords
    def cumulative(self, order: PerRow | None = None, *, alpha: float = 0.05, progress: bool = True) -> pd.DataFrame:
        """Refit as the studies are added one by one.

        ``order`` is a column name or the values to sort by, such as the year; ties keep the data's order. A
        row holds ``k`` and the columns of `leave_one_out`, and each coefficient's ``_lower`` and ``_upper``
        limit. Rows are NaN until the moderators can be estimated.
        """
        return influence.cumulative(self._fit, order, options.level(alpha), progress)

    @options.strict_keywords
    def subgroups(
        self, by: PerRow, *, common_tau2: bool = False, alpha: float = 0.05, progress: bool = True
    ) -> SubgroupResults:
        """The pooled effect of each group, and the test between groups.

        Parameters
        ----------
        by
            A column name, or a label for each study. Studies without one are left out, and counted in the summary.
        common_tau2
            False fits each group on its own. True fits one model with a term for the group, so that the
            groups share ``tau2`` and the moderators' slopes.

        With moderators, a group's effect is its prediction at their mean over the studies in any group. Under
        Knapp-Hartung, groups fitted on their own are compared by Welch's test.
        """
        level = options.level(alpha)
        return describe_subgroups(self._fit, subgroups.subgroups(self._fit, by, common_tau2, level, progress), level)
