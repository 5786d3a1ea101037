"""The exact likelihood of counts with normal true values, as a function of their variance, and its global maximum.

A row's count has a law of `laws`, given its true value ``theta ~ N(x b, t)``. This is the Poisson-, binomial- or
hypergeometric-normal model (Stijnen, Hamza and Özdemir 2010). `quadrature` gives each row's log-likelihood ``l``, and
its derivatives ``l'`` and ``l''`` in the linear predictor ``eta = x b``.

At any ``t`` the likelihood is concave in ``b``, and Newton's method maximises it. The score in ``t`` is then
``sum (l'^2 + l'') / 2``. So `solvers.profile` can search for every mode, with ``A = sum l'^2`` and ``T = -sum l''``.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..counts.mean_equations import separated_rows
from ..normal.regression import Design, combine, dependent_columns, gram, orthonormalize, project, take_design
from ..solvers import profile
from ..solvers.concave import newton_step, safe_fraction
from ..solvers.roots import MAXITER
from ..stacks import TINY, Array, Picks, failed, inverse, quiet, scatter, take, total
from .laws import Law
from .quadrature import FIELDS, Integral
from .tabulation import integrate

LARGEST_VARIANCE = 2500.0
"""True values with a standard deviation of 50 differ by factors of 1e20: an estimate past it is taken as infinite."""

_BINS = 96
_BINS_PER_UNIT = 3
"""Solutions are kept as starts, one in each bin of ``u = log(1 + t / unit)``. The last bin takes all beyond 32."""
_LAST_STEP = 3e-4
"""A step that changes no ``eta`` by this much is taken by Taylor's formula, with an error of about its square."""
_MOST_STEPS = 120
"""Coefficients that still move after this many steps are taken to be running off to infinity."""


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


def _after_step(at: Integral, change: Array) -> Integral:
    """Move the log density and its first two derivatives by a small change in ``eta``, with Taylor's formula."""
    return at._replace(
        log_density=at.log_density + change * (at.first + change * (at.second + change * at.third / 3) / 2),
        first=at.first + change * (at.second + change * at.third / 2),
        second=at.second + change * at.third,
    )


class Starts:
    """The coefficients that were found so far for each data set of a stack, from which later searches start."""

    def __init__(self, at_zero: Array, unit: Array) -> None:
        self._unit = unit
        self._solutions = np.full((len(at_zero), _BINS, at_zero.shape[1]), np.nan)
        self._solutions[:, 0] = at_zero

    def _bins(self, t: Array, rows: Array) -> Array:
        u = np.log1p(t / self._unit[rows])
        return np.minimum(np.nan_to_num(_BINS_PER_UNIT * u), _BINS - 1).astype(int)

    def nearest(self, t: Array, rows: Array) -> Array:
        """Return, for each of the data sets ``rows``, the solution whose variance is nearest to its ``t``."""
        is_empty = np.isnan(self._solutions[rows, :, 0])
        distances = np.abs(np.arange(_BINS) - self._bins(t, rows)[:, None])
        return self._solutions[rows, np.where(is_empty, _BINS, distances).argmin(axis=-1)]

    def keep(self, t: Array, rows: Array, coef: Array) -> None:
        """Store the solutions that are finite."""
        solved = np.isfinite(coef[:, 0])
        self._solutions[rows[solved], self._bins(t, rows)[solved]] = coef[solved]


def covariance(
    design: Design, back: Array, in_eta: Array, mixed: Array, twice_in_t: Array, free: Array, interior: Array
) -> Array:
    """Return the (B, p + 1, p + 1) covariance of the user's coefficients and ``t``, from the observed information.

    ``in_eta`` is each row's information ``-l''``, and ``mixed`` and ``twice_in_t`` are its other second derivatives.
    Where ``t`` is not ``interior``, the coefficients take it as known. A ``free`` one of 0 gets the information
    ``sum l''^2 / 2`` that normal rows would give it, and one that is not free gets the variance 0.
    """
    p = back.shape[-1]  # also the position of t
    information = np.zeros((len(free), p + 1, p + 1))
    information[:, :p, :p] = gram(design, in_eta)
    information[:, p, :p] = -project(design, mixed) * interior[:, None]
    information[:, :p, p] = information[:, p, :p]
    information[:, p, p] = np.where(interior, -total(twice_in_t), total(in_eta**2) / 2)
    to_users = np.zeros_like(information)
    to_users[:, :p, :p] = back
    to_users[:, p, p] = free
    return to_users @ inverse(information) @ to_users.swapaxes(1, 2)


class ExactProfile:
    """The `Profile` of (B, k) counts, where NaN is an absent row.

    Its coefficients are those of an orthonormal design, and `back` turns them into the user's. `homogeneous` holds
    them at ``t = 0``. The bound on the curvature is that of `CountProfile`, for which there is no proof. The tests
    check it against a brute-force search.
    """

    curvature = 2.5

    @quiet
    def __init__(self, law: Law, y: Array, design: Design) -> None:
        low, high = law.support()
        self._law = law
        self._y = np.where(low < high, y, np.nan)  # a row with one possible count says nothing
        self.width = y.shape[1] * 12  # a row's integral has a dozen nodes or more
        self._design: Design = None
        self.back = np.ones((1, 1, 1))
        if design is not None:
            present = ~np.isnan(self._y)
            self._design, triangle = orthonormalize(design * present[:, None])
            self.back = inverse(triangle)

        # The fit at t = 0 starts from the weighted regression of the rows' own estimates.
        own, own_variance = law.approximate(self._y)
        weights = np.nan_to_num(1 / own_variance)
        start = newton_step(gram(self._design, weights), project(self._design, np.nan_to_num(weights * own)))
        self.homogeneous, at_zero = self._maximize_coefficients(np.zeros(len(y)), np.arange(len(y)), start)
        self._loglike_at_zero = total(at_zero.log_density)

        # The unit is the smallest sampling variance, at a row's own estimate or at that fit, and is at most 1.
        self.unit = 1 / np.fmax(np.maximum(weights, -at_zero.second).max(axis=-1), 1)
        self._starts = Starts(self.homogeneous, self.unit)

    def _integral(self, coef: Array, t: Array, rows: Array) -> Integral:
        """Integrate the rows of the chosen data sets. An absent row has 0 in every field."""
        y = take(self._y, rows)
        eta = combine(take_design(self._design, rows), coef)
        return Integral(*np.where(np.isnan(y), 0, integrate(self._law, y, eta, t[:, None])))

    def _maximize_coefficients(self, t: Array, rows: Array, start: Array) -> tuple[Array, Integral]:
        """Return the best coefficients at each variance, and the rows' integrals there. NaN means that they run off.

        This is the Newton method of `solvers.concave`. Every step costs a quadrature, so a data set leaves the loop
        once it is solved, and its last step updates only the log density and its first two derivatives.
        """
        coef = start.copy()
        active = np.arange(len(rows))
        fields = np.full((FIELDS, len(rows), self._y.shape[1]), np.nan)
        for _ in range(_MOST_STEPS):
            design = take_design(self._design, rows[active])
            at = self._integral(coef[active], t[active], rows[active])
            step = newton_step(gram(design, -at.second), project(design, at.first))
            change = combine(design, step)

            # The normal smooths the likelihood, so a row's information changes on a scale that widens with t.
            largest_change = np.abs(change).max(axis=-1) / np.sqrt(1 + t[active])
            coef[active] += step * safe_fraction(largest_change, whole_below=0.3)[:, None]
            done = largest_change < _LAST_STEP
            if done.any():
                fields[:, active[done]] = np.array(_after_step(at, change))[:, done]
            active = active[largest_change >= _LAST_STEP]  # NaN is neither done nor active
            if not len(active):
                break
        integral = Integral(*fields)
        coef[np.isnan(integral.log_density[:, 0])] = np.nan
        return coef, integral

    def at(self, t: Array, rows: Picks) -> tuple[Array, Integral]:
        """Return the best coefficients at ``t`` and the rows' integrals, starting from the nearest solution so far."""
        rows = np.arange(len(self._y)) if rows is None else rows
        coef, integral = self._maximize_coefficients(t, rows, self._starts.nearest(t, rows))
        self._starts.keep(t, rows, coef)
        return coef, integral

    def limit(self) -> Array:
        """Return a ``u`` beyond which the maximum cannot lie.

        A row's likelihood is at most 1. If it is `in_between`, it is also at most its area over ``sqrt(2 pi t)``. So
        with ``n`` such rows, ``loglike <= sum log_areas - n log(2 pi t) / 2``. The limit lies just past the ``t`` at
        which this bound falls to a value that the profile attains, or else past the largest variance.
        """
        own, _ = self._law.approximate(self._y)
        attained = np.fmax(self._loglike_at_zero, self.loglike(np.nanvar(own, axis=-1), None))
        n = total(in_between(self._law, self._y))
        t = np.exp(2 * (total(log_areas(self._law, self._y)) - attained) / n) / (2 * np.pi)
        return np.log1p(np.fmin(t, 1.5 * LARGEST_VARIANCE) / self.unit) + 0.1

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        """Return ``log(A / T)``.

        Past the largest variance it is set well below 0, so that a likelihood that still rises has a mode there.
        """
        _, integral = self.at(t, rows)
        ratio = total(integral.first**2) / -total(integral.second)
        return np.where(t > LARGEST_VARIANCE, -9.0, np.log(ratio + TINY))

    def loglike(self, t: Array, rows: Picks) -> Array:
        """Return the profile log-likelihood. Past twice the largest variance it plunges, so that intervals end."""
        end = 2 * LARGEST_VARIANCE
        _, integral = self.at(np.minimum(t, end), rows)
        return total(integral.log_density) - 1e3 * np.log(np.maximum(t / end, 1))

    def covariance(self, coef: Array, t: Array, free: Array) -> Array:
        """Return the function `covariance` at these estimates."""
        at = self._integral(coef, t, np.arange(len(coef)))
        _, mixed, twice_in_t = at.variance_terms()
        return covariance(self._design, self.back, -at.second, mixed, twice_in_t, free, free & (t > 0))


class ExactFits(NamedTuple):
    """The estimates of each data set of a stack. The parameters are the coefficients, and then the variance."""

    params: Array
    cov: Array
    converged: Array


class Solvable(profile.Profile, Protocol):
    """A profile that also gives the coefficients at a variance, and their covariance."""

    back: Array

    def at(self, t: Array, rows: Picks) -> tuple[Array, object]:
        """Return the best coefficients at ``t``, and the rows' derivatives there."""

    def covariance(self, coef: Array, t: Array, free: Array) -> Array:
        """Return the covariance of the user's coefficients and ``t``."""


def at_maximum(likelihood: Solvable, free: Array, keep: Array, maxiter: int) -> ExactFits:
    """Fit the data sets that ``keep`` marks, of which ``likelihood`` is the profile. ``t`` is 0 unless ``free``."""
    free = free[keep]
    t = np.zeros(len(free))
    converged = np.ones(len(free), bool)
    if free.any():
        found = profile.maximize(likelihood, maxiter)
        t[free] = found.value[free]
        converged[free] = found.converged[free]
    t[t > 0.99 * LARGEST_VARIANCE] = np.nan  # this mode is the one that `log_score_ratio` makes
    coef, _ = likelihood.at(t, None)
    params = np.column_stack([total(likelihood.back * coef[:, None]), t])
    cov = likelihood.covariance(coef, t, free)
    converged &= np.isfinite(params).all(axis=-1)
    return ExactFits(scatter(params, keep), scatter(cov, keep), scatter(converged, keep))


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
    return at_maximum(likelihood, free, keep, maxiter)
