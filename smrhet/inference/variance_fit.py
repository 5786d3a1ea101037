"""The fit of any `Likelihood` of the core: its estimates, profile intervals, refits and posterior."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from ..families.family import Family
from ..numerics.core import averaging, search
from ..numerics.core.covariance import EXACT_TOLERANCE, covariance
from ..numerics.core.likelihood import Likelihood, Point
from ..numerics.core.parameters import Held, Parameter, positions
from ..numerics.core.profile import Profile
from ..numerics.posterior.distributions import Distributions, MixtureDistributions
from ..numerics.posterior.weighted import TrueValues, WeightedPosterior
from ..numerics.solvers.roots import MAXITER
from ..numerics.stacks import BLOCK, Array, quiet
from ..support import options, parallel
from .fit import Fit, Nesting, Replicates, parameter_names
from .integrated_errors import with_integrated_errors

_FEW_NODES = 30
"""With fewer effective draws of the variances, the limits of a 95% interval move visibly with the draws."""


@contextmanager
def _with_bar(likelihood: Likelihood, label: str, progress: bool) -> Iterator[None]:
    """Count the evaluations of a likelihood in a progress bar."""
    with parallel.bar(label, progress) as bar, likelihood.watched(bar.update):
        yield


def _all_params(likelihood: Likelihood, point: Point) -> Array:
    """The coefficients and then the variance parameters, whether or not the search was over the coefficients too."""
    own = np.delete(likelihood.params(point.theta), positions(likelihood.parameters, "coefficient"))
    return np.append(point.coef, own)


@dataclass(frozen=True, kw_only=True, eq=False)
class VarianceFit(Fit):
    """``params`` is the coefficients, and then the other parameters of the likelihood.

    A model supplies `likelihood_of`, `homogeneity`, `draw` and `weights`.

    A design at which to predict may have further columns after those of the coefficients: one for each of
    `new_row_variances`, with how much of it a new row has. Without them `mean_incidence` serves.
    """

    found: search.Maximum | None = None
    """What the search found. It is not saved, so read `maximum`."""

    offers_integrated_errors = True

    @classmethod
    @abstractmethod
    def likelihood_of(cls, family: Family, method: str, response: Array | None = None) -> Likelihood:
        """The likelihood that ``method`` maximises: of the family's own response, or of another."""

    @classmethod
    def covariance(cls, likelihood: Likelihood, point: Point, held: Held) -> Array:
        """The covariance of the likelihood's own parameters. By default it is the inverse observed information."""
        return covariance(likelihood, point, held)

    @classmethod
    @quiet
    def estimate(
        cls,
        family: Family,
        method: str,
        maxiter: int = MAXITER,
        progress: bool = True,
        fixed: Mapping[str, float] | None = None,
    ) -> Self:
        """Maximise the likelihood. ``fixed`` holds parameters at given values, by their names."""
        likelihood = cls.likelihood_of(family, method)
        own_names = [parameter.name for parameter in likelihood.parameters]
        n_searched_coef = len(positions(likelihood.parameters, "coefficient"))
        held = {own_names.index(name, n_searched_coef): value for name, value in (fixed or {}).items()}
        with _with_bar(likelihood, "fit", progress):
            found = search.maximize(likelihood, held, options.whole("maxiter", maxiter))
            point = likelihood.at(found.best.theta, found.best.warm_start, EXACT_TOLERANCE)
            cov = cls.covariance(likelihood, point, held)

        params = _all_params(likelihood, point)
        if not n_searched_coef:  # the estimates of a normal mean and of its variances are uncorrelated
            cov = linalg.block_diag(point.coef_cov, cov)
        first_own = len(params) - len(own_names)
        return cls(
            family=family,
            method=method,
            names=parameter_names(family.rows.spec.exog_names, own_names[n_searched_coef:]),
            params=params,
            cov=cov,
            n_coef=len(point.coef),
            fixed=sorted(first_own + position for position in {*held, *likelihood.unidentified()}),
            converged=found.best.converged,
            found=found,
        )

    def without_data(self) -> Self:
        return replace(super().without_data(), found=None)

    # The likelihood and its parameters.

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.likelihood_of(self.family, self.method)

    @property
    def _own(self) -> slice:
        """Where the likelihood's parameters stand in ``params``."""
        return slice(len(self.params) - len(self.likelihood.parameters), None)

    @property
    def variance_names(self) -> list[str]:
        """The names of the parameters after the coefficients, as ``params`` has them."""
        return self.names[self.n_coef :]

    @property
    def variance_params(self) -> Array:
        return self.params[self.n_coef :]

    def position(self, name: str) -> int:
        """Where a variance parameter stands in ``params``, also if it gave way to a regressor of the same name."""
        names = [each.rstrip("_") for each in self.variance_names]
        return self.n_coef + names.index(name.rstrip("_"))

    def value(self, name: str) -> float:
        """The estimate of a variance parameter."""
        return float(self.params[self.position(name)])

    def is_fixed(self, name: str) -> bool:
        return self.position(name) in self.fixed

    def fixed_values(self) -> dict[str, float]:
        """The value of each variance parameter that was not estimated, by its name."""
        return {name.rstrip("_"): self.value(name) for name in self.variance_names if self.is_fixed(name)}

    def parameter(self, name: str) -> Parameter:
        """The kind and the bounds of a variance parameter."""
        return self.likelihood.parameters[self.position(name) - self._own.start]

    @cached_property
    def held(self) -> Held:
        """The parameters that were held in the search, by their positions in the likelihood."""
        fixed = [position - self._own.start for position in self.fixed]
        unidentified = self.likelihood.unidentified()
        return {position: self.params[self._own][position] for position in fixed if position not in unidentified}

    @cached_property
    def maximum(self) -> search.Maximum:
        """The modes, from which intervals and refits start. A fit that was opened from a file seeks them again."""
        if self.found is not None:
            return self.found
        with _with_bar(self.likelihood, "fit", progress=True):
            return search.maximize(self.likelihood, self.held)

    @property
    def theta(self) -> Array:
        return self.likelihood.theta(self.params[self._own])

    @cached_property
    @quiet
    def point(self) -> Point:
        """The likelihood at the estimates."""
        return self.likelihood.at(self.theta)

    def loglikeobs(self) -> Array:
        return np.array([self.point.llf])

    @property
    def nesting(self) -> Nesting:
        return Nesting(variance=None, dependent=True)

    def fitted(self) -> Array:
        return self.family.response(self.family.link.invert(self.linear(self.rows.exog)[0]))

    # Intervals.

    def profile(self, name: str) -> Profile:
        """The profile likelihood of a variance parameter that was not held."""
        position = self.position(name)
        return Profile(self.likelihood, self.maximum, self.held, position - self._own.start, self.se[position])

    @property
    def profiled_names(self) -> list[str]:
        """The variance parameters that have a profile."""
        return [name for name in self.variance_names if self.position(name) - self._own.start not in self.held]

    def find_limits(self, significance: float) -> Array:
        """Wald intervals for the coefficients, and profile-likelihood ones for the rest."""
        limits = self.wald_limits(significance)
        names = self.profiled_names
        tasks = [(self.profile(name), significance) for name in names]
        intervals = parallel.run(Profile.interval, tasks, len(tasks), n_jobs=1, progress=True, label="intervals")
        for name, interval in zip(names, intervals, strict=True):
            limits[self.position(name)] = interval
        return limits

    def with_cov_type(self, cov_type: str, progress: bool = True) -> Self:
        """Check the user's ``cov_type``, and return the fit with those standard errors."""
        if options.choice("cov_type", cov_type, ("nonrobust", "integrated")) == "nonrobust":
            return self
        integrated = with_integrated_errors(self, progress)
        # Both have the same estimates, and so the same likelihood there. It can take a second to compute.
        vars(integrated).update(likelihood=self.likelihood, point=self.point)
        return integrated

    def coefficient_se_at(self, params: Array) -> Array:
        """Correlations stay at their estimates. The shares go halfway to each of their limits, and the larger errors
        count: the intercept of a wholly spatial field looks very precise, as that field sums to 0.
        """
        parameters = self.likelihood.parameters
        own = self.params[self._own].copy()
        variances = positions(parameters, "variance")
        own[variances] = params[self._own][variances]
        shares = positions(parameters, "share")
        share_values = [own[shares]]
        if shares:
            share_values = list((own[shares] + self.limits(0.05)[self._own][shares].T) / 2)

        se = np.zeros(self.n_coef)
        for values in share_values:
            own[shares] = np.minimum(values, [parameters[position].upper for position in shares])
            point = self.likelihood.try_at(self.likelihood.theta(own), self.point.warm_start)
            if point is None:
                return np.full(self.n_coef, np.inf)
            se = np.maximum(se, np.sqrt(point.coef_cov.diagonal()))
        return se

    # Refits.

    @property
    def refit_cost(self) -> int:
        """Refits run one at a time, so a block need only be long enough to repay sending it to a process."""
        return max(super().refit_cost, BLOCK // 10)

    @quiet
    def replicates(self, responses: Array) -> Replicates:
        """Each response gets the whole search."""
        params = np.full((len(responses), len(self.params)), np.nan)
        llf = np.full(len(responses), np.nan)
        converged = np.zeros(len(responses), bool)
        for i, response in enumerate(responses):
            with suppress(np.linalg.LinAlgError):  # as when one level of a factor has drawn no cases
                likelihood = self.likelihood_of(self.family, self.method, response)
                best = search.maximize(likelihood, self.held).best
                point = likelihood.at(best.theta, best.warm_start)
                params[i] = _all_params(likelihood, point)
                llf[i] = point.llf
                converged[i] = best.converged
        heterogeneity = np.array([self.heterogeneity_at(row) for row in params])
        return Replicates(params, llf, converged, {"heterogeneity_variance": heterogeneity})

    # The true values.

    @property
    def mean_incidence(self) -> Array:
        """How much of each of `new_row_variances` a typical new row has. By default, all of each."""
        return np.ones(len(self.new_row_variances(self.variance_params)))

    def new_row_variances(self, variance_params: Array) -> Array:
        """The variances that may add up to that of a new row's true value, at these variance parameters.

        By default they are those whose names begin with ``tau2``. It must work after the data are removed.
        """
        return variance_params[[name.startswith("tau2") for name in self.variance_names]]

    def heterogeneity_at(self, params: Array) -> float:
        """The variance of the true values, if these were the estimates."""
        return float(self.new_row_variances(params[self.n_coef :]) @ self.mean_incidence)

    @property
    def heterogeneity_variance(self) -> float:
        return self.heterogeneity_at(self.params)

    def posterior_design(self, x: Array) -> Array:
        """A design with the further columns that this class's first lines describe."""
        if x.shape[1] > self.n_coef:
            return x
        return np.hstack([x, np.tile(self.mean_incidence, (len(x), 1))])

    def plug_in_posterior(self) -> Distributions:
        """This default is for normal true values."""
        linear = self.likelihood.true_values(self.theta)
        return MixtureDistributions.of(1.0, linear.mean, np.sqrt(linear.variance), gamma=False)

    def population_at(self, x: Array) -> Distributions:
        """This default is for normal true values."""
        linear, se = self.linear(x)
        variances = self.posterior_design(x)[:, self.n_coef :] @ self.new_row_variances(self.variance_params)
        return MixtureDistributions.of(1.0, linear, np.sqrt(se**2 + variances), gamma=False)

    def prior_scale_of(self, name: str) -> float:
        """The default scale of the prior of one variance."""
        return self.family.prior_scale_at(self.value(name))

    @property
    def posterior_likelihood(self) -> Likelihood:
        """The likelihood whose maximum lies nearest to the posterior's. It only guides the choice of the nodes."""
        return self.likelihood

    def find_posterior(self, prior_scale: float | None, progress: bool) -> WeightedPosterior:
        """Each variance has a prior of its own scale, unless the user gives one for all."""
        likelihood = self.posterior_likelihood
        scales = np.ones(len(likelihood.parameters))
        for position in positions(likelihood.parameters, "variance"):
            scales[position] = prior_scale or self.prior_scale_of(likelihood.parameters[position].name)
        with _with_bar(likelihood, "variances", progress):
            posterior = averaging.weighted_posterior(
                likelihood, self.point, self.held, scales, self.se[self._own], self.new_row_variances
            )
        is_sampled = likelihood.effort.nodes == "sampling" and len(posterior.weights) > 1
        if is_sampled and posterior.effective_size < _FEW_NODES:
            options.warn(
                f"The integrated intervals are rough: they rest on {posterior.effective_size:.0f} effective draws of "
                "the variances."
            )
        return posterior

    def fine_variance_params(self, prior_scale: float | None, progress: bool) -> tuple[Array, Array]:
        """They may take further evaluations of the likelihood."""
        posterior = self.weighted_posterior(prior_scale, progress)
        with _with_bar(self.posterior_likelihood, "variances", progress):
            return posterior.fine_variance_params()

    def integrated_rows(self, prior_scale: float | None, progress: bool) -> Iterator[TrueValues]:
        """The rows are computed at every node before the first block is ready."""
        posterior = self.weighted_posterior(prior_scale, progress)
        with _with_bar(self.posterior_likelihood, "variances", progress):
            return posterior.true_values()
