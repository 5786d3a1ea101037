"""The rows of a design at which marginal means are predicted.

To find the row for one value of a moderator, every fitted row is given that value, the formula is applied, and the
resulting rows are averaged. So the other moderators keep the distribution that they have in the data, and splines,
interactions and contrasts need no treatment of their own. This is Lane and Nelder's (1982) standardisation, done on
the scale of the linear predictor.

Lane PW, Nelder JA (1982). Analysis of covariance and standardization as instances of prediction. Biometrics 38,
613-621.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..data import columns, factors
from ..data.coding import Coding
from ..data.rows import MOST_GROUPS, Rows
from ..numerics.stacks import Array, quiet
from ..support import options

At: TypeAlias = float | str | Sequence[float | str] | Mapping[str, float | str | Sequence[float | str]]
"""The values of one moderator, or a dict from each of several moderators to its values."""


class Grid(NamedTuple):
    """Each combination of the values of some moderators."""

    index: pd.Index
    """The combinations, with a level of the index for each moderator."""
    x: Array
    """(combinations, p) The average row of the design at each."""
    codes: Array
    """(k,) The position in ``index`` of each fitted row's own values; -1 if they are not there."""


def grid(rows: Rows, by: str | Sequence[str], at: At | None) -> Grid:
    """The combinations of the moderators ``by``, at their levels or at the values ``at``."""
    names = _names(rows, by)
    wanted = _values_by_name(names, at)
    if rows.spec.coding is None:
        source: _Formula | _Matrix = _Matrix(rows, names)
    else:
        source = _Formula(rows, rows.spec.coding.live(), names)

    levels = []
    positions = []
    for name in names:
        values = source.data[name]
        _warn_of_tied_columns(rows, name, names)
        if source.is_factor(name):
            values = pd.Series(columns.labels(values).remove_unused_categories(), name=name)
            chosen = _chosen_levels(values, wanted.get(name))
        else:
            chosen = _chosen_numbers(values, wanted.get(name))
        levels.append(chosen)
        positions.append(chosen.get_indexer(values))

    shape = [len(chosen) for chosen in levels]
    if math.prod(shape) > MOST_GROUPS:
        raise ValueError(f"by and at ask for {math.prod(shape)} means, where the limit is {MOST_GROUPS}.")
    x = np.array([source.average_row(dict(zip(names, cell, strict=True))) for cell in product(*levels)])
    index = levels[0] if len(names) == 1 else pd.MultiIndex.from_product(levels)
    columns.reject(~np.isfinite(x).all(axis=1), "The formula has no finite value at some of at", index)
    is_listed = np.min(positions, axis=0) >= 0
    codes = np.where(is_listed, np.ravel_multi_index(positions, shape, mode="clip"), -1)
    return Grid(index, x, codes)


def _names(rows: Rows, by: str | Sequence[str]) -> list[str]:
    """The moderators that ``by`` names: columns of a formula's data, or else of ``exog``."""
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"by must be the name of a moderator, or a list of such names; got {type(by).__name__}.")
    coding = rows.spec.coding
    moderators = rows.slope_names if coding is None else list(coding.labels_only().kinds)
    for name in names:
        if name not in moderators:
            choices = options.nearest(name, moderators) if moderators else "The model has none: add it to the formula."
            raise ValueError(f"{name!r} is not a moderator of this model. {choices}")
    return list(dict.fromkeys(names))


def _values_by_name(names: list[str], at: At | None) -> dict[str, list[object]]:
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        if len(names) > 1:
            raise ValueError(f"With several moderators, at must be a dict such as {{{names[-1]!r}: [1, 2]}}.")
        at = {names[0]: at}
    wanted = {name: np.ravel(np.array(values, object)).tolist() for name, values in at.items()}
    for name, values in wanted.items():
        if name not in names:
            raise ValueError(f"at has values for {name!r}, which is not in by. Add it there.")
        if not values:
            raise ValueError(f"at has no value for {name!r}.")
    return wanted


def _chosen_levels(values: pd.Series, wanted: list[object] | None) -> pd.Index:
    """The levels of a factor: all those that were fitted, or the ``wanted`` ones."""
    fitted = values.cat.categories.tolist()
    for level in wanted or []:
        if level not in fitted:
            raise ValueError(f"{values.name!r} has no level {level!r}. {options.nearest(level, fitted)}")
    return pd.Index(wanted or fitted, name=values.name, tupleize_cols=False).unique()


def _chosen_numbers(values: pd.Series, wanted: list[object] | None) -> pd.Index:
    """The ``wanted`` values of a number. One that takes only two values, such as 0 and 1, needs none."""
    if wanted is not None:
        return pd.Index([options.number("Each value of at", value) for value in wanted], name=values.name).unique()
    distinct = np.unique(values)
    if len(distinct) > 2:
        quartiles = ", ".join(f"{value:.4g}" for value in np.unique(np.percentile(values, [25, 50, 75])))
        raise ValueError(
            f"{values.name!r} is a number, so say at which values you want the means. Its quartiles are "
            f"at=[{quartiles}]."
        )
    return pd.Index(distinct, name=values.name)


def _warn_of_tied_columns(rows: Rows, name: str, by: list[str]) -> None:
    """Warn if the user made other columns from this one, as the model cannot know that they must change with it."""
    if name not in rows.slope_names:
        return
    design_columns = dict(zip(rows.spec.exog_names, rows.exog.T, strict=True))
    # In a formula, only a column that stands by itself can have been made outside it.
    own = rows.slope_names if rows.spec.coding is None else rows.spec.coding.labels_only().kinds
    plain = {other: design_columns[other] for other in own if other in design_columns}
    values = design_columns[name]
    for other, theirs in plain.items():
        if other in by:
            continue
        are_dummies = np.isin([values, theirs], (0, 1)).all() and not (values * theirs).any()
        is_product = any(np.allclose(theirs, values * factor, atol=0) for key, factor in plain.items() if key != other)
        if are_dummies or is_product:
            relation = "a dummy of the same factor as" if are_dummies else "a power of, or an interaction with,"
            options.warn(
                f"{other!r} looks like {relation} {name!r}, but it stays at its mean while {name!r} changes. If it "
                "is one, these means are wrong: write the factor, power or interaction in a formula, and fit again."
            )
            return


class _Matrix:
    """The moderators of a model that was built from arrays: each is one column of ``exog``."""

    def __init__(self, rows: Rows, by: list[str]) -> None:
        exog = pd.DataFrame(rows.exog, columns=rows.spec.exog_names)
        self.data = exog[by]
        self._means = exog.mean()

    def is_factor(self, name: str) -> bool:
        return False

    def average_row(self, setting: dict[str, float]) -> Array:
        return np.array([setting.get(name, mean) for name, mean in self._means.items()])


class _Formula:
    """The moderators of a formula. Only the terms that use one of ``by`` are computed afresh."""

    def __init__(self, rows: Rows, coding: Coding, by: list[str]) -> None:
        self._rows = rows
        terms = [term for term in coding.info.terms if any(_uses(factor.code, by) for factor in term.factors)]
        info = coding.info.subset(terms)
        codes = [factor.code for factor in info.factor_infos]
        kinds = {name: kind for name, kind in coding.kinds.items() if any(_uses(code, [name]) for code in codes)}
        self._coding = Coding(info, kinds, coding.scope, coding.statistics)
        self._changing = [rows.spec.exog_names.index(name) for name in info.column_names]
        self.data = pd.DataFrame({name: _fitted_column(rows, coding, name) for name in kinds})

        for name in by:
            code = self._coding.factor_of_other_rows(self.data, name)
            if code is not None:
                raise ValueError(
                    f"{name!r} cannot be set to one value, as {code!r} in one row depends on the other rows. Make that "
                    "a column of the data, and fit again."
                )
        if not np.allclose(self._coding.transform(self.data), rows.exog[:, self._changing]):
            raise ValueError("The moderators' values are not those that were fitted. Fit the model again.")

    def is_factor(self, name: str) -> bool:
        """Whether a column holds labels, or numbers that the formula takes as labels, as in ``C(year)``."""
        if self._coding.kinds[name] not in ("number", "integer"):
            return True
        return any(
            about.type == "categorical" and factors.as_label(factor.code) == name
            for factor, about in self._coding.info.factor_infos.items()
        )

    @quiet
    def average_row(self, setting: dict[str, object]) -> Array:
        data = self.data.copy()
        for name, value in setting.items():
            data[name] = value
        row = self._rows.exog.mean(axis=0)
        try:
            row[self._changing] = self._coding.transform(data).mean(axis=0)
        except ValueError as error:  # as beyond the last knot of a spline
            raise ValueError(f"The formula has no value at {setting}: keep at within the data. {error}") from None
        return row


def _uses(code: str, names: list[str]) -> bool:
    """Whether a factor of the formula refers to one of the columns ``names``."""
    return any(name in names for name in factors.names(code)[0])


def _fitted_column(rows: Rows, coding: Coding, name: str) -> pd.Series:
    """A column's values in the fitted rows.

    They are read back from the design where that is possible, because a saved fit keeps nothing else.
    """
    for term, cut in coding.info.term_slices.items():
        if len(term.factors) != 1 or factors.as_label(term.factors[0].code) != name:
            continue
        if coding.info.factor_infos[term.factors[0]].type == "numerical":
            return pd.Series(rows.exog[:, cut.start])
    for factor in coding.main_factors():
        if factors.as_label(factor.name) == name:
            # Each row of the design repeats the row of the contrast matrix that belongs to its level.
            level_of = {tuple(contrast): code for code, contrast in enumerate(factor.contrast)}
            if len(level_of) == len(factor.levels):
                codes = [level_of[tuple(row)] for row in rows.exog[:, factor.columns]]
                return pd.Series(pd.Categorical.from_codes(codes, pd.Index(factor.levels, tupleize_cols=False)))
    source = rows.table.origin.source
    if isinstance(source, pd.DataFrame) and columns.find(source, name) is not None:
        return rows.per_row(name, name).reset_index(drop=True)
    raise ValueError(
        f"The means need each row's value of {name!r}, which this fit does not have: a saved fit keeps only what the "
        f"formula made of it. Fit the model again from a frame with the column {name!r}, or call get_prediction() "
        "with rows of your own choice."
    )
