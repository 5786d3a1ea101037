"""The two mixture models."""

from __future__ import annotations

from typing import Literal, TypeAlias

from ...base.constructors import CountsModel, EffectsModel
from ...base.kinds import Kind, register
from ...base.results import results_of
from ...families.counts import Counts
from ...families.effects import Effects
from ...numerics.solvers.roots import MAXITER
from ...support import options, parallel
from . import fitting
from .fit import MixtureFit
from .likelihood import MixtureLikelihoodMixin
from .results import PoissonMixtureResults, SmoothNPMixtureResults

Criterion: TypeAlias = Literal["bic", "aic"]
MixtureCovType: TypeAlias = Literal["integrated", "nonrobust"]


class SmoothNPMixture(MixtureLikelihoodMixin, EffectsModel):
    """Meta-analysis whose true effects fall into groups: a smooth nonparametric mixture.

    Study ``i`` reports an effect ``y_i`` with a known sampling variance ``v_i``. It belongs to one of ``J`` unobserved
    groups, the components. Component ``j`` has the location ``lambda_j``, and holds the proportion ``q_j`` of the
    studies::

        y_i ~ sum_j q_j N(lambda_j + x_i b, v_i + tau2)

    ``tau2`` is the variance within a component. The results' ``params`` are the slopes ``b``, the locations in
    ascending order, the first ``J - 1`` proportions, and ``tau2``. `fit` estimates a given or a chosen number of
    components, and `fit_npmle` allows any distribution at all. Use `from_formula` if the data are in a table.

    Parameters
    ----------
    endog : array_like
        The studies' effect estimates. The index of a Series labels the studies.
    exog : array_like or DataFrame, optional
        Covariates, whose slopes all components share. The locations take the place of a constant. They are the values
        where the covariates are 0, so centre the covariates.
    variance, se : array_like, optional
        The sampling variances of the effects, or their standard errors. Give exactly one of the two.
    measure : str, optional
        What the effects are, such as ``"risk-ratio"`` for log risk ratios. Summaries and plots then name it and show
        it on its natural scale. `RandomEffectsMeta` lists the choices.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    RandomEffectsMeta : The model with one component.
    PoissonMixture : The same for counts.

    References
    ----------
    Böhning, D. (2013). Smooth Nonparametric Heterogeneity Estimation with an Application to Meta-Analysis. Talk,
    Brescia.

    Wang, Y. (2007). On fast computation of the non-parametric maximum likelihood estimate of a mixing distribution.
    Journal of the Royal Statistical Society B 69, 185-198.

    Examples
    --------
    >>> from smrhet import SmoothNPMixture
    >>> model = SmoothNPMixture([-1.1, -0.9, -1.0, 0.9, 1.0, 1.1], se=0.2)
    >>> model.fit().locations.round(2).tolist()
    [-1.0, 1.0]
    """

    _family: Effects

    @options.strict_keywords
    def fit(
        self,
        *,
        n_components: int | None = None,
        tau2: float | None = None,
        criterion: Criterion | None = None,
        max_components: int | None = None,
        cov_type: MixtureCovType | None = None,
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> SmoothNPMixtureResults:
        """Fit a given number of components, or choose their number and whether they have a variance.

        The models are the homogeneous one (``n_components=1, tau2=0``), the continuous one (``n_components=1``),
        discrete mixtures (``tau2=0``) and smooth mixtures. ``fit()`` chooses among all four kinds.

        Parameters
        ----------
        n_components : int, optional
            The number of components, at most 20. By default it is chosen by ``criterion``.
        tau2 : float, optional
            Fix the variance within a component; 0 gives a discrete mixture. By default it is estimated.
        criterion : {"bic", "aic"}, optional
            Without ``n_components``: choose by the Bayesian information criterion, the default, or by Akaike's.
        max_components : int, optional
            Without ``n_components``: the most components that are tried. The default is 10.
        cov_type : {"integrated", "nonrobust"}, optional
            How the slopes' standard errors are found. By default, and with ``"integrated"``, they are averaged over
            all mixtures, unless the observed information agrees with that average. ``"nonrobust"`` always uses the
            observed information, which with few rows can be far too certain.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.
        progress : bool, default True
            Whether a search that takes more than a second shows a bar.

        Returns
        -------
        SmoothNPMixtureResults
            The maximum likelihood fit, with its ``locations``, ``proportions`` and each row's ``membership()``. After
            a choice, its ``selection`` lists the models that were tried.

        Warns
        -----
        UserWarning
            If the data support fewer components than were asked for, or the choice ends at ``max_components``.
        """
        with parallel.bar("mixture", progress) as bar:
            fit = fitting.fit(self._family, n_components, tau2, criterion, max_components, maxiter, bar.update)
            fit = fitting.with_cov_type(fit, cov_type, bar.update)
        return results_of(self, fit)

    @options.strict_keywords
    def fit_npmle(
        self,
        *,
        tau2: float = 0.0,
        cov_type: MixtureCovType | None = None,
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> SmoothNPMixtureResults:
        """Find the nonparametric maximum likelihood estimate (NPMLE): the best of all mixing distributions.

        It has as many components as the data support. The search is Wang's (2007) constrained Newton method.

        Parameters
        ----------
        tau2 : float, default 0.0
            The variance within a component, which is held fixed. A positive value gives a smooth distribution.
        cov_type : {"integrated", "nonrobust"}, optional
            How the slopes' standard errors are found. By default, and with ``"integrated"``, they are averaged over
            all mixtures, unless the observed information agrees with that average. ``"nonrobust"`` always uses the
            observed information, which with few rows can be far too certain.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.
        progress : bool, default True
            Whether a search that takes more than a second shows a bar.

        Returns
        -------
        SmoothNPMixtureResults
            The fit. Its ``llf_gap`` bounds how far its log-likelihood is below the maximum. The locations and
            proportions have no standard errors.
        """
        with parallel.bar("mixture", progress) as bar:
            fit = fitting.fit_npmle(self._family, tau2, maxiter, bar.update)
            fit = fitting.with_cov_type(fit, cov_type, bar.update)
        return results_of(self, fit)


class PoissonMixture(MixtureLikelihoodMixin, CountsModel):
    """Counts of areas whose true risks fall into groups: a mixture of Poisson or Poisson-gamma distributions.

    Area ``i`` has ``y_i`` cases where ``e_i`` are expected. It belongs to one of ``J`` unobserved groups, the
    components. Component ``j`` has the mean risk ``lambda_j``, and holds the proportion ``q_j`` of the areas::

        y_i ~ Poisson(e_i theta_i),    theta_i ~ sum_j q_j Gamma(mean lambda_j exp(x_i b), relative variance alpha)

    With ``alpha = 0``, the areas of a component share one risk. The results' ``params`` are the slopes ``b``, the
    locations ``lambda_j`` in ascending order, the first ``J - 1`` proportions, and ``alpha``. `fit` estimates a given
    or a chosen number of components, and `fit_npmle` allows any distribution at all. Use `from_formula` if the data are
    in a table.

    Parameters
    ----------
    endog : array_like
        The observed counts. The index of a Series labels the areas.
    exog : array_like or DataFrame, optional
        Covariates, whose slopes all components share. The locations take the place of a constant. They are the values
        where the covariates are 0, so centre the covariates.
    expected : array_like, optional
        The expected counts, population or person-time, and not their logarithms. By default it is 1 in every row.
    suppressed : None
        A mixture needs every count, and refuses a range of hidden ones. `PoissonHeterogeneity` takes it.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    PoissonHeterogeneity : The model with one component.
    SmoothNPMixture : The same for effects.

    References
    ----------
    Schlattmann, P. and Böhning, D. (1993). Mixture models and disease mapping. Statistics in Medicine 12, 1943-1950.

    Böhning, D. (2013). Smooth Nonparametric Heterogeneity Estimation with an Application to Meta-Analysis. Talk,
    Brescia.

    Wang, Y. (2007). On fast computation of the non-parametric maximum likelihood estimate of a mixing distribution.
    Journal of the Royal Statistical Society B 69, 185-198.

    Examples
    --------
    >>> from smrhet import PoissonMixture, datasets
    >>> areas = datasets.load_berlin_hepatitis()
    >>> model = PoissonMixture.from_formula("observed ~ 1", areas, expected="expected")
    >>> round(model.fit(n_components=3, alpha=0).llf, 3)
    -81.932
    """

    _family: Counts

    @classmethod
    def _check_suppressed(cls, suppressed: object) -> None:
        if suppressed is not None:
            raise ValueError(
                "A mixture needs every count, and so cannot go with suppressed=. Use PoissonHeterogeneity or "
                "PoissonLogNormal, which sum over the range."
            )

    @options.strict_keywords
    def fit(
        self,
        *,
        n_components: int | None = None,
        alpha: float | None = None,
        criterion: Criterion | None = None,
        max_components: int | None = None,
        cov_type: MixtureCovType | None = None,
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> PoissonMixtureResults:
        """Fit a given number of components, or choose their number and whether they have a variance.

        The models are the homogeneous one (``n_components=1, alpha=0``), the continuous one (``n_components=1``),
        discrete mixtures (``alpha=0``) and smooth mixtures. ``fit()`` chooses among all four kinds.

        Parameters
        ----------
        n_components : int, optional
            The number of components, at most 20. By default it is chosen by ``criterion``.
        alpha : float, optional
            Fix the relative variance within a component; 0 gives a discrete mixture. By default it is estimated.
        criterion : {"bic", "aic"}, optional
            Without ``n_components``: choose by the Bayesian information criterion, the default, or by Akaike's.
        max_components : int, optional
            Without ``n_components``: the most components that are tried. The default is 10.
        cov_type : {"integrated", "nonrobust"}, optional
            How the slopes' standard errors are found. By default, and with ``"integrated"``, they are averaged over
            all mixtures, unless the observed information agrees with that average. ``"nonrobust"`` always uses the
            observed information, which with few rows can be far too certain.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.
        progress : bool, default True
            Whether a search that takes more than a second shows a bar.

        Returns
        -------
        PoissonMixtureResults
            The maximum likelihood fit, with its ``locations``, ``proportions`` and each row's ``membership()``. After
            a choice, its ``selection`` lists the models that were tried.

        Warns
        -----
        UserWarning
            If the data support fewer components than were asked for, or the choice ends at ``max_components``.
        """
        with parallel.bar("mixture", progress) as bar:
            fit = fitting.fit(self._family, n_components, alpha, criterion, max_components, maxiter, bar.update)
            fit = fitting.with_cov_type(fit, cov_type, bar.update)
        return results_of(self, fit)

    @options.strict_keywords
    def fit_npmle(
        self,
        *,
        alpha: float = 0.0,
        cov_type: MixtureCovType | None = None,
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> PoissonMixtureResults:
        """Find the nonparametric maximum likelihood estimate (NPMLE): the best of all mixing distributions.

        It has as many components as the data support. The search is Wang's (2007) constrained Newton method.

        Parameters
        ----------
        alpha : float, default 0.0
            The relative variance within a component, which is held fixed. A positive value gives a smooth distribution.
        cov_type : {"integrated", "nonrobust"}, optional
            How the slopes' standard errors are found. By default, and with ``"integrated"``, they are averaged over
            all mixtures, unless the observed information agrees with that average. ``"nonrobust"`` always uses the
            observed information, which with few rows can be far too certain.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.
        progress : bool, default True
            Whether a search that takes more than a second shows a bar.

        Returns
        -------
        PoissonMixtureResults
            The fit. Its ``llf_gap`` bounds how far its log-likelihood is below the maximum. The locations and
            proportions have no standard errors.
        """
        with parallel.bar("mixture", progress) as bar:
            fit = fitting.fit_npmle(self._family, alpha, maxiter, bar.update)
            fit = fitting.with_cov_type(fit, cov_type, bar.update)
        return results_of(self, fit)


register(Kind(SmoothNPMixture, Effects, MixtureFit, SmoothNPMixtureResults))
register(Kind(PoissonMixture, Counts, MixtureFit, PoissonMixtureResults))
