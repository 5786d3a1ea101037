"""The results of a Poisson heterogeneity model."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

from ...base.neighbours import NeighboursMixin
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
from ...report.paragraph import Account
from ...report.sections import Sections
from ...report.units import Units
from ...support import options
from ...support.parallel import Seed
from . import account, summary
from .fit import PoissonFit


class PoissonHeterogeneityResults(
    OneVarianceMixin,
    TrueValuesMixin,
    CountsMixin,
    NeighboursMixin,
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
    _units = "areas"
    _kept_numbers = ("llf", "i2", "psh")

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, units.rows, significance)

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
        """A confidence interval for the mean risk `mu`.

        It is ``mu`` plus and minus z standard errors, but not below 0, as in Table 2 of Böhning et al. (2004). With
        another ``cov_type`` than ``"nonrobust"`` it is found on the log scale.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        lower, upper = self._fit.mean_limits(options.significance(alpha)).tolist()
        return lower, upper

    @cached_property
    def psh(self) -> float:
        """The proportion of the raw ratios' variance that is heterogeneity: Kettermann (2004), 2.45."""
        return self._fit.psh()

    @options.strict_keywords
    def test_homogeneity(self, *, mean: Literal["pooled", "simple", "weighted"] | float = "pooled") -> HypothesisTest:
        """Test that the rows differ by no more than chance and the covariates explain.

        Parameters
        ----------
        mean : {"pooled", "simple", "weighted"} or float, default "pooled"
            The mean that the counts are held against, as in `PoissonHeterogeneity.fit`.

        Returns
        -------
        HypothesisTest
            Pearson's chi-square. With few cases a row its p-value can be too small; use `smrhet.lr_test` then.
            With ``suppressed=`` it is that likelihood-ratio test, and ``mean`` must be left out.
        """
        return self._fit.homogeneity(check_mean("homogeneous", mean, self._fit.rows.intercept_only))

    @options.strict_keywords
    def conf_int_tau2(
        self,
        alpha: float = 0.05,
        *,
        method: Literal["profile", "wald", "bootstrap"] = "profile",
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
        method : {"profile", "wald", "bootstrap"}, default "profile"
            ``"profile"`` is of ``tau2`` itself in the Poisson-gamma likelihood, whatever the estimator. ``"wald"`` and
            the parametric ``"bootstrap"`` cover too little with few areas.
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
        """
        fit = self._fit
        significance = options.significance(alpha)
        method = options.choice("method", method, ("profile", "wald", "bootstrap"))
        if method == "bootstrap":
            return bootstrap.percentile_interval(
                fit, "heterogeneity_variance", significance, n_boot, rng, n_jobs, progress
            )
        if method == "wald":
            return wald_interval(self.tau2, fit.tau2_se(), significance)
        lower, upper = fit.tau2_limits(significance).tolist()
        return lower, upper
