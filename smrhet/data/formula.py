"""From a patsy formula and a frame to a response and a design, and the same design for new data."""

import ast
import builtins
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..numerics.stacks import Array, quiet
from ..support.options import warn
from ..support.text import listing
from . import columns

MOST_COLUMNS = 500
MOST_CELLS = 10**8
_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_KEEP_ROWS = patsy.NAAction(NA_types=[])


def check_size(rows: int, width: int, cause: str = "") -> None:
    if width > MOST_COLUMNS or rows * width > MOST_CELLS:
        raise ValueError(
            f"The design is too large: {rows} rows by about {width} columns, where the limit is "
            f"{MOST_COLUMNS} columns and {MOST_CELLS:.0e} cells.{cause}"
        )


def _explained(action: Callable[[], Any], what: str) -> Any:
    """Run users' formula code, and turn whatever goes wrong into a ValueError."""
    try:
        return action()
    except Exception as error:
        detail = error.message if isinstance(error, patsy.PatsyError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"Cannot {what}: {detail}") from error


def _names(code: str) -> tuple[list[str], list[str]]:
    """The values and the functions that a factor refers to."""
    nodes = list(ast.walk(_explained(lambda: ast.parse(code.strip(), mode="eval"), f"read {code!r}")))
    calls = [node for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
    called = {id(call.func) for call in calls}
    bound = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    names = [node for node in nodes if isinstance(node, ast.Name) and node.id not in bound]
    quoted = [call.args[0] for call in calls if getattr(call.func, "id", "") == "Q" and call.args]
    values = [node.id for node in names if id(node) not in called]
    values += [str(node.value) for node in quoted if isinstance(node, ast.Constant)]
    return values, [node.id for node in names if id(node) in called]


def _is_bare(code: str) -> bool:
    """Whether a factor is just a column: ``x`` or ``Q('x')``."""
    match ast.parse(code.strip(), mode="eval").body:
        case ast.Name() | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant()]):
            return True
    return False


def plain_column(series: pd.Series, name: str) -> pd.Series:
    """A column in a type that patsy reads well: floats, whole numbers, booleans or a Categorical."""
    series = series.reset_index(drop=True)
    if series.dtype == object:
        series = series.infer_objects()
    kind, present = series.dtype.kind, series.notna()
    if kind in "mM":
        return series
    if kind in "iub" and present.all():
        return series.astype(bool if kind == "b" else np.int64 if kind == "i" else float)
    inferred = pd.api.types.infer_dtype(series) if series.dtype != "category" else ""
    if kind in "fiuc" or inferred in ("floating", "integer", "mixed-integer-float", "decimal", "empty"):
        return pd.Series(columns.numbers(series, name))
    return pd.Series(columns.labels(series))


def _as_label(code: str) -> str | None:
    """The column that a factor such as ``g`` or ``C(g, Sum)`` takes as it is, if there is one."""
    node = ast.parse(code.strip(), mode="eval").body
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "C" and node.args:
        code = ast.unparse(node.args[0])
    return _names(code)[0][0] if _is_bare(code) else None


def _settled(series: pd.Series) -> pd.Series:
    """Booleans that had gaps become booleans again, once those rows are dropped."""
    is_boolean = series.dtype == "category" and {*map(type, series.cat.categories)} == {bool}
    return series.astype(bool) if is_boolean else series


class Formula:
    """A parsed formula, and the columns and outside names that it uses."""

    def __init__(self, text: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        if not isinstance(text, str):
            raise ValueError(f"formula must be text such as 'y ~ x'; got {type(text).__name__}.")
        self.text = text
        self._terms = _explained(lambda: patsy.ModelDesc.from_formula(text), f"read the formula {text!r}")
        left = [factor for term in self._terms.lhs_termlist for factor in term.factors]
        if len(left) != 1:
            raise ValueError(f"The formula needs one response, as in 'y ~ 1'; got {text!r}.")
        if not self._terms.rhs_termlist:
            raise ValueError(f"The formula {text!r} has no intercept and no covariate.")
        self.response = left[0].code
        self._factors = list(dict.fromkeys(f.code for term in self._terms.rhs_termlist for f in term.factors))
        self.columns: dict[str, pd.Series] = {}
        self._scope: dict[str, Any] = {}
        for code in (self.response, *self._factors):
            self._look_up(code, frame, scope)

    def _look_up(self, code: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        values, functions = _names(code)
        for name in values + functions:
            value = scope.get(name)
            if name in values and (name in frame.columns or name in frame.index.names):
                self.columns[name] = columns.column(frame, name, "the formula")
            elif name in functions and name in _BUILTINS and not callable(value):
                continue  # a variable of the caller's named C or I does not hide patsy's function
            elif isinstance(value, pd.DataFrame):
                raise ValueError(f"The formula refers to the frame {name!r}; use the names of data's columns.")
            elif isinstance(value, pd.Series) or isinstance(value, np.ndarray | list) and len(value) == len(frame):
                values_here = columns.as_series(columns.align(value, frame.index, name), name)
                self.columns[name] = values_here.set_axis(frame.index)
            elif name in scope and not _is_bare(code):
                self._scope[name] = value
            elif name == "np":
                self._scope[name] = np
            elif name in values and (name not in _BUILTINS and not hasattr(builtins, name) or _is_bare(code)):
                raise columns.unknown_column(frame, name, "the formula")

    def read(self, rows: Array) -> dict[str, pd.Series]:
        """The used columns at these positions, in plain types."""
        used = {name: series.iloc[rows] for name, series in self.columns.items()}
        out = {name: plain_column(series, name) for name, series in used.items()}
        for name in _names(self.response)[0]:
            if name in out and out[name].dtype == "category":
                is_number = [*map(columns.looks_numeric, out[name].cat.categories)]
                if _is_bare(self.response) or any(is_number):
                    out[name] = pd.Series(columns.numbers(used[name], f"The response {name!r}"))
        return out

    def _check_factors(self, index: pd.Index, evaluate: Callable[[str], Any]) -> None:
        """Look at each factor before patsy allocates a column for each of its levels."""
        widths = {}
        for code in self._factors:
            value = evaluate(code)
            boxed = hasattr(value, "contrast")
            value = value.data if boxed else value
            if not hasattr(value, "dtype"):
                value = np.asarray(value)
            if value.dtype.kind in "mM":
                raise ValueError(f"{code!r} holds dates or durations; convert it to a number, such as the year.")
            if not boxed and value.dtype.kind in "fiu":
                widths[code] = math.prod(value.shape[1:])
                continue
            series = columns.as_series(value, code)
            columns.reject(series.isna().to_numpy(), f"The factor {code!r} has no level for some rows", index)
            levels = series.unique()
            widths[code] = len(levels)
            text = [level for level in levels[:1000] if isinstance(level, str) and columns.looks_numeric(level)]
            if _is_bare(code) and 2 * len(text) > len(levels[:1000]):
                others = [repr(level) for level in levels[:1000] if level not in text]
                cause = f", beside {listing(others, len(others))}," if others else ""
                warn(
                    f"{code!r} holds numbers as text, such as {text[0]!r}{cause} and is treated as a factor. "
                    f"Convert it to numbers for a slope, or write C({code})."
                )
        width = sum(math.prod(widths[f.code] for f in term.factors) for term in self._terms.rhs_termlist)
        widest = max(widths, key=widths.__getitem__, default=None)
        cause = f" {widest!r} has {widths[widest]} levels: is it an identifier, or numbers as text?" if widest else ""
        check_size(len(index), width, cause)

    def _for_patsy(self, name: str, series: pd.Series) -> pd.Series:
        """A column in the type that its factors expect."""
        uses = [code for code in self._factors if name in _names(code)[0]]
        as_label = [_as_label(code) == name for code in uses]
        series = _settled(series)
        if series.dtype == "category":
            if not all(as_label) and self.columns[name].dtype != "category":
                return series.astype(object)  # an expression must see text as text
            return series.cat.remove_unused_categories() if any(as_label) else series
        if series.dtype.kind not in "fi":
            return series
        # Whole numbers stay whole only as labels, since powers of 64-bit integers wrap round.
        labelled = any(label and not _is_bare(code) for code, label in zip(uses, as_label, strict=True))
        whole = labelled and (series.abs() < 2**53).all() and (series % 1 == 0).all()
        return series.astype(np.int64 if whole else float)

    def _kind(self, name: str, series: pd.Series) -> Any:
        """``"number"``, ``"label"``, or the levels and orderedness of a categorical that an expression uses."""
        in_expression = any(name in _names(code)[0] and _as_label(code) != name for code in self._factors)
        if series.dtype == "category" and in_expression:
            return [series.cat.categories.tolist(), series.cat.ordered]
        return "number" if series.dtype.kind in "fi" else "label"

    @quiet
    def build(self, data: Mapping[str, pd.Series], index: pd.Index) -> tuple[Array, Array, "Coding"]:
        """The response, the design and its coding, from complete rows."""
        data = {name: self._for_patsy(name, series) for name, series in data.items()}
        environment = patsy.EvalEnvironment([self._scope, _BUILTINS])

        def evaluate(code: str) -> Any:
            return _explained(lambda: environment.eval(code, inner_namespace=dict(data)), f"evaluate {code!r}")

        response = columns.numbers(
            columns.align(np.asarray(evaluate(self.response)), index, "The response"), self.response, index
        )
        self._check_factors(index, evaluate)
        terms = [self._terms.rhs_termlist]
        info = _explained(
            lambda: patsy.design_matrix_builders(terms, lambda: iter([data]), environment, _KEEP_ROWS)[0],
            f"build the design of {self.text!r}",
        )
        used = [name for name in data if any(name in _names(code)[0] for code in self._factors)]
        names = {name for code in self._factors for part in _names(code) for name in part}
        scope = {name: value for name, value in self._scope.items() if name in names}
        coding = Coding(info, {name: self._kind(name, data[name]) for name in used}, scope)
        return response, coding.matrix(data, len(index)), coding


class MainFactor(NamedTuple):
    """A categorical term of its own."""

    name: str
    levels: tuple[Any, ...]
    contrast: Array
    """A row for each level, and a column for each of the term's."""
    columns: slice


class Coding:
    """How a fitted formula turns columns into a design."""

    def __init__(self, info: patsy.DesignInfo, kinds: dict[str, Any], scope: dict[str, Any]) -> None:
        self.info, self.kinds, self.scope = info, kinds, scope

    def live(self) -> "Coding":
        return self

    def main_factors(self) -> list[MainFactor]:
        found = []
        for term, parts in self.info.term_codings.items():
            if len(term.factors) == 1 and parts and parts[0].contrast_matrices:
                ((factor, contrast),) = parts[0].contrast_matrices.items()
                levels = self.info.factor_infos[factor].categories
                found.append(MainFactor(factor.code, levels, contrast.matrix, self.info.term_slices[term]))
        return found

    def matrix(self, data: Mapping[str, pd.Series], rows: int) -> Array:
        if not self.info.factor_infos or not rows:
            return np.ones((rows, len(self.info.column_names)))
        build = patsy.build_design_matrices
        return np.asarray(_explained(lambda: build([self.info], data, NA_action=_KEEP_ROWS)[0], "build the design"))

    @quiet
    def transform(self, frame: pd.DataFrame) -> Array:
        """The design for new data; a row with a missing value is NaN."""
        data, complete = {}, np.ones(len(frame), bool)
        for name, kind in self.kinds.items():
            series = columns.column(frame, name, "the new data")
            data[name] = (
                pd.Series(columns.numbers(series, repr(name))) if kind == "number" else plain_column(series, name)
            )
            complete &= data[name].notna().to_numpy()
        for name, kind in self.kinds.items():
            series = _settled(data[name][complete].reset_index(drop=True))
            if series.dtype == "category":  # patsy would insist that a Categorical has the fitted levels
                series = series.astype(object)
            if isinstance(kind, list):
                unseen = ~series.isin(kind[0]).to_numpy()
                columns.reject(
                    unseen, f"{name!r} has levels that were not fitted", frame.index[complete], series.to_numpy()
                )
                series = series.astype(pd.CategoricalDtype(*kind))
            data[name] = series
        out = np.full((len(frame), len(self.info.column_names)), np.nan)
        out[complete] = self.matrix(data, int(complete.sum()))
        return out
