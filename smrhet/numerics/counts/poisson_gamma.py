"""The Poisson heterogeneity fit of a stack of count data sets.

A row's count is Poisson with the mean ``e theta``, where ``e`` is its expected count. The risks ``theta`` vary about
``mu = exp(x b)`` with the relative variance ``alpha``. So a count has the mean ``m = e mu`` and the variance
``m + alpha m^2``, and the risks have the average variance ``tau2 = alpha mean(mu^2)``.

The moment estimators (Böhning et al. 2004) assume no more than that. Maximum likelihood (Kettermann 2004) takes the
risks to be gamma. `mean_equations` defines the kinds of mean, and `variance.estimators` lists the methods.
"""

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
"""Between this and its inverse, the powers of an expected count that the estimators need stay finite."""
SMALLEST_COUNT = 1e-12
"""Counts need not be whole, but one that is not 0 must be at least this."""


class CountFit(NamedTuple):
    """The estimates of each data set of a stack."""

    coef: Array
    """(B, p) The coefficients of the user's design."""
    cov: Array
    """(B, p + 1, p + 1) The covariance of the coefficients, and then alpha."""
    alpha: Array
    untruncated: Array
    """The estimate of alpha before a negative one is set to 0."""
    mean_square: Array
    """``mean(mu^2)``, which turns alpha into tau2."""
    converged: Array


def _by_moments(counts: CountStack, method: str, mean: str | float, maxiter: int) -> tuple[Array, Array, Array, Array]:
    """Return the coefficients, the means, the untruncated alpha, and whether the searches converged."""
    solve = COUNTS[method].solve
    assert solve is not None
    coef, m = solve_mean(counts, None if mean == "simple" else np.zeros(1), counts.start())
    mean_converged = np.ones(len(coef), bool)
    if mean == "weighted":
        # The weighted mean needs alpha, and alpha needs the mean. They are solved together, as a fixed point.

        def update(alpha: Array, rows: Array) -> Array:
            part = counts.take(rows)
            _, means = solve_mean(part, alpha, coef[rows])
            return solve(part.sample(means), MAXITER).value

        alpha, mean_converged = fixed_point(update, 1 / m.max(axis=-1), maxiter)
        coef, m = solve_mean(counts, alpha, coef)
    untruncated, converged = solve(counts.sample(m), maxiter)
    return coef, m, untruncated, converged & mean_converged


def _sandwich(counts: CountStack, m: Array, alpha: Array, mean: str | float) -> Array:
    """Return the covariance of the solution of the mean's equation: ``(X' W X)^-1 X' W V W X (X' W X)^-1``.

    ``W`` holds the equation's weights, and ``V`` the variances of ``y / m``, which are ``1 / m + alpha``.
    """
    weights = mean_weights(m, alpha[:, None], mean)
    precision = mean_weights(m, alpha[:, None], "weighted")
    bread = inverse(gram(counts.design, weights))
    return bread @ gram(counts.design, np.where(m > 0, weights**2 / precision, 0)) @ bread


def _covariance(
    counts: CountStack,
    profile: CountProfile | None,
    coef: Array,
    m: Array,
    alpha: Array,
    method: str,
    mean: str | float,
) -> Array:
    """Return the covariance of the user's coefficients and alpha. ``profile`` is None for a moment estimator."""
    p = coef.shape[1]  # also the position of alpha
    cov = np.zeros((len(coef), p + 1, p + 1))

    # At a maximum of the likelihood with alpha above 0, it is the inverse of the observed information.
    interior = (alpha > 0) & (profile is not None)
    if profile is not None and interior.any():
        estimated = slice(0 if counts.p else p, None)
        _, information = profile.derivatives(coef, alpha)
        cov[:, estimated, estimated] = inverse(information[:, estimated, estimated])
        interior &= cov[:, p, p] > 0

    # Otherwise alpha has its estimator's own formula, the coefficients have the sandwich, and the two are uncorrelated.
    if not interior.all():
        by_formula = np.zeros_like(cov)
        by_formula[:, p, p] = COUNTS[method].variance(counts.sample(m), alpha)
        if counts.p:
            by_formula[:, :p, :p] = _sandwich(counts, m, alpha, mean)
        cov[~interior] = by_formula[~interior]

    back = np.zeros((len(counts.back), p + 1, p + 1))
    back[:, :p, :p] = counts.back
    back[:, p, p] = 1
    return back @ cov @ back.swapaxes(1, 2)


def fit(counts: CountStack, method: str, mean: str | float, maxiter: int = MAXITER) -> CountFit:
    """Fit data sets that are known to be sound. ``mean`` is a kind of mean, or the known mean risk."""
    profile = None
    if method == "ml":
        profile = CountProfile(counts)
        untruncated, converged = maximize(profile, maxiter)
        _, coef = profile.coefficients(untruncated, None)
        m = counts.mean(coef)
    else:
        coef, m, untruncated, converged = _by_moments(counts, method, mean, maxiter)
    alpha = np.maximum(untruncated, 0)
    cov = _covariance(counts, profile, coef, m, alpha, method, mean)

    # A known mean risk is part of the stack's expected counts, and is put back here.
    known_risk = 1.0 if isinstance(mean, str) else mean
    coef = total(counts.back * coef[:, None]) + np.log(known_risk)
    coef[~counts.in_range(m)] = np.nan
    mean_square = total(np.where(counts.e > 0, known_risk * m / counts.e, 0) ** 2) / counts.n
    mean_square = np.where(np.isfinite(alpha), mean_square, np.nan)
    return CountFit(coef, cov, alpha, untruncated, mean_square, converged & np.isfinite(coef[:, 0]))


def _screen(y: Array, e: Array, design: Design) -> tuple[Array, Array, Design, Array]:
    """Turn NaN into absent rows. Return the data, and (B,) whether each data set is sound: it can be fitted."""
    present = ~(np.isnan(y) | np.isnan(e))
    if design is not None:
        present &= ~np.isnan(design).any(axis=1)
    y = arrange(np.where(present, y, 0))
    e = arrange(np.where(present, e, 0))
    count_ok = (y == 0) | ((y >= SMALLEST_COUNT) & (y <= LARGEST_COUNT))
    expected_ok = ((e >= 1 / LARGEST_EXPECTED) & (e <= LARGEST_EXPECTED)) | ((e == 0) & (y == 0))
    sound = (count_ok & expected_ok).all(axis=-1) & (total(y) > 0)
    if design is not None:
        design = np.where((e > 0)[:, None], design, 0)
        sound &= ~dependent_columns(design).any(axis=-1)
        # The test for separation is slow, and can fail only if the rows with cases lack full rank.
        may_be_separated = sound & dependent_columns(design * (y > 0)[:, None]).any(axis=-1)
        for i in may_be_separated.nonzero()[0]:
            sound[i] = not separated_rows(y[i], design[i].T).any()
    return y, e, design, sound


@quiet
def fit_stack(
    y: Array, e: Array, design: Design, method: str, mean: str | float, weights: Array | None = None
) -> CountFit:
    """Fit any data sets. NaN marks an absent row, and a data set that cannot be fitted gets NaN."""
    y, e, design, sound = _screen(y, e, design)
    p = 1 if design is None else design.shape[1]
    fewest_rows = p if method == "homogeneous" else p + 1
    sound &= total(e > 0) >= fewest_rows
    if weights is not None:
        weights = np.where(e > 0, weights, 0)
        sound &= ((weights >= 0) & (weights < np.inf)).all(axis=-1) & (total(weights) > 0)
    if not sound.any():
        return CountFit._make(failed(len(y), (p,), (p + 1, p + 1), (), (), ()))
    rows = sound.nonzero()[0]
    counts = CountStack.build(
        take(y, rows),
        take(e, rows),
        design=None if design is None else take(design, rows),
        known=None if isinstance(mean, str) else mean,
        weights=None if weights is None else take(weights, rows),
    )
    return CountFit(*(scatter(values, sound) for values in fit(counts, method, mean)))
