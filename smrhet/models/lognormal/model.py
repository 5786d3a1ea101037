"""The Poisson model with log-normal risks."""

from __future__ import annotations

from typing import Literal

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
    """Counts of areas or institutions whose log risks are normal: the Poisson log-normal model.

    Area ``i`` has ``y_i`` cases where ``e_i`` are expected, and may have covariates ``x_i``::

        y_i ~ Poisson(e_i theta_i),    log theta_i ~ N(x_i b, tau2)

    This is Poisson regression with a random intercept for each row. The results' ``params`` are ``b``, and then
    ``tau2``, the variance of the log risks. ``exp(x b)`` is the median of the risks, and not their mean. The likelihood
    is integrated numerically over each risk. Use `from_formula` if the data are in a table.

    Parameters
    ----------
    endog : array_like
        The observed counts. The index of a Series labels the areas.
    exog : array_like or DataFrame, optional
        The covariates, with one row an area. No constant is added, so include a column of ones. By default the model
        has an intercept alone.
    expected : array_like, optional
        The expected counts, population or person-time, and not their logarithms. By default it is 1 in every row.
    suppressed : tuple of int, optional
        The least and the greatest count that the publisher hides, both included: ``(1, 9)`` for "1-9". Every missing
        count is then taken to lie in that range, and its row is fitted by the likelihood of the range.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    PoissonHeterogeneity : The same with gamma risks. Neither contains the other, so choose by AIC with `compare`.
    SpatialPoisson : The same with neighbours that are alike.

    References
    ----------
    Clayton, D. and Kaldor, J. (1987). Empirical Bayes estimates of age-standardized relative risks for use in disease
    mapping. Biometrics 43, 671-681.

    Stijnen, T., Hamza, T. H. and Özdemir, P. (2010). Random effects meta-analysis of event outcome in the framework of
    the generalized linear mixed model with applications in sparse data. Statistics in Medicine 29, 3046-3067.

    Examples
    --------
    >>> from smrhet import PoissonLogNormal, datasets
    >>> areas = datasets.load_berlin_hepatitis()
    >>> res = PoissonLogNormal.from_formula("observed ~ 1", areas, expected="expected").fit()
    >>> round(res.tau2, 3)
    0.511
    """

    _family: LogNormalCounts
    _family_class = LogNormalCounts

    @options.strict_keywords
    def fit(
        self,
        method: Literal["ml", "homogeneous"] = "ml",
        *,
        cov_type: Literal["nonrobust", "integrated"] = "nonrobust",
        maxiter: int = MAXITER,
    ) -> PoissonLogNormalResults:
        """Estimate the coefficients and the variance of the log risks.

        Parameters
        ----------
        method : {"ml", "homogeneous"}, default "ml"
            Maximum likelihood, at its global maximum; or the same with ``tau2`` fixed at 0, which is Poisson
            regression.
        cov_type : {"nonrobust", "integrated"}, default "nonrobust"
            How the coefficients' standard errors are found. ``"nonrobust"`` uses the observed information.
            ``"integrated"`` averages over the values that ``tau2`` could have; use it with few rows.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.

        Returns
        -------
        PoissonLogNormalResults
            The estimates, with their summary, tests, smoothed risks and plots.

        Raises
        ------
        ValueError
            If an estimate would be infinite, as when there are no events at all.
        """
        fit = ExactFit.estimate(self._family, method, maxiter)
        return results_of(self, fit.with_cov_type(cov_type))

    def moment_estimates(self) -> pd.Series:
        """Estimate the variance of the log risks by each method of moments, without a full fit.

        Returns
        -------
        pandas.Series
            The estimates of ``tau2``, indexed by the keywords of `PoissonHeterogeneity.fit`. Each is
            ``log(1 + alpha)``, where ``alpha`` is that method's estimate of the risks' relative variance.
        """
        return np.log1p(super().moment_estimates())


register(Kind(PoissonLogNormal, LogNormalCounts, ExactFit, PoissonLogNormalResults))
