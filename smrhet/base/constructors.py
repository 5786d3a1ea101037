"""The constructors that the models of one family share."""

from __future__ import annotations

from typing import Self

from ..data import intake
from ..data.columns import Frame, PerRow, Values
from ..data.intake import Subset
from ..families.counts import Counts
from ..families.effects import Effects
from ..numerics.stacks import Array
from ..support.options import strict_keywords
from .choices import EffectMeasure, Missing
from .mixin import MomentEstimatorsMixin
from .model import Model, model_around


def precision(variance: PerRow | None, se: PerRow | None) -> dict[str, PerRow | None]:
    """Check that exactly one of the two is given, and return both as per-row arguments."""
    if (variance is None) == (se is None):
        raise ValueError(f"Give exactly one of variance and se; got {'neither' if se is None else 'both'}.")
    return {"variance": variance, "se": se}


class EffectsModel(MomentEstimatorsMixin, Model[Effects]):
    """A model of effect estimates with known sampling variances."""

    _family: Effects
    _family_class = Effects

    @strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        variance: Values | None = None,
        se: Values | None = None,
        measure: EffectMeasure | None = None,
        missing: Missing = "raise",
    ) -> None:
        rows = intake.from_arrays(endog, exog, precision(variance, se), missing)
        self._attach(self._checked(rows, measure=measure))

    @classmethod
    @strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        variance: PerRow | None = None,
        se: PerRow | None = None,
        measure: EffectMeasure | None = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build the model from a formula and a table with one row a study.

        Parameters
        ----------
        formula : str
            The column of effects, and the moderators, in patsy's notation. ``"effect ~ 1"`` pools the effects, and
            ``"effect ~ latitude + allocation"`` is a meta-regression. A column of text is a factor; write
            ``C(dose)`` to make one of numbers.
        data : DataFrame or mapping
            A pandas or polars frame, or a mapping of columns. Its index labels the studies in tables and plots.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. By default all are used.
        variance, se : str or array_like, optional
            The sampling variances of the effects, or their standard errors. Give exactly one of the two, as the name
            of a column or as the values. A Series is aligned on the index.
        measure : str, optional
            What the effects are, such as ``"risk-ratio"`` for log risk ratios. Summaries and plots then name it and
            show it on its natural scale. `RandomEffectsMeta` lists the choices.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave incomplete rows out, and count them in the summary, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.

        Raises
        ------
        ValueError
            If a column is not found, or holds impossible values. The message names the column and the rows.
        """
        rows = intake.from_formula(formula, data, subset, precision(variance, se), missing)
        return model_around(cls, cls._checked(rows, measure=measure))

    @property
    def measure(self) -> str | None:
        """What the effects are, such as ``"risk-ratio"``; None if that was not given."""
        return self._family.effect_measure

    @property
    def variance(self) -> Array:
        """The sampling variances of the fitted rows."""
        return self._family.known


class CountsModel(MomentEstimatorsMixin, Model[Counts]):
    """A model of counts with expected counts."""

    _family: Counts
    _family_class = Counts

    @strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        expected: Values | None = None,
        suppressed: tuple[int, int] | None = None,
        missing: Missing = "raise",
    ) -> None:
        self._check_suppressed(suppressed)
        rows = intake.from_arrays(endog, exog, {"expected": expected}, missing, suppressed=suppressed)
        self._attach(self._checked(rows))

    @classmethod
    @strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        expected: PerRow | None = None,
        suppressed: tuple[int, int] | None = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build the model from a formula and a table with one row an area.

        Parameters
        ----------
        formula : str
            The column of counts, and the covariates, in patsy's notation: ``"observed ~ 1"``, or
            ``"deaths ~ deprivation"``. A column of text is a factor; write ``C(region)`` to make one of numbers.
        data : DataFrame or mapping
            A pandas or polars frame, or a mapping of columns. Its index labels the areas in tables, plots and maps.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. By default all are used.
        expected : str or array_like, optional
            The expected counts, population or person-time, and not their logarithms: the name of a column, or the
            values. A Series is aligned on the index. By default it is 1 in every row.
        suppressed : tuple of int, optional
            The least and the greatest count that the publisher hides, both included: ``(1, 9)`` for "1-9". Every
            missing count is then taken to lie in that range, and its row is fitted by the likelihood of the range.
            `PoissonMixture` does not offer this.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave incomplete rows out, and count them in the summary, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.

        Raises
        ------
        ValueError
            If a column is not found, or holds impossible values, such as a count that is negative. The message names
            the column and the rows.
        """
        cls._check_suppressed(suppressed)
        rows = intake.from_formula(formula, data, subset, {"expected": expected}, missing, suppressed=suppressed)
        return model_around(cls, cls._checked(rows))

    @classmethod
    def _check_suppressed(cls, suppressed: object) -> None:
        """Do nothing. A model that cannot fit suppressed counts overrides this to refuse them."""

    @property
    def expected(self) -> Array:
        """The expected counts of the fitted rows."""
        return self._family.known
