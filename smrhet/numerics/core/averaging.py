"""The weighted posterior of any `Likelihood`. At each node, the coefficients are taken as normal.

`posterior.weighted` says what a weighted posterior and its nodes are.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..posterior.skewed import Cumulants, stacked
from ..posterior.weighted import NewRows, Parts, WeightedPosterior, draws_at_nodes, row_blocks
from ..stacks import Array, quiet
from . import composite, lattice, sampling
from .likelihood import Conditional, Likelihood, Point
from .nodes import Nodes
from .parameters import Held, positions
from .prior import Prior


def thinned(weights: Array, thetas: Array, n_rows: int) -> tuple[Array, Array]:
    """The positions and the weights of fewer nodes that stand for all, as the rows' posterior is costly at each.

    They are taken at even steps of probability along the total size of ``theta`` (systematic resampling). The more rows
    there are, the better they pin ``theta`` down, and the fewer nodes are needed: from 128 down to 16.
    """
    count = int(np.clip(50_000 // n_rows, 16, 128))
    order = np.argsort(np.abs(thetas).sum(axis=1))
    picks = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)]
    picks, repeats = np.unique(picks, return_counts=True)
    return picks, repeats / count


def in_blocks(
    weights: Array, at_nodes: Sequence[Cumulants], natural_moments: Callable[[Cumulants], tuple[Array, Array]]
) -> Iterator[Parts]:
    """The posteriors of some quantities ``at_nodes``, weighted, and cut into blocks of quantities."""
    every = stacked(list(at_nodes))
    for block in row_blocks(every.mean.shape[1], len(weights)):
        linear = Cumulants(*(values[:, block] for values in every))
        linear = linear._replace(weight=linear.weight * weights[:, None])
        means, variances = natural_moments(linear)
        yield Parts(linear, Cumulants(linear.weight, means, variances, np.zeros_like(means)))


@dataclass(frozen=True)
class _FittedRows:
    """The conditional posteriors of the rows that were fitted."""

    likelihood: Likelihood
    weights: Array
    conditionals: list[Conditional]

    def _nodes(self) -> tuple[Array, list[Conditional]]:
        """The nodes at which the rows are computed, with their weights."""
        if self.likelihood.effort.nodes != "sampling":
            return self.weights, self.conditionals
        thetas = np.array([each.theta for each in self.conditionals])
        picks, weights = thinned(self.weights, thetas, self.likelihood.n_rows)
        return weights, [self.conditionals[pick] for pick in picks]

    def parts(self) -> Iterator[Parts]:
        """All nodes are computed at once, since no row can be computed without the others."""
        weights, conditionals = self._nodes()
        at_nodes = []
        for conditional in conditionals:
            at_nodes.append(conditional.true_values())
            self.likelihood.tick()
        return in_blocks(weights, at_nodes, self.likelihood.natural_moments)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Array]:
        """The likelihood draws the rows together, at each node."""
        weights, conditionals = self._nodes()
        for conditional, share in zip(conditionals, draws_at_nodes(rng, weights, count), strict=True):
            if share:
                yield self.likelihood.draw_at(conditional, rng, share)


@dataclass(frozen=True)
class NormalNewRows:
    """A new row's linear predictor is normal at each of ``S`` nodes, about ``x b``."""

    weights: Array
    coef_means: Array
    coef_covs: Array
    variances: Array
    """(S, v) The variances that may be part of a new row's."""

    def __call__(self, design: Array) -> Cumulants:
        """``design`` has the columns of the coefficients, and then ``v`` that say how much of each variance counts."""
        x, incidence = np.split(design, [self.coef_means.shape[1]], axis=1)
        means = self.coef_means @ x.T
        variances = (x @ self.coef_covs * x).sum(axis=-1) + self.variances @ incidence.T
        return Cumulants(np.broadcast_to(self.weights[:, None], means.shape), means, variances, np.zeros_like(means))


def _find_nodes(likelihood: Likelihood, best: Point, prior: Prior, scales: Array, se: Array) -> Nodes:
    """The nodes, in the way that suits the cost of the likelihood."""
    if not prior.size:  # every variance parameter is held
        only = likelihood.conditional(best.theta, best.warm_start)
        return Nodes(np.ones(1), [only], lambda: (np.zeros((1, 0)), np.ones(1)))
    if likelihood.effort.nodes == "lattice":
        return lattice.nodes(likelihood, best, prior)
    # Half a standard error lifts a variance of 0, whose logarithm would be no start.
    variances = np.fmin(likelihood.params(best.theta) + se / 2, scales**2)
    if likelihood.effort.nodes == "composite":
        return composite.nodes(likelihood, best, prior, variances)
    return sampling.nodes(likelihood, prior, variances)


def _without_coefficients(likelihood: Likelihood, params: Array) -> Array:
    return np.delete(params, positions(likelihood.parameters, "coefficient"), axis=1)


@quiet
def _fine_variance_params(likelihood: Likelihood, prior: Prior, nodes: Nodes) -> tuple[Array, Array]:
    z, weights = nodes.fine()
    params = np.array([likelihood.params(prior.theta(row)) for row in z])
    return _without_coefficients(likelihood, params), weights


@quiet
def weighted_posterior(
    likelihood: Likelihood,
    best: Point,
    held: Held,
    scales: Array,
    se: Array,
    new_row_variances: Callable[[Array], Array],
) -> WeightedPosterior:
    """The posterior of a likelihood whose maximum is ``best``.

    ``scales`` and ``se`` have an entry for each parameter: the scale of a variance's prior, and the standard error.
    ``new_row_variances`` turns the variance parameters into the variances that may be part of a new row's.
    """
    prior = Prior(likelihood, likelihood.params(best.theta), held, scales)
    nodes = _find_nodes(likelihood, best, prior, scales, se)
    params = np.array([likelihood.params(each.theta) for each in nodes.conditionals])
    variance_params = _without_coefficients(likelihood, params)
    coef_means = np.array([each.coef for each in nodes.conditionals])
    coef_covs = np.array([each.coef_cov for each in nodes.conditionals])
    new_variances = np.array([new_row_variances(row) for row in variance_params])
    new_rows = NormalNewRows(nodes.weights, coef_means, coef_covs, new_variances)
    return WeightedPosterior(
        weights=nodes.weights,
        variance_params=variance_params,
        coef_means=coef_means,
        coef_covs=coef_covs,
        coef_thirds=partial(np.zeros_like, coef_means),
        fine_variance_params=partial(_fine_variance_params, likelihood, prior, nodes),
        fitted_rows=_FittedRows(likelihood, nodes.weights, nodes.conditionals),
        new_rows=NewRows(new_rows, coef_means.size),
    )
