"""The fit of a network of treatments."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from ...families.family import Family
from ...families.network import NetworkEffects
from ...inference.fit import Fit, Nesting, Replicates, parameter_names
from ...inference.hypothesis import HypothesisTest, chi_square_test
from ...inference.variance_fit import VarianceFit
from ...numerics.core.likelihood import Likelihood, Point
from ...numerics.core.parameters import Held
from ...numerics.network.likelihood import NetworkLikelihood
from ...numerics.normal import gaussian, meta
from ...numerics.stacks import Array, quiet
from ...numerics.variance import moments
from ...numerics.variance.estimators import EFFECTS
from ...support.text import counted

METHODS = ("reml", "ml", "dl", "homogeneous")


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkFit(VarianceFit):
    """``params`` is each treatment against the reference, the moderators' slopes, and then ``tau2``."""

    family: NetworkEffects

    # A pair has a true effect, but a network has no overall one for the shared summary and report to show.
    has_true_values = False

    @classmethod
    def likelihood_of(cls, family: Family, method: str, response: Array | None = None) -> NetworkLikelihood:
        """A ``response`` has an effect for each pair."""
        family = cast(NetworkEffects, family)
        contrasts = family.contrasts
        if response is not None:
            contrasts = contrasts._replace(y=family.rotation.from_pairs @ response)
        return NetworkLikelihood(contrasts, family.rotation, restricted=method == "reml")

    @classmethod
    def covariance(cls, likelihood: Likelihood, point: Point, held: Held) -> Array:
        """The inverse expected information, as for independent effects."""
        return np.zeros((1, 1)) if held else 1 / point.information

    @classmethod
    @quiet
    def by_method(cls, family: NetworkEffects, method: str, maxiter: int, progress: bool) -> Self:
        """Estimate ``tau2`` by one of `METHODS`, and the coefficients by generalised least squares."""
        names = parameter_names([], [*family.coefficient_names, "tau2"])
        if method == "homogeneous":
            return replace(cls.estimate(family, method, maxiter, progress, {"tau2": 0.0}), names=names)
        if family.rows.nobs == len(family.coefficient_names):
            raise ValueError(
                f"Too few studies to estimate the heterogeneity: the {counted(family.rows.nobs, 'coefficient')} would "
                "fit every study exactly, as when no comparison is repeated and the network has no loop. "
                "fit('homogeneous') assumes that there is none."
            )
        if method != "dl":
            return replace(cls.estimate(family, method, maxiter, progress), names=names)

        sample = family.sample()
        tau2 = np.maximum(moments.dersimonian_laird(sample), 0)
        at_estimate = cls.estimate(family, method, maxiter, progress, {"tau2": tau2.item()})
        cov = at_estimate.cov.copy()
        cov[-1, -1] = EFFECTS["dl"].variance(sample, tau2).item()
        return replace(at_estimate, names=names, cov=cov, fixed=[], found=None)

    @property
    def tau2_position(self) -> int:
        return self.n_coef

    @property
    def tau2(self) -> float:
        return float(self.params[self.tau2_position])

    @property
    def variance_is_fixed(self) -> bool:
        return self.method == "homogeneous"

    @property
    def n_moderators(self) -> int:
        return len(self.family.moderator_means)

    @property
    def df_model(self) -> int:
        return self.n_coef

    def coefficient_columns(self, x: Array) -> Array:
        """Rows of the formula's design concern the slopes alone."""
        slopes = x[:, self.rows.slope_columns]
        return np.hstack([np.zeros((len(x), self.n_coef - self.n_moderators)), slopes])

    @property
    def terms(self) -> dict[str, list[str]]:
        """The treatments together, and then each term of the moderators."""
        n_effects = self.n_coef - self.n_moderators
        own_name = dict(zip(self.rows.slope_names, self.names[n_effects:], strict=False))
        spec = self.rows.spec
        columns = {term: spec.exog_names[slice(*ends)] for term, ends in spec.terms.items()}
        moderators = {
            term: [own_name[name] for name in names if name in own_name]
            for term, names in (columns or {name: [name] for name in own_name}).items()
        }
        return {parameter_names(list(moderators), ["treatment"])[-1]: self.names[:n_effects], **moderators}

    def fitted(self) -> Array:
        return self.linear(self.family.pair_design)[0]

    def weights(self) -> Array:
        """The inverse variances of the pairs."""
        return 1 / (self.family.known + self.tau2)

    # Comparisons with other fits.

    @property
    def is_maximum(self) -> bool:
        return self.method in ("ml", "homogeneous")

    def at_maximum(self) -> Self:
        return self if self.is_maximum else replace(self.estimate(self.family, "ml"), names=self.names)

    @property
    def nesting(self) -> Nesting:
        return Nesting(variance=0.0 if self.variance_is_fixed else None, dependent=True)

    def boundary_at(self, restricted: Fit) -> bool | None:
        """Only another network lies within this one. The caller has checked that its pairs are the same."""
        if not isinstance(restricted, NetworkFit):
            return None
        if restricted.n_moderators and restricted.family.reference != self.family.reference:
            raise ValueError("The models are not nested: their moderators act against different references.")
        return restricted.variance_is_fixed and not self.variance_is_fixed

    # The heterogeneity.

    @quiet
    def chi_square(self, tau2: float) -> float:
        """The generalised Q of the whole network, with the weights that go with ``tau2``."""
        return cast(NetworkLikelihood, self.likelihood).at(np.array([tau2])).chi_square

    def homogeneity(self) -> HypothesisTest:
        return chi_square_test(self.family.homogeneity_statistic, self.chi_square(0.0), self.df_resid)

    @cached_property
    @quiet
    def typical_variance(self) -> float:
        """Higgins and Thompson's (2002) typical sampling variance, of the independent contrasts."""
        sample = self.family.sample()
        return float(self.df_resid / sample.regress(1 / sample.v).trace()[0])

    def i2_at(self, tau2: Array | float) -> Array:
        """``tau2`` as a share of the variance of a typical contrast."""
        return np.asarray(tau2 / (tau2 + self.typical_variance) if self.df_resid else np.zeros_like(tau2))

    @quiet
    def find_limits(self, significance: float) -> Array:
        """The moment estimate has the Q-profile interval (Viechtbauer 2007), as it maximises no likelihood."""
        if self.method != "dl":
            return super().find_limits(significance)
        limits = self.wald_limits(significance)
        limits[self.tau2_position] = moments.q_profile(self.family.sample(), significance)
        return limits

    @cached_property
    def posterior_likelihood(self) -> Likelihood:
        """Integrating the coefficients out gives the restricted likelihood."""
        return self.likelihood if self.method == "reml" else self.likelihood_of(self.family, "reml")

    # Refits.

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        rotation = self.family.rotation
        errors = rng.normal(0, np.sqrt(rotation.variances + self.tau2), (count, self.rows.nobs))
        return self.fitted() + (rotation.to_pairs @ errors.T).T

    @property
    def refit_cost(self) -> int:
        """The refits run as one stack."""
        return self.rows.nobs * self.n_coef

    @quiet
    def replicates(self, responses: Array) -> Replicates:
        """The contrasts are independent rows with one variance, so the stacked kernels fit them."""
        rotation = self.family.rotation
        y = (rotation.from_pairs @ responses.T).T
        sample = self.family.sample()
        found = meta.fit_stack(y, np.tile(sample.v, (len(y), 1)), sample.design, self.method)
        residuals = y - found.coef @ self.family.contrasts.x.T
        llf = gaussian.log_density(residuals, sample.v + found.tau2[:, None]).sum(axis=1) + rotation.log_jacobian
        params = np.column_stack([found.coef, found.tau2])
        return Replicates(params, llf, found.converged, {"heterogeneity_variance": found.tau2})
