"""The best estimate of each row's true value, with its uncertainty."""

import pandas as pd

from .fit import LatentFit


def posterior(fit: LatentFit, level: float, threshold: float | None) -> pd.DataFrame:
    beliefs = fit.beliefs()
    out = {"raw": fit.family.raw(), "mean": beliefs.mean(), "sd": beliefs.sd()}
    out["lower"], out["upper"] = beliefs.limits(level, fit.df)
    if threshold is not None:
        out["prob_above"] = beliefs.above(threshold, df=fit.df)
    return pd.DataFrame(out, fit.rows.index)
