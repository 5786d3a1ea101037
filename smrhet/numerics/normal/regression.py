"""Weighted least squares on a stack. A design is (B, p, k), or None for an intercept alone."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from ..stacks import Array, Picks, dot, inverse, take, total

Design: TypeAlias = Array | None


def take_design(design: Design, rows: Picks) -> Design:
    return None if design is None else take(design, rows)


def combine(design: Design, coef: Array) -> Array:
    """(B, k) The linear predictor; (B, 1) for an intercept alone."""
    if design is None:
        return coef
    return coef @ design[0] if len(design) == 1 else np.einsum("...pk,...p->...k", design, coef)


def project(design: Design, values: Array) -> Array:
    """(B, p) ``X' values``."""
    return total(values)[:, None] if design is None else dot(design, values[:, None])


def gram(design: Design, weights: Array) -> Array:
    """(B, p, p) ``X' diag(weights) X``."""
    if design is None:
        return total(weights)[:, None, None]
    weighted = design * weights[:, None]
    if design.shape[1] <= 3 and design.shape[2] > 1000:  # BLAS is slow on such thin matrices
        return dot(weighted[:, :, None], design[:, None])
    return weighted @ design.swapaxes(1, 2)


def orthonormalize(columns: Array) -> tuple[Array, Array]:
    """QR factors of (B, p, k) columns: ``Q`` as (B, p, k) and ``R`` as (B, p, p)."""
    count, p, k = columns.shape
    if 3 < p <= k:
        q, r = np.linalg.qr(columns.swapaxes(1, 2))
        return q.swapaxes(1, 2), r
    # For a few columns Gram-Schmidt, applied twice, is as accurate and runs on the whole stack at once.
    q, r = columns.copy(), np.zeros((count, p, p))
    for j in range(p):
        for i in [*range(j)] * 2:
            overlap = dot(q[:, i], q[:, j])
            r[:, i, j] += overlap
            q[:, j] -= overlap[:, None] * q[:, i]
        r[:, j, j] = np.sqrt(dot(q[:, j], q[:, j]))
        q[:, j] /= r[:, j, j, None]
    return q, r


def dependent_columns(columns: Array) -> Array:
    """(B, p) True where a column is a combination of those before it, whatever their scales."""
    left = np.abs(np.einsum("bii->bi", orthonormalize(columns)[1]))
    return ~(left > 1e-11 * np.sqrt(dot(columns, columns)))


def triangle(blocks: Iterable[tuple[Array, Array, Design]]) -> Array:
    """The R factor of ``[X, y]`` of one long data set, from blocks of ``y``, weights and design."""
    factors = []
    for y, w, x in blocks:
        if x is None:  # the residual in the corner is not needed
            factors.append(np.array([[total(w)[0], dot(w, y)[0]], [0, 0]]) / np.sqrt(total(w)))
        else:
            factors.append(np.linalg.qr((np.vstack([x[0], y]) * np.sqrt(w)).T, mode="r"))
    return np.asarray(np.linalg.qr(np.vstack(factors), mode="r"))


class LeastSquares:
    """The regression of ``y`` (B, k) on a design with ``weights``; an absent row has weight 0.

    Given the `triangle` of a whole data set, it is this block's share of that regression.
    """

    def __init__(self, y: Array, weights: Array, design: Design, whole: Array | None = None) -> None:
        self.weights, self._design = weights, design
        if design is None:
            self._share = total(weights)
            self._sum = self._share if whole is None else whole[0, :1] ** 2
            self.coef = (dot(weights, y) / self._sum)[:, None] if whole is None else whole[:1, 1:] / whole[0, 0]
        elif whole is None:
            root = np.sqrt(weights)
            self._q, self._r = orthonormalize(design * root[:, None])
            self._back = inverse(self._r)
            self.coef = total(self._back * project(self._q, root * y)[:, None])
        else:
            self._r = whole[None, :-1, :-1]
            self._back = inverse(self._r)
            self._q = self._back.swapaxes(1, 2) @ design * np.sqrt(weights)
            self.coef = self._back @ whole[:-1, -1]
        self.resid = y - combine(design, self.coef)

    def chi_square(self) -> Array:
        return dot(self.weights * self.resid, self.resid)

    def cov(self) -> Array:
        """(B, p, p) ``(X' W X)^-1``."""
        if self._design is None:
            return (1 / self._sum)[:, None, None]
        return self._back @ self._back.swapaxes(1, 2)

    def log_det(self) -> Array:
        """``log |X' W X|``."""
        if self._design is None:
            return np.log(self._sum)
        return 2 * total(np.log(np.abs(np.einsum("bii->bi", self._r))))

    def leverage(self) -> Array:
        if self._design is None:
            return self.weights / self._sum[:, None]
        return np.einsum("bpk,bpk->bk", self._q, self._q)

    def trace(self) -> Array:
        """``tr P``, where ``P = W - W X (X' W X)^-1 X' W``."""
        if self._design is None:
            return self._share - dot(self.weights, self.weights) / self._sum
        return dot(self.weights, 1 - self.leverage())

    def trace_square(self, s: Array) -> float:
        """``tr(M S M S)`` of a single data set, with ``M`` the residual projector and ``S = diag(s)``.

        The few rows of high leverage are summed directly, since the short formula cancels on them.
        """
        h, s = self.leverage()[0], s[0]
        q = np.sqrt(h)[None] if self._design is None else self._q[0]
        heavy = h > 0.5
        light = np.where(heavy, 0, s)
        inner = (q * light) @ q.T
        result = (light * light) @ (1 - 2 * h) + np.vdot(inner, inner)
        if heavy.any():
            q, s = q[:, heavy], s[heavy]
            result += 2 * np.vdot(q * s, inner @ q) + s @ (np.eye(len(s)) - q.T @ q) ** 2 @ s
        return float(result)
