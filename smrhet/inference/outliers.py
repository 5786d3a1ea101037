"""Which rows are further from a reference than chance, or chance and heterogeneity, would put them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..families.family import Family
from ..numerics import multiplicity
from ..numerics.stacks import Array, quiet, scatter
from ..support import options
from ..support.text import format_level
from .one_variance import OneVarianceFit

FEW_ROWS = 20
"""With fewer, limits about a given reference flag too many rows, as they take the estimated variance as known."""


class Yardstick(NamedTuple):
    """What the rows are held against."""

    linear: Array
    """(k,) The centre for each row, on the scale of the linear predictor."""
    variance: float
    """That of the true values about the centre."""
    levels: list[float]
    """The significance level of each pair of limits, from the largest."""

    @classmethod
    def of(
        cls, fit: OneVarianceFit, reference: float | None, heterogeneity: bool, alpha: float | Sequence[float]
    ) -> Yardstick:
        """From the options of ``outliers`` and ``plot_funnel``."""
        if not isinstance(heterogeneity, bool | np.bool_):
            raise ValueError(f"heterogeneity must be True or False; got {heterogeneity!r}.")
        levels = required_levels(alpha)
        variance = fit.variance if heterogeneity else 0.0
        if reference is None:
            return cls(fit.eta, variance, levels)
        linear = np.full(len(fit.rows.index), _on_linear_scale(fit, reference))
        if heterogeneity and not fit.variance_is_fixed and fit.rows.nobs < FEW_ROWS:
            options.warn(
                f"With {fit.rows.nobs} rows the heterogeneity is too uncertain for limits about a reference: more "
                "rows are flagged by chance than alpha says. Leave out reference, or set heterogeneity=False to ask "
                "whether each row differs from it at all."
            )
        return cls(linear, variance, levels)


def required_levels(alpha: float | Sequence[float]) -> list[float]:
    """`read_levels`, of which there must be one."""
    levels = read_levels(alpha)
    if not levels:
        raise ValueError("alpha needs at least one level, such as 0.05.")
    return levels


def read_levels(levels: float | Sequence[float]) -> list[float]:
    """One significance level or several, from the largest."""
    return sorted({options.significance(significance) for significance in np.ravel(levels).tolist()}, reverse=True)


def _on_linear_scale(fit: OneVarianceFit, reference: float) -> float:
    """The linear predictor at which a row's true value is ``reference``."""
    family = fit.family
    reference = options.number("reference", reference)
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


def _flags(pvalues: Array, is_low: Array, levels: list[float]) -> pd.Categorical:
    """The furthest limit that each row has passed, in categories that run from the lowest to the highest."""
    percents = [format_level(significance) for significance in levels]
    names = [*(f"low {percent}" for percent in percents[::-1]), "none", *(f"high {percent}" for percent in percents)]
    n_passed = (pvalues[:, None] < levels).sum(axis=1)
    codes = names.index("none") + np.where(is_low, -n_passed, n_passed)
    return pd.Categorical.from_codes(np.where(np.isnan(pvalues), -1, codes), names, ordered=True)


@quiet
def table_of_tails(
    family: Family, linear: Array, tails: tuple[Array, Array], levels: list[float], count: int | None = None
) -> pd.DataFrame:
    """The table of ``outliers``, for the first ``count`` rows or for all.

    ``tails`` has each informative row's probabilities of a response at most its own, and at least its own, when its
    true value varies about the linear predictor ``linear``.
    """
    shown = slice(count)
    at_most, at_least = (scatter(tail, family.informative)[shown] for tail in tails)
    # Both tails of a count include the count itself, so twice the smaller can pass 1.
    pvalues = np.minimum(2 * np.minimum(at_most, at_least), 1)
    columns = {
        "raw": family.raw()[shown],
        "reference": family.link.invert(linear)[shown],
        "pvalue": pvalues,
        "qvalue": multiplicity.qvalues(pvalues),
        "flag": _flags(pvalues, at_most < at_least, levels),
    }
    return pd.DataFrame(columns, family.rows.index[shown])


@quiet
def table(fit: OneVarianceFit, yardstick: Yardstick, count: int | None = None) -> pd.DataFrame:
    """The same for independent rows, which are held against the ``yardstick``."""
    tails = fit.family.tails(yardstick.linear, yardstick.variance)
    return table_of_tails(fit.family, yardstick.linear, tails, yardstick.levels, count)
