"""The two mixture models."""

from ...base.count_data import CountsModel
from ...base.effect_data import EffectsModel
from ...numerics.roots import MAXITER
from ...support import options
from .fitting import MixtureModel
from .results import PoissonMixtureResults, SmoothNPMixtureResults


class SmoothNPMixture(MixtureModel, EffectsModel):
    """A mixture of normal effects: ``y_i ~ sum_j q_j N(lambda_j + x_i b, v_i + tau2)`` (Böhning 2013).

    Parameters
    ----------
    endog
        The studies' effect estimates.
    exog
        Covariates, whose slopes all components share. The locations take the place of a constant.
    variance, se
        Exactly one: the sampling variances or the standard errors.
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import SmoothNPMixture
    >>> model = SmoothNPMixture([-1.1, -0.9, -1.0, 0.9, 1.0, 1.1], se=0.2)
    >>> model.fit().locations.round(2).tolist()
    [-1.0, 1.0]
    """

    _results_class = SmoothNPMixtureResults

    @options.strict_keywords
    def fit(
        self,
        *,
        n_components: int | None = None,
        tau2: float | None = None,
        criterion: str | None = None,
        max_components: int | None = None,
        maxiter: int = MAXITER,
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
        maxiter
            The iteration limit.
        """
        return self._fit(n_components, tau2, criterion, max_components, maxiter)

    @options.strict_keywords
    def fit_npmle(self, *, tau2: float = 0.0, maxiter: int = MAXITER) -> SmoothNPMixtureResults:
        """The maximum over all mixing distributions, smooth when ``tau2 > 0``; ``llf_gap`` certifies it."""
        return self._fit_npmle(tau2, maxiter)


class PoissonMixture(MixtureModel, CountsModel):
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

    _results_class = PoissonMixtureResults

    @options.strict_keywords
    def fit(
        self,
        *,
        n_components: int | None = None,
        alpha: float | None = None,
        criterion: str | None = None,
        max_components: int | None = None,
        maxiter: int = MAXITER,
    ) -> PoissonMixtureResults:
        """As `SmoothNPMixture.fit`, with the relative variance ``alpha`` in the place of ``tau2``."""
        return self._fit(n_components, alpha, criterion, max_components, maxiter)

    @options.strict_keywords
    def fit_npmle(self, *, alpha: float = 0.0, maxiter: int = MAXITER) -> PoissonMixtureResults:
        """The maximum over all mixing distributions, smooth when ``alpha > 0``; ``llf_gap`` certifies it."""
        return self._fit_npmle(alpha, maxiter)


SmoothNPMixtureResults._belongs_to(SmoothNPMixture)
PoissonMixtureResults._belongs_to(PoissonMixture)
