"""The members of results that only a network has. Each hands the fit to a function."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal

import pandas as pd

from ...data.columns import Frame
from ...inference.hypothesis import HypothesisTest
from ...report.scale import Transform
from ...support import options
from . import comparisons, evidence, league
from .fit import NetworkFit


class NetworkTablesMixin:
    """Gives the results of a network their contrasts, their ranking and their checks of consistency."""

    _fit: NetworkFit

    @options.strict_keywords
    def contrasts(
        self,
        alpha: float = 0.05,
        *,
        at: Frame | None = None,
        method: Literal["t", "plug-in", "integrated"] | None = None,
        prior_scale: float | None = None,
        natural_scale: bool = False,
    ) -> pd.DataFrame:
        """The effect of every treatment against every other, with confidence and prediction intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        at : dict or DataFrame, optional
            One value for each moderator, such as ``{"year": 2010}``. By default, their mean over the studies.
        method : {"t", "plug-in", "integrated"}, optional
            How the prediction interval is found. ``"plug-in"`` takes ``tau2`` as known. ``"t"`` is netmeta's: the same
            with Student's t, on the degrees of freedom of Q. Both cover too little with few studies. ``"integrated"``
            averages over ``tau2``. It is the default if ``cov_type`` is ``"integrated"``, and otherwise ``"t"`` is.
        prior_scale : float, optional
            For ``method="integrated"``, the scale of the prior, as in `posterior`.
        natural_scale : bool, default False
            Turn effects back to the natural scale of the model's ``measure``, such as log odds ratios to odds ratios.
            There is then no ``se``.

        Returns
        -------
        pandas.DataFrame
            One row for each ordered pair, indexed by ``treatment`` and ``versus``.

            - ``effect``, ``se``: the effect of ``treatment`` against ``versus``, and its standard error.
            - ``lower``, ``upper``: its confidence limits.
            - ``pi_lower``, ``pi_upper``: the prediction limits of the true effect in a new study.
            - ``pvalue``: of the hypothesis of no difference. It is not adjusted for the number of pairs.
        """
        return comparisons.contrasts(self._fit, options.significance(alpha), at, method, prior_scale, natural_scale)

    @options.strict_keywords
    def league_table(
        self,
        alpha: float = 0.05,
        *,
        order: Sequence[Hashable] | None = None,
        at: Frame | None = None,
        transform: Transform | None = None,
        decimals: int | None = None,
        output: Literal["frame", "html", "latex", "csv"] = "frame",
    ) -> pd.DataFrame | str:
        """The contrasts as a square of text, on the natural scale of the model's ``measure``.

        Each cell has the treatment of its row against that of its column, with the confidence interval.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        order : list of str, optional
            The treatments to show, in order, such as ``ranking("higher").index``. By default all are shown, with the
            reference last.
        at : dict or DataFrame, optional
            One value for each moderator. By default, their mean over the studies.
        transform : callable, optional
            A function to show the effects through, in the place of the step to the natural scale.
        decimals : int, optional
            The number of decimals. By default there are two, or more if an interval is narrower than 0.01.
        output : {"frame", "html", "latex", "csv"}, default "frame"
            A data frame, or text for a paper. The text says how to read the table, and has each interval under its
            estimate. Your labels stay text in it, which pandas' ``to_latex`` and ``to_csv`` do not ensure.

        Returns
        -------
        pandas.DataFrame or str
            The frame has cells such as ``"2.38 (1.15, 4.94)"``, and an empty diagonal. LaTeX is cut into tables of four
            columns, so that it fits a page.
        """
        return league.league_table(self._fit, options.significance(alpha), order, at, transform, decimals, output)

    @options.strict_keywords
    def ranking(
        self, better: Literal["higher", "lower"], *, alpha: float = 0.05, at: Frame | None = None
    ) -> pd.DataFrame:
        """The treatments from best to worst, with the uncertainty of each rank.

        Parameters
        ----------
        better : {"higher", "lower"}
            Which effects are good: ``"higher"`` for an outcome such as recovery, and ``"lower"`` for one such as death.
        alpha : float, default 0.05
            One minus the probability of the ranks' intervals.
        at : dict or DataFrame, optional
            One value for each moderator. By default, their mean over the studies.

        Returns
        -------
        pandas.DataFrame
            One row for each treatment, with the best first.

            - ``p_score``: the certainty that it is better than another treatment, averaged over the others. It runs
              from 0 to 1, and equals the surface under the cumulative ranking curve (SUCRA) of normal estimates.
            - ``rank``: its mean rank, where 1 is the best.
            - ``lower``, ``upper``: the limits of its rank, among 4,000 normal draws that are the same at every call.

        Notes
        -----
        A ranking says nothing about the size of the differences, and a treatment can come first on one small study.
        Report it with the limits, and beside `contrasts`.

        References
        ----------
        Rücker, G. and Schwarzer, G. (2015). Ranking treatments in frequentist network meta-analysis works without
        resampling methods. BMC Medical Research Methodology 15, 58.
        """
        return comparisons.ranking_table(self._fit, better, options.significance(alpha), at)

    @options.strict_keywords
    def direct_and_indirect(self, alpha: float = 0.05) -> pd.DataFrame:
        """The direct and the indirect evidence on each comparison that a study made, and the test that they agree.

        The direct estimate pools the studies that have both treatments, with the network's ``tau2``. The indirect one
        is what the rest must say to give the network's estimate. This is back-calculation, as in netmeta.

        Inconsistency inflates that ``tau2``. So with few studies, even a gross one can leave every p-value large.
        ``fit("homogeneous").direct_and_indirect()`` is more sensitive, but takes any heterogeneity for inconsistency.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            One row for each comparison, indexed by ``treatment`` and ``versus``, on the scale of the fit.

            - ``k``: the number of studies that made it.
            - ``direct_share``: their share of the weight.
            - ``network``, ``direct``, ``indirect``, ``difference``: the estimates, where the last is direct less
              indirect. Each has three more columns, such as ``direct_se``, ``direct_lower`` and ``direct_upper``.
            - ``pvalue``: of the hypothesis of no difference. It is not adjusted for the number of comparisons.

            A comparison that lies in no loop has no indirect evidence, and those columns are NaN.

        Raises
        ------
        ValueError
            If the model has moderators.

        References
        ----------
        Dias, S., Welton, N. J., Caldwell, D. M. and Ades, A. E. (2010). Checking consistency in mixed treatment
        comparison meta-analysis. Statistics in Medicine 29, 932-944.
        """
        return evidence.direct_and_indirect(self._fit, options.significance(alpha))

    def test_inconsistency(self) -> HypothesisTest:
        """Test that studies of different designs estimate the same effects. A design is a study's set of treatments.

        Returns
        -------
        HypothesisTest
            The Q between designs, as in netmeta's ``decomp.design``. If the network has no loop of different designs,
            there is nothing to test: ``df`` is 0 and the p-value is 1.

        See Also
        --------
        direct_and_indirect : A test for each comparison.
        test_homogeneity : The total Q, within and between designs.

        Notes
        -----
        A random-effects fit allows for the ``tau2`` within the designs, by the method of moments. So the test is the
        same for ``"reml"``, ``"ml"`` and ``"dl"``. If few designs are repeated, it rejects too often. It also has
        little power, so a large p-value does not show that the network is consistent.

        References
        ----------
        Higgins, J. P. T., Jackson, D., Barrett, J. K., Lu, G., Ades, A. E. and White, I. R. (2012). Consistency and
        inconsistency in network meta-analysis: concepts and models for multi-arm studies. Research Synthesis Methods 3,
        98-110.
        """
        return evidence.inconsistency(self._fit)
