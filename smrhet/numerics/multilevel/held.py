"""An unstructured matrix in which several variances and correlations are held.

A correlation matrix is ``U U'``, where each row of ``U`` is a unit vector that stands for one outcome. The outcomes are
placed one after another. Let ``C`` be the earlier outcomes with which the next one has held correlations ``r``. If the
correlations ``K`` among ``C`` are all held too, its vector is::

    r' inv(K) U[C]  +  sqrt(1 - r' inv(K) r) w

where ``w`` is any unit vector at right angles to ``U[C]``. So every choice of the ``w`` gives a valid matrix, and every
valid matrix is reached. There is an order in which this holds for all outcomes if the held pairs form a *chordal*
graph: one in which each ring of four or more has a pair across it (Grone, Johnson, Sá and Wolkowicz 1984). Maximum
cardinality search finds that order (Tarjan and Yannakakis 1984).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..core.parameters import Held
from ..stacks import Array
from .structures import Unstructured

_NO_VARIANCE_LEFT = 1e-13
"""An outcome of whose variance the earlier ones explain all but this fraction gets no column of its own."""
_ROUNDING = 1e-10
"""In sums of products of correlations."""
_NO_DIRECTION = 1e-6
"""What is left of a unit vector after a projection gives no direction if it is shorter."""
_STEP = 1e-4
"""Of the differences in the directions, which are angles. Both derivatives then have an error of about 1e-8."""


def pivoted_cholesky(matrix: Array, leading: list[int]) -> tuple[Array, list[int]]:
    """A factor of a matrix that may be singular, and the order of the outcomes in which it is triangular.

    The order is ``leading``, and then always the outcome with the most variance left, so that columns of 0 come last.
    """
    left = matrix.copy()
    factor = np.zeros_like(matrix)
    order = list(leading)
    for k in range(len(matrix)):
        if k == len(order):
            remaining = [i for i in range(len(matrix)) if i not in order]
            order.append(max(remaining, key=lambda i: left[i, i]))
        pivot = order[k]
        if left[pivot, pivot] > _NO_VARIANCE_LEFT * matrix[pivot, pivot]:
            factor[:, k] = left[pivot] / np.sqrt(left[pivot, pivot])
            left -= np.outer(factor[:, k], factor[:, k])
    return factor, order


class _Placement(NamedTuple):
    """What the held correlations say about one outcome."""

    outcome: int
    partners: list[int]
    """``C``."""
    inverse: Array
    """``inv(K)``; a pseudo-inverse if some held correlations are perfect."""
    regression: Array
    """``r' inv(K)``."""
    rest: float
    """The length of the part of its vector that is free."""


class HeldCorrelations:
    """The order in which to place the outcomes. Those with more ``priority`` come first, where there is a choice.

    Attributes
    ----------
    is_chordal
        Whether the held pairs allow such an order. If not, nothing else has a meaning.
    is_possible
        Whether some correlation matrix has the held values.
    """

    def __init__(self, structure: Unstructured, held: Held, priority: Array | None = None) -> None:
        size = structure.size
        self._values = np.array([[held.get(position, np.nan) for position in row] for row in structure.entries])
        np.fill_diagonal(self._values, 1)
        is_held = ~np.isnan(self._values)
        priority = np.zeros(size) if priority is None else priority

        self.is_chordal = True
        self.is_possible = True
        self.order: list[int] = []
        self.placements: list[_Placement] = []
        for _ in range(size):
            remaining = [i for i in range(size) if i not in self.order]
            outcome = max(remaining, key=lambda i: (is_held[i, self.order].sum(), priority[i]))
            partners = [i for i in self.order if is_held[outcome, i]]
            if not is_held[np.ix_(partners, partners)].all():
                self.is_chordal = False
                return
            self.order.append(outcome)
            self.placements.append(self._placement(outcome, partners))

    def _placement(self, outcome: int, partners: list[int]) -> _Placement:
        together = [*partners, outcome]
        if np.linalg.eigvalsh(self._values[np.ix_(together, together)])[0] < -_ROUNDING:
            self.is_possible = False
        r = self._values[outcome, partners]
        inverse = np.linalg.pinv(self._values[np.ix_(partners, partners)], _ROUNDING)
        return _Placement(outcome, partners, inverse, r @ inverse, np.sqrt(max(1 - r @ inverse @ r, 0)))

    def completed(self, partial: Array) -> Array:
        """The correlation matrix whose free cells have these ``partial`` correlations.

        Each is that of its two outcomes given the later one's partners, and the other outcomes before the earlier one.
        """
        vectors = np.zeros_like(partial)
        for k, (outcome, partners, _, regression, rest) in enumerate(self.placements):
            vector = regression @ vectors[partners]
            given = list(partners)
            for other in self.order[:k]:
                if other in partners:
                    continue
                basis = linalg.orth(vectors[given].T, _ROUNDING) if given else np.zeros((len(vector), 0))
                new_part = vectors[other] - basis @ (vectors[other] @ basis)
                length = np.linalg.norm(new_part)
                if length > _NO_DIRECTION:
                    vector = vector + rest * partial[outcome, other] * new_part / length
                    rest *= np.sqrt(1 - partial[outcome, other] ** 2)
                given.append(other)
            vector[k] = rest
            vectors[outcome] = vector
        return vectors @ vectors.T


class HeldPiece:
    """The coordinates of the matrix near ``theta``: its free standard deviations, and then how each ``w`` turns.

    With the ``w0`` at ``theta``, and the directions ``T`` at right angles to it and to ``U[C]``, the coordinates ``t``
    give ``w`` the direction of ``(1 - t't / 4) w0 + T t``. That is the stereographic map of the sphere.
    """

    def __init__(self, structure: Unstructured, theta: Array, held: Held) -> None:
        self.positions = structure.positions
        matrix = structure.matrix(theta)
        sd = np.sqrt(np.maximum(matrix.diagonal(), 0))
        scales = np.outer(sd, sd)
        correlations = np.divide(matrix, scales, out=np.eye(len(sd)), where=scales > 0)

        held_variances = np.array([held.get(position, np.nan) for position in structure.variances.tolist()])
        self._is_free = np.isnan(held_variances)
        self._sd = np.where(self._is_free, sd, np.sqrt(held_variances))
        # Turning the vector of an outcome without variance changes nothing, so such outcomes are best placed last.
        self._held = HeldCorrelations(structure, held, priority=self._sd)
        self._frames = self._find_frames(pivoted_cholesky(correlations, self._held.order)[0])

        self._n_sd = int(self._is_free.sum())
        n_turns = sum(len(frame) - 1 for frame in self._frames)
        self.start = np.append(self._sd[self._is_free], np.zeros(n_turns))
        self.lower = np.append(np.zeros(self._n_sd), np.full(n_turns, -np.inf))
        self.upper = np.full(len(self.start), np.inf)
        self._cells = structure.own_cells

    def _find_frames(self, near: Array) -> list[Array]:
        """For each outcome, the rows ``w0`` and ``T``. ``near`` has vectors to which those at the start are close."""
        frames = []
        vectors = np.zeros_like(near)
        for k, (outcome, partners, inverse, regression, rest) in enumerate(self._held.placements):
            # The k-th outcome needs no more than k + 1 dimensions.
            space = np.eye(len(near))[: k + 1]
            w0 = near[outcome] - near[outcome] @ vectors[partners].T @ inverse @ vectors[partners]
            length = np.linalg.norm(w0)
            w0 = w0 / length if length > _NO_DIRECTION else space[k]
            taken = np.vstack([vectors[partners], w0])
            turns = linalg.null_space(taken @ space.T, _NO_DIRECTION).T @ space
            frames.append(np.vstack([w0, turns]))
            vectors[outcome] = regression @ vectors[partners] + rest * w0
        return frames

    def _correlations(self, turns: Array) -> Array:
        """(..., size, size) The correlation matrices at (..., n) values of the ``t``."""
        size = len(self._sd)
        vectors = np.zeros((*turns.shape[:-1], size, size))
        first = 0
        for (outcome, partners, inverse, regression, rest), frame in zip(
            self._held.placements, self._frames, strict=True
        ):
            t = turns[..., first : first + len(frame) - 1]
            first += len(frame) - 1
            w = (1 - (t**2).sum(axis=-1, keepdims=True) / 4) * frame[0] + t @ frame[1:]
            # The partners may have turned too, and w must stay at right angles to them.
            of_partners = vectors[..., partners, :]
            along = np.einsum("...cd,...d->...c", of_partners, w) @ inverse
            w = w - np.einsum("...c,...cd->...d", along, of_partners)
            w /= np.linalg.norm(w, axis=-1, keepdims=True)
            vectors[..., outcome, :] = regression @ of_partners + rest * w
        return vectors @ vectors.swapaxes(-1, -2)

    def _split(self, psi: Array) -> tuple[Array, Array]:
        """All standard deviations, and the ``t``."""
        sd = self._sd.copy()
        sd[self._is_free] = psi[: self._n_sd]
        return sd, psi[self._n_sd :]

    def _correlation_derivatives(self, turns: Array) -> Array:
        steps = _STEP * np.eye(len(turns))
        return (self._correlations(turns + steps) - self._correlations(turns - steps)) / (2 * _STEP)

    def theta(self, psi: Array) -> Array:
        """The term's entries of ``theta``."""
        sd, turns = self._split(psi)
        return (np.outer(sd, sd) * self._correlations(turns))[self._cells]

    def jacobian(self, psi: Array) -> Array:
        """(the term's parameters, len(psi)) The derivatives of `theta`."""
        sd, turns = self._split(psi)
        one_side = np.eye(len(sd))[self._is_free, :, None] * sd
        in_sd = (one_side + one_side.swapaxes(1, 2)) * self._correlations(turns)
        in_turns = np.outer(sd, sd) * self._correlation_derivatives(turns)
        rows, columns = self._cells
        return np.concatenate([in_sd, in_turns])[:, rows, columns].T

    def curvature(self, psi: Array, score: Array) -> Array:
        """Minus the second derivatives of the ``score`` times `theta`, which is the form ``sd'(G * R) sd``."""
        sd, turns = self._split(psi)
        g = np.zeros((len(sd), len(sd)))
        g[self._cells] = score
        g = (g + g.T) / 2
        free = self._is_free
        twice_in_sd = 2 * (g * self._correlations(turns))[np.ix_(free, free)]
        mixed = 2 * ((g * self._correlation_derivatives(turns)) @ sd)[:, free]

        steps = _STEP * np.eye(len(turns))
        corners = [sign * steps[:, None] + other * steps for sign, other in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
        forms = (g * self._correlations(turns + np.array(corners))) @ sd @ sd
        twice_in_turns = np.tensordot([1, -1, -1, 1], forms, 1) / (2 * _STEP) ** 2
        return -np.block([[twice_in_sd, mixed.T], [mixed, twice_in_turns]])
