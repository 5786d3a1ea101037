"""Which rows are further from a reference than chance, or chance and heterogeneity, would put them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..families.family import Family
from ..families.funnel import Funnel
from ..families.trimmed import NormalDeviations
from ..numerics import multiplicity
from ..numerics.stacks import Array, quiet, scatter
from ..support import options
from ..support.text import counted, format_level
from .one_variance import OneVarianceFit

FEW_ROWS = 20
"""With fewer, limits about a given reference flag too many rows, as they take the estimated variance as known."""
_FEW_EXPECTED = 10
"""The logarithm of a count that expects fewer cases is far from normal."""

Heterogeneity: TypeAlias = bool | Literal["trimmed"]


class NullModel(NamedTuple):
    """The null hypothesis of each row's test: the centre and the variance of its true value."""

    linear: Array
    """(k,) The centre for each row, on the scale of the linear predictor."""
    variance: float
    """That of the true values about the centre."""
    levels: list[float]
    """The significance level of each pair of limits, from the largest."""
    normal: NormalDeviations | None = None
    """The rows as trimmed limits test them; None for the family's own tails."""

    @classmethod
    def of(
        cls, fit: OneVarianceFit, reference: float | None, heterogeneity: Heterogeneity, alpha: float | Sequence[float]
    ) -> NullModel:
        """From the options of ``outliers`` and ``plot_funnel``."""
        is_trimmed = isinstance(heterogeneity, str) and heterogeneity.lower() == "trimmed"
        if not (is_trimmed or isinstance(heterogeneity, bool | np.bool_)):
            raise ValueError(f"heterogeneity must be True or False, or 'trimmed'; got {heterogeneity!r}.")
        levels = required_levels(alpha)
        linear = fit.eta if reference is None else np.full(len(fit.rows.index), _on_linear_scale(fit, reference))
        if is_trimmed:
            normal = _normal_deviations(fit.family, linear)
            return cls(linear, normal.trimmed_variance(), levels, normal)
        if reference is not None and heterogeneity and not fit.variance_is_fixed and fit.rows.nobs < FEW_ROWS:
            options.warn(
                f"With {fit.rows.nobs} rows the heterogeneity is too uncertain for limits about a reference: more "
                "rows are flagged by chance than alpha says. Leave out reference, or set heterogeneity=False to ask "
                "whether each row differs from it at all."
            )
        return cls(linear, fit.variance if heterogeneity else 0.0, levels)

    def tails(self, family: Family) -> tuple[Array, Array]:
        """The probabilities of a response at most, and at least, that of each informative row."""
        return self.normal.tails(self.variance) if self.normal else family.tails(self.linear, self.variance)

    def funnel(self, family: Family) -> Funnel:
        """The funnel whose limits agree with `tails`."""
        return self.normal.funnel() if self.normal else family.funnel(self.linear)


def _normal_deviations(family: Family, linear: Array) -> NormalDeviations:
    """The rows as ``heterogeneity="trimmed"`` takes them, if it can."""
    if np.isnan(family.rows.endog[family.informative]).any():
        raise ValueError("heterogeneity='trimmed' needs every count, and some are suppressed. Use heterogeneity=True.")
    if family.rows.nobs < 2:
        raise ValueError("heterogeneity='trimmed' estimates a variance from the rows, so it needs at least 2.")
    normal = NormalDeviations.of(family, linear)
    n_small = int(np.sum(normal.variances > 1 / _FEW_EXPECTED))
    if family.likelihood_kind == "count" and n_small:
        options.warn(
            f"{counted(n_small, 'row expects', 'rows expect')} fewer than about {_FEW_EXPECTED} cases (or non-events). "
            "The normal limits of heterogeneity='trimmed' are wrong for such rows, and flag too many as low. "
            "heterogeneity=True has exact tails."
        )
    return normal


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
def table(fit: OneVarianceFit, null_model: NullModel, count: int | None = None) -> pd.DataFrame:
    """The same for independent rows, which are held against the ``null_model``."""
    return table_of_tails(fit.family, null_model.linear, null_model.tails(fit.family), null_model.levels, count)
