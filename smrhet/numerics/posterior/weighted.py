"""The posterior of a whole model, as weighted values of its variance parameters.

Write ``theta`` for the variance parameters, ``b`` for the coefficients and ``u`` for the rows' true values. Then::

    p(theta, b, u | y) = p(theta | y) p(b, u | theta, y)

The first factor is held as ``S`` values of ``theta`` with weights that add up to 1. Each value is called a *node*.
The second factor is the *conditional posterior* at a node. Every integrated interval is an average of the conditional
posteriors over the nodes (Rue, Martino and Chopin 2009, section 3), and is computed here for every model.

The nodes may come from a grid (`variance_grid`), or from a lattice or importance sampling (`core.averaging`).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..stacks import Array, blocks, quiet
from .skewed import Cumulants, SkewedMixture

_NUMBERS_IN_A_BLOCK = 2**16
"""Rows are taken in blocks of this many rows times nodes, so that the memory does not grow with their product."""


class TrueValues(NamedTuple):
    """The posterior of the true values of a block of rows."""

    linear: SkewedMixture
    """Their distribution on the scale of the linear predictor, such as the log risk."""
    mean: Array
    sd: Array
    """Their mean and standard deviation on their own scale, such as the risk."""


class Parts(NamedTuple):
    """The posterior of a block of rows, as a mixture with about one part for each node."""

    linear: Cumulants
    """(parts, rows) On the scale of the linear predictor."""
    natural: Cumulants
    """The same on the true values' own scale. Only the mean and the variance are used."""


class FittedRows(Protocol):
    """The conditional posteriors of the fitted rows, at all nodes."""

    def parts(self) -> Iterator[Parts]:
        """Block by block. Each part carries the weight of its node."""

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Array]:
        """Joint draws of the linear predictors: a (draws, rows) array for each node, with ``count`` draws in all."""


def row_blocks(n_rows: int, n_nodes: int) -> list[slice]:
    """The blocks in which to take the rows."""
    return blocks(n_rows, n_nodes, _NUMBERS_IN_A_BLOCK)


def draws_at_nodes(rng: np.random.Generator, weights: Array, count: int) -> Array:
    """How many of ``count`` draws each node gets. It is within 1 of its expected number (systematic resampling)."""
    places = (np.arange(count) + rng.uniform()) / count
    picks = np.minimum(np.searchsorted(np.cumsum(weights), places), len(weights) - 1)
    return np.bincount(picks, minlength=len(weights))


@quiet
def mixed(parts: Parts) -> TrueValues:
    """The average over the nodes."""
    natural = parts.natural.pooled()
    # The variance of a risk overflows where the data say nothing about it, and inf - inf gives NaN.
    variance = np.nan_to_num(natural.variance, nan=np.inf, posinf=np.inf)
    return TrueValues(SkewedMixture(parts.linear), natural.mean, np.sqrt(variance))


@dataclass(frozen=True)
class NewRows:
    """The posterior of the true values of rows that were not fitted. It holds none of the data."""

    cumulants: Callable[[Array], Cumulants]
    """Gives the (parts, m) weighted cumulants of the linear predictor, at the ``m`` rows of a design."""
    cost: int
    """About how many numbers that takes for each row."""

    @quiet
    def limits(self, x: Array, significance: float) -> Array:
        """(2, m) Prediction limits of the linear predictor at a design; NaN where a covariate is missing."""
        limits = np.full((2, len(x)), np.nan)
        complete = ~np.isnan(x).any(axis=1)
        # Designs often repeat their rows, and a quantile is costly.
        distinct, which = np.unique(x[complete], axis=0, return_inverse=True)
        distinct_limits = np.empty((2, len(distinct)))
        for block in row_blocks(len(distinct), self.cost):
            mixture = SkewedMixture(self.cumulants(distinct[block]))
            distinct_limits[0, block] = mixture.quantile(significance / 2)
            distinct_limits[1, block] = mixture.quantile(1 - significance / 2)
        limits[:, complete] = distinct_limits[:, which.ravel()]
        return limits


@dataclass(frozen=True)
class WeightedPosterior:
    """``S`` nodes of a model with ``p`` coefficients and ``q`` variance parameters."""

    weights: Array
    """(S,) They add up to 1."""
    variance_params: Array
    """(S, q) The variance parameters at each node, as users see them."""
    coef_means: Array
    """(S, p) The mean of the coefficients at each node."""
    coef_covs: Array
    """(S, p, p) Their covariance at each node."""
    coef_thirds: Callable[[], Array]
    """Gives the (S, p) third cumulant of each."""
    fine_variance_params: Callable[[], tuple[Array, Array]]
    """Gives (F, q) values of the variance parameters and their weights, close enough together for quantiles."""
    fitted_rows: FittedRows
    new_rows: NewRows

    @property
    def effective_size(self) -> float:
        """The number of equally weighted nodes that would be as precise (Kish 1965)."""
        return float(1 / (self.weights @ self.weights))

    def coefficient_moments(self) -> tuple[Array, Array]:
        """The posterior mean and covariance of the coefficients, by the law of total variance."""
        mean = self.weights @ self.coef_means
        deviations = self.coef_means - mean
        within_nodes = np.tensordot(self.weights, self.coef_covs, 1)
        between_nodes = (deviations.T * self.weights) @ deviations
        return mean, within_nodes + between_nodes

    def coefficients(self) -> SkewedMixture:
        """The posterior of each coefficient."""
        weights = np.broadcast_to(self.weights[:, None], self.coef_means.shape)
        variances = np.einsum("sii->si", self.coef_covs)
        return SkewedMixture(Cumulants(weights, self.coef_means, variances, self.coef_thirds()))

    def true_values(self) -> Iterator[TrueValues]:
        """The posterior of the fitted rows, block by block."""
        return map(mixed, self.fitted_rows.parts())
