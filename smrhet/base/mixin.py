"""The moment estimators, for every model."""

import numpy as np
import pandas as pd

from ..data.design import check_estimable
from ..families.conjugate import ConjugateFamily
from ..numerics.solvers.roots import MAXITER
from ..numerics.stacks import quiet


class MomentEstimatorsMixin:
    """Gives a model the moment estimators of its heterogeneity variance.

    The model's family supplies each row's estimate and sampling variance. Each formula stands once, in the
    stacked kernels, and serves effects and counts alike.
    """

    _family: ConjugateFamily

    @quiet
    def moment_estimates(self) -> pd.Series:
        """The variance by each moment method: ``tau2`` for effects, ``alpha`` at the pooled mean for counts."""
        family, sample, found = self._family, self._family.sample(), {}
        check_estimable(family.rows)
        for name in family.method_names():
            estimator = family.estimators[name]
            if estimator.moment and estimator.solve:
                found[name] = float(np.maximum(estimator.solve(sample, MAXITER).value[0], 0))
        return pd.Series(found, name=family.marginal_class.variance_name)
