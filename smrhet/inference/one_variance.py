"""The fit of a linear predictor and one variance: all that follows from its likelihood and its estimator."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ..data.design import check_rows
from ..data.size import check_size
from ..numerics.marginals import Marginal
from ..numerics.normal.regression import Design, LeastSquares
from ..numerics.posterior.distributions import Distributions
from ..numerics.posterior.nodes import OneComponent, VariancePrior, Weighted
from ..numerics.solvers import profile
from ..numerics.stacks import BLOCK, Array, Tick, blocks, quiet, total
from ..support import options, parallel
from .fit import Fit, Nesting, Replicates
from .hypothesis import critical_value, standard_errors
from .independent import IndependentRowsMixin
from .posterior import integrated_cov


class Refits(NamedTuple):
    """Fits to a stack of responses."""

    params: Array
    cov: Array
    """(B, p, p) Of the coefficients."""
    tau2: Array
    scale: Array
    """What multiplies each row's variance: the Knapp-Hartung factor, or 1."""
    converged: Array

    @property
    def se(self) -> Array:
        return np.sqrt(np.einsum("bii->bi", self.cov))


def i2(h2: float) -> float:
    return 1 - 1 / max(h2, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class OneVarianceFit(IndependentRowsMixin, Fit):
    """A model supplies `homogeneity`, `refit` and `profile`."""

    interval_name: ClassVar[str] = "profile-likelihood"
    """Of `variance_interval`."""
    few_studies_remedy: ClassVar[str] = "Prefer the groups as a moderator, with cov_type='integrated'."
    takes_moderators: ClassVar[bool] = True

    @abstractmethod
    def refit(self, responses: Array, design: Design) -> Refits:
        """Fit each of the (B, k) ``responses`` in the same way. NaN marks a row that is left out."""

    @abstractmethod
    def profile(self) -> profile.Profile:
        """The likelihood in the variance."""

    def shortcut_without_each(self, marginal: Marginal, x: Array, tick: Tick) -> Refits | None:
        """What `refit` gives without each informative row, if there is a quicker way. ``x`` is their (p, n) design.

        ``converged`` is False for a row that needs `refit` after all.
        """
        return None

    @property
    def label(self) -> str:
        """The estimator, in words."""
        return "no heterogeneity" if self.method == "homogeneous" else "maximum likelihood"

    @property
    def is_common(self) -> bool:
        """Whether the method takes all true values as equal, but for the covariates."""
        return self.method == "homogeneous"

    @property
    def profile_label(self) -> str:
        return "Log-likelihood"

    @property
    def tau2_per_variance(self) -> float:
        """What turns the last parameter into ``tau2``."""
        return 1.0

    @property
    def heterogeneity_variance(self) -> float:
        return self.variance * self.tau2_per_variance

    @property
    def untruncated(self) -> float:
        """``tau2`` before a negative estimate was set to 0."""
        return self.heterogeneity_variance

    @property
    def nesting(self) -> Nesting:
        return Nesting(
            1, self.variance if self.variance_is_fixed else None, self.params[0] if 0 in self.fixed else None
        )

    @property
    def eta(self) -> Array:
        return self.rows.exog @ self.params[:-1]

    def with_tau2(self, tau2: float) -> Self:
        return replace(self, params=np.append(self.params[:-1], tau2 / self.tau2_per_variance))

    def within(self, positions: Array, params: Array) -> Self:
        """The record of a refit to some rows, but for its covariance."""
        return replace(self, family=self.family.only(positions), params=params)

    def with_cov_type(self, cov_type: str) -> Self:
        if options.choice("cov_type", cov_type, ("nonrobust", "integrated")) == "nonrobust" or 0 in self.fixed:
            return self
        return replace(self, cov=integrated_cov(self), cov_type="integrated")

    def other_methods(self) -> list[str]:
        """The estimators of the variance that suit this fit."""
        return ["ml"]

    def with_method(self, method: str) -> Self:
        """A record whose `refit` uses another of them."""
        return replace(self, method=options.choice("method", method, self.other_methods()), fixed=[])

    def estimates_by_method(self) -> pd.Series:
        """The variance by each of `other_methods`."""
        y, design = self.rows.endog[None], self.rows.design
        return pd.Series({name: self.with_method(name).refit(y, design).params[0, -1] for name in self.other_methods()})

    @quiet
    def loglikeobs(self) -> Array:
        return self.marginal.log_density(self.eta, self.variance)

    def fitted(self) -> Array:
        return self.family.response(self.family.link.invert(self.eta))

    def variance_interval(self, significance: float) -> Array:
        return profile.interval(self.profile(), significance)[0]

    def find_limits(self, significance: float) -> Array:
        limits = self.wald_limits(significance)
        if not self.variance_is_fixed:
            limits[-1] = self.variance_interval(significance)
        return limits

    def linear(self, x: Array) -> tuple[Array, Array]:
        return x @ self.params[:-1], standard_errors(x, self.cov[:-1, :-1])

    def precision(self) -> Array:
        """(k,) The information of each row about its linear predictor."""
        return self.marginal.precision(self.eta, self.variance)

    def weights(self) -> Array:
        return self.precision()

    @quiet
    def typical_variance(self) -> float:
        """Higgins and Thompson's (2002) typical sampling variance."""
        weights = self.marginal.precision(self.eta, 0.0)[None]
        return float((self.rows.nobs - self.n_coef) / LeastSquares(0 * weights, weights, self.rows.design).trace()[0])

    @cached_property
    def h2(self) -> float:
        if self.is_common:
            test = self.homogeneity()
            return test.statistic / test.df if test.df else 1.0
        return 1 + self.variance / self.typical_variance() if self.rows.nobs > self.n_coef else 1.0

    @property
    def i2(self) -> float:
        return i2(self.h2)

    @property
    @quiet
    def variance_is_vague(self) -> bool:
        """Whether the estimate is no surer than a sample variance on 20 degrees of freedom."""
        share = self.variance * self.precision()
        return not self.variance_is_fixed and share @ share - self.n_coef * share.max() ** 2 < 20

    def plug_in_posterior(self) -> Distributions:
        return self.marginal.posterior(1.0, self.eta, self.variance)

    def population(self, linear: Array, se: Array) -> Distributions:
        return self.marginal_class.population(1.0, linear, self.variance, se)

    @quiet
    def nodes(self, prior_scale: float) -> list[Weighted]:
        used = self.family.informative
        single = OneComponent(self.marginal.take(used), self.rows.exog[used], self.params[:-1], 0 not in self.fixed)
        prior = VariancePrior(0.0, self.variance) if self.variance_is_fixed else VariancePrior(prior_scale)
        return single.nodes(prior, self.variance)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        values = self.family.link.invert(self.eta)
        return self.family.draw(rng, np.broadcast_to(values, (count, len(values))), self.variance)

    @quiet
    def replicates(self, responses: Array) -> Replicates:
        found = self.refit(responses, self.rows.design)
        eta = np.einsum("bp,kp->bk", found.params[:, :-1], self.rows.exog)
        llf = total(replace(self.marginal, y=responses).log_density(eta, found.params[:, -1:]))
        return Replicates(found.params, llf, found.converged, {"heterogeneity_variance": found.tau2})

    def _refit_subsets(self, ranks: Array, lowest: Array, highest: Array, inside: bool) -> Refits:
        keep = ((ranks >= lowest[:, None]) & (ranks <= highest[:, None])) == inside
        return self.refit(np.where(keep, self.rows.endog, np.nan), self.rows.design)

    def refit_subsets(
        self, ranks: Array, lowest: Array, highest: Array, *, inside: bool = True, label: str, progress: bool = True
    ) -> Refits:
        """For each pair of bounds, refit the rows whose ``ranks`` lie between them, or else the other rows."""
        self.check_unclustered(f"The refits ({label})")
        cuts = blocks(len(lowest), self.refit_cost, 2 * BLOCK)
        tasks = ((ranks, lowest[cut], highest[cut], inside) for cut in cuts)
        parts = parallel.run(self._refit_subsets, tasks, len(cuts), n_jobs=1, progress=progress, label=label)
        return Refits(*map(np.concatenate, zip(*parts, strict=True)))

    def refit_groups(self, groups: Array, progress: bool = True) -> Refits:
        codes = np.arange(groups.max() + 1)
        return self.refit_subsets(groups, codes, codes, label="subgroups", progress=progress)

    def refit_design(self, x: Array, added: str, used: Array | bool = True) -> Refits:
        """Refit the ``used`` rows with the (k, p) design ``x``; ``added`` names its new columns in an error."""
        self.check_unclustered("This refit, unlike a moderator in the formula,")
        check_size(*x.shape)
        spare = 0 if self.df is None and self.variance_is_fixed else 1
        used = used & self.family.informative
        check_rows(int(np.sum(used)), x.shape[1], x.shape[1] + spare)
        found = self.refit(np.where(used, self.rows.endog, np.nan)[None], np.ascontiguousarray(x.T)[None])
        if not found.converged[0]:
            raise ValueError(f"{added} are constant, or collinear with the moderators, or an estimate is infinite.")
        return found

    def critical_values(self, significance: float, dfs: Array) -> Array:
        """Of refits with these residual degrees of freedom."""
        return np.array([critical_value(significance, df if self.df and df > 0 else None) for df in dfs])

    @quiet
    def group_means(self, groups: Array, significance: float) -> Array | None:
        if self.clusters:
            return None
        refits, sizes = self.refit_groups(groups), np.bincount(groups[groups >= 0])
        margins = self.critical_values(significance, sizes - 1)[:, None] * refits.se * [0, -1, 1]
        return self.family.link.invert(refits.params[:, :1] + margins)
