"""Counts with an exact likelihood, whose true values are normal on the scale of the linear predictor."""

from typing import ClassVar

import numpy as np

from ..data import columns
from ..data.rows import Rows
from ..numerics.exact import marginals
from ..numerics.exact.laws import Law
from ..numerics.exact.marginals import ExactNormal
from ..numerics.exact.quadrature import integrate
from ..numerics.stacks import Array, quiet
from ..numerics.tails import PoissonNormalTails
from .counts import FEW_CASES, Counts
from .family import Family


class ExactFamily(Family):
    marginal_class: ClassVar[type[ExactNormal]]
    ends: ClassVar[str]
    """What it means that a row's count is at an end of its range."""

    @property
    def marginal(self) -> ExactNormal:
        return self.marginal_class(self.rows.endog, self.known)

    @property
    def law(self) -> Law:
        return self.marginal.law

    @property
    def informative(self) -> Array:
        low, high = self.law.support()
        return low < high

    def approximate(self) -> tuple[Array, Array]:
        return self.law.approximate(self.rows.endog)

    @quiet
    def response(self, values: Array) -> Array:
        low = self.law.support()[0]
        return low - integrate(self.law, low, np.clip(self.link.apply(values), -700, 700), 0.0).first

    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        return self.law.draw(rng, rng.normal(self.link.apply(values), variance**0.5))

    def deviation(self, linear: Array, variance: Array, uncertainty: Array) -> tuple[Array, Array]:
        """One Newton step from the prediction towards the row, which needs no correction of zeros."""
        score, information = self.marginal.mean_terms(linear, variance)
        return score / information, 1 / information + uncertainty

    def at_ends(self) -> tuple[Array, Array]:
        low, high = self.law.support()
        return self.marginal.y <= low, self.marginal.y >= high

    @property
    def is_sparse(self) -> bool:
        low, high = self.law.support()
        return bool(np.median(np.minimum(self.rows.endog - low, high - self.rows.endog)[low < high]) < FEW_CASES)


def check_events(rows: Rows, events: Array, name: str, size: str | None, largest: float, *, whole: bool = True) -> None:
    """Counts from 0 to the column ``size``, if there is one; else to ``largest``."""
    counts = {name: events} | ({rows.spec.describe(size): rows.table.columns[size]} if size else {})
    for label, values in counts.items():
        columns.reject(values < 0, f"{label} holds negative counts", rows.index, values)
        columns.reject(values > largest, f"{label} holds counts above {largest:.0e}", rows.index, values)
        problem = f"{label} must hold whole counts, not proportions or corrected cells"
        columns.reject(whole & (values != np.round(values)), problem, rows.index, values)
    if size:
        columns.reject(events > rows.table.columns[size], f"{name} exceeds {[*counts][-1]}", rows.index, events)


class LogNormalCounts(ExactFamily, Counts):
    marginal_class = marginals.PoissonRisk
    tails_class = PoissonNormalTails
    ends = "no cases"

    response, informative, approximate = Counts.response, Counts.informative, Counts.approximate

    @property
    def is_sparse(self) -> bool:
        """`Counts.notes` says it."""
        return False
