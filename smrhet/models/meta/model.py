"""The normal random-effects model."""

from typing import Any

import numpy as np
import pandas as pd

from ...base.coefficients import Fit
from ...base.effect_data import EffectsModel, check_cov_type
from ...numerics import meta, normal
from ...numerics.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...support import options
from ..derivatives import assemble_hessian
from ..one_variance import compare_fits
from .results import RandomEffectsMetaResults


class RandomEffectsMeta(EffectsModel):
    """Random-effects meta-analysis and meta-regression: ``y_i ~ N(x_i b, v_i + tau2)``.

    Parameters
    ----------
    endog
        The studies' effect estimates.
    exog
        The design, with its own constant. Without it, an intercept.
    variance, se
        Exactly one: the sampling variances or the standard errors.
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

    @options.strict_keywords
    @quiet
    def fit(
        self, method: str = "reml", *, tau2: float | None = None, cov_type: str = "nonrobust", maxiter: int = MAXITER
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
            ``"nonrobust"`` for z tests, or ``"knapp-hartung"`` for t and F tests.
        maxiter
            The iteration limit.
        """
        estimator = self._estimator(method)
        cov_type = check_cov_type(cov_type)
        if tau2 is not None:
            tau2 = options.number("tau2", tau2, 0, meta.LARGEST**2)
            if tau2 and estimator.name == "homogeneous":
                raise ValueError(f"Method 'homogeneous' means tau2 = 0; got tau2={tau2!r}.")
        fixed, adjusted = tau2 is not None or estimator.name == "homogeneous", cov_type != "nonrobust"
        sample = self._sample()
        self._check_rows(self.nobs, sample.p, sample.p + (adjusted or not fixed))
        found = meta.fit(
            sample, estimator.name, tau2=tau2, knapp_hartung=adjusted, maxiter=options.whole("maxiter", maxiter)
        )
        cov = np.zeros((sample.p + 1, sample.p + 1))
        cov[:-1, :-1] = found.cov[0]
        if not fixed:
            cov[-1, -1] = estimator.variance(sample, found.tau2)[0]
        fit = Fit(
            estimator.name,
            self._parameter_names(self._spec.exog_names, ["tau2"]),
            np.concatenate([found.coef[0], found.tau2]),
            cov,
            sample.p,
            [sample.p] * fixed,
            bool(found.converged[0]),
            {"tau2": tau2, "cov_type": cov_type},
            {"tau2_untruncated": float(found.untruncated[0])},
        )
        return RandomEffectsMetaResults(self, fit)._announced()

    @options.strict_keywords
    def compare_estimators(self, *, cov_type: str = "nonrobust") -> pd.DataFrame:
        """Fit by every method: a row each, with ``tau2``, ``i2``, the coefficients and ``llf``."""
        return compare_fits({name: self.fit(name, cov_type=cov_type) for name in self._method_names()}, ("i2",))

    def predict(self, params: Any, exog: Any = None) -> Array:
        """The mean effect at a design matrix, by default the model's own."""
        x = self._table.exog if exog is None else np.asarray(exog, float)
        return x @ self._check_params(params, len(self.exog_names) + 1)[:-1]

    def _at(self, params: Any) -> tuple[Array, Array]:
        return self._table.endog - self.predict(params), self.variance + np.asarray(params)[-1]

    def loglikeobs(self, params: Any) -> Array:
        """The log-likelihood of each study, with all constants."""
        return normal.log_density(*self._at(params))

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        at = self._at(params)
        return np.append(normal.mean_terms(*at)[0] @ self._table.exog, normal.variance_terms(*at)[0].sum())

    def hessian(self, params: Any) -> Array:
        """The Hessian of `loglike`."""
        at = self._at(params)
        return assemble_hessian(self._table.exog, normal.mean_terms(*at)[1], *normal.variance_terms(*at)[1:])


RandomEffectsMetaResults._belongs_to(RandomEffectsMeta)
