"""Generalised least squares at one ``theta``: the likelihood with the coefficients at their best, and its derivatives.

The covariance of the rows has the derivatives ``D[a]`` in ``theta``. Further symbols:

=====  ==================================================================================
``S``  the inverse of the covariance
``e``  the residuals ``y - X b``
``F``  ``inv(L) X'S``, where ``L L' = X'S X``. So ``F'F`` is the part of ``S`` that the coefficients take up
``P``  ``S - F'F``, the rest. Note that ``P y = S e``
=====  ==================================================================================

With ``M = S`` for the full likelihood and ``M = P`` for the restricted one, Harville (1977) gives::

    score[a]       = (e'S D[a] S e - tr(M D[a])) / 2
    expected[a, b] = tr(M D[a] M D[b]) / 2
    observed[a, b] = e'S D[a] P D[b] S e - expected[a, b]

If the covariance is curved, with the second derivatives ``D[a, b]``, the observed information also loses the score's
formula with ``D[a, b]`` in the place of ``D[a]``.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..stacks import Array
from .general import GeneralCovariance, GeneralFactor
from .layout import Layout
from .nested import nested_covariance
from .terms import Term

_LOG_2PI = np.log(2 * np.pi)


class Factor(Protocol):
    """The covariance at one ``theta``, ready to solve with. Vectors are the rows of a (c, n) array."""

    log_det: float
    """The log-determinant of the covariance."""

    def solve(self, vectors: Array) -> Array:
        """``S`` times each vector."""

    def traces(self) -> tuple[Array, Array]:
        """The traces of ``S D[a]``, and those of ``S D[a] S D[b]``."""


class Covariance(Protocol):
    """The covariance as a function of ``theta``."""

    order: Array
    """The order of the rows in its vectors."""

    def spread(self, vectors: Array) -> Array:
        """(len(theta), c, n) Each ``D[a]`` times each vector."""

    def factor(self, theta: Array) -> Factor:
        """The covariance at ``theta``."""


def fastest_covariance(sampling: sparse.csr_array, terms: Sequence[Term], layout: Layout) -> Covariance:
    """The recursion for nested terms where it applies, and otherwise the general algebra."""
    return nested_covariance(sampling, terms) or GeneralCovariance(sampling, terms, layout)


class Derivatives(NamedTuple):
    """Of the log-likelihood in ``theta``: its gradient, and two kinds of information."""

    score: Array
    observed: Array
    expected: Array


class Regression:
    """A response and a design, in the order of a covariance. ``restricted`` chooses the restricted likelihood (REML).

    The design is replaced by an orthonormal basis of its columns, and the response by its ordinary residuals. That
    changes no likelihood, and shifts and scales, such as those of calendar years, then cost no digits.

    Attributes
    ----------
    vectors
        (p + 1, n) The columns of the basis, and then the residuals.
    ordinary
        The least-squares coefficients of the basis.
    to_coef
        The matrix from coefficients of the basis to those of the design.
    """

    def __init__(self, y: Array, x: Array, covariance: Covariance, *, restricted: bool) -> None:
        self.covariance = covariance
        self.restricted = restricted
        y = y[covariance.order]
        basis, triangle = np.linalg.qr(x[covariance.order])
        self.to_coef = np.linalg.inv(triangle)
        self.ordinary = y @ basis
        self.residuals = y - basis @ self.ordinary
        self.vectors = np.vstack([basis.T, self.residuals])

    def at(self, theta: Array) -> "GlsPoint":
        is_curved = isinstance(self.covariance, GeneralCovariance) and self.covariance.curved
        return CurvedGlsPoint(self, theta) if is_curved else GlsPoint(self, theta)


class GlsPoint:
    """The `Point` of a `Regression` at one ``theta``. Its vectors are in the order of the covariance.

    Attributes
    ----------
    solved_residuals
        ``S e``.
    chi_square
        ``e'S e``.
    llf_restricted
        The restricted log-likelihood, with the constants of an orthonormal design.
    """

    warm_start = None

    def __init__(self, regression: Regression, theta: Array) -> None:
        self._regression = regression
        self.theta = theta
        self.factor = regression.covariance.factor(theta)
        vectors = regression.vectors
        self._solved = self.factor.solve(vectors)

        # The normal equations (X'S X) b = X'S y, by Cholesky's factor L. The last vector is the response.
        products = self._solved @ vectors.T
        root = np.linalg.cholesky(products[:-1, :-1])
        self._whitening = np.linalg.inv(root)
        self._shift = self._whitening @ products[-1, :-1] @ self._whitening

        to_residuals = np.concatenate([-self._shift, [1]])
        self.solved_residuals = to_residuals @ self._solved
        self.chi_square = max(float(self.solved_residuals @ (to_residuals @ vectors)), 0.0)
        n_rows = vectors.shape[1]
        self.llf = float(-(n_rows * _LOG_2PI + self.factor.log_det + self.chi_square) / 2)
        self.llf_restricted = float(self.llf + len(root) * _LOG_2PI / 2 - np.log(root.diagonal()).sum())
        self.loglike = self.llf_restricted if regression.restricted else self.llf

    @cached_property
    def coef(self) -> Array:
        return self._regression.to_coef @ (self._regression.ordinary + self._shift)

    @cached_property
    def coef_cov(self) -> Array:
        root = self._regression.to_coef @ self._whitening.T
        return root @ root.T

    @cached_property
    def fitted_part(self) -> Array:
        """(p, n) ``F``."""
        return self._whitening @ self._solved[:-1]

    @property
    def tangent(self) -> Covariance:
        """The covariance whose `spread` has the ``D[a]`` at this point."""
        return self._regression.covariance

    @cached_property
    def derivatives(self) -> Derivatives:
        if not len(self.theta):
            return Derivatives(np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))
        return self._find_derivatives()

    @cached_property
    def traces(self) -> tuple[Array, Array]:
        """Those of ``S D[a]``, and those of ``S D[a] S D[b]``."""
        return self.factor.traces()

    def _find_derivatives(self) -> Derivatives:
        """The three formulas in this module's first lines."""
        restricted = self._regression.restricted
        # Every product that they need is between the rows of F and S e, which comes last.
        vectors = np.vstack([self.fitted_part, self.solved_residuals])
        times_d = self.tangent.spread(vectors)
        once = times_d @ vectors.T  # [a, i, j] is vector i, times D[a], times vector j
        if not restricted:
            times_d = times_d[:, -1:]
        solved = self.factor.solve(times_d.reshape(-1, times_d.shape[-1])).reshape(times_d.shape)
        # [i, a, b] is D[a] S D[b], between vector i and itself.
        twice = times_d.swapaxes(0, 1) @ solved.transpose(1, 2, 0)

        trace_once, trace_twice = self.traces
        if restricted:  # put P = S - F'F in the place of S
            of_f = once[:, :-1, :-1]
            flat = of_f.reshape(len(once), -1)
            trace_once = trace_once - np.einsum("aii->a", of_f)
            trace_twice = trace_twice - 2 * twice[:-1].sum(axis=0) + flat @ flat.T

        score = (once[:, -1, -1] - trace_once) / 2
        expected = trace_twice / 2
        f_d_residuals = once[:, :-1, -1]
        observed = twice[-1] - f_d_residuals @ f_d_residuals.T - expected
        return Derivatives(score, observed, expected)

    @property
    def score(self) -> Array:
        return self.derivatives.score

    @property
    def information(self) -> Array:
        return self.derivatives.expected

    @property
    def observed_information(self) -> Array | None:
        return self.derivatives.observed


class CurvedGlsPoint(GlsPoint):
    """The point of a covariance that has `Curved` terms."""

    factor: GeneralFactor

    @property
    def tangent(self) -> GeneralCovariance:
        return self.factor.tangent

    @cached_property
    def _curvature(self) -> Array:
        """What the second derivatives of the covariance add to the observed information."""
        blocks = self.tangent.inner_blocks
        # The derivative of the log-likelihood in each cell of the covariance is half that of S e e'S - M.
        vectors = [self.solved_residuals, *(self.fitted_part if self._regression.restricted else [])]
        products = sum(vector[blocks.rows] * vector[blocks.columns] for vector in vectors)
        cell_scores = (products - self.factor.inverse_cells()) / 2
        curvature = np.zeros((len(self.theta), len(self.theta)))
        for cells in self.tangent.curved:
            own = cells.structure.positions
            curvature[np.ix_(own, own)] = -cells.hessian(self.theta, cell_scores)
        return curvature

    def _find_derivatives(self) -> Derivatives:
        linear = super()._find_derivatives()
        return linear._replace(observed=linear.observed + self._curvature)

    @property
    def information(self) -> Array:
        """The expected information vanishes where the standard deviations do, and a search could not leave there."""
        return self.derivatives.expected + np.diag(np.abs(self._curvature.diagonal()))
