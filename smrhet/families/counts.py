"""Counts of cases, with the counts expected or the population.

Row ``i`` has ``y_i ~ Poisson(e_i theta_i)``, where ``e_i`` is its expected count and ``theta_i`` its true risk. The
risks are gamma, with the mean ``mu_i`` and the variance ``alpha mu_i^2``. So the count has the mean ``m_i = e_i mu_i``
and the variance ``m_i + alpha m_i^2``.
"""

from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from ..data import columns, design
from ..data.exposure import holds_expected_cases, is_ratio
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
from ..support.text import capitalized, counted, listing
from .family import Family
from .funnel import Funnel, size_grid
from .mixins import FEW_CASES, ConjugateMixin
from .suppression import SuppressibleMixin, check_hidden_and_totals, repeats_note

Mean: TypeAlias = str | float
"""A known mean risk, or how it is estimated: ``"pooled"``, ``"simple"`` or ``"weighted"``."""
BY_LIKELIHOOD = ("ml", "homogeneous")
"""The methods that can do without the counts themselves."""


class Counts(SuppressibleMixin, ConjugateMixin, Family):
    """Counts with their expected counts. A row in which no cases are expected carries no information."""

    quantity = "risk"
    likelihood_kind = "count"
    link = LOG
    lowest = 0.0
    null = 1.0
    log_axis = True
    known_column = "expected"
    marginal_class: ClassVar[type[Marginal]] = PoissonGamma
    tails_class: ClassVar[type[CountTails]] = PoissonGammaTails
    """The tail probabilities of a count, for outliers and funnel plots."""
    problem_class = CountProblem
    estimators = COUNTS
    homogeneity_statistic = "Pearson's chi-square"

    @classmethod
    @quiet
    def checked(cls, rows: Rows) -> Self:
        """Check the counts and the design. Without expected counts, each row's is 1."""
        check_counts(rows, "expected")
        check_hidden_and_totals(rows, "expected")
        if "expected" not in rows.table.columns:
            rows = rows.with_columns(expected=np.ones(len(rows.endog)))
        informative = cls(rows).informative
        rows = design.checked(rows, None if informative.all() else informative)
        # What a hidden count allows depends on its range, so there the fit itself looks for separation.
        if not rows.intercept_only and not np.isnan(rows.endog).any():
            _check_separation(rows, informative)
        return cls(rows)

    @property
    def informative(self) -> Array:
        return self.known > 0

    @property
    def overall_value(self) -> float:
        """All cases over all expected cases, in the rows that have a count. With hidden counts, its estimate."""
        if self.hidden.any():
            return self.common_value
        seen = ~np.isnan(self.rows.endog)
        return float(self.rows.endog[seen].sum() / self.known[seen].sum())

    @property
    def null_applies(self) -> bool:
        """Whether ``expected`` looks like expected counts, and not like a population."""
        return is_ratio(self.overall_value)

    @property
    def denominator(self) -> Literal["expected cases", "population"] | None:
        """What ``expected`` seems to hold, or None if it was not given."""
        sources = self.rows.spec.sources
        if "expected" not in sources:
            return None
        return "expected cases" if holds_expected_cases(sources["expected"], self.overall_value) else "population"

    @property
    def value_name(self) -> str:
        """A plain "risk" would be read as a probability. It serves only once the data that tell are removed."""
        if not self.rows.stored:
            return self.quantity
        return "relative risk" if self.denominator == "expected cases" else "rate"

    @property
    def linear_name(self) -> str:
        return f"log {self.value_name}"

    def map_classes(self, reference: float, significance: float) -> tuple[Array, Array]:
        return single_count.map_classes(self.rows.endog, reference * self.known, significance)

    def check_comparable(self, name: str, value: float) -> None:
        """Warn if a risk of 1 is held against rows whose risks are rates."""
        if value == self.null and not self.null_applies:
            warn(
                f"{name}=1 looks mismatched: the overall risk is {self.overall_value:.3g}, so expected looks like a "
                f"population or person-time, not like expected cases. If so, give {name} as a rate."
            )

    @quiet
    def raw(self) -> Array:
        return self.rows.endog / self.known

    @quiet
    def limits(self, significance: float) -> tuple[Array, Array]:
        """Return the exact Poisson limits of each risk. Those of a hidden row span the limits of its whole range."""
        least, greatest = self.count_bounds()
        lower, upper = single_count.poisson_limits(least, significance)
        if self.rows.spec.suppressed:
            _, upper = single_count.poisson_limits(greatest, significance)
        expected = np.where(self.informative, self.known, np.nan)
        return lower / expected, upper / expected

    def response(self, values: Array) -> Array:
        return self.known * values

    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        return negbin.draw(rng, self.response(values), variance)

    def approximate(self) -> tuple[Array, Array]:
        """Return each log risk and its variance, with half a case added at the overall risk to keep them finite."""
        cases = self.rows.endog + 0.5
        return np.log(cases / (self.known + 0.5 / self.overall_value)), 1 / cases

    def deviation(self, linear: Array, variance: Array, uncertainty: Array) -> tuple[Array, Array]:
        """Return the observed less the predicted count, and its variance."""
        m = self.response(np.exp(linear))
        return self.rows.endog - m, m + (variance + uncertainty) * m**2

    def tails(self, linear: Array, variance: float) -> tuple[Array, Array]:
        means = self.response(np.exp(linear))[self.informative]
        return self.tails_of_bounds(self.tails_class(means, variance).of)

    def funnel(self, linear: Array) -> Funnel:
        """Set the risks against the fitted counts. With covariates, show the observed over the fitted counts."""
        y = self.rows.endog[self.informative]
        sizes = self.response(np.exp(linear))[self.informative]
        grid = size_grid(sizes)
        if self.rows.intercept_only:
            centre = float(np.exp(linear[0]))
            labels = (capitalized(self.value_name), f"Cases expected at a {self.value_name} of {centre:.3g}")
        else:
            centre = 1.0
            labels = ("Observed over fitted cases", "Cases expected by the model")

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            lower, upper = self.tails_class(grid * np.exp(shift), variance).limits(significance)
            return centre * lower / grid, centre * upper / grid

        ranges = self.hidden_ranges(centre / sizes)
        return Funnel(centre * y / sizes, sizes, grid, centre, limits, labels, upright=False, ranges=ranges)

    def notes(self) -> list[str]:
        """Say how many rows carry no information, and warn if the cases are too few for Pearson's test."""
        notes = self.suppression_notes()
        n_empty = len(self.known) - self.rows.nobs
        if n_empty:
            notes.append(f"Not counted: {counted(n_empty, 'row')} with no expected cases and so no information.")
        typical_cases = np.median(self.known[self.informative]) * self.overall_value
        if typical_cases < FEW_CASES and not self.rows.spec.suppressed:
            notes.append(
                f"A typical row has fewer than {FEW_CASES} cases, so Pearson's p-value for heterogeneity can be too "
                "small. For a more reliable test, compare this fit with the homogeneous one by lr_test()."
            )
        return notes

    def independence_notes(self) -> list[str]:
        return repeats_note(self.rows, "SpatialPoisson")

    def stack(self, mean: Mean = "pooled", weights: Array | None = None) -> CountStack:
        """Return the rows as a stack of one data set. ``weights`` are those of the method ``"linear"``."""
        self.check_counts_are_known("A method of moments", "Use fit('ml'), which sums over the range.")
        known_mean = None if isinstance(mean, str) else mean
        stacked_weights = None if weights is None else weights[None]
        return CountStack.build(self.rows.endog[None], self.known[None], self.rows.design, known_mean, stacked_weights)

    def sample(self, mean: Mean = "pooled", alpha: float = 0.0) -> Sample:
        """Return the estimates ``y / m - 1`` with the variances ``1 / m``. Only the weighted mean uses ``alpha``."""
        stack = self.stack(mean)
        # The pooled mean is the weighted mean at alpha = 0. The simple mean gives all rows the same weight.
        weighting = None if mean == "simple" else np.array([alpha if mean == "weighted" else 0.0])
        return stack.sample(solve_mean(stack, weighting, stack.start())[1])

    def method_names(self) -> list[str]:
        """Leave out ``"linear"``, which needs weights, and with covariates ``"corrected"``, which takes none."""
        if self.rows.spec.suppressed:
            return [name for name in super().method_names() if name in BY_LIKELIHOOD]
        unsuited = ("linear",) if self.rows.intercept_only else ("linear", "corrected")
        return [name for name in super().method_names() if name not in unsuited]


def _check_separation(rows: Rows, informative: Array) -> None:
    """Refuse covariates that set apart some rows without cases, because a coefficient would be infinite."""
    used = slice(None) if informative.all() else informative  # a slice copies nothing
    separated = np.zeros(len(informative), bool)
    separated[used] = separated_rows(rows.endog[used], rows.mean_columns()[used])
    if separated.any():
        where = _empty_levels(rows) or f"at one extreme of the covariates {rows.mean_names}"
        problem = f"There are no cases {where}, so the risk there would be 0 and a coefficient infinite"
        columns.reject(separated, f"{problem}. Merge or leave out these rows", rows.index)


def check_counts(rows: Rows, exposure: str) -> None:
    """Check the counts, and check them against the column ``exposure`` if it was given."""
    y = rows.endog
    index = rows.index
    name = rows.spec.describe("endog")
    columns.reject(y < 0, f"{name} holds negative counts", index, y)
    extreme = (y > poisson_gamma.LARGEST_COUNT) | (y > 0) & (y < poisson_gamma.SMALLEST_COUNT)
    columns.reject(extreme, f"{name} holds counts above 1e15 or below 1e-12", index, y)
    if exposure in rows.table.columns:
        e = rows.table.columns[exposure]
        label = rows.spec.describe(exposure)
        columns.reject(e < 0, f"{label} must not be negative", index, e)
        extreme = (e > poisson_gamma.LARGEST_EXPECTED) | (e > 0) & (e < 1 / poisson_gamma.LARGEST_EXPECTED)
        columns.reject(extreme, f"{label} must be finite, and 0 or between 1e-30 and 1e30", index, e)
        columns.reject((e == 0) & (y > 0), f"There are cases where {label} is 0", index, y)
    if not y.any():
        raise ValueError(f"{name} is zero in every row: with no cases there is nothing to estimate.")
    fractional = np.abs(y - np.round(y)) > 0  # and so not a hidden count
    if fractional.any():
        where = columns.name_rows(index, fractional, y)
        warn(f"{name} holds non-integer counts, which are fitted as they are: {where}.")


def check_mean(method: str, mean: Mean | None, intercept_only: bool) -> Mean:
    """Check the user's ``mean`` against the method and return it. For None, return the method's default."""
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
    """Require weights for the method ``"linear"``, and refuse them for any other."""
    if (method == "linear") != (weights is not None):
        raise ValueError("weights go with method 'linear', which needs them, and with no other.")


def _check_pair(method: str, mean: Mean, intercept_only: bool) -> Mean:
    """Return ``mean``, unless the method's correction was derived for another mean or design."""
    if method == "corrected" and not (mean == "pooled" and intercept_only):
        raise ValueError("Method 'corrected' is for the pooled mean only, without covariates.")
    return mean


def _empty_levels(rows: Rows) -> str:
    """Name the factor levels, or else the 0/1 columns, that have no cases."""
    has_cases = rows.exog[rows.endog > 0]
    factors = rows.spec.coding.live().main_factors() if rows.spec.coding else ()
    found = []
    for factor in factors:
        seen = np.unique(has_cases[:, factor.columns], axis=0)
        for level, row in zip(factor.levels, factor.contrast, strict=True):
            if not (seen == row).all(axis=1).any():
                found.append(f"level {level!r} of {factor.name!r}")
    if not found:
        for name, values, cases in zip(rows.spec.exog_names, rows.exog.T, has_cases.T, strict=True):
            if set(np.unique(values)) == {0, 1} and cases.min() == cases.max():
                found.append(f"level {1 - int(cases[0])} of {name!r}")
    return f"in {listing(found, len(found))}" if found else ""
