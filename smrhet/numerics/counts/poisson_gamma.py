"""The Poisson heterogeneity fit of a stack of count data sets."""

from typing import NamedTuple

import numpy as np

from ..normal.regression import Design, dependent_columns, gram
from ..solvers.profile import maximize
from ..solvers.roots import MAXITER, fixed_point
from ..stacks import Array, arrange, failed, inverse, quiet, scatter, take, total
from ..variance.estimators import COUNTS
from .alpha_profile import CountProfile
from .mean_equations import CountStack, mean_weights, separated_rows, solve_mean

LARGEST_COUNT = 1e15
"""Doubles hold whole numbers exactly up to about here."""
LARGEST_EXPECTED = 1e30
SMALLEST_COUNT = 1e-12


class CountFit(NamedTuple):
    coef: Array
    """(B, p)"""
    cov: Array
    """(B, p + 1, p + 1) Of the coefficients, then alpha."""
    alpha: Array
    untruncated: Array
    mean_square: Array
    """``mean(mu^2)``, which turns alpha into tau2."""
    converged: Array


def _sandwich(counts: CountStack, m: Array, alpha: Array, mean: str | float) -> Array:
    """The covariance of the solution of the mean's equation, if the counts have variance ``m + alpha m^2``."""
    weights, precision = mean_weights(m, alpha[:, None], mean), mean_weights(m, alpha[:, None], "weighted")
    bread = inverse(gram(counts.design, weights))
    return bread @ gram(counts.design, np.where(m > 0, weights**2 / precision, 0)) @ bread


def _by_moments(counts: CountStack, method: str, mean: str | float, maxiter: int) -> tuple[Array, Array, Array, Array]:
    """The coefficients, the means, the untruncated alpha, and convergence."""
    solve = COUNTS[method].solve
    assert solve is not None
    coef, m = solve_mean(counts, None if mean == "simple" else np.zeros(1), counts.start())
    solved = np.ones(len(coef), bool)
    if mean == "weighted":

        def update(alpha: Array, rows: Array) -> Array:
            part = counts.take(rows)
            return solve(part.sample(solve_mean(part, alpha, coef[rows])[1]), MAXITER).value

        alpha, solved = fixed_point(update, 1 / m.max(axis=-1), maxiter)
        coef, m = solve_mean(counts, alpha, coef)
    untruncated, converged = solve(counts.sample(m), maxiter)
    return coef, m, untruncated, converged & solved


def fit(counts: CountStack, method: str, mean: str | float, maxiter: int = MAXITER) -> CountFit:
    """Fit data sets that are known to be sound. ``mean`` is a kind of mean, or the known one."""
    if method == "ml":
        profile = CountProfile(counts)
        untruncated, converged = maximize(profile, maxiter)
        coef = profile.coefficients(untruncated, None)[1]
        m = counts.mean(coef)
    else:
        coef, m, untruncated, converged = _by_moments(counts, method, mean, maxiter)
    alpha = np.maximum(untruncated, 0)
    size = coef.shape[1] + 1
    cov = np.zeros((len(coef), size, size))
    # At an interior maximum, the observed information. Otherwise alpha's own formula and the sandwich.
    interior = (alpha > 0) & (method == "ml")
    if interior.any():
        free = slice(0 if counts.p else 1, None)
        cov[:, free, free] = inverse(profile.derivatives(coef, alpha)[1][:, free, free])
        interior &= cov[:, -1, -1] > 0
    if not interior.all():
        other = np.zeros_like(cov)
        other[:, -1, -1] = COUNTS[method].variance(counts.sample(m), alpha)
        if counts.p:
            other[:, :-1, :-1] = _sandwich(counts, m, alpha, mean)
        cov[~interior] = other[~interior]
    back = np.zeros((len(counts.back), size, size))
    back[:, :-1, :-1], back[:, -1, -1] = counts.back, 1
    known = 1.0 if isinstance(mean, str) else mean
    coef = total(counts.back * coef[:, None]) + np.log(known)
    mean_square = total(np.where(counts.e > 0, known * m / counts.e, 0) ** 2) / counts.n + 0 * alpha
    coef[~counts.in_range(m)] = np.nan
    converged = converged & np.isfinite(coef[:, 0])
    return CountFit(coef, back @ cov @ back.swapaxes(1, 2), alpha, untruncated, mean_square, converged)


def _screen(y: Array, e: Array, design: Design) -> tuple[Array, Array, Design, Array]:
    """Turn NaN into absent rows, and find the data sets whose values can be fitted."""
    present = ~(np.isnan(y) | np.isnan(e))
    if design is not None:
        present &= ~np.isnan(design).any(axis=1)
    y, e = arrange(np.where(present, y, 0)), arrange(np.where(present, e, 0))
    count_ok = (y == 0) | (y >= SMALLEST_COUNT) & (y <= LARGEST_COUNT)
    expected_ok = (e >= 1 / LARGEST_EXPECTED) & (e <= LARGEST_EXPECTED) | (e == 0) & (y == 0)
    sound = (count_ok & expected_ok).all(axis=-1) & (total(y) > 0)
    if design is not None:
        design = np.where((e > 0)[:, None], design, 0)
        sound &= ~dependent_columns(design).any(axis=-1)
        for i in (sound & dependent_columns(design * (y > 0)[:, None]).any(axis=-1)).nonzero()[0]:
            sound[i] = not separated_rows(y[i], design[i].T).any()
    return y, e, design, sound


@quiet
def fit_stack(
    y: Array, e: Array, design: Design, method: str, mean: str | float, weights: Array | None = None
) -> CountFit:
    """Fit any data sets: NaN marks an absent row, and one that cannot be fitted gets NaN."""
    y, e, design, sound = _screen(y, e, design)
    p = 1 if design is None else design.shape[1]
    sound &= total(e > 0) >= p + (method != "homogeneous")
    if weights is not None:
        weights = np.where(e > 0, weights, 0)
        sound &= ((weights >= 0) & (weights < np.inf)).all(axis=-1) & (total(weights) > 0)
    if not sound.any():
        return CountFit._make(failed(len(y), (p,), (p + 1, p + 1), (), (), ()))
    rows = sound.nonzero()[0]
    counts = CountStack.build(
        take(y, rows),
        take(e, rows),
        None if design is None else take(design, rows),
        None if isinstance(mean, str) else mean,
        None if weights is None else take(weights, rows),
    )
    return CountFit(*(scatter(values, sound) for values in fit(counts, method, mean)))
