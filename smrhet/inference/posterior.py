"""The best estimate of each row's true value, with its uncertainty."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ..numerics.links import Link
from ..numerics.posterior.distributions import Distributions
from ..numerics.posterior.weighted import TrueValues, WeightedPosterior
from ..numerics.stacks import Array, quiet
from ..support import options, parallel
from .fit import Fit

_Columns = dict[str, Array]


def check_prior_scale(method: str, prior_scale: float | None) -> float | None:
    if prior_scale is None:
        return None
    if method != "integrated":
        raise ValueError(f"prior_scale goes with method='integrated'; the method here is {method!r}.")
    return options.number("prior_scale", prior_scale, 1e-40, 1e40)


def _plug_in(plug_in: Distributions, significance: float, threshold: float | None, df: int | None) -> _Columns:
    lower, upper = plug_in.limits(significance, df)
    if points := np.sum(lower == upper):
        options.warn(
            f"The plug-in intervals of {points} of the {len(lower)} rows are single points, as they take the fitted "
            "parameters as known. They do not cover the true values; use method='integrated'."
        )
    out = {"sd": plug_in.sd(), "lower": lower, "upper": upper}
    return out if threshold is None else out | {"prob_above": plug_in.above(threshold, df=df)}


@quiet
def _integrated(
    blocks: Iterator[TrueValues],
    link: Link,
    significance: float,
    threshold: float | None,
    tick: Callable[[int], object],
) -> _Columns:
    parts = []
    for block in blocks:
        tick(len(block.sd))
        lower, upper = (link.invert(block.linear.quantile(q)) for q in (significance / 2, 1 - significance / 2))
        parts.append({"sd": block.sd, "lower": lower, "upper": upper})
        if threshold is not None:
            parts[-1]["prob_above"] = 1 - block.linear.below(link.apply(np.array(threshold)))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def estimates(
    fit: Fit,
    plug_in: Distributions,
    integrated: Callable[[float | None, bool], Iterator[TrueValues]],
    significance: float,
    threshold: float | None,
    method: str | None,
    prior_scale: float | None,
    progress: bool,
) -> _Columns:
    """Of quantities with these ``plug_in`` at the fitted parameters, and ``integrated`` ones given a prior's scale."""
    method = options.choice("method", fit.default_posterior if method is None else method, ("integrated", "plug-in"))
    prior_scale = check_prior_scale(method, prior_scale)
    if threshold is not None:
        threshold = min(max(threshold, fit.family.lowest), fit.family.highest)
    if method == "plug-in":
        return {"mean": plug_in.mean(), **_plug_in(plug_in, significance, threshold, fit.df)}
    means, blocks = plug_in.mean(), integrated(prior_scale, progress)
    with parallel.bar("posterior", progress, len(means), " rows") as bar:
        return {"mean": means, **_integrated(blocks, fit.family.link, significance, threshold, bar.update)}


def posterior(
    fit: Fit,
    significance: float,
    threshold: float | None,
    method: str | None,
    prior_scale: float | None,
    progress: bool = True,
) -> pd.DataFrame:
    if threshold is not None:
        fit.family.check_comparable("threshold", threshold)
    found = estimates(
        fit, fit.plug_in_posterior(), fit.integrated_rows, significance, threshold, method, prior_scale, progress
    )
    return pd.DataFrame({"raw": fit.family.raw(), **found}, fit.rows.index)


def error_about(posterior: WeightedPosterior, estimates: Array, *, enclosing: bool = False) -> Array:
    """The posterior mean square error of ``estimates``, which are the last of the coefficients.

    ``enclosing`` widens it, where need be, until a 95% interval about the estimates holds the posterior's own.
    """
    mean, cov = posterior.coefficient_moments()
    last = slice(len(mean) - len(estimates), None)
    cov, gap, weight = cov[last, last], mean[last] - estimates, 1.0
    if enclosing and (distance := float(np.sqrt(gap @ np.linalg.solve(cov, gap)))) > 0:
        weight = max(((1 + distance / 1.96) ** 2 - 1) / distance**2, 1)
    return cov + weight * np.outer(gap, gap)


def integrated_cov(fit: Fit) -> Array:
    """The covariance of a fit with one variance, where the coefficients' allows for that being an estimate."""
    cov = fit.cov.copy()
    cov[:-1, :-1] = error_about(fit.weighted_posterior(), fit.params[:-1])
    cov[-1, :-1] = cov[:-1, -1] = 0
    return cov


def with_leading_block(cov: Array, block: Array) -> Array:
    """``cov`` with another covariance of its first parameters. The others keep theirs given those."""
    p, out = len(block), cov.copy()
    if (se := np.sqrt(cov.diagonal()[:p])).min() > 0:
        along = cov[:, :p] / se @ np.linalg.pinv(cov[:p, :p] / np.outer(se, se), 1e-14) / se
        out += along @ (block - cov[:p, :p]) @ along.T
    out[:p, :p] = block
    return out
