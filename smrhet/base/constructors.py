"""The constructors that the models of one family share."""

from typing import Self

from ..data import intake
from ..data.columns import Frame, PerRow, Values
from ..data.intake import Subset
from ..families.counts import Counts
from ..families.effects import Effects
from ..numerics.stacks import Array
from ..support.options import strict_keywords
from .mixin import MomentEstimatorsMixin
from .model import Model, model_around


def _precision(variance: PerRow | None, se: PerRow | None) -> dict[str, PerRow | None]:
    if (variance is None) == (se is None):
        raise ValueError(f"Give exactly one of variance and se; got {'neither' if se is None else 'both'}.")
    return {"variance": variance, "se": se}


class EffectsModel(MomentEstimatorsMixin, Model[Effects]):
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
        measure: str | None = None,
        missing: str = "raise",
    ) -> None:
        rows = intake.from_arrays(endog, exog, _precision(variance, se), missing)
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
        measure: str | None = None,
        missing: str = "drop",
    ) -> Self:
        """Build the model from a patsy formula.

        Parameters
        ----------
        formula
            Such as ``"effect ~ 1"`` or ``"effect ~ latitude + allocation"``.
        data
            A pandas or polars frame, or a mapping of columns. Its index labels the studies.
        subset
            A boolean mask, or labels of the rows to use.
        variance, se
            Exactly one: a column name, or the values. A Series is aligned on the index.
        measure : str, optional
            What the effects are, such as ``"risk-ratio"`` for log risk ratios. Summaries and plots then name it and
            show it on its natural scale. `RandomEffectsMeta` lists the choices.
        missing
            ``"drop"`` leaves incomplete rows out and counts them in the summary; ``"raise"`` refuses them.
        """
        rows = intake.from_formula(formula, data, subset, _precision(variance, se), missing)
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
    _family: Counts
    _family_class = Counts

    @strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        expected: Values | None = None,
        missing: str = "raise",
    ) -> None:
        self._attach(self._checked(intake.from_arrays(endog, exog, {"expected": expected}, missing)))

    @classmethod
    @strict_keywords
    def from_formula(
        cls, formula: str, data: Frame, subset: Subset = None, *, expected: PerRow | None = None, missing: str = "drop"
    ) -> Self:
        """Build the model from a patsy formula.

        Parameters
        ----------
        formula
            Such as ``"observed ~ 1"`` or ``"deaths ~ deprivation"``.
        data
            A pandas or polars frame, or a mapping of columns. Its index labels the areas.
        subset
            A boolean mask, or labels of the rows to use.
        expected
            Expected counts, population or person-time: a column name, or the values. Without it, 1.
        missing
            ``"drop"`` leaves incomplete rows out and counts them in the summary; ``"raise"`` refuses them.
        """
        rows = intake.from_formula(formula, data, subset, {"expected": expected}, missing)
        return model_around(cls, cls._checked(rows))

    @property
    def expected(self) -> Array:
        """The expected counts of the fitted rows."""
        return self._family.known
