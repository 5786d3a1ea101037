"""The random-effects fit of a stack of meta-analyses.

The estimates are ``y ~ N(X b, v + tau2)``, independently, with known sampling variances ``v``. One of the methods of
`variance.estimators` gives ``tau2``. The coefficients then come from least squares with the weights
``W = 1 / (v + tau2)``, and have the covariance ``(X' W X)^-1`` (DerSimonian and Laird 1986). Knapp and Hartung (2003)
multiply that by the weighted residual mean square, to allow for the error of ``tau2``.
"""

from typing import NamedTuple

import numpy as np

from ..solvers.roots import MAXITER
from ..stacks import Array, arrange, failed, quiet, scatter, total
from ..variance.estimators import EFFECTS
from .regression import Design, dependent_columns
from .sample import Sample

COV_TYPES = ("nonrobust", "knapp-hartung", "knapp-hartung-truncated")
LARGEST = 1e30
"""Effects and standard errors beyond this size, or its inverse, would overflow the derivatives."""
WIDEST_SPAN = 1e13
"""A row this much more precise than all the rest leaves no digits for the residual sums."""


class MetaFit(NamedTuple):
    """The estimates of each data set of a stack."""

    coef: Array
    """(B, p) The coefficients."""
    cov: Array
    """(B, p, p) Their covariance."""
    tau2: Array
    untruncated: Array
    """The estimate of tau2 before a negative one is set to 0."""
    scale: Array
    """The Knapp-Hartung factor in ``cov``, or 1."""
    converged: Array


def knapp_hartung_scale(chi_square: Array, df: Array | int, cov_type: str) -> Array:
    """Return the weighted residual mean square. In the truncated form it is at least 1."""
    least = 1 if cov_type == "knapp-hartung-truncated" else 0
    return np.maximum(chi_square / df, least)


def fit(
    sample: Sample, method: str, *, tau2: float | None = None, cov_type: str = "nonrobust", maxiter: int = MAXITER
) -> MetaFit:
    """Fit data sets that are known to be sound. A given ``tau2`` takes the place of the estimate."""
    if tau2 is None:
        solve = EFFECTS[method].solve
        assert solve is not None
        untruncated, converged = solve(sample, maxiter)
    else:
        untruncated = np.full(len(sample.y), tau2)
        converged = np.ones(len(sample.y), bool)
    estimate = np.maximum(untruncated, 0)
    regression = sample.regress(sample.precision(estimate))
    scale = np.ones(len(estimate))
    if cov_type != "nonrobust":
        scale = knapp_hartung_scale(regression.chi_square(), sample.df, cov_type)
    return MetaFit(regression.coef, regression.cov() * scale[:, None, None], estimate, untruncated, scale, converged)


def too_precise(v: Array, p: int) -> Array:
    """Tell, for each data set, whether at most ``p`` rows, which the coefficients fit exactly, dwarf all the others."""
    if v.shape[1] <= p:
        return np.zeros(len(v), bool)
    next_best = np.partition(v, p, axis=-1)[:, p]
    return (next_best > WIDEST_SPAN * v.min(axis=-1)) & (next_best < np.inf)


def _all_in_range(y: Array, v: Array) -> bool:
    """Tell from the extremes alone that a whole stack has no NaN, and no value that is too large or too precise."""
    smallest = v.min()
    variances_ok = smallest >= LARGEST**-2 and v.max() <= min(LARGEST**2, smallest * WIDEST_SPAN)
    return bool(variances_ok and y.min() >= -LARGEST and y.max() <= LARGEST)


def _screen(y: Array, v: Array, design: Design) -> tuple[Sample, Array]:
    """Turn NaN into absent rows. Return the data, and (B,) whether each data set is sound: it can be fitted."""
    y = arrange(y)
    v = arrange(v)
    p = 1 if design is None else design.shape[1]
    sound = np.ones(len(y), bool)
    if design is None and _all_in_range(y, v):
        return Sample(y, v, design, np.full(len(y), y.shape[1]), p), sound

    present = ~(np.isnan(y) | np.isnan(v))
    if design is not None:
        present &= ~np.isnan(design).any(axis=1)
        design = np.where(present[:, None], design, 0)
        sound &= ~dependent_columns(design).any(axis=-1)
    in_range = (np.abs(y) <= LARGEST) & (v >= LARGEST**-2) & (v <= LARGEST**2)
    y = arrange(np.where(present, y, 0))
    v = arrange(np.where(present, v, np.inf))
    sound &= (in_range | ~present).all(axis=-1) & ~too_precise(v, p)
    return Sample(y, v, design, total(present), p), sound


@quiet
def fit_stack(
    y: Array, v: Array, design: Design, method: str, *, tau2: float | None = None, cov_type: str = "nonrobust"
) -> MetaFit:
    """Fit any data sets. NaN marks an absent row, and a data set that cannot be fitted gets NaN."""
    sample, sound = _screen(y, v, design)
    needs_df = cov_type != "nonrobust" or (tau2 is None and method != "homogeneous")
    sound &= sample.df >= (1 if needs_df else 0)
    if not sound.any():
        return MetaFit._make(failed(len(y), (sample.p,), (sample.p, sample.p), (), (), ()))
    part = sample if sound.all() else sample.take(sound.nonzero()[0])
    fitted = fit(part, method, tau2=tau2, cov_type=cov_type)
    return MetaFit(*(scatter(values, sound) for values in fitted))
