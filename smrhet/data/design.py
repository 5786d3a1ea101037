"""Checks of a design matrix, and the design at new data."""

from dataclasses import replace
from typing import Any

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


def check_rows(rows: int, coefficients: int, needed: int) -> None:
    if rows < needed:
        purpose = " to estimate heterogeneity" if needed > coefficients else ""
        raise ValueError(
            f"Too few rows: {rows} for {counted(coefficients, 'coefficient')}, where at least {needed} are "
            f"needed{purpose}."
        )


def check_estimable(rows: Rows) -> None:
    """Raise unless there are more rows than coefficients."""
    p = len(rows.mean_names)
    check_rows(rows.nobs, p, p + 1)


@quiet
def checked(rows: Rows, informative: Array | None = None) -> Rows:
    """``rows`` with the facts of their design, if its ``informative`` rows identify every coefficient."""
    exog, names = rows.exog, rows.spec.exog_names
    nobs, ones = len(exog) if informative is None else int(informative.sum()), (exog == 1).all(axis=0)
    rows = replace(rows, nobs=nobs, constant=names[ones.argmax()] if ones.any() else None)
    if len(names) == 1 and ones[0]:
        return rows
    for name, values in zip(names, exog.T, strict=True):
        bad = ~(np.abs(values) <= _LARGEST_COVARIATE)
        columns.reject(bad, f"The covariate {name!r} must be finite and below 1e50", rows.index, values)
        if 0 < np.abs(values).max() < 1 / _LARGEST_COVARIATE:
            raise ValueError(f"The covariate {name!r} is too small to compute with; rescale it.")
    x = rows.mean_columns().T if informative is None else rows.mean_columns()[informative].T
    check_rows(nobs, len(x), len(x))
    dependent = dependent_columns(x[None])[0]
    if dependent.any():
        raise ValueError(
            f"The design is collinear: {rows.mean_names[dependent.argmax()]!r} is constant or a linear combination "
            "of the columns before it. Remove it, or centre it if it is a power of a large number."
        )
    has_constant = ones.any() or dependent_columns(np.vstack([x, np.ones(nobs)])[None])[0, -1]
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
    for name in coding.kinds if isinstance(source, pd.DataFrame) else ():
        if columns.find(source, name) is not None:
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


def new_design(rows: Rows, exog: Any, transform: bool) -> tuple[Array, pd.Index, pd.DataFrame | None]:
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
        named = frame.rename(columns=str)
        chosen = (
            pd.concat([columns.column(named, name, "exog") for name in spec.exog_names], axis=1)
            if spec.named
            else frame
        )
        x, index = read_matrix(chosen, frame.index)[0], frame.index
    else:
        if isinstance(exog, pd.Series) and width > 1 and spec.named:
            return new_design(rows, dict(exog), transform)
        frame = None
        exog = np.atleast_2d(exog) if width > 1 or not np.ndim(exog) else exog
        index = columns.common_index([exog])
        x = read_matrix(exog, index)[0]
    if x.shape[1] != width:
        raise ValueError(f"exog has {x.shape[1]} columns, but the model has {width}: {spec.exog_names}.")
    return x, index, frame
