"""A subgroup analysis as users get it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..inference.hypothesis import HypothesisTest
from ..inference.one_variance import OneVarianceFit
from ..inference.subgroups import Subgroups
from ..support.text import counted
from .sections import FEW_STUDIES, estimator_fact, interval_header
from .summary import Block, Summary
from .transformed import natural_blocks


@dataclass(frozen=True, repr=False)
class SubgroupResults:
    """A subgroup analysis.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each group, on the scale of the fit: its number of studies ``k``, its pooled ``effect`` with the
        standard error ``se`` and the limits ``lower`` and ``upper``, and its ``tau2``.
    test : HypothesisTest
        The test of equal effects in all groups.
    """

    table: pd.DataFrame
    test: HypothesisTest
    _summary: Summary

    def summary(self) -> Summary:
        """The table and the test.

        Returns
        -------
        Summary
            It prints as text, and can be written as HTML, LaTeX or CSV.
        """
        return self._summary

    def __repr__(self) -> str:
        return str(self._summary)

    def _repr_html_(self) -> str:
        return self._summary.as_html()


def _trust_notes(fit: OneVarianceFit, found: Subgroups) -> list[str]:
    if fit.df is None and not fit.variance_is_fixed and found.dfs.min() < FEW_STUDIES:
        return [
            "With few studies in a group, the chi-square test calls equal groups different too often, and the "
            f"intervals are too narrow. {fit.few_studies_remedy}"
        ]
    if fit.cov_type == "knapp-hartung" and not found.common_tau2:
        return [
            "The Knapp-Hartung interval of a group whose studies nearly agree can be too narrow, and a group of one "
            "study has a Wald interval. The test between groups is safe from this, as it uses the variances of "
            "cov_type='knapp-hartung-truncated'."
        ]
    return []


def describe_subgroups(fit: OneVarianceFit, found: Subgroups, significance: float) -> SubgroupResults:
    """The analysis with its summary, which is written at once so that it needs the fit only here."""
    tau2 = "common" if found.common_tau2 else "separate"
    between = str(found.test) if found.test.df else "no test, as only one group has an estimate"
    facts = [estimator_fact(fit), ("tau2", tau2), ("Between groups", between)]
    if fit.family.measure or fit.family.linear_name:
        facts.insert(1, ("Scale", fit.family.linear_name or fit.family.value_name))
    title, *header = interval_header("Group", significance)
    rows = ([str(name), str(k), *numbers] for name, k, *numbers in found.table.itertuples())
    notes = []
    if not fit.rows.intercept_only:
        notes.append("Effects are at the mean of the moderators.")
    if (found.dfs <= 0).any() and not fit.variance_is_fixed:
        notes.append("A group with no more studies than coefficients cannot estimate tau2, which is 0 there.")
    if found.n_left_out:
        notes.append(f"Left out: {counted(found.n_left_out, 'study', 'studies')} with no group.")
    gaps = found.note_on_gaps()
    if gaps:
        notes.append(gaps)
    notes += _trust_notes(fit, found)
    tables = [Block.of([title, "k", *header, "tau2"], rows)]
    estimates = fit.family.link.invert(found.table[["effect", "lower", "upper"]].to_numpy())
    tables += natural_blocks(fit, [*map(str, found.table.index)], estimates, significance)
    summary = Summary("Subgroup analysis", facts, tables, notes)
    return SubgroupResults(found.table, found.test, summary)
