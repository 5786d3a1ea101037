"""The expected events of new rows in the fitted strata."""

import numpy as np
import pandas as pd

from ...data import columns, design
from ...families.rate_pairs import RatePairs
from ...inference.prediction import PredictionResults
from ...numerics.stacks import Array, quiet
from .fit import RateDifferenceFit


def _cells(family: RatePairs, exog: columns.Frame | None) -> tuple[Array, Array, pd.Index]:
    """Return the fitted cell, the person-time and the label of each row of ``exog``, or else of the fitted rows."""
    spec = family.rows.spec
    own_time = family.known  # without the data this raises the error that says so
    if exog is None:
        return np.arange(family.rows.nobs), own_time, family.rows.index
    frame = columns.as_frame(exog, "exog")
    if not spec.formula or not all(spec.sources.values()):
        raise ValueError("Predictions for new data need a model from a formula, with column names for time and strata.")
    value = design.new_design(family.rows, frame, True)[0][:, family.column]
    columns.reject(~np.isin(value, family.values), "The exposure must be one of the two fitted levels", frame.index)
    stratum = np.zeros(len(frame), int)
    if "strata" in spec.sources:
        keys = [np.asarray(columns.labels(columns.column(frame, name, "the new data"))) for name in family.strata_names]
        stratum = pd.MultiIndex.from_frame(family.labels.to_frame()).get_indexer(pd.MultiIndex.from_arrays(keys))
        columns.reject(stratum < 0, "The new data have strata that were not fitted", frame.index)
    time = columns.numbers(columns.column(frame, spec.sources["time"], "the new data"), "time")
    columns.reject(time < 0, "time must not be negative", frame.index, time)
    return 2 * stratum + (value == family.values[1]), time, frame.index


@quiet
def predict(fit: RateDifferenceFit, exog: columns.Frame | None) -> PredictionResults:
    """Predict each row's events as its person-time times the fitted rate of its cell."""
    cell, time, index = _cells(fit.family, exog)
    rates = fit.rates()
    # The two fitted rates of a stratum are, to first order, a precision-weighted mean of its crude rates, shifted by a
    # share of the common difference. A cell's share is its part in the variance of the stratum's crude difference.
    crude_variance = rates / fit.family.time.reshape(-1, 2)
    of_difference = crude_variance.sum(axis=1, keepdims=True)
    share = np.where(of_difference > 0, crude_variance / of_difference, 0.5)
    other_share = share[:, ::-1]
    se = np.sqrt(crude_variance * other_share + share**2 * fit.cov[0, 0])
    return PredictionResults(
        index.view(), rates.ravel()[cell], se.ravel()[cell], _multiplier=time / fit.family.per, _least=0.0
    )
