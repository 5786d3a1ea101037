"""Which rows are further from a reference than chance, or chance and heterogeneity, would put them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics import multiplicity
from ..numerics.stacks import Array, quiet, scatter
from ..support import options
from ..support.text import format_level
from .one_variance import OneVarianceFit

FEW_ROWS = 20


class Yardstick(NamedTuple):
    """What the rows are held against."""

    linear: Array
    """(k,) The centre for each row, on the scale of the linear predictor."""
    variance: float
    levels: list[float]
    """From the largest."""

    @classmethod
    def of(
        cls, fit: OneVarianceFit, reference: float | None, heterogeneity: bool, alpha: float | Sequence[float]
    ) -> "Yardstick":
        if not isinstance(heterogeneity, bool | np.bool_):
            raise ValueError(f"heterogeneity must be True or False; got {heterogeneity!r}.")
        if not (levels := read_levels(alpha)):
            raise ValueError("alpha needs at least one level, such as 0.05.")
        if reference is None:
            return cls(fit.eta, fit.variance if heterogeneity else 0.0, levels)
        linear = np.full(len(fit.rows.index), _on_linear_scale(fit, reference))
        if heterogeneity and not fit.variance_is_fixed and fit.rows.nobs < FEW_ROWS:
            options.warn(
                f"With {fit.rows.nobs} rows the heterogeneity is too uncertain for limits about a reference: more "
                "rows are flagged by chance than alpha says. Leave out reference, or set heterogeneity=False to ask "
                "whether each row differs from it at all."
            )
        return cls(linear, fit.variance if heterogeneity else 0.0, levels)


def read_levels(levels: float | Sequence[float]) -> list[float]:
    """One significance level or several, from the largest."""
    return sorted({options.significance(significance) for significance in np.ravel(levels).tolist()}, reverse=True)


def _on_linear_scale(fit: OneVarianceFit, reference: float) -> float:
    family, reference = fit.family, options.number("reference", reference)
    if not fit.rows.intercept_only:
        raise ValueError(
            "reference is for a model with an intercept alone. With covariates, each row is held against its own "
            "fitted value."
        )
    if not family.lowest < reference < family.highest:
        raise ValueError(
            f"reference is a true {family.quantity}, so it must lie strictly between {family.lowest:g} and "
            f"{family.highest:g}; got {reference:g}."
        )
    family.check_comparable("reference", reference)
    return float(family.link.apply(np.array(reference)))


@quiet
def table(fit: OneVarianceFit, yardstick: Yardstick, count: int | None = None) -> pd.DataFrame:
    """Of the first ``count`` rows, or of all."""
    family, first = fit.family, slice(count)
    tails = family.tails(yardstick.linear, yardstick.variance)
    at_most, at_least = (scatter(tail, family.informative)[first] for tail in tails)
    pvalues = np.minimum(2 * np.minimum(at_most, at_least), 1)
    percents = [format_level(significance) for significance in yardstick.levels]
    names = [*(f"low {percent}" for percent in percents[::-1]), "none", *(f"high {percent}" for percent in percents)]
    passed = (pvalues[:, None] < yardstick.levels).sum(axis=1)
    codes = np.where(np.isnan(pvalues), -1, len(percents) + np.where(at_most < at_least, -passed, passed))
    found = {
        "raw": family.raw()[first],
        "reference": family.link.invert(yardstick.linear)[first],
        "pvalue": pvalues,
        "qvalue": multiplicity.qvalues(pvalues),
        "flag": pd.Categorical.from_codes(codes, names, ordered=True),
    }
    return pd.DataFrame(found, fit.rows.index[first])
