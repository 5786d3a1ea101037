"""One model's fits by each of its estimators, side by side."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import pandas as pd

from .one_variance import OneVarianceFit

_FitT = TypeVar("_FitT", bound=OneVarianceFit)


def estimator_table(fits: Iterable[_FitT], extra: Mapping[str, Callable[[_FitT], float]]) -> pd.DataFrame:
    """A row a method: ``tau2``, the ``extra`` columns, the coefficients with standard errors, and ``llf``."""
    rows = {}
    for fit in fits:
        fit.announce()
        row = {"tau2": fit.heterogeneity_variance} | {name: find(fit) for name, find in extra.items()}
        last = {"llf": fit.llf, "converged": fit.converged}
        taken = {*row, *last}
        for name, value, se in zip(fit.names[:-1], fit.params, fit.se, strict=False):
            row |= {f"{name}_coef" if name in taken else name: value, f"{name}_se": se}
        rows[fit.method] = row | last
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="method"))
