"""The predictions and the likelihood of a model whose parameters are coefficients ``b``, and then variances.

Row ``i`` has the linear predictor ``x_i b``. The family's link turns that into the row's mean true value. With one
variance and independent rows, the family's `Marginal` gives each row's log-likelihood and its derivatives in the
linear predictor and in the variance. The chain rule then gives the derivatives in ``b``.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..families.family import Family
from ..numerics.stacks import Array, quiet
from .model import split_params


def _mean_true_values(family: Family, params: ArrayLike, n_variances: int, exog: ArrayLike | None) -> Array:
    """Compute the mean true value of each row of ``exog``, or of the family's own rows."""
    design = family.rows.exog if exog is None else np.asarray(exog, float)
    coefficients, _ = split_params(family, params, n_variances)
    return family.link.invert(design @ coefficients)


class PredictMixin:
    """Gives a model `predict`, on the scale of its true values."""

    _family: Family
    _n_variances = 1
    """The number of parameters after the coefficients."""

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """Predict the true values from given parameters.

        To predict from a fit, for a table of new data and with intervals, use the results' ``get_prediction``.

        Parameters
        ----------
        params : array_like
            The coefficients and then the variance parameters, in the order of the results' ``params``.
        exog : array_like, optional
            A design matrix with the columns of `exog_names`, in that order. By default it is the model's own.

        Returns
        -------
        numpy.ndarray
            For each row, ``x b``. In a model of proportions, that is turned from log odds into a proportion, or with
            an offset into an odds ratio.
        """
        return _mean_true_values(self._family, params, self._n_variances, exog)


class CountsPredictMixin:
    """Gives a model of counts `predict`, on the scale of the counts."""

    _family: Family
    _n_variances = 1
    """The number of parameters after the coefficients."""

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None, expected: ArrayLike | None = None) -> Array:
        """Predict the counts from given parameters.

        To predict from a fit, for a table of new data and with intervals, use the results' ``get_prediction``.

        Parameters
        ----------
        params : array_like
            The coefficients and then the variance parameters, in the order of the results' ``params``.
        exog : array_like, optional
            A design matrix with the columns of `exog_names`, in that order. By default it is the model's own.
        expected : array_like, optional
            The expected count, population or person-time of each row. By default it is the model's own. It must be
            given with ``exog``, unless the model was built without it.

        Returns
        -------
        numpy.ndarray
            For each row, ``expected * exp(x b)``.
        """
        risks = _mean_true_values(self._family, params, self._n_variances, exog)
        if expected is not None:
            return risks * np.asarray(expected, float)
        if exog is None:
            return self._family.response(risks)
        if "expected" in self._family.rows.spec.sources:
            raise ValueError("Predicted counts at a new design need expected=.")
        return risks


class OneVarianceLikelihoodMixin(PredictMixin):
    """Gives a model of independent rows and one variance its log-likelihood, score and Hessian."""

    def _predictor_and_variance(self, params: ArrayLike) -> tuple[Array, float]:
        """Compute the linear predictor of each row, and pick out the variance."""
        coefficients, variances = split_params(self._family, params, n_variances=1)
        return self._family.rows.exog @ coefficients, variances.item()

    @quiet
    def loglikeobs(self, params: ArrayLike) -> Array:
        """Compute the log-likelihood of each row, with all constants.

        Parameters
        ----------
        params : array_like
            The coefficients and then the variance, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            One value a row. Their sum is `loglike`.
        """
        predictor, variance = self._predictor_and_variance(params)
        return self._family.marginal.log_density(predictor, variance)

    @quiet
    def score(self, params: ArrayLike) -> Array:
        """Compute the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            The coefficients and then the variance, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The derivative of `loglike` in each parameter.
        """
        predictor, variance = self._predictor_and_variance(params)
        marginal = self._family.marginal
        predictor_score, _ = marginal.mean_terms(predictor, variance)
        variance_score, _, _ = marginal.variance_terms(predictor, variance)
        return np.append(predictor_score @ self._family.rows.exog, variance_score.sum())

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        """Compute the Hessian of the log-likelihood.

        Parameters
        ----------
        params : array_like
            The coefficients and then the variance, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The second derivatives of `loglike`, with a row and a column for each parameter.
        """
        predictor, variance = self._predictor_and_variance(params)
        marginal = self._family.marginal
        design = self._family.rows.exog
        _, predictor_information = marginal.mean_terms(predictor, variance)
        _, mixed_derivative, variance_curvature = marginal.variance_terms(predictor, variance)
        in_coefficients = -(design.T * predictor_information) @ design
        in_both = (mixed_derivative @ design)[None]
        return np.block([[in_coefficients, in_both.T], [in_both, variance_curvature.sum()]])
