"""The members of results with an exact likelihood and normal heterogeneity."""

from __future__ import annotations

from typing import Literal

from ..data.design import check_estimable
from ..inference import bootstrap
from ..inference.hypothesis import wald_interval
from ..inference.one_variance import OneVarianceFit
from ..report import exact_summary
from ..report.sections import Sections
from ..support import options
from ..support.parallel import Seed


class ExactResultsMixin:
    """For tables, proportions and log-normal risks."""

    _fit: OneVarianceFit

    def _sections(self, significance: float) -> Sections:
        return exact_summary.describe(self._fit, significance)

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
            The profile likelihood, the estimate plus and minus z standard errors, or the percentiles of a parametric
            bootstrap. The last two cover too little with few rows, and need a fit that estimates ``tau2``.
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
            The lower and the upper limit. The upper is infinite if the data put no bound on ``tau2``.
        """
        fit = self._fit
        significance = options.significance(alpha)
        method = options.choice("method", method, ("profile", "wald", "bootstrap"))
        if method != "profile" and fit.variance_is_fixed:
            raise ValueError(f"tau2 is fixed at 0 in this fit, so it has no {method} interval. Use method='profile'.")
        if method == "bootstrap":
            return bootstrap.percentile_interval(
                fit, "heterogeneity_variance", significance, n_boot, rng, n_jobs, progress
            )
        if method == "wald":
            return wald_interval(fit.variance, fit.se[fit.variance_position], significance)
        check_estimable(fit.rows)
        lower, upper = fit.with_method("ml").variance_interval(significance).tolist()
        return lower, upper
