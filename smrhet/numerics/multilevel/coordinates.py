"""Coordinates ``psi`` in which the valid ``theta`` fill a box, also with variances or correlations held.

A term's covariance between outcomes must be positive semi-definite, and that is no box in its cells. So:

- Variances without correlations are their own coordinates, and so are the parameters of a curved structure.
- An exchangeable matrix has its two distinct eigenvalues.
- An unstructured matrix has the cells of its Cholesky factor (Pinheiro and Bates 1996). If several of its parameters
  are held, it has the coordinates of `held`.

The first two reach their boundaries exactly, and in the third a singular matrix is an ordinary point.
"""

from typing import NamedTuple

import numpy as np

from ..core.parameters import Held
from ..stacks import Array
from .held import HeldPiece, pivoted_cholesky
from .layout import Layout
from .structures import Curved, Exchangeable, Structure, Unstructured


class _Piece(NamedTuple):
    """The coordinates of one term. Its entries of ``theta`` are ``base + linear psi + psi' quadratic psi``."""

    base: Array
    linear: Array
    start: Array
    lower: Array
    upper: Array
    quadratic: Array | None = None


def _linear(base: Array, directions: Array, start: Array, upper: float = np.inf) -> _Piece:
    """A piece whose coordinates run from 0 to ``upper``. Each has a row of ``directions``."""
    return _Piece(base, directions.T, np.clip(start, 0, upper), np.zeros(len(start)), np.full(len(start), upper))


def _own_coordinates(structure: Structure, theta: Array, held: Held) -> _Piece:
    """Each entry of ``theta`` that is not ``held`` is a coordinate. The held values are those of ``theta`` too."""
    positions = structure.positions.tolist()
    free = np.array([position not in held for position in positions])
    base = np.array([held.get(position, 0.0) for position in positions])
    lower = np.zeros(len(positions))
    upper = np.full(len(positions), np.inf)
    if len(structure.correlations):
        lower[len(structure.variances) :] = structure.lowest_correlation
        upper[len(structure.variances) :] = 1
    start = np.clip(theta[positions], lower, upper)
    return _Piece(base, np.eye(len(positions))[:, free], start[free], lower[free], upper[free])


def _curved(structure: Curved, theta: Array, held: Held) -> _Piece:
    """The entries of ``theta`` are the coordinates, once the held ``params`` are put on their scale."""
    in_theta = {
        position: structure.phi_of(value) if position == structure.rho_position else float(structure.s_of(value))
        for position, value in held.items()
    }
    return _own_coordinates(structure, theta, in_theta)


def _exchangeable(structure: Exchangeable, theta: Array, held: Held) -> _Piece:
    """The matrix is one eigenvalue times the projection on the outcomes' mean, plus another times that on the rest."""
    size = structure.size
    variance, covariance = theta[structure.positions]
    held_variance, held_rho = (held.get(position) for position in structure.positions.tolist())
    of_mean = variance + (size - 1) * covariance

    if held_variance is None and held_rho is None:
        projections = np.array([[1, 1], [size - 1, -1]]) / size
        return _linear(np.zeros(2), projections, np.array([of_mean, variance - covariance]))
    if held_variance is None:
        return _linear(np.zeros(2), np.array([[1, held_rho]]), np.array([variance]))
    if held_rho is not None:
        return _linear(held_variance * np.array([1, held_rho]), np.zeros((0, 2)), np.zeros(0))

    # The coordinate runs from 0 at the lowest correlation to 1 at the highest.
    lowest = held_variance * np.array([1, structure.lowest_correlation])
    start = of_mean / size / variance if variance > 0 else 0.5
    return _linear(lowest, (held_variance - lowest)[None], np.array([start]), upper=1.0)


class _Factor(NamedTuple):
    """Coordinates of a matrix that is ``base + sum(psi[k] * directions[k])``, times its own transpose."""

    base: Array
    directions: Array
    start: Array
    lower: Array

    def without_coordinate(self, k: int) -> "_Factor":
        directions, start, lower = (np.delete(values, k, axis=0) for values in self[1:])
        return _Factor(self.base, directions, start, lower)

    def multiplied_out(self, structure: Unstructured) -> _Piece:
        """The piece that gives the variances, and then the cells above the diagonal."""
        i, j = structure.own_cells
        cross = np.einsum("kil,jl->ijk", self.directions, self.base)
        squares = np.einsum("kal,mal->akm", self.directions[:, i], self.directions[:, j])
        base = (self.base @ self.base.T)[i, j]
        upper = np.full(len(self.start), np.inf)
        quadratic = (squares + squares.swapaxes(1, 2)) / 2
        return _Piece(base, cross[i, j] + cross[j, i], self.start, self.lower, upper, quadratic)


def _factor_cells(matrix: Array, leading: list[int]) -> _Factor:
    """Every cell of the factor ``L`` is a coordinate. They come row by row: ``L11``, ``L21``, ``L22`` and so on."""
    size = len(matrix)
    factor, order = pivoted_cholesky(matrix, leading)
    identity = np.eye(size)
    directions = np.array([np.outer(identity[order[i]], identity[k]) for i in range(size) for k in range(i + 1)])
    start = np.tensordot(directions, factor)
    return _Factor(np.zeros((size, size)), directions, start, np.full(len(start), -np.inf))


def _unstructured(structure: Unstructured, theta: Array, held: Held) -> _Factor:
    """With at most one parameter held. Its outcomes come first in the factor, where it depends on the fewest cells."""
    matrix = structure.matrix(theta)
    if not held:
        return _factor_cells(matrix, [])
    ((position, value),) = held.items()
    outcomes = set(np.argwhere(structure.entries == position)[0].tolist())
    leading = sorted(outcomes, key=lambda i: -matrix[i, i])

    if len(leading) == 1 and value == 0:  # a variance of 0: its outcome drops out
        others = np.delete(np.eye(len(matrix)), leading, axis=0)
        rest = _factor_cells(others @ matrix @ others.T, [])
        return rest._replace(base=np.zeros_like(matrix), directions=others.T @ rest.directions @ others)

    factor = _factor_cells(matrix, leading)
    if len(leading) == 1:  # a variance: L11 is its root
        return factor._replace(base=factor.directions[0] * np.sqrt(value)).without_coordinate(0)

    # A correlation rho: L21 and L22 are one standard deviation times rho and sqrt(1 - rho^2). It and L11 must not be
    # negative, or the correlation would change its sign.
    factor.directions[2] = value * factor.directions[1] + np.sqrt(1 - value**2) * factor.directions[2]
    factor.start[2] = np.hypot(factor.start[1], factor.start[2])
    factor.lower[[0, 2]] = 0
    return factor.without_coordinate(1)


def _piece(structure: Structure, theta: Array, held: Held) -> _Piece | HeldPiece:
    """The coordinates of one term, which has these of its own parameters ``held``."""
    if isinstance(structure, Unstructured):
        if len(held) > 1:
            return HeldPiece(structure, theta, held)
        return _unstructured(structure, theta, held).multiplied_out(structure)
    if isinstance(structure, Exchangeable):
        return _exchangeable(structure, theta, held)
    if isinstance(structure, Curved):
        return _curved(structure, theta, held)
    return _own_coordinates(structure, theta, held)


class TermCoordinates:
    """The `Coordinates` of all terms near ``theta``.

    The pieces that are at most quadratic are joined into one: ``theta = base + linear psi + psi' quadratic psi``.
    """

    def __init__(self, layout: Layout, theta: Array, held: Held) -> None:
        pieces = []
        for j, structure in enumerate(layout.structures):
            own_held = {position: value for position, value in held.items() if layout.term_of(position) == j}
            pieces.append(_piece(structure, theta, own_held))
        none = np.zeros(0)
        self.start = np.concatenate([none, *(piece.start for piece in pieces)])
        self.lower = np.concatenate([none, *(piece.lower for piece in pieces)])
        self.upper = np.concatenate([none, *(piece.upper for piece in pieces)])
        self.is_curved = bool(layout.unstructured)

        size = len(self.start)
        self._base = np.zeros(layout.size)
        self._linear = np.zeros((layout.size, size))
        self._quadratic = np.zeros((layout.size, size, size))
        self._held_pieces: list[tuple[HeldPiece, slice]] = []
        first = 0
        for structure, piece in zip(layout.structures, pieces, strict=True):
            own = slice(first, first + len(piece.start))
            first = own.stop
            if isinstance(piece, HeldPiece):
                self._held_pieces.append((piece, own))
                continue
            self._base[structure.positions] = piece.base
            self._linear[structure.positions, own] = piece.linear
            if piece.quadratic is not None:
                self._quadratic[structure.positions, own, own] = piece.quadratic

    def theta(self, psi: Array) -> Array:
        theta = self._base + (self._linear + self._quadratic @ psi) @ psi
        for piece, own in self._held_pieces:
            theta[piece.positions] = piece.theta(psi[own])
        return theta

    def jacobian(self, psi: Array) -> Array:
        jacobian = self._linear + 2 * self._quadratic @ psi
        for piece, own in self._held_pieces:
            jacobian[piece.positions, own] = piece.jacobian(psi[own])
        return jacobian

    def curvature(self, psi: Array, score: Array) -> Array:
        """Minus the second derivatives of ``score' theta``."""
        curvature = -2 * self._quadratic.T @ score
        for piece, own in self._held_pieces:
            curvature[own, own] = piece.curvature(psi[own], score[piece.positions])
        return curvature
