"""The tables that map the name of a method to its estimator, and to that estimator's sampling variance.

A `Sample` has estimates with the variances ``v + t``, and each method estimates ``t``. The formulas are in `moments`
and `normal.gaussian`.

For effects, the sampling variances assume normal estimates (Viechtbauer 2005). That of a likelihood method is the
inverse of the expected information. Most others divide a quadratic form by a constant, and a quadratic form's variance
is known exactly. For counts, each estimator is taken as `moments.linear` with its own weights (Kettermann 2004).
"""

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
_OfSample: TypeAlias = Callable[[Sample], Array]
_AtEstimate: TypeAlias = Callable[[Sample, Array], Array]


@dataclass(frozen=True)
class Estimator:
    """One method: its keyword, its name in a summary, and its two functions."""

    name: str
    label: str
    solve: _Solver | None
    """It takes the sample and the iteration limit. It is None where the estimator needs the counts themselves."""
    variance: _AtEstimate
    """It returns the sampling variance of the estimate. For effects it takes one data set at a time."""
    aliases: tuple[str, ...] = ()
    moment: bool = True
    """It is False for the likelihood methods and for homogeneity."""


def _closed(formula: _OfSample) -> _Solver:
    """Turn a closed formula into a solver, which has converged wherever its value is finite."""

    def solve(sample: Sample, maxiter: int) -> Solution:
        value = formula(sample)
        return Solution(value, np.isfinite(value))

    return solve


def _likelihood(*, restricted: bool = False, inflate: bool = False) -> _Solver:
    """Return the solver that maximises this kind of `NormalProfile`."""
    return lambda sample, maxiter: maximize(NormalProfile(sample, restricted=restricted, inflate=inflate), maxiter)


def _paule_mandel(sample: Sample, maxiter: int) -> Solution:
    """Solve ``Q(t) = n - p``."""
    return moments.solve_chi_square(sample, sample.df, maxiter)


def _clayton_kaldor(sample: Sample, maxiter: int) -> Solution:
    """Solve ``Q(t) = n``."""
    return moments.solve_chi_square(sample, sample.n, maxiter)


def _variance_of_q(sample: Sample, t: Array, weights: Array) -> float:
    """Return the variance of the residual sum of squares with these weights, for normal estimates."""
    return 2 * sample.regress(weights).trace_square(weights * (sample.v + t[:, None]))


def _ml_variance(sample: Sample, t: Array) -> Array:
    """Return ``2 / sum w^2``, with the weights ``w = 1 / (v + t)``."""
    weights = sample.precision(t)
    return 2 / dot(weights, weights)


def _reml_variance(sample: Sample, t: Array) -> Array:
    """Return ``2 / tr(P^2)``, with ``P = W - W X (X' W X)^-1 X' W``."""
    weights = sample.precision(t)
    return 2 / np.array([sample.regress(weights).trace_square(weights)])


def _approximate_reml_variance(sample: Sample, t: Array) -> Array:
    return _ml_variance(sample, t) * sample.n / sample.df


def _dersimonian_laird_variance(sample: Sample, t: Array) -> Array:
    return _variance_of_q(sample, t, 1 / sample.v) / sample.regress(1 / sample.v).trace() ** 2


def _hedges_variance(sample: Sample, t: Array) -> Array:
    return _variance_of_q(sample, t, sample.present()) / sample.df**2


def _hunter_schmidt_variance(sample: Sample, t: Array) -> Array:
    return _variance_of_q(sample, t, 1 / sample.v) / total(1 / sample.v) ** 2


def _paule_mandel_variance(sample: Sample, t: Array) -> Array:
    """Use the delta method: ``Q(t)`` has the variance ``2 df``, and falls with ``t`` at about ``sum w df / n``."""
    return 2 * sample.n**2 / sample.df / total(sample.precision(t)) ** 2


def _sidik_jonkman(name: str, label: str, start: _OfSample, aliases: tuple[str, ...] = ()) -> Estimator:
    """Return the model-variance estimator from this start. Its sampling variance takes the start as fixed."""

    def variance(sample: Sample, t: Array) -> Array:
        first = start(sample)
        return (first / sample.df) ** 2 * _variance_of_q(sample, t, sample.precision(first))

    solve = _closed(lambda sample: moments.model_variance(sample, start(sample)))
    return Estimator(name, label, solve, variance, aliases)


def _count_variance(weights: _AtEstimate) -> _AtEstimate:
    """Return the variance function of a count estimator that gives these weights to the squared deviations."""
    return lambda sample, alpha: moments.variance_of_linear(sample, weights(sample, alpha), alpha)


def _linear(name: str, label: str, weights: _OfSample) -> Estimator:
    """Return the count estimator that is `moments.linear` with weights that do not depend on ``alpha``."""
    solve = _closed(lambda sample: moments.linear(sample, weights(sample)))
    return Estimator(name, label, solve, _count_variance(lambda sample, alpha: weights(sample)))


def _table(*estimators: Estimator) -> dict[str, Estimator]:
    """List each estimator under its name and its aliases."""
    return {name: estimator for estimator in estimators for name in (estimator.name, *estimator.aliases)}


_HOMOGENEOUS = Estimator(
    "homogeneous",
    "no heterogeneity",
    solve=_closed(lambda sample: np.zeros(len(sample.y))),
    variance=lambda sample, t: np.zeros_like(t),
    aliases=("fe",),
    moment=False,
)

EFFECTS = _table(
    Estimator("reml", "restricted maximum likelihood", _likelihood(restricted=True), _reml_variance, moment=False),
    Estimator("ml", "maximum likelihood", _likelihood(), _ml_variance, moment=False),
    Estimator("dl", "DerSimonian-Laird", _closed(moments.dersimonian_laird), _dersimonian_laird_variance, ("mm",)),
    Estimator("he", "Hedges", _closed(moments.hedges), _hedges_variance, ("vc",)),
    Estimator("eb", "empirical Bayes (Paule-Mandel)", _paule_mandel, _paule_mandel_variance, ("pm",)),
    _sidik_jonkman("sj", "Sidik-Jonkman", moments.crude_start, ("mv",)),
    _sidik_jonkman("mvvc", "Sidik-Jonkman, Hedges start", moments.hedges_start),
    Estimator("areml", "approximate REML", _likelihood(inflate=True), _approximate_reml_variance, moment=False),
    Estimator("hs", "Hunter-Schmidt", _closed(moments.hunter_schmidt), _hunter_schmidt_variance),
    _HOMOGENEOUS,
)

# These are the variance functions of count estimators, named by their weights. 1 / v is a row's mean count.
_with_equal_weights = _count_variance(lambda sample, alpha: sample.present())
_with_mean_counts = _count_variance(lambda sample, alpha: 1 / sample.v)
_with_precisions = _count_variance(Sample.precision)
_with_squared_precisions = _count_variance(lambda sample, alpha: sample.precision(alpha) ** 2)
_with_best_weights = _count_variance(lambda sample, alpha: 1 / moments.variance_of_square(sample, alpha))

COUNTS = _table(
    Estimator("ml", "maximum likelihood", None, _ml_variance, moment=False),
    _HOMOGENEOUS,
    _linear("unweighted", "unweighted moments", Sample.present),
    _linear("marshall", "Marshall", lambda sample: 1 / sample.v),
    _linear("bautista", "Bautista", lambda sample: 1 / sample.v**2),
    _linear("linear", "moments with given weights", lambda sample: sample.present() * sample.weights),
    Estimator("dl", "DerSimonian-Laird", _closed(moments.dersimonian_laird), _with_mean_counts),
    Estimator("mo", "Clayton-Kaldor", _clayton_kaldor, _with_precisions, ("clayton-kaldor",)),
    Estimator("pm", "Paule-Mandel", _paule_mandel, _with_precisions),
    Estimator("pml", "pseudo-maximum likelihood", _likelihood(), _with_squared_precisions),
    Estimator("unbiased", "unbiased moments", _closed(moments.hedges), _with_equal_weights),
    Estimator("corrected", "bias-corrected moments", _closed(moments.corrected), _with_equal_weights),
    Estimator("blue", "best linear unbiased", moments.best_linear, _with_best_weights),
)
