"""Coordinates ``psi`` in which the valid ``theta`` fill a box, also with a variance or a correlation held.

A term's covariance between outcomes must be positive semi-definite, and that is no box in its cells. So:

- Variances without correlations are their own coordinates.
- An exchangeable matrix has its two distinct eigenvalues.
- An unstructured matrix has the cells of its Cholesky factor (Pinheiro and Bates 1996).

The first two reach their boundaries exactly, and in the third a singular matrix is an ordinary point.
"""

from typing import NamedTuple

import numpy as np

from ..core.parameters import Held
from ..stacks import Array
from .terms import Layout

_NO_VARIANCE_LEFT = 1e-13
"""An outcome of whose variance the earlier ones explain all but this fraction gets no column of its own."""


class _Piece(NamedTuple):
    """The coordinates of one term.

    Its matrix is ``base + sum(psi[k] * directions[k])``; or if ``is_factor``, that times its own transpose.
    """

    base: Array
    directions: Array
    start: Array
    lower: Array
    upper: Array
    is_factor: bool = False


def _linear(base: Array, directions: Array, start: Array, upper: float = np.inf) -> _Piece:
    """A piece whose coordinates run from 0 to ``upper``."""
    return _Piece(base, directions, np.clip(start, 0, upper), np.zeros(len(start)), np.full(len(start), upper))


def _diagonal(entries: Array, matrix: Array, held: Held) -> _Piece:
    """Each variance that is not held is a coordinate."""
    positions = entries.diagonal().tolist()
    free = np.array([position not in held for position in positions])
    base = np.diag([held.get(position, 0.0) for position in positions])
    identity = np.eye(len(entries))
    single_cells = identity[:, None] * identity
    return _linear(base, single_cells[free], matrix.diagonal()[free])


def _exchangeable(entries: Array, matrix: Array, held: Held) -> _Piece:
    """The matrix is one eigenvalue times the projection on the outcomes' mean, plus another times that on the rest."""
    size = len(entries)
    variance = matrix[0, 0]
    on_mean = np.full((size, size), 1 / size)
    on_rest = np.eye(size) - on_mean
    zero = np.zeros((size, size))
    if not held:
        eigenvalues = np.array([matrix[0].sum(), variance - matrix[0, 1]])
        return _linear(zero, np.array([on_mean, on_rest]), eigenvalues)

    ((position, value),) = held.items()
    if position == entries[0, 1]:  # the correlation is held, and the variance is the coordinate
        correlations = np.where(np.eye(size), 1, value)
        return _linear(zero, correlations[None], np.array([variance]))

    # The variance is held. The coordinate runs from 0 at the lowest correlation to 1 at the highest.
    lowest = value * on_rest * size / (size - 1)
    highest = value * on_mean * size
    start = matrix[0].sum() / size / variance if variance > 0 else 0.5
    return _linear(lowest, (highest - lowest)[None], np.array([start]), upper=1.0)


def _pivoted_cholesky(matrix: Array, leading: list[int]) -> tuple[Array, list[int]]:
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


def _factor_cells(matrix: Array, leading: list[int]) -> _Piece:
    """Every cell of the factor ``L`` is a coordinate. They come row by row: ``L11``, ``L21``, ``L22`` and so on."""
    size = len(matrix)
    factor, order = _pivoted_cholesky(matrix, leading)
    identity = np.eye(size)
    directions = np.array([np.outer(identity[order[i]], identity[k]) for i in range(size) for k in range(i + 1)])
    unbounded = np.full(len(directions), np.inf)
    start = np.tensordot(directions, factor)
    return _Piece(np.zeros((size, size)), directions, start, -unbounded, unbounded, is_factor=True)


def _without_coordinate(piece: _Piece, k: int) -> _Piece:
    directions, start, lower, upper = (np.delete(values, k, axis=0) for values in piece[1:5])
    return piece._replace(directions=directions, start=start, lower=lower, upper=upper)


def _unstructured(entries: Array, matrix: Array, held: Held) -> _Piece:
    """The outcomes of a held parameter come first in the factor, where it depends on the fewest cells."""
    if not held:
        return _factor_cells(matrix, [])
    ((position, value),) = held.items()
    outcomes = set(np.argwhere(entries == position)[0].tolist())
    leading = sorted(outcomes, key=lambda i: -matrix[i, i])

    if len(leading) == 1 and value == 0:  # a variance of 0: its outcome drops out
        others = np.delete(np.eye(len(matrix)), leading, axis=0)
        rest = _factor_cells(others @ matrix @ others.T, [])
        return rest._replace(base=np.zeros_like(matrix), directions=others.T @ rest.directions @ others)

    piece = _factor_cells(matrix, leading)
    if len(leading) == 1:  # a variance: L11 is its root
        return _without_coordinate(piece._replace(base=piece.directions[0] * np.sqrt(value)), 0)

    # A correlation rho: L21 and L22 are one standard deviation times rho and sqrt(1 - rho^2). It and L11 must not be
    # negative, or the correlation would change its sign.
    piece.directions[2] = value * piece.directions[1] + np.sqrt(1 - value**2) * piece.directions[2]
    piece.start[2] = np.hypot(piece.start[1], piece.start[2])
    piece.lower[[0, 2]] = 0
    return _without_coordinate(piece, 1)


_PIECES = {"diagonal": _diagonal, "exchangeable": _exchangeable, "unstructured": _unstructured}


class TermCoordinates:
    """The `Coordinates` of all terms near ``theta``. A term with correlations can have one parameter ``held``.

    Every piece is at most quadratic, so together they are ``theta = base + linear psi + psi' quadratic psi``.
    """

    def __init__(self, layout: Layout, theta: Array, held: Held) -> None:
        pieces = []
        for entries, matrix in zip(layout.entries, layout.matrices(theta), strict=True):
            build = _PIECES[layout.structure if len(entries) > 1 else "diagonal"]
            own_held = {position: value for position, value in held.items() if position in entries}
            pieces.append(build(entries, matrix, own_held))
        self.start = np.concatenate([piece.start for piece in pieces])
        self.lower = np.concatenate([piece.lower for piece in pieces])
        self.upper = np.concatenate([piece.upper for piece in pieces])
        self.is_curved = any(piece.is_factor for piece in pieces)

        # One spare row at the end takes the cells that are always 0, whose position is -1.
        size = len(self.start)
        base = np.zeros(layout.size + 1)
        linear = np.zeros((layout.size + 1, size))
        quadratic = np.zeros((layout.size + 1, size, size))
        first = 0
        for entries, piece in zip(layout.entries, pieces, strict=True):
            own = slice(first, first + len(piece.start))
            first = own.stop
            if piece.is_factor:  # multiply out (base + psi directions) times its transpose
                cross = np.einsum("kil,jl->ijk", piece.directions, piece.base)
                squares = np.einsum("kil,mjl->ijkm", piece.directions, piece.directions)
                base[entries] = piece.base @ piece.base.T
                linear[entries, own] = cross + cross.swapaxes(0, 1)
                quadratic[entries, own, own] = (squares + squares.swapaxes(2, 3)) / 2
            else:
                base[entries] = piece.base
                linear[entries, own] = piece.directions.transpose(1, 2, 0)
        self._base = base[:-1]
        self._linear = linear[:-1]
        self._quadratic = quadratic[:-1]

    def theta(self, psi: Array) -> Array:
        return self._base + (self._linear + self._quadratic @ psi) @ psi

    def jacobian(self, psi: Array) -> Array:
        return self._linear + 2 * self._quadratic @ psi

    def curvature(self, score: Array) -> Array:
        return -2 * self._quadratic.T @ score
