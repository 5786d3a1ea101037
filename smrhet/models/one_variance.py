"""What the two models with a single variance share: its intervals, and refits on some of the rows."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..base.hypothesis import ratio
from ..base.summary import Block
from ..numerics.regression import LeastSquares
from ..numerics.stacks import BLOCK, Array, blocks, inverse, quiet
from ..support import columns, options, parallel
from .latent import LatentResults


class Refits(NamedTuple):
    """Fits to several subsets of the rows."""

    params: Array
    cov: Array
    """(B, p, p) Of the coefficients."""
    tau2: Array
    scale: Array
    """What multiplies each row's variance: the Knapp-Hartung factor, or 1."""
    converged: Array


@dataclass(frozen=True, repr=False)
class Influence:
    """How much each row matters, from refits without it.

    Attributes
    ----------
    student_resid
        The row's deviation from the fit without it, in standard errors.
    cooks_d
        The squared Mahalanobis distance by which the coefficients move, as in metafor.
    hat_diag
        The row's leverage.
    """

    student_resid: pd.Series
    cooks_d: pd.Series
    hat_diag: pd.Series

    def summary_frame(self) -> pd.DataFrame:
        """The three measures, a column each."""
        return pd.DataFrame(vars(self))

    def __repr__(self) -> str:
        return f"<Influence: {len(self.cooks_d)} rows; see .summary_frame()>"


def compare_fits(fits: dict[str, Any], extra: tuple[str, ...]) -> pd.DataFrame:
    """A row a method: ``tau2``, the ``extra`` members, the coefficients with standard errors, and ``llf``."""
    rows = []
    for fit in fits.values():
        own = [(name, getattr(fit, name)) for name in ("tau2", *extra)]
        own += [("llf", fit.llf), ("converged", fit.converged)]
        taken = {name for name, _ in own}
        coefficients = []
        for name, value in fit.fe_params.items():
            coefficients += [(name + "_coef" * (name in taken), value), (f"{name}_se", fit.bse[name])]
        rows.append(dict(own[:-2] + coefficients + own[-2:]))
    return pd.DataFrame(rows, pd.Index(list(fits), name="method"))


class OneVarianceResults(LatentResults):
    _interval_name: ClassVar[str]

    @property
    def tau2(self) -> float:
        """The variance of the true effects or risks."""
        raise NotImplementedError

    @property
    def heterogeneity_variance(self) -> float:
        """The same as `tau2`."""
        return self.tau2

    @property
    def tau2_untruncated(self) -> float:
        """A closed-form estimate before a negative value is set to 0. For other methods, `tau2`."""
        return self._fit.extra["tau2_untruncated"]

    def _variance_interval(self, level: float) -> Array:
        raise NotImplementedError

    def _limits(self, level: float) -> Array:
        limits = self._wald_limits(level)
        if not self._variance_is_fixed:
            limits[-1] = self._variance_interval(level)
        return limits

    def _method_facts(self) -> list[tuple[str, str]]:
        label = f"{self.model._estimator(self.method).label} ({self.method})"
        given = self._variance_is_fixed and self.method != "homogeneous"
        return [("Estimator", f"{self._fit.names[-1]} fixed at {self._variance:g}" if given else label)]

    def _variance_block(self, level: float, more: list[list[Any]]) -> Block:
        first = [self._fit.names[-1], self._variance, self._se[-1], *self.conf_int(level).iloc[-1]]
        return Block.of(
            self._interval_header("Heterogeneity", level), [first[:2] if self._variance_is_fixed else first, *more]
        )

    def _variance_notes(self, level: float) -> list[str]:
        name, (lower, upper) = self._fit.names[-1], self.conf_int(level).iloc[-1]
        if self._variance_is_fixed:
            return [f"{name} is fixed, not estimated."]
        notes = []
        if self._variance == 0:
            cut = f" (tau2 is {self.tau2_untruncated:.4g} before truncation)" * (self.tau2_untruncated < 0)
            notes.append(f"{name} is estimated at its boundary, 0{cut}: no heterogeneity was detected.")
        if upper == 0:
            notes.append(f"The rows agree more closely than chance allows, so the interval of {name} is empty.")
        if not lower <= self._variance <= upper:
            notes.append(
                f"The estimate of {name} lies outside its {self._interval_name} interval, which does not "
                "depend on the estimator."
            )
        return notes

    def _refit_rows(self, keep: Array) -> Refits:
        """Fit in the same way to each of the (B, k) subsets."""
        raise NotImplementedError

    def _refit_each(self, count: int, subsets: Any, label: str) -> Refits:
        """`_refit_rows` in blocks; ``subsets`` turns (B, 1) positions into their masks."""
        cuts = blocks(count, self._refit_cost, 2 * BLOCK)
        tasks = ((subsets(np.arange(count)[cut, None]),) for cut in cuts)
        parts = parallel.run(self._refit_rows, tasks, len(cuts), n_jobs=1, progress=True, label=label)
        return Refits(*map(np.concatenate, zip(*parts, strict=True)))

    def _without_each(self) -> Refits:
        index = self.model._table.index
        refits = self._refit_each(len(index), lambda left_out: left_out != np.arange(len(index)), "leave one out")
        if not refits.converged.all():
            rows = columns.name_rows(index, ~refits.converged)
            options.warn(f"The model cannot be fitted without {rows}, whose results are NaN.")
            for values in refits[:3]:
                values[~refits.converged] = np.nan
        return refits

    def _refit_frame(self, refits: Refits, index: pd.Index) -> pd.DataFrame:
        names = self._fit.names
        values = [refits.params, np.sqrt(np.einsum("bii->bi", refits.cov))]
        labels = names + [f"{name}_se" for name in names[:-1]]
        if self.model._discrete:
            values.append(refits.tau2)
            labels = self.model._parameter_names(labels, ["tau2"])
        return pd.DataFrame(np.column_stack(values), index, labels)

    def leave_one_out(self) -> pd.DataFrame:
        """Refit without each row in turn: the coefficients, the variance and the coefficients' standard errors."""
        return self._refit_frame(self._without_each(), self.model._table.index)

    def _deviation(self, linear: Array, linear_variance: Array, refits: Refits) -> tuple[Array, Array]:
        """Each row's deviation from a prediction, and the variance of that deviation."""
        raise NotImplementedError

    @quiet
    def get_influence(self) -> Influence:
        """Deleted residuals, Cook's distances and leverages."""
        refits, x = self._without_each(), self.model._table.exog
        coef = refits.params[:, :-1]
        deviation, spread = self._deviation((x * coef).sum(axis=1), np.einsum("ki,kij,kj->k", x, refits.cov, x), refits)
        shift, se = ratio(coef - self._fit.params[:-1], self._se[:-1]), self._se[:-1]
        cooks, leverage = np.zeros((2, len(x)))
        if self._testable().any():
            correlation = np.where(np.outer(se, se) > 0, self._fit.cov[:-1, :-1] / np.outer(se, se), np.eye(len(se)))
            cooks = ((shift @ inverse(correlation[None])[0]) * shift).sum(axis=1)
            leverage = LeastSquares(0 * x.T[:1], self._precision()[None], self.model._design).leverage()[0]
        return Influence(*map(self._by_row, (ratio(deviation, np.sqrt(spread)), cooks, leverage)))
