"""A multilevel `Problem` as a `Likelihood` of the core: its parameters, its coordinates and its own starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice, product

import numpy as np

from ..core import parameters
from ..core.coordinates import Box, Coordinates
from ..core.likelihood import INNER_TOLERANCE, Likelihood, Mode, Point
from ..core.parameters import Held, Parameter, with_held
from ..normal import meta
from ..normal.sample import Sample
from ..posterior.skewed import Cumulants
from ..stacks import Array
from .coordinates import TermCoordinates
from .gls import GlsPoint
from .held import HeldCorrelations
from .problem import Problem
from .structures import Curved, Exchangeable, Structure, Unstructured

_STRONG = 0.95
"""The size of the correlations in a start that tries other signs. At 1 the Cholesky factor would be singular."""
_MOST_SIGN_PATTERNS = 8
"""For each term. These are all the patterns of up to four outcomes."""
_WEAKENINGS = (1e-3, 0.03, 0.5)
"""The fractions by which a start's correlations are moved towards 0, in turn, while that fits better."""
_FEW_ROWS = 200
"""Up to here, a heterogeneous term gets two more starts for each outcome. With more rows they cost more time."""
_LEAST_VARIANCE_RATIO = 1e-3
"""In a start that is wholly weakened, every variance of a term is at least this fraction of its largest."""


@dataclass(frozen=True)
class _SharedCorrelation(Parameter):
    """That of a curved structure. ``needs`` has the variance of each outcome, and any two of them give it a meaning."""

    def is_defined(self, params: Array) -> bool:
        return bool(np.count_nonzero(params[list(self.needs)]) > 1)


@cache
def _below_diagonal(size: int) -> Array:
    return np.tri(size, k=-1)


def _from_partial(partial: Array) -> Array:
    """The correlation matrix in which outcomes ``i > j`` have these correlations, given the outcomes before ``j``."""
    below_diagonal = partial * _below_diagonal(len(partial))
    # A cell of Cholesky's factor is its partial correlation, times the root of the variance that is left.
    left = np.sqrt(1 - below_diagonal**2).cumprod(axis=1)
    factor = below_diagonal + np.eye(len(partial))
    factor[:, 1:] *= left[:, :-1]
    return factor @ factor.T


class MultilevelLikelihood(Likelihood):
    """The full or the ``restricted`` likelihood of a problem. ``names`` has a name for each entry of ``theta``.

    `params` and the prior respect the ``fixed`` parameters, which ``theta`` does not show where a variance is 0.
    """

    def __init__(self, problem: Problem, names: list[str], *, restricted: bool, fixed: Held | None = None) -> None:
        self._problem = problem
        self.layout = problem.layout
        self._regression = problem.regression(restricted=restricted)
        self._fixed = fixed or {}
        self._fixed_correlations = {
            structure: HeldCorrelations(structure, self._fixed)
            for structure in self.layout.unstructured
            if self._fixed.keys() & set(structure.correlations.tolist())
        }
        self.n_rows = len(problem.y)
        self.parameters = [self._parameter(position, name) for position, name in enumerate(names)]

    def _variance_range(self, position: int) -> tuple[float, float]:
        """From well below the least sampling variance to the largest squared residual, in the variance's own units."""
        low = self._problem.least_sampling_variance / 4
        high = max(np.abs(self._regression.residuals).max() ** 2, 4 * low)
        units = self._problem.variance_units
        return low * units.alone[position], high * units.among_others[position]

    def _parameter(self, position: int, name: str) -> Parameter:
        layout = self.layout
        if position < layout.n_variances:
            return parameters.variance(name, scan=self._variance_range(position))
        structure = layout.structure_at(position)
        if isinstance(structure, Curved):
            lower = structure.lowest_correlation
            needs = np.resize(structure.variances, max(len(structure.variances), 2))
            return _SharedCorrelation(name, "correlation", lower, 1.0, needs=tuple(needs.tolist()))
        variances = layout.pairs[position - layout.n_variances]
        return parameters.correlation(name, tuple(variances.tolist()), structure.lowest_correlation)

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
        params = self.layout.params(theta)
        return with_held(params, self._fixed) if self._fixed else params

    def theta_from_prior(self, values: Array) -> Array:
        """The prior of an unstructured matrix is on its partial correlations, of which any values are valid together.

        See Lewandowski, Kurowicka and Joe (2009). In continuous time the prior is on the correlation across a typical
        gap, so that it does not depend on the unit of time.
        """
        params = values.copy()
        for structure in self.layout.unstructured:
            held = self._fixed_correlations.get(structure)
            partial = values[structure.entries]
            correlations = _from_partial(partial) if held is None else held.completed(partial)
            params[structure.correlations] = correlations[structure.upper]
        for curved in self.layout.curved:
            if curved.is_continuous and curved.rho_position not in self._fixed:
                params[curved.rho_position] = values[curved.rho_position] ** (1 / curved.typical_gap)
        return self.theta(params)

    def coordinates(self, theta: Array, held: Held) -> Coordinates:
        return TermCoordinates(self.layout, theta, held)

    # The starts of the search.

    def _weakened(self, theta: Array, fraction: float) -> Array:
        """``theta`` with each matrix moved by this fraction towards a diagonal one that has no variance of 0."""
        weakened = theta.copy()
        all_units = self._problem.variance_units.alone
        for structure in self.layout.structures:
            if isinstance(structure, Curved):
                continue
            units = all_units[structure.variances]
            largest = (theta[structure.variances] / units).max()
            weakened[structure.variances] += fraction * _LEAST_VARIANCE_RATIO * largest * units
            weakened[structure.correlations] *= 1 - fraction
        return weakened

    def begin(self, theta: Array, held: Held, warm_start: Array | None) -> tuple[Coordinates, Point | None]:
        """Steps in a nearly singular Cholesky factor are short, so weaker correlations are taken if they fit better."""
        # A profile may try a correlation that the fixed ones rule out. Fewer than three never conflict.
        if len(held) > 2 and not all(HeldCorrelations(each, held).is_possible for each in self.layout.unstructured):
            return Box(self.parameters, theta, held), None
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
        for term, structure in zip(problem.terms, self.layout.structures, strict=True):
            if term.is_plain and term.n_clusters == n and problem.sampling.nnz == n:
                design = np.ascontiguousarray(problem.x.T)[None]
                sample = Sample(problem.y[None], problem.sampling.diagonal()[None], design, np.array([n]), p)
                start = np.zeros(self.layout.size)
                start[structure.variances] = meta.fit(sample, "reml" if self._regression.restricted else "ml").tau2[0]
                starts.append(start)
        return starts

    def _other_correlations(self, structure: Structure) -> Iterator[Array | float]:
        """Values of a term's correlations that span their range."""
        if isinstance(structure, Exchangeable):
            yield from (_STRONG, _STRONG * structure.lowest_correlation)
        elif isinstance(structure, Unstructured):
            patterns = product([1.0], *[[1.0, -1.0]] * (structure.size - 1))
            for signs in islice(patterns, _MOST_SIGN_PATTERNS):
                yield _STRONG * np.outer(signs, signs)[structure.upper]
        elif isinstance(structure, Curved) and structure.is_continuous:
            yield from np.array([0.0, 0.5, _STRONG, 1.0]) ** (1 / structure.typical_gap)
            yield 0.5 ** (1 / structure.shortest_gap)
        elif isinstance(structure, Curved):
            for share in 0.5, 1.0:
                yield from (share, share * structure.lowest_correlation)

    def further_starts(self, best: Mode) -> list[Array]:
        """Modes can lie at correlations of opposite signs, so each term in turn tries strong ones of every sign."""
        params = self.params(best.theta)
        # A correlation does nothing at a variance of 0, so each variance starts at one standard error or more.
        se = np.nan_to_num(best.information.diagonal() ** -0.5, posinf=0)
        lifted = self.layout.params(np.maximum(best.theta, se))
        starts = []
        for structure in self.layout.structures:
            for correlations in self._other_correlations(structure):
                start = params.copy()
                start[structure.correlations] = correlations
                start[structure.variances] = lifted[structure.variances]
                starts.append(self.theta(start))
        for curved in self.layout.curved if self.n_rows <= _FEW_ROWS else []:
            starts += self._without_each_outcome(curved, params, lifted)
        return starts

    def _without_each_outcome(self, structure: Curved, params: Array, lifted: Array) -> list[Array]:
        """An outcome that does not fit the shared correlation makes a mode at which its own variance is 0."""
        starts = []
        for position in structure.variances if len(structure.variances) > 2 else []:
            for rho in _STRONG, _STRONG * structure.lowest_correlation:
                start = params.copy()
                start[structure.variances] = lifted[structure.variances]
                start[position] = 0
                start[structure.rho_position] = rho
                starts.append(self.theta(start))
        return starts
