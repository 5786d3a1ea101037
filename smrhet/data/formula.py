"""From a patsy formula and a frame to a response and a design."""

import builtins
import copy
import math
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..numerics.stacks import Array, quiet
from ..support.options import warn
from ..support.text import listing
from . import columns, factors, r_habits, size, whole_columns
from .coding import KEEP_ROWS, Coding, ColumnKind, booleans_restored, plain_column, whole_if_possible
from .factors import BUILTINS, Data, Scope, explained, is_bare
from .suppression import CountRange, without_marks

_CONTAINERS = (pd.Series, np.ndarray, list, dict)
_RANDOM_TERM = re.compile(r"[~+]\s*\(\s*[01]\b[^()|]*\|")
"""The start of one of lme4's terms, such as ``+ (1 | group)``."""
_MOST_TERMS_PARSED = 1000
"""Python's limit on recursion is raised for at most this many terms, so that the stack itself cannot overflow."""
_MOST_USUAL_LEVELS = 50
"""If a design is too large, a factor with more levels than this is named as the likely cause."""
_MOST_LEVELS_EXAMINED = 1000
"""So many of a factor's levels are enough to tell whether they are numbers held as text."""


def _terms_of(text: str) -> patsy.ModelDesc:
    """Parse with patsy. It recurses two calls deeper for each term, so Python's limit is raised meanwhile."""
    limit = sys.getrecursionlimit()
    n_terms = text.count("+") + text.count("-")
    sys.setrecursionlimit(limit + 2 * min(n_terms, _MOST_TERMS_PARSED))
    try:
        return patsy.ModelDesc.from_formula(text)
    finally:
        sys.setrecursionlimit(limit)


def _parse(text: str) -> patsy.ModelDesc:
    """The terms of a formula that has one response and at least one term on its right."""
    if not isinstance(text, str):
        raise ValueError(f"formula must be text such as 'y ~ x'; got {type(text).__name__}.")
    if _RANDOM_TERM.search(text):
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


def _may_be_a_column(value: object, frame: pd.DataFrame) -> bool:
    """Whether one of the caller's variables could hold a value for each row of the frame."""
    if isinstance(value, pd.Series):
        return True
    return isinstance(value, np.ndarray | list | tuple) and getattr(value, "ndim", 1) > 0 and len(value) == len(frame)


def _warn_of_numbers_as_text(code: str, levels: Sequence[object]) -> None:
    """Warn if most levels of a factor look like numbers, as when one stray word has made a column text."""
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

    def __init__(self, text: str, frame: pd.DataFrame, scope: Scope) -> None:
        self.text = text
        self._frame = frame
        try:
            self._terms = _parse(text)
            self._find_names(scope)
        except ValueError as error:
            remedy = r_habits.remedy(text, error, frame.columns)
            if not remedy:
                raise
            raise ValueError(f"{str(error).rstrip('.')}. {remedy}") from None
        r_habits.warn_of_lost_arithmetic(text)

    def _find_names(self, scope: Scope) -> None:
        """Record the response and the factors, and the columns and the caller's variables that they use."""
        self.response = next(factor.code for term in self._terms.lhs_termlist for factor in term.factors)
        self._factors = list(dict.fromkeys(f.code for term in self._terms.rhs_termlist for f in term.factors))
        self.columns: dict[str, pd.Series] = {}
        self._scope: dict[str, object] = {}
        for code in (self.response, *self._factors):
            doubtful = self._look_up(code, scope)
            self._sort_out(code, doubtful)
        used_both_ways = self.columns.keys() & self._scope.keys()
        if used_both_ways:
            name = used_both_ways.pop()
            raise ValueError(f"The formula uses {name!r} both row by row and whole; give one use another name.")

    def _look_up(self, code: str, scope: Scope) -> dict[str, object]:
        """Find each name of a factor among the frame's columns, or else among the caller's variables, and record it.

        The caller's lists and Series may hold a value for each row, or be lookups. They are returned, for `_sort_out`.
        """
        values, functions = factors.names(code)
        frame = self._frame
        doubtful = {}
        for name in values + functions:
            value = scope.get(name)
            is_builtin = name in BUILTINS or hasattr(builtins, name)
            if name in values and (name in frame.columns or name in frame.index.names):
                self.columns[name] = columns.column(frame, name, "the formula")
            elif name in functions and not callable(value):
                r_habits.check_function(name)  # any other unknown function is reported when it is evaluated
            elif isinstance(value, pd.DataFrame) and columns.find(frame, name) is None:
                raise ValueError(f"The formula refers to the frame {name!r}; use the names of data's columns.")
            elif _may_be_a_column(value, frame):
                doubtful[name] = value
            elif name in scope and not is_bare(code):
                self._keep(name, value)
            elif name == "np":
                self._scope[name] = np
            elif not is_builtin or is_bare(code):
                # This finds a column whose name differs in case or spaces, or else says that there is none.
                self.columns[name] = columns.column(frame, name, "the formula")
        return doubtful

    def _keep(self, name: str, value: object) -> None:
        """Keep one of the caller's variables. A container is copied, so that later edits do not change predictions."""
        self._scope[name] = copy.copy(value) if isinstance(value, _CONTAINERS) else value

    def _as_column(self, name: str, value: object) -> pd.Series:
        index = self._frame.index
        return columns.as_series(columns.align(value, index, name), name).set_axis(index)

    @quiet
    def _sort_out(self, code: str, doubtful: dict[str, Any]) -> None:
        """Make each of the ``doubtful`` variables a column, unless the factor uses it whole, as a lookup."""

        def sample(by_row: list[str]) -> tuple[dict[str, pd.Series], pd.Index]:
            """Some complete rows of the factor's columns and of the variables ``by_row``, and their labels."""
            used = {name: self.columns[name] for name in factors.names(code).values if name in self.columns}
            used |= {name: self._as_column(name, doubtful[name]) for name in by_row}
            complete = np.ones(len(self._frame), bool)
            for series in used.values():
                complete &= series.notna().to_numpy()
            rows = np.flatnonzero(complete)
            # A list that is as long as the sample would pass for a lookup though it is used row by row.
            while len(rows) > 1 and len(rows) in map(len, doubtful.values()):
                rows = rows[:-1]
            return {name: series.iloc[rows] for name, series in used.items()}, self._frame.index[rows]

        whole = () if is_bare(code) else factors.lookups(code, list(doubtful), sample, self._scope | doubtful)
        for name, value in doubtful.items():
            if name in whole:
                self._keep(name, value)
            else:
                self.columns[name] = self._as_column(name, value)

    def read(self, rows: Array, suppressed: CountRange | None = None) -> dict[str, pd.Series]:
        """The used columns at these positions, in plain types. A count that is marked as ``suppressed`` is missing."""
        used = {name: series.iloc[rows] for name, series in self.columns.items()}
        if suppressed:
            if not is_bare(self.response):
                raise ValueError(
                    f"With suppressed=, the response must be one column of counts, not {self.response!r}. Where a "
                    "part of an expression is hidden, the whole need not lie in the suppressed range."
                )
            for name in used.keys() & factors.names(self.response).values:
                used[name] = without_marks(used[name], suppressed, f"The response {name!r}")
        out = {name: plain_column(series, name) for name, series in used.items()}
        for name in factors.names(self.response).values:
            # Text in the response is read as numbers, unless an expression compares it, as in I(outcome == "died").
            if name in out and out[name].dtype == "category":
                is_number = [*map(columns.looks_numeric, out[name].cat.categories)]
                if is_bare(self.response) or any(is_number):
                    out[name] = pd.Series(columns.numbers(used[name], f"The response {name!r}"))
        return out

    def _check_factors(self, data: Data, index: pd.Index) -> None:
        """Look at each factor before patsy allocates a column for each of its levels."""
        widths = {}
        levels = {}
        for code in self._factors:
            value = factors.evaluate(code, data, self._scope)
            # C(...) wraps its values in an object that also holds the contrast, and any levels that were declared.
            is_wrapped = hasattr(value, "contrast")
            declared = getattr(value, "levels", None)
            if is_wrapped:
                value = value.data
            if not hasattr(value, "dtype"):
                value = np.asarray(value)
            if value.dtype.kind in "mM":
                raise ValueError(f"{code!r} holds dates or durations; convert it to a number, such as the year.")
            if not is_wrapped and value.dtype.kind in "fiu":
                widths[code] = math.prod(value.shape[1:])
                continue
            series = columns.as_series(value, code)
            columns.reject(series.isna().to_numpy(), f"The factor {code!r} has no level for some rows", index)
            seen = series.unique()
            levels[code] = len(getattr(series.dtype, "categories", seen) if declared is None else declared)
            if is_bare(code):
                _warn_of_numbers_as_text(code, seen[:_MOST_LEVELS_EXAMINED])
        widest = max(levels, key=levels.__getitem__, default="")
        cause = ""
        if levels.get(widest, 0) > _MOST_USUAL_LEVELS:
            cause = f" {widest!r} has {levels[widest]} levels: is it an identifier, or numbers as text?"
        terms = ([factor.code for factor in term.factors] for term in self._terms.rhs_termlist)
        size.check_size(len(index), size.width(terms, widths, levels), cause)

    def uses(self, name: str) -> list[str]:
        """The factors of the design that use a column."""
        return [code for code in self._factors if name in factors.names(code).values]

    def _for_patsy(self, name: str, series: pd.Series) -> pd.Series:
        """A column in the type that the user gave it, or that its factors expect."""
        uses = self.uses(name)
        given = self.columns[name]
        series = booleans_restored(series)
        as_label = [factors.as_label(code) == name for code in uses]
        if series.dtype == "category":
            if not all(as_label) and given.dtype != "category":
                return series.astype(object)  # an expression must see text as text
            return series.cat.remove_unused_categories() if any(as_label) else series
        # The levels of C(year) must read 2020 and not 2020.0, also where a gap has made the column floats.
        labelled = any(label and not is_bare(code) for code, label in zip(uses, as_label, strict=True))
        return whole_if_possible(series) if labelled or pd.api.types.infer_dtype(given) == "integer" else series

    def _typed(self, data: Data) -> dict[str, pd.Series]:
        """The columns as patsy gets them. Whole numbers become floats where that changes no factor's meaning."""
        out = {name: self._for_patsy(name, series) for name, series in data.items()}
        for name, series in out.items():
            if series.dtype.kind != "i":
                continue
            codes = [code for code in (self.response, *self._factors) if name in factors.names(code).values]
            if not any(factors.needs_integers(code, name, out, self._scope) for code in codes):
                out[name] = series.astype(float)
        return out

    def _kind(self, name: str, series: pd.Series) -> ColumnKind:
        """The type that a column had in the fit, which new data must be given too."""
        if series.dtype == "category" and any(factors.as_label(code) != name for code in self.uses(name)):
            return [series.cat.categories.tolist(), series.cat.ordered]
        if series.dtype.kind == "f":
            return "number"
        return "integer" if series.dtype.kind == "i" else "label"

    @quiet
    def build(self, data: Data, index: pd.Index) -> tuple[Array, Array, Coding]:
        """The response, the design and its coding, from complete rows."""
        data = self._typed(data)
        for code in (self.response, *self._factors):
            r_habits.check_operators(code, data, self._scope)
        response = columns.align(np.asarray(factors.evaluate(self.response, data, self._scope)), index, "The response")
        response = columns.numbers(response, self.response, index)
        self._check_factors(data, index)
        terms = [self._terms.rhs_termlist]
        environment = patsy.EvalEnvironment([self._scope, BUILTINS])
        info = explained(
            lambda: patsy.design_matrix_builders(terms, lambda: iter([data]), environment, KEEP_ROWS)[0],
            f"build the design of {self.text!r}",
        )
        # The coding keeps only what the design needs for new data, and nothing that only the response uses.
        names = {name for code in self._factors for part in factors.names(code) for name in part}
        scope = {name: value for name, value in self._scope.items() if name in names}
        kinds = {name: self._kind(name, data[name]) for name in data if self.uses(name)}
        coding = Coding(info, kinds, scope, whole_columns.statistics(self._factors, data, self._scope))
        return response, coding.matrix(data, len(index)), coding
