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
from ..numerics.exact.newton_profile import LARGEST_VARIANCE, ExactFits
from ..numerics.exact.profile import ExactProfile
from ..numerics.marginals import Marginal
from ..numerics.normal.regression import Design
from ..numerics.solvers.profile import Profile
from ..numerics.solvers.roots import MAXITER
from ..numerics.stacks import Array, Tick, quiet
from ..numerics.suppressed import profile as suppressed_profile
from ..numerics.suppressed.deletion import SuppressedLikelihood
from ..support import options
from . import suppressed
from .fit import parameter_names
from .hypothesis import HypothesisTest, chi_square_test
from .one_variance import OneVarianceFit
from .refits import Refits

METHODS = ("ml", "homogeneous")


def _fit_stack(
    family: ExactFamily, responses: Array, design: Design, common: bool, maxiter: int = MAXITER
) -> ExactFits:
    if family.rows.spec.suppressed:
        return suppressed_profile.fit_stack(family.suppressed_marginal(responses), design, common, maxiter)
    return profile.fit_stack(family.law, responses, design, common, maxiter)


@quiet
def _explain_infinite(family: ExactFamily) -> ValueError:
    """Build the error for a likelihood without a finite maximum, in the coefficients or else in ``tau2``."""
    if family.rows.spec.suppressed:
        return suppressed.explain_failure(family)
    rows = family.rows
    separated = profile.separated(family.law, rows.endog, rows.exog)
    if separated.any():
        where = "Every row has" if rows.intercept_only else "At one level or extreme of the covariates the rows have"
        advice = "" if rows.intercept_only else " Merge or leave out these rows."
        return ValueError(
            f"The estimate is infinite. {where} {family.ends}, all in the same direction: "
            f"{columns.name_rows(rows.index, separated)}.{advice}"
        )
    how_many = "Too many rows have" if profile.in_between(family.law, rows.endog).any() else "Every row has"
    return ValueError(
        f"{how_many} {family.ends}, so the data put no bound on tau2 and its estimate may be infinite. "
        "fit('homogeneous') estimates a common value."
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class ExactFit(OneVarianceFit):
    """The maximum of the likelihood of tables, proportions or log-normal risks. See `ExactMixin`."""

    family: ExactFamily

    @classmethod
    def estimate(cls, family: ExactFamily, method: str, maxiter: int = MAXITER) -> Self:
        """Check the user's options, and maximise the likelihood. ``"homogeneous"`` holds ``tau2`` at 0."""
        rows = family.rows
        method = options.choice("method", method, METHODS)
        common = method == "homogeneous"
        if not common:
            check_estimable(rows)
        maxiter = options.whole("maxiter", maxiter)
        found = _fit_stack(family, family.marginal.y[None], rows.design, common, maxiter)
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
    def label(self) -> str:
        """The estimator, in words. For tables it says that the likelihood is conditional."""
        if self.family.likelihood_kind == "conditional count":
            return f"conditional likelihood, {'no' if self.variance_is_fixed else 'normal'} heterogeneity"
        return super().label

    @property
    def refit_cost(self) -> int:
        return super().refit_cost * self.marginal.cost

    def refit(self, responses: Array, design: Design) -> Refits:
        found = _fit_stack(self.family, responses, design, self.is_common)
        return Refits.of(found.params, found.cov, found.converged)

    def shortcut_without_each(self, marginal: Marginal, x: Array, tick: Tick) -> Refits | None:
        """Take Newton steps from the maximum of all the rows."""
        likelihood_class = SuppressedLikelihood if self.rows.spec.suppressed else ExactLikelihood
        found = without_each(likelihood_class(marginal, x, self.params), not self.is_common, tick)
        refits = Refits.of(found.params, found.cov, found.solved)
        # Only the full search can say whether a very large tau2 counts as infinite.
        return refits._replace(converged=found.solved & (refits.tau2 < LARGEST_VARIANCE / 2))

    def profile(self) -> Profile:
        if self.rows.spec.suppressed:
            marginal = self.family.suppressed_marginal(self.family.responses[None])
            return suppressed_profile.SuppressedProfile(marginal, self.rows.design)
        return self._profile_of_whole_counts()

    def _profile_of_whole_counts(self) -> ExactProfile:
        return ExactProfile(self.family.law, self.marginal.y[None], self.rows.design)

    def variance_interval(self, significance: float) -> Array:
        """Return the profile interval. A limit beyond the range of the search is infinite."""
        limits = super().variance_interval(significance)
        return np.where(limits > LARGEST_VARIANCE, np.inf, limits)

    @quiet
    def homogeneity(self) -> HypothesisTest:
        """Compute Pearson's chi-square at the homogeneous fit. Suppressed counts get a likelihood-ratio test."""
        if self.rows.spec.suppressed:
            return suppressed.test_homogeneity(self)
        _, rows = self._profile_of_whole_counts().at(np.zeros(1), None)
        # At tau2 = 0, a row's score is its count less its mean, and its information is the count's variance.
        statistic = np.sum(rows.score**2 / rows.information, where=rows.information > 0)
        return chi_square_test("Pearson's chi-square", statistic, self.df_resid)
