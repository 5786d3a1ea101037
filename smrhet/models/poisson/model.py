"""The Poisson model with heterogeneous risks."""

from typing import Any

import numpy as np
import pandas as pd

from ...base.coefficients import Fit
from ...base.count_data import CountsModel, check_mean, check_weighted
from ...numerics import counts, negbin
from ...numerics.count_mean import NO_SOLUTION
from ...numerics.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...support import columns, options
from ..derivatives import assemble_hessian
from ..one_variance import compare_fits
from .results import PoissonHeterogeneityResults


class PoissonHeterogeneity(CountsModel):
    """Counts whose true risks differ: ``y_i ~ Poisson(e_i theta_i)``.

    The risks have mean ``mu_i = exp(x_i b)`` and variance ``alpha mu_i^2``.

    Parameters
    ----------
    endog
        The observed counts.
    exog
        The design, with its own constant. Without it, an intercept.
    expected
        Expected counts, population or person-time. Without it, 1.
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import PoissonHeterogeneity, datasets
    >>> areas = datasets.load_berlin_hepatitis()
    >>> model = PoissonHeterogeneity.from_formula("observed ~ 1", areas, expected="expected")
    >>> round(model.fit("pml").tau2, 4)
    0.5163
    """

    def _check_weights(self, method: str, weights: Any) -> Array | None:
        check_weighted(method, weights)
        if weights is None:
            return None
        values = columns.numbers(self._table.per_row(weights, "weights"), "weights")
        bad = ~np.isfinite(values) | (values < 0)
        columns.reject(bad, "weights must be finite and not negative", self._table.index, values)
        if not values[self.expected > 0].any():
            raise ValueError("weights are all zero.")
        return values / values.max()

    @options.strict_keywords
    @quiet
    def fit(
        self, method: str = "ml", *, mean: str | float | None = None, weights: Any = None, maxiter: int = MAXITER
    ) -> PoissonHeterogeneityResults:
        """Estimate the mean and the variance of the risks.

        Parameters
        ----------
        method
            ``"ml"``, ``"homogeneous"``, or a moment method: ``"unweighted"``, ``"marshall"``, ``"bautista"``,
            ``"linear"``, ``"dl"``, ``"mo"`` (``"clayton-kaldor"``), ``"pm"``, ``"pml"``, ``"unbiased"``,
            ``"corrected"`` or ``"blue"``.
        mean
            ``"pooled"`` (the default of the moment methods), ``"simple"``, ``"weighted"``, or the known mean
            risk. ``"ml"`` takes only a known one.
        weights
            For ``"linear"``: a column name, or a weight for each row.
        maxiter
            The iteration limit.
        """
        method = self._estimator(method).name
        mean = check_mean(method, mean, self._spec.extra["intercept_only"])
        weights, p = self._check_weights(method, weights), len(self.exog_names)
        if method != "homogeneous":
            self._check_estimable()
        found = counts.fit(self._counts(mean, weights), method, mean, options.whole("maxiter", maxiter))
        params = np.concatenate([found.coef[0], found.alpha])
        if not np.isfinite(params).all() or not np.isfinite(found.cov).all():
            raise ValueError(NO_SOLUTION)
        square = float(found.mean_square[0])
        fit = Fit(
            method,
            self._parameter_names(self._spec.exog_names, ["alpha"]),
            params,
            found.cov[0],
            p,
            [0] * (not isinstance(mean, str)) + [p] * (method == "homogeneous"),
            bool(found.converged[0]),
            {"mean": mean, "weights": weights},
            {"mean_square": square, "tau2_untruncated": float(found.untruncated[0]) * square},
        )
        return PoissonHeterogeneityResults(self, fit)._announced()

    @options.strict_keywords
    def compare_estimators(self, *, mean: str | float | None = None) -> pd.DataFrame:
        """Fit by every method that suits the model and ``mean``: a row each, with ``tau2`` and ``alpha``."""
        fits = {
            name: self.fit(name, mean=None if name == "ml" and isinstance(mean, str) else mean)
            for name in self._method_names()
            if name != "corrected" or mean is None or str(mean).lower() == "pooled"
        }
        return compare_fits(fits, ("alpha",))

    def predict(self, params: Any, exog: Any = None, expected: Any = None) -> Array:
        """The mean count at a design matrix and expected counts, by default the model's own."""
        if exog is not None and expected is None and "expected" in self._spec.sources:
            raise ValueError("Predicted counts at a new design need expected=.")
        x = self._table.exog if exog is None else np.asarray(exog, float)
        risk = np.exp(x @ self._check_params(params, len(self.exog_names) + 1)[:-1])
        return risk * (np.asarray(expected, float) if expected is not None else self.expected if exog is None else 1)

    def _at(self, params: Any) -> tuple[Array, Array, float]:
        return self._table.endog, self.predict(params), float(np.asarray(params)[-1])

    @quiet
    def loglikeobs(self, params: Any) -> Array:
        """The Poisson-gamma log-likelihood of each row, with all constants."""
        return negbin.log_density(*self._at(params))

    @quiet
    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        at = self._at(params)
        return np.append(negbin.mean_terms(*at)[0] @ self._table.exog, negbin.variance_terms(*at)[0].sum())

    @quiet
    def hessian(self, params: Any) -> Array:
        """The Hessian of `loglike`."""
        at = self._at(params)
        return assemble_hessian(self._table.exog, negbin.mean_terms(*at)[1], *negbin.variance_terms(*at)[1:])


PoissonHeterogeneityResults._belongs_to(PoissonHeterogeneity)
