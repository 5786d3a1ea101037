"""Standard errors of the coefficients that allow for the variance parameters being estimates.

The integrated covariance is the posterior mean square error of the estimates: the posterior covariance, plus the square
of their distance from the posterior mean. The estimates themselves stay as the estimator gave them.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..numerics.posterior.weighted import WeightedPosterior
from ..numerics.stacks import Array, quiet
from .fit import Fit
from .hypothesis import critical_value

FitT = TypeVar("FitT", bound=Fit)

MATERIALLY_WIDER = 1.1
"""A 95% interval that should be wider by this factor covers about 92.5%."""
_MATERIALLY_WIDER_IN_MANY_ROWS = 1.15
"""With many even rows, an interval is widened by up to this much where a variance is estimated near 0, since the
posterior lifts that variance. Yet the usual interval holds its level there. The factor was found by simulation, and
trades needless notes on such data against silence in a sample whose interval covers about 91%."""
_MANY_ROWS = 40
_LONG_DATA = 300
"""Rows. Up to here the posterior takes a fraction of a second."""
_Z_95 = 1.96


def error_about(posterior: WeightedPosterior, estimates: Array, *, enclosing: bool = False) -> Array:
    """The posterior mean square error of ``estimates``, which are the last of the posterior's coefficients.

    ``enclosing`` widens it, where need be, until a 95% interval about the estimates holds the posterior's own.
    """
    mean, cov = posterior.coefficient_moments()
    last = slice(len(mean) - len(estimates), None)
    cov = cov[last, last]
    gap = mean[last] - estimates
    weight = 1.0
    if enclosing and gap.any():
        # In the direction of the gap, the standard error must grow by the factor 1 + distance / z.
        distance = float(np.sqrt(gap @ np.linalg.solve(cov, gap)))
        weight = max(((1 + distance / _Z_95) ** 2 - 1) / distance**2, 1)
    return cov + weight * np.outer(gap, gap)


def with_integrated_errors(fit: FitT, progress: bool = True) -> FitT:
    """The fit with ``cov_type="integrated"``. The variance parameters keep their own errors."""
    p = fit.n_coef
    cov = fit.cov.copy()
    cov[:p, :p] = error_about(fit.weighted_posterior(progress=progress), fit.params[:p])
    cov[p:, :p] = 0
    cov[:p, p:] = 0
    integrated = replace(fit, cov=cov, cov_type="integrated")
    integrated.share_posteriors_of(fit)
    return integrated


def with_leading_block(cov: Array, block: Array) -> Array:
    """``cov`` with another covariance of its first parameters. The others keep their regression on those."""
    p = len(block)
    changed = cov.copy()
    se = np.sqrt(cov.diagonal()[:p])
    if se.min() > 0:
        correlations = cov[:p, :p] / np.outer(se, se)
        regression = cov[:, :p] / se @ np.linalg.pinv(correlations, 1e-14) / se
        changed += regression @ (block - cov[:p, :p]) @ regression.T
    changed[:p, :p] = block
    return changed


def _is_plainly_wide_enough(fit: Fit, shown_se: Array) -> bool:
    """Whether the errors stay near ``shown_se`` even at variances that are above their posterior means.

    Those variances are halfway from the estimates to the upper 95% limits. The test takes one evaluation of the
    likelihood, where the posterior takes hundreds.
    """
    upper = fit.upper_limits_of_variances()
    if upper is None or not np.isfinite(upper).all():
        return False
    params = fit.params.copy()
    params[fit.n_coef :] = (params[fit.n_coef :] + upper) / 2
    return bool((fit.coefficient_se_at(params) < MATERIALLY_WIDER * shown_se).all())


@quiet
def widening(fit: Fit) -> Array | None:
    """For each coefficient, the width of its integrated 95% interval over that of the fit's own.

    It is None if no interval would be materially wider, or if the errors already allow for the variances.
    """
    p = fit.n_coef
    estimated = np.setdiff1d(np.arange(len(fit.params)), fit.fixed)
    has_both_kinds = (estimated < p).any() and (estimated >= p).any()
    if fit.cov_type in ("integrated", "cluster") or not has_both_kinds or not fit.offers_integrated_errors:
        return None

    threshold = MATERIALLY_WIDER if fit.rows.nobs < _MANY_ROWS else _MATERIALLY_WIDER_IN_MANY_ROWS
    shown = critical_value(0.05, fit.df) * fit.se[:p] / critical_value(0.05)  # as the errors of normal intervals
    if fit.rows.nobs > _LONG_DATA and _is_plainly_wide_enough(fit, shown):
        return None
    integrated = error_about(fit.weighted_posterior(), fit.params[:p])
    ratios = np.sqrt(integrated.diagonal()) / shown
    return ratios if (ratios >= threshold).any() else None
