"""Roots of many one-dimensional equations at once.

An equation is called as ``f(x, rows)``, with one ``x`` for each entry of ``rows``. Tolerances are
absolute, so ``x`` must be free of units. SciPy's elementwise solver costs more for each call than a
whole small fit.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..stacks import Array

Equation: TypeAlias = Callable[[Array, Array], Array]
MAXITER = 200


class Solution(NamedTuple):
    value: Array
    converged: Array


def find_root(f: Equation, rows: Array, a: Array, b: Array, fa: Array, fb: Array, maxiter: int = MAXITER) -> Solution:
    """Solve ``f = 0`` between ``a`` and ``b``, where it changes sign: secant steps guarded by bisection."""
    root, converged = np.empty(len(rows)), np.zeros(len(rows), bool)
    active = np.arange(len(rows))
    far = a  # the end of the bracket opposite b
    for iteration in range(maxiter + 1):
        last, span = a - b, far - b
        step = last * (fb / (fb - fa))
        secant, size = step * (span - step) >= 0, np.abs(last)
        if iteration > 5:
            secant &= np.abs(step) < 0.5 * size
        # The error left by a secant step is about the product of the last two steps, if the last is short.
        x, done = b + step, (np.abs(step) + 1e-7) * size <= 1e-10
        if not secant.all():
            x = np.where(secant, x, b + 0.5 * span + 0 * fb)
            done = done & secant | (np.abs(span) <= 1e-14 * (1 + np.abs(b))) | np.isnan(x)
        if not fb.all():
            x, done = np.where(fb == 0, b, x), done | (fb == 0)
        root[active] = x
        if done.all():
            converged[active] = True
            break
        if done.any():
            converged[active[done]] = True
            go = (~done).nonzero()[0]
            active, rows, x, b, fb, far = active[go], rows[go], x[go], b[go], fb[go], far[go]
        if iteration == maxiter:
            break
        fx = f(x, rows)
        far = np.where((fx > 0) == (fb > 0), far, b)
        a, fa, b, fb = b, fb, x, fx
    return Solution(root, converged & ~np.isnan(root))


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
    """Walk from ``start`` in growing steps until ``f`` changes sign, then solve. NaN if it never does."""
    a, fa = start.astype(float), f_start.astype(float)
    b, fb = a.copy(), fa.copy()
    stride = np.broadcast_to(step, a.shape).astype(float)
    active = np.arange(len(rows))
    for _ in range(MAXITER):
        if not len(active):
            break
        a[active], fa[active] = b[active], fb[active]
        b[active] += stride[active]
        fb[active] = f(b[active], rows[active])
        stride *= growth
        active = active[fa[active] * fb[active] > 0]
    fb[active] = np.nan
    return find_root(f, rows, a, b, fa, fb, maxiter)


def fixed_point(update: Equation, unit: Array, maxiter: int = MAXITER) -> Solution:
    """Solve ``t = max(0, update(t))``: the solution met first on the way up from 0.

    ``unit`` (B,) is the size below which ``t`` hardly matters.
    """

    def excess(u: Array, rows: Array) -> Array:
        return np.log1p(np.maximum(update(unit[rows] * np.expm1(u), rows), 0) / unit[rows]) - u

    value, everyone = np.zeros(len(unit)), np.arange(len(unit))
    first = excess(value, everyone)
    converged = ~np.isnan(first)
    value[~converged] = np.nan
    rows = everyone[first > 0]
    if len(rows):
        step = np.minimum(first[rows] + 0.01, 0.5)
        u, solved = next_root(excess, rows, value[rows], first[rows], step, growth=1.2, maxiter=maxiter)
        # An update that jumps changes sign without having a fixed point.
        converged[rows] = solved & (np.abs(excess(u, rows)) < 1e-6)
        value[rows] = unit[rows] * np.expm1(u)
    return Solution(value, converged)
