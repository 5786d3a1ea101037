"""The tables that map the name of a method to its estimator and to that estimator's variance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..normal.gaussian import NormalProfile
from ..normal.sample import Sample
from ..solvers.profile import maximize
from ..solvers.roots import Solution
from ..stacks import Array, dot, total
from . import moments

_Solver: TypeAlias = Callable[[Sample, int], Solution]
_AtEstimate: TypeAlias = Callable[[Sample, Array], Array]


@dataclass(frozen=True)
class Estimator:
    name: str
    label: str
    solve: _Solver | None
    """Takes the sample and the iteration limit. None where the estimator needs the counts themselves."""
    variance: _AtEstimate
    """The sampling variance of the estimate. For effects it takes one data set at a time."""
    aliases: tuple[str, ...] = ()
    moment: bool = True
    """False for the likelihood methods and for homogeneity."""


def _closed(formula: Callable[[Sample], Array]) -> _Solver:
    def solve(sample: Sample, maxiter: int) -> Solution:
        value = formula(sample)
        return Solution(value, np.isfinite(value))

    return solve


def _likelihood(**kind: bool) -> _Solver:
    return lambda sample, maxiter: maximize(NormalProfile(sample, **kind), maxiter)


def _unbiased_chi_square(sample: Sample, maxiter: int) -> Solution:
    return moments.solve_chi_square(sample, sample.df, maxiter)


def _quadratic_form(s: Sample, t: Array, weights: Array) -> float:
    """The variance of a weighted residual sum of squares of normal data."""
    return 2 * s.regress(weights).trace_square(weights * (s.v + t[:, None]))


def _ml_variance(s: Sample, t: Array) -> Array:
    weights = s.precision(t)
    return 2 / dot(weights, weights)


def _reml_variance(s: Sample, t: Array) -> Array:
    weights = s.precision(t)
    return 2 / np.array([s.regress(weights).trace_square(weights)])


def _model_variance(name: str, label: str, start: Callable[[Sample], Array], *aliases: str) -> Estimator:
    def variance(s: Sample, t: Array) -> Array:
        first = start(s)
        return (first / s.df) ** 2 * _quadratic_form(s, t, s.precision(first))

    return Estimator(name, label, _closed(lambda s: moments.model_variance(s, start(s))), variance, aliases)


def _weighted(weights: _AtEstimate) -> _AtEstimate:
    """The variance of a count estimator that is linear in the squared deviations, with these weights."""
    return lambda s, alpha: moments.variance_of_linear(s, weights(s, alpha), alpha)


def _linear(name: str, label: str, weights: Callable[[Sample], Array]) -> Estimator:
    solve = _closed(lambda s: moments.linear(s, weights(s)))
    return Estimator(name, label, solve, _weighted(lambda s, alpha: weights(s)))


def _table(*estimators: Estimator) -> dict[str, Estimator]:
    return {name: estimator for estimator in estimators for name in (estimator.name, *estimator.aliases)}


_HOMOGENEOUS = Estimator(
    "homogeneous", "no heterogeneity", _closed(lambda s: np.zeros(len(s.y))), lambda s, t: 0 * t, ("fe",), False
)
_equal = _weighted(lambda s, alpha: s.present())
_precision = _weighted(Sample.precision)

# fmt: off
EFFECTS = _table(
    Estimator("reml", "restricted maximum likelihood", _likelihood(restricted=True), _reml_variance,
              moment=False),
    Estimator("ml", "maximum likelihood", _likelihood(), _ml_variance, moment=False),
    Estimator("dl", "DerSimonian-Laird", _closed(moments.dersimonian_laird),
              lambda s, t: _quadratic_form(s, t, 1 / s.v) / s.regress(1 / s.v).trace() ** 2, ("mm",)),
    Estimator("he", "Hedges", _closed(moments.hedges),
              lambda s, t: _quadratic_form(s, t, s.present()) / s.df**2, ("vc",)),
    Estimator("eb", "empirical Bayes (Paule-Mandel)", _unbiased_chi_square,
              lambda s, t: 2 * s.n**2 / s.df / total(s.precision(t)) ** 2, ("pm",)),
    _model_variance("sj", "Sidik-Jonkman", moments.crude_start, "mv"),
    _model_variance("mvvc", "Sidik-Jonkman, Hedges start", moments.hedges_start),
    Estimator("areml", "approximate REML", _likelihood(inflate=True),
              lambda s, t: _ml_variance(s, t) * s.n / s.df, moment=False),
    Estimator("hs", "Hunter-Schmidt", _closed(moments.hunter_schmidt),
              lambda s, t: _quadratic_form(s, t, 1 / s.v) / total(1 / s.v) ** 2),
    _HOMOGENEOUS,
)

COUNTS = _table(
    Estimator("ml", "maximum likelihood", None, _ml_variance, moment=False),
    _HOMOGENEOUS,
    _linear("unweighted", "unweighted moments", Sample.present),
    _linear("marshall", "Marshall", lambda s: 1 / s.v),
    _linear("bautista", "Bautista", lambda s: 1 / s.v**2),
    _linear("linear", "moments with given weights", lambda s: s.present() * s.weights),
    Estimator("dl", "DerSimonian-Laird", _closed(moments.dersimonian_laird), _weighted(lambda s, a: 1 / s.v)),
    Estimator("mo", "Clayton-Kaldor", lambda s, maxiter: moments.solve_chi_square(s, s.n, maxiter),
              _precision, ("clayton-kaldor",)),
    Estimator("pm", "Paule-Mandel", _unbiased_chi_square, _precision),
    Estimator("pml", "pseudo-maximum likelihood", _likelihood(), _weighted(lambda s, a: s.precision(a) ** 2)),
    Estimator("unbiased", "unbiased moments", _closed(moments.hedges), _equal),
    Estimator("corrected", "bias-corrected moments", _closed(moments.corrected), _equal),
    Estimator("blue", "best linear unbiased", moments.best_linear,
              _weighted(lambda s, a: 1 / moments.variance_of_square(s, a))),
)
# fmt: on
