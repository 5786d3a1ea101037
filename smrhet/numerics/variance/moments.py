"""The moment estimators of a heterogeneity variance, each once, for effects and for counts.

Closed forms return the untruncated estimate. B is Böhning et al. (2004), K is Kettermann (2004) and
SJ is Sidik and Jonkman (2007).
"""

import numpy as np

from ..normal.sample import Sample
from ..solvers.roots import MAXITER, Solution, find_root, fixed_point
from ..stacks import TINY, Array, dot, total


def linear(sample: Sample, weights: Array) -> Array:
    """The weighted mean of ``deviation^2 - v``: B (5) to (8)."""
    return dot(weights, sample.masked(sample.y**2 - sample.v)) / total(weights)


def dersimonian_laird(sample: Sample) -> Array:
    """B (10), SJ (3). The chi-square is centred on the weighted mean, whatever mean was chosen."""
    fit = sample.regress(1 / sample.v)
    return (fit.chi_square() - (sample.n - fit.coef.shape[1])) / fit.trace()


def hunter_schmidt(sample: Sample) -> Array:
    """Hunter and Schmidt (2004): ``(Q - k) / sum(1 / v)``."""
    fit = sample.regress(1 / sample.v)
    return (fit.chi_square() - sample.n) / total(fit.weights)


def hedges(sample: Sample) -> Array:
    """The unweighted sample variance less its sampling part: SJ (2), K 2.37 and 2.40."""
    ones = sample.present()
    resid = sample.deviations(ones)
    share = 1 - sample.regress(ones).leverage() if sample.p else ones
    return (dot(ones * resid, resid) - dot(share, sample.masked(sample.v))) / sample.df


def corrected(sample: Sample) -> Array:
    """K 2.42: `hedges` at the pooled mean, with its bias removed."""
    n, size = sample.n, 1 / sample.v
    shift = total(sample.masked(sample.v)) / (n * (n - 1)) - n / (n - 1) / total(size)
    factor = (n - 2 + n * dot(size, size) / total(size) ** 2) / (n - 1)
    return (hedges(sample) - shift) / factor


def crude_start(sample: Sample) -> Array:
    """The variance of the estimates about their plain mean, which SJ (4) starts from."""
    ones = sample.present()
    return dot(ones, (sample.y - (dot(ones, sample.y) / sample.n)[:, None]) ** 2) / sample.n


def hedges_start(sample: Sample) -> Array:
    """The start of MVvc, with the published fallback of 0.01: SJ, section 2.3."""
    start = hedges(sample)
    return np.where(start <= 0, 0.01, start)


def model_variance(sample: Sample, start: Array) -> Array:
    """SJ (4)."""
    return start * chi_square(sample, start) / sample.df


def chi_square(sample: Sample, t: Array) -> Array:
    """The generalised Q statistic."""
    weights = sample.precision(t)
    resid = sample.deviations(weights)
    return dot(weights * resid, resid)


def solve_chi_square(sample: Sample, target: Array, maxiter: int = MAXITER) -> Solution:
    """The variance at which Q has fallen to ``target``, or 0: B (16), SJ (8), and the Q-profile limits."""
    unit = sample.smallest_variance()
    value = np.zeros(len(unit))
    target = target + value

    def excess(u: Array, rows: Array) -> Array:
        return np.log(chi_square(sample.take(rows), unit[rows] * np.expm1(u)) / target[rows] + TINY)

    at_zero = np.log(chi_square(sample, value) / target + TINY)
    converged = ~np.isnan(at_zero)
    value[~converged] = np.nan
    rows = (at_zero > 0).nonzero()[0]
    if len(rows):
        ones = sample.present()
        resid = sample.deviations(ones)
        far = np.log(dot(ones * resid, resid) / (target * unit))[rows] + 0.05  # Q <= RSS / (min v + t)
        u, converged[rows] = find_root(excess, rows, value[rows], far, at_zero[rows], excess(far, rows), maxiter)
        value[rows] = unit[rows] * np.expm1(u)
    return Solution(value, converged)


def variance_of_square(sample: Sample, alpha: Array) -> Array:
    """The variance of a squared relative deviation of a count, under gamma mixing."""
    spread = sample.v + alpha[:, None]
    return spread * (sample.v**2 + (2 + 6 * alpha[:, None]) * spread)


def best_linear(sample: Sample, maxiter: int = MAXITER) -> Solution:
    """K 2.30, at its fixed point."""

    def update(alpha: Array, rows: Array) -> Array:
        part = sample.take(rows)
        return linear(part, 1 / variance_of_square(part, alpha))

    return fixed_point(update, sample.smallest_variance(), maxiter)


def variance_of_linear(sample: Sample, weights: Array, alpha: Array) -> Array:
    """The variance of a linear estimator for counts: K 2.27 to 2.31."""
    share = weights / total(weights)[:, None]
    return dot(share * share, sample.masked(variance_of_square(sample, alpha)))
