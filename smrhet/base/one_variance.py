"""The members of results with one variance. Each hands the fit to a function."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Literal

import pandas as pd

from ..inference import influence, outliers
from ..inference.influence import Influence
from ..inference.one_variance import OneVarianceFit
from ..report import one_variance_account, sections
from ..report.paragraph import Account
from ..report.units import Units
from ..support import options


class OneVarianceMixin:
    """For the models whose parameters are coefficients and one variance."""

    _fit: OneVarianceFit
    _title: ClassVar[str]

    @property
    def tau2(self) -> float:
        """The variance of the true values, beyond what the covariates explain.

        It is that of the risks for `PoissonHeterogeneity`, of the log risks for `PoissonLogNormal`, and of the log odds
        for proportions. For effects and tables it is on the scale of the fit, such as the log odds ratio.
        """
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

    def _account(self, units: Units, significance: float) -> Account:
        return one_variance_account.plain(self._fit, self._title, significance)

    @options.strict_keywords
    def leave_one_out(self, *, progress: bool = True) -> pd.DataFrame:
        """Refit without each row in turn, to see whether the conclusion rests on one of them.

        Parameters
        ----------
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each that is left out. The columns are those of ``params``, and then each coefficient's standard
            error, such as ``Intercept_se``. A refit that is not possible is NaN.
        """
        return influence.leave_one_out(self._fit, progress)

    @options.strict_keywords
    def get_influence(self, *, progress: bool = True) -> Influence:
        """How unusual each row is, and how much it moves the coefficients.

        Parameters
        ----------
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        Influence
            The studentised deleted residuals, Cook's distances and leverages. Its ``summary_frame()`` has all three.
        """
        return influence.influence(self._fit, progress)

    @options.strict_keywords
    def outliers(
        self,
        *,
        reference: float | None = None,
        heterogeneity: bool | Literal["trimmed"] = True,
        alpha: float | Sequence[float] = (0.05, 0.002),
    ) -> pd.DataFrame:
        """Which rows lie outside the limits of `plot_funnel`, and their false discovery rates.

        Parameters
        ----------
        reference : float, optional
            The true value to hold the rows against, such as a ratio of 1, on the scale of ``posterior()``. By
            default, each row's fitted value. It is for a model without covariates.
        heterogeneity : bool or "trimmed", default True
            True asks whether a row is unusual among rows that differ by the fitted variance. An outlier inflates
            that variance, so with few rows it can hide itself. False asks whether a row differs at all;
            give it a ``reference``, since outliers draw the fitted mean away from the ordinary rows.
            ``"trimmed"`` is the method of England's hospital mortality indicator, the SHMI. Outliers cannot hide from
            it, but it flags far more ordinary rows than ``alpha`` says; see the notes.
        alpha : float or sequence of float, default (0.05, 0.002)
            The two-sided significance level of each pair of limits. The default gives 95% and 99.8% limits.

        Returns
        -------
        pandas.DataFrame
            One row for each of the data. A row without information has missing values.

            - ``raw``: the row's own estimate.
            - ``reference``: the true value that it is held against.
            - ``pvalue``: twice the smaller tail. The tails are exact for counts and proportions, and for tables given
              their margins. They are normal for effects, for a table whose counts are not whole, and with
              ``"trimmed"``. They take the fitted parameters as known.
            - ``qvalue``: the false discovery rate of Benjamini and Hochberg (1995).
            - ``flag``: the furthest limit passed, such as ``"high 99.8%"`` or ``"low 95%"``; or ``"none"``.

        Notes
        -----
        ``"trimmed"`` gives each count the score ``z = sqrt(m) log(observed / m)``, where ``m`` is its expected count
        times the reference. It drops the highest and the lowest tenth of the scores, rounded down, estimates the
        variance from the rest by moments, and takes every log ratio as normal. Proportions are treated alike on the log
        odds, and effects and tables on their own scale. A count of 0 is taken as 0.5, or as ``m / 2`` if that is less.

        Trimming makes the variance too small even if there is no outlier. Where the rows do differ, about a fifth of
        the ordinary ones fall outside the 95% limits, and ``qvalue`` does not control the false discoveries. Use it to
        reproduce the official bands, or to screen, and not as a test.

        References
        ----------
        Spiegelhalter DJ (2005). Handling over-dispersion of performance indicators. Quality and Safety in Health Care
        14, 347-351.

        Spiegelhalter DJ (2005). Funnel plots for comparing institutional performance. Statistics in Medicine 24,
        1185-1202.
        """
        return outliers.table(self._fit, outliers.NullModel.of(self._fit, reference, heterogeneity, alpha))
