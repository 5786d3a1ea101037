"""The base of the models for effects with known variances."""

from typing import Any, Self

import numpy as np

from ..numerics import meta, moments
from ..numerics.estimators import EFFECTS
from ..numerics.sample import Sample
from ..numerics.stacks import Array, quiet
from ..support import columns
from ..support.options import choice, strict_keywords
from . import intake
from .hypothesis import HypothesisTest, chi_square_test
from .intake import Spec, Table
from .mixin import MomentEstimatorsMixin
from .model import BaseModel


def check_cov_type(cov_type: Any) -> str:
    return choice("cov_type", cov_type, ("nonrobust", "knapp-hartung"))


class EffectsModel(MomentEstimatorsMixin, BaseModel):
    _estimators = EFFECTS
    _variance_name = "tau2"
    _discrete = False

    @strict_keywords
    def __init__(
        self, endog: Any, exog: Any = None, *, variance: Any = None, se: Any = None, missing: str = "raise"
    ) -> None:
        self._open(*intake.from_arrays(endog, exog, self._precision(variance, se), missing))

    @classmethod
    @strict_keywords
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, *, variance: Any = None, se: Any = None, missing: str = "drop"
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
        missing
            ``"drop"`` leaves incomplete rows out and counts them in the summary; ``"raise"`` refuses them.
        """
        return cls.__new__(cls)._open(
            *intake.from_formula(formula, data, subset, cls._precision(variance, se), missing)
        )

    @classmethod
    def _precision(cls, variance: Any, se: Any) -> Any:
        if (variance is None) == (se is None):
            raise ValueError(f"Give exactly one of variance and se; got {'neither' if se is None else 'both'}.")
        return cls._given(variance=variance, se=se)

    def _validate(self, spec: Spec, table: Table) -> Table:
        ((argument, given),) = table.columns.items()
        name, index, largest = spec.describe(argument), table.index, meta.LARGEST ** (1 + (argument != "se"))
        low, high = given.min(), given.max()
        if not (low >= 1 / largest and high <= largest and np.abs(table.endog).max() <= meta.LARGEST):
            columns.reject(given <= 0, f"{name} must be positive, not negative or zero", index, given)
            columns.reject(np.isinf(given), f"{name} must be finite", index, given)
            extreme = "is too large or too small to compute with; rescale the effects"
            columns.reject((given < 1 / largest) | (given > largest), f"{name} {extreme}", index, given)
            too_large = np.abs(table.endog) > meta.LARGEST
            columns.reject(too_large, f"{spec.describe('endog')} {extreme}", index, table.endog)
        variance = given**2 if argument == "se" else given
        table.columns = {"variance": variance}
        self._check_design(spec, table)
        if high > 1e6 * low and meta.too_precise(variance[None], self._mean_columns(spec, table)[0].shape[1])[0]:
            problem = f"{name} is practically zero beside the others (the variances differ by over 1e13)"
            columns.reject(given == low, problem, index, given)
        return table

    @property
    def variance(self) -> Array:
        """The sampling variances of the fitted rows."""
        return self._table.columns["variance"]

    def _sample(self) -> Sample:
        design = self._design
        p = 1 if design is None else design.shape[1]
        return Sample(self._table.endog[None], self.variance[None], design, np.array([self.nobs]), p)

    @quiet
    def _homogeneity(self) -> HypothesisTest:
        sample = self._sample()
        return chi_square_test("Cochran's Q", moments.chi_square(sample, np.zeros(1))[0], sample.df[0])
