"""The mean true value at each level of a moderator, with the other moderators averaged as in the data.

A marginal mean is a prediction at the average row of the design that `moderator_grid` finds. So its error, its degrees
of freedom and its prediction interval are those of ``get_prediction``.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support import options
from ..support.text import named
from . import prediction, robust
from .fit import Fit
from .moderator_grid import Grid

_COLUMNS = {"mean_se": "se", "mean_ci_lower": "lower", "mean_ci_upper": "upper"}


def table(
    fit: Fit,
    grid: Grid,
    alpha: float,
    method: str = "plug-in",
    prior_scale: float | None = None,
    natural_scale: bool = False,
) -> pd.DataFrame:
    """``mean``, ``se``, ``lower``, ``upper``, ``pi_lower``, ``pi_upper`` and ``k`` at each row of the ``grid``.

    The numbers are true values: effects on the scale of the fit, or risks, or proportions.
    """
    at = prediction.Target(_with_outcomes(fit, grid), grid.index, None, False)
    predicted = prediction.predict(fit, at, method, prior_scale, warn_of_one_cluster=False)
    means = predicted.summary_frame(alpha, natural_scale=natural_scale).rename(columns=_COLUMNS)
    sizes = np.bincount(grid.codes[grid.codes >= 0], minlength=len(means))
    unknown = _check_clusters(fit, grid)
    means.loc[unknown, means.columns != "mean"] = np.nan
    return means.assign(k=sizes)


def _with_outcomes(fit: Fit, grid: Grid) -> Array:
    """The design, followed for a multilevel fit by the columns that say which variances a new row has.

    Where those depend on an outcome that the grid does not name, they are NaN, and so is the prediction interval.
    """
    return np.hstack([grid.x, fit.family.new_row_columns(grid.index.to_frame(index=False))])


def _check_clusters(fit: Fit, grid: Grid) -> Array:
    """Warn of cluster-robust errors that rest on too few clusters, and mark the means that have no error at all."""
    if fit.clusters is None:
        return np.zeros(len(grid.x), bool)
    unknown = fit.clusters.rests_on_one(grid.x)
    if unknown.any():
        options.warn(
            "A level or value of a moderator occurs in one cluster alone, whose variation cluster-robust errors cannot "
            f"see. So the errors and intervals are NaN at {named(grid.index[unknown])}. Merge that level with another."
        )
    few = (fit.clusters.df(grid.x) < robust.FEW_DF) & ~unknown
    if few.any():
        options.warn(
            f"The degrees of freedom are below {robust.FEW_DF} at {named(grid.index[few])}: too few clusters inform "
            "the mean there, and its intervals cannot be trusted."
        )
    return unknown
