"""The moment estimators, for every model."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np
import pandas as pd

from ..numerics.estimators import Estimator
from ..numerics.roots import MAXITER
from ..numerics.sample import Sample
from ..numerics.stacks import quiet
from ..support.options import choice


class MomentEstimatorsMixin:
    """Gives a model the moment estimators of its heterogeneity variance.

    The model supplies each row's estimate and sampling variance. Each formula stands once, in the stacked
    kernels, and serves effects and counts alike.
    """

    _estimators: ClassVar[Mapping[str, Estimator]]
    _variance_name: ClassVar[str]
    _check_estimable: Callable[..., None]

    def _sample(self) -> Sample:
        """The rows as estimates with variances ``v + t``."""
        raise NotImplementedError

    @classmethod
    def _estimator(cls, method: object) -> Estimator:
        return cls._estimators[choice("method", method, cls._estimators)]

    def _method_names(self) -> list[str]:
        """Each method that needs no further input, by its first name."""
        return [name for name, estimator in self._estimators.items() if name == estimator.name]

    @quiet
    def _moment_estimate(self, method: str) -> float:
        solve = self._estimators[method].solve
        assert solve is not None
        return float(np.maximum(solve(self._sample(), MAXITER).value[0], 0))

    def moment_estimates(self) -> pd.Series:
        """The variance by each moment method: ``tau2`` for effects, ``alpha`` at the pooled mean for counts."""
        self._check_estimable()
        names = [name for name in self._method_names() if self._estimators[name].moment]
        return pd.Series({name: self._moment_estimate(name) for name in names}, name=self._variance_name)
