"""The fit of a rate difference that is common to all strata.

In each of ``K`` strata the events of both groups are Poisson. The unexposed have the stratum's own baseline rate, and
the exposed have that rate plus the common difference, which is the only entry of ``params``. The baseline rates are
estimated at each value of the difference.
"""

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
    """Estimate the (K, 2) rates of the unexposed and the exposed in each stratum, at this difference."""
    exposed, unexposed = kernel.rates(family.strata(), difference)
    return np.concatenate([unexposed, exposed]).T


@quiet
def cell_likelihoods(family: RatePairs, difference: Array) -> Array:
    """Compute the log-likelihood of each cell at this difference, in the order of the family's rows."""
    exposed, unexposed = kernel.log_density(family.strata(), difference)
    return np.concatenate([unexposed, exposed]).T.ravel()


def _solve(strata: kernel.Strata, method: str, given: float | None, maxiter: int) -> kernel.Estimate:
    """Estimate the difference in each data set of the stack; or repeat the ``given`` one, with no variance."""
    if given is None:
        return kernel.METHODS[method].estimate(strata, maxiter)
    count = len(strata.x)
    return kernel.Estimate(np.full(count, given), np.zeros(count), np.ones(count, bool))


@dataclass(frozen=True, kw_only=True, eq=False)
class RateDifferenceFit(Fit):
    """The estimate of the common difference, by any of the kernel's methods."""

    family: RatePairs

    has_true_values = False

    @classmethod
    @quiet
    def estimate(cls, family: RatePairs, method: str, difference: float | None = None, maxiter: int = MAXITER) -> Self:
        """Check the user's options, and fit. A given ``difference`` is held fixed."""
        method = options.choice("method", method, kernel.METHODS)
        maxiter = options.whole("maxiter", maxiter)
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
    def difference(self) -> float:
        return float(self.params[0])

    @property
    def given(self) -> float | None:
        """The difference, if the user fixed it."""
        return self.difference if self.fixed else None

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
        """Return the one column that is 1 for the exposed, however the formula codes them."""
        return (x[:, [self.family.column]] == self.family.values[1]).astype(float)

    def rates(self) -> Array:
        """(K, 2) The fitted rates of the unexposed and the exposed."""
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
        """Return Fieller's interval for Mantel-Haenszel, the score interval for ``"ml"``, and otherwise None."""
        interval = {"mh": kernel.fieller_interval, "ml": kernel.score_interval}.get(self.method)
        if interval is None or self.fixed:
            return None
        return interval(self.family.strata(), self.difference, critical_value(significance))

    def find_limits(self, significance: float) -> Array:
        limits = self.special_limits(significance)
        return self.wald_limits(significance) if limits is None else limits[None]

    @quiet
    def homogeneity(self) -> HypothesisTest:
        """Test that the difference is common, by Pearson's chi-square at the maximum of the likelihood."""
        expected = self.estimate(self.family, "ml").fitted()
        statistic = np.where(expected > 0, (self.rows.endog - expected) ** 2 / expected, 0).sum()
        return chi_square_test("Pearson's chi-square", statistic, self.rows.nobs // 2 - 1)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.family.draw(rng, np.broadcast_to(self.rates().ravel(), (count, self.rows.nobs)), 0.0)

    @quiet
    def replicates(self, responses: Array) -> Replicates:
        """Refit each response, and compute its log-likelihood at its own estimate."""
        strata = self.family.strata(responses)
        found = _solve(strata, self.method, self.given, MAXITER)
        exposed, unexposed = kernel.log_density(strata, found.value)
        return Replicates(found.value[:, None], total(exposed + unexposed), found.converged, {})
