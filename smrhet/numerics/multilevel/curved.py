"""What a `Curved` term adds to the cells of the covariance, with its first and second derivatives in ``theta``.

A cell between the outcomes ``i`` and ``j`` is ``w s[i] s[j] phi^d``. The constant ``w`` is the correlation of the two
rows' clusters, which is usually 1 or 0, over the ``u^2`` of `Curved`.
"""

import numpy as np

from ..stacks import Array
from .structures import Curved
from .terms import Term


def _power_derivative(phi: float, d: Array, order: int) -> Array:
    """The first or the second derivative of ``phi^d``. One that is infinite, at ``phi = 0``, is taken as 0."""
    factor = d if order == 1 else d * (d - 1)
    if phi == 0:
        return np.where(np.isclose(d, order), factor, 0.0)
    return factor * phi ** np.where(factor == 0, 0, d - order)


class CurvedCells:
    """The term's part of the cells between each row of ``rows`` and the matching one of ``columns``."""

    def __init__(self, term: Term, structure: Curved, rows: Array, columns: Array) -> None:
        self.structure = structure
        self._w = term.between(term.clusters[rows], term.clusters[columns]) / structure.form.typical_sd**2
        i = term.outcomes[rows]
        j = term.outcomes[columns]
        # Powers are slow, and most cells share a few distances.
        distances = np.where(self._w == 0, 0, structure.distances(i, j))
        self._distances, self._distance_of_cell = np.unique(distances, return_inverse=True)
        # Which of the term's own standard deviations each side of a cell has.
        self._left = structure.variance_of[i] - structure.variances[0]
        self._right = structure.variance_of[j] - structure.variances[0]

    def _correlations(self, theta: Array, order: int) -> Array:
        """``w phi^d`` of each cell, or its derivative of this ``order`` in ``phi``."""
        phi = theta[self.structure.rho_position]
        powers = _power_derivative(phi, self._distances, order) if order else phi**self._distances
        return self._w * powers[self._distance_of_cell]

    def values(self, theta: Array) -> Array:
        s = theta[self.structure.variances]
        return s[self._left] * s[self._right] * self._correlations(theta, 0)

    def derivatives(self, theta: Array) -> Array:
        """(the term's parameters, cells) The cells of each ``D[a]``."""
        s = theta[self.structure.variances]
        correlations = self._correlations(theta, 0)
        cells = np.arange(len(correlations))
        in_s = np.zeros((len(s), len(cells)))
        in_s[self._left, cells] = s[self._right] * correlations
        in_s[self._right, cells] += s[self._left] * correlations
        in_phi = s[self._left] * s[self._right] * self._correlations(theta, 1)
        return np.vstack([in_s, in_phi])

    def hessian(self, theta: Array, weights: Array) -> Array:
        """The second derivatives, in the term's parameters, of the sum of the cells times symmetric ``weights``.

        That sum is the quadratic form ``s'Q s``, where ``Q`` adds up the weighted ``w phi^d`` for each pair of ``s``.
        """
        s = theta[self.structure.variances]
        pair_of_cell = self._left * len(s) + self._right

        def q(order: int) -> Array:
            sums = np.bincount(pair_of_cell, weights * self._correlations(theta, order), len(s) ** 2)
            return sums.reshape(len(s), len(s))

        mixed = 2 * q(1) @ s
        return np.block([[2 * q(0), mixed[:, None]], [mixed, s @ q(2) @ s]])
