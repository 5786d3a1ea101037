"""One model's fits by each of its estimators, side by side."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import pandas as pd

from .one_variance import OneVarianceFit

_FitT = TypeVar("_FitT", bound=OneVarianceFit)


def estimator_table(fits: Iterable[_FitT], extra: Mapping[str, Callable[[_FitT], float]]) -> pd.DataFrame:
    """Tabulate the fits, one row a method.

    The columns are ``tau2``, those that the ``extra`` functions compute, each coefficient with its standard error,
    ``llf`` and ``converged``.
    """
    rows = {}
    for fit in fits:
        fit.announce()
        row = {"tau2": fit.heterogeneity_variance} | {name: find(fit) for name, find in extra.items()}
        last = {"llf": fit.llf, "converged": fit.converged}
        taken = {*row, *last}
        for j, name in enumerate(fit.names[: fit.n_coef]):
            # A covariate may have the name of one of the other columns.
            row[f"{name}_coef" if name in taken else name] = fit.coefficients[j]
            row[f"{name}_se"] = fit.se[j]
        rows[fit.method] = row | last
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="method"))
