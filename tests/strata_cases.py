"""Sparse strata of events and person-time, and their model."""

import numpy as np

from smrhet import CommonRateDifference


def sparse(rng, delta, strata):
    """Events and times, with a column for the unexposed and one for the exposed."""
    time = rng.uniform([100, 30], [400, 200], (strata, 2))
    return rng.poisson(time * (rng.uniform(4, 12, (strata, 1)) + [0, delta]) / 1000), time


def model_of(events, time, exposed=(0, 1)):
    count = len(time)
    return CommonRateDifference(
        events.ravel(), np.tile(exposed, count), time=time.ravel(), strata=np.arange(2 * count) // 2, per=1000
    )
