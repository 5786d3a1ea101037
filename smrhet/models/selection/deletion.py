"""The selection model without each study in turn."""

import numpy as np
import pandas as pd

from ...numerics.normal.regression import dependent_columns
from ...numerics.stacks import Array
from ...support import options, parallel
from ...support.text import named
from .fit import SelectionFit


def _without(fit: SelectionFit, left_out: int) -> Array:
    """The parameters and the coefficients' errors; NaN if the other studies cannot give them."""
    failed = np.full(len(fit.params) + fit.n_coef, np.nan)
    family = fit.family.only(np.arange(fit.rows.nobs) != left_out)
    has_empty_range = not fit.weights_are_fixed and not family.studies.counts.all()
    if has_empty_range or family.rows.nobs < fit.n_params or dependent_columns(family.rows.exog.T[None]).any():
        return failed
    refit = fit.estimate(family, fit.method, progress=False, fixed=fit.fixed_values())
    if not refit.converged or refit.has_extreme_weight:
        return failed
    return np.append(refit.params, refit.se[: fit.n_coef])


def leave_one_out(fit: SelectionFit, progress: bool) -> pd.DataFrame:
    """The table that ``results.leave_one_out`` describes."""
    index = fit.rows.index
    tasks = ((fit, left_out) for left_out in range(len(index)))
    refits = np.array([*parallel.run(_without, tasks, len(index), n_jobs=1, progress=progress, label="leave one out")])
    failed = np.isnan(refits[:, 0])
    if failed.any():
        options.warn(
            f"The model cannot be fitted without {named(index[failed])}, as when a study is alone in its range of "
            "p-values or in its level of a moderator. Those rows are NaN."
        )
    suffix = "se" if fit.cov_type == "nonrobust" else "model_se"
    return pd.DataFrame(refits, index.copy(), fit.names + [f"{name}_{suffix}" for name in fit.names[: fit.n_coef]])
