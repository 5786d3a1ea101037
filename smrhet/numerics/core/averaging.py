"""The weighted posterior of any `Likelihood`. At each node, the coefficients are taken as normal."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..posterior.skewed import Cumulants, stacked
from ..posterior.weighted import NewRows, Parts, WeightedPosterior, row_blocks
from ..stacks import Array, quiet
from . import lattice, sampling
from .likelihood import Conditional, Likelihood, Point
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

    def parts(self) -> Iterator[Parts]:
        picks = np.arange(len(self.weights))
        weights = self.weights
        if self.likelihood.effort.nodes == "sampling":
            thetas = np.array([each.theta for each in self.conditionals])
            picks, weights = thinned(self.weights, thetas, self.likelihood.n_rows)
        at_nodes = []
        for pick in picks:
            at_nodes.append(self.conditionals[pick].true_values())
            self.likelihood.tick()
        return in_blocks(weights, at_nodes, self.likelihood.natural_moments)


@dataclass(frozen=True)
class _NormalNewRows:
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


@quiet
def weighted_posterior(likelihood: Likelihood, best: Point, held: Held, scales: Array, se: Array) -> WeightedPosterior:
    """The posterior of a likelihood whose maximum is ``best``.

    ``scales`` and ``se`` have an entry for each parameter: the scale of a variance's prior, and the standard error.
    """
    estimates = likelihood.params(best.theta)
    prior = Prior(likelihood, estimates, held, scales)
    if not prior.size:
        weights = np.ones(1)
        conditionals = [likelihood.conditional(best.theta, best.warm_start)]
    elif likelihood.effort.nodes == "lattice":
        weights, conditionals = lattice.nodes(likelihood, best, prior)
    else:
        # Half a standard error lifts a variance of 0, whose logarithm would be no start.
        variances = np.fmin(estimates + se / 2, scales**2)
        weights, conditionals = sampling.nodes(likelihood, prior, variances)

    params = np.array([likelihood.params(each.theta) for each in conditionals])
    coef_means = np.array([each.coef for each in conditionals])
    coef_covs = np.array([each.coef_cov for each in conditionals])
    new_variances = np.array([likelihood.new_row_variances(row) for row in params])
    new_rows = _NormalNewRows(weights, coef_means, coef_covs, new_variances)
    return WeightedPosterior(
        weights=weights,
        variance_params=np.delete(params, positions(likelihood.parameters, "coefficient"), axis=1),
        coef_means=coef_means,
        coef_covs=coef_covs,
        fitted_rows=_FittedRows(likelihood, weights, conditionals),
        new_rows=NewRows(new_rows, len(weights) * max(coef_means.shape[1] // 8, 1)),
    )
