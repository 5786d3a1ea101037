"""The fit of an exact likelihood with normal heterogeneity, which three models share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..data import columns
from ..data.design import check_estimable
from ..families.exact import ExactFamily
from ..numerics.deletion.likelihoods import ExactLikelihood
from ..numerics.deletion.refits import without_each
from ..numerics.exact import profile
from ..numerics.exact.profile import LARGEST_VARIANCE, ExactProfile
from ..numerics.marginals import Marginal
from ..numerics.normal.regression import Design
from ..numerics.solvers.roots import MAXITER
from ..numerics.stacks import Array, Tick, quiet
from ..support import options
from .fit import parameter_names
from .hypothesis import HypothesisTest, chi_square_test
from .one_variance import OneVarianceFit, Refits

METHODS = ("ml", "homogeneous")


@quiet
def _explain_infinite(family: ExactFamily) -> ValueError:
    rows, law = family.rows, family.law
    if (apart := profile.separated(law, rows.endog, rows.exog)).any():
        where = "Every row has" if rows.intercept_only else "At one level or extreme of the covariates the rows have"
        return ValueError(
            f"The estimate is infinite. {where} {family.ends}, all in the same direction: "
            f"{columns.name_rows(rows.index, apart)}.{'' if rows.intercept_only else ' Merge or leave out these rows.'}"
        )
    every = "Every row has" if not profile.in_between(law, rows.endog).any() else "Too many rows have"
    return ValueError(
        f"{every} {family.ends}, so the data put no bound on tau2 and its estimate may be infinite. "
        "fit('homogeneous') estimates a common value."
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class ExactFit(OneVarianceFit):
    family: ExactFamily

    @classmethod
    def estimate(cls, family: ExactFamily, method: str, maxiter: int = MAXITER) -> Self:
        rows, common = family.rows, (method := options.choice("method", method, METHODS)) == "homogeneous"
        if not common:
            check_estimable(rows)
        found = profile.fit_stack(
            family.law, family.marginal.y[None], rows.design, common, options.whole("maxiter", maxiter)
        )
        if not np.isfinite(found.params).all():
            raise _explain_infinite(family)
        names = rows.spec.exog_names
        return cls(
            family=family,
            method=method,
            names=parameter_names(names, ["tau2"]),
            params=found.params[0],
            cov=found.cov[0],
            n_coef=len(names),
            fixed=[len(names)] if common else [],
            converged=bool(found.converged[0]),
        )

    @property
    def refit_cost(self) -> int:
        return super().refit_cost * self.marginal.cost

    def refit(self, responses: Array, design: Design) -> Refits:
        found = profile.fit_stack(self.family.law, responses, design, self.method == "homogeneous")
        return Refits(
            found.params, found.cov[:, :-1, :-1], found.params[:, -1], np.ones(len(responses)), found.converged
        )

    def shortcut_without_each(self, marginal: Marginal, x: Array, tick: Tick) -> Refits:
        found = without_each(ExactLikelihood(marginal, x, self.params), not self.is_common, tick)
        tau2 = found.params[:, -1].copy()
        return Refits(found.params, found.cov, tau2, np.ones(len(tau2)), found.solved & (tau2 < LARGEST_VARIANCE / 2))

    def profile(self) -> ExactProfile:
        return ExactProfile(self.family.law, self.marginal.y[None], self.rows.design)

    def variance_interval(self, significance: float) -> Array:
        limits = super().variance_interval(significance)
        return np.where(limits > LARGEST_VARIANCE, np.inf, limits)

    @quiet
    def homogeneity(self) -> HypothesisTest:
        """Pearson's, at the homogeneous fit."""
        likelihood = self.profile()
        at = likelihood.at(np.zeros(1), None)[1]
        statistic = np.sum(at.first**2 / -at.second, where=at.second < 0)
        return chi_square_test("Pearson's chi-square", statistic, self.df_resid)
