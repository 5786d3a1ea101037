"""Cluster-robust covariances with the CR2 adjustment, and their degrees of freedom.

The coefficients come from generalised least squares, with the design ``X`` and a *working* covariance ``S`` that may
be wrong. With ``M = (X' S^-1 X)^-1``, and the residuals ``e_i`` of cluster ``i``, their robust covariance is

    V = sum_i c_i c_i',    where    c_i = M X_i' S_i^-1 A_i e_i

is the cluster's *contribution*. Residuals are smaller than errors, so ``A_i = I`` would make ``V`` too small. The CR2
adjustment ``A_i`` makes it unbiased if the working model holds. The degrees of freedom match the first two moments of
``V`` under that model, with normal errors.

References
----------
Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with multi-stage samples.
Tipton and Pustejovsky (2015). Small-sample adjustments for tests of moderators and model fit using robust variance
estimation in meta-regression.
Pustejovsky and Tipton (2018). Small-sample methods for cluster-robust variance estimation and hypothesis testing in
fixed effects models.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .blocks import Blocks
from .stacks import Array, blocks, quiet

MOST_SYMMETRIC = 1000
"""With more rows than this in a cluster, its dense matrix costs too much, and `_whitened` serves alone."""

# Each of these three quantities lies from 0 to 1, and is 0 but for rounding where a cluster is fitted exactly.
_LEAST_RESIDUAL_SHARE = 1e-9  # one minus an eigenvalue of a cluster's hat matrix
_LEAST_SEEN = 1e-6  # `Clusters.seen_in`
_LEAST_EIGENVALUE = 1e-8  # of the expected V of whitened contrasts

_FULLY_SEEN = 0.999
"""`Clusters.seen_in` is 1, but for rounding, unless a contrast rests on a cluster that is fitted exactly."""

_MOST_FOR_BASIS = 20
"""With more coefficients than this, the ``p^4`` moments of a whole basis cost too much."""


class Working(NamedTuple):
    """A generalised least-squares fit, whose errors have the working covariance ``S``."""

    x: Array
    weighted: Array
    """``S^-1 X``."""
    residuals: Array
    cells: Callable[[Array, Array], Array]
    """It returns ``S`` at the given rows and columns."""


def _variances(contrasts: Array, cov: Array) -> Array:
    return (contrasts @ cov * contrasts).sum(axis=1)


class Covariances(NamedTuple):
    """Three (p, p) covariances of the coefficients, which say of any contrast whether the residuals show its error."""

    robust: Array
    """``V``, without NaN. A contrast can have an error although the coefficients that it combines have none."""
    model: Array
    """``M``."""
    visible: Array
    """``M``, less the variance of what a single cluster determines."""

    @quiet
    def seen_in(self, contrasts: Array) -> Array:
        """Return the part of each row's variance that the residuals show. It is 1 for a row of zeros."""
        whole = _variances(contrasts, self.model)
        return np.where(whole > 0, _variances(contrasts, self.visible) / whole, 1.0)


@dataclass(frozen=True)
class Clusters:
    """What the degrees of freedom need.

    Under the working model, the contributions of clusters i and j have the covariance

        P_ij = own[i] (i == j) - shared[i]' shared[j].

    The first term comes from the cluster's own errors, and the second from the fit that all residuals share.
    """

    name: str
    own: Array
    shared: Array
    seen: Array
    """(p,) The part of each coefficient's variance that residuals show: 1, unless a cluster is fitted exactly."""
    covariances: Covariances | None = None
    """None for a fit that was saved in format 3 or 4."""

    def seen_in(self, contrasts: Array) -> Array:
        """Return `seen` for each row of ``contrasts``, however the coefficients are coded.

        Without `covariances` it is the least among the coefficients that the row uses, which errs towards caution.
        """
        if self.covariances is None:
            return np.where(contrasts != 0, self.seen, 1.0).min(axis=1)
        return self.covariances.seen_in(contrasts)

    def rests_on_one(self, contrasts: Array) -> Array:
        """Mark the rows that could not be estimated without some one cluster.

        Their robust errors miss that cluster's variation, and are too small whatever their degrees of freedom.
        """
        return self.seen_in(contrasts) < _FULLY_SEEN

    def has_no_error(self, contrasts: Array) -> Array:
        """Mark the rows of whose error the residuals show nothing."""
        return self.seen_in(contrasts) < _LEAST_SEEN

    def _moments(self, contrasts: Array) -> tuple[Array, Array]:
        """Return, for (q, p) contrasts, ``E V = sum_i P_ii`` and the (q, q, q, q) ``sum_ij P_ij[a, b] P_ij[c, d]``."""
        q, p = contrasts.shape
        shared = self.shared @ contrasts.T

        # With G_ij = shared[i]' shared[j], P_ij is -G_ij off the diagonal. The sum of the products of G over all pairs
        # factors into sums over single clusters, so that no matrix of clusters by clusters is needed.
        flat = shared.reshape(-1, p * q)
        factor = (flat.T @ flat).reshape(p, q, p, q).transpose(1, 3, 0, 2).reshape(q * q, p * p)
        all_pairs = (factor @ factor.T).reshape(q, q, q, q).swapaxes(1, 2)

        # On the diagonal, the products of G_ii are then exchanged for those of P_ii.
        g_diagonal = (shared.swapaxes(1, 2) @ shared).reshape(-1, q * q)
        p_diagonal = (contrasts @ self.own @ contrasts.T).reshape(-1, q * q) - g_diagonal
        exchange = (p_diagonal.T @ p_diagonal - g_diagonal.T @ g_diagonal).reshape(q, q, q, q)
        return p_diagonal.sum(axis=0).reshape(q, q), exchange + all_pairs

    def _whitening(self, contrasts: Array) -> Array:
        """Return uncorrelated combinations of the contrasts, whose moments keep their digits."""
        covariance = self.own.sum(axis=0)
        ridge = 1e-12 * np.diag(covariance.diagonal() + 1e-280)  # it lets a singular matrix be factored
        root = np.linalg.cholesky(covariance + ridge)
        triangle = np.linalg.qr(root.T @ contrasts.T)[1]
        return np.linalg.solve(triangle.T, contrasts)

    @quiet
    def df(self, contrasts: Array) -> Array:
        """Return Satterthwaite's degrees of freedom for each row: ``(sum_i P_ii)^2 / sum_ij P_ij^2``.

        They are at least 1. Where they are undefined, they are the number of clusters less 1.
        """
        p = contrasts.shape[1]
        basis_pays = len(contrasts) > p * p and p <= _MOST_FOR_BASIS
        df = self._df_from_basis(contrasts) if basis_pays else self._df_one_by_one(contrasts)
        return np.where(np.isfinite(df), np.maximum(df, 1), len(self.own) - 1)

    def _df_one_by_one(self, contrasts: Array) -> Array:
        """Make a pass over the clusters for each contrast, which is first scaled to a variance near 1."""
        variances = _variances(contrasts, self.own.sum(axis=0))
        df = np.zeros(len(contrasts))
        for i, row in enumerate(contrasts / np.sqrt(variances)[:, None]):
            mean, products = self._moments(row[None])
            df[i] = mean[0, 0] ** 2 / products[0, 0, 0, 0]
        return df

    def _df_from_basis(self, contrasts: Array) -> Array:
        """Make one pass for a basis. The moments of any contrast are polynomials in its coordinates there."""
        p = contrasts.shape[1]
        basis = self._whitening(np.eye(p))
        mean, products = self._moments(basis)
        coordinates = contrasts @ np.linalg.inv(basis)
        df = np.zeros(len(contrasts))
        for cut in blocks(len(contrasts), p * p):
            pairs = (coordinates[cut, :, None] * coordinates[cut, None]).reshape(-1, p * p)
            df[cut] = (pairs @ mean.ravel()) ** 2 / (pairs @ products.reshape(p * p, -1) * pairs).sum(axis=1)
        return df

    def hotelling(self, contrasts: Array) -> float:
        """Return the degrees of freedom of the Wishart law that approximates ``V`` of q independent contrasts.

        This is the HTZ test of Tipton and Pustejovsky (2015). If ``E V = I``, the variances of a Wishart matrix's
        entries add up to ``q (q + 1) / df``. The result is 0 if the residuals say nothing of some combination.
        """
        q = len(contrasts)
        contrasts = self._whitening(contrasts)
        eigenvalues, axes = np.linalg.eigh(self._moments(contrasts)[0])
        if eigenvalues.min() < _LEAST_EIGENVALUE:
            return 0.0
        standardized = (axes / np.sqrt(eigenvalues)).T @ contrasts
        products = self._moments(standardized)[1]
        # For normal contributions, Var V[a, b] = sum_ij (P_ij[a, b] P_ij[b, a] + P_ij[a, a] P_ij[b, b]).
        total_variance = np.einsum("abba", products) + np.einsum("aabb", products)
        return float(q * (q + 1) / total_variance)


class _Adjusted(NamedTuple):
    """For each cluster: its (p,) contribution, and its (p, p) terms of `Clusters`."""

    contributions: Array
    own: Array
    shared: Array


def _residual_root(hat: Array) -> tuple[Array, Array]:
    """Return the eigenvectors of each ``I - hat``, and the roots of its eigenvalues. They are 0 at an exact fit."""
    leverages, axes = np.linalg.eigh(hat)  # they rise, so the roots fall as singular values do
    return axes, np.sqrt(np.where(leverages < 1 - _LEAST_RESIDUAL_SHARE, 1 - leverages, 0))


def _symmetric_of_one_size(working: Working, rows: Array) -> _Adjusted:
    """Adjust the clusters that have these (clusters, size) rows.

    With ``S_i = L L'``, the adjustment is ``A_i = L B^(-1/2) L'``, where ``B = L' (S_i - X_i X_i') L``.
    """
    lower = np.linalg.cholesky(working.cells(rows[:, :, None], rows[:, None]))
    upper = lower.swapaxes(1, 2)
    whitened = np.linalg.solve(lower, working.x[rows])

    # With W = L^-1 X_i, B = F F' for F = L' L (I - W W')^(1/2). The singular values of F are the roots of the
    # eigenvalues of B, and have twice their digits. Directions that are fitted exactly are left out of the inverse.
    axes, roots = _residual_root(whitened @ whitened.swapaxes(1, 2))
    vectors, singular_values, _ = np.linalg.svd(upper @ lower @ (axes * roots[:, None]))
    reciprocals = np.divide(1, singular_values, out=np.zeros_like(singular_values), where=roots > 0)

    # The contribution is G' e_i, for G = A_i S_i^-1 X_i = L B^(-1/2) W. So own = G' S_i G, and shared = X_i' G.
    g = lower @ (vectors * reciprocals[:, None]) @ (vectors.swapaxes(1, 2) @ whitened)
    own_root = upper @ g
    contributions = (working.residuals[rows][:, None] @ g)[:, 0]
    return _Adjusted(contributions, own_root.swapaxes(1, 2) @ own_root, working.x[rows].swapaxes(1, 2) @ g)


def _symmetric(working: Working, groups: Array) -> _Adjusted:
    """Apply the adjustment of Pustejovsky and Tipton (2018), for a design with ``M = I``."""
    parts = [
        _symmetric_of_one_size(working, members[cut])
        for members in Blocks(groups).members()
        for cut in blocks(len(members), members.shape[1] ** 2, 2**20)
    ]
    return _Adjusted(*map(np.concatenate, zip(*parts, strict=True)))


def _whitened(working: Working, groups: Array) -> _Adjusted:
    """Apply the same adjustment to the whitened rows ``S^(-1/2) X``, for a design with ``M = I``.

    It needs only each cluster's (p, p) information ``J = X_i' S_i^-1 X_i``, since the contribution is then
    ``(I - J)^(-1/2) X_i' S_i^-1 e_i``.
    """
    sum_by_cluster = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    information = np.stack([sum_by_cluster @ (working.x * column[:, None]) for column in working.weighted.T], axis=1)
    axes, roots = _residual_root(information)
    reciprocals = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)
    adjustment = axes * reciprocals[:, None] @ axes.swapaxes(1, 2)
    scores = sum_by_cluster @ (working.weighted * working.residuals[:, None])
    contributions = (scores[:, None] @ adjustment)[:, 0]
    return _Adjusted(contributions, adjustment @ information @ adjustment, information @ adjustment)


def cr2(working: Working, groups: Array, name: str) -> tuple[Array, Clusters]:
    """Return the robust covariance ``V``, for ``groups`` that are numbered from 0 and that ``S`` does not link.

    A coefficient of which the residuals show nothing gets NaN.
    """
    # Change to coefficients for which M = I. The QR step comes first, so that a badly scaled design loses no digits.
    basis = np.linalg.inv(np.linalg.qr(working.x)[1])
    information = (working.x @ basis).T @ (working.weighted @ basis)
    basis = basis @ np.linalg.inv(np.linalg.cholesky(information)).T
    standard = working._replace(x=working.x @ basis, weighted=working.weighted @ basis)

    # The visible part of M is E V, under the adjustment of the whitened rows.
    contributions, own, shared = _whitened(standard, groups)
    expected = (own - shared.swapaxes(1, 2) @ shared).sum(axis=0)
    if np.bincount(groups).max() <= MOST_SYMMETRIC:
        contributions, own, shared = _symmetric(standard, groups)

    contributions = contributions @ basis.T
    covariances = Covariances(contributions.T @ contributions, basis @ basis.T, basis @ expected @ basis.T)
    seen = covariances.seen_in(np.eye(len(basis)))
    cov = covariances.robust.copy()
    unseen = seen < _LEAST_SEEN
    cov[unseen] = np.nan
    cov[:, unseen] = np.nan
    return cov, Clusters(name, basis @ own @ basis.T, shared @ basis.T, seen, covariances)


def independent(x: Array, weights: Array, residuals: Array) -> Working:
    """Return the working model of independent rows with the variances ``1 / weights``."""
    return Working(x, x * weights[:, None], residuals, lambda i, j: (i == j) / weights[i])
