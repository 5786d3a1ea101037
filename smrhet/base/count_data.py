"""The base of the models for counts with expected values."""

from typing import Any, Self

import numpy as np

from ..numerics import counts, moments
from ..numerics.count_mean import Counts, separated_rows, solve_mean
from ..numerics.estimators import COUNTS
from ..numerics.sample import Sample
from ..numerics.stacks import Array, quiet
from ..support import columns
from ..support.options import choice, number, strict_keywords, warn
from . import intake
from .hypothesis import HypothesisTest, chi_square_test
from .intake import Spec, Table
from .mixin import MomentEstimatorsMixin
from .model import BaseModel


def check_counts(spec: Spec, table: Table, exposure: str) -> None:
    """Check the counts against the column ``exposure``, if it was given."""
    y, index, name = table.endog, table.index, spec.describe("endog")
    columns.reject(y < 0, f"{name} holds negative counts", index, y)
    extreme = (y > counts.LARGEST_COUNT) | (y > 0) & (y < counts.SMALLEST_COUNT)
    columns.reject(extreme, f"{name} holds counts above 1e15 or below 1e-12", index, y)
    if exposure in table.columns:
        e, label = table.columns[exposure], spec.describe(exposure)
        columns.reject(e < 0, f"{label} must not be negative", index, e)
        extreme = (e > counts.LARGEST_EXPECTED) | (e > 0) & (e < 1 / counts.LARGEST_EXPECTED)
        columns.reject(extreme, f"{label} must be finite, and 0 or between 1e-30 and 1e30", index, e)
        columns.reject((e == 0) & (y > 0), f"There are cases where {label} is 0", index, y)
    if not y.any():
        raise ValueError(f"{name} is zero in every row: with no cases there is nothing to estimate.")
    if (fractional := y != np.round(y)).any():
        rows = columns.name_rows(index, fractional, y)
        warn(f"{name} holds non-integer counts, which are fitted as they are: {rows}.")


def check_mean(method: str, mean: Any, intercept_only: bool) -> str | float:
    """The kind of mean, or the known mean, that goes with a method."""
    if mean is None:
        return "weighted" if method == "ml" else _check_pair(method, "pooled", intercept_only)
    if isinstance(mean, str):
        mean = choice("mean", mean, ("pooled", "simple", "weighted"))
        if method == "ml":
            raise ValueError(f"Method 'ml' estimates its own mean: it takes a known number, not mean={mean!r}.")
    elif not intercept_only:
        raise ValueError("A known mean is for a model with an intercept alone, without covariates.")
    else:
        mean = number("A known mean", mean, 1e-30, 1e30)
    return _check_pair(method, mean, intercept_only)


def check_weighted(method: str, weights: Any) -> None:
    if (method == "linear") != (weights is not None):
        raise ValueError("weights go with method 'linear', which needs them, and with no other.")


def _check_pair(method: str, mean: str | float, intercept_only: bool) -> str | float:
    if method == "corrected" and not (mean == "pooled" and intercept_only):
        raise ValueError("Method 'corrected' is for the pooled mean only, without covariates.")
    return mean


class CountsModel(MomentEstimatorsMixin, BaseModel):
    _estimators = COUNTS
    _variance_name = "alpha"
    _discrete = True

    @strict_keywords
    def __init__(self, endog: Any, exog: Any = None, *, expected: Any = None, missing: str = "raise") -> None:
        self._open(*intake.from_arrays(endog, exog, self._given(expected=expected), missing))

    @classmethod
    @strict_keywords
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, *, expected: Any = None, missing: str = "drop"
    ) -> Self:
        """Build the model from a patsy formula.

        Parameters
        ----------
        formula
            Such as ``"observed ~ 1"`` or ``"deaths ~ deprivation"``.
        data
            A pandas or polars frame, or a mapping of columns. Its index labels the areas.
        subset
            A boolean mask, or labels of the rows to use.
        expected
            Expected counts, population or person-time: a column name, or the values. Without it, 1.
        missing
            ``"drop"`` leaves incomplete rows out and counts them in the summary; ``"raise"`` refuses them.
        """
        per_row = cls._given(expected=expected)
        return cls.__new__(cls)._open(*intake.from_formula(formula, data, subset, per_row, missing))

    @quiet
    def _validate(self, spec: Spec, table: Table) -> Table:
        check_counts(spec, table, "expected")
        informative = table.columns.setdefault("expected", np.ones(len(table.endog))) > 0
        self._check_design(spec, table, None if informative.all() else informative)
        if not spec.extra["intercept_only"]:
            x, names = self._mean_columns(spec, table)
            empty = informative.copy()
            rows = slice(None) if informative.all() else informative
            empty[rows] = separated_rows(table.endog[rows], x[rows])
            culprits = _empty_levels(spec, table) if empty.any() else ""
            columns.reject(
                empty,
                f"There are no cases {culprits or f'at one extreme of the covariates {names}'}, so the risk there "
                "would be 0 and a coefficient infinite. Merge or leave out these rows",
                table.index,
            )
        return table

    @property
    def expected(self) -> Array:
        """The expected counts of the fitted rows."""
        return self._table.columns["expected"]

    def _counts(self, mean: str | float = "pooled", weights: Array | None = None) -> Counts:
        known = None if isinstance(mean, str) else mean
        stacked = None if weights is None else weights[None]
        return Counts.build(self._table.endog[None], self.expected[None], self._design, known, stacked)

    def _sample(self, mean: str | float = "pooled", alpha: float = 0.0) -> Sample:
        data = self._counts(mean)
        weighting = None if mean == "simple" else np.array([alpha if mean == "weighted" else 0.0])
        return data.sample(solve_mean(data, weighting, data.start())[1])

    def _method_names(self) -> list[str]:
        unsuited = ("linear",) if self._spec.extra["intercept_only"] else ("linear", "corrected")
        return [name for name in super()._method_names() if name not in unsuited]

    @quiet
    def _homogeneity(self, mean: str | float = "pooled", alpha: float = 0.0) -> HypothesisTest:
        sample = self._sample(mean, alpha)
        return chi_square_test("Pearson's chi-square", moments.chi_square(sample, np.zeros(1))[0], sample.df[0])


def _empty_levels(spec: Spec, table: Table) -> str:
    """Name the factor levels, or the 0/1 columns, that have no cases."""
    coding, found = spec.live_coding(), []
    has_cases = table.exog[table.endog > 0]
    for term, parts in coding.info.term_codings.items() if coding else ():
        if len(term.factors) == 1 and parts and parts[0].contrast_matrices:
            ((factor, contrast),) = parts[0].contrast_matrices.items()
            seen = np.unique(has_cases[:, slice(*spec.terms[term.name()])], axis=0)
            levels = coding.info.factor_infos[factor].categories  # type: ignore[union-attr]
            for level, row in zip(levels, contrast.matrix, strict=True):
                if not (seen == row).all(axis=1).any():
                    found.append(f"level {level!r} of {factor.code!r}")
    for name, values, cases in zip(spec.exog_names, table.exog.T, has_cases.T, strict=True) if not found else ():
        if set(np.unique(values)) == {0, 1} and cases.min() == cases.max():
            found.append(f"level {1 - int(cases[0])} of {name!r}")
    return f"in {columns.listing(found, len(found))}" if found else ""
