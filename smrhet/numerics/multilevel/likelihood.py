"""A multilevel `Problem` as a `Likelihood` of the core: its parameters, its coordinates and its own starts."""

from itertools import islice, product

import numpy as np

from ..core import parameters
from ..core.coordinates import Coordinates
from ..core.likelihood import INNER_TOLERANCE, Likelihood, Mode, Point
from ..core.parameters import Held, Parameter
from ..normal import meta
from ..normal.sample import Sample
from ..posterior.skewed import Cumulants
from ..stacks import Array
from .coordinates import TermCoordinates
from .gls import GlsPoint
from .problem import Problem

_STRONG = 0.95
"""The size of the correlations in a start that tries other signs. At 1 the Cholesky factor would be singular."""
_MOST_SIGN_PATTERNS = 8
"""For each term. These are all the patterns of up to four outcomes."""
_WEAKENINGS = (1e-3, 0.03, 0.5)
"""The fractions by which a start's correlations are moved towards 0, in turn, while that fits better."""


class MultilevelLikelihood(Likelihood):
    """The full or the ``restricted`` likelihood of a problem. ``names`` has a name for each entry of ``theta``."""

    def __init__(self, problem: Problem, names: list[str], *, restricted: bool) -> None:
        self._problem = problem
        self.layout = problem.layout
        self._regression = problem.regression(restricted=restricted)
        self.n_rows = len(problem.y)
        self.parameters = [self._parameter(position, name) for position, name in enumerate(names)]

    def _variance_range(self) -> tuple[float, float]:
        """From well below the least sampling variance to the largest squared residual."""
        low = self._problem.least_sampling_variance / 4
        return low, max(np.abs(self._regression.residuals).max() ** 2, 4 * low)

    def _parameter(self, position: int, name: str) -> Parameter:
        layout = self.layout
        if position < layout.n_variances:
            return parameters.variance(name, scan=self._variance_range())
        variances = layout.pairs[position - layout.n_variances]
        return parameters.correlation(name, tuple(variances.tolist()), layout.lowest_correlation(position))

    def at(self, theta: Array, warm_start: Array | None = None, tolerance: float = INNER_TOLERANCE) -> GlsPoint:
        return self._regression.at(theta)

    def true_values(self, theta: Array) -> Cumulants:
        return Cumulants.normal(*self._problem.true_values(theta))

    def draw_true_values(self, theta: Array, rng: np.random.Generator, count: int) -> Array:
        return self._problem.draw_true_values(theta, rng, count)

    def unidentified(self) -> list[int]:
        return self._problem.identification.unseen.tolist()

    def theta(self, params: Array) -> Array:
        return self.layout.theta(params)

    def params(self, theta: Array) -> Array:
        return self.layout.params(theta)

    def theta_from_prior(self, values: Array) -> Array:
        """The prior of an unstructured matrix is on its partial correlations, of which any values are valid together.

        That of outcomes ``i > j`` is their correlation given the outcomes before ``j`` (Lewandowski, Kurowicka and
        Joe 2009).
        """
        params = values.copy()
        for entries in self.layout.correlated_terms() if self.layout.structure == "unstructured" else []:
            size = len(entries)
            partial = np.tril(values[entries], -1) + np.eye(size)
            # A cell of Cholesky's factor is its partial correlation, times the root of the variance that is left.
            left = np.cumprod(np.sqrt(1 - partial[:, :-1] ** 2), axis=1)
            factor = partial * np.column_stack([np.ones(size), left])
            below = np.tril_indices(size, -1)
            params[entries[below]] = (factor @ factor.T)[below]
        return self.theta(params)

    def coordinates(self, theta: Array, held: Held) -> Coordinates:
        return TermCoordinates(self.layout, theta, held)

    def _weakened(self, theta: Array, fraction: float) -> Array:
        """``theta`` with each matrix moved by this fraction towards a diagonal one that has no variance of 0."""
        weakened = theta.copy()
        for entries, matrix in zip(self.layout.entries, self.layout.matrices(theta), strict=True):
            diagonal = np.diag(matrix.diagonal() + 1e-3 * matrix.max())
            weakened[entries] = (1 - fraction) * matrix + fraction * diagonal
        return weakened

    def begin(self, theta: Array, held: Held, warm_start: Array | None) -> tuple[Coordinates, Point | None]:
        """Steps in a nearly singular Cholesky factor are short, so weaker correlations are taken if they fit better."""
        coordinates, point = super().begin(theta, held, None)
        theta = coordinates.theta(coordinates.start)
        for fraction in _WEAKENINGS if coordinates.is_curved else ():
            other_coordinates, other = super().begin(self._weakened(theta, fraction), held, None)
            is_better = point is None or (other is not None and other.loglike > point.loglike)
            if not is_better:
                break
            coordinates = other_coordinates
            point = other
        return coordinates, point

    def first_starts(self) -> list[Array]:
        """Where a term gives each row an effect of its own: the proven maximum of the model that has no other term."""
        problem = self._problem
        n, p = problem.x.shape
        starts = []
        for term, entries in zip(problem.terms, self.layout.entries, strict=True):
            if term.is_plain and term.n_clusters == n and problem.sampling.nnz == n:
                design = np.ascontiguousarray(problem.x.T)[None]
                sample = Sample(problem.y[None], problem.sampling.diagonal()[None], design, np.array([n]), p)
                start = np.zeros(self.layout.size)
                start[entries[0, 0]] = meta.fit(sample, "reml" if self._regression.restricted else "ml").tau2[0]
                starts.append(start)
        return starts

    def _extreme_correlations(self, size: int) -> list[Array]:
        """Matrices whose cells off the diagonal are the most extreme correlations that ``size`` outcomes can have."""
        if self.layout.structure == "exchangeable":
            return [np.full((size, size), value) for value in (1.0, -1 / (size - 1))]
        patterns = product([1.0], *[[1.0, -1.0]] * (size - 1))
        return [np.outer(signs, signs) for signs in islice(patterns, _MOST_SIGN_PATTERNS)]

    def further_starts(self, best: Mode) -> list[Array]:
        """Modes can lie at correlations of opposite signs, so each term in turn tries strong ones of every sign."""
        params = self.params(best.theta)
        # A correlation does nothing at a variance of 0, so each variance starts at one standard error or more.
        se = np.nan_to_num(best.information.diagonal() ** -0.5, posinf=0)
        starts = []
        for entries in self.layout.correlated_terms():
            variances = entries.diagonal()
            for correlations in self._extreme_correlations(len(entries)):
                start = params.copy()
                start[entries] = _STRONG * correlations
                start[variances] = np.maximum(params, se)[variances]
                starts.append(self.theta(start))
        return starts
