"""The profile likelihood of independent counts in their variance ``t``, whether they are whole or suppressed.

Each row has the log-likelihood ``l(eta, t)``, with the linear predictor ``eta = x b``. At any ``t`` their sum is
concave in ``b``, and the Newton method of `solvers.concave` maximises it. `solvers.profile` then searches ``t`` for
every mode. In shapes, a stack has ``B`` data sets of ``k`` rows, and there are ``p`` coefficients.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ..normal.regression import Design, combine, gram, orthonormalize, project, take_design
from ..solvers import profile
from ..solvers.concave import newton_step, safe_fraction
from ..stacks import Array, Picks, inverse, scatter, total
from .laws import Law

LARGEST_VARIANCE = 2500.0
"""True values with a standard deviation of 50 differ by factors of 1e20: an estimate past it is taken as infinite."""
END_OF_SEARCH = 1.5 * LARGEST_VARIANCE
"""The search runs a little further, so that it brackets the mode which `_FALLING` makes."""
_FALLING = -9.0
"""The log score ratio past the largest variance. A likelihood that still rises there so gets a mode."""
_END_OF_INTERVALS = 2 * LARGEST_VARIANCE
_PLUNGE = 1e3
"""Past `_END_OF_INTERVALS` the log-likelihood is made to fall by this for each unit of ``log t``, so intervals end."""

_BINS = 96
_BINS_PER_UNIT = 3
"""Solutions are kept as starts, one in each bin of ``u = log(1 + t / unit)``. The last bin takes all beyond 32."""
_WHOLE_STEP = 0.3
"""A step of up to this length is taken whole; see `safe_fraction`."""
_UNCHECKED_STEP = 0.01
"""A shorter step cannot overshoot, and the error of the quadrature could hide its gain."""


class RowTerms(Protocol):
    """A tuple of (B, k) arrays, which hold each row's ``l`` and its derivatives."""

    @property
    def log_density(self) -> Array: ...

    @property
    def score(self) -> Array:
        """The derivative in ``eta``."""

    @property
    def information(self) -> Array:
        """Minus the second derivative in ``eta``."""

    def variance_terms(self) -> tuple[Array, Array, Array]:
        """Return the derivatives in ``t``, in ``eta`` and ``t``, and twice in ``t``."""

    def after_step(self, change: Array) -> Self:
        """Return the terms after a small change in ``eta``, by Taylor's formula."""

    def __len__(self) -> int: ...


TermsT = TypeVar("TermsT", bound=RowTerms)


class ExactFits(NamedTuple):
    """The estimates of each data set of a stack. The parameters are the coefficients, and then the variance."""

    params: Array
    cov: Array
    converged: Array


class _Starts:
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


class _Steps:
    """Moves the (B, p) ``coef`` in place. If ``checked``, a step that lowered the likelihood is taken back by half."""

    def __init__(self, coef: Array, checked: bool) -> None:
        self._coef = coef
        self._checked = checked
        self._last_step = np.zeros_like(coef)
        self._last_length = np.zeros(len(coef))
        self._last_loglike = np.full(len(coef), -np.inf)

    def take(self, active: Array, step: Array, length: Array, log_densities: Array) -> Array:
        """Move the ``active`` data sets along their Newton steps. Mark those that had overshot, and so moved back."""
        fraction = safe_fraction(length, whole_below=_WHOLE_STEP)
        step = step * fraction[:, None]
        if not self._checked:
            self._coef[active] += step
            return np.zeros(len(active), bool)
        loglike = total(log_densities)
        overshot = ~(loglike >= self._last_loglike[active]) & (self._last_length[active] > _UNCHECKED_STEP)

        back = active[overshot]
        self._last_step[back] /= 2
        self._last_length[back] /= 2
        self._coef[back] -= self._last_step[back]

        onward = active[~overshot]
        self._last_step[onward] = step[~overshot]
        self._last_length[onward] = (length * fraction)[~overshot]
        self._last_loglike[onward] = loglike[~overshot]
        self._coef[onward] += step[~overshot]
        return overshot


class NewtonProfile(ABC, Generic[TermsT]):
    """The `Profile` of a stack of counts. A subclass supplies the rows' `terms`, and what depends on their form.

    Parameters
    ----------
    law, y
        The law of the counts, and the (B, k) counts from which the search starts. NaN is an absent row.
    design
        The user's. The profile's coefficients are those of its orthonormal `design`, and `back` turns them into the
        user's. `homogeneous` holds them at ``t = 0``.
    least_information
        `unit` is at most the inverse of this.
    estimated
        If False, the design is an intercept alone, which stays at 0.
    """

    curvature: float
    width: int
    last_step: ClassVar[float]
    """A step that changes no ``eta`` by this much is taken by Taylor's formula, with an error of about its square."""
    most_steps: ClassVar[int]
    """Coefficients that still move after this many steps are taken to be running off to infinity."""
    may_overshoot: ClassVar[bool]
    """Whether a row's information can grow faster than `solvers.concave` allows for, so that steps must be checked."""

    def __init__(self, law: Law, y: Array, design: Design, least_information: float, estimated: bool = True) -> None:
        self.present = ~np.isnan(y)
        self._estimated = estimated
        self.design: Design = None
        self.back = np.ones((1, 1, 1))
        if design is not None:
            self.design, triangle = orthonormalize(design * self.present[:, None])
            self.back = inverse(triangle)

        # The fit at t = 0 starts from the weighted regression of the rows' own estimates.
        own, own_variance = law.approximate(y)
        weights = np.nan_to_num(1 / own_variance)
        start = newton_step(gram(self.design, weights), project(self.design, np.nan_to_num(weights * own)))
        self.homogeneous, at_zero = self._maximize_coefficients(np.zeros(len(y)), np.arange(len(y)), start * estimated)
        self.loglike_at_zero = total(at_zero.log_density)

        # The unit is the smallest sampling variance, at a row's own estimate or at that fit.
        self.unit = 1 / np.fmax(np.maximum(weights, at_zero.information).max(axis=-1), least_information)
        self._starts = _Starts(self.homogeneous, self.unit)

    @abstractmethod
    def terms(self, coef: Array, t: Array, rows: Picks = None) -> TermsT:
        """Return the (B, k) terms of the data sets ``rows``. An absent row has 0 in every field."""

    @abstractmethod
    def limit(self) -> Array:
        """Return a ``u`` beyond which the maximum cannot lie."""

    @abstractmethod
    def log_score_ratio_of(self, terms: TermsT) -> Array:
        """Return the ``g`` of `solvers.profile`, from the terms at the best coefficients."""

    def _maximize_coefficients(self, t: Array, rows: Array, start: Array) -> tuple[Array, TermsT]:
        """Return the best coefficients at each variance, and the rows' terms there. NaN means that they run off.

        Every step may cost a quadrature, so a data set leaves the loop once it is solved.
        """
        if not self._estimated:
            return start, self.terms(start, t, rows)
        coef = start.copy()
        steps = _Steps(coef, self.may_overshoot)
        active = np.arange(len(rows))
        for iteration in range(self.most_steps):
            design = take_design(self.design, rows[active])
            at = self.terms(coef[active], t[active], rows[active])
            if iteration == 0:
                solved_terms = np.full((len(at), *at.log_density.shape), np.nan)
            step = newton_step(gram(design, at.information), project(design, at.score))
            change = combine(design, step)

            # The scatter of the true values smooths the likelihood, on a scale that widens with t.
            length = np.abs(change).max(axis=-1) / np.sqrt(1 + t[active])
            overshot = steps.take(active, step, length, at.log_density)
            done = (length < self.last_step) & ~overshot
            if done.any():
                solved_terms[:, active[done]] = np.array(at.after_step(change))[:, done]
            active = active[overshot | (length >= self.last_step)]  # NaN is neither done nor active
            if not len(active):
                break
        terms = type(at)(*solved_terms)
        coef[np.isnan(terms.log_density[:, 0])] = np.nan
        return coef, terms

    def at(self, t: Array, rows: Picks) -> tuple[Array, TermsT]:
        """Return the best coefficients at ``t`` and the rows' terms, starting from the nearest solution so far."""
        rows = np.arange(len(self.unit)) if rows is None else rows
        coef, terms = self._maximize_coefficients(t, rows, self._starts.nearest(t, rows))
        self._starts.keep(t, rows, coef)
        return coef, terms

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        _, terms = self.at(t, rows)
        return np.where(t > LARGEST_VARIANCE, _FALLING, self.log_score_ratio_of(terms))

    def loglike(self, t: Array, rows: Picks) -> Array:
        _, terms = self.at(np.minimum(t, _END_OF_INTERVALS), rows)
        return total(terms.log_density) - _PLUNGE * np.log(np.maximum(t / _END_OF_INTERVALS, 1))

    def covariance(self, coef: Array, t: Array, free: Array) -> Array:
        """Return the (B, p + 1, p + 1) covariance of the user's coefficients and ``t``, from the observed information.

        Where ``t`` is 0 or is not ``free``, the coefficients take it as known. A free one of 0 gets the information
        ``sum l''^2 / 2`` that normal rows would give it. What is not estimated gets the variance 0.
        """
        at = self.terms(coef, t)
        _, mixed, twice_in_t = at.variance_terms()
        interior = free & (t > 0)
        p = self.back.shape[-1]  # also the position of t
        information = np.zeros((len(free), p + 1, p + 1))
        information[:, :p, :p] = gram(self.design, at.information)
        information[:, p, :p] = -project(self.design, mixed) * interior[:, None] * self._estimated
        information[:, :p, p] = information[:, p, :p]
        information[:, p, p] = np.where(interior, -total(twice_in_t), total(at.information**2) / 2)
        to_users = np.zeros_like(information)
        to_users[:, :p, :p] = self.back * self._estimated
        to_users[:, p, p] = free
        return to_users @ inverse(information) @ to_users.swapaxes(1, 2)

    def fits(self, free: Array, keep: Array, maxiter: int) -> ExactFits:
        """Fit a stack, of which this profile holds the data sets that ``keep`` marks. ``t`` is 0 unless ``free``."""
        free = free[keep]
        t = np.zeros(len(free))
        converged = np.ones(len(free), bool)
        if free.any():
            found = profile.maximize(self, maxiter)
            t[free] = found.value[free]
            converged[free] = found.converged[free]
        t[t > 0.99 * LARGEST_VARIANCE] = np.nan  # this mode is the one that `_FALLING` makes
        coef, _ = self.at(t, None)
        params = np.column_stack([total(self.back * coef[:, None]), t])
        cov = self.covariance(coef, t, free)
        converged &= np.isfinite(params).all(axis=-1)
        return ExactFits(scatter(params, keep), scatter(cov, keep), scatter(converged, keep))
