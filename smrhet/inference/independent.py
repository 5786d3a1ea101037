"""What the fits of independent rows share: those with one variance, and mixtures."""

from abc import abstractmethod

import numpy as np

from ..families.family import Family
from ..numerics.marginals import Marginal
from ..numerics.posterior import independent_rows
from ..numerics.posterior.distributions import Distributions
from ..numerics.posterior.variance_grid import Weighted
from ..numerics.posterior.weighted import WeightedPosterior
from ..numerics.stacks import Array


class IndependentRowsMixin:
    """For a `Fit` whose rows are independent given the parameters, of which the last is the only variance."""

    family: Family
    params: Array
    fixed: list[int]

    @abstractmethod
    def linear(self, x: Array) -> tuple[Array, Array]:
        """See `Fit.linear`."""

    @abstractmethod
    def nodes(self, prior_scale: float) -> list[Weighted]:
        """Return weighted values that stand for the posterior of the parameters, for `Rows.mean_columns`."""

    @abstractmethod
    def population(self, linear: Array, se: Array) -> Distributions:
        """Return the distributions of new rows' true values, given what `linear` returns for them."""

    @property
    def marginal_class(self) -> type[Marginal]:
        return self.family.marginal_class

    @property
    def marginal(self) -> Marginal:
        """The likelihood of each row."""
        return self.family.marginal

    @property
    def variance_position(self) -> int:
        return len(self.params) - 1

    @property
    def variance(self) -> float:
        """``tau2``; or for gamma risks ``alpha``, their variance over their squared mean."""
        return float(self.params[self.variance_position])

    @property
    def variance_is_fixed(self) -> bool:
        return self.variance_position in self.fixed

    def population_at(self, x: Array) -> Distributions:
        return self.population(*self.linear(x))

    def true_moments(self) -> tuple[Array, Array]:
        """Return the mean and the variance of each row's true value, at known coefficients."""
        linear = self.linear(self.family.rows.exog)[0]
        population = self.population(linear, np.zeros_like(linear))
        return population.mean(), population.sd() ** 2

    def posterior_with(self, nodes: list[Weighted]) -> WeightedPosterior:
        """Return the posterior of these rows, given that of the parameters."""
        return independent_rows.weighted_posterior(nodes, self.marginal, self.family.rows.mean_columns())

    def find_posterior(self, prior_scale: float | None, progress: bool) -> WeightedPosterior:
        return self.posterior_with(self.nodes(prior_scale or self.family.prior_scale_at(self.variance)))
