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
from numpy.polynomial import chebyshev
from scipy import special

from ..marginals import Marginal
from ..stacks import Array, quiet
from .nodes import predictor_cumulants
from .skewed import Cumulants, stacked, with_skewness
from .variance_grid import Node, Predictors, Weighted, fine_variances
from .weighted import NewRows, Parts, WeightedPosterior, draws_at_nodes, row_blocks

_Groups = defaultdict[tuple[int, int, int], list[Cumulants]]
"""Parts of a distribution, by the group of their node and their component."""
_INTERPOLATION_POINTS = 12
"""Of the linear predictor, for the posterior of a row whose likelihood is an integral. More change no quantile."""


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


def _moments_at_draws(marginal: Marginal, eta: Array, variance: float) -> tuple[Array, Array]:
    """The posterior mean and variance of each row's linear value, at (draws, rows) values of its predictor."""
    has_closed_form = marginal.cost == 1
    if has_closed_form or len(eta) <= _INTERPOLATION_POINTS:
        return marginal.cumulants(eta, variance)[:2]
    # Both are smooth in the predictor, so a polynomial through a few integrals serves all draws.
    middle = (eta.max(axis=0) + eta.min(axis=0)) / 2
    half_range = np.maximum(eta.max(axis=0) - middle, 1e-9)
    points = chebyshev.chebpts1(_INTERPOLATION_POINTS)
    means, variances, _ = marginal.cumulants(middle + half_range * points[:, None], variance)

    def interpolated(values: Array) -> Array:
        coefficients = chebyshev.chebfit(points, values, len(points) - 1)
        return chebyshev.chebval((eta - middle) / half_range, coefficients, tensor=False)

    return interpolated(means), np.maximum(interpolated(variances), 0)


def _draw_in_component(marginal: Marginal, rng: np.random.Generator, eta: Array, variance: float) -> Array:
    """The rows' true values on the linear scale, given (draws, rows) predictors. They are then independent."""
    if variance == 0:
        return eta
    means, variances = _moments_at_draws(marginal, eta, variance)
    # The skewness hardly changes with the predictor.
    at_centre = Cumulants(np.ones(1), *marginal.cumulants(eta.mean(axis=0), variance))
    skewness = np.broadcast_to(at_centre.skewness, (1, marginal.n))[0]
    return means + np.sqrt(variances) * with_skewness(rng.normal(size=eta.shape), skewness)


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
        for weight, (_, group, node, _) in zip(self.weights, self.nodes, strict=True):
            components = list(node.predictors(self.x[block]))
            memberships = _memberships(marginal, components, node.variance)
            for j, (component, share) in enumerate(zip(components, memberships, strict=True)):
                cumulants, means, sds = marginal.moments(component.points, node.variance)
                linear[*group, j].append(Cumulants(weight * share, *cumulants).pooled())
                natural.append(Cumulants(weight * share, means, sds**2, np.zeros(1)).pooled())
        return Parts(_pooled_by_group(linear), stacked(natural))

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Array]:
        """The coefficients are drawn first, and then each row given them."""
        for each, share in zip(self.nodes, draws_at_nodes(rng, self.weights, count), strict=True):
            if share:
                yield self._draw_at(each.node, rng, share)

    @quiet
    def _draw_at(self, node: Node, rng: np.random.Generator, count: int) -> Array:
        """(count, rows) Draws at one node."""
        proportions, etas = zip(*node.draw_predictors(rng, count, self.x), strict=True)
        eta = etas[0]
        if len(etas) > 1:
            # Each row draws its component: the one with the highest log probability plus Gumbel noise.
            log_joint = np.log(proportions)[:, None, None] + self.marginal.log_density(np.array(etas), node.variance)
            components = np.argmax(log_joint + rng.gumbel(size=log_joint.shape), axis=0)
            eta = np.take_along_axis(np.array(etas), components[None], axis=0)[0]
        return _draw_in_component(self.marginal, rng, eta, node.variance)


def _of_new_rows(nodes: list[Weighted], weights: Array, kind: type[Marginal], x: Array) -> Cumulants:
    """A new row's true value is its linear predictor, plus a deviation about which there are no data."""
    linear: _Groups = defaultdict(list)
    for weight, (_, group, node, _) in zip(weights, nodes, strict=True):
        # These are the first three cumulants of a true value about its linear predictor.
        shift, variance, third = kind.scatter(node.variance)
        for j, component in enumerate(node.predictors(x)):
            shares = weight * component.proportion * component.weights
            linear[*group, j].append(Cumulants(shares, component.points + shift, variance, third).pooled())
    return _pooled_by_group(linear)


def new_rows(nodes: list[Weighted], weights: Array, kind: type[Marginal]) -> NewRows:
    """The posterior of new rows of this ``kind``."""
    return NewRows(partial(_of_new_rows, nodes, weights, kind), len(nodes))


@quiet
def _coefficient_thirds(node: Node) -> Array:
    """The third cumulant of each coefficient. Those of a mixture are taken as normal."""
    components = list(node.predictors(np.eye(len(node.mean))))
    if len(components) > 1:
        return np.zeros(len(node.mean))
    return predictor_cumulants(components[0]).skewness * node.cov.diagonal() ** 1.5


def weighted_posterior(nodes: list[Weighted], marginal: Marginal, x: Array) -> WeightedPosterior:
    """The posterior with these nodes, of rows with the likelihood ``marginal`` and the design ``x``."""
    weights = special.softmax([each.log_mass for each in nodes])
    return WeightedPosterior(
        weights=weights,
        variance_params=np.array([[each.node.variance] for each in nodes]),
        coef_means=np.array([each.node.mean for each in nodes]),
        coef_covs=np.array([each.node.cov for each in nodes]),
        coef_thirds=lambda: np.array([_coefficient_thirds(each.node) for each in nodes]),
        fine_variance_params=partial(fine_variances, nodes),
        fitted_rows=IndependentRows(nodes, weights, marginal, x),
        new_rows=new_rows(nodes, weights, type(marginal)),
    )
