"""Parts of a formula that look at a whole column, such as ``x.mean()`` in ``I(x - x.mean())``.

patsy remembers only its own transforms, such as ``center(x)``. Anything else it computes afresh on new data, so one new
row would always lie at the mean. Here a *statistic*, which sums a column up in a few numbers, keeps the value that it
had in the fit. What cannot be kept so, such as ranks, is detected, so that the prediction can be refused.
"""

import ast
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from . import factors
from .factors import Data, Scope

_SIZE = re.compile(r"len\(.*\)|.*\.shape\[.*\]")
"""The number of rows, as in ``np.ones(len(x))``, must follow the new data."""
_OWN_NAMES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
"""Inside these a column's name may mean something else."""
_ROUNDING = 1e-9
"""Values this close are equal. The rounding of a matrix product, as in a spline, depends on the number of rows."""


def _statistic(code: str, data: Data, scope: Scope) -> object:
    """The value of ``code`` if it is a statistic, and otherwise None.

    A statistic is computed from a column. It is a number, a date, or an array that has no value for each row.
    """
    used = [name for name in factors.names(code).values if name in data]
    if not used or _SIZE.fullmatch(code):
        return None
    try:
        value = factors.evaluate(code, data, scope)
    except ValueError:
        return None
    if isinstance(value, pd.Timestamp):
        return value
    if not isinstance(value, int | float | np.number | np.ndarray) or np.asarray(value).dtype.kind not in "fiu":
        return None
    if np.ndim(value) == 0:
        return np.asarray(value).item()
    n_rows = len(data[used[0]])
    return None if n_rows in np.shape(value) else value


def _statistics_in(node: ast.AST, data: Data, scope: Scope) -> Iterator[tuple[str, object]]:
    """The outermost statistics below ``node``, each with its value."""
    for child in ast.iter_child_nodes(node):
        value = None
        if isinstance(child, ast.Call | ast.BinOp | ast.Subscript):
            value = _statistic(ast.unparse(child), data, scope)
        if value is not None:
            yield ast.unparse(child), value
        elif not isinstance(child, _OWN_NAMES):
            yield from _statistics_in(child, data, scope)


def statistics(codes: Iterable[str], data: Data, scope: Scope) -> dict[str, object]:
    """The statistics in the factors with these ``codes``, by their text, with their values at ``data``."""
    trees = (ast.parse(code.strip(), mode="eval").body for code in codes)
    return dict(found for tree in trees for found in _statistics_in(tree, data, scope))


def by_name(statistics: Mapping[str, object]) -> dict[str, object]:
    """The values, under the names that `with_names` gives them."""
    return {f"_statistic_{number}": value for number, value in enumerate(statistics.values())}


def with_names(code: str, statistics: Mapping[str, object]) -> str:
    """``code`` with a name in the place of each of the ``statistics``."""
    names = dict(zip(statistics, by_name(statistics), strict=True))

    class Renamer(ast.NodeTransformer):
        """Walks the syntax tree, and stops at each statistic to put its name there."""

        def visit(self, node: ast.AST) -> ast.AST:
            if isinstance(node, ast.expr) and ast.unparse(node) in names:
                return ast.Name(names[ast.unparse(node)], ast.Load())
            return node if isinstance(node, _OWN_NAMES) else self.generic_visit(node)

    return ast.unparse(Renamer().visit(ast.parse(code.strip(), mode="eval")))


def _lower(row: pd.Series) -> pd.Series:
    return _moved(row, -1)


def _higher(row: pd.Series) -> pd.Series:
    return _moved(row, 1)


def _moved(row: pd.Series, direction: int) -> pd.Series:
    """A number or a date a little higher (1) or lower (-1). A label stays as it is."""
    if row.dtype.kind == "i":
        return row + direction
    if row.dtype.kind == "f":
        return row + direction * 0.01 * (row.abs() + 1)
    if row.dtype.kind in "mM":
        return row + pd.Timedelta(days=direction)
    return row


def _relabelled(row: pd.Series) -> pd.Series:
    """Another label, which for text sorts first. A number stays as it is."""
    if row.dtype == "category":
        return pd.Series(pd.Categorical.from_codes((row.cat.codes + 1) % len(row.cat.categories), dtype=row.dtype))
    return pd.Series([" "], dtype=row.dtype) if isinstance(row.iloc[0], str) else row


def depends_on_other_rows(
    evaluate: Callable[[dict[str, object]], Any], data: Data, constants: Mapping[str, object]
) -> bool:
    """Whether a factor's value in the first row of ``data`` changes with the rows that stand beside it.

    That row is evaluated with all the others, alone, and after a lower, a higher and a differently labelled row. An
    arrangement that the factor cannot take, as when a spline's range is left, says nothing.
    """

    def value_at(position: int, rows: Data) -> np.ndarray | None:
        """The factor's value in one of these ``rows``, or None if it cannot be evaluated on them."""
        try:
            value = evaluate({**rows, **constants})
            # C(...) holds its values as data.
            return np.asarray(value.data if hasattr(value, "contrast") else value)[position : position + 1]
        except Exception:  # the user's code may raise anything
            return None

    first = {name: series.iloc[:1] for name, series in data.items()}
    values = [value_at(0, data), value_at(0, first)]
    for changed in _lower, _higher, _relabelled:
        two = {name: pd.concat([changed(row), row], ignore_index=True) for name, row in first.items()}
        values.append(value_at(1, two))
    found = [value for value in values if value is not None]
    return not all(
        np.array_equal(found[0], value) or factors.same(found[0], value, tolerance=_ROUNDING) for value in found[1:]
    )
