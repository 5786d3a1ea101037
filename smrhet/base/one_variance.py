"""The members of results with one variance. Each hands the fit to a function."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from ..inference import influence, outliers
from ..inference.influence import Influence
from ..inference.one_variance import OneVarianceFit
from ..report import sections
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

    @cached_property
    def i2(self) -> float:
        """The fraction of the rows' variability that is heterogeneity; for a common effect, ``1 - df / Q``."""
        return self._fit.i2

    def _sections(self, significance: float) -> sections.Sections:
        return sections.one_variance(self._fit, significance)

    @options.strict_keywords
    def leave_one_out(self, *, progress: bool = True) -> pd.DataFrame:
        """Refit without each row in turn: the coefficients, the variance and the coefficients' standard errors."""
        return influence.leave_one_out(self._fit, progress)

    @options.strict_keywords
    def get_influence(self, *, progress: bool = True) -> Influence:
        """Deleted residuals, Cook's distances and leverages."""
        return influence.influence(self._fit, progress)

    @options.strict_keywords
    def outliers(
        self,
        *,
        reference: float | None = None,
        heterogeneity: bool = True,
        alpha: float | Sequence[float] = (0.05, 0.002),
    ) -> pd.DataFrame:
        """Which rows lie outside the limits of `plot_funnel`, and their false discovery rates.

        Parameters
        ----------
        reference
            The true value to hold the rows against, such as a ratio of 1, on the scale of ``posterior()``. By
            default, each row's fitted value. It is for a model without covariates.
        heterogeneity
            True asks whether a row is unusual among rows that differ by the fitted variance. An outlier inflates
            that variance, so with few rows it can hide itself. False asks whether a row differs at all;
            give it a ``reference``, since outliers pull the fitted mean away from the ordinary rows.
        alpha
            The levels of the limits: one, or several.

        Returns
        -------
        pandas.DataFrame
            ``raw``; ``reference``; ``pvalue``, twice the smaller tail; Benjamini and Hochberg's ``qvalue``; and
            ``flag``, the furthest limit passed, such as ``"high 99.8%"``, ``"low 95%"`` or ``"none"``. The tails are
            exact for counts and proportions, and normal for effects and tables; they take the fitted parameters
            as known. A row without information is missing.
        """
        return outliers.table(self._fit, outliers.Yardstick.of(self._fit, reference, heterogeneity, alpha))
