"""The members of results whose rows have true values of their own. Each hands the fit to a function."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import pandas as pd

from ..inference import contrasts, marginal_means, moderator_grid, posterior, whole_posterior
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest
from ..inference.moderator_grid import At
from ..support import options
from ..support.parallel import Seed


class TrueValuesMixin:
    """For every model in which each row has a true effect, risk or proportion."""

    _fit: Fit

    @property
    def heterogeneity_variance(self) -> float:
        """The variance of the true values, beyond what the covariates explain.

        For `PoissonHeterogeneity` and `PoissonMixture` it is the variance of the risks. For the other models of counts
        it is that of the log risks, for proportions that of the log odds, and for effects on the scale of the fit.

        A mixture adds the variances between and within its components, and a multilevel model those of its terms. On a
        map it is ``tau2``, the variance of the areas' lasting effects. So a map over time leaves out ``tau2_time`` and
        ``tau2_interaction``, which are in ``params``.
        """
        return self._fit.heterogeneity_variance

    @property
    def weights(self) -> pd.Series:
        """The rows' weights, as `plot_forest` shows them. They add up to 1."""
        weights = self._fit.weights()
        return self._fit.rows.series(weights / weights.sum(), "weight")

    def test_moderators(self) -> HypothesisTest:
        """Test that all coefficients but the intercept are 0; without an intercept, that all of them are.

        Returns
        -------
        HypothesisTest
            A Wald chi-square test, which metafor calls QM. It is an F test with Knapp-Hartung errors, and the
            approximate Hotelling test of Tipton and Pustejovsky (2015) with cluster-robust errors.

        See Also
        --------
        wald_test_terms : The test of each term on its own.
        marginal_means : The mean at each level of a moderator.
        """
        return contrasts.test_moderators(self._fit)

    @options.strict_keywords
    def marginal_means(
        self,
        by: str | Sequence[str],
        *,
        at: At | None = None,
        alpha: float = 0.05,
        method: Literal["plug-in", "t", "integrated"] = "plug-in",
        prior_scale: float | None = None,
        natural_scale: bool = False,
    ) -> pd.DataFrame:
        """The mean true value at each level of a moderator, with the other moderators averaged as in the data.

        Parameters
        ----------
        by : str or list of str
            A column of the data that the formula uses, such as ``"dose"`` for ``np.log(dose)``; for a model from
            arrays, a column of ``exog``. A list gives every combination, which shows an interaction.
        at : list or dict, optional
            The values of a numeric moderator, in the units of the data. For a factor, some of its levels. With several
            moderators, a dict such as ``{"dose": [10, 20]}``. A number that takes only two values needs none.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        method : {"plug-in", "t", "integrated"}, default "plug-in"
            How the prediction interval is found, as in `get_prediction`. Use ``"integrated"`` with few rows, where
            ``"plug-in"`` covers too little.
        prior_scale : float, optional
            For ``method="integrated"``, as in `posterior`.
        natural_scale : bool, default False
            Turn effects back to the natural scale of the model's ``measure``, such as log risk ratios to risk ratios.
            There is then no ``se``. Risks and proportions are on their natural scale already.

        Returns
        -------
        pandas.DataFrame
            One row for each level or value.

            - ``mean``, ``se``: the mean and its standard error.
            - ``lower``, ``upper``: its confidence limits, with the errors and degrees of freedom of ``cov_type``.
            - ``pi_lower``, ``pi_upper``: the prediction limits of a new row's true value. If each outcome of a
              multilevel fit has its own variance, they are NaN unless the outcome is in ``by``.
            - ``k``: the number of fitted rows that have this level, or exactly this value.

        See Also
        --------
        get_prediction : Predictions at rows of your own choice.
        t_test_pairwise : The differences between the levels, with their tests.

        Notes
        -----
        Every fitted row is given the level, and the rows' linear predictors are averaged with equal weights. So the
        levels are compared in one population, that of the data. These are the marginal means that R's emmeans gives
        with proportional weights, for a model without interactions among the other moderators. For risks and
        proportions the average is of the log risks or log odds, and is then turned back.

        A model from arrays cannot know which columns belong together. Use a formula for a factor with more than two
        levels, a polynomial or an interaction. A loaded result keeps only the design, so it gives an error for a
        moderator that occurs only inside a function, such as ``center(dose)``.

        Examples
        --------
        >>> from smrhet import RandomEffectsMeta, datasets
        >>> studies = datasets.load_expectancy()
        >>> res = RandomEffectsMeta.from_formula("yi ~ weeks", studies, variance="vi").fit()
        >>> means = res.marginal_means("weeks", at=[0, 2])
        >>> means["k"].tolist()
        [5, 3]
        """
        grid = moderator_grid.grid(self._fit.rows, by, at)
        return marginal_means.table(self._fit, grid, alpha, method, prior_scale, natural_scale)

    @options.strict_keywords
    def posterior(
        self,
        alpha: float = 0.05,
        *,
        threshold: float | None = None,
        method: Literal["integrated", "plug-in"] | None = None,
        prior_scale: float | None = None,
        mean: Literal["plug-in", "integrated"] = "plug-in",
        progress: bool = True,
    ) -> pd.DataFrame:
        """The best estimate of each row's true effect or risk, which borrows strength from the other rows.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        threshold : float, optional
            Adds the probability of exceeding it. It is on the scale of the table: for a risk ratio of 0.8 among log
            risk ratios, give ``np.log(0.8)``.
        method : {"integrated", "plug-in"}, optional
            ``"integrated"`` averages over the coefficients, the variance and a mixture's components.
            ``"plug-in"`` takes the fitted variance as known, and so covers too little with few rows. The default
            is ``"plug-in"`` (metafor's BLUP) for `RandomEffectsMeta`, and otherwise ``"integrated"``.
        prior_scale : float, optional
            The scale of the half-normal prior on ``sqrt(alpha)`` or ``sqrt(tau2)``. For effects it follows the
            data's spread by default. For counts, proportions and tables it is 1, or twice the estimated standard
            deviation less 1 if that is more.
        mean : {"plug-in", "integrated"}, default "plug-in"
            ``"plug-in"`` gives the column ``mean`` at the fitted parameters, as other programs do. ``"integrated"``
            gives the mean of the integrated posterior. Prefer it for a mixture, whose plug-in mean can lie outside the
            integrated interval, and where the variance is estimated at 0.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each of the data. Effects are on the scale of the fit, whatever their ``measure``.

            - ``raw``: the row's own estimate.
            - ``mean``: the shrunken estimate, as the argument ``mean`` says.
            - ``sd``, ``lower``, ``upper``: the posterior standard deviation and limits.
            - ``prob_above``: the probability of a true value above ``threshold``, if one was given.
        """
        threshold = None if threshold is None else options.number("threshold", threshold)
        significance = options.significance(alpha)
        return posterior.posterior(self._fit, significance, threshold, method, prior_scale, progress, mean)

    @options.strict_keywords
    def posterior_params(
        self, alpha: float = 0.05, *, prior_scale: float | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """The Bayesian posterior of each parameter, with no sampler to tune.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        prior_scale : float, optional
            The scale of the half-normal prior on each standard deviation, as in `posterior`. To check the influence of
            the prior, halve it and double it.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each of ``params``, on the same scale. For the median and the limits of ``tau``, take the
            square roots of those of ``tau2``.

            - ``mean``, ``median``, ``sd``: of the posterior.
            - ``lower``, ``upper``: the limits of the credible interval, with equal tails.
            - ``prob_above``: the probability that the parameter is above 0. It is NaN for a variance or a share, which
              the prior itself puts above 0.

        See Also
        --------
        posterior : The same for each row's true value.
        sample_posterior : Joint draws of the rows' true values.

        Notes
        -----
        The coefficients have a flat prior, and correlations and shares a uniform one. In continuous time that is on the
        correlation across the median gap, and in an unstructured matrix on the partial correlations.

        The posterior depends on the model and the data, and not on the estimator that was chosen in ``fit``; a
        parameter that was fixed stays fixed. A mixture's posterior averages over the number of components, so its
        locations and proportions are NaN.

        Examples
        --------
        >>> from smrhet import RandomEffectsMeta, datasets
        >>> studies = datasets.load_expectancy()
        >>> res = RandomEffectsMeta(studies.yi, variance=studies.vi).fit()
        >>> res.posterior_params(prior_scale=0.5)["prob_above"].round(2).tolist()
        [0.94, nan]
        """
        return whole_posterior.of_params(self._fit, options.significance(alpha), prior_scale, progress)

    @options.strict_keywords
    def sample_posterior(
        self, n_draws: int, *, prior_scale: float | None = None, rng: Seed = None, progress: bool = True
    ) -> pd.DataFrame:
        """Joint draws of the rows' true values, for the interval of any sum, difference or other function of them.

        Parameters
        ----------
        n_draws : int
            The number of draws. They are independent, so 4,000 give the limits of a 95% interval to about 0.04
            posterior standard deviations.
        prior_scale : float, optional
            The scale of the half-normal prior on each standard deviation, as in `posterior`.
        rng : int or numpy.random.Generator, optional
            A seed, to get the same draws again.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each draw, and one column for each row of the data. The values are on the scale of `posterior`.

        See Also
        --------
        posterior : The interval of each row on its own. With ``method="integrated"`` it agrees with these draws.
        ranks : The ranks of the true values, from such draws.

        Notes
        -----
        The rows share the coefficients and the variances, and on a map their neighbours. So their errors are
        correlated, and the interval of a sum cannot be found from the intervals of its parts.

        Examples
        --------
        The probability that the true risk is higher in one district than in another:

        >>> from smrhet import PoissonHeterogeneity, datasets
        >>> districts = datasets.load_scotland()
        >>> res = PoissonHeterogeneity(districts.observed, expected=districts.expected).fit()
        >>> draws = res.sample_posterior(2000, rng=1)
        >>> bool((draws["moray"] > draws["glasgow"]).mean() > 0.99)
        True
        """
        return whole_posterior.sample(self._fit, n_draws, prior_scale, rng, progress)

    @options.strict_keywords
    def ranks(
        self,
        alpha: float = 0.05,
        *,
        n_draws: int = 4000,
        prior_scale: float | None = None,
        rng: Seed = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """The rank of each row's true value, with its interval. The intervals are usually wide.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        n_draws : int, default 4000
            The number of joint draws that are ranked.
        prior_scale : float, optional
            The scale of the half-normal prior on each standard deviation, as in `posterior`.
        rng : int or numpy.random.Generator, optional
            A seed, to get the same table again.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each of the data. The lowest true value has the rank 1.

            - ``rank``: the posterior mean of the rank.
            - ``lower``, ``upper``: the limits of its credible interval.

        See Also
        --------
        sample_posterior : The draws themselves.

        Notes
        -----
        A true value includes the effects of the covariates, so the ranks are not adjusted for them.

        References
        ----------
        Goldstein H, Spiegelhalter DJ (1996). League tables and their limitations: statistical issues in comparisons of
        institutional performance. Journal of the Royal Statistical Society A 159, 385-443.
        """
        return whole_posterior.ranks(self._fit, options.significance(alpha), n_draws, prior_scale, rng, progress)
