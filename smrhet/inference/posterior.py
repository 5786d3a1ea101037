"""The best estimate of each row's true value, with its uncertainty."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics.links import Link
from ..numerics.posterior.distributions import Distributions
from ..numerics.posterior.weighted import TrueValues
from ..numerics.stacks import Array, quiet
from ..support import options, parallel
from .fit import Fit

_Columns = dict[str, Array]
Integrated = Callable[[float | None, bool], Iterator[TrueValues]]
"""Gives the integrated posterior of some quantities, for a prior's scale and with or without a progress bar."""
_METHODS = ("integrated", "plug-in")


class _Wanted(NamedTuple):
    """The columns that the user asked for."""

    significance: float
    threshold: float | None


def checked_prior_scale(prior_scale: float | None) -> float | None:
    """The user's ``prior_scale``, whose square must be a float too."""
    return None if prior_scale is None else options.number("prior_scale", prior_scale, 1e-40, 1e40)


def check_prior_scale(method: str, prior_scale: float | None) -> float | None:
    """`checked_prior_scale`, in a call that has a ``method``."""
    if prior_scale is not None and method != "integrated":
        raise ValueError(f"prior_scale goes with method='integrated'; the method here is {method!r}.")
    return checked_prior_scale(prior_scale)


def _plug_in_columns(plug_in: Distributions, wanted: _Wanted, df: int | None) -> _Columns:
    """The table at the fitted parameters."""
    lower, upper = plug_in.limits(wanted.significance, df)
    n_points = np.sum(lower == upper)
    if n_points:
        options.warn(
            f"The plug-in intervals of {n_points} of the {len(lower)} rows are single points, as they take the fitted "
            "parameters as known. They do not cover the true values; use method='integrated'."
        )
    columns = {"mean": plug_in.mean(), "sd": plug_in.sd(), "lower": lower, "upper": upper}
    if wanted.threshold is not None:
        columns["prob_above"] = plug_in.above(wanted.threshold, df=df)
    return columns


@quiet
def _integrated_columns(block: TrueValues, link: Link, wanted: _Wanted) -> _Columns:
    """The table of a block of rows, averaged over the parameters."""
    columns = {
        "mean": block.mean,
        "sd": block.sd,
        "lower": link.invert(block.linear.quantile(wanted.significance / 2)),
        "upper": link.invert(block.linear.quantile(1 - wanted.significance / 2)),
    }
    if wanted.threshold is not None:
        columns["prob_above"] = 1 - block.linear.below(link.apply(np.array(wanted.threshold)))
    return columns


def estimates(
    fit: Fit,
    plug_in: Distributions,
    integrated: Integrated,
    significance: float,
    threshold: float | None,
    method: str | None,
    prior_scale: float | None,
    progress: bool,
    mean: str = "plug-in",
) -> _Columns:
    """The columns of `posterior`, for any quantities whose posterior at the fitted parameters is ``plug_in``."""
    mean = options.choice("mean", mean, _METHODS)
    if method is None:
        method = "integrated" if mean == "integrated" else fit.default_posterior
    method = options.choice("method", method, _METHODS)
    prior_scale = check_prior_scale(method, prior_scale)
    if threshold is not None:
        threshold = min(max(threshold, fit.family.lowest), fit.family.highest)
    wanted = _Wanted(significance, threshold)

    if method == "plug-in":
        if mean == "integrated":
            raise ValueError("mean='integrated' goes with method='integrated'; the method here is 'plug-in'.")
        return _plug_in_columns(plug_in, wanted, fit.df)

    plug_in_means = plug_in.mean()
    blocks = integrated(prior_scale, progress)
    parts = []
    with parallel.bar("posterior", progress, len(plug_in_means), " rows") as bar:
        for block in blocks:
            parts.append(_integrated_columns(block, fit.family.link, wanted))
            bar.update(len(block.sd))
    columns = parallel.join(parts)
    if mean == "plug-in":
        columns["mean"] = plug_in_means
    return columns


def posterior(
    fit: Fit,
    significance: float,
    threshold: float | None,
    method: str | None,
    prior_scale: float | None,
    progress: bool = True,
    mean: str = "plug-in",
) -> pd.DataFrame:
    """The table that ``results.posterior`` describes."""
    if threshold is not None:
        fit.family.check_comparable("threshold", threshold)
    plug_in = fit.plug_in_posterior()
    found = estimates(fit, plug_in, fit.integrated_rows, significance, threshold, method, prior_scale, progress, mean)
    return pd.DataFrame({"raw": fit.family.raw(), **found}, fit.rows.index)
