"""Roots of many one-dimensional equations at once.

An equation is called as ``f(x, rows)``. ``rows`` says which of the equations are wanted, and ``x`` has one value for
each, so an equation that is solved costs nothing more. Tolerances are absolute, so ``x`` must be free of units.

The method is the secant method, guarded by bisection in the manner of Dekker (1969). SciPy's elementwise solver is
not used because each call of it costs more than a whole small fit.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..stacks import Array

Equation: TypeAlias = Callable[[Array, Array], Array]
MAXITER = 200

_TOLERANCE = 1e-10
"""The error that may be left in a root."""
_SHORTEST_STEP = 1e-7
"""The error estimate takes a step to be at least this long, so it is trusted only after a step below 1e-3."""
_NARROWEST_BRACKET = 1e-14
"""A bracket of this relative width holds only a few dozen floats, and so bisection ends."""
_FREE_ITERATIONS = 5
"""After these, a secant step must be less than half the last one, or else bisection is faster."""
_MOST_POINTS = 12
"""Interpolation through more equally spaced points than these gains nothing, as it magnifies their rounding."""

_LARGEST_MISMATCH = 1e-6
"""A fixed point satisfies its equation to this. It is far above `_TOLERANCE`, so only a jump fails."""


class Solution(NamedTuple):
    """The solution of each equation, and whether its search converged."""

    value: Array
    converged: Array


def find_root(f: Equation, rows: Array, a: Array, b: Array, fa: Array, fb: Array, maxiter: int = MAXITER) -> Solution:
    """Solve ``f = 0`` between ``a`` and ``b``, where it has the values ``fa`` and ``fb`` of opposite signs.

    In the loop ``b`` is the newest point and ``a`` the one before. The root lies between ``b`` and ``opposite``.
    An equation that gives NaN gets NaN.
    """
    root = np.empty(len(rows))
    converged = np.zeros(len(rows), bool)
    active = np.arange(len(rows))
    opposite = a
    for iteration in range(maxiter + 1):
        # The secant step leads to where the line through the last two points is 0. It must stay in the bracket.
        to_previous = a - b
        to_opposite = opposite - b
        step = to_previous * (fb / (fb - fa))
        last_length = np.abs(to_previous)
        use_secant = step * (to_opposite - step) >= 0
        if iteration > _FREE_ITERATIONS:
            use_secant &= np.abs(step) < 0.5 * last_length
        x = b + step

        # The error left by a secant step is about the product of the last two steps.
        done = (np.abs(step) + _SHORTEST_STEP) * last_length <= _TOLERANCE
        if not use_secant.all():
            x = np.where(use_secant, x, b + 0.5 * to_opposite)
            x[~np.isfinite(fb)] = np.nan
            bracket_closed = np.abs(to_opposite) <= _NARROWEST_BRACKET * (1 + np.abs(b))
            done = (done & use_secant) | bracket_closed | np.isnan(x)
        if not fb.all():
            exact = fb == 0
            x = np.where(exact, b, x)
            done |= exact

        root[active] = x
        if done.all():
            converged[active] = True
            break
        if done.any():
            converged[active[done]] = True
            unsolved = (~done).nonzero()[0]
            active = active[unsolved]
            rows = rows[unsolved]
            x = x[unsolved]
            b = b[unsolved]
            fb = fb[unsolved]
            opposite = opposite[unsolved]
        if iteration == maxiter:
            break

        fx = f(x, rows)
        opposite = np.where((fx > 0) == (fb > 0), opposite, b)
        a = b
        fa = fb
        b = x
        fb = fx
    return Solution(root, converged & ~np.isnan(root))


def interpolated_root(x: list[float], fx: list[float], cell: int, maxiter: int = MAXITER) -> float | None:
    """Read the root of one falling function from its values ``fx`` on a fine grid ``x``, or return None if in doubt.

    The root lies between the points ``cell`` and ``cell + 1``. This is inverse interpolation by Neville's scheme: ``x``
    is taken as a polynomial in ``f``, and evaluated at ``f = 0``. Each iteration adds the next nearest point. It works
    on plain floats, and so costs less than one more evaluation of the function would.
    """
    first = max(cell - _MOST_POINTS // 2 + 1, 0)
    window = range(first, min(first + _MOST_POINTS, len(x)))
    nearest_first = sorted(window, key=lambda point: abs(point - cell - 0.5))
    values: list[float] = []
    estimates: list[float] = []  # entry i is from the polynomial through the points from the i-th on
    root = last_change = math.inf
    for point in nearest_first[: maxiter + 1]:
        # x is a function of f only for as long as f keeps falling.
        inward = point + 1 if point <= cell else point - 1
        if not (fx[point] - fx[inward]) * (point - inward) < 0:
            return None
        value = fx[point]
        estimate = x[point]
        estimates.append(estimate)
        for i in reversed(range(len(values))):
            estimate = estimates[i] = (value * estimates[i] - values[i] * estimate) / (value - values[i])
        values.append(value)
        change = abs(estimate - root)
        root = estimate
        # One small change may be chance, so two in a row are asked for.
        if change + last_change <= _TOLERANCE:
            return root if x[cell] <= root <= x[cell + 1] else None
        last_change = change
    return None


def next_root(
    f: Equation,
    rows: Array,
    start: Array,
    f_start: Array,
    step: Array | float,
    *,
    growth: float = 2.0,
    maxiter: int = MAXITER,
) -> Solution:
    """Step away from ``start`` until ``f`` changes sign, and solve there. The root is NaN if the sign never changes.

    ``f_start`` is ``f`` at ``start``. The sign of ``step`` gives the direction, and each step is ``growth`` times the
    last. A slower growth costs more steps, and is less likely to pass over a pair of roots.
    """
    a = start.astype(float)
    fa = f_start.astype(float)
    b = a.copy()
    fb = fa.copy()
    steps = np.broadcast_to(step, a.shape).astype(float)
    active = np.arange(len(rows))
    for _ in range(MAXITER):
        if not len(active):
            break
        a[active] = b[active]
        fa[active] = fb[active]
        b[active] += steps[active]
        fb[active] = f(b[active], rows[active])
        steps *= growth
        same_sign = fa[active] * fb[active] > 0
        active = active[same_sign]
    fb[active] = np.nan
    return find_root(f, rows, a, b, fa, fb, maxiter)


def fixed_point(update: Equation, unit: Array, maxiter: int = MAXITER) -> Solution:
    """Solve ``t = max(0, update(t))`` for a variance ``t``, and return the solution met first on the way up from 0.

    ``unit`` (B,) is the size below which ``t`` hardly matters. Repeating the update can cycle, so the equation is
    solved as a root, on the scale ``u = log(1 + t / unit)``.
    """

    def excess(u: Array, rows: Array) -> Array:
        updated = np.maximum(update(unit[rows] * np.expm1(u), rows), 0)
        return np.log1p(updated / unit[rows]) - u

    value = np.zeros(len(unit))
    everyone = np.arange(len(unit))
    at_zero = excess(value, everyone)
    converged = ~np.isnan(at_zero)
    value[~converged] = np.nan
    rows = everyone[at_zero > 0]
    if len(rows):
        # The first step goes just past one update. The steps are kept short so as not to pass the first solution.
        step = np.minimum(at_zero[rows] + 0.01, 0.5)
        u, solved = next_root(excess, rows, value[rows], at_zero[rows], step, growth=1.2, maxiter=maxiter)
        # An update that jumps changes sign without having a fixed point.
        converged[rows] = solved & (np.abs(excess(u, rows)) < _LARGEST_MISMATCH)
        value[rows] = unit[rows] * np.expm1(u)
    return Solution(value, converged)
