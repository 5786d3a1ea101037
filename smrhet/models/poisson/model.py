"""The Poisson model with heterogeneous risks."""

from __future__ import annotations

from typing import Literal

import pandas as pd

from ...base.choices import CountsMethod, MeanRisk
from ...base.constructors import CountsModel
from ...base.kinds import Kind, register
from ...base.likelihood import CountsPredictMixin, OneVarianceLikelihoodMixin
from ...base.results import results_of
from ...data.columns import PerRow
from ...families.counts import Counts
from ...inference import robust
from ...inference.estimator_table import estimator_table
from ...numerics.solvers.roots import MAXITER
from ...support import options
from .fit import PoissonFit
from .results import PoissonHeterogeneityResults


class PoissonHeterogeneity(CountsPredictMixin, OneVarianceLikelihoodMixin, CountsModel):
    """Counts of areas or institutions whose true risks differ: the Poisson-gamma model, and its moment estimators.

    Area ``i`` has ``y_i`` cases where ``e_i`` are expected. Its true relative risk ``theta_i`` scatters about a mean
    that may depend on covariates ``x_i``::

        y_i ~ Poisson(e_i theta_i),    E theta_i = mu_i = exp(x_i b),    Var theta_i = alpha mu_i^2

    The results' ``params`` are ``b``, and then the relative variance ``alpha``. Their ``tau2`` is the variance of the
    risks themselves, ``alpha mean(mu_i^2)``. The likelihood and the smoothed risks take the risks to be gamma
    distributed, which makes the counts negative binomial. Use `from_formula` if the data are in a table, and `fit` to
    choose the estimator.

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
    expected_counts : Expected counts from a table by area and age.
    PoissonLogNormal : The same with log-normal risks.
    SpatialPoisson : For maps on which neighbours are alike.
    PoissonMixture : For risks that fall into groups.

    References
    ----------
    Clayton, D. and Kaldor, J. (1987). Empirical Bayes estimates of age-standardized relative risks for use in disease
    mapping. Biometrics 43, 671-681.

    Böhning, D., Sarol, J., Rattanasiri, S., Viwatwongkasem, C. and Biggeri, A. (2004). A comparison of non-iterative
    and iterative estimators of heterogeneity variance for the standardized mortality ratio. Biostatistics 5, 61-74.

    Kettermann, A. (2004). Estimation of Standardized Mortality Ratio in Geographic Epidemiology. Thesis, University
    of Maine.

    Examples
    --------
    Hepatitis B in the districts of Berlin:

    >>> from smrhet import PoissonHeterogeneity, datasets
    >>> areas = datasets.load_berlin_hepatitis()
    >>> model = PoissonHeterogeneity.from_formula("observed ~ 1", areas, expected="expected")
    >>> res = model.fit("pml")
    >>> round(res.tau2, 4)
    0.5163

    ``print(res.summary())`` shows the whole fit, and ``res.posterior()`` gives each district's smoothed risk.
    """

    _family: Counts

    @options.strict_keywords
    def fit(
        self,
        method: CountsMethod = "ml",
        *,
        mean: MeanRisk | None = None,
        weights: PerRow | None = None,
        cov_type: Literal["nonrobust", "integrated", "cluster"] = "nonrobust",
        groups: PerRow | None = None,
        maxiter: int = MAXITER,
    ) -> PoissonHeterogeneityResults:
        """Estimate the mean and the variance of the risks.

        Parameters
        ----------
        method : str, default "ml"
            The estimator of ``alpha``. All but the first two are methods of moments, which do not assume gamma risks
            unless it is said. A negative estimate is set to 0. The Notes give the formulas. With ``suppressed=``,
            only the first two are offered, as the others need every count.

            - ``"ml"``: Poisson-gamma (negative binomial) maximum likelihood, at its global maximum.
            - ``"homogeneous"`` or ``"fe"``: no heterogeneity, which is Poisson regression.
            - ``"unweighted"``: the unweighted moment estimator.
            - ``"marshall"``: Marshall's, which weights each area by its predicted count.
            - ``"bautista"``: Bautista's, which weights each area by the square of that.
            - ``"linear"``: the same with your own ``weights``.
            - ``"blue"``: the best linear unbiased estimator, whose weights are the best for gamma risks.
            - ``"dl"``: DerSimonian-Laird.
            - ``"mo"`` or ``"clayton-kaldor"``: the iterative moment estimator of Clayton and Kaldor.
            - ``"pm"``: Paule-Mandel.
            - ``"pml"``: pseudo-maximum likelihood, which takes the ratios as normal.
            - ``"unbiased"``: Kettermann's unbiased estimator.
            - ``"corrected"``: that estimator less its bias at the pooled mean. It takes no covariates.
        mean : {"pooled", "simple", "weighted"} or float, optional
            How a method of moments estimates the mean risk. ``"pooled"``, the default, is all observed over all
            expected cases. ``"simple"`` is the plain mean of the ratios. ``"weighted"`` weights each ratio by the
            inverse of its variance. A number is the known mean risk, such as 1, in a model without covariates.
            ``"ml"`` estimates the mean itself, and so takes only a number.
        weights : str or array_like, optional
            For ``method="linear"``: the name of a column, or a weight for each row.
        cov_type : {"nonrobust", "integrated", "cluster"}, default "nonrobust"
            How the coefficients' standard errors are found. ``"nonrobust"`` gives the usual z tests.
            ``"integrated"`` allows for ``alpha`` being an estimate; use it with fewer than 40 areas. ``"cluster"``
            gives cluster-robust errors (CR2), for rows that depend on each other within ``groups``.
        groups : str or array_like, optional
            For ``cov_type="cluster"``: the name of a column, or the cluster of each row.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.

        Returns
        -------
        PoissonHeterogeneityResults
            The estimates, with their summary, tests, smoothed risks, maps and funnel plots.

        Raises
        ------
        ValueError
            If the options do not go together, or the data cannot tell the parameters, as when every count is 0.

        See Also
        --------
        compare_estimators : The fits by all these methods, side by side.

        Notes
        -----
        With the predicted count ``m = e mu``, the relative deviation ``r = y / m - 1`` has the variance
        ``1 / m + alpha``. A linear estimator is a weighted mean of ``r^2 - 1 / m``. Its weights are 1 for
        ``"unweighted"``, ``m`` for ``"marshall"``, ``m^2`` for ``"bautista"``, and ``1 / Var(r^2)`` for ``"blue"``.
        ``"mo"`` makes ``sum(r^2 / (1 / m + alpha))`` equal to the number of areas, and ``"pm"`` to that number less
        the estimated coefficients. Böhning et al. (2004) and Kettermann (2004) compare them; see the class's
        references.
        """
        clustered = robust.is_wanted(cov_type, ("nonrobust", "integrated"), groups)
        fit = PoissonFit.estimate(self._family, method, mean, weights, maxiter)
        return results_of(self, fit.clustered(groups) if clustered else fit.with_cov_type(cov_type))

    @options.strict_keywords
    def compare_estimators(self, *, mean: MeanRisk | None = None) -> pd.DataFrame:
        """Fit the model by every estimator that suits it, to see how much the choice matters.

        Parameters
        ----------
        mean : {"pooled", "simple", "weighted"} or float, optional
            How the methods of moments estimate the mean risk, or its known value, as in `fit`. By default it is pooled.

        Returns
        -------
        pandas.DataFrame
            One row a method, indexed by its keyword in `fit`. The columns are:

            - ``tau2``: the variance of the true risks.
            - ``alpha``: their relative variance.
            - Each coefficient and its standard error, such as ``Intercept`` and ``Intercept_se``, on the log scale.
            - ``llf``: the Poisson-gamma log-likelihood at these estimates.
            - ``converged``: False if the iteration limit was reached.
        """
        fits = PoissonFit.by_each_method(self._family, mean)
        return estimator_table(fits, {"alpha": lambda fit: fit.variance})


register(Kind(PoissonHeterogeneity, Counts, PoissonFit, PoissonHeterogeneityResults))
