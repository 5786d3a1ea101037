"""The two kinds of fit to 2x2 tables: by the conditional likelihood, and by pooling."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ...families.tables import Tables
from ...inference.exact_fit import ExactFit
from ...inference.fit import Fit, Replicates, parameter_names
from ...inference.hypothesis import HypothesisTest, chi_square_test
from ...inference.one_variance import OneVarianceFit
from ...inference.refits import Refits
from ...numerics.marginals import NormalNormal
from ...numerics.normal.regression import Design
from ...numerics.posterior.distributions import Distributions
from ...numerics.posterior.nodes import OneComponent
from ...numerics.posterior.variance_grid import VariancePrior, Weighted
from ...numerics.solvers.profile import Profile
from ...numerics.stacks import Array, quiet
from ...numerics.tables import pooling

LABELS = {"mh": "Mantel-Haenszel", "peto": "Peto"}

TableFit = ExactFit
"""The fit by the conditional likelihood. Pickled predictions name it here."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PooledFit(OneVarianceFit):
    """A common effect by Mantel-Haenszel's or Peto's method, so ``tau2`` is fixed at 0.

    Its likelihood, if the measure has one, is the conditional likelihood at the pooled estimate.
    """

    family: Tables

    takes_moderators = False

    @classmethod
    def restored(cls, **saved: Any) -> Fit:
        """Rebuild either kind of fit to tables. The saved method tells which it was."""
        return cls(**saved) if saved["method"] in LABELS else ExactFit(**saved)

    @classmethod
    @quiet
    def estimate(cls, family: Tables, method: str) -> Self:
        """Pool the tables by one of the family's ``poolers``."""
        if not family.rows.intercept_only:
            raise ValueError(
                f"Method {method!r} takes no moderators. Use subgroups(), or method 'ml' or 'homogeneous' with an odds "
                "or rate ratio."
            )
        estimate, variance, _ = family.poolers[method](*family.cells(family.rows.endog))
        if not np.isfinite(estimate):
            raise ValueError(
                f"The {LABELS[method]} {family.quantity} is infinite, as one group has no events, or only events, in "
                "every table. Method 'peto', or measure='risk-difference', has a finite estimate."
            )
        if not variance > 0:
            raise ValueError(f"The {family.quantity} has no standard error: no group has both events and non-events.")
        return cls(
            family=family,
            method=method,
            names=parameter_names(family.rows.spec.exog_names, ["tau2"]),
            params=np.array([estimate, 0.0]),
            cov=np.diag([variance, 0.0]),
            n_coef=1,
            fixed=[1],
            converged=True,
        )

    @property
    def label(self) -> str:
        return LABELS[self.method]

    @property
    def is_common(self) -> bool:
        return True

    @property
    def is_maximum(self) -> bool:
        return False

    @property
    def has_likelihood(self) -> bool:
        return self.family.has_likelihood

    def _conditional(self) -> ExactFit:
        """Return the record of the conditional model at these estimates."""
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        own.update(family=self.family.exact(), method="homogeneous")
        return ExactFit(**own)

    def at_maximum(self) -> ExactFit:  # type: ignore[override]
        return ExactFit.estimate(self.family.exact(), "homogeneous")

    def loglikeobs(self) -> Array:
        return self._conditional().loglikeobs()

    def profile(self) -> Profile:
        return self._conditional().profile()

    def with_method(self, method: str) -> ExactFit:  # type: ignore[override]
        return self._conditional().with_method(method)

    @quiet
    def _pooled(self, responses: Array) -> pooling.Pooled:
        return self.family.poolers[self.method](*self.family.cells(responses))

    def refit(self, responses: Array, design: Design) -> Refits:
        """Pool each response. One without a finite estimate and standard error gets NaN."""
        estimate, variance, _ = self._pooled(responses)
        good = np.isfinite(estimate) & (variance > 0)
        tau2 = np.zeros(len(responses))
        params = np.where(good[:, None], np.column_stack([estimate, tau2]), np.nan)
        return Refits.of(params, np.where(good, variance, np.nan)[:, None, None], good)

    def replicates(self, responses: Array) -> Replicates:
        """Pool each response, and compute its conditional log-likelihood at that estimate."""
        found = self.refit(responses, None)
        marginal = replace(self.family.exact().marginal, y=responses)
        llf = marginal.log_density(found.coefficients, 0.0).sum(axis=-1)
        return Replicates(found.params, llf, found.converged, {"heterogeneity_variance": found.tau2})

    def precision(self) -> Array:
        """Share the precision of the pooled estimate among the tables, by their weights in it."""
        weights = self._pooled(self.rows.endog).weights
        return weights / weights.sum() / self.cov[0, 0]

    @quiet
    def own_estimates(self) -> tuple[Array, Array]:
        """Return each table's estimate and its variance. Peto's method has its own, ``(O - E) / V`` and ``1 / V``."""
        if self.method == "mh":
            return self.family.approximate()
        excess, variance = pooling.observed_less_expected(*self.family.cells(self.rows.endog))
        return excess / variance, 1 / variance

    def row_estimates(self, significance: float) -> tuple[Array, Array, Array]:
        estimates, variances = np.where(self.family.informative, self.own_estimates(), np.nan)
        margin = -special.ndtri(significance / 2) * np.sqrt(variances)
        return estimates, estimates - margin, estimates + margin

    def homogeneity(self) -> HypothesisTest:
        """Compute Cochran's Q about the pooled estimate, from the tables whose margins leave them any freedom."""
        used = self.family.varies
        estimates, variances = self.own_estimates()
        statistic = np.sum((estimates[used] - self.coefficients) ** 2 / variances[used])
        return chi_square_test("Cochran's Q", statistic, max(used.sum() - 1, 0))

    @property
    def marginal_class(self) -> type[NormalNormal]:
        return NormalNormal

    @property
    def marginal(self) -> NormalNormal:
        """The normal approximation to each table, which every measure has."""
        return NormalNormal(*self.family.approximate())

    def plug_in_posterior(self) -> Distributions:
        """Every table has the common effect, so its posterior is that of the pooled estimate."""
        return self.population(*self.linear(self.rows.exog))

    def nodes(self, prior_scale: float) -> list[Weighted]:
        """Take the pooled estimate as one normal observation that stands for all the tables."""
        observation = NormalNormal(self.coefficients, self.coefficient_cov.diagonal())
        pooled = OneComponent(observation, np.ones((1, 1)), self.coefficients)
        return pooled.nodes(VariancePrior(0.0), 0.0)
