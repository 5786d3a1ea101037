"""The members of results whose rows are studies, which come in groups and in an order."""

from __future__ import annotations

import pandas as pd

from ..data.columns import PerRow
from ..inference import influence, subgroups
from ..inference.one_variance import OneVarianceFit
from ..report.subgroups import SubgroupResults, describe_subgroups
from ..support import options


class StudiesMixin:
    """For the models whose rows are usually studies."""

    _fit: OneVarianceFit

    @options.strict_keywords
    def cumulative(self, order: PerRow | None = None, *, alpha: float = 0.05, progress: bool = True) -> pd.DataFrame:
        """Refit as the studies are added one by one: a cumulative meta-analysis.

        Parameters
        ----------
        order : str or array_like, optional
            A column name or the values to sort by, such as the year. By default, and among ties, the data's order.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each study that is added. It holds the number of studies ``k``, the columns of `leave_one_out`,
            and each coefficient's limits, such as ``Intercept_lower`` and ``Intercept_upper``. Rows are NaN until the
            moderators can be estimated.
        """
        return influence.cumulative(self._fit, order, options.significance(alpha), progress)

    @options.strict_keywords
    def subgroups(
        self, by: PerRow, *, common_tau2: bool = False, alpha: float = 0.05, progress: bool = True
    ) -> SubgroupResults:
        """The pooled effect of each group, and the test between groups.

        Parameters
        ----------
        by : str or array_like
            A column name, or a label for each study. Studies without one are left out, and counted in the summary.
        common_tau2 : bool, default False
            False fits each group on its own. True fits one model with a term for the group, so that the
            groups share ``tau2`` and the moderators' slopes.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        SubgroupResults
            Its ``table`` has a row for each group, and its ``test`` is of equal effects. It prints as a summary.

        See Also
        --------
        marginal_means : The same kind of table for a moderator that is in the formula.

        Notes
        -----
        With moderators, a group's effect is its prediction at their mean over the studies in any group. Under
        Knapp-Hartung, groups fitted on their own are compared by Welch's test.
        """
        significance = options.significance(alpha)
        found = subgroups.subgroups(self._fit, by, common_tau2, significance, progress)
        return describe_subgroups(self._fit, found, significance)
