"""The normal random-effects model."""

import pandas as pd

from ...base.constructors import EffectsModel
from ...base.kinds import Kind, register
from ...base.likelihood import OneVarianceLikelihoodMixin
from ...base.results import results_of
from ...data.columns import PerRow
from ...families.effects import Effects
from ...inference import robust
from ...inference.estimator_table import estimator_table
from ...numerics.normal.meta import COV_TYPES
from ...numerics.solvers.roots import MAXITER
from ...support import options
from .fit import MetaFit
from .results import RandomEffectsMetaResults


class RandomEffectsMeta(OneVarianceLikelihoodMixin, EffectsModel):
    """Random-effects meta-analysis and meta-regression: ``y_i ~ N(x_i b, v_i + tau2)``.

    Parameters
    ----------
    endog
        The studies' effect estimates.
    exog
        The design, with its own constant. Without it, an intercept.
    variance, se
        Exactly one: the sampling variances or the standard errors.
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
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import RandomEffectsMeta, datasets
    >>> studies = datasets.load_expectancy()
    >>> res = RandomEffectsMeta.from_formula("yi ~ 1", studies, variance="vi").fit()
    >>> round(res.tau2, 4)
    0.0188
    """

    _family: Effects

    @options.strict_keywords
    def fit(
        self,
        method: str = "reml",
        *,
        tau2: float | None = None,
        cov_type: str = "nonrobust",
        groups: PerRow | None = None,
        maxiter: int = MAXITER,
    ) -> RandomEffectsMetaResults:
        """Estimate ``tau2``, then the coefficients by weighted least squares.

        Parameters
        ----------
        method
            ``"reml"``, ``"ml"``, ``"dl"`` (``"mm"``), ``"he"`` (``"vc"``), ``"eb"`` (``"pm"``), ``"sj"``
            (``"mv"``), ``"mvvc"``, ``"areml"``, ``"hs"`` or ``"homogeneous"`` (``"fe"``).
        tau2
            Fix the variance at this value instead of estimating it.
        cov_type
            ``"nonrobust"`` for z tests; ``"knapp-hartung"`` for t and F tests; ``"knapp-hartung-truncated"``,
            whose standard errors are never below the usual ones; or ``"cluster"``, for rows that depend on each
            other within ``groups``.
        groups
            For ``"cluster"``: a column name, or the cluster of each row.
        maxiter
            The iteration limit.
        """
        if robust.is_wanted(cov_type, COV_TYPES, groups):
            return results_of(self, MetaFit.estimate(self._family, method, tau2, maxiter=maxiter).clustered(groups))
        return results_of(self, MetaFit.estimate(self._family, method, tau2, cov_type, maxiter))

    @options.strict_keywords
    def compare_estimators(self, *, cov_type: str = "nonrobust") -> pd.DataFrame:
        """Fit by every method: a row each, with ``tau2``, ``i2``, the coefficients and ``llf``."""
        fits = [MetaFit.estimate(self._family, name, cov_type=cov_type) for name in self._family.method_names()]
        return estimator_table(fits, {"i2": lambda fit: fit.i2})


register(Kind(RandomEffectsMeta, Effects, MetaFit, RandomEffectsMetaResults))
