"""Which rows leave a likelihood with a single mode in the variance.

This is the search of `solvers.profile`, with its ``u`` and its log score ratio ``g = log(A / T)``, for all the refits
at once. At one variance, ``g`` without each row follows from the whole data's by one Newton step in the coefficients,
as in the one-step diagnostics of Pregibon (1981). All of that step's effect, and a bound on the second order, count as
its error. A row passes if ``g`` changes sign once at most, whatever the error.

A row that fails gets a full refit. So the thresholds here trade time for caution, and do not enter any estimate.
"""

from typing import NamedTuple

import numpy as np

from ..solvers.concave import safe_fraction
from ..solvers.profile import NARROWEST, may_hide_roots
from ..stacks import TINY, Array, Tick, inverse
from .likelihoods import Likelihood, Terms

MOST_LEVERAGE = 0.3
"""Without a row of higher leverage, the fit moves too far for one step to follow it."""
_LARGEST_CHANGE = 0.3
"""One step is trusted only if it changes no ``eta`` by more than this share of `Likelihood.eta_scale`."""
_NEAR = 0.01
"""The coefficients are near their maximum once a step's change in ``eta``, and its squared length, are this small."""
_ROUNDING = 1e-13
"""The error of a sum, relative to the sizes of its terms."""
_MOST_STEPS = 50
_MOST_NODES = 1000


class _Node(NamedTuple):
    """One point of the scan, with the whole data's coefficients there."""

    u: float
    coef: Array
    lower: Array
    """(n,) This and the next are limits of ``g`` without each row. They are NaN where one step is not enough."""
    upper: Array

    @property
    def least_size(self) -> Array:
        """The least that ``|g|`` can be."""
        return np.maximum(np.maximum(self.lower, -self.upper), 0)


def _near_maximum(likelihood: Likelihood, t: float, coef: Array) -> tuple[Array, Terms, Array, Array]:
    """Return coefficients near the maximum at ``t``, the rows' terms there, the covariance, and the step that is left.

    This is the Newton method of `solvers.concave`. It stops before its last step, which the caller merges with the
    step that leaves each row out. That step is NaN if the maximum was not reached.
    """
    z = likelihood.z
    for _ in range(_MOST_STEPS):
        terms = likelihood.terms(likelihood.marginal, likelihood.eta + coef @ z, t)
        cov = inverse(((z * terms.information) @ z.T)[None])[0]
        score = z @ terms.score
        step = cov @ score
        largest_change = np.abs(step @ z).max() / likelihood.eta_scale(t)
        is_far = largest_change > _NEAR or step @ score > _NEAR
        if not is_far:
            return coef, terms, cov, step
        coef = coef + step * safe_fraction(largest_change)
    return coef, terms, cov, np.full_like(step, np.nan)


def _quadratic(matrix: Array, columns: Array) -> Array:
    """Return ``c' matrix c`` for each column ``c``."""
    return (columns * (matrix @ columns)).sum(axis=0)


def _node(likelihood: Likelihood, u: float, start: Array) -> _Node:
    """Bound ``g`` without each row, at one ``u``. Column ``i`` of each (p, n) array leaves out row ``i``."""
    z = likelihood.z
    t = likelihood.unit * np.expm1(u)
    eta_scale = likelihood.eta_scale(t)
    coef, terms, cov, step = _near_maximum(likelihood, t, start)

    # The Newton step without each row, by the Sherman-Morrison formula.
    w = terms.information
    cov_z = cov @ z
    leverage = w * (z * cov_z).sum(axis=0)
    steps = step[:, None] - cov_z * (terms.score - w * (step @ z)) / (1 - leverage)

    # The score in t of the other rows, to first order in that step.
    first_order = (z @ terms.mixed) @ steps - terms.mixed * (z * steps).sum(axis=0)
    score = terms.in_t.sum() - terms.in_t + first_order
    traces = likelihood.trace(terms, t)
    trace = traces.sum() - traces

    # The second order comes from the derivative of each row's information in t, which is below this bound.
    bound = 2 * w * (w + np.abs(terms.score) / eta_scale + eta_scale**-2)
    error = np.abs(first_order) + _quadratic((z * bound) @ z.T, steps) + _ROUNDING * np.abs(terms.in_t).sum()

    if likelihood.restricted:
        # The restricted score gains tr(cov Z W^2 Z') / 2, where both matrices lack the row.
        squares = (z * w**2) @ z.T
        restriction = (np.vdot(cov, squares) + w * (_quadratic(squares, cov_z) - leverage) / (1 - leverage)) / 2
        score = score + restriction
        trace = trace - restriction

    largest_change = np.linalg.norm(z, axis=0).max() * np.linalg.norm(steps, axis=0)  # by Cauchy and Schwarz
    trusted = (leverage < MOST_LEVERAGE) & (largest_change < _LARGEST_CHANGE * eta_scale) & (trace > 0)
    trace = np.where(trusted, trace, np.nan)

    # A / T = 1 + score / T.
    lower = np.log(np.maximum(1 + (score - error) / trace, TINY))
    upper = np.log(np.maximum(1 + (score + error) / trace, TINY))
    return _Node(u, coef + step, lower, upper)


def single_mode(likelihood: Likelihood, tick: Tick) -> Array:
    """Mark the rows without which the likelihood has just one local maximum, which may be at 0.

    The scan runs up from ``u = 0``, one cell at a time. ``ahead`` holds the nodes beyond ``left``, the nearest last.
    """
    left = _node(likelihood, 0.0, np.zeros(len(likelihood.z)))
    single = ~np.isnan(left.least_size)
    ahead: list[_Node] = []
    for _ in range(_MOST_NODES):
        tick()
        if not ahead:
            past_maximum = likelihood.is_past_maximum(likelihood.unit * np.expm1(left.u))
            if np.all(past_maximum | ~single):
                return single & (left.upper < 0)
            ahead.append(_node(likelihood, left.u + 1, left.coef))
        right = ahead[-1]

        # A row fails if the sign of its g is unknown at both ends of a cell.
        single &= left.least_size + right.least_size > 0
        width = right.u - left.u
        unsure = single & may_hide_roots(left.least_size, right.least_size, width, likelihood.curvature)
        if width > NARROWEST and unsure.any():
            ahead.append(_node(likelihood, left.u + width / 2, (left.coef + right.coef) / 2))
        else:
            # It also fails if either limit rises through 0, since a second mode may then follow.
            single &= (left.lower > 0) | (right.lower <= 0)
            single &= (left.upper > 0) | (right.upper <= 0)
            left = ahead.pop()
    return np.zeros_like(single)
