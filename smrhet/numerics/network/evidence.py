"""Whether the parts of a network agree: direct against indirect evidence, and designs against each other."""

from typing import NamedTuple

import numpy as np

from ..stacks import Array
from .likelihood import Contrasts
from .rotation import RotatedStack, Rotation

LEAST_INDIRECT_SHARE = 5e-4
"""A comparison whose indirect evidence has a smaller share of the weight counts as having none, as in netmeta."""
_UNINFORMED = 1e-9
"""A combination of moderators that keeps less than this share of its length within designs does not vary in them."""


class Split(NamedTuple):
    """The estimates of each comparison, or their variances. Those that need indirect evidence are NaN without it."""

    network: Array
    direct: Array
    indirect: Array
    difference: Array
    """The direct estimate less the indirect one."""


def split(
    effects: Array, total_variances: Array, comparison: Array, network: Array, network_variance: Array
) -> tuple[Split, Split]:
    """Return the estimates and the variances of each comparison's evidence, by back-calculation (Dias et al. 2010).

    The first three arguments are of the pairs, whose ``total_variances`` include ``tau2``. The direct estimate pools a
    comparison's own pairs. The ``network`` estimate is the inverse-variance mean of that and of an independent indirect
    estimate, which is solved for. This holds with multi-arm studies too, since a generalised least squares estimate is
    uncorrelated with its difference from any other unbiased linear estimate.
    """
    direct_variance = 1 / np.bincount(comparison, 1 / total_variances)
    direct = direct_variance * np.bincount(comparison, effects / total_variances)
    direct_share = network_variance / direct_variance
    indirect_share = np.where(1 - direct_share < LEAST_INDIRECT_SHARE, np.nan, 1 - direct_share)
    indirect = (network - direct_share * direct) / indirect_share
    indirect_variance = network_variance / indirect_share
    estimates = Split(network, direct, indirect, direct - indirect)
    return estimates, Split(network_variance, direct_variance, indirect_variance, direct_variance + indirect_variance)


class WithinDesigns(NamedTuple):
    """The fit in which each design has treatment effects of its own."""

    chi_square: float
    df: int
    trace: float
    """The growth of the expectation of `chi_square` with ``tau2``, at these weights."""


def _about_design_means(rotated: RotatedStack, weights: Array, columns: Array) -> tuple[Array, int, float]:
    """Regress the (n, c) ``columns`` of one stack's contrasts on the effects of each design.

    Return the residuals, the number of those effects, and ``sum(weights * leverages)``.
    """
    _, design = np.unique(rotated.stack.treatments, axis=0, return_inverse=True)
    design = design.ravel()
    n_designs = design.max() + 1

    def sum_by_design(values: Array) -> Array:
        sums = np.zeros((n_designs, *values.shape[1:]))
        np.add.at(sums, design, values)
        return sums

    # The studies of a design share the true value of H a, and a study's contrasts are E' times that.
    x = rotated.axes.swapaxes(1, 2)
    weighted = rotated.axes * weights[rotated.rows][:, None, :]
    cov = np.linalg.inv(sum_by_design(weighted @ x))
    means = cov @ sum_by_design(weighted @ columns[rotated.rows])
    residuals = columns[rotated.rows] - x @ means[design]
    weighted_leverage = (cov[design] @ weighted * weighted).sum()
    return residuals.reshape(-1, columns.shape[1]), n_designs * x.shape[1], float(weighted_leverage)


def within_designs(rotation: Rotation, contrasts: Contrasts, n_moderators: int, tau2: float) -> WithinDesigns:
    """Fit the design-by-treatment model (Higgins et al. 2012). The moderators are the last columns of the design.

    That model can have thousands of coefficients. So the designs' effects are first taken out of the response and of
    the moderators, design by design, and the rest is a small regression (the Frisch-Waugh-Lovell theorem).
    """
    weights = 1 / (contrasts.variances + tau2)
    root_weights = np.sqrt(weights)
    moderators = contrasts.x[:, contrasts.x.shape[1] - n_moderators :]
    moderators = moderators / np.linalg.norm(root_weights[:, None] * moderators, axis=0)
    columns = np.column_stack([contrasts.y, moderators])
    parts = [_about_design_means(rotated, weights, columns) for rotated in rotation.stacks]
    residuals, n_effects, weighted_leverages = zip(*parts, strict=True)
    whitened = root_weights[:, None] * np.vstack(residuals)

    directions, lengths, _ = np.linalg.svd(whitened[:, 1:], full_matrices=False)
    directions = directions[:, lengths > _UNINFORMED]
    left = whitened[:, 0] - directions @ (whitened[:, 0] @ directions)
    trace = weights.sum() - sum(weighted_leverages) - (weights @ directions**2).sum()
    return WithinDesigns(float(left @ left), len(weights) - sum(n_effects) - directions.shape[1], float(trace))
