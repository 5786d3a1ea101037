"""The normal likelihood of estimates with known sampling variances.

The estimates are ``y ~ N(X b, v + t)``, independently, where ``v`` is known and ``t`` is the variance of the true
effects. With the weights ``w = 1 / (v + t)``, and the residuals ``r`` of the weighted regression, twice the score of
the profile likelihood in ``t`` is ``A - T``, where ``A = sum (w r)^2`` and

    T = sum w                                  for maximum likelihood,
    T = tr(W - W X (X' W X)^-1 X' W)           for restricted maximum likelihood (Harville 1977),
    T = sum w (n - p) / n                      for approximate REML (Sidik and Jonkman 2007).
"""

import numpy as np

from ..stacks import TINY, Array, Number, Picks, dot, total
from .sample import Sample

LOG_2PI = float(np.log(2 * np.pi))


def log_density(resid: Array, variance: Array) -> Array:
    """Return the normal log density of each residual."""
    out = resid * (-0.5 / variance)
    out *= resid
    out -= 0.5 * (LOG_2PI + np.log(variance))
    return out


def mean_terms(resid: Array, variance: Array) -> tuple[Array, Array]:
    """Return the score and the information in the mean: the log density's first derivative, and minus its second."""
    weight = 1 / variance
    return resid * weight, weight


def variance_terms(resid: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return three derivatives of the log density: in ``t``, in the mean and ``t``, and twice in ``t``."""
    score, weight = mean_terms(resid, variance)
    square = score * score
    return 0.5 * (square - weight), -score * weight, weight * (0.5 * weight - square)


class NormalProfile:
    """The `Profile` of a `Sample`. ``restricted`` gives REML, and ``inflate`` approximate REML.

    The bound on the curvature of ``log(A / T)`` is proved. In the eigenvalues ``l >= min(v)`` of the residuals'
    covariance, ``A`` is a positive sum of ``(l + t)^-2``, and ``T`` is one of ``(l + t)^-1``. In ``u``, each
    ``log(l + t)`` has a derivative ``s`` from 0 to 1, and the second derivative ``s (1 - s)``. With means and variances
    taken over the terms of each sum,

        (log A)'' = 4 var(s) - 2 mean(s (1 - s))    lies in [-1/2, 1],
        (log T)'' =   var(s) -   mean(s (1 - s))    lies in [-1/4, 1/4].
    """

    curvature = 1.25

    def __init__(self, sample: Sample, *, restricted: bool = False, inflate: bool = False) -> None:
        self.sample = sample
        self.restricted = restricted
        self.inflate = inflate
        self.width = sample.y.shape[1] * max(sample.p, 1)
        self.unit = sample.smallest_variance()

    def limit(self) -> Array:
        """Return a ``u`` beyond which the score is negative.

        With the unweighted residual sum of squares, ``A <= RSS / (min v + t)^2``, and ``T >= df / (max v + t)``. These
        bounds meet at the root of a quadratic in ``min v + t``. The limit lies just past it, clear of rounding.
        """
        sample = self.sample
        mean_square = sample.residual_sum_of_squares() / sample.df
        range_of_v = sample.masked(sample.v).max(axis=-1) - self.unit
        root = 0.5 * (mean_square + np.sqrt(mean_square * (mean_square + 4 * range_of_v)))
        return np.log(np.maximum(root / self.unit, 1)) + 0.05

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        """Return ``log(A / T)``."""
        sample = self.sample.take(rows)
        squares: Number = 0
        trace: Number = 0
        if sample.centred:
            weights = sample.precision(t)
            score = weights * sample.y
            squares = dot(score, score)
            trace = total(weights)
        else:
            for fit in sample.regress_in_blocks(t):
                score = np.multiply(fit.weights, fit.resid, out=fit.resid)
                squares += dot(score, score)
                trace += fit.trace() if self.restricted else total(fit.weights)
        if self.inflate:
            trace = trace * sample.df / sample.n
        # The restricted trace is a difference, which rounding can make negative if one row dwarfs the others.
        return np.log(squares / np.abs(trace) + TINY)

    def loglike(self, t: Array, rows: Picks) -> Array:
        """Return the profile log-likelihood, with all its constants."""
        sample = self.sample.take(rows)
        weights = sample.precision(t)
        resid = sample.deviations(weights)
        if self.inflate:  # this gives the function whose score is that of approximate REML
            resid = resid * np.sqrt(sample.n / sample.df)[:, None]
        loglike = total(sample.masked(log_density(resid, sample.v + t[:, None])))
        if self.restricted:
            # REML adds (p log(2 pi) + log|X' X| - log|X' W X|) / 2. The constants are Harville's (1977), as in metafor.
            log_det_ratio = sample.regress(sample.present()).log_det() - sample.regress(weights).log_det()
            loglike += 0.5 * (sample.p * LOG_2PI + log_det_ratio)
        return loglike
