"""One factor of a formula is a piece of Python: the names that it uses, and what it makes of them.

*Factor* is patsy's word for any expression between the operators of a formula, numeric or not. ``y ~ log(dose) +
C(arm)`` has the factors ``y``, ``log(dose)`` and ``C(arm)``. A factor's text is its ``code``.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .size import GUARDED_SPLINES

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_TRIAL_BUILTINS = BUILTINS | GUARDED_SPLINES
"""A factor is tried out before patsy builds it. In that trial, a spline checks its size before it takes the memory."""
_MOST_DOUBTFUL = 6
"""`lookups` tries every subset of the doubtful names, so it considers only this many of them."""
_RELATIVE_ROUNDING = 1e-12
"""Two evaluations that differ by less than this share differ only by rounding."""

_T = TypeVar("_T")
Data: TypeAlias = Mapping[str, pd.Series]
"""The columns that a formula uses, by name."""
Scope: TypeAlias = Mapping[str, object]
"""The caller's own variables and functions, by name."""


class Names(NamedTuple):
    """The names that a factor refers to. In ``log(dose)``, ``dose`` is a value and ``log`` a function."""

    values: tuple[str, ...]
    functions: tuple[str, ...]


def explained(action: Callable[[], _T], what: str) -> _T:
    """Run a part of the user's formula, and turn whatever goes wrong into the ValueError "Cannot ``what``"."""
    try:
        return action()
    except Exception as error:
        if isinstance(error, patsy.PatsyError):
            detail = error.message
        elif type(error) is ValueError:
            detail = str(error)
        else:
            detail = f"{type(error).__name__}: {error}"
        raise ValueError(f"Cannot {what}: {detail}") from error


@lru_cache(maxsize=1024)
def names(code: str) -> Names:
    """The values and the functions that a factor refers to."""
    nodes = list(ast.walk(explained(lambda: ast.parse(code.strip(), mode="eval"), f"read {code!r}")))
    calls = [node for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
    called = {id(call.func) for call in calls}
    # The variable of a comprehension and the argument of a lambda are the factor's own, and refer to nothing outside.
    bound = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    used = [node for node in nodes if isinstance(node, ast.Name) and node.id not in bound]
    # patsy's Q("a b") refers to a column whose name is no Python name.
    quoted = [call.args[0] for call in calls if getattr(call.func, "id", "") == "Q" and call.args]
    values = [node.id for node in used if id(node) not in called]
    values += [str(node.value) for node in quoted if isinstance(node, ast.Constant)]
    functions = [node.id for node in used if id(node) in called]
    return Names(tuple(values), tuple(functions))


def is_bare(code: str) -> bool:
    """Whether a factor is just a column: ``x`` or ``Q('x')``."""
    match ast.parse(code.strip(), mode="eval").body:
        case ast.Name() | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant()]):
            return True
    return False


def as_label(code: str) -> str | None:
    """The column that a factor such as ``g`` or ``C(g, Sum)`` takes as it is, if there is one."""
    node = ast.parse(code.strip(), mode="eval").body
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "C" and node.args:
        code = ast.unparse(node.args[0])
    return names(code).values[0] if is_bare(code) else None


def evaluate(code: str, data: Data, scope: Scope) -> Any:
    """The value of a factor, which the user's code may make anything.

    A name is looked up in ``data``, then in ``scope``, and then among patsy's functions.
    """
    environment = patsy.EvalEnvironment([dict(data), scope, _TRIAL_BUILTINS])
    return explained(lambda: environment.eval(code), f"evaluate {code!r}")


def attempt(code: str, data: Data, scope: Scope) -> np.ndarray | None:
    """The factor's values, or None if it fails. Those of ``C(...)`` are its labels, as text."""
    try:
        value = evaluate(code, data, scope)
        return np.asarray(value.data).astype(str) if hasattr(value, "contrast") else np.asarray(value)
    except ValueError:
        return None


def same(a: np.ndarray | None, b: np.ndarray | None, tolerance: float = 0.0) -> bool:
    """Whether two evaluations of a factor agree, to rounding or to this absolute ``tolerance``."""
    if a is None or b is None or a.shape != b.shape:
        return False
    if a.dtype.kind in "fiu" and b.dtype.kind in "fiu":
        return bool(np.allclose(a, b, rtol=_RELATIVE_ROUNDING, atol=tolerance, equal_nan=True))
    return bool((a.astype(str) == b.astype(str)).all())


def _overflows(code: str, floats: Data, scope: Scope) -> bool:
    """Whether any step of the factor passes the range of 64-bit integers."""
    steps = (node for node in ast.walk(ast.parse(code.strip())) if isinstance(node, ast.BinOp | ast.Call))
    values = (attempt(ast.unparse(step), floats, scope) for step in steps)
    return any(v is not None and v.dtype.kind == "f" and (np.abs(v) >= 2.0**63).any() for v in values)


def needs_integers(code: str, name: str, data: Data, scope: Scope) -> bool:
    """Whether the factor would mean something else if the whole numbers of ``name`` were floats.

    Where it would not, floats are safer: powers of 64-bit integers wrap round in silence.
    """
    if is_bare(code):
        return False
    floats = {**data, name: data[name].astype(float)}
    with_integers = attempt(code, data, scope)
    if with_integers is None or same(with_integers, attempt(code, floats, scope)):
        return False
    # If the two differ because the integers overflowed, it is the floats that are right.
    return not _overflows(code, floats, scope)


def _subsets_from_largest(items: list[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(items), 0, -1):
        yield from combinations(items, size)


def _relabelled(data: Data, index: pd.Index) -> Data:
    return {name: series.set_axis(index) for name, series in data.items()}


def lookups(
    code: str,
    doubtful: list[str],
    sample: Callable[[list[str]], tuple[dict[str, pd.Series], pd.Index]],
    scope: Scope,
) -> tuple[str, ...]:
    """Those of the caller's lists and Series that the factor uses whole, as ``rates`` in ``I(area.map(rates))``.

    The ``doubtful`` names could each be such a lookup, or hold a value for each row. The factor is tried on a sample of
    the rows, with some of them left whole. They are lookups if it then gives a value for each row of the sample.
    ``sample(names)`` returns the sample of the frame's columns and of those ``names``, and its row labels.
    """
    for whole in _subsets_from_largest(doubtful[:_MOST_DOUBTFUL]):
        try:
            data, index = sample([name for name in doubtful if name not in whole])
        except ValueError:
            continue
        # A lookup gives the same values under other row labels. A Series that pandas aligns with the rows does not.
        other_index = pd.RangeIndex(-len(index), 0)
        values = attempt(code, _relabelled(data, index), scope)
        other_values = attempt(code, _relabelled(data, other_index), scope)
        has_one_for_each_row = values is not None and values.shape[:1] == (len(index),)
        if data and has_one_for_each_row and same(values, other_values):
            return whole
    return ()
