"""A subgroup analysis as users get it."""

from dataclasses import dataclass

import pandas as pd

from ..inference.hypothesis import HypothesisTest
from ..inference.one_variance import OneVarianceFit
from ..inference.subgroups import Subgroups
from .sections import estimator_fact, interval_header
from .summary import Block, Summary


@dataclass(frozen=True, repr=False)
class SubgroupResults:
    """A subgroup analysis.

    Attributes
    ----------
    table
        A row a group: ``k``, ``effect``, ``se``, ``lower``, ``upper`` and ``tau2``.
    test
        The test of equal effects in all groups.
    """

    table: pd.DataFrame
    test: HypothesisTest
    _summary: Summary

    def summary(self) -> Summary:
        """The table and the test as text, HTML or LaTeX."""
        return self._summary

    def __repr__(self) -> str:
        return str(self._summary)

    def _repr_html_(self) -> str:
        return self._summary.as_html()


def describe_subgroups(fit: OneVarianceFit, found: Subgroups, level: float) -> SubgroupResults:
    tau2 = "common" if found.common_tau2 else "separate"
    facts = [estimator_fact(fit), ("tau2", tau2), ("Between groups", str(found.test))]
    title, *header = interval_header("Group", level)
    rows = ([str(name), str(k), *numbers] for name, k, *numbers in found.table.itertuples())
    notes = []
    if not fit.rows.intercept_only:
        notes.append("Effects are at the mean of the moderators.")
    if (found.dfs <= 0).any() and not fit.variance_is_fixed:
        notes.append("A group with no study to spare has tau2 = 0.")
    summary = Summary("Subgroup analysis", facts, [Block.of([title, "k", *header, "tau2"], rows)], notes)
    return SubgroupResults(found.table, found.test, summary)
