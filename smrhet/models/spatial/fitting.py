"""What the Poisson and the binomial model of a map share: the fit, and the likelihood with its derivatives."""

from __future__ import annotations

from typing import Generic, Literal, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ...base.model import Model, check_params
from ...base.results import results_of
from ...families.mapped import Mapped
from ...inference.exact_fit import ExactFit
from ...numerics.core.covariance import EXACT_TOLERANCE, observed_information
from ...numerics.solvers.roots import MAXITER
from ...numerics.spatial.laplace import LaplacePoint
from ...numerics.spatial.likelihood import MapLikelihood
from ...numerics.spatial.panel import n_params_of_periods
from ...numerics.stacks import Array, quiet
from ...support import options
from .fit import SpatialFit

SpatialStructure: TypeAlias = Literal["bym2", "icar", "leroux"]
ResultsT = TypeVar("ResultsT")


class FittingMixin(Generic[ResultsT]):
    """For a `Model` of a mapped family, whose `fit` returns a ``ResultsT``."""

    _family: Mapped

    @property
    def _n_variances(self) -> int:
        interaction = self._family.interaction
        return 2 + (n_params_of_periods(interaction) if interaction else 0)

    @options.strict_keywords
    def fit(
        self,
        method: Literal["laplace", "ml"] = "laplace",
        *,
        cov_type: Literal["integrated", "nonrobust"] = "integrated",
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> ResultsT:
        """Estimate the coefficients, the variances and the spatial share by maximum likelihood.

        The likelihood is integrated over the areas' effects by Laplace's approximation. That is usually a little too
        high, the more so with sparse counts, so `compare` slightly favours this model over the others.

        Parameters
        ----------
        method : {"laplace", "ml"}, default "laplace"
            Two names for the one method.
        cov_type : {"integrated", "nonrobust"}, default "integrated"
            How the coefficients' standard errors are found. ``"integrated"`` averages over the values that the
            variance parameters could have. ``"nonrobust"`` uses the observed information, which is quicker, and too
            certain on a small map.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.
        progress : bool, default True
            Whether a search that takes more than a second shows a bar.

        Returns
        -------
        SpatialPoissonResults or SpatialBinomialResults
            The estimates, with their summary, smoothed values and maps. A spatial share of 0 or 1 is a common
            estimate; read its interval in ``conf_int()``.
        """
        options.choice("method", method, ("laplace", "ml"))
        options.choice("cov_type", cov_type, ("integrated", "nonrobust"))
        family = self._family
        if family.rows.spec.suppressed or family.known_column == "trials":
            # Only a fit of these rows shows whether a coefficient is infinite, and its error says why.
            ExactFit.estimate(family.independent, "homogeneous", MAXITER)
        fixed = {"spatial_share": 1.0} if family.structure == "icar" else {}
        fit = SpatialFit.estimate(family, "laplace", maxiter, progress, fixed)
        return results_of(cast(Model, self), fit.with_cov_type(cov_type, progress))

    @property
    def _likelihood(self) -> MapLikelihood:
        return SpatialFit.likelihood_of(self._family, "laplace")

    def _at(self, params: ArrayLike) -> LaplacePoint:
        """Check the user's parameters, and make Laplace's approximation there."""
        likelihood = self._likelihood
        values = check_params(params, len(likelihood.parameters))
        for parameter, value in zip(likelihood.parameters, values, strict=True):
            if not (np.isfinite(value) and parameter.lower <= value <= parameter.upper):
                is_bounded = np.isfinite(parameter.upper)
                allowed = f"from 0 to {parameter.upper:g}" if is_bounded else "finite"
                lowest = "at least 0, and " if parameter.kind == "variance" else ""
                raise ValueError(f"{parameter.name} must be {lowest}{allowed}; got {value:g}.")
        return likelihood.at(values, tolerance=EXACT_TOLERANCE)  # users may take differences of these values

    @quiet
    def loglike(self, params: ArrayLike) -> float:
        """Compute Laplace's approximation to the log-likelihood, with all constants.

        Parameters
        ----------
        params : array_like
            The coefficients and then the variance parameters, in the order of the results' ``params``.

        Returns
        -------
        float
            The log-likelihood. At the ``params`` of a fit, it is that fit's ``llf``.
        """
        return self._at(params).loglike

    @quiet
    def score(self, params: ArrayLike) -> Array:
        """Compute the gradient of the approximate log-likelihood.

        Parameters
        ----------
        params : array_like
            The coefficients and then the variance parameters, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The derivative of `loglike` in each parameter.
        """
        return self._at(params).score

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        """Compute the Hessian of the approximate log-likelihood, by differences of `score`.

        Parameters
        ----------
        params : array_like
            The coefficients and then the variance parameters, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The second derivatives of `loglike`, with a row and a column for each parameter.
        """
        return -observed_information(self._likelihood, self._at(params))
