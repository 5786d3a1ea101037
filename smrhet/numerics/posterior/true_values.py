"""The true values of the fitted rows and of new ones, averaged over the nodes of the parameters."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..marginals import Marginal
from ..stacks import Array, blocks, quiet
from .nodes import Predictors, Weighted, masses
from .skewed import Cumulants, SkewedMixture, stacked

_Groups = defaultdict[tuple[int, int, int], list[Cumulants]]


class TrueValues(NamedTuple):
    """Of a block of rows."""

    linear: SkewedMixture
    """On the scale of the linear predictor."""
    sd: Array
    """On their own scale."""


def _mixture(groups: _Groups) -> SkewedMixture:
    return SkewedMixture(stacked([stacked(parts).pooled() for parts in groups.values()]))


def _cuts(rows: int, nodes: list[Weighted]) -> list[slice]:
    return blocks(rows, len(nodes), 2**16)


def _memberships(marginal: Marginal, components: list[Predictors], t: float) -> list[Array]:
    """For each component, the (S, k) probability that a row belongs to it and has that point's predictor."""
    if len(components) == 1:
        return [components[0].weights]
    at_centre = np.array([np.log(c.proportion) + marginal.log_density(c.centre, t) for c in components])
    top = at_centre.max(axis=0)
    joint, shares = np.exp(at_centre - top), []
    for j, c in enumerate(components):
        own = c.proportion * np.exp(np.minimum(marginal.log_density(c.points, t) - top, 300))
        shares.append(c.weights * np.nan_to_num(own / (own + np.delete(joint, j, axis=0).sum(axis=0))))
    whole = sum(share.sum(axis=0) for share in shares)
    return [share / whole for share in shares]


@quiet
def _of_block(nodes: list[Weighted], marginal: Marginal, x: Array) -> TrueValues:
    groups: _Groups = defaultdict(list)
    natural = []
    for mass, (_, group, node) in zip(masses(nodes), nodes, strict=True):
        components, t = list(node.predictors(x)), node.variance
        for j, (c, share) in enumerate(zip(components, _memberships(marginal, components, t), strict=True)):
            cumulants, means, sds = marginal.moments(c.points, t)
            groups[*group, j].append(Cumulants(mass * share, *cumulants).pooled())
            natural.append(Cumulants(mass * share, means, sds**2, np.zeros(1)).pooled())
    return TrueValues(_mixture(groups), np.sqrt(stacked(natural).pooled().variance))


def of_rows(nodes: list[Weighted], marginal: Marginal, x: Array) -> Iterator[TrueValues]:
    """Block by block, so that memory stays linear in the rows."""
    return (_of_block(nodes, marginal.take(cut), x[cut]) for cut in _cuts(len(x), nodes))


@quiet
def _of_new_block(nodes: list[Weighted], kind: type[Marginal], x: Array) -> SkewedMixture:
    groups: _Groups = defaultdict(list)
    for mass, (_, group, node) in zip(masses(nodes), nodes, strict=True):
        shift, variance, third = kind.scatter(node.variance)
        for j, c in enumerate(node.predictors(x)):
            groups[*group, j].append(
                Cumulants(mass * c.proportion * c.weights, c.points + shift, variance, third).pooled()
            )
    return _mixture(groups)


def limits_of_new_rows(nodes: list[Weighted], kind: type[Marginal], x: Array, level: float) -> Array:
    """(2, m) On the scale of the linear predictor; NaN for a row of ``x`` with a gap."""
    out, complete = np.full((2, len(x)), np.nan), ~np.isnan(x).any(axis=1)
    distinct, which = np.unique(x[complete], axis=0, return_inverse=True)
    if len(distinct):
        found = (_of_new_block(nodes, kind, distinct[cut]) for cut in _cuts(len(distinct), nodes))
        limits = np.hstack([[block.quantile(level / 2), block.quantile(1 - level / 2)] for block in found])
        out[:, complete] = limits[:, which.ravel()]
    return out
