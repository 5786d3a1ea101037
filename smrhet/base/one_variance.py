"""The members of results with one variance. Each hands the fit to a function."""

import pandas as pd

from ..inference import influence
from ..inference.influence import Influence
from ..inference.one_variance import OneVarianceFit
from ..report import fit_plots, sections
from ..report.drawing.style import Axes, Figure
from ..support import options


class OneVarianceMixin:
    _fit: OneVarianceFit

    @property
    def tau2(self) -> float:
        """The variance of the true effects or risks, beyond what the covariates explain."""
        return self._fit.heterogeneity_variance

    @property
    def tau2_untruncated(self) -> float:
        """A closed-form estimate before a negative value is set to 0. For other methods, `tau2`."""
        return self._fit.untruncated

    def _sections(self, level: float) -> sections.Sections:
        return sections.one_variance(self._fit, level)

    @options.strict_keywords
    def leave_one_out(self, *, progress: bool = True) -> pd.DataFrame:
        """Refit without each row in turn: the coefficients, the variance and the coefficients' standard errors."""
        return influence.leave_one_out(self._fit, progress)

    @options.strict_keywords
    def get_influence(self, *, progress: bool = True) -> Influence:
        """Deleted residuals, Cook's distances and leverages."""
        return influence.influence(self._fit, progress)

    @options.strict_keywords
    def plot_funnel(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Estimates against precision, with limits with and without heterogeneity; with covariates, residuals."""
        return fit_plots.funnel(self._fit, options.level(alpha), ax)

    @options.strict_keywords
    def plot_profile(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """The profile likelihood of ``tau2``, or for counts of ``alpha``, its interval, and each estimator."""
        return fit_plots.likelihood_profile(self._fit, options.level(alpha), ax)
