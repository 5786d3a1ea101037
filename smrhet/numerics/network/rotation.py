"""From the pairs of each study to contrasts that are independent, whatever the heterogeneity.

The true effect of every pair has the variance ``tau2``, and two pairs with an arm in common have the correlation 0.5
(Higgins and Whitehead 1996). That is what results if each arm has an independent deviation with the variance
``tau2 / 2``. Write ``a`` for a study's arms, and ``H`` for `studies.basis`, which has ``H H' = 2 I``. Then::

    cov(H a) = C + tau2 I

where ``C`` is the sampling covariance. With its eigenvectors, ``C = E diag(v) E'``, the contrasts ``z = E' H a`` are
independent and have the variances ``v + tau2``. So a network is exactly a meta-regression of independent rows, and
every estimator of that model applies to it. A study of two arms keeps its effect and its variance, but for the sign.

With ``R = E' H``, the arms are ``R' z / 2`` plus a constant. So the pairs are ``U z``, where the row of ``U`` for the
arms ``j`` and ``k`` is ``(R[:, j] - R[:, k]) / 2``. Since ``U' U = (m / 2) I``, the way back is ``z = (2 / m) U' y``.
If rounding has left the effects ``y`` of a study slightly at odds, that is their least-squares compromise.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..stacks import Array
from .studies import Stack, basis


class RotatedStack(NamedTuple):
    """The contrasts of the studies that have ``m`` arms."""

    stack: Stack
    rows: Array
    """(S, m - 1) Their positions among all contrasts."""
    axes: Array
    """(S, m - 1, m - 1) ``E``."""


class Rotation:
    """The contrasts of all studies. ``variances`` are the sampling variances of the pairs.

    Attributes
    ----------
    variances
        (n,) ``v``, the sampling variance of each contrast.
    study
        (n,) The code of each contrast's study.
    to_pairs, from_pairs
        The sparse matrices ``U`` and ``(2 / m) U'``.
    log_jacobian
        What turns the log density of the contrasts into that of each study's effects against one of its arms, which is
        the likelihood that other programs report. It is the same for any choice of that arm.
    """

    def __init__(self, stacks: list[Stack], variances: Array) -> None:
        self.stacks: list[RotatedStack] = []
        self.log_jacobian = 0.0
        eigenvalues = []
        cells = []
        n_contrasts = 0
        for stack in stacks:
            values, axes = np.linalg.eigh(stack.contrast_covariance(variances[stack.rows]))
            rows = n_contrasts + np.arange(values.size).reshape(values.shape)
            n_contrasts += values.size
            self.stacks.append(RotatedStack(stack, rows, axes))
            eigenvalues.append(values.ravel())
            cells.append(_cells_of_u(self.stacks[-1]))
            # The effects against one arm have correlations of 0.5, and so the determinant m / 2^(m - 1).
            self.log_jacobian -= len(values) * np.log(stack.n_arms / 2 ** (stack.n_arms - 1)) / 2

        self.variances = np.concatenate(eigenvalues)
        self.study = np.concatenate([stack.studies.repeat(stack.n_arms - 1) for stack in stacks])
        entries, pairs, contrasts, shares = map(np.concatenate, zip(*cells, strict=True))
        self.to_pairs = sparse.csr_array((entries, (pairs, contrasts)), (len(variances), n_contrasts))
        self.from_pairs = sparse.csr_array((shares * entries, (contrasts, pairs)), (n_contrasts, len(variances)))


def _cells_of_u(rotated: RotatedStack) -> tuple[Array, Array, Array, Array]:
    """Return the entries of ``U`` for one stack, with the row, the column and ``2 / m`` of each."""
    stack = rotated.stack
    earlier, later = stack.ends
    arms = basis(stack.n_arms).T @ rotated.axes
    entries = stack.signs[:, :, None] * (arms[:, earlier] - arms[:, later]) / 2
    pairs = np.broadcast_to(stack.rows[:, :, None], entries.shape)
    contrasts = np.broadcast_to(rotated.rows[:, None, :], entries.shape)
    return entries.ravel(), pairs.ravel(), contrasts.ravel(), np.full(entries.size, 2 / stack.n_arms)
