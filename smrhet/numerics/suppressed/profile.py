"""The likelihood of `marginals` as a function of the variance ``t``, and its global maximum.

A true value's density and the probability of a range of counts are both log-concave on the scale of the linear
predictor. So at any ``t`` the likelihood is concave in the coefficients (Prékopa 1973), and `exact.newton_profile`
finds their maximum. A hidden row's information can grow faster than `solvers.concave` allows for, so steps are checked.

`solvers.profile` then searches ``t`` for every mode. The bounds that shorten that search for whole counts are not known
to hold here. So it covers every variance up to `LARGEST_VARIANCE`, in finer cells, and the tests check it against a
brute-force search.
"""

from dataclasses import replace

import numpy as np

from ..exact.newton_profile import END_OF_SEARCH, ExactFits, NewtonProfile
from ..exact.profile import in_between, may_have_maximum, separated
from ..normal.regression import Design, combine, dependent_columns, take_design
from ..solvers.roots import MAXITER
from ..stacks import Array, Picks, failed, quiet, take, total
from .marginals import HIDDEN, Suppressed, Terms

_LEAST_INFORMATION = 1e-12
"""A hidden row's information is a difference, and below this it is rounding error."""


class SuppressedProfile(NewtonProfile[Terms]):
    """The `Profile` of a stack of data sets: ``marginal`` has (B, k) counts, where NaN is an absent row."""

    curvature = 5.0
    """Twice the bound of `ExactProfile`. A larger one costs more cells, and can miss less."""
    last_step = 1e-4
    most_steps = 200
    may_overshoot = True

    @quiet
    def __init__(self, marginal: Suppressed, design: Design, estimated: bool = True) -> None:
        self._marginal = marginal
        self.width = marginal.n * marginal.whole.cost * marginal.width
        # A hidden row may have as much information as the first count above its range.
        super().__init__(marginal.law, marginal.stand_ins(), design, marginal.high + 1, estimated)

    def terms(self, coef: Array, t: Array, rows: Picks = None) -> Terms:
        present = take(self.present, rows)
        marginal = replace(self._marginal, y=np.where(present, take(self._marginal.y, rows), 0))
        eta = combine(take_design(self.design, rows), coef)
        found = Terms(*np.where(present, marginal.terms(eta, t[:, None]), 0))
        return found._replace(information=np.maximum(found.information, _LEAST_INFORMATION * present))

    def limit(self) -> Array:
        return np.log1p(END_OF_SEARCH / self.unit)

    def log_score_ratio_of(self, terms: Terms) -> Array:
        """Return a function that has the sign and the roots of the score in ``t``.

        For normal true values the score is ``(A - T) / 2``, where ``T`` is the information, and near a root
        ``asinh(2 score / T)`` is ``log(A / T)``. Unlike that, it exists for gamma risks too.
        """
        return np.arcsinh(2 * total(terms.in_t) / total(terms.information))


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
    return likelihood.fits(free, keep, maxiter)
