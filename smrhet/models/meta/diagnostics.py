"""A referee's questions of a meta-analysis: asymmetry, accumulation and subgroups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...base.formula import check_size
from ...base.hypothesis import HypothesisTest, critical_value, joint_test, ratio, two_sided, wald_statistic
from ...base.summary import Block, Summary
from ...numerics import meta
from ...numerics.regression import dependent_columns
from ...numerics.stacks import Array, quiet
from ...support import columns, options
from ..one_variance import Refits
from ..plotting import OneVariancePlots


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


class MetaDiagnostics(OneVariancePlots):
    def _same_fit(self, y: Array, design: Array | None) -> meta.MetaFit:
        """This fit's method on other data. With no row to spare, tau2 is 0, as in metafor."""
        v, given, adjusted = self.model.variance[None], self._fit.options["tau2"], self._df is not None
        found = meta.fit_stack(y, v, design, self.method, tau2=given, knapp_hartung=adjusted)
        exact = np.isfinite(y).sum(axis=-1) == (1 if design is None else design.shape[1])
        if exact.any():
            plain = meta.fit_stack(y[exact], v, design, self.method, tau2=given or 0.0)
            for values, better in zip(found, plain, strict=True):
                values[exact] = better
        return found

    def _refit_rows(self, keep: Array) -> Refits:
        found = self._same_fit(np.where(keep, self._raw(), np.nan), self.model._design)
        return Refits(np.column_stack([found.coef, found.tau2]), found.cov, found.tau2, found.scale, found.converged)

    def _deviation(self, linear: Array, linear_variance: Array, refits: Refits) -> tuple[Array, Array]:
        return self._raw() - linear, refits.scale * (self.model.variance + refits.tau2) + linear_variance

    def _fit_design(self, x: Array, what: str) -> meta.MetaFit:
        check_size(*x.shape)
        self.model._check_rows(*x.shape, x.shape[1] + (self._df is not None or not self._variance_is_fixed))
        found = self._same_fit(self._raw()[None], np.ascontiguousarray(x.T)[None])
        if not found.converged[0]:
            raise ValueError(f"{what} are constant, or collinear with the moderators.")
        return found

    def test_asymmetry(self) -> HypothesisTest:
        """Egger's test of funnel-plot asymmetry, as metafor's ``regtest``.

        The standard error joins the model as a moderator; ``statistic`` is its z, or with Knapp-Hartung its t.
        """
        x = np.column_stack([self.model._table.exog, np.sqrt(self.model.variance)])
        found = self._fit_design(x, "The standard errors")
        statistic, df = ratio(found.coef[0, -1], np.sqrt(found.cov[0, -1, -1])), self._df and self._df - 1
        return HypothesisTest(f"Egger's {'t' if df else 'z'}", float(statistic), 1, float(two_sided(statistic, df)), df)

    @options.strict_keywords
    def cumulative(self, order: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Refit as the studies are added one by one.

        ``order`` is a column name or the values to sort by, such as the year; ties keep the data's order. A
        row holds ``k`` and the columns of `leave_one_out`, and each coefficient's ``_lower`` and ``_upper``
        limit. Rows are NaN until the moderators can be estimated.
        """
        level, table, p = options.level(alpha), self.model._table, self._fit.n_coef
        sequence = self._sequence(order)
        rank = np.argsort(sequence)
        refits = self._refit_each(self.nobs, lambda last: rank <= last, "cumulative")
        frame, k = self._refit_frame(refits, table.index[sequence]), np.arange(1, self.nobs + 1)
        margin = self._criticals(level, k - p)[:, None] * np.sqrt(np.einsum("bii->bi", refits.cov))
        for j, name in enumerate(self._fit.names[:-1]):
            frame[f"{name}_lower"] = refits.params[:, j] - margin[:, j]
            frame[f"{name}_upper"] = refits.params[:, j] + margin[:, j]
        frame.insert(0, "k", k, allow_duplicates=True)
        return frame

    def _group_means(self, by: Any, level: float) -> Array:
        return self._subgroup_table(by, False, level)[0][["effect", "lower", "upper"]].to_numpy()

    def _criticals(self, level: float, dfs: Array) -> Array:
        return np.array([critical_value(level, df if self._df and df > 0 else None) for df in dfs])

    @quiet
    def _subgroup_table(self, by: Any, common_tau2: bool, level: float) -> tuple[pd.DataFrame, Array, Array]:
        """The groups' effects, their covariance and their degrees of freedom."""
        x, groups = self.model._table.exog, self._groups(by)
        names, count = groups.categories, len(groups.categories)
        if count < 2:
            raise ValueError(f"A subgroup analysis needs at least two groups; all studies are in {names[0]!r}.")
        check_size(self.nobs, count, " Is `by` an identifier?")
        member = groups.codes == np.arange(count)[:, None]
        k = member.sum(axis=1)
        if common_tau2:
            centred = x - x.mean(axis=0)
            while (spare := dependent_columns(np.vstack([np.ones(self.nobs), centred.T])[None])[0, 1:]).any():
                centred = np.delete(centred, spare.argmax(), axis=1)
            found = self._fit_design(np.column_stack([member.T, centred]), "The groups")
            effect, cov, tau2 = found.coef[0, :count], found.cov[0, :count, :count], found.tau2[0]
            dfs = np.full(count, self.nobs - found.coef.shape[1])
        else:
            refits, at = (self._refit_each(count, lambda group: groups.codes == group, "subgroups"), x.mean(axis=0))
            if not refits.converged.all():
                failed = [*map(repr, names[~refits.converged])]
                raise ValueError(
                    f"The moderators cannot be estimated within group {columns.listing(failed, len(failed))}: too "
                    "few studies, or collinear there. Use common_tau2=True to share them."
                )
            effect, cov, tau2, dfs = (
                refits.params[:, :-1] @ at,
                np.diag(refits.cov @ at @ at),
                refits.tau2,
                k - len(at),
            )
        se = np.sqrt(cov.diagonal())
        margin = self._criticals(level, dfs) * se
        values = {"k": k, "effect": effect, "se": se, "lower": effect - margin, "upper": effect + margin, "tau2": tau2}
        table = pd.DataFrame(
            values, pd.Index(names.tolist(), name=by if isinstance(by, str) else None, tupleize_cols=False)
        )
        return table, cov, dfs

    @options.strict_keywords
    def subgroups(self, by: Any, *, common_tau2: bool = False, alpha: float = 0.05) -> SubgroupResults:
        """The pooled effect of each group, and the test between groups.

        Parameters
        ----------
        by
            A column name, or a label for each study.
        common_tau2
            False fits each group on its own. True fits one model with a term for the group, so that the
            groups share ``tau2`` and the moderators' slopes.

        With moderators, a group's effect is its prediction at their mean over all studies.
        """
        level = options.level(alpha)
        table, cov, dfs = self._subgroup_table(by, common_tau2, level)
        effect, count = table["effect"].to_numpy(), len(table)
        contrast = np.diff(np.eye(count), axis=0)
        df = int(dfs[0]) if common_tau2 and self._df else None
        test = joint_test("Wald", *wald_statistic(contrast @ effect, contrast @ cov @ contrast.T), df)
        facts = [
            *self._method_facts(),
            ("tau2", "common" if common_tau2 else "separate"),
            ("Between groups", str(test)),
        ]
        header = self._interval_header("Group", level)
        block = Block.of(
            [header[0], "k", *header[1:], "tau2"], ([str(r[0]), str(r[1]), *r[2:]] for r in table.itertuples())
        )
        notes = ["Effects are at the mean of the moderators."] * (not self.model._spec.extra["intercept_only"])
        notes += ["A group with no study to spare has tau2 = 0."] * bool(
            (dfs <= 0).any() and not self._variance_is_fixed
        )
        return SubgroupResults(table, test, Summary("Subgroup analysis", facts, [block], notes))
