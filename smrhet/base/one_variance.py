"""The members of results with one variance. Each hands the fit to a function."""

from collections.abc import Sequence
from typing import Literal

import pandas as pd

from ..inference import influence
from ..inference.influence import Influence
from ..inference.one_variance import OneVarianceFit
from ..report import fit_plots, forest_plot, sections
from ..report.drawing.style import Axes, Figure
from ..report.scale import Transform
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
    def plot_funnel(
        self, *, alpha: float = 0.05, contours: bool | Sequence[float] = False, ax: Axes | None = None
    ) -> Figure:
        """Estimates against precision, with limits with and without heterogeneity; with covariates, residuals.

        ``contours`` shades where a study would be significant on its own: at these levels, or with True at 0.1,
        0.05 and 0.01.
        """
        return fit_plots.funnel(self._fit, options.level(alpha), contours, ax)

    @options.strict_keywords
    def plot_leave_one_out(
        self,
        *,
        transform: Transform | None = None,
        columns: forest_plot.Columns | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | Literal["auto"] | None = "auto",
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """The pooled estimate of `leave_one_out` as a forest plot. The options are those of `plot_forest`."""
        look = forest_plot.ForestOptions(options.level(alpha), transform, xlim, xlabel, null, favours, ax)
        return forest_plot.plot(self._fit.family, forest_plot.leave_one_out(self._fit, columns, look.level), look)

    @options.strict_keywords
    def plot_profile(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """The profile likelihood of ``tau2``, or for counts of ``alpha``, its interval, and each estimator."""
        return fit_plots.likelihood_profile(self._fit, options.level(alpha), ax)
