"""Checks of a design matrix, and the design at new data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..numerics.normal.regression import dependent_columns
from ..numerics.stacks import Array, quiet
from ..support.text import counted
from . import columns
from .coding import Coding
from .intake import read_matrix
from .rows import Rows

_LARGEST_COVARIATE = 1e50
"""Squares and products of covariates up to this size, or down to its inverse, stay well within the range of floats."""


def check_rows(rows: int, coefficients: int, needed: int) -> None:
    """Raise if there are fewer ``rows`` than are ``needed`` for a model with so many ``coefficients``."""
    if rows < needed:
        purpose = " to estimate heterogeneity" if needed > coefficients else ""
        raise ValueError(
            f"Too few rows: {rows} for {counted(coefficients, 'coefficient')}, where at least {needed} are "
            f"needed{purpose}."
        )


def check_estimable(rows: Rows) -> None:
    """Raise unless there are more rows than coefficients."""
    n_coef = len(rows.mean_names)
    check_rows(rows.nobs, n_coef, needed=n_coef + 1)


@quiet
def checked(rows: Rows, informative: Array | None = None) -> Rows:
    """Check that the design identifies every coefficient, and return ``rows`` with the facts of their design set.

    ``informative`` marks the rows that count towards this. By default all do.
    """
    exog = rows.exog
    names = rows.spec.exog_names
    nobs = len(exog) if informative is None else int(informative.sum())
    is_ones = (exog == 1).all(axis=0)
    rows = replace(rows, nobs=nobs, constant=names[is_ones.argmax()] if is_ones.any() else None)
    if len(names) == 1 and is_ones[0]:  # an intercept alone needs no check
        return rows
    for name, values in zip(names, exog.T, strict=True):
        bad = ~(np.abs(values) <= _LARGEST_COVARIATE)
        columns.reject(bad, f"The covariate {name!r} must be finite and below 1e50", rows.index, values)
        if 0 < np.abs(values).max() < 1 / _LARGEST_COVARIATE:
            raise ValueError(f"The covariate {name!r} is too small to compute with; rescale it.")
    # The kernels take a design as (coefficients, rows), in a stack of data sets.
    x = rows.mean_columns().T if informative is None else rows.mean_columns()[informative].T
    check_rows(nobs, len(x), len(x))
    dependent = dependent_columns(x[None])[0]
    if dependent.any():
        raise ValueError(
            f"The design is collinear: {rows.mean_names[dependent.argmax()]!r} is constant or a linear combination "
            "of the columns before it. Remove it, or centre it if it is a power of a large number."
        )
    # Without a column of ones, the columns still span a constant if one more column of ones would depend on them.
    has_constant = is_ones.any() or dependent_columns(np.vstack([x, np.ones(nobs)])[None])[0, -1]
    return replace(rows, intercept_only=len(x) == 1 and bool((x == 1).all()), has_constant=bool(has_constant))


def _are_fitted_rows(rows: Rows, coding: Coding, frame: pd.DataFrame) -> bool:
    """Whether new data are the fitted rows again, as in ``results.predict(data)``, and give the fitted design."""
    if rows.stored is None or len(frame) < len(rows.index):
        return False
    x = coding.transform(frame)
    complete = ~np.isnan(x).any(axis=1)
    frame = frame[complete]
    if len(frame) != len(rows.index):
        return False
    try:
        fitted_design = columns.align(pd.DataFrame(rows.exog, rows.index), frame.index, "exog")
    except ValueError:  # they have other labels
        return False
    # Equal designs are not enough: x + 1 has the same ranks as x. But a loaded fit has nothing else to tell by.
    source = rows.table.origin.source
    if isinstance(source, pd.DataFrame):
        for name in coding.kinds:
            if columns.find(source, name) is None:
                continue
            fitted = columns.align(rows.per_row(name, name), frame.index, name)
            if not np.array_equal(fitted, columns.column(frame, name, "the new data")):
                return False
    return bool(np.allclose(x[complete], fitted_design))


def check_predictable(rows: Rows, coding: Coding, frame: pd.DataFrame, changed: str | None = None) -> None:
    """Refuse new data for which a part of the formula would mean something else than it did in the fit.

    ``changed`` names the one column in which they differ from the fitted rows, if that is known.
    """
    code = coding.factor_of_other_rows(frame, changed)
    if code is not None and not _are_fitted_rows(rows, coding, frame):
        raise ValueError(
            f"Cannot predict for new data: the value of {code!r} in one row depends on the other rows, so it would not "
            "mean what it meant in the fit. Write it with center(), standardize() or fixed cut-points, or make it a "
            "column of the data before the fit."
        )


def new_design(rows: Rows, exog: columns.Unchecked, transform: bool) -> tuple[Array, pd.Index, pd.DataFrame | None]:
    """The design for a prediction, its index, and the new data if they have named columns."""
    spec = rows.spec
    width = len(spec.exog_names)
    if spec.coding is not None and transform:
        coding = spec.coding.live()
        if isinstance(exog, pd.Series):  # one covariate's values, or one row
            exog = exog.to_frame() if exog.name in coding.kinds else dict(exog)
        frame = columns.as_frame(exog, "exog")
        check_predictable(rows, coding, frame)
        return coding.transform(frame), frame.index, frame
    if columns.is_frame(exog):
        frame = columns.as_frame(exog, "exog")
        if spec.exog_names == ["Intercept"]:
            return np.ones((len(frame), 1)), frame.index, frame
        chosen = frame
        if spec.named:
            named = frame.rename(columns=str)
            chosen = pd.concat([columns.column(named, name, "exog") for name in spec.exog_names], axis=1)
        index = frame.index
        x, _ = read_matrix(chosen, index)
    else:
        if isinstance(exog, pd.Series) and width > 1 and spec.named:
            return new_design(rows, dict(exog), transform)
        frame = None
        # A flat list is one row if the design has several columns, and otherwise the values of its one column.
        if width > 1 or np.ndim(exog) == 0:
            exog = np.atleast_2d(exog)
        index = columns.common_index([exog])
        x, _ = read_matrix(exog, index)
    if x.shape[1] != width:
        raise ValueError(f"exog has {x.shape[1]} columns, but the model has {width}: {spec.exog_names}.")
    return x, index, frame
