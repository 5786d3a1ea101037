"""Weighted least squares on a stack of data sets.

With the design ``X`` and the diagonal weights ``W``, the coefficients are ``(X' W X)^-1 X' W y``. They come from the
factors ``W^(1/2) X = Q R``, which lose half as many digits as the normal equations would (Golub and Van Loan 2013).

A design is stored transposed, as (B, p, k), so that sums over the rows run along the last axis. None stands for an
intercept alone, which is the commonest design and needs only weighted means.
"""

from collections.abc import Iterable
from itertools import chain
from typing import TypeAlias

import numpy as np

from ..stacks import Array, Picks, dot, inverse, take, total

Design: TypeAlias = Array | None

_FEW_COLUMNS = 3
"""Up to this many columns, NumPy's loops over the whole stack are quicker than BLAS and LAPACK."""
_LEAST_INDEPENDENT = 1e-11
"""A column is dependent if the earlier ones leave no more than this share of its length."""


def take_design(design: Design, rows: Picks) -> Design:
    """Select the designs of some data sets."""
    return None if design is None else take(design, rows)


def combine(design: Design, coef: Array) -> Array:
    """Return the (B, k) linear predictor ``X coef``. For an intercept alone it is (B, 1)."""
    if design is None:
        return coef
    return coef @ design[0] if len(design) == 1 else np.einsum("...pk,...p->...k", design, coef)


def project(design: Design, values: Array) -> Array:
    """Return the (B, p) ``X' values``."""
    return total(values)[:, None] if design is None else dot(design, values[:, None])


def gram(design: Design, weights: Array) -> Array:
    """Return the (B, p, p) ``X' diag(weights) X``."""
    if design is None:
        return total(weights)[:, None, None]
    weighted = design * weights[:, None]
    if design.shape[1] <= _FEW_COLUMNS and design.shape[2] > 1000:  # BLAS is slow on such thin matrices
        return dot(weighted[:, :, None], design[:, None])
    return weighted @ design.swapaxes(1, 2)


def orthonormalize(columns: Array) -> tuple[Array, Array]:
    """Return the QR factors of (B, p, k) columns: ``Q`` as (B, p, k) and ``R`` as (B, p, p)."""
    count, p, k = columns.shape
    if _FEW_COLUMNS < p <= k:
        q, r = np.linalg.qr(columns.swapaxes(1, 2))
        return q.swapaxes(1, 2), r
    # For a few columns Gram-Schmidt, applied twice, is as accurate and runs on the whole stack at once.
    q = columns.copy()
    r = np.zeros((count, p, p))
    for j in range(p):
        for i in chain(range(j), range(j)):
            overlap = dot(q[:, i], q[:, j])
            r[:, i, j] += overlap
            q[:, j] -= overlap[:, None] * q[:, i]
        r[:, j, j] = np.sqrt(dot(q[:, j], q[:, j]))
        q[:, j] /= r[:, j, j, None]
    return q, r


def dependent_columns(columns: Array) -> Array:
    """Return (B, p) True where a column is a combination of those before it, whatever their scales."""
    _, r = orthonormalize(columns)
    length_left = np.abs(np.einsum("bii->bi", r))
    # The test is negated so that NaN, which follows a column of zeros, counts as dependent.
    return ~(length_left > _LEAST_INDEPENDENT * np.sqrt(dot(columns, columns)))


def triangle(blocks: Iterable[tuple[Array, Array, Design]]) -> Array:
    """Return the R factor of the weighted ``[X, y]`` of one long data set, from blocks of ``y``, weights and design.

    It is the R factor of the blocks' own R factors, set one above the other.
    """
    factors = []
    for y, w, x in blocks:
        if x is None:  # the residual in the corner is not needed
            factors.append(np.array([[total(w)[0], dot(w, y)[0]], [0, 0]]) / np.sqrt(total(w)))
        else:
            factors.append(np.linalg.qr((np.vstack([x[0], y]) * np.sqrt(w)).T, mode="r"))
    return np.asarray(np.linalg.qr(np.vstack(factors), mode="r"))


class LeastSquares:
    """The regression of the (B, k) ``y`` on a design, with ``weights``. An absent row has the weight 0.

    Given the `triangle` of a whole data set, it is one block of that regression: the coefficients are those of the
    whole, and the residuals, leverages and sums are those of the block's own rows.
    """

    def __init__(self, y: Array, weights: Array, design: Design, whole: Array | None = None) -> None:
        self.weights = weights
        self._design = design
        # The triangle is [[R, Q' W^(1/2) y], [0, *]]. For an intercept alone, R is the root of the sum of the weights.
        if design is None:
            self._own_weight = total(weights)
            if whole is None:
                self._total_weight = self._own_weight
                self.coef = (dot(weights, y) / self._total_weight)[:, None]
            else:
                self._total_weight = whole[0, :1] ** 2
                self.coef = whole[:1, 1:] / whole[0, 0]
        elif whole is None:
            root_weights = np.sqrt(weights)
            self._q, self._r = orthonormalize(design * root_weights[:, None])
            self._r_inverse = inverse(self._r)
            self.coef = total(self._r_inverse * project(self._q, root_weights * y)[:, None])
        else:
            p = design.shape[1]
            self._r = whole[None, :p, :p]
            self._r_inverse = inverse(self._r)
            self._q = self._r_inverse.swapaxes(1, 2) @ design * np.sqrt(weights)
            self.coef = self._r_inverse @ whole[:p, p]
        self.resid = y - combine(design, self.coef)

    def chi_square(self) -> Array:
        """Return the weighted residual sum of squares."""
        return dot(self.weights * self.resid, self.resid)

    def cov(self) -> Array:
        """Return the (B, p, p) ``(X' W X)^-1``."""
        if self._design is None:
            return (1 / self._total_weight)[:, None, None]
        return self._r_inverse @ self._r_inverse.swapaxes(1, 2)

    def log_det(self) -> Array:
        """Return ``log |X' W X|``."""
        if self._design is None:
            return np.log(self._total_weight)
        return 2 * total(np.log(np.abs(np.einsum("bii->bi", self._r))))

    def leverage(self) -> Array:
        """Return the (B, k) diagonal of the hat matrix ``Q Q'``."""
        if self._design is None:
            return self.weights / self._total_weight[:, None]
        return np.einsum("bpk,bpk->bk", self._q, self._q)

    def trace(self) -> Array:
        """Return the trace of ``W - W X (X' W X)^-1 X' W``, which is ``sum w (1 - leverage)``."""
        if self._design is None:
            return self._own_weight - dot(self.weights, self.weights) / self._total_weight
        return dot(self.weights, 1 - self.leverage())

    def trace_square(self, s: Array) -> float:
        """Return ``tr(M S M S)`` of a single data set, with the projector ``M = I - Q Q'`` and ``S = diag(s)``.

        That is ``sum_ij s_i s_j M_ij^2``, which shortens to ``sum s^2 (1 - 2 leverage) + |Q' S Q|^2``. The short form
        cancels on rows with a leverage above 1/2, so those few are summed directly.
        """
        leverage = self.leverage()[0]
        q = np.sqrt(leverage)[None] if self._design is None else self._q[0]
        high = leverage > 0.5
        s_low = np.where(high, 0, s[0])
        inner = (q * s_low) @ q.T
        result = (s_low * s_low) @ (1 - 2 * leverage) + np.vdot(inner, inner)
        if high.any():
            q_high = q[:, high]
            s_high = s[0, high]
            high_with_low = np.vdot(q_high * s_high, inner @ q_high)
            high_with_high = s_high @ (np.eye(len(s_high)) - q_high.T @ q_high) ** 2 @ s_high
            result += 2 * high_with_low + high_with_high
        return float(result)
