"""The likelihood of `marginals` as a function of the variance ``t``, and its global maximum.

A true value's density and the probability of a range of counts are both log-concave on the scale of the linear
predictor. So at any ``t`` the likelihood is concave in the coefficients (Prékopa 1973), and Newton's method finds their
maximum. A hidden row's information can grow faster than `solvers.concave` allows for, so each step is checked.

`solvers.profile` then searches ``t`` for every mode. The bounds that shorten that search for whole counts are not known
to hold here. So it covers every variance up to `LARGEST_VARIANCE`, in finer cells, and the tests check it against a
brute-force search.
"""

from dataclasses import replace

import numpy as np

from ..exact.profile import (
    LARGEST_VARIANCE,
    ExactFits,
    Starts,
    at_maximum,
    covariance,
    in_between,
    may_have_maximum,
    separated,
)
from ..normal.regression import Design, combine, dependent_columns, gram, orthonormalize, project, take_design
from ..solvers.concave import newton_step, safe_fraction
from ..solvers.roots import MAXITER
from ..stacks import Array, Picks, failed, inverse, quiet, take, total
from .marginals import HIDDEN, Suppressed, Terms

_LAST_STEP = 1e-4
"""A step that changes no ``eta`` by this much is taken by Taylor's formula, with an error of about its square."""
_UNCHECKED_STEP = 0.01
"""A shorter step cannot overshoot, and the error of the quadrature could hide its gain."""
_MOST_STEPS = 200
"""Coefficients that still move after this many steps are taken to be running off to infinity."""
_LEAST_INFORMATION = 1e-12
"""A hidden row's information is a difference, and below this it is rounding error."""


class SuppressedProfile:
    """The `Profile` of a stack of data sets: ``marginal`` has (B, k) counts, where NaN is an absent row.

    Its coefficients are those of the orthonormal `design`, and `back` turns them into the user's. If they are not
    ``estimated``, the design is an intercept alone, which stays at 0.
    """

    curvature = 5.0
    """Twice the bound of `ExactProfile`. A larger one costs more cells, and can miss less."""

    @quiet
    def __init__(self, marginal: Suppressed, design: Design, estimated: bool = True) -> None:
        stand_ins = marginal.stand_ins()
        self._present = ~np.isnan(stand_ins)
        self._marginal = marginal
        self._estimated = estimated
        self.width = marginal.n * marginal.whole.cost * marginal.width
        self.design: Design = None
        self.back = np.ones((1, 1, 1))
        if design is not None:
            self.design, triangle = orthonormalize(design * self._present[:, None])
            self.back = inverse(triangle)

        # The fit at t = 0 starts from the weighted regression of the rows' own estimates.
        own, own_variance = marginal.law.approximate(stand_ins)
        weights = np.nan_to_num(1 / own_variance)
        start = newton_step(gram(self.design, weights), project(self.design, np.nan_to_num(weights * own)))
        count = len(start)
        self.homogeneous, at_zero = self._maximize_coefficients(np.zeros(count), np.arange(count), start * estimated)

        # The unit is the smallest sampling variance. That of a hidden row may be as small as the first count above it.
        self.unit = 1 / np.fmax(np.maximum(weights, at_zero.information).max(axis=-1), marginal.high + 1)
        self._starts = Starts(self.homogeneous, self.unit)

    def terms(self, coef: Array, t: Array, rows: Picks = None) -> Terms:
        """Return the (B, k) terms of the chosen data sets. An absent row has 0 in every field."""
        present = take(self._present, rows)
        marginal = replace(self._marginal, y=np.where(present, take(self._marginal.y, rows), 0))
        eta = combine(take_design(self.design, rows), coef)
        found = Terms(*np.where(present, marginal.terms(eta, t[:, None]), 0))
        return found._replace(information=np.maximum(found.information, _LEAST_INFORMATION * present))

    def _maximize_coefficients(self, t: Array, rows: Array, start: Array) -> tuple[Array, Terms]:
        """Return the best coefficients at each variance, and the rows' terms there. NaN means that they run off."""
        if not self._estimated:
            return start, self.terms(start, t, rows)
        coef = start.copy()
        last_step = np.zeros_like(coef)
        last_length = np.zeros(len(rows))
        last_loglike = np.full(len(rows), -np.inf)
        fields = np.full((len(Terms.__annotations__), len(rows), self._marginal.n), np.nan)
        active = np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            design = take_design(self.design, rows[active])
            at = self.terms(coef[active], t[active], rows[active])
            loglike = total(at.log_density)
            overshot = ~(loglike >= last_loglike[active]) & (last_length[active] > _UNCHECKED_STEP)
            step = newton_step(gram(design, at.information), project(design, at.score))
            change = combine(design, step)
            # The scatter of the true values smooths the likelihood, on a scale that widens with t.
            length = np.abs(change).max(axis=-1) / np.sqrt(1 + t[active])
            done = (length < _LAST_STEP) & ~overshot
            if done.any():
                fields[:, active[done]] = np.array(_after_step(at, change))[:, done]

            # A step that lowered the likelihood is taken back by half. Otherwise a new one is taken.
            back = active[overshot]
            last_step[back] /= 2
            last_length[back] /= 2
            coef[back] -= last_step[back]
            onward = active[~overshot]
            fraction = safe_fraction(length, whole_below=0.3)
            last_step[onward] = (step * fraction[:, None])[~overshot]
            last_length[onward] = (length * fraction)[~overshot]
            last_loglike[onward] = loglike[~overshot]
            coef[onward] += last_step[onward]

            active = active[overshot | (length >= _LAST_STEP)]  # NaN is neither done nor active
            if not len(active):
                break
        terms = Terms(*fields)
        coef[np.isnan(terms.log_density[:, 0])] = np.nan
        return coef, terms

    def at(self, t: Array, rows: Picks) -> tuple[Array, Terms]:
        """Return the best coefficients at ``t`` and the rows' terms, starting from the nearest solution so far."""
        rows = np.arange(len(self.unit)) if rows is None else rows
        coef, terms = self._maximize_coefficients(t, rows, self._starts.nearest(t, rows))
        self._starts.keep(t, rows, coef)
        return coef, terms

    def limit(self) -> Array:
        """Return a ``u`` just past the largest variance."""
        return np.log1p(1.5 * LARGEST_VARIANCE / self.unit)

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        """Return a function that has the sign and the roots of the score in ``t``.

        For normal true values the score is ``(A - T) / 2``, where ``T`` is the information, and near a root
        ``asinh(2 score / T)`` is ``log(A / T)``. Unlike that, it exists for gamma risks too. Past the largest variance
        it is set well below 0, so that a likelihood that still rises has a mode there.
        """
        _, terms = self.at(t, rows)
        ratio = 2 * total(terms.in_t) / total(terms.information)
        return np.where(t > LARGEST_VARIANCE, -9.0, np.arcsinh(ratio))

    def loglike(self, t: Array, rows: Picks) -> Array:
        """Return the profile log-likelihood. Past twice the largest variance it plunges, so that intervals end."""
        end = 2 * LARGEST_VARIANCE
        _, terms = self.at(np.minimum(t, end), rows)
        return total(terms.log_density) - 1e3 * np.log(np.maximum(t / end, 1))

    def covariance(self, coef: Array, t: Array, free: Array) -> Array:
        """Return `exact.profile.covariance`. Coefficients that are not estimated have the variance 0."""
        at = self.terms(coef, t)
        mixed = at.mixed * self._estimated
        back = self.back * self._estimated
        return covariance(self.design, back, at.information, mixed, at.twice_in_t, free, free & (t > 0))


def _after_step(at: Terms, change: Array) -> Terms:
    """Move the log density and its first derivatives by a small change in ``eta``, with Taylor's formula."""
    return at._replace(
        log_density=at.log_density + change * (at.score - change * at.information / 2),
        score=at.score - change * at.information,
        in_t=at.in_t + change * at.mixed,
    )


def separated_rows(marginal: Suppressed, stand_ins: Array, x: Array) -> Array:
    """Mark the rows of one data set that the (k, p) design can fit perfectly. Then no maximum exists."""
    present = ~np.isnan(stand_ins)
    out = np.zeros(len(present), bool)
    law = marginal.law_class(marginal.known[..., present])
    out[present] = separated(law, stand_ins[present], x[present])
    return out


def _has_maximum(marginal: Suppressed, design: Design, free: Array) -> Array:
    """Return (B,) False where no count is published, or an estimate is infinite or is not identified.

    Newton's method would not find separation, as a hidden row's score is lost in rounding before it has run far.
    """
    stand_ins = marginal.stand_ins()
    present = ~np.isnan(stand_ins)
    sound = may_have_maximum(marginal.law, stand_ins, design, present, free)
    sound &= (present & (marginal.y != HIDDEN)).any(axis=-1)
    if design is not None:
        # The test for separation is slow, and can fail only if the rows that bound their own value lack full rank.
        bounded = in_between(marginal.law, stand_ins)
        doubtful = sound & dependent_columns(design * bounded[:, None]).any(axis=-1)
        for i in doubtful.nonzero()[0]:
            sound[i] = not separated_rows(marginal, stand_ins[i], take(design, np.array([i]))[0].T).any()
    return sound


@quiet
def fit_stack(
    marginal: Suppressed, design: Design, homogeneous: bool, maxiter: int = MAXITER, *, estimated: bool = True
) -> ExactFits:
    """Fit the (B, k) counts of ``marginal`` by maximum likelihood. An infinite or unidentified estimate is NaN.

    The variance is held at 0 if the fit is ``homogeneous``, or if there are no more rows than coefficients.
    """
    p = 1 if design is None else design.shape[1]
    free = (total(~np.isnan(marginal.stand_ins())) > p) & (not homogeneous)
    keep = _has_maximum(marginal, design, free)
    if not keep.any():
        return ExactFits(*failed(len(keep), (p + 1,), (p + 1, p + 1)))
    kept_design = take_design(design, keep.nonzero()[0])
    likelihood = SuppressedProfile(replace(marginal, y=marginal.y[keep]), kept_design, estimated)
    return at_maximum(likelihood, free, keep, maxiter)
