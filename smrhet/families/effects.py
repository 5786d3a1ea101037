"""Effect estimates with known sampling variances."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import special

from ..data import columns, design, totals
from ..data.rows import Rows
from ..numerics.marginals import NormalNormal
from ..numerics.mixture.problem import EffectProblem
from ..numerics.normal import meta
from ..numerics.normal.sample import Sample
from ..numerics.stacks import Array
from ..numerics.variance.estimators import EFFECTS
from ..support.options import choice
from . import measures
from .conjugate import ConjugateFamily


@dataclass(frozen=True)
class Effects(ConjugateFamily):
    effect_measure: str | None = field(default=None, kw_only=True)
    """A key of `MEASURES`, or None if the user did not say what the effects are."""

    quantity = "effect"
    likelihood_kind = "continuous"
    known_column = "variance"
    marginal_class = NormalNormal
    problem_class = EffectProblem
    estimators = EFFECTS
    homogeneity_statistic = "Cochran's Q"

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> Any:
        return cls(rows, effect_measure=measures.check_name(own["effect_measure"]))

    @classmethod
    def checked(cls, rows: Rows, measure: str | None = None) -> Self:
        measure = measures.check_name(measure)
        ((argument, given),) = rows.table.columns.items()
        name, index, y = rows.spec.describe(argument), rows.index, rows.endog
        largest, low, high = meta.LARGEST if argument == "se" else meta.LARGEST**2, given.min(), given.max()
        if not (low >= 1 / largest and high <= largest and np.abs(y).max() <= meta.LARGEST):
            columns.reject(given <= 0, f"{name} must be positive, not negative or zero", index, given)
            columns.reject(np.isinf(given), f"{name} must be finite", index, given)
            extreme = "is too large or too small to compute with; rescale the effects"
            columns.reject((given < 1 / largest) | (given > largest), f"{name} {extreme}", index, given)
            columns.reject(np.abs(y) > meta.LARGEST, f"{rows.spec.describe('endog')} {extreme}", index, y)
        rows = design.checked(rows.with_columns(variance=given**2) if argument == "se" else rows)
        family = cls(rows, effect_measure=measure)
        if family.measure:
            measures.check_effects(family.measure, rows)
        if high > 1e6 * low and meta.too_precise(family.known[None], len(family.rows.mean_names))[0]:
            problem = f"{name} is practically zero beside the others (the variances differ by over 1e13)"
            columns.reject(given == low, problem, index, given)
        if sums := totals.named_as_sums(1 / family.known, index):
            totals.report("Row", index[sums])
        return family

    @property
    def measure(self) -> measures.Measure | None:
        return None if self.effect_measure is None else measures.MEASURES[self.effect_measure]

    def notes(self) -> list[str]:
        if self.measure is None or self.measure.transformation is None:
            return []
        scales = (
            f"The coefficients and the table of heterogeneity are on the scale of the fit, the "
            f"{self.measure.fitted_name}."
        )
        if not measures.look_untransformed(self.measure, self.rows.endog):
            return [scales]
        return [
            scales,
            f"Each effect is taken as the {self.measure.fitted_name}, though all of them could be the "
            f"{self.measure.natural_name} itself. If they are, these results are wrong: compute the effects with "
            "smrhet.effects, such as from_interval(..., ratio=True) or logit_proportion.",
        ]

    def raw(self) -> Array:
        return self.rows.endog

    def limits(self, significance: float) -> tuple[Array, Array]:
        margin = -special.ndtri(significance / 2) * np.sqrt(self.known)
        return self.raw() - margin, self.raw() + margin

    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        return rng.normal(values, np.sqrt(self.known + variance))

    def approximate(self) -> tuple[Array, Array]:
        return self.rows.endog, self.known

    def prior_scale(self, among: Array | slice = slice(None)) -> float:
        """Twice the spread that the effects show or their median variance allows, so it follows their units."""
        sample = self.sample()
        shown = np.mean(sample.regress(sample.present()).resid[0, among] ** 2) * sample.n[0] / max(sample.df[0], 1)
        return 2 * float(np.sqrt(shown + np.median(self.known[among])))

    def sample(self) -> Sample:
        rows = self.rows
        return Sample(rows.endog[None], self.known[None], rows.design, np.array([rows.nobs]), len(rows.mean_names))


def check_cov_type(cov_type: object) -> str:
    return choice("cov_type", cov_type, meta.COV_TYPES)
