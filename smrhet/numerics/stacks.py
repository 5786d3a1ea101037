"""Small array operations on stacks of data sets. The package's docstring defines a stack and its shapes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""Its entries may be floats, whole numbers or flags."""
Number: TypeAlias = Array | float
Picks: TypeAlias = Array | None
"""Positions of data sets in a stack, possibly repeated; None is all of them, in order."""
Tick: TypeAlias = Callable[[], object]
"""Called after each step of long work, to move a progress bar."""

BLOCK = 2**15
"""Numbers in one working array, so that a kernel's temporaries stay in the processor's cache."""
TINY = 1e-300
"""It stands in for 0 under a logarithm or in a denominator, and is lost in any sum that matters."""

_P = ParamSpec("_P")
_T = TypeVar("_T")


def quiet(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Silence NumPy inside a function that deals with infinities and NaN itself."""

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def no_tick() -> None:
    """Do nothing. This is the `Tick` of work that shows no progress."""


def total(a: Array) -> Array:
    """Sum over the rows of each data set. On small arrays this is quicker than `numpy.sum`."""
    return np.add.reduce(a, axis=-1)


def dot(a: Array, b: Array) -> Array:
    """Sum the products over the rows. This avoids BLAS, whose rounding depends on the number of threads."""
    # einsum needs no temporary array, but takes longer to start.
    if a.size < 2048:
        return np.add.reduce(a * b, axis=-1)
    return np.einsum("...k,...k->...", a, b)


def arrange(a: Array) -> Array:
    """Lay a (B, k) array out with its longer axis contiguous, where NumPy's loops are fastest."""
    return np.asfortranarray(a) if a.shape[0] > a.shape[1] else np.ascontiguousarray(a)


def take(a: Array, rows: Picks) -> Array:
    """Select data sets, keeping the memory layout. A shared array stays shared."""
    if rows is None or len(a) == 1:
        return a
    if a.ndim == 2 and a.flags.f_contiguous:
        return a.T.take(rows, axis=1).T
    return a.take(rows, axis=0)


def blocks(count: int, width: int, size: int = BLOCK) -> list[slice]:
    """Cut ``count`` items of ``width`` numbers each into slices of about ``size`` numbers."""
    step = max(1, size // max(width, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def inverse(matrices: Array) -> Array:
    """Invert (B, p, p) matrices; a singular one gives NaN and leaves the others alone."""
    if matrices.shape[-1] <= 1:
        return 1 / matrices
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices)[0] == 0
        return np.linalg.inv(np.where(singular[..., None, None], np.nan, matrices))


def failed(count: int, *shapes: tuple[int, ...]) -> list[Array]:
    """Return NaN results of these shapes for ``count`` data sets, and then False for their convergence."""
    return [*(np.full((count, *shape), np.nan) for shape in shapes), np.zeros(count, bool)]


def scatter(values: Array, keep: Array) -> Array:
    """Put the results of the kept data sets back in place; the others get NaN, or False."""
    if keep.all():
        return values
    out = np.full((len(keep), *values.shape[1:]), False if values.dtype == bool else np.nan)
    out[keep] = values
    return out
