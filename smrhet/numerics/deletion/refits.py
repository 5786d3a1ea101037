"""Newton's method from the whole data's maximum to that without each row.

All the refits move together, in the coefficients and the variance at once. They start within a small part of a standard
error of their maxima. So, unlike the package's other maximisers, this one neither shortens its steps nor computes the
likelihood: a refit that does not converge promptly is left unsolved, for the caller's full search.

Points and the design ``z`` are defined in `Likelihood`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..stacks import BLOCK, Array, Tick, blocks, inverse, quiet, total
from . import sums
from .likelihoods import Likelihood, Terms, split
from .modes import MOST_LEVERAGE, single_mode

FEWEST_SPARE_ROWS = 30
"""With fewer rows beyond the coefficients, a row moves the fit too far, and the full refits are quick."""
_TOLERANCE = 1e-7
"""The last Newton step, and the polynomials' error, must be within this many standard errors."""
_LONGEST_STEP = 10
"""A step of this many standard errors shows that the refit is not near the whole data's maximum."""
_MOST_STEPS = 12
_MARGIN = 1.5
"""The polynomials cover this multiple of the first step, which leaves room for the later ones."""
_DIRECT_PASSES = 3
"""A refit by direct sums takes about this many passes over the rows."""

_Sums: TypeAlias = Callable[[Array, Array], Terms]
"""It returns the sums at (S, p + 1) points, each without its own row."""


class Deleted(NamedTuple):
    """The fit without each row. All but ``solved`` mean nothing where that is False."""

    params: Array
    """(S, p + 1) The coefficients, and then the variance. They are points until `without_each` returns them."""
    cov: Array
    """(S, p, p) The covariance of the coefficients, from the observed information."""
    known_cov: Array
    """The same, if the variance were known."""
    extra: Array
    """The sum of `Likelihood.extra`."""
    solved: Array


def _step(likelihood: Likelihood, free: bool, points: Array, at: Terms) -> tuple[Deleted, Array]:
    """Take one Newton step from the points, whose sums are ``at``. Also return its length in standard errors.

    The coefficients are eliminated first, which leaves one equation in the variance.
    """
    p = len(likelihood.z)
    _, t = split(points)

    # At a fixed variance the coefficients take coef_step. Their maximum moves by coef_per_t for each unit of t.
    known_cov = inverse(at.information.reshape(-1, p, p))
    coef_step = total(known_cov * at.score[:, None])
    coef_per_t = total(known_cov * at.mixed[:, None])
    squared_length = np.abs(total(coef_step * at.score))
    t_step = np.zeros_like(t)
    cov = known_cov
    if free:
        # These are the score and the information of the profile likelihood in t.
        score = at.in_t[:, 0] + total(at.mixed * coef_step)
        information = -at.twice_in_t[:, 0] - total(at.mixed * coef_per_t)
        if likelihood.restricted:
            # The score gains tr(cov Z W^2 Z') / 2. The information's like term is left out, which only slows the steps.
            score += total(known_cov.reshape(-1, p * p) * at.squared_information) / 2

        # The step stops at t = 0, and stays there if the likelihood falls from it.
        t_step = np.where(information > 0, np.maximum(score / information, -t), np.nan)
        t_step[(t == 0) & (score <= 0)] = 0
        squared_length += t_step**2 * np.abs(information)

        # Off the boundary, the uncertainty of t adds to that of the coefficients.
        t_variance = np.where(t + t_step > 0, 1 / information, 0)
        cov = known_cov + coef_per_t[:, :, None] * (coef_per_t * t_variance[:, None])[:, None]
    moved = points + np.column_stack([coef_step + coef_per_t * t_step[:, None], t_step])
    solved = squared_length < _TOLERANCE**2
    return Deleted(moved, cov, known_cov, at.extra[:, 0], solved), np.sqrt(squared_length)


def _maximize(likelihood: Likelihood, free: bool, evaluate: _Sums, found: Deleted, rows: Array) -> None:
    """Move these ``rows`` of ``found`` to their maxima, in place. A failed or very long step ends a refit."""
    for _ in range(_MOST_STEPS):
        points = found.params[rows]
        new, length = _step(likelihood, free, points, evaluate(points, rows))
        sound = length < _LONGEST_STEP
        for field, values in zip(found, new, strict=True):
            field[rows[sound]] = values[sound]
        rows = rows[sound & ~new.solved]
        if not len(rows):
            break


def _direct_sums_agree(likelihood: Likelihood, free: bool, found: Deleted, rows: Array) -> bool:
    """Tell whether direct sums confirm the refits that moved furthest, where the polynomials are at their worst."""
    coef, t = split(found.params[rows])
    distance = np.linalg.norm(coef, axis=1)
    in_both = distance * np.abs(t - likelihood.t)
    furthest = rows[[distance.argmax(), t.argmin(), t.argmax(), in_both.argmax()]]
    points = found.params[furthest]
    check, _ = _step(likelihood, free, points, sums.direct(likelihood, points, furthest))
    same_cov = np.allclose(check.cov, found.cov[furthest], rtol=0, atol=_TOLERANCE)
    same_extra = np.allclose(check.extra, found.extra[furthest], rtol=_TOLERANCE, atol=0)
    return bool(check.solved.all()) and same_cov and same_extra


def _by_polynomials(likelihood: Likelihood, free: bool, found: Deleted, rows: Array, tick: Tick) -> None:
    """Solve those of the ``rows`` that move little, in place, if they are enough to pay for the polynomials."""
    coef, t = split(found.params[rows])
    radii = _MARGIN * np.linalg.norm(coef, axis=1)
    spans = _MARGIN * np.abs(t - likelihood.t)
    largest_radius, largest_span = sums.Polynomials.largest_box(likelihood)
    near = (radii < largest_radius) & (spans < largest_span)
    if not near.any():
        return
    rows = rows[near]
    polynomials = sums.Polynomials(likelihood, radii[near].max(), spans[near].max())
    if polynomials.passes > _DIRECT_PASSES * len(rows):
        return
    polynomials.build(tick)
    for cut in blocks(len(rows), len(likelihood.z) ** 2, BLOCK // 2):
        tick()
        _maximize(likelihood, free, polynomials, found, rows[cut])
    rows = rows[found.solved[rows]]
    if len(rows) and not _direct_sums_agree(likelihood, free, found, rows):
        found.solved[rows] = False


def _first_step(likelihood: Likelihood, free: bool) -> Deleted:
    """Take the first step of every refit. They all start at the fit, so one pass over the rows serves them all."""
    n = likelihood.marginal.n
    starts = np.tile(likelihood.fitted_point, (n, 1))
    found, _ = _step(likelihood, free, starts, sums.less_own(likelihood, sums.at_fit(likelihood), starts, np.arange(n)))
    # Later steps write into these arrays, so no two of them may be the same one.
    return Deleted(*map(np.array, found))._replace(solved=np.zeros(n, bool))


@quiet
def without_each(likelihood: Likelihood, free: bool, tick: Tick) -> Deleted:
    """Return the global maximum without each row, in the coefficients and, if it is ``free``, the variance."""
    found = _first_step(likelihood, free)
    _, information = likelihood.marginal.mean_terms(likelihood.eta, likelihood.t)
    leverage = information * total(likelihood.z.T**2)
    eligible = (leverage < MOST_LEVERAGE) & np.isfinite(total(found.params))
    if free:
        eligible &= single_mode(likelihood, tick)
    rows = eligible.nonzero()[0]

    # The polynomials solve most rows, and direct sums the rest.
    _by_polynomials(likelihood, free, found, rows, tick)
    rows = rows[~found.solved[rows]]
    for cut in blocks(len(rows), likelihood.marginal.n):
        tick()
        _maximize(likelihood, free, partial(sums.direct, likelihood), found, rows[cut])

    # The points become the user's parameters.
    back = likelihood.back
    coef, _ = split(found.params)
    coef[:] = likelihood.coef + coef @ back.T
    return found._replace(cov=back @ found.cov @ back.T, known_cov=back @ found.known_cov @ back.T)
