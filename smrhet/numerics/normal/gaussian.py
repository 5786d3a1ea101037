"""The normal likelihood with variances ``v + t``."""

from typing import Any

import numpy as np

from ..stacks import TINY, Array, Picks, dot, total
from .sample import Sample

LOG_2PI = float(np.log(2 * np.pi))


def log_density(resid: Array, variance: Array) -> Array:
    out = resid * (-0.5 / variance)
    out *= resid
    out -= 0.5 * (LOG_2PI + np.log(variance))
    return out


def mean_terms(resid: Array, variance: Array) -> tuple[Array, Array]:
    """The first derivative of the log density in the mean, and minus the second."""
    weight = 1 / variance
    return resid * weight, weight


def variance_terms(resid: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Derivatives of the log density: in ``t``, in the mean and ``t``, and twice in ``t``."""
    score, weight = mean_terms(resid, variance)
    square = score * score
    return 0.5 * (square - weight), -score * weight, weight * (0.5 * weight - square)


class NormalProfile:
    """The likelihood, restricted or not, as a `Profile`. ``inflate`` multiplies the squared residuals.

    In the eigenvalues ``l >= min(v)`` of the residual covariance, ``A`` is a positive sum of
    ``(l + t)^-2`` and ``T`` one of ``(l + t)^-1``. So ``(log A)''`` lies in [-1/2, 1] and ``(log T)''``
    in [-1/4, 1/4], which proves the bound on the curvature.
    """

    curvature = 1.25

    def __init__(self, sample: Sample, *, restricted: bool = False, inflate: bool = False) -> None:
        self.sample, self.restricted, self.inflate = sample, restricted, inflate
        self.width = sample.y.shape[1] * max(sample.p, 1)
        self.unit = sample.smallest_variance()

    def limit(self) -> Array:
        # A <= RSS / (min v + t)^2 and T >= df / (max v + t), so the score is negative beyond this root.
        sample = self.sample
        ones = sample.present()
        resid = sample.deviations(ones)
        s2 = dot(ones * resid, resid) / sample.df
        spread = sample.masked(sample.v).max(axis=-1) - self.unit
        root = 0.5 * (s2 + np.sqrt(s2 * (s2 + 4 * spread)))
        return np.log(np.maximum(root / self.unit, 1)) + 0.05

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        sample = self.sample.take(rows)
        squares: Any = 0
        trace: Any = 0
        if sample.centred:
            weights = sample.precision(t)
            score = weights * sample.y
            squares, trace = dot(score, score), total(weights)
        else:
            for fit in sample.regress_in_blocks(t):
                score = np.multiply(fit.weights, fit.resid, out=fit.resid)
                squares += dot(score, score)
                trace += fit.trace() if self.restricted else total(fit.weights)
        if self.inflate:
            trace = trace * sample.df / sample.n
        return np.log(squares / np.abs(trace) + TINY)

    def loglike(self, t: Array, rows: Picks) -> Array:
        sample = self.sample.take(rows)
        weights = sample.precision(t)
        resid = sample.deviations(weights)
        if self.inflate:
            resid = resid * np.sqrt(sample.n / sample.df)[:, None]
        value = total(sample.masked(log_density(resid, sample.v + t[:, None])))
        if self.restricted:  # with the constants of Harville (1977), as in metafor
            shrink = sample.regress(sample.present()).log_det() - sample.regress(weights).log_det()
            value += 0.5 * (sample.p * LOG_2PI + shrink)
        return value
