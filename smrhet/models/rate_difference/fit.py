"""The fit of a rate difference that is common to all strata."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...families.rate_pairs import RatePairs
from ...inference.fit import Fit, Nesting, Replicates
from ...inference.hypothesis import HypothesisTest, chi_square_test, critical_value
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, quiet, total
from ...numerics.tables import rate_difference as kernel
from ...support import options


@quiet
def cell_rates(family: RatePairs, difference: Array) -> Array:
    """(K, 2) The unexposed and the exposed rate of each stratum."""
    return np.concatenate(kernel.rates(family.strata(), difference)[::-1]).T


@quiet
def cell_likelihoods(family: RatePairs, difference: Array) -> Array:
    return np.concatenate(kernel.log_density(family.strata(), difference)[::-1]).T.ravel()


def _solve(strata: kernel.Strata, method: str, given: float | None, maxiter: int) -> kernel.Estimate:
    if given is None:
        return kernel.METHODS[method].estimate(strata, maxiter)
    count = len(strata.x)
    return kernel.Estimate(np.full(count, given), np.zeros(count), np.ones(count, bool))


@dataclass(frozen=True, kw_only=True, eq=False)
class RateDifferenceFit(Fit):
    family: RatePairs

    has_true_values = False

    @classmethod
    @quiet
    def estimate(cls, family: RatePairs, method: str, difference: float | None = None, maxiter: int = MAXITER) -> Self:
        method, maxiter = options.choice("method", method, kernel.METHODS), options.whole("maxiter", maxiter)
        given = None if difference is None else options.number("difference", difference)
        found = _solve(family.strata(), method, given, maxiter)
        return cls(
            family=family,
            method=method,
            names=[family.rows.spec.exog_names[family.column]],
            params=found.value,
            cov=found.variance[None],
            n_coef=1,
            fixed=[] if given is None else [0],
            converged=bool(found.converged[0]),
        )

    @property
    def given(self) -> float | None:
        return float(self.params[0]) if self.fixed else None

    @property
    def nesting(self) -> Nesting:
        return Nesting(known=self.given)

    @property
    def n_params(self) -> int:
        """The difference, and a baseline rate for each stratum."""
        return super().n_params + self.rows.nobs // 2

    @property
    def df_resid(self) -> int:
        return self.rows.nobs - self.n_params

    @property
    def is_maximum(self) -> bool:
        return self.method == "ml" or bool(self.fixed)

    def at_maximum(self) -> Self:
        return self if self.is_maximum else self.estimate(self.family, "ml")

    def coefficient_columns(self, x: Array) -> Array:
        return (x[:, [self.family.column]] == self.family.values[1]).astype(float)

    def rates(self) -> Array:
        return cell_rates(self.family, self.params)

    def loglikeobs(self) -> Array:
        return cell_likelihoods(self.family, self.params)

    def fitted(self) -> Array:
        return self.family.response(self.rates().ravel())

    @quiet
    def weights(self) -> Array:
        return kernel.METHODS[self.method].weights(self.family.strata(), self.params)[0]

    @quiet
    def special_limits(self, significance: float) -> Array | None:
        """The method's own interval, where it has one."""
        interval = {"mh": kernel.fieller_interval, "ml": kernel.score_interval}.get(self.method)
        if interval is None or self.fixed:
            return None
        return interval(self.family.strata(), self.params[0], critical_value(significance))

    def find_limits(self, significance: float) -> Array:
        limits = self.special_limits(significance)
        return self.wald_limits(significance) if limits is None else limits[None]

    @quiet
    def homogeneity(self) -> HypothesisTest:
        m = self.estimate(self.family, "ml").fitted()
        statistic = np.where(m > 0, (self.rows.endog - m) ** 2 / m, 0).sum()
        return chi_square_test("Pearson's chi-square", statistic, self.rows.nobs // 2 - 1)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.family.draw(rng, np.broadcast_to(self.rates().ravel(), (count, self.rows.nobs)), 0.0)

    @quiet
    def replicates(self, responses: Array) -> Replicates:
        strata = self.family.strata(responses)
        found = _solve(strata, self.method, self.given, MAXITER)
        return Replicates(
            found.value[:, None], total(np.add(*kernel.log_density(strata, found.value))), found.converged, {}
        )
