"""Effect sizes of correlations and reliabilities."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data.columns import Frame, PerRow
from .inputs import Inputs
from .outputs import EFFECT, Names
from .shared_help import effect_function


def _read_correlation(data: Frame | None, r: PerRow, n: PerRow) -> Inputs:
    """Read and check a correlation and its sample size."""
    read = Inputs(data, r=r, n=n)
    read.reject("r", np.abs(read["r"]) >= 1, "must lie strictly between -1 and 1")
    read.sample_sizes("n")
    return read


@effect_function
def correlation(
    r: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """A correlation as it is, with its large-sample variance.

    The variance depends on the estimate itself::

        effect = r
        variance = (1 - r^2)^2 / (n - 1)

    Pool the effects with ``measure="correlation"``.

    Parameters
    ----------
    r, n : str or array_like
        Pearson's correlation, and the number of pairs that it was computed from.

    See Also
    --------
    fisher_z : Closer to normal, and so usually the better one to pool.

    Examples
    --------
    >>> correlation([0.3], [50]).round(4)
       effect  variance
    0     0.3    0.0169
    """
    read = _read_correlation(data, r, n)
    size = read.more_than("n", 1)
    return read.result(read["r"], (1 - read["r"] ** 2) ** 2 / (size - 1), into, replace)


@effect_function
def fisher_z(
    r: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """Fisher's z transformation of a correlation.

    It is closer to normal than the correlation, and its variance depends on the sample size alone::

        effect = arctanh(r)
        variance = 1 / (n - 3)

    Pool the effects with ``measure="fisher-z"``.

    Parameters
    ----------
    r, n : str or array_like
        Pearson's correlation, and the number of pairs that it was computed from.

    Examples
    --------
    >>> fisher_z([0.3], [50]).round(4)
       effect  variance
    0  0.3095    0.0213
    """
    read = _read_correlation(data, r, n)
    size = read.more_than("n", 3)
    return read.result(np.arctanh(read["r"]), 1 / (size - 3), into, replace)


@effect_function
def partial_correlation(
    t: PerRow,
    n: PerRow,
    predictors: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The partial correlation that a regression coefficient's t statistic implies.

    It is the correlation of the outcome with one predictor, given the others::

        effect = t / sqrt(t^2 + n - predictors - 1)
        variance = (1 - effect^2)^2 / (n - predictors)

    Pool the effects with ``measure="partial-correlation"``.

    Parameters
    ----------
    t : str or array_like
        The t statistic of the coefficient, with its sign.
    n : str or array_like
        The number of observations in the regression.
    predictors : str or array_like
        The number of its predictors, with this one and without the intercept.

    Examples
    --------
    >>> partial_correlation([2.5], [60], [4]).round(4)
       effect  variance
    0  0.3194    0.0144
    """
    read = Inputs(data, t=t, n=n, predictors=predictors)
    read.sample_sizes("n")
    n_less_predictors = read["n"] - read.more_than("predictors", 0)
    read.reject("n", n_less_predictors <= 1, "must be more than predictors + 1")
    r = read["t"] / np.sqrt(read["t"] ** 2 + n_less_predictors - 1)
    return read.result(r, (1 - r**2) ** 2 / n_less_predictors, into, replace)


@effect_function
def log_alpha(
    alpha: PerRow,
    n: PerRow,
    items: PerRow,
    *,
    data: Frame | None = None,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """Bonett's transformation of Cronbach's alpha, the reliability of a scale.

    The sign is chosen so that the effect rises with the reliability::

        effect = -log(1 - alpha)
        variance = 2 items / ((items - 1) (n - 2))

    Pool the effects with ``measure="log-alpha"``.

    Parameters
    ----------
    alpha : str or array_like
        Cronbach's alpha. It is not a significance level.
    n : str or array_like
        The number of people.
    items : str or array_like
        The number of items in the scale.

    References
    ----------
    Bonett, D. G. (2002). Sample size requirements for testing and estimating coefficient alpha. Journal of Educational
    and Behavioral Statistics 27, 335-340.

    Examples
    --------
    >>> log_alpha([0.8], [100], [10]).round(4)
       effect  variance
    0  1.6094    0.0227
    """
    read = Inputs(data, alpha=alpha, n=n, items=items)
    read.reject("alpha", read["alpha"] >= 1, "must be below 1")
    read.sample_sizes("n")
    size = read.more_than("n", 2)
    n_items = read.more_than("items", 1)
    variance = 2 * n_items / ((n_items - 1) * (size - 2))
    return read.result(-np.log1p(-read["alpha"]), variance, into, replace)
