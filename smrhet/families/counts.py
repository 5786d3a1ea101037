"""Counts of cases, with the counts expected or the population."""

from typing import ClassVar, Self

import numpy as np

from ..data import columns, design, totals
from ..data.exposure import is_ratio
from ..data.rows import Rows
from ..numerics.counts import negbin, poisson_gamma, single_count
from ..numerics.counts.mean_equations import CountStack, separated_rows, solve_mean
from ..numerics.links import LOG
from ..numerics.marginals import Marginal, PoissonGamma
from ..numerics.mixture.problem import CountProblem
from ..numerics.normal.sample import Sample
from ..numerics.stacks import Array, quiet
from ..numerics.tails import CountTails, PoissonGammaTails
from ..numerics.variance.estimators import COUNTS
from ..support.options import choice, number, warn
from ..support.text import counted, listing
from .conjugate import ConjugateFamily
from .funnel import Funnel, size_grid

FEW_CASES = 5


class Counts(ConjugateFamily):
    quantity = "risk"
    likelihood_kind = "count"
    link = LOG
    linear_name = "log risk"
    lowest = 0.0
    null = 1.0
    log_axis = True
    known_column = "expected"
    marginal_class: ClassVar[type[Marginal]] = PoissonGamma
    tails_class: ClassVar[type[CountTails]] = PoissonGammaTails
    problem_class = CountProblem
    estimators = COUNTS
    homogeneity_statistic = "Pearson's chi-square"

    @classmethod
    @quiet
    def checked(cls, rows: Rows) -> Self:
        check_counts(rows, "expected")
        totals.check([rows.endog, *rows.table.columns.values()], rows.index)
        if "expected" not in rows.table.columns:
            rows = rows.with_columns(expected=np.ones(len(rows.endog)))
        informative = cls(rows).informative
        rows = design.checked(rows, None if informative.all() else informative)
        if not rows.intercept_only:
            used, empty = slice(None) if informative.all() else informative, np.zeros(len(informative), bool)
            empty[used] = separated_rows(rows.endog[used], rows.mean_columns()[used])
            if empty.any():
                where = _empty_levels(rows) or f"at one extreme of the covariates {rows.mean_names}"
                problem = f"There are no cases {where}, so the risk there would be 0 and a coefficient infinite"
                columns.reject(empty, f"{problem}. Merge or leave out these rows", rows.index)
        return cls(rows)

    @property
    def informative(self) -> Array:
        return self.known > 0

    @property
    def overall_risk(self) -> float:
        seen = ~np.isnan(self.rows.endog)
        return float(self.rows.endog[seen].sum() / self.known[seen].sum())

    @property
    def null_applies(self) -> bool:
        """Whether ``expected`` looks like expected counts, and not like a population."""
        return is_ratio(self.overall_risk)

    def check_comparable(self, name: str, value: float) -> None:
        if value == self.null and not self.null_applies:
            warn(
                f"{name}=1 looks mismatched: the overall risk is {self.overall_risk:.3g}, so expected looks like a "
                f"population or person-time, not like expected cases. If so, give {name} as a rate."
            )

    @quiet
    def raw(self) -> Array:
        return self.rows.endog / self.known

    @quiet
    def limits(self, significance: float) -> tuple[Array, Array]:
        lower, upper = single_count.poisson_limits(self.rows.endog, significance)
        expected = np.where(self.informative, self.known, np.nan)
        return lower / expected, upper / expected

    def response(self, values: Array) -> Array:
        return self.known * values

    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        return negbin.draw(rng, self.response(values), variance)

    def approximate(self) -> tuple[Array, Array]:
        cases = self.rows.endog + 0.5
        return np.log(cases / (self.known + 0.5 / self.overall_risk)), 1 / cases

    def deviation(self, linear: Array, variance: Array, uncertainty: Array) -> tuple[Array, Array]:
        m = self.response(np.exp(linear))
        return self.rows.endog - m, m + (variance + uncertainty) * m**2

    def tails(self, linear: Array, variance: float) -> tuple[Array, Array]:
        used = self.informative
        return self.tails_class(self.response(np.exp(linear))[used], variance).of(self.rows.endog[used])

    def funnel(self, linear: Array) -> Funnel:
        y, sizes = self.rows.endog[self.informative], self.response(np.exp(linear))[self.informative]
        plain, grid = self.rows.intercept_only, size_grid(sizes)
        centre = float(np.exp(linear[0])) if plain else 1.0

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            lower, upper = self.tails_class(grid * np.exp(shift), variance).limits(significance)
            return centre * lower / grid, centre * upper / grid

        labels = "Observed over fitted cases", "Cases expected by the model"
        if plain:
            labels = "Risk", f"Cases expected at a risk of {centre:.3g}"
        return Funnel(centre * y / sizes, sizes, grid, centre, limits, labels, upright=False)

    def notes(self) -> list[str]:
        notes = []
        if empty := len(self.known) - self.rows.nobs:
            notes.append(f"Not counted: {counted(empty, 'row')} with no expected cases and so no information.")
        if np.median(self.known[self.informative]) * self.overall_risk < FEW_CASES:
            notes.append(
                "With few cases a row, Pearson's p-value can be too small. lr_test() against the homogeneous fit "
                "holds its level."
            )
        return notes

    def stack(self, mean: str | float = "pooled", weights: Array | None = None) -> CountStack:
        """The rows as the kernels take them, for a kind of mean or a known one."""
        known, stacked = None if isinstance(mean, str) else mean, None if weights is None else weights[None]
        return CountStack.build(self.rows.endog[None], self.known[None], self.rows.design, known, stacked)

    def sample(self, mean: str | float = "pooled", alpha: float = 0.0) -> Sample:
        stack = self.stack(mean)
        weighting = None if mean == "simple" else np.array([alpha if mean == "weighted" else 0.0])
        return stack.sample(solve_mean(stack, weighting, stack.start())[1])

    def method_names(self) -> list[str]:
        unsuited = ("linear",) if self.rows.intercept_only else ("linear", "corrected")
        return [name for name in super().method_names() if name not in unsuited]


def check_counts(rows: Rows, exposure: str) -> None:
    """Check the counts against the column ``exposure``, if it was given."""
    spec, table = rows.spec, rows.table
    y, index, name = rows.endog, rows.index, spec.describe("endog")
    columns.reject(y < 0, f"{name} holds negative counts", index, y)
    extreme = (y > poisson_gamma.LARGEST_COUNT) | (y > 0) & (y < poisson_gamma.SMALLEST_COUNT)
    columns.reject(extreme, f"{name} holds counts above 1e15 or below 1e-12", index, y)
    if exposure in table.columns:
        e, label = table.columns[exposure], spec.describe(exposure)
        columns.reject(e < 0, f"{label} must not be negative", index, e)
        extreme = (e > poisson_gamma.LARGEST_EXPECTED) | (e > 0) & (e < 1 / poisson_gamma.LARGEST_EXPECTED)
        columns.reject(extreme, f"{label} must be finite, and 0 or between 1e-30 and 1e30", index, e)
        columns.reject((e == 0) & (y > 0), f"There are cases where {label} is 0", index, y)
    if not y.any():
        raise ValueError(f"{name} is zero in every row: with no cases there is nothing to estimate.")
    if (fractional := y != np.round(y)).any():
        where = columns.name_rows(index, fractional, y)
        warn(f"{name} holds non-integer counts, which are fitted as they are: {where}.")


def check_mean(method: str, mean: str | float | None, intercept_only: bool) -> str | float:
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


def check_weighted(method: str, weights: object) -> None:
    if (method == "linear") != (weights is not None):
        raise ValueError("weights go with method 'linear', which needs them, and with no other.")


def _check_pair(method: str, mean: str | float, intercept_only: bool) -> str | float:
    if method == "corrected" and not (mean == "pooled" and intercept_only):
        raise ValueError("Method 'corrected' is for the pooled mean only, without covariates.")
    return mean


def _empty_levels(rows: Rows) -> str:
    """Name the factor levels, or else the 0/1 columns, that have no cases."""
    has_cases, found = rows.exog[rows.endog > 0], []
    for factor in rows.spec.coding.live().main_factors() if rows.spec.coding else ():
        seen = np.unique(has_cases[:, factor.columns], axis=0)
        for level, row in zip(factor.levels, factor.contrast, strict=True):
            if not (seen == row).all(axis=1).any():
                found.append(f"level {level!r} of {factor.name!r}")
    if not found:
        for name, values, cases in zip(rows.spec.exog_names, rows.exog.T, has_cases.T, strict=True):
            if set(np.unique(values)) == {0, 1} and cases.min() == cases.max():
                found.append(f"level {1 - int(cases[0])} of {name!r}")
    return f"in {listing(found, len(found))}" if found else ""
