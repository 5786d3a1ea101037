"""One factor of a formula is a piece of Python: the names that it uses, and what it makes of them."""

import ast
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .size import GUARDED_SPLINES

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_TRIAL_BUILTINS = BUILTINS | GUARDED_SPLINES


def explained(action: Callable[[], Any], what: str) -> Any:
    """Run users' formula code, and turn whatever goes wrong into a ValueError."""
    try:
        return action()
    except Exception as error:
        detail = str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
        detail = error.message if isinstance(error, patsy.PatsyError) else detail
        raise ValueError(f"Cannot {what}: {detail}") from error


@lru_cache(maxsize=1024)
def names(code: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The values and the functions that a factor refers to."""
    nodes = list(ast.walk(explained(lambda: ast.parse(code.strip(), mode="eval"), f"read {code!r}")))
    calls = [node for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
    called = {id(call.func) for call in calls}
    bound = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    used = [node for node in nodes if isinstance(node, ast.Name) and node.id not in bound]
    quoted = [call.args[0] for call in calls if getattr(call.func, "id", "") == "Q" and call.args]
    values = [node.id for node in used if id(node) not in called]
    values += [str(node.value) for node in quoted if isinstance(node, ast.Constant)]
    return tuple(values), tuple(node.id for node in used if id(node) in called)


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
    return names(code)[0][0] if is_bare(code) else None


def evaluate(code: str, data: Mapping[str, pd.Series], scope: Mapping[str, Any]) -> Any:
    environment = patsy.EvalEnvironment([dict(data), scope, _TRIAL_BUILTINS])
    return explained(lambda: environment.eval(code), f"evaluate {code!r}")


def _attempt(code: str, data: Mapping[str, pd.Series], scope: Mapping[str, Any]) -> np.ndarray | None:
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
        return bool(np.allclose(a, b, rtol=1e-12, atol=tolerance, equal_nan=True))
    return bool((a.astype(str) == b.astype(str)).all())


def _overflows(code: str, floats: Mapping[str, pd.Series], scope: Mapping[str, Any]) -> bool:
    """Whether any step of the factor passes the range of 64-bit integers."""
    steps = (node for node in ast.walk(ast.parse(code.strip())) if isinstance(node, ast.BinOp | ast.Call))
    values = (_attempt(ast.unparse(step), floats, scope) for step in steps)
    return any(v is not None and v.dtype.kind == "f" and (np.abs(v) >= 2.0**63).any() for v in values)


def needs_integers(code: str, name: str, data: Mapping[str, pd.Series], scope: Mapping[str, Any]) -> bool:
    """Whether the factor would mean something else if the whole numbers of ``name`` were floats.

    Where it would not, floats are safer: powers of 64-bit integers wrap round in silence.
    """
    if is_bare(code):
        return False
    floats = {**data, name: data[name].astype(float)}
    whole = _attempt(code, data, scope)
    return whole is not None and not same(whole, _attempt(code, floats, scope)) and not _overflows(code, floats, scope)


def _largest_first(items: list[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(items), 0, -1):
        yield from combinations(items, size)


def lookups(
    code: str,
    doubtful: list[str],
    sample: Callable[[list[str]], tuple[dict[str, pd.Series], pd.Index]],
    scope: Mapping[str, Any],
) -> tuple[str, ...]:
    """Those of the caller's lists and Series that the factor uses whole, and not row by row.

    With such a one left as it is, the factor gives a value for each of some rows, whatever their labels.
    ``sample`` gives those rows of the frame's columns and of the named others, and their labels.
    """
    for whole in _largest_first(doubtful[:6]):
        try:
            data, index = sample([name for name in doubtful if name not in whole])
        except ValueError:
            continue
        first, second = (
            _attempt(code, {name: series.set_axis(labels) for name, series in data.items()}, scope)
            for labels in (index, pd.RangeIndex(-len(index), 0))
        )
        if data and first is not None and first.shape[:1] == (len(index),) and same(first, second):
            return whole
    return ()
