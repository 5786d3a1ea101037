"""The two mixture models."""

import numpy as np
from numpy.typing import ArrayLike

from ...base.constructors import CountsModel, EffectsModel
from ...base.kinds import Kind, register
from ...base.results import results_of
from ...families.conjugate import ConjugateFamily
from ...families.counts import Counts
from ...families.effects import Effects
from ...numerics.mixture.likelihood import expand_one
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...support import options, parallel
from . import fitting
from .fit import MixtureFit, check_params, mean_values, problem_of, row_likelihoods
from .results import PoissonMixtureResults, SmoothNPMixtureResults


class MixtureLikelihoodMixin:
    """The likelihood in the user's parameters, whose number tells the number of components."""

    _family: ConjugateFamily
    _own_constant = True

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """The mean response of the model's own rows; at a new design, the mean effect or risk."""
        family, params = self._family, check_params(self._family, params)
        if exog is None:
            return family.response(mean_values(family, params, family.rows.exog))
        return mean_values(family, params, np.asarray(exog, float))

    def loglikeobs(self, params: ArrayLike) -> Array:
        """The log-likelihood of each row. The length of ``params`` tells the number of components."""
        return row_likelihoods(self._family, check_params(self._family, params))

    @quiet
    def _derivatives(self, params: ArrayLike) -> tuple[Array, Array]:
        problem = problem_of(self._family)
        mix = problem.from_params(check_params(self._family, params))
        expansion = expand_one(problem.data, mix, True)
        return problem.to_user(mix, expansion.gradient, expansion.hessian)

    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`."""
        return self._derivatives(params)[0]

    def hessian(self, params: ArrayLike) -> Array:
        """The Hessian of `loglike`."""
        return self._derivatives(params)[1]


class SmoothNPMixture(MixtureLikelihoodMixin, EffectsModel):
    """A mixture of normal effects: ``y_i ~ sum_j q_j N(lambda_j + x_i b, v_i + tau2)`` (Böhning 2013).

    Parameters
    ----------
    endog
        The studies' effect estimates.
    exog
        Covariates, whose slopes all components share. The locations take the place of a constant.
    variance, se
        Exactly one: the sampling variances or the standard errors.
    measure : str, optional
        What the effects are, such as ``"risk-ratio"`` for log risk ratios. Summaries and plots then name it and show
        it on its natural scale. `RandomEffectsMeta` lists the choices.
    missing
        ``"raise"`` or ``"drop"``.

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
        criterion: str | None = None,
        max_components: int | None = None,
        cov_type: str | None = None,
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> SmoothNPMixtureResults:
        """Fit a given number of components, or choose among all four kinds of heterogeneity.

        Parameters
        ----------
        n_components
            At most 20. Without it, the number is chosen by ``criterion``.
        tau2
            Fix the within-component variance; 0 gives a discrete mixture.
        criterion
            ``"bic"`` (the default) or ``"aic"``.
        max_components
            The most components that a choice tries; 10 by default.
        cov_type
            ``"nonrobust"`` gives the slopes the observed information even where that is far too certain. By
            default their errors are averaged over all mixtures, unless the two agree.
        maxiter
            The iteration limit.
        progress
            Whether a search that takes more than a second shows a bar.
        """
        with parallel.bar("mixture", progress) as bar:
            fit = fitting.fit(self._family, n_components, tau2, criterion, max_components, maxiter, bar.update)
            fit = fitting.with_cov_type(fit, cov_type, bar.update)
        return results_of(self, fit)

    @options.strict_keywords
    def fit_npmle(
        self, *, tau2: float = 0.0, cov_type: str | None = None, maxiter: int = MAXITER, progress: bool = True
    ) -> SmoothNPMixtureResults:
        """The maximum over all mixing distributions, smooth when ``tau2 > 0``; ``llf_gap`` certifies it."""
        with parallel.bar("mixture", progress) as bar:
            fit = fitting.fit_npmle(self._family, tau2, maxiter, bar.update)
            fit = fitting.with_cov_type(fit, cov_type, bar.update)
        return results_of(self, fit)


class PoissonMixture(MixtureLikelihoodMixin, CountsModel):
    """A mixture of gamma risks with means ``lambda_j exp(x_i b)`` and a common relative variance ``alpha``.

    Parameters
    ----------
    endog
        The observed counts.
    exog
        Covariates, whose slopes all components share. The locations take the place of a constant.
    expected
        Expected counts, population or person-time. Without it, 1.
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import PoissonMixture, datasets
    >>> areas = datasets.load_berlin_hepatitis()
    >>> model = PoissonMixture.from_formula("observed ~ 1", areas, expected="expected")
    >>> round(model.fit(n_components=3, alpha=0).llf, 3)
    -81.932
    """

    _family: Counts

    @options.strict_keywords
    def fit(
        self,
        *,
        n_components: int | None = None,
        alpha: float | None = None,
        criterion: str | None = None,
        max_components: int | None = None,
        cov_type: str | None = None,
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> PoissonMixtureResults:
        """As `SmoothNPMixture.fit`, with the relative variance ``alpha`` in the place of ``tau2``."""
        with parallel.bar("mixture", progress) as bar:
            fit = fitting.fit(self._family, n_components, alpha, criterion, max_components, maxiter, bar.update)
            fit = fitting.with_cov_type(fit, cov_type, bar.update)
        return results_of(self, fit)

    @options.strict_keywords
    def fit_npmle(
        self, *, alpha: float = 0.0, cov_type: str | None = None, maxiter: int = MAXITER, progress: bool = True
    ) -> PoissonMixtureResults:
        """The maximum over all mixing distributions, smooth when ``alpha > 0``; ``llf_gap`` certifies it."""
        with parallel.bar("mixture", progress) as bar:
            fit = fitting.fit_npmle(self._family, alpha, maxiter, bar.update)
            fit = fitting.with_cov_type(fit, cov_type, bar.update)
        return results_of(self, fit)


register(Kind(SmoothNPMixture, Effects, MixtureFit, SmoothNPMixtureResults))
register(Kind(PoissonMixture, Counts, MixtureFit, PoissonMixtureResults))
