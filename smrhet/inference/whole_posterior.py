"""The posterior of the parameters, joint draws of the rows' true values, and their ranks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..data.size import MOST_CELLS
from ..numerics.posterior.weighted import WeightedPosterior
from ..numerics.stacks import Array, quiet
from ..support import options, parallel
from ..support.parallel import Seed
from ..support.text import listing
from .fit import Fit
from .posterior import checked_prior_scale

_COLUMNS = ["mean", "median", "sd", "lower", "upper", "prob_above"]
_MOST_DRAWN = 2 * MOST_CELLS
"""Draws times rows. They take 1.6 GB."""


class WeightedValues(NamedTuple):
    """The posterior of one parameter, as many values with weights that add up to 1."""

    values: Array
    weights: Array

    def quantiles(self, probabilities: Array | list[float]) -> Array:
        """Each value stands at the middle of its weight, with straight lines in between."""
        order = np.argsort(self.values)
        weights = self.weights[order]
        return np.interp(probabilities, np.cumsum(weights) - weights / 2, self.values[order])


def variance_posteriors(fit: Fit, prior_scale: float | None, progress: bool) -> dict[str, WeightedValues]:
    """The posterior of each variance parameter, by its name. They are the last of ``params``."""
    values, weights = fit.fine_variance_params(prior_scale, progress)
    names = fit.names[len(fit.names) - values.shape[1] :]
    return {name: WeightedValues(column, weights) for name, column in zip(names, values.T, strict=True)}


@quiet
def _coefficient_rows(posterior: WeightedPosterior, n_coef: int, significance: float) -> Array:
    """(n_coef, columns) The posterior of the last coefficients. A mixture's posterior has its mean before them."""
    mean, cov = posterior.coefficient_moments()
    mixture = posterior.coefficients()
    lower, median, upper = (mixture.quantile(q) for q in (significance / 2, 0.5, 1 - significance / 2))
    sd = np.sqrt(cov.diagonal())
    prob_above = np.where(sd > 0, 1 - mixture.below(0.0), mean > 0)
    return np.column_stack([mean, median, sd, lower, upper, prob_above])[len(mean) - n_coef :]


def _variance_row(parameter: WeightedValues, significance: float) -> list[float]:
    """The columns of one variance parameter."""
    values, weights = parameter
    mean = float(weights @ values)
    sd = float(np.sqrt(weights @ (values - mean) ** 2))
    lower, median, upper = parameter.quantiles([significance / 2, 0.5, 1 - significance / 2])
    # The prior already puts a variance above 0, so a probability of 1 would look like evidence, and be none.
    prob_above = float(weights @ (values > 0)) if (values < 0).any() else np.nan
    return [mean, median, float(sd), lower, upper, prob_above]


def of_params(fit: Fit, significance: float, prior_scale: float | None, progress: bool) -> pd.DataFrame:
    """The table that ``results.posterior_params`` describes."""
    prior_scale = checked_prior_scale(prior_scale)
    table = pd.DataFrame(np.nan, fit.names, _COLUMNS)
    table.iloc[: fit.n_coef] = _coefficient_rows(
        fit.weighted_posterior(prior_scale, progress), fit.n_coef, significance
    )
    for name, parameter in variance_posteriors(fit, prior_scale, progress).items():
        table.loc[name] = _variance_row(parameter, significance)

    without = table.index[table["mean"].isna()].tolist()
    if without:
        options.warn(
            f"The posterior averages over the number of components, so {listing(without, len(without))} have no "
            "posterior of their own, and are NaN. conf_int() has their intervals, given the fitted number."
        )
    return table


def _checked_count(fit: Fit, n_draws: int) -> int:
    """The user's ``n_draws``, if so many fit in memory."""
    n_draws = options.whole("n_draws", n_draws)
    n_rows = len(fit.rows.index)
    if n_draws * n_rows > _MOST_DRAWN:
        raise ValueError(
            f"n_draws={n_draws} is too many for {n_rows} rows: the limit is {_MOST_DRAWN:.0e} numbers, or "
            f"{_MOST_DRAWN // n_rows} draws."
        )
    return n_draws


def _linear_draws(fit: Fit, n_draws: int, prior_scale: float | None, rng: Seed, progress: bool) -> Iterator[Array]:
    """Draws on the scale of the linear predictor, in groups that each belong to one value of the variances."""
    (seed,) = parallel.seeds(rng, 1)
    posterior = fit.weighted_posterior(checked_prior_scale(prior_scale), progress)
    with parallel.bar("draws", progress, n_draws, " draws") as bar:
        for draws in posterior.fitted_rows.draw(np.random.default_rng(seed), n_draws):
            bar.update(len(draws))
            yield draws


def _gathered(groups: Iterator[Array], order: Array, dtype: type) -> Array:
    """The groups of draws as one array, with draw ``i`` in the row ``order[i]``. No second copy is made."""
    first = next(groups)
    gathered: Array = np.empty((len(order), first.shape[1]), dtype)
    gathered[order[: len(first)]] = first
    done = len(first)
    for group in groups:
        gathered[order[done : done + len(group)]] = group
        done += len(group)
    return gathered


@quiet
def sample(fit: Fit, n_draws: int, prior_scale: float | None, rng: Seed, progress: bool) -> pd.DataFrame:
    """The draws that ``results.sample_posterior`` describes."""
    n_draws = _checked_count(fit, n_draws)
    # The draws come node by node. Shuffled, any part of the table is a fair sample too.
    order = np.random.default_rng(0).permutation(n_draws)
    groups = map(fit.family.link.invert, _linear_draws(fit, n_draws, prior_scale, rng, progress))
    index = pd.RangeIndex(n_draws, name="draw")
    return pd.DataFrame(_gathered(groups, order, float), index, fit.rows.index.copy(), copy=False)


def ranks(
    fit: Fit, significance: float, n_draws: int, prior_scale: float | None, rng: Seed, progress: bool
) -> pd.DataFrame:
    """The table that ``results.ranks`` describes. It follows Goldstein and Spiegelhalter (1996)."""
    n_draws = _checked_count(fit, n_draws)
    if not fit.weighted_posterior(checked_prior_scale(prior_scale), progress).variance_params.any():
        is_one_component = fit.nesting.components == 1 and not fit.nesting.chosen
        if is_one_component:
            raise ValueError(
                "This fit takes the rows' true values as equal, but for any covariates, so it cannot rank them. Fit a "
                "model that estimates the heterogeneity."
            )
    # Rows of one component of a discrete mixture are tied, and share their mean rank.
    groups = (stats.rankdata(draws, axis=1) for draws in _linear_draws(fit, n_draws, prior_scale, rng, progress))
    drawn = _gathered(groups, np.arange(n_draws), np.float32)  # it holds halves exactly, up to 8 million
    mean = drawn.mean(axis=0, dtype=float)
    tails = [significance / 2, 1 - significance / 2]
    lower, upper = np.quantile(drawn, tails, axis=0, method="inverted_cdf", overwrite_input=True).astype(float)
    return pd.DataFrame({"rank": mean, "lower": lower, "upper": upper}, fit.rows.index.copy())
