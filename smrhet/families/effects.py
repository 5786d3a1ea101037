"""Effect estimates with known sampling variances.

Row ``i`` has ``y_i ~ N(theta_i, v_i)``, where ``v_i`` is given and the true effect ``theta_i`` is normal with the
variance ``tau2``.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import special

from ..data import columns, design, repeats, totals
from ..data.rows import Rows
from ..numerics.marginals import NormalNormal
from ..numerics.mixture.problem import EffectProblem
from ..numerics.normal import meta
from ..numerics.normal.sample import Sample
from ..numerics.stacks import Array
from ..numerics.variance.estimators import EFFECTS
from ..support.notes import TableNote
from ..support.options import choice
from . import measures
from .family import Family
from .mixins import ConjugateMixin


@dataclass(frozen=True)
class Effects(ConjugateMixin, Family):
    """Independent effects, each with its sampling variance."""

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
    def around(cls, rows: Rows, **own: object) -> Self:
        return cls(rows, effect_measure=measures.check_name(own["effect_measure"]))

    @classmethod
    def checked(cls, rows: Rows, measure: str | None = None) -> Self:
        """Check the effects with their one column, ``variance`` or ``se``. The family holds it as a variance."""
        measure = measures.check_name(measure)
        [(argument, given)] = rows.table.columns.items()
        name = rows.spec.describe(argument)
        index = rows.index
        _check_range(rows, argument, given)
        if argument == "se":
            rows = rows.with_columns(variance=given**2)
        rows = design.checked(rows)
        family = cls(rows, effect_measure=measure)
        if family.measure:
            measures.check_effects(family.measure, rows)
        # This quick test spares ordinary data the exact one.
        very_uneven = given.max() > 1e6 * given.min()
        if very_uneven and meta.too_precise(family.known[None], len(rows.mean_names))[0]:
            problem = f"{name} is practically zero beside the others (the variances differ by over 1e13)"
            columns.reject(given == given.min(), problem, index, given)
        sums = totals.named_as_sums(1 / family.known, index)
        if sums:
            totals.report("Row", index[sums])
        return family

    @property
    def measure(self) -> measures.Measure | None:
        return None if self.effect_measure is None else measures.MEASURES[self.effect_measure]

    def notes(self) -> list[str]:
        """Say on which scale the tables are, and warn if the effects look as if they were never transformed."""
        if self.measure is None or self.measure.transformation is None:
            return []
        scales = TableNote(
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

    def independence_notes(self) -> list[str]:
        remedy = "use MultilevelMeta with the studies as random=, or RandomEffectsMeta with cov_type='cluster'"
        return repeats.note_on_studies(self.rows.index, remedy)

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
        """Return twice the spread of the effects ``among`` some rows, so that the prior follows their units.

        The spread adds their median sampling variance to their residual variance, and so is never 0.
        """
        sample = self.sample()
        residuals = sample.regress(sample.present()).resid[0, among]
        residual_variance = np.mean(residuals**2) * sample.n[0] / max(sample.df[0], 1)
        return 2 * float(np.sqrt(residual_variance + np.median(self.known[among])))

    def sample(self) -> Sample:
        rows = self.rows
        return Sample(rows.endog[None], self.known[None], rows.design, np.array([rows.nobs]), len(rows.mean_names))


def _check_range(rows: Rows, argument: str, given: Array) -> None:
    """Refuse effects, and the variances or standard errors ``given`` as ``argument``, that cannot be computed with."""
    y = rows.endog
    largest = meta.LARGEST if argument == "se" else meta.LARGEST**2
    if given.min() >= 1 / largest and given.max() <= largest and np.abs(y).max() <= meta.LARGEST:
        return
    name = rows.spec.describe(argument)
    columns.reject(given <= 0, f"{name} must be positive, not negative or zero", rows.index, given)
    columns.reject(np.isinf(given), f"{name} must be finite", rows.index, given)
    extreme = "is too large or too small to compute with; rescale the effects"
    columns.reject((given < 1 / largest) | (given > largest), f"{name} {extreme}", rows.index, given)
    columns.reject(np.abs(y) > meta.LARGEST, f"{rows.spec.describe('endog')} {extreme}", rows.index, y)


def check_cov_type(cov_type: object) -> str:
    """Return the user's ``cov_type`` if it is one that the kernels of effects compute."""
    return choice("cov_type", cov_type, meta.COV_TYPES)
