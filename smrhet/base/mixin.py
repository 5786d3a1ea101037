"""The moment estimators, for the models of effects and of counts."""

from __future__ import annotations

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
        """Estimate the heterogeneity variance by each method of moments, without a full fit.

        Returns
        -------
        pandas.Series
            The estimates, indexed by the methods' keywords, which `RandomEffectsMeta.fit` and
            `PoissonHeterogeneity.fit` explain. For effects they are of ``tau2``. For counts they are of the relative
            variance ``alpha``, at the pooled mean. A negative estimate is set to 0.
        """
        family = self._family
        sample = family.sample()
        check_estimable(family.rows)
        estimates = {}
        for name in family.method_names():
            estimator = family.estimators[name]
            if estimator.moment and estimator.solve:
                untruncated = estimator.solve(sample, MAXITER).value[0]
                estimates[name] = float(np.maximum(untruncated, 0))
        return pd.Series(estimates, name=family.marginal_class.variance_name)
