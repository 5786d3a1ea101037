"""The fit of the normal random-effects model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ...data.columns import PerRow
from ...data.design import check_rows
from ...families.effects import Effects, check_cov_type
from ...inference import robust
from ...inference.fit import parameter_names
from ...inference.homogeneity import test_homogeneity
from ...inference.hypothesis import HypothesisTest
from ...inference.one_variance import OneVarianceFit, Refits
from ...numerics.deletion.likelihoods import NormalLikelihood
from ...numerics.deletion.refits import without_each
from ...numerics.marginals import Marginal, NormalNormal
from ...numerics.normal import meta
from ...numerics.normal.gaussian import NormalProfile
from ...numerics.normal.regression import Design
from ...numerics.posterior.distributions import MixtureDistributions
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, Tick, quiet
from ...numerics.variance import moments
from ...support import options


@dataclass(frozen=True, kw_only=True, eq=False)
class MetaFit(OneVarianceFit):
    family: Effects
    raw_tau2: float
    """Before a negative estimate was set to 0."""

    interval_name = "Q-profile"
    few_studies_remedy = "Fit with cov_type='knapp-hartung-truncated'."
    default_posterior = "plug-in"

    @classmethod
    @quiet
    def estimate(
        cls,
        family: Effects,
        method: str,
        tau2: float | None = None,
        cov_type: str = "nonrobust",
        maxiter: int = MAXITER,
    ) -> Self:
        estimator, cov_type = family.estimator(method), check_cov_type(cov_type)
        if tau2 is not None:
            tau2 = options.number("tau2", tau2, 0, meta.LARGEST**2)
            if tau2 and estimator.name == "homogeneous":
                raise ValueError(f"Method 'homogeneous' means tau2 = 0; got tau2={tau2!r}.")
        fixed, adjusted = tau2 is not None or estimator.name == "homogeneous", cov_type != "nonrobust"
        sample = family.sample()
        check_rows(family.rows.nobs, sample.p, sample.p if fixed and not adjusted else sample.p + 1)
        found = meta.fit(
            sample, estimator.name, tau2=tau2, cov_type=cov_type, maxiter=options.whole("maxiter", maxiter)
        )
        cov = np.zeros((sample.p + 1, sample.p + 1))
        cov[:-1, :-1] = found.cov[0]
        if not fixed:
            cov[-1, -1] = estimator.variance(sample, found.tau2)[0]
        return cls(
            family=family,
            method=estimator.name,
            names=parameter_names(family.rows.spec.exog_names, ["tau2"]),
            params=np.concatenate([found.coef[0], found.tau2]),
            cov=cov,
            n_coef=sample.p,
            fixed=[sample.p] if fixed else [],
            converged=bool(found.converged[0]),
            cov_type=cov_type,
            raw_tau2=float(found.untruncated[0]),
        )

    @property
    def df(self) -> int | None:
        return self.df_resid if self.cov_type.startswith("knapp-hartung") else super().df

    @property
    def label(self) -> str:
        return self.family.estimator(self.method).label

    @property
    def untruncated(self) -> float:
        return self.raw_tau2

    @property
    def is_maximum(self) -> bool:
        return self.method == "ml" or self.variance_is_fixed

    def at_maximum(self) -> Self:
        return self if self.is_maximum else self.estimate(self.family, "ml")

    def other_methods(self) -> list[str]:
        return [name for name in self.family.method_names() if name != "homogeneous"]

    def with_method(self, method: str) -> Self:
        return replace(self, method=self.family.estimator(method).name, fixed=[], cov_type="nonrobust", clusters=None)

    def clustered(self, groups: PerRow | None) -> Self:
        return robust.of_independent(self, groups, self.precision(), self.rows.endog - self.eta)

    def homogeneity(self) -> HypothesisTest:
        return test_homogeneity(self.family.homogeneity_statistic, self.family.sample())

    def refit(self, responses: Array, design: Design) -> Refits:
        """With no row to spare, tau2 is 0, as in metafor."""
        v, given = self.family.known[None], self.variance if self.variance_is_fixed else None
        found = meta.fit_stack(responses, v, design, self.method, tau2=given, cov_type=self.cov_type)
        exact = np.isfinite(responses).sum(axis=-1) == (1 if design is None else design.shape[1])
        if exact.any():
            plain = meta.fit_stack(responses[exact], v, design, self.method, tau2=given or 0.0)
            for values, better in zip(found, plain, strict=True):
                values[exact] = better
        return Refits(np.column_stack([found.coef, found.tau2]), found.cov, found.tau2, found.scale, found.converged)

    def shortcut_without_each(self, marginal: Marginal, x: Array, tick: Tick) -> Refits | None:
        if not self.is_maximum and self.method != "reml":
            return None
        likelihood = NormalLikelihood(marginal, x, self.params, self._restricted)
        found, scale = without_each(likelihood, not self.variance_is_fixed, tick), np.ones(marginal.n)
        if self.cov_type != "nonrobust":
            scale = meta.knapp_hartung_scale(found.extra, self.df_resid - 1, self.cov_type)
        cov = found.known_cov * scale[:, None, None]
        return Refits(found.params, cov, found.params[:, -1].copy(), scale, found.solved)

    @property
    def _restricted(self) -> bool:
        return self.method not in ("ml", "homogeneous")

    def profile(self) -> NormalProfile:
        return NormalProfile(self.family.sample(), restricted=self._restricted)

    @property
    def profile_label(self) -> str:
        return "Restricted log-likelihood" if self._restricted else "Log-likelihood"

    @quiet
    def variance_interval(self, significance: float) -> Array:
        sample = self.family.sample()
        targets = special.chdtri(sample.df[0], [significance / 2, 1 - significance / 2])
        return np.concatenate([moments.solve_chi_square(sample, target).value for target in targets])

    def plug_in_posterior(self) -> MixtureDistributions:
        """Best linear unbiased predictions, with the uncertainty of the coefficients."""
        known = NormalNormal(self.rows.endog, self.family.known).posterior(1.0, self.eta, self.variance)
        from_mean = self.family.known * self.precision() * self.linear(self.rows.exog)[1]
        return replace(known, sds=np.hypot(known.sds, from_mean))

    def knapp_hartung_factor(self) -> float:
        """Before any truncation."""
        return float(moments.chi_square(self.family.sample(), self.params[-1:])[0] / self.df_resid)

    @quiet
    def llf_restricted(self) -> float:
        return float(NormalProfile(self.family.sample(), restricted=True).loglike(np.array([self.variance]), None)[0])

    @quiet
    def r2(self) -> float:
        if not self.rows.has_constant or self.variance_is_fixed and self.method != "homogeneous":
            return np.nan
        if not self.df_model:
            return 0.0
        plain = replace(self.family.sample(), design=None, p=1)
        if self.method == "homogeneous":
            left, whole = self.h2, moments.chi_square(plain, np.zeros(1))[0] / plain.df[0]
        else:
            left, whole = self.variance, meta.fit(plain, self.method).tau2[0]
        return float(max(0, 1 - left / whole)) if whole > 0 else 0.0
