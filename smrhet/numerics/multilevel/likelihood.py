"""The likelihood in ``theta``, with the coefficients at their best, and its derivatives.

``S`` is the inverse covariance, and ``P = S - F'F`` is what remains of it after the coefficients.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..stacks import Array
from .general import GeneralCovariance
from .nested import NestedCovariance, finest_first
from .terms import Layout, Term


class Factor(Protocol):
    """The covariance at one ``theta``. Vectors are the rows of a (c, n) array."""

    log_det: float

    def solve(self, vectors: Array) -> Array: ...

    def traces(self) -> tuple[Array, Array]:
        """Of ``S D[a]``, and of ``S D[a] S D[b]``."""


class Covariance(Protocol):
    order: Array
    """The order of the rows in its vectors."""

    def spread(self, vectors: Array) -> Array:
        """(len(theta), c, n) Each ``D[a]`` times the vectors."""

    def factor(self, theta: Array) -> Factor: ...


def fastest_covariance(sampling: sparse.csr_array, terms: Sequence[Term], layout: Layout) -> Covariance:
    if sampling.nnz == sampling.shape[0] and (levels := finest_first(terms)) is not None:
        return NestedCovariance(sampling.diagonal(), terms, levels)
    return GeneralCovariance(sampling, terms, layout)


class Derivatives(NamedTuple):
    slope: Array
    observed: Array
    expected: Array
    """Two kinds of information."""


class Likelihood:
    """It works on an orthonormal design and on residuals, so that shifts and scales cost no digits."""

    tick: Callable[[], object] = int
    """Called at each evaluation, for a progress bar."""

    def __init__(self, y: Array, x: Array, covariance: Covariance, layout: Layout, *, restricted: bool) -> None:
        self.covariance, self.layout, self.restricted = covariance, layout, restricted
        basis, triangle = np.linalg.qr(x[covariance.order])
        self.to_coef, self.start = np.linalg.inv(triangle), y[covariance.order] @ basis
        self.vectors = np.vstack([basis.T, y[covariance.order] - basis @ self.start])

    def at(self, theta: Array) -> "Point":
        self.tick()
        return Point(self, theta)

    def loglike(self, theta: Array) -> float:
        """-inf where rounding has spoilt the covariance."""
        try:
            return self.at(theta).height
        except np.linalg.LinAlgError:
            return -np.inf


class Point:
    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self._likelihood, self.theta, vectors = likelihood, theta, likelihood.vectors
        self.factor = likelihood.covariance.factor(theta)
        self._solved = self.factor.solve(vectors)
        products = self._solved @ vectors.T
        root = np.linalg.cholesky(products[:-1, :-1])
        self._whitening = np.linalg.inv(root)
        self._shift = self._whitening @ products[-1, :-1] @ self._whitening
        weights = np.append(-self._shift, 1)
        self.solved_residuals = weights @ self._solved
        self.chi_square = max(float(self.solved_residuals @ (weights @ vectors)), 0.0)
        self.llf = -(vectors.shape[1] * np.log(2 * np.pi) + self.factor.log_det + self.chi_square) / 2
        self.llf_restricted = self.llf + len(root) * np.log(2 * np.pi) / 2 - np.log(root.diagonal()).sum()
        height = self.llf_restricted if likelihood.restricted else self.llf
        self.height = float(height) if np.isfinite(height) else -np.inf

    @property
    def coef(self) -> Array:
        return self._likelihood.to_coef @ (self._likelihood.start + self._shift)

    @property
    def cov(self) -> Array:
        root = self._likelihood.to_coef @ self._whitening.T
        return root @ root.T

    @cached_property
    def fitted_part(self) -> Array:
        """(p, n) ``F``."""
        return self._whitening @ self._solved[:-1]

    @cached_property
    def derivatives(self) -> Derivatives:
        vectors = np.vstack([self.fitted_part, self.solved_residuals])
        spread, (first, second) = self._likelihood.covariance.spread(vectors), self.factor.traces()
        forms = spread @ vectors.T
        if not self._likelihood.restricted:
            spread = spread[:, -1:]
        solved = self.factor.solve(spread.reshape(-1, spread.shape[-1])).reshape(spread.shape)
        twice = spread.swapaxes(0, 1) @ solved.transpose(1, 2, 0)
        if self._likelihood.restricted:
            own = forms[:, :-1, :-1].reshape(len(forms), -1)
            first = first - np.einsum("aii->a", forms[:, :-1, :-1])
            second = second - 2 * twice[:-1].sum(axis=0) + own @ own.T
        mixed = forms[:, :-1, -1]
        return Derivatives((forms[:, -1, -1] - first) / 2, twice[-1] - mixed @ mixed.T - second / 2, second / 2)
