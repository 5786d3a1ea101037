"""The moment estimators of a heterogeneity variance, each once, for effects and for counts.

A `Sample` has estimates with the variances ``v + t``. Each estimator sets a weighted sum of squared deviations equal to
its expectation, and solves for ``t``. ``Q(t)`` is that sum with the weights ``1 / (v + t)``, so ``Q(0)`` is Cochran's
statistic. Closed forms return the estimate before a negative one is set to 0.

Equations are cited by their numbers in B, Böhning et al. (2004); K, Kettermann (2004); and SJ, Sidik and Jonkman
(2007).
"""

import numpy as np
from scipy import special

from ..normal.sample import Sample
from ..solvers.roots import MAXITER, Solution, find_root, fixed_point
from ..stacks import TINY, Array, dot, total


def linear(sample: Sample, weights: Array) -> Array:
    """Return the weighted mean of ``deviation^2 - v``: B (5) to (8)."""
    return dot(weights, sample.masked(sample.y**2 - sample.v)) / total(weights)


def dersimonian_laird(sample: Sample) -> Array:
    """Return the excess of ``Q(0)`` over its degrees of freedom, divided by the growth of ``E Q(0)`` with ``t``.

    This is B (10) and SJ (3). ``Q`` is centred on the weighted mean, whatever mean was chosen.
    """
    fit = sample.regress(1 / sample.v)
    return (fit.chi_square() - (sample.n - fit.coef.shape[1])) / fit.trace()


def hunter_schmidt(sample: Sample) -> Array:
    """Return ``(Q(0) - n) / sum(1 / v)``: Hunter and Schmidt (2004)."""
    fit = sample.regress(1 / sample.v)
    return (fit.chi_square() - sample.n) / total(fit.weights)


def hedges(sample: Sample) -> Array:
    """Return the unweighted sample variance less its sampling part: SJ (2), K 2.37 and 2.40."""
    ones = sample.present()
    # A row's sampling variance enters the residuals only in the share that the fit does not absorb.
    share = 1 - sample.regress(ones).leverage() if sample.p else ones
    return (sample.residual_sum_of_squares() - dot(share, sample.masked(sample.v))) / sample.df


def corrected(sample: Sample) -> Array:
    """Return `hedges` at the pooled mean, freed of its bias: K 2.42. Its expectation is ``shift + factor t``."""
    n = sample.n
    size = 1 / sample.v
    shift = total(sample.masked(sample.v)) / (n * (n - 1)) - n / (n - 1) / total(size)
    factor = (n - 2 + n * dot(size, size) / total(size) ** 2) / (n - 1)
    return (hedges(sample) - shift) / factor


def crude_start(sample: Sample) -> Array:
    """Return the variance of the estimates about their plain mean, which SJ (4) starts from."""
    ones = sample.present()
    mean = dot(ones, sample.y) / sample.n
    return dot(ones, (sample.y - mean[:, None]) ** 2) / sample.n


def hedges_start(sample: Sample) -> Array:
    """Return `hedges` as the start of the estimator MVvc, with the published fallback of 0.01: SJ, section 2.3."""
    start = hedges(sample)
    return np.where(start <= 0, 0.01, start)


def model_variance(sample: Sample, start: Array) -> Array:
    """Return the start times the residual mean square at that start: SJ (4)."""
    return start * chi_square(sample, start) / sample.df


def chi_square(sample: Sample, t: Array) -> Array:
    """Return ``Q(t)``, the generalised Q statistic."""
    weights = sample.precision(t)
    resid = sample.deviations(weights)
    return dot(weights * resid, resid)


def solve_chi_square(sample: Sample, target: Array, maxiter: int = MAXITER) -> Solution:
    """Return the ``t`` at which ``Q(t)`` has fallen to ``target``, or 0 if ``Q(0)`` is already below it.

    This is B (16) and SJ (8), and gives the Q-profile limits (Viechtbauer 2007). ``Q`` falls with ``t``, so there is
    one root. ``log Q`` is nearly linear in ``u = log(1 + t / unit)``, and is solved on that scale.
    """
    unit = sample.smallest_variance()
    value = np.zeros(len(unit))
    target = np.full(len(unit), target, dtype=float)

    def excess(u: Array, rows: Array) -> Array:
        return np.log(chi_square(sample.take(rows), unit[rows] * np.expm1(u)) / target[rows] + TINY)

    at_zero = np.log(chi_square(sample, value) / target + TINY)
    converged = ~np.isnan(at_zero)
    value[~converged] = np.nan
    rows = (at_zero > 0).nonzero()[0]
    if len(rows):
        # Q(t) <= RSS / (min v + t), so Q is below the target just past the point where that bound meets it.
        far = np.log(sample.residual_sum_of_squares() / (target * unit))[rows] + 0.05
        u, converged[rows] = find_root(excess, rows, value[rows], far, at_zero[rows], excess(far, rows), maxiter)
        value[rows] = unit[rows] * np.expm1(u)
    return Solution(value, converged)


def q_profile(sample: Sample, significance: float) -> Array:
    """Return the Q-profile interval of one data set (Viechtbauer 2007).

    Its limits are the values of ``t`` at which ``Q(t)`` equals the two quantiles of its chi-square.
    """
    targets = special.chdtri(sample.df[0], [significance / 2, 1 - significance / 2])
    return np.concatenate([solve_chi_square(sample, target).value for target in targets])


def variance_of_square(sample: Sample, alpha: Array) -> Array:
    """Return the variance of ``(count / m - 1)^2``, from the fourth moment of a Poisson-gamma count."""
    variance = sample.v + alpha[:, None]
    return variance * (sample.v**2 + (2 + 6 * alpha[:, None]) * variance)


def best_linear(sample: Sample, maxiter: int = MAXITER) -> Solution:
    """Return `linear` with the inverse variances of its terms as weights: K 2.30. They depend on the estimate."""

    def update(alpha: Array, rows: Array) -> Array:
        part = sample.take(rows)
        return linear(part, 1 / variance_of_square(part, alpha))

    return fixed_point(update, sample.smallest_variance(), maxiter)


def variance_of_linear(sample: Sample, weights: Array, alpha: Array) -> Array:
    """Return the variance of the `linear` estimator for counts: K 2.27 to 2.31."""
    share = weights / total(weights)[:, None]
    return dot(share * share, sample.masked(variance_of_square(sample, alpha)))
