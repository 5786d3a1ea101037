"""The results of a Poisson heterogeneity model."""

from functools import cached_property

from ...base.one_variance import OneVarianceMixin
from ...base.plots.funnel import FunnelMixin
from ...base.plots.maps import MapMixin
from ...base.plots.one_variance import OneVariancePlotsMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.predictions import CountsMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...families.counts import check_mean
from ...inference import bootstrap
from ...inference.hypothesis import HypothesisTest, wald_interval
from ...report.sections import Sections
from ...support import options
from ...support.parallel import Seed
from . import summary
from .fit import PoissonFit


class PoissonHeterogeneityResults(
    OneVarianceMixin,
    TrueValuesMixin,
    CountsMixin,
    RowPlotsMixin,
    OneVariancePlotsMixin,
    FunnelMixin,
    MapMixin,
    Results[PoissonFit],
):
    """A fitted `PoissonHeterogeneity`. ``params`` is the coefficients of the log risk, then ``alpha``.

    ``tau2`` is the variance of the risks, ``alpha * mean(mu_i^2)``.
    """

    _fit: PoissonFit
    _title = "Poisson heterogeneity"
    _kept_numbers = ("llf", "i2", "psh")

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    @property
    def alpha(self) -> float:
        """The relative variance of the risks: their squared coefficient of variation."""
        return self._fit.variance

    @property
    def mu(self) -> float:
        """The mean risk, for a model with an intercept alone."""
        return self._fit.mu

    @property
    def mu_se(self) -> float:
        """The standard error of `mu`, allowing for heterogeneity."""
        return self._fit.mu_se

    @options.strict_keywords
    def conf_int_mu(self, alpha: float = 0.05) -> tuple[float, float]:
        """``mu`` plus and minus z standard errors, not below 0: Böhning et al. (2004), Table 2.

        With another ``cov_type`` than ``"nonrobust"`` the interval is on the log scale.
        """
        lower, upper = self._fit.mean_limits(options.significance(alpha)).tolist()
        return lower, upper

    @cached_property
    def psh(self) -> float:
        """The proportion of the raw ratios' variance that is heterogeneity: Kettermann (2004), 2.45."""
        return self._fit.psh()

    @options.strict_keywords
    def test_homogeneity(self, *, mean: str | float = "pooled") -> HypothesisTest:
        """Pearson's chi-square at the pooled fit, or at another ``mean``."""
        return self._fit.homogeneity(check_mean("homogeneous", mean, self._fit.rows.intercept_only))

    @options.strict_keywords
    def conf_int_tau2(
        self,
        alpha: float = 0.05,
        *,
        method: str = "profile",
        n_boot: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> tuple[float, float]:
        """A confidence interval for `tau2`, as ``(lower, upper)``.

        ``method`` is ``"profile"``, ``"wald"`` or ``"bootstrap"``. The profile is of ``tau2`` itself in the
        Poisson-gamma likelihood, whatever the estimator.
        """
        fit, significance = self._fit, options.significance(alpha)
        method = options.choice("method", method, ("profile", "wald", "bootstrap"))
        if method == "bootstrap":
            return bootstrap.percentile_interval(
                fit, "heterogeneity_variance", significance, n_boot, rng, n_jobs, progress
            )
        if method == "wald":
            return wald_interval(self.tau2, fit.tau2_se(), significance)
        lower, upper = fit.tau2_limits(significance).tolist()
        return lower, upper
