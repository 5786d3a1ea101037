"""The members of results whose rows are studies, which come in groups and in an order."""

import pandas as pd

from ..data.columns import PerRow
from ..inference import influence, subgroups
from ..inference.one_variance import OneVarianceFit
from ..report.subgroups import SubgroupResults, describe_subgroups
from ..support import options


class StudiesMixin:
    _fit: OneVarianceFit

    @options.strict_keywords
    def cumulative(self, order: PerRow | None = None, *, alpha: float = 0.05, progress: bool = True) -> pd.DataFrame:
        """Refit as the studies are added one by one.

        ``order`` is a column name or the values to sort by, such as the year; ties keep the data's order. A
        row holds ``k`` and the columns of `leave_one_out`, and each coefficient's ``_lower`` and ``_upper``
        limit. Rows are NaN until the moderators can be estimated.
        """
        return influence.cumulative(self._fit, order, options.significance(alpha), progress)

    @options.strict_keywords
    def subgroups(
        self, by: PerRow, *, common_tau2: bool = False, alpha: float = 0.05, progress: bool = True
    ) -> SubgroupResults:
        """The pooled effect of each group, and the test between groups.

        Parameters
        ----------
        by
            A column name, or a label for each study. Studies without one are left out, and counted in the summary.
        common_tau2
            False fits each group on its own. True fits one model with a term for the group, so that the
            groups share ``tau2`` and the moderators' slopes.

        With moderators, a group's effect is its prediction at their mean over the studies in any group. Under
        Knapp-Hartung, groups fitted on their own are compared by Welch's test.
        """
        significance = options.significance(alpha)
        return describe_subgroups(
            self._fit, subgroups.subgroups(self._fit, by, common_tau2, significance, progress), significance
        )
