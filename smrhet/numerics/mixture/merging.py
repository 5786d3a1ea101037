"""Ways to make a mixture smaller while changing it little.

A mixture has components at ascending locations ``lambda_j``, with the proportions ``q_j``. If it has more components
than the data support, then at the maximum some coincide or are empty, and the Hessian is singular. Two components are
merged by putting their joint proportion at their weighted mean location.
"""

import numpy as np

from ..stacks import TINY, Array, total
from .likelihood import memberships
from .parameters import Mixture
from .rows import MixtureRows

_EMPTY = 1e-7
"""A component is empty if it is expected to hold no more rows than this."""


def _squared_separations(data: MixtureRows, mix: Mixture) -> Array:
    """Return the (J - 1,) squared distances between neighbouring locations, in standard errors of one row.

    Each component has the mean precision of the rows that belong to it, and of two neighbours the more precise counts.
    """
    information = np.zeros(mix.size)
    members = np.full(mix.size, TINY)
    for _, block in data.in_blocks(mix.size):
        shares = block.weighted(memberships(block, mix))
        eta = block.predictor(mix.slopes, mix.locations)
        information += total(shares * block.marginal.precision(eta, mix.variance))
        members += total(shares)
    precision = information / members
    return np.diff(mix.locations) ** 2 * np.maximum(precision[1:], precision[:-1])


def merge_close(data: MixtureRows, mix: Mixture, within: float) -> Mixture:
    """Drop the empty components, and merge neighbours that lie ``within`` that many standard errors of each other.

    If there is nothing to drop or merge, the very object ``mix`` is returned, which callers test with ``is``.
    """
    if mix.size == 1:
        return mix
    occupied = mix.proportions * data.total_frequency > _EMPTY
    if not occupied.all():
        mix = mix.with_components(mix.locations[occupied], mix.proportions[occupied])
    is_apart = _squared_separations(data, mix) > within**2
    if is_apart.all():
        return mix
    # A new label begins after each wide gap.
    return mix.merged(np.cumsum(np.append(0, is_apart)))


def merge_to_size(mix: Mixture, size: int) -> Mixture:
    """Merge neighbours until ``size`` components are left, each time the pair that loses the least variance.

    This is the criterion of Ward (1963): merging ``j`` and ``k`` lowers the variance of the locations by
    ``(lambda_j - lambda_k)^2 q_j q_k / (q_j + q_k)``.
    """
    while mix.size > size:
        q = mix.proportions
        variance_lost = np.diff(mix.locations) ** 2 * q[1:] * q[:-1] / (q[1:] + q[:-1])
        mix = mix.merged_with_next(int(variance_lost.argmin()))
    return mix
