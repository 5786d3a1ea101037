"""The conditional posteriors of rows that are independent, given the parameters.

At a node the variance is known, and the coefficients are not. So a row's linear predictor is taken at a few weighted
points, and at each point the row's `Marginal` gives the cumulants of its true value. In a mixture this is done for each
component, weighted by the probability that the row belongs to it.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ..marginals import Marginal
from ..stacks import Array, quiet
from .nodes import Predictors, Weighted
from .skewed import Cumulants, stacked
from .weighted import NewRows, Parts, WeightedPosterior, row_blocks

_Groups = defaultdict[tuple[int, int, int], list[Cumulants]]
"""Parts of a distribution, by the group of their node and their component."""


def _pooled_by_group(groups: _Groups) -> Cumulants:
    """One part for each group. The time that a quantile takes grows with the number of parts."""
    return stacked([stacked(parts).pooled() for parts in groups.values()])


def _memberships(marginal: Marginal, components: list[Predictors], variance: float) -> list[Array]:
    """For each component, the (points, rows) probability that a row belongs to it and has that point's predictor."""
    if len(components) == 1:
        return [components[0].weights]
    # While one component's predictor runs over its points, the others stay at their centres.
    log_joint = np.array([np.log(c.proportion) + marginal.log_density(c.centre, variance) for c in components])
    largest = log_joint.max(axis=0)
    joint = np.exp(log_joint - largest)
    shares = []
    for j, component in enumerate(components):
        log_ratio = marginal.log_density(component.points, variance) - largest
        own = component.proportion * np.exp(np.minimum(log_ratio, 300))  # the cap keeps exp() finite
        others = np.delete(joint, j, axis=0).sum(axis=0)
        shares.append(component.weights * np.nan_to_num(own / (own + others)))
    total = sum(share.sum(axis=0) for share in shares)
    return [share / total for share in shares]


@dataclass(frozen=True)
class IndependentRows:
    """The `FittedRows` with the likelihood ``marginal`` and the design ``x``."""

    nodes: list[Weighted]
    weights: Array
    marginal: Marginal
    x: Array

    def parts(self) -> Iterator[Parts]:
        return map(self._of_block, row_blocks(len(self.x), len(self.nodes)))

    @quiet
    def _of_block(self, block: slice) -> Parts:
        """The true values of some of the fitted rows."""
        marginal = self.marginal.take(block)
        linear: _Groups = defaultdict(list)
        natural = []
        for weight, (_, group, node) in zip(self.weights, self.nodes, strict=True):
            components = list(node.predictors(self.x[block]))
            memberships = _memberships(marginal, components, node.variance)
            for j, (component, share) in enumerate(zip(components, memberships, strict=True)):
                cumulants, means, sds = marginal.moments(component.points, node.variance)
                linear[*group, j].append(Cumulants(weight * share, *cumulants).pooled())
                natural.append(Cumulants(weight * share, means, sds**2, np.zeros(1)).pooled())
        return Parts(_pooled_by_group(linear), stacked(natural))


def _of_new_rows(nodes: list[Weighted], weights: Array, kind: type[Marginal], x: Array) -> Cumulants:
    """A new row's true value is its linear predictor, plus a deviation about which there are no data."""
    linear: _Groups = defaultdict(list)
    for weight, (_, group, node) in zip(weights, nodes, strict=True):
        shift, variance, third = kind.scatter(node.variance)
        for j, component in enumerate(node.predictors(x)):
            shares = weight * component.proportion * component.weights
            linear[*group, j].append(Cumulants(shares, component.points + shift, variance, third).pooled())
    return _pooled_by_group(linear)


def weighted_posterior(nodes: list[Weighted], marginal: Marginal, x: Array) -> WeightedPosterior:
    """The posterior with these nodes, of rows with the likelihood ``marginal`` and the design ``x``."""
    weights = special.softmax([each.log_mass for each in nodes])
    return WeightedPosterior(
        weights=weights,
        variance_params=np.array([[each.node.variance] for each in nodes]),
        coef_means=np.array([each.node.mean for each in nodes]),
        coef_covs=np.array([each.node.cov for each in nodes]),
        fitted_rows=IndependentRows(nodes, weights, marginal, x),
        new_rows=NewRows(partial(_of_new_rows, nodes, weights, type(marginal)), len(nodes)),
    )
