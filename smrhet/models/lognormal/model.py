"""The Poisson model with log-normal risks."""

import numpy as np
import pandas as pd

from ...base.constructors import CountsModel
from ...base.kinds import Kind, register
from ...base.likelihood import CountsPredictMixin, OneVarianceLikelihoodMixin
from ...base.results import results_of
from ...families.exact import LogNormalCounts
from ...inference.exact_fit import ExactFit
from ...numerics.solvers.roots import MAXITER
from ...support import options
from .results import PoissonLogNormalResults


class PoissonLogNormal(CountsPredictMixin, OneVarianceLikelihoodMixin, CountsModel):
    """Counts whose log risks are normal: ``y_i ~ Poisson(e_i exp(eta_i))``, ``eta_i ~ N(x_i b, tau2)``.

    The arguments are those of `PoissonHeterogeneity`.

    Examples
    --------
    >>> from smrhet import PoissonLogNormal, datasets
    >>> areas = datasets.load_berlin_hepatitis()
    >>> round(PoissonLogNormal.from_formula("observed ~ 1", areas, expected="expected").fit().tau2, 3)
    0.511
    """

    _family: LogNormalCounts
    _family_class = LogNormalCounts

    @options.strict_keywords
    def fit(
        self, method: str = "ml", *, cov_type: str = "nonrobust", maxiter: int = MAXITER
    ) -> PoissonLogNormalResults:
        """Find the global maximum of the likelihood.

        Parameters
        ----------
        method
            ``"ml"``, or ``"homogeneous"`` to fix ``tau2`` at 0.
        cov_type
            ``"integrated"`` gives standard errors that allow for the doubt about ``tau2``. Use it with few rows.
        maxiter
            The iteration limit.
        """
        return results_of(self, ExactFit.estimate(self._family, method, maxiter).with_cov_type(cov_type))

    def moment_estimates(self) -> pd.Series:
        """``tau2`` by each moment method: ``log(1 + alpha)``, as ``alpha`` is the risks' relative variance."""
        return np.log1p(super().moment_estimates())


register(Kind(PoissonLogNormal, LogNormalCounts, ExactFit, PoissonLogNormalResults))
