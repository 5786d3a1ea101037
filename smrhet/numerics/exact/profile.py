"""The exact likelihood of counts with normal true values, as a function of their variance, and its global maximum.

A row's count has a law of `laws`, given its true value ``theta ~ N(x b, t)``. This is the Poisson-, binomial- or
hypergeometric-normal model (Stijnen, Hamza and Özdemir 2010). `quadrature` gives each row's log-likelihood ``l``, and
its derivatives ``l'`` and ``l''`` in the linear predictor ``eta = x b``.

At any ``t`` the likelihood is concave in ``b``, and `newton_profile` maximises it. The score in ``t`` is then
``sum (l'^2 + l'') / 2``. So `solvers.profile` can search for every mode, with ``A = sum l'^2`` and ``T = -sum l''``.
"""

import numpy as np

from ..counts.mean_equations import separated_rows
from ..normal.regression import Design, combine, dependent_columns, take_design
from ..solvers.roots import MAXITER
from ..stacks import TINY, Array, Picks, failed, quiet, take, total
from .laws import Law
from .newton_profile import END_OF_SEARCH, ExactFits, NewtonProfile
from .quadrature import Integral
from .tabulation import integrate


def in_between(law: Law, y: Array) -> Array:
    """Mark the counts that are neither the least nor the greatest possible, and so bound their own true value."""
    low, high = law.support()
    return (y > low) & (y < high)


def log_areas(law: Law, y: Array) -> Array:
    """Return an upper bound on ``log integral p(y | theta) d theta`` for each count `in_between`, and else 0.

    That area is ``1 / y`` for a Poisson count, and always under twice the variance of the row's own estimate. A
    fractional count below 1 needs the further factor ``1 / y``.
    """
    _, own_variance = law.approximate(y)
    return np.where(in_between(law, y), np.log(2 * own_variance / np.minimum(y, 1)), 0)


def separated(law: Law, y: Array, x: Array) -> Array:
    """Mark the rows at an end of their range that the (k, p) design can fit perfectly. Then no maximum exists."""
    # To `separated_rows`, a row at its least count is one without cases. So is a row at its greatest, once its
    # covariates change sign. A row that has only one possible count constrains nothing.
    low, high = law.support()
    signed = np.where((y == high)[:, None], -x, x) * (low < high)[:, None]
    has_cases = in_between(law, y) | (low == high)
    # A further row of zeros changes nothing, but ensures that some row has cases.
    return separated_rows(np.append(has_cases, True), np.vstack([signed, np.zeros_like(x[:1])]))[:-1]


class ExactProfile(NewtonProfile[Integral]):
    """The `Profile` of (B, k) whole counts, where NaN is an absent row.

    The bound on the curvature is that of `CountProfile`, for which there is no proof. The tests check it against a
    brute-force search.
    """

    curvature = 2.5
    last_step = 3e-4
    most_steps = 120
    may_overshoot = False

    @quiet
    def __init__(self, law: Law, y: Array, design: Design) -> None:
        low, high = law.support()
        self._law = law
        self._y = np.where(low < high, y, np.nan)  # a row with one possible count says nothing
        self.width = y.shape[1] * 12  # a row's integral has a dozen nodes or more
        super().__init__(law, self._y, design, least_information=1)

    def terms(self, coef: Array, t: Array, rows: Picks = None) -> Integral:
        y = take(self._y, rows)
        eta = combine(take_design(self.design, rows), coef)
        return Integral(*np.where(np.isnan(y), 0, integrate(self._law, y, eta, t[:, None])))

    def limit(self) -> Array:
        """Return a ``u`` beyond which the maximum cannot lie.

        A row's likelihood is at most 1. If it is `in_between`, it is also at most its area over ``sqrt(2 pi t)``. So
        with ``n`` such rows, ``loglike <= sum log_areas - n log(2 pi t) / 2``. The limit lies just past the ``t`` at
        which this bound falls to a value that the profile attains, or else past the largest variance.
        """
        own, _ = self._law.approximate(self._y)
        attained = np.fmax(self.loglike_at_zero, self.loglike(np.nanvar(own, axis=-1), None))
        n = total(in_between(self._law, self._y))
        t = np.exp(2 * (total(log_areas(self._law, self._y)) - attained) / n) / (2 * np.pi)
        return np.log1p(np.fmin(t, END_OF_SEARCH) / self.unit) + 0.1

    def log_score_ratio_of(self, terms: Integral) -> Array:
        return np.log(total(terms.score**2) / total(terms.information) + TINY)


def may_have_maximum(law: Law, y: Array, design: Design, present: Array, free: Array) -> Array:
    """Return (B,) False where it is plain, before any fit, that an estimate is infinite or is not identified."""
    if design is None:
        # The intercept is infinite if every count is at the same end of its range.
        low, high = law.support()
        sound = (present & (y > low)).any(axis=-1) & (present & (y < high)).any(axis=-1)
    else:
        sound = present.any(axis=-1) & ~dependent_columns(design * present[:, None]).any(axis=-1)
    # Nothing bounds the variance if every count is at one end or the other.
    return sound & (~free | in_between(law, y).any(axis=-1))


def _profile_of(law: Law, y: Array, design: Design, keep: Array) -> ExactProfile | None:
    """Return the profile of the kept data sets, or None if there are none."""
    if not keep.any():
        return None
    return ExactProfile(law, y[keep], design if design is None or len(design) == 1 else design[keep])


@quiet
def fit_stack(law: Law, y: Array, design: Design, homogeneous: bool, maxiter: int = MAXITER) -> ExactFits:
    """Fit (B, k) counts by maximum likelihood. NaN marks an absent row, and an infinite or unidentified estimate.

    The variance is held at 0 if the fit is ``homogeneous``, or if there are no more rows than coefficients.
    """
    low, high = law.support()
    p = 1 if design is None else design.shape[1]
    present = ~np.isnan(y) & (low < high)
    free = (total(present) > p) & (not homogeneous)
    keep = may_have_maximum(law, y, design, present, free)
    likelihood = _profile_of(law, y, design, keep)
    if likelihood is not None:
        # Separation shows itself in coefficients that run off at t = 0.
        finite = np.isfinite(likelihood.homogeneous[:, 0])
        if not finite.all():
            keep[keep] = finite
            likelihood = _profile_of(law, y, design, keep)
    if likelihood is None:
        return ExactFits(*failed(len(y), (p + 1,), (p + 1, p + 1)))
    return likelihood.fits(free, keep, maxiter)
