"""Thousands of fits at once, on the kernels that a single fit uses.

Arrays have a row for each data set, with NaN for an absent entry. A data set that cannot be fitted gets NaN
and ``converged=False``, and leaves the others alone.

>>> res = meta([[0.1, 0.9, -0.4], [0.2, 0.3, float("nan")]], 0.04, "dl")
>>> res.tau2.round(2).tolist()
[0.39, 0.0]
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .base.choices import CountsMethod, EffectsCovType, EffectsMethod, MeanRisk
from .data import columns, misnamed
from .data.size import check_size
from .families.counts import Counts, check_mean, check_weighted
from .families.effects import Effects, check_cov_type
from .numerics.counts import poisson_gamma
from .numerics.normal import meta as _meta
from .numerics.normal.regression import Design
from .numerics.stacks import BLOCK, Array, blocks, quiet
from .support import options, parallel

__all__ = ["BatchResults", "meta", "poisson"]

Stack: TypeAlias = ArrayLike | pd.DataFrame | pd.Series
"""Numbers with a row for each data set, or one row for them all."""


@dataclass(frozen=True, repr=False)
class BatchResults:
    """The fits of many data sets.

    Attributes
    ----------
    params : numpy.ndarray
        The coefficients, with a row for each data set and a column for each coefficient. Unlike the ``params`` of a
        single fit, they do not include the variance.
    bse : numpy.ndarray
        Their standard errors, in the same shape.
    tau2 : numpy.ndarray
        For each data set, the variance of the true effects or risks.
    converged : numpy.ndarray of bool
        False where a data set could not be fitted. Its numbers are then NaN.
    """

    params: Array
    bse: Array
    tau2: Array
    converged: Array

    def __repr__(self) -> str:
        return f"<BatchResults: {len(self.tau2)} data sets, {np.sum(~self.converged)} failed>"


class _Block(NamedTuple):
    """The fits of a block of data sets, as in `BatchResults`."""

    params: Array
    bse: Array
    tau2: Array
    converged: Array


def _as_array(values: Stack, name: str) -> Array:
    """Read an argument as an array of numbers, with NaN for what is missing.

    Numeric arrays are not copied, so that memory does not grow with the input.
    """
    if isinstance(values, pd.DataFrame):
        if not all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in values.dtypes):
            return np.column_stack([columns.numbers(part, name) for _, part in values.items()])
    elif isinstance(values, pd.Series):
        return columns.numbers(values, name)
    elif isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length; fill the shorter ones with NaN.") from None
    return array if array.dtype.kind in "fiub" else columns.numbers(array.ravel(), name).reshape(array.shape)


def _response(values: Stack, name: str) -> Array:
    """Read the effects or the counts, as (data sets, entries)."""
    y = _as_array(values, name)
    if y.ndim != 2 or not y.size:
        raise ValueError(f"{name} must have a row for each data set and a column for each entry; got shape {y.shape}.")
    return y


def _like(values: Stack, response: Stack, shape: tuple[int, ...], name: str) -> Array:
    """Broadcast ``values`` to the shape of the response. pandas objects are first aligned with a frame's labels."""
    if isinstance(response, pd.DataFrame) and isinstance(values, pd.DataFrame):
        values = columns.align(values, response.index, name)
        if values.columns.isin(response.columns).any() and not values.columns.equals(response.columns):
            values = columns.align(values.T, response.columns, name).T
    elif isinstance(response, pd.DataFrame) and isinstance(values, pd.Series):
        values = columns.align(values, response.columns, name)
    array = _as_array(values, name)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not match the data's {shape}.") from None


def _design(exog: Stack | None, response: Stack, shape: tuple[int, ...]) -> Array | None:
    """Read the design as (data sets, coefficients, entries), which is how the kernels take it."""
    if exog is None:
        return None
    if (
        isinstance(response, pd.DataFrame)
        and isinstance(exog, pd.DataFrame | pd.Series)
        and exog.index.isin(response.columns).any()
    ):
        exog = columns.align(exog, response.columns, "exog")
    x = _as_array(exog, "exog")
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim < 2 or x.shape[:-1] not in (shape, shape[1:]) or not x.shape[-1]:
        raise ValueError(
            "exog must have shape (entries, coefficients) or (data sets, entries, coefficients) to match "
            f"{shape}; got {x.shape}."
        )
    check_size(*x.shape[-2:])
    return np.broadcast_to(x, (*shape, x.shape[-1])).swapaxes(1, 2)


def _standard_errors(cov: Array) -> Array:
    """Take the square roots of the diagonal of each data set's covariance matrix."""
    return np.sqrt(np.diagonal(cov, axis1=1, axis2=2))


@quiet
def _meta_block(method: str, cov_type: str, design: Design, y: Array, v: Array) -> _Block:
    """Fit a block of meta-analyses."""
    found = _meta.fit_stack(y, v, design, method, cov_type=cov_type)
    return _Block(found.coef, _standard_errors(found.cov), found.tau2, found.converged)


@quiet
def _poisson_block(
    method: str, mean: str | float, design: Design, y: Array, e: Array, weights: Array | None = None
) -> _Block:
    """Fit a block of data sets of counts."""
    found = poisson_gamma.fit_stack(y, e, design, method, mean, weights)
    n_coef = found.coef.shape[1]
    bse = _standard_errors(found.cov[:, :n_coef, :n_coef])
    return _Block(found.coef, bse, found.alpha * found.mean_square, found.converged)


def _run(
    fit: Callable[..., _Block], design: Design, arrays: list[Array], n_jobs: int | None, progress: bool
) -> BatchResults:
    """Cut the data sets into blocks, call ``fit`` with each block's design and ``arrays``, and gather the fits."""
    n_sets, n_entries = arrays[0].shape
    n_coef = 1 if design is None else design.shape[1]
    cuts = blocks(n_sets, n_entries * n_coef, 4 * BLOCK)

    def arguments(cut: slice) -> tuple[Array | None, ...]:
        return tuple(None if array is None else array[cut].astype(float, copy=False) for array in (design, *arrays))

    fits = parallel.run(fit, map(arguments, cuts), len(cuts), n_jobs=n_jobs, progress=progress, label="batch")
    params = np.empty((n_sets, n_coef))
    bse = np.empty((n_sets, n_coef))
    tau2 = np.empty(n_sets)
    converged = np.empty(n_sets, bool)
    for cut, block in zip(cuts, fits, strict=True):
        params[cut] = block.params
        bse[cut] = block.bse
        tau2[cut] = block.tau2
        converged[cut] = block.converged
    for estimates in params, bse, tau2:
        estimates[~converged] = np.nan
    return BatchResults(params, bse, tau2, converged)


@options.strict_keywords
def meta(
    effects: Stack,
    variances: Stack,
    method: EffectsMethod = "reml",
    *,
    exog: Stack | None = None,
    cov_type: EffectsCovType = "nonrobust",
    n_jobs: int | None = None,
    progress: bool = True,
) -> BatchResults:
    """Fit many meta-analyses at once, with the answers of `RandomEffectsMeta`.

    Parameters
    ----------
    effects : array_like or DataFrame
        The effects, with a row for each data set and a column for each study. Fill a shorter data set with NaN.
    variances : array_like or DataFrame
        Their sampling variances: in the same shape, or one row or one number for all data sets.
    method : str, default "reml"
        The estimator of ``tau2``, such as ``"dl"`` for DerSimonian-Laird. `RandomEffectsMeta.fit` lists them.
    exog : array_like or DataFrame, optional
        A design matrix with its own constant: (studies, coefficients) for all data sets, or (data sets, studies,
        coefficients). By default there is an intercept alone.
    cov_type : {"nonrobust", "knapp-hartung", "knapp-hartung-truncated"}, default "nonrobust"
        How the standard errors are found, as in `RandomEffectsMeta.fit`.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core. By default there is one.
    progress : bool, default True
        Whether work that takes more than a second shows a bar.

    Returns
    -------
    BatchResults
        The arrays ``params``, ``bse``, ``tau2`` and ``converged``, with a row for each data set. One that a single fit
        would refuse gets NaN, and leaves the others alone.

    Examples
    --------
    >>> meta([[0.1, 0.9, -0.4], [0.2, 0.3, 0.4]], 0.04).params.round(2).tolist()
    [[0.2], [0.3]]
    """
    estimator = Effects.estimator(method)
    y = _response(effects, "effects")
    misnamed.check_spreads({"variances": variances})
    fit = partial(_meta_block, estimator.name, check_cov_type(cov_type))
    arrays = [y, _like(variances, effects, y.shape, "variances")]
    return _run(fit, _design(exog, effects, y.shape), arrays, n_jobs, progress)


@options.strict_keywords
def poisson(
    counts: Stack,
    expected: Stack,
    method: CountsMethod = "ml",
    *,
    mean: MeanRisk | None = None,
    weights: Stack | None = None,
    exog: Stack | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> BatchResults:
    """Fit many data sets of counts at once, with the answers of `PoissonHeterogeneity`.

    Parameters
    ----------
    counts : array_like or DataFrame
        The counts, with a row for each data set and a column for each area. Fill a shorter data set with NaN.
    expected : array_like or DataFrame
        The expected counts, population or person-time: in the same shape, or one row or one number for all data sets.
    method : str, default "ml"
        The estimator of the variance, such as ``"dl"`` for DerSimonian-Laird. `PoissonHeterogeneity.fit` lists them.
    mean : {"pooled", "simple", "weighted"} or float, optional
        How a method of moments estimates the mean risk, or its known value, as in `PoissonHeterogeneity.fit`.
    weights : array_like or DataFrame, optional
        For ``method="linear"``: a weight for each area, in any shape that ``expected`` may have.
    exog : array_like or DataFrame, optional
        A design matrix with its own constant: (areas, coefficients) for all data sets, or (data sets, areas,
        coefficients). By default there is an intercept alone.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core. By default there is one.
    progress : bool, default True
        Whether work that takes more than a second shows a bar.

    Returns
    -------
    BatchResults
        The arrays ``params``, ``bse``, ``tau2`` and ``converged``, with a row for each data set. ``params`` and ``bse``
        are of the log risk, and ``tau2`` is the variance of the risks themselves. A data set that a single fit would
        refuse gets NaN, and leaves the others alone.

    Examples
    --------
    >>> poisson([[2, 10, 18], [9, 10, 11]], 10, "dl").tau2.round(2).tolist()
    [0.54, 0.0]
    """
    estimator = Counts.estimator(method)
    y = _response(counts, "counts")
    fit = partial(_poisson_block, estimator.name, check_mean(estimator.name, mean, exog is None))
    check_weighted(estimator.name, weights)
    arrays = [y, _like(expected, counts, y.shape, "expected")]
    if weights is not None:
        arrays.append(_like(weights, counts, y.shape, "weights"))
    if y.dtype.kind == "f" and any((y[cut] > np.floor(y[cut])).any() for cut in blocks(*y.shape)):
        options.warn("counts holds non-integer values, which are fitted as they are.")
    return _run(fit, _design(exog, counts, y.shape), arrays, n_jobs, progress)
