"""The parts of a map's field as tables: the areas' effects, the common trend, and the areas' own trends."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.places import Places
from ...inference.posterior import checked_prior_scale
from ...numerics.posterior.skewed import Cumulants, SkewedMixture
from ...numerics.posterior.weighted import row_blocks
from ...numerics.stacks import Array, quiet
from .fit import SpatialFit


class Wanted(NamedTuple):
    """The options that all the tables take."""

    significance: float
    prior_scale: float | None
    progress: bool


def periods_of(fit: SpatialFit, what: str) -> Places:
    """The places of a map over time. ``what`` names the member that needs them, for the error on any other map."""
    if fit.family.interaction is None:
        raise ValueError(f"{what} is for a map over time. Build the model with area= and time=.")
    _ = fit.rows.table  # this says so if the data were removed
    assert fit.family.places is not None
    return fit.family.places


def _columns(at_nodes: Cumulants, significance: float) -> Array:
    """(effects, 5) The mean, the deviation, the limits and the probability above 0, averaged over the nodes."""
    mixture = SkewedMixture(at_nodes)
    whole = at_nodes.pooled()
    limits = [mixture.quantile(significance / 2), mixture.quantile(1 - significance / 2)]
    return np.column_stack([whole.mean, np.sqrt(whole.variance), *limits, 1 - mixture.below(0.0)])


@quiet
def _table(fit: SpatialFit, first: int, index: pd.Index, wanted: Wanted) -> pd.DataFrame:
    """The table of the effects from the ``first`` on, in the order of `SpatialFit.effects`."""
    every = fit.effects(checked_prior_scale(wanted.prior_scale), wanted.progress)
    chosen = [values[:, first : first + len(index)] for values in every]
    blocks = [Cumulants(*(values[:, block] for values in chosen)) for block in row_blocks(len(index), len(every.mean))]
    numbers = np.vstack([_columns(block, wanted.significance) for block in blocks])
    table = pd.DataFrame(numbers, index.copy(), ["effect", "sd", "lower", "upper", "prob_above"])
    table[["ratio", "ratio_lower", "ratio_upper"]] = np.exp(table[["effect", "lower", "upper"]].to_numpy())
    return table


def of_areas(fit: SpatialFit, wanted: Wanted) -> pd.DataFrame:
    """The table that ``results.area_effects`` describes."""
    return _table(fit, 0, fit.family.places.areas if fit.family.places else fit.rows.index, wanted)


def of_periods(fit: SpatialFit, wanted: Wanted) -> pd.DataFrame:
    """The table that ``results.trend`` describes."""
    places = periods_of(fit, "trend()")
    return _table(fit, len(places.areas), places.periods, wanted)


def of_area_trends(fit: SpatialFit, wanted: Wanted) -> pd.DataFrame:
    """The table that ``results.area_trends`` describes."""
    places = periods_of(fit, "area_trends()")
    if fit.family.interaction == "none":
        raise ValueError(
            "With interaction='none' every area follows the common trend. To find those that depart from it, fit "
            "interaction='temporal'."
        )
    return _table(fit, len(places.areas) + len(places.periods), places.areas, wanted)
