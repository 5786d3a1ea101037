"""From a patsy formula and a frame to a response and a design."""

import builtins
import copy
import math
import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..numerics.stacks import Array, quiet
from ..support.options import foreign_word, warn
from ..support.text import listing
from . import columns, factors, size, whole_columns
from .coding import KEEP_ROWS, Coding, plain_column, settled, whole_if_possible
from .factors import BUILTINS, explained, is_bare

_CONTAINERS = (pd.Series, np.ndarray, list, dict)


def _terms_of(text: str) -> patsy.ModelDesc:
    """patsy goes two calls deeper for each term, which a few hundred covariates would exhaust."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + 2 * min(text.count("+") + text.count("-"), 1000))
    try:
        return patsy.ModelDesc.from_formula(text)
    finally:
        sys.setrecursionlimit(limit)


def _parse(text: str) -> patsy.ModelDesc:
    if not isinstance(text, str):
        raise ValueError(f"formula must be text such as 'y ~ x'; got {type(text).__name__}.")
    if re.search(r"[~+]\s*\(\s*[01]\b[^()|]*\|", text):
        raise ValueError(
            f"{text!r} has a random term such as (1 | group). MultilevelMeta takes it as random='group', outside the "
            "formula. In other models each row has a random effect of its own, and C(group) adds fixed ones."
        )
    explained(lambda: size.check_terms(text), f"read the formula {text!r}")
    terms = explained(lambda: _terms_of(text), f"read the formula {text!r}")
    if sum(len(term.factors) for term in terms.lhs_termlist) != 1:
        raise ValueError(f"The formula needs one response, as in 'y ~ 1'; got {text!r}.")
    if not terms.rhs_termlist:
        raise ValueError(f"The formula {text!r} has no intercept and no covariate.")
    return terms


def _may_be_a_column(value: Any, frame: pd.DataFrame) -> bool:
    is_sequence = isinstance(value, np.ndarray | list | tuple) and getattr(value, "ndim", 1) > 0
    return isinstance(value, pd.Series) or is_sequence and len(value) == len(frame)


def _warn_of_numbers_as_text(code: str, levels: Any) -> None:
    text = [level for level in levels if isinstance(level, str) and columns.looks_numeric(level)]
    if 2 * len(text) > len(levels):
        others = [repr(level) for level in levels if level not in text]
        cause = f", beside {listing(others, len(others))}," if others else ""
        warn(
            f"{code!r} holds numbers as text, such as {text[0]!r}{cause} and is treated as a factor. "
            f"Convert it to numbers for a slope, or write C({code})."
        )


class Formula:
    """A parsed formula, and the columns and outside names that it uses."""

    def __init__(self, text: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        self.text, self._terms, self._frame = text, _parse(text), frame
        self.response = next(factor.code for term in self._terms.lhs_termlist for factor in term.factors)
        self._factors = list(dict.fromkeys(f.code for term in self._terms.rhs_termlist for f in term.factors))
        self.columns: dict[str, pd.Series] = {}
        self._scope: dict[str, Any] = {}
        for code in (self.response, *self._factors):
            self._settle(code, self._look_up(code, scope))
        if twice := self.columns.keys() & self._scope.keys():
            raise ValueError(f"The formula uses {twice.pop()!r} both row by row and whole; give one use another name.")

    def _look_up(self, code: str, scope: Mapping[str, Any]) -> dict[str, Any]:
        """Find the factor's names. Returns the caller's lists and Series that may hold a value for each row."""
        (values, functions), frame, doubtful = factors.names(code), self._frame, {}
        for name in values + functions:
            value, is_builtin = scope.get(name), name in BUILTINS or hasattr(builtins, name)
            if name in values and (name in frame.columns or name in frame.index.names):
                self.columns[name] = columns.column(frame, name, "the formula")
            elif name in functions and not callable(value):
                if hint := foreign_word(name):
                    raise ValueError(f"A formula takes no {name}(). {hint}")
            elif isinstance(value, pd.DataFrame) and columns.find(frame, name) is None:
                raise ValueError(f"The formula refers to the frame {name!r}; use the names of data's columns.")
            elif _may_be_a_column(value, frame):
                doubtful[name] = value
            elif name in scope and not is_bare(code):
                self._keep(name, value)
            elif name == "np":
                self._scope[name] = np
            elif not is_builtin or is_bare(code):
                self.columns[name] = columns.column(frame, name, "the formula")
        return doubtful

    def _keep(self, name: str, value: Any) -> None:
        """A copy, so that later edits of a lookup do not change predictions."""
        self._scope[name] = copy.copy(value) if isinstance(value, _CONTAINERS) else value

    def _as_column(self, name: str, value: Any) -> pd.Series:
        index = self._frame.index
        return columns.as_series(columns.align(value, index, name), name).set_axis(index)

    @quiet
    def _settle(self, code: str, doubtful: dict[str, Any]) -> None:
        """Make each of the ``doubtful`` a column, unless it is a lookup."""

        def sample(by_row: list[str]) -> tuple[dict[str, pd.Series], pd.Index]:
            used = {name: self.columns[name] for name in factors.names(code)[0] if name in self.columns}
            used |= {name: self._as_column(name, doubtful[name]) for name in by_row}
            rows = np.flatnonzero(np.all([np.ones(len(self._frame)), *(s.notna() for s in used.values())], axis=0))
            while len(rows) > 1 and len(rows) in map(len, doubtful.values()):
                rows = rows[:-1]
            return {name: series.iloc[rows] for name, series in used.items()}, self._frame.index[rows]

        whole = () if is_bare(code) else factors.lookups(code, list(doubtful), sample, self._scope | doubtful)
        for name, value in doubtful.items():
            if name in whole:
                self._keep(name, value)
            else:
                self.columns[name] = self._as_column(name, value)

    def read(self, rows: Array) -> dict[str, pd.Series]:
        """The used columns at these positions, in plain types."""
        used = {name: series.iloc[rows] for name, series in self.columns.items()}
        out = {name: plain_column(series, name) for name, series in used.items()}
        for name in factors.names(self.response)[0]:
            if name in out and out[name].dtype == "category":
                is_number = [*map(columns.looks_numeric, out[name].cat.categories)]
                if is_bare(self.response) or any(is_number):
                    out[name] = pd.Series(columns.numbers(used[name], f"The response {name!r}"))
        return out

    def _check_factors(self, data: Mapping[str, pd.Series], index: pd.Index) -> None:
        """Look at each factor before patsy allocates a column for each of its levels."""
        widths, levels = {}, {}
        for code in self._factors:
            value = factors.evaluate(code, data, self._scope)
            boxed, declared = hasattr(value, "contrast"), getattr(value, "levels", None)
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
            seen = series.unique()
            levels[code] = len(getattr(series.dtype, "categories", seen) if declared is None else declared)
            if is_bare(code):
                _warn_of_numbers_as_text(code, seen[:1000])
        widest, cause = max(levels, key=levels.__getitem__, default=""), ""
        if levels.get(widest, 0) > 50:
            cause = f" {widest!r} has {levels[widest]} levels: is it an identifier, or numbers as text?"
        terms = ([factor.code for factor in term.factors] for term in self._terms.rhs_termlist)
        size.check_size(len(index), size.width(terms, widths, levels), cause)

    def uses(self, name: str) -> list[str]:
        """The factors of the design that use a column."""
        return [code for code in self._factors if name in factors.names(code)[0]]

    def _for_patsy(self, name: str, series: pd.Series) -> pd.Series:
        """A column in the type that the user gave it, or that its factors expect."""
        uses, given, series = self.uses(name), self.columns[name], settled(series)
        as_label = [factors.as_label(code) == name for code in uses]
        if series.dtype == "category":
            if not all(as_label) and given.dtype != "category":
                return series.astype(object)  # an expression must see text as text
            return series.cat.remove_unused_categories() if any(as_label) else series
        labelled = any(label and not is_bare(code) for code, label in zip(uses, as_label, strict=True))
        return whole_if_possible(series) if labelled or pd.api.types.infer_dtype(given) == "integer" else series

    def _typed(self, data: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
        """Whole numbers become floats where that changes no factor's meaning."""
        out = {name: self._for_patsy(name, series) for name, series in data.items()}
        for name, series in out.items():
            codes = [code for code in (self.response, *self._factors) if name in factors.names(code)[0]]
            if series.dtype.kind == "i" and not any(
                factors.needs_integers(code, name, out, self._scope) for code in codes
            ):
                out[name] = series.astype(float)
        return out

    def _kind(self, name: str, series: pd.Series) -> Any:
        """``"number"``, ``"integer"``, ``"label"``, or the levels and orderedness that an expression sees."""
        if series.dtype == "category" and any(factors.as_label(code) != name for code in self.uses(name)):
            return [series.cat.categories.tolist(), series.cat.ordered]
        return {"f": "number", "i": "integer"}.get(series.dtype.kind, "label")

    @quiet
    def build(self, data: Mapping[str, pd.Series], index: pd.Index) -> tuple[Array, Array, Coding]:
        """The response, the design and its coding, from complete rows."""
        data = self._typed(data)
        response = columns.align(np.asarray(factors.evaluate(self.response, data, self._scope)), index, "The response")
        response = columns.numbers(response, self.response, index)
        self._check_factors(data, index)
        terms, environment = [self._terms.rhs_termlist], patsy.EvalEnvironment([self._scope, BUILTINS])
        info = explained(
            lambda: patsy.design_matrix_builders(terms, lambda: iter([data]), environment, KEEP_ROWS)[0],
            f"build the design of {self.text!r}",
        )
        names = {name for code in self._factors for part in factors.names(code) for name in part}
        scope = {name: value for name, value in self._scope.items() if name in names}
        kinds = {name: self._kind(name, data[name]) for name in data if self.uses(name)}
        coding = Coding(info, kinds, scope, whole_columns.statistics(self._factors, data, self._scope))
        return response, coding.matrix(data, len(index)), coding
