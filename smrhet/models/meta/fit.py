"""The fit of the normal random-effects model.

Study ``i`` has ``y_i ~ N(x_i b, v_i + tau2)``, where its sampling variance ``v_i`` is known. An estimator gives
``tau2``, and weighted least squares then gives ``b``.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...data.columns import PerRow
from ...data.design import check_rows
from ...families.effects import Effects
from ...inference import robust
from ...inference.fit import parameter_names
from ...inference.homogeneity import test_homogeneity
from ...inference.hypothesis import HypothesisTest
from ...inference.one_variance import OneVarianceFit
from ...inference.refits import Refits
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

COV_TYPES = (*meta.COV_TYPES, "integrated")


@dataclass(frozen=True, kw_only=True, eq=False)
class MetaFit(OneVarianceFit):
    """The estimates of a meta-analysis or meta-regression, by any estimator of ``tau2``."""

    family: Effects
    raw_tau2: float
    """``tau2`` before a negative estimate was set to 0."""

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
        """Check the user's options, and fit. A given ``tau2`` is held fixed."""
        estimator = family.estimator(method)
        cov_type = options.choice("cov_type", cov_type, COV_TYPES)
        if cov_type == "integrated":
            return cls.estimate(family, method, tau2, "nonrobust", maxiter).with_cov_type(cov_type)
        if tau2 is not None:
            tau2 = options.number("tau2", tau2, 0, meta.LARGEST**2)
            if tau2 and estimator.name == "homogeneous":
                raise ValueError(f"Method 'homogeneous' means tau2 = 0; got tau2={tau2!r}.")
        fixed = tau2 is not None or estimator.name == "homogeneous"
        sample = family.sample()
        p = sample.p
        # An estimate of tau2, or of the Knapp-Hartung factor, needs one row more than the coefficients do.
        spare = 0 if fixed and cov_type == "nonrobust" else 1
        check_rows(family.rows.nobs, p, p + spare)
        maxiter = options.whole("maxiter", maxiter)
        found = meta.fit(sample, estimator.name, tau2=tau2, cov_type=cov_type, maxiter=maxiter)
        # Under normality the estimates of the coefficients and of tau2 are uncorrelated.
        cov = np.zeros((p + 1, p + 1))
        cov[:p, :p] = found.cov[0]
        if not fixed:
            cov[p, p] = estimator.variance(sample, found.tau2)[0]
        return cls(
            family=family,
            method=estimator.name,
            names=parameter_names(family.rows.spec.exog_names, ["tau2"]),
            params=np.concatenate([found.coef[0], found.tau2]),
            cov=cov,
            n_coef=p,
            fixed=[p] if fixed else [],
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
        """Return the fit with cluster-robust errors."""
        return robust.of_independent(self, groups, self.precision(), self.rows.endog - self.eta)

    def homogeneity(self) -> HypothesisTest:
        return test_homogeneity(self.family.homogeneity_statistic, self.family.sample())

    @property
    def _refit_cov_type(self) -> str:
        """A posterior for each refit would be slow, so those of a fit with integrated errors get the usual ones."""
        return "nonrobust" if self.cov_type == "integrated" else self.cov_type

    def refit(self, responses: Array, design: Design) -> Refits:
        """Fit each response in the same way. One with only as many rows as coefficients gets no ``tau2``.

        It is then 0, as in metafor, or the value that the user fixed; and there is no Knapp-Hartung factor.
        """
        v = self.family.known[None]
        given = self.variance if self.variance_is_fixed else None
        found = meta.fit_stack(responses, v, design, self.method, tau2=given, cov_type=self._refit_cov_type)
        n_coef = 1 if design is None else design.shape[1]
        saturated = np.isfinite(responses).sum(axis=-1) == n_coef
        if saturated.any():
            plain = meta.fit_stack(responses[saturated], v, design, self.method, tau2=given or 0.0)
            for values, better in zip(found, plain, strict=True):
                values[saturated] = better
        return Refits(np.column_stack([found.coef, found.tau2]), found.cov, found.tau2, found.scale, found.converged)

    def shortcut_without_each(self, marginal: Marginal, x: Array, tick: Tick) -> Refits | None:
        """Take Newton steps from the fit to all the rows, if that maximises a likelihood."""
        if not self.is_maximum and self.method != "reml":
            return None
        likelihood = NormalLikelihood(marginal, x, self.params, self._restricted)
        found = without_each(likelihood, not self.variance_is_fixed, tick)
        scale = np.ones(marginal.n)
        if self._refit_cov_type != "nonrobust":
            scale = meta.knapp_hartung_scale(found.extra, self.df_resid - 1, self._refit_cov_type)
        cov = found.known_cov * scale[:, None, None]
        return Refits.of(found.params, cov, found.solved, scale)

    @property
    def _restricted(self) -> bool:
        """Whether the likelihood to profile is the restricted one (REML), as it is for the moment methods too."""
        return self.method not in ("ml", "homogeneous")

    def profile(self) -> NormalProfile:
        return NormalProfile(self.family.sample(), restricted=self._restricted)

    @property
    def profile_label(self) -> str:
        return "Restricted log-likelihood" if self._restricted else "Log-likelihood"

    @quiet
    def variance_interval(self, significance: float) -> Array:
        """Return the Q-profile interval."""
        return moments.q_profile(self.family.sample(), significance)

    def plug_in_posterior(self) -> MixtureDistributions:
        """Return the best linear unbiased predictions, with the uncertainty of the coefficients."""
        known = NormalNormal(self.rows.endog, self.family.known).posterior(1.0, self.eta, self.variance)
        # A prediction moves this share of the way from the study's effect to the fitted mean, and so has that share
        # of the mean's error.
        shrinkage = self.family.known * self.precision()
        _, mean_se = self.linear(self.rows.exog)
        return replace(known, sds=np.hypot(known.sds, shrinkage * mean_se))

    def knapp_hartung_factor(self) -> float:
        """Return the factor by which Knapp and Hartung multiply the covariance, before any truncation at 1."""
        return float(moments.chi_square(self.family.sample(), np.array([self.variance]))[0] / self.df_resid)

    @quiet
    def llf_restricted(self) -> float:
        """Return the restricted (REML) log-likelihood at this ``tau2``."""
        return float(NormalProfile(self.family.sample(), restricted=True).loglike(np.array([self.variance]), None)[0])

    @quiet
    def r2(self) -> float:
        """Return the share of the heterogeneity that the moderators explain, or NaN if that has no meaning.

        The heterogeneity is ``tau2``; in the homogeneous model it is Q over its degrees of freedom.
        """
        tau2_was_given = self.variance_is_fixed and not self.is_common
        if tau2_was_given or not self.rows.has_constant:
            return np.nan
        if not self.df_model:
            return 0.0
        without_moderators = replace(self.family.sample(), design=None, p=1)
        if self.is_common:
            residual = self.h2
            whole = moments.chi_square(without_moderators, np.zeros(1))[0] / without_moderators.df[0]
        else:
            residual = self.variance
            whole = meta.fit(without_moderators, self.method).tau2[0]
        return float(max(0, 1 - residual / whole)) if whole > 0 else 0.0
