"""What a mixture model computes at parameters that the user gives."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...families.conjugate import ConjugateFamily
from ...numerics.mixture.likelihood import expand_one
from ...numerics.stacks import Array, quiet
from .fit import check_params, mean_values, problem_of, row_likelihoods


class MixtureLikelihoodMixin:
    """Gives a mixture its predictions, log-likelihood, score and Hessian, for any number of components."""

    _family: ConjugateFamily
    _own_constant = True

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """Predict the mean over the components from given parameters.

        To predict from a fit, for a table of new data and with intervals, use the results' ``get_prediction``.

        Parameters
        ----------
        params : array_like
            The slopes, the ``J`` locations, the first ``J - 1`` proportions, and the variance within a component, as in
            the results' ``params``. Their number tells the number of components.
        exog : array_like, optional
            A design matrix with the columns of `exog_names`, in that order. By default it is the model's own.

        Returns
        -------
        numpy.ndarray
            Without ``exog``, the mean effect or the mean count of each of the model's rows. With it, the mean effect or
            the mean risk.
        """
        family = self._family
        params = check_params(family, params)
        if exog is None:
            return family.response(mean_values(family, params, family.rows.exog))
        return mean_values(family, params, np.asarray(exog, float))

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Compute the log-likelihood of each row, with all constants.

        Parameters
        ----------
        params : array_like
            The slopes, the ``J`` locations, the first ``J - 1`` proportions, and the variance within a component, as in
            the results' ``params``. Their number tells the number of components.

        Returns
        -------
        numpy.ndarray
            One value a row. Their sum is `loglike`.
        """
        return row_likelihoods(self._family, check_params(self._family, params))

    @quiet
    def _derivatives(self, params: ArrayLike) -> tuple[Array, Array]:
        """Compute the score and the Hessian in the kernel's parameters, and convert them to those of ``params``."""
        problem = problem_of(self._family)
        mix = problem.from_params(check_params(self._family, params))
        expansion = expand_one(problem.data, mix, True)
        return problem.to_user(mix, expansion.gradient, expansion.hessian)

    def score(self, params: ArrayLike) -> Array:
        """Compute the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            The slopes, the ``J`` locations, the first ``J - 1`` proportions, and the variance within a component, as in
            the results' ``params``. Their number tells the number of components.

        Returns
        -------
        numpy.ndarray
            The derivative of `loglike` in each parameter.
        """
        score, _ = self._derivatives(params)
        return score

    def hessian(self, params: ArrayLike) -> Array:
        """Compute the Hessian of the log-likelihood.

        Parameters
        ----------
        params : array_like
            The slopes, the ``J`` locations, the first ``J - 1`` proportions, and the variance within a component, as in
            the results' ``params``. Their number tells the number of components.

        Returns
        -------
        numpy.ndarray
            The second derivatives of `loglike`, with a row and a column for each parameter.
        """
        _, hessian = self._derivatives(params)
        return hessian
