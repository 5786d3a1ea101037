"""The members of results with an exact likelihood and normal heterogeneity."""

from ..data.design import check_estimable
from ..inference import bootstrap
from ..inference.hypothesis import wald_interval
from ..inference.one_variance import OneVarianceFit
from ..report import exact_summary
from ..report.sections import Sections
from ..support import options
from ..support.parallel import Seed


class ExactResultsMixin:
    _fit: OneVarianceFit

    def _sections(self, significance: float) -> Sections:
        return exact_summary.describe(self._fit, significance)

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
        """A confidence interval for `tau2`, as ``(lower, upper)``: ``"profile"``, ``"wald"`` or ``"bootstrap"``."""
        fit, significance = self._fit, options.significance(alpha)
        method = options.choice("method", method, ("profile", "wald", "bootstrap"))
        if method != "profile" and fit.variance_is_fixed:
            raise ValueError(f"tau2 is fixed at 0 in this fit, so it has no {method} interval. Use method='profile'.")
        if method == "bootstrap":
            return bootstrap.percentile_interval(
                fit, "heterogeneity_variance", significance, n_boot, rng, n_jobs, progress
            )
        if method == "wald":
            return wald_interval(fit.variance, fit.se[-1], significance)
        check_estimable(fit.rows)
        lower, upper = fit.with_method("ml").variance_interval(significance).tolist()
        return lower, upper
