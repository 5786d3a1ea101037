"""The normal random-effects model."""

from __future__ import annotations

from typing import Literal

import pandas as pd

from ...base.choices import EffectsCovType, EffectsMethod
from ...base.constructors import EffectsModel
from ...base.kinds import Kind, register
from ...base.likelihood import OneVarianceLikelihoodMixin
from ...base.results import results_of
from ...data.columns import PerRow
from ...families.effects import Effects
from ...inference import robust
from ...inference.estimator_table import estimator_table
from ...numerics.solvers.roots import MAXITER
from ...support import options
from .fit import COV_TYPES, MetaFit
from .results import RandomEffectsMetaResults


class RandomEffectsMeta(OneVarianceLikelihoodMixin, EffectsModel):
    """Random-effects meta-analysis and meta-regression.

    Study ``i`` reports an effect ``y_i`` with a known sampling variance ``v_i``. Its true effect ``theta_i`` scatters
    about a mean that may depend on moderators ``x_i``::

        y_i ~ N(theta_i, v_i),    theta_i ~ N(x_i b, tau2)

    ``tau2`` is the variance between the studies' true effects. The results' ``params`` are ``b``, and then ``tau2``.
    Use `from_formula` if the data are in a table, and `fit` to choose the estimator.

    Parameters
    ----------
    endog : array_like
        The studies' effect estimates. The index of a Series labels the studies.
    exog : array_like or DataFrame, optional
        The moderators, with one row a study. No constant is added, so include a column of ones. By default the model
        has an intercept alone, which is the pooled effect.
    variance, se : array_like, optional
        The sampling variances of the effects, or their standard errors. Give exactly one of the two.
    measure : str, optional
        What the effects are. Summaries and plots then name it and show it on its natural scale, while ``params`` and
        tables of numbers stay on the scale of the fit. The effects must already be on that scale, as the functions of
        `smrhet.effects` give them.

        - Fitted as logarithms: ``"risk-ratio"``, ``"odds-ratio"``, ``"rate-ratio"``, ``"hazard-ratio"``,
          ``"ratio-of-means"``, ``"log-smr"``, ``"log-rate"`` and ``"log-proportion"``.
        - Otherwise transformed: ``"logit-proportion"``, ``"arcsine-proportion"``, ``"fisher-z"`` and ``"log-alpha"``.
        - Fitted as they are: ``"mean-difference"``, ``"standardized-mean-difference"``, ``"risk-difference"``,
          ``"rate-difference"``, ``"standardized-mean-change"``, ``"mean"``, ``"proportion"``, ``"correlation"`` and
          ``"partial-correlation"``.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    smrhet.effects : Effects and their variances, from counts, means or published intervals.
    TableMeta : For 2x2 tables with few events, where the normal approximation fails.
    MultilevelMeta : For studies that give several effects each.

    References
    ----------
    DerSimonian, R. and Laird, N. (1986). Meta-analysis in clinical trials. Controlled Clinical Trials 7, 177-188.

    Viechtbauer, W. (2005). Bias and efficiency of meta-analytic variance estimators in the random-effects model.
    Journal of Educational and Behavioral Statistics 30, 261-293.

    Sidik, K. and Jonkman, J. N. (2007). A comparison of heterogeneity variance estimators in combining results of
    studies. Statistics in Medicine 26, 1964-1981.

    Examples
    --------
    Nineteen experiments on the effect of teachers' expectations on their pupils' IQ:

    >>> from smrhet import RandomEffectsMeta, datasets
    >>> studies = datasets.load_expectancy()
    >>> res = RandomEffectsMeta.from_formula("yi ~ 1", studies, variance="vi").fit()
    >>> res.params.round(4).to_dict()
    {'Intercept': 0.0837, 'tau2': 0.0188}

    ``print(res.summary())`` shows the whole fit, and ``res.plot_forest()`` draws it.
    """

    _family: Effects

    @options.strict_keywords
    def fit(
        self,
        method: EffectsMethod = "reml",
        *,
        tau2: float | None = None,
        cov_type: EffectsCovType | Literal["integrated", "cluster"] = "nonrobust",
        groups: PerRow | None = None,
        maxiter: int = MAXITER,
    ) -> RandomEffectsMetaResults:
        """Estimate ``tau2``, then the coefficients by weighted least squares.

        Parameters
        ----------
        method : str, default "reml"
            The estimator of ``tau2``. A negative estimate is set to 0.

            - ``"reml"``: restricted maximum likelihood, at its global maximum.
            - ``"ml"``: maximum likelihood, at its global maximum.
            - ``"dl"`` or ``"mm"``: DerSimonian-Laird, the method of moments.
            - ``"eb"`` or ``"pm"``: Paule-Mandel, which is the same as empirical Bayes.
            - ``"he"`` or ``"vc"``: Hedges, also called the variance-component estimator.
            - ``"hs"``: Hunter-Schmidt.
            - ``"sj"`` or ``"mv"``: Sidik-Jonkman, also called the model-error variance estimator.
            - ``"mvvc"``: Sidik-Jonkman, started from Hedges' estimate.
            - ``"areml"``: approximate restricted maximum likelihood.
            - ``"homogeneous"`` or ``"fe"``: the common-effect (fixed-effect) model, in which ``tau2`` is 0.
        tau2 : float, optional
            Fix the variance at this value instead of estimating it.
        cov_type : str, default "nonrobust"
            How the coefficients' standard errors, intervals and tests are found.

            - ``"nonrobust"``: z tests, which take ``tau2`` as known. With few studies their intervals are too narrow.
            - ``"knapp-hartung"``: the t and F tests of Knapp and Hartung, also called Hartung-Knapp-Sidik-Jonkman.
            - ``"knapp-hartung-truncated"``: the same, with standard errors that are never below the usual ones. Use
              it with few studies.
            - ``"integrated"``: z tests whose standard errors are averaged over the posterior of ``tau2``. They hold
              with few studies, and also with one large study among small ones. Refits, as in ``subgroups`` and
              ``leave_one_out``, still have the usual errors.
            - ``"cluster"``: cluster-robust errors (CR2, with Satterthwaite's degrees of freedom), for rows that
              depend on each other within ``groups``.
        groups : str or array_like, optional
            For ``cov_type="cluster"``: the name of a column, or the cluster of each row.
        maxiter : int, optional
            The most iterations of the search for ``tau2``. A fit that reaches it warns, and is not ``converged``.

        Returns
        -------
        RandomEffectsMetaResults
            The estimates, with their summary, tests, predictions, diagnostics and plots.

        Raises
        ------
        ValueError
            If an option is unknown, or the studies are too few for the coefficients and ``tau2``.

        See Also
        --------
        compare_estimators : The fits by all these methods, side by side.

        References
        ----------
        Paule, R. C. and Mandel, J. (1982). Consensus values and weighting factors. Journal of Research of the
        National Bureau of Standards 87, 377-385.

        Knapp, G. and Hartung, J. (2003). Improved tests for a random effects meta-regression with a single covariate.
        Statistics in Medicine 22, 2693-2710.

        Tipton, E. (2015). Small sample adjustments for robust variance estimation with meta-regression. Psychological
        Methods 20, 375-393.
        """
        if robust.is_wanted(cov_type, COV_TYPES, groups):
            fit = MetaFit.estimate(self._family, method, tau2, maxiter=maxiter).clustered(groups)
        else:
            fit = MetaFit.estimate(self._family, method, tau2, cov_type, maxiter)
        return results_of(self, fit)

    @options.strict_keywords
    def compare_estimators(self, *, cov_type: EffectsCovType = "nonrobust") -> pd.DataFrame:
        """Fit the model by every estimator of ``tau2``, to see how much the choice matters.

        Parameters
        ----------
        cov_type : {"nonrobust", "knapp-hartung", "knapp-hartung-truncated"}, default "nonrobust"
            How the standard errors are found, as in `fit`.

        Returns
        -------
        pandas.DataFrame
            One row a method, indexed by its keyword in `fit`. The columns are:

            - ``tau2``: the variance between the true effects.
            - ``i2``: I-squared, the share of the total variance that lies between studies, from 0 to 1.
            - Each coefficient and its standard error, such as ``Intercept`` and ``Intercept_se``.
            - ``llf``: the log-likelihood at these estimates.
            - ``converged``: False if the iteration limit was reached.
        """
        fits = [MetaFit.estimate(self._family, name, cov_type=cov_type) for name in self._family.method_names()]
        return estimator_table(fits, {"i2": lambda fit: fit.i2})


register(Kind(RandomEffectsMeta, Effects, MetaFit, RandomEffectsMetaResults))
