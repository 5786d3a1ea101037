"""The two kinds of fit to 2x2 tables: by the conditional likelihood, and by pooling."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ...families.tables import Tables
from ...inference.exact_fit import ExactFit
from ...inference.fit import Fit, Replicates, parameter_names
from ...inference.hypothesis import HypothesisTest, chi_square_test
from ...inference.one_variance import OneVarianceFit, Refits
from ...numerics.exact.profile import ExactProfile
from ...numerics.marginals import NormalNormal
from ...numerics.normal.regression import Design
from ...numerics.posterior.distributions import Distributions
from ...numerics.posterior.nodes import OneComponent, VariancePrior, Weighted
from ...numerics.stacks import Array, quiet
from ...numerics.tables import pooling

LABELS = {"mh": "Mantel-Haenszel", "peto": "Peto"}


@dataclass(frozen=True, kw_only=True, eq=False)
class TableFit(ExactFit):
    @classmethod
    def restored(cls, **saved: Any) -> Fit:
        return (PooledFit if saved["method"] in LABELS else cls)(**saved)

    @property
    def label(self) -> str:
        return f"conditional likelihood, {'no' if self.variance_is_fixed else 'normal'} heterogeneity"


@dataclass(frozen=True, kw_only=True, eq=False)
class PooledFit(OneVarianceFit):
    """A common effect, so ``tau2`` is fixed at 0. Its likelihood, if it has one, is the conditional one."""

    family: Tables

    takes_moderators = False

    @classmethod
    @quiet
    def estimate(cls, family: Tables, method: str) -> Self:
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

    def _conditional(self) -> TableFit:
        """The conditional model at these estimates."""
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        own.update(family=self.family.exact(), method="homogeneous")
        return TableFit(**own)

    def at_maximum(self) -> Any:
        return TableFit.estimate(self.family.exact(), "homogeneous")

    def loglikeobs(self) -> Array:
        return self._conditional().loglikeobs()

    def profile(self) -> ExactProfile:
        return self._conditional().profile()

    def with_method(self, method: str) -> Any:
        return self._conditional().with_method(method)

    @quiet
    def _pooled(self, responses: Array) -> pooling.Pooled:
        return self.family.poolers[self.method](*self.family.cells(responses))

    def refit(self, responses: Array, design: Design) -> Refits:
        estimate, variance, _ = self._pooled(responses)
        good, zeros = np.isfinite(estimate) & (variance > 0), np.zeros(len(responses))
        params = np.where(good[:, None], np.column_stack([estimate, zeros]), np.nan)
        return Refits(params, np.where(good, variance, np.nan)[:, None, None], params[:, 1].copy(), zeros + 1, good)

    def replicates(self, responses: Array) -> Replicates:
        found = self.refit(responses, None)
        marginal = replace(self.family.exact().marginal, y=responses)
        llf = marginal.log_density(found.params[:, :1], 0.0).sum(axis=-1)
        return Replicates(found.params, llf, found.converged, {"heterogeneity_variance": found.tau2})

    def precision(self) -> Array:
        weights = self._pooled(self.rows.endog).weights
        return weights / weights.sum() / self.cov[0, 0]

    @quiet
    def own_estimates(self) -> tuple[Array, Array]:
        """Each table's estimate, and its variance."""
        if self.method == "mh":
            return self.family.approximate()
        excess, variance = pooling.observed_less_expected(*self.family.cells(self.rows.endog))
        return excess / variance, 1 / variance

    def row_estimates(self, significance: float) -> tuple[Array, Array, Array]:
        estimates, variances = np.where(self.family.informative, self.own_estimates(), np.nan)
        margin = -special.ndtri(significance / 2) * np.sqrt(variances)
        return estimates, estimates - margin, estimates + margin

    def homogeneity(self) -> HypothesisTest:
        used = self.family.varies
        estimates, variances = (part[used] for part in self.own_estimates())
        return chi_square_test(
            "Cochran's Q", np.sum((estimates - self.params[0]) ** 2 / variances), max(used.sum() - 1, 0)
        )

    @property
    def marginal_class(self) -> type[NormalNormal]:
        return NormalNormal

    @property
    def marginal(self) -> NormalNormal:
        return NormalNormal(*self.family.approximate())

    def plug_in_posterior(self) -> Distributions:
        return self.population(*self.linear(self.rows.exog))

    def nodes(self, prior_scale: float) -> list[Weighted]:
        """The pooled estimate stands for the tables."""
        pooled = OneComponent(NormalNormal(self.params[:1], self.cov[0, :1]), np.ones((1, 1)), self.params[:1])
        return pooled.nodes(VariancePrior(0.0), 0.0)
