"""The step-function selection model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ...base.choices import EffectMeasure, Missing
from ...base.constructors import precision
from ...base.kinds import Kind, register
from ...base.likelihood import PredictMixin
from ...base.model import Model, model_around, split_params
from ...base.results import results_of
from ...data import intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...families.selected import Alternative, SelectedEffects
from ...numerics.core.parameters import LARGEST_LOG_WEIGHT
from ...numerics.selection.law import PublishedLaw
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...support import options
from .fit import SelectionFit
from .results import SelectionMetaResults


class SelectionMeta(PredictMixin, Model[SelectedEffects]):
    """Random-effects meta-analysis in which a study's chance of publication depends on its p-value.

    Before selection, the studies follow the model of `RandomEffectsMeta`::

        y_i ~ N(theta_i, v_i),    theta_i ~ N(x_i b, tau2)

    ``steps`` cuts the one-sided p-values of ``y_i / sqrt(v_i)`` into ranges. A study is published with a probability
    in proportion to the weight of its range, and the most significant range has the weight 1. The coefficients and
    ``tau2`` describe all studies, published or not. The results' ``params`` are ``b``, then ``tau2``, and then the
    logarithms of the other weights.

    The weights need many studies, and rest on the true effects being normal. Report the fit as a sensitivity analysis,
    beside the usual one.

    Parameters
    ----------
    endog : array_like
        The studies' effect estimates, on a scale where 0 means no effect. The index of a Series labels the studies.
    exog : array_like or DataFrame, optional
        The moderators, with one row a study. No constant is added, so include a column of ones. By default the model
        has an intercept alone, which is the pooled effect.
    variance, se : array_like, optional
        The sampling variances of the effects, or their standard errors. Give exactly one of the two.
    steps : float or sequence of float, default (0.025,)
        The one-sided p-values at which the chance of publication changes. 0.025 is significance in a two-sided test at
        5%, and 0.5 is where the effect changes its sign. Choose them before you see the results.
    alternative : {"greater", "less"}, default "greater"
        Whether positive or negative effects have small p-values. Use ``"less"`` if authors hoped for a negative
        effect, such as a risk ratio below 1.
    measure : str, optional
        What the effects are, such as ``"risk-ratio"`` for log risk ratios. `RandomEffectsMeta` lists the choices.
        Those without a value of no effect, such as proportions, are refused.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    RandomEffectsMeta : The model without selection, whose results test the funnel for asymmetry.

    References
    ----------
    Vevea, J. L. and Hedges, L. V. (1995). A general linear model for estimating effect size in the presence of
    publication bias. Psychometrika 60, 419-435.

    Examples
    --------
    >>> from smrhet import SelectionMeta, datasets, effects
    >>> trials = datasets.load_nicotine()
    >>> ratios = effects.log_risk_ratio("nrt_quit", "nrt_n", "control_quit", "control_n", data=trials)
    >>> res = SelectionMeta(ratios.effect, variance=ratios.variance, measure="risk-ratio").fit()
    >>> res.selection_weights.round(2).to_dict()
    {'p <= 0.025': 1.0, 'p > 0.025': 0.84}
    """

    _family: SelectedEffects
    _family_class = SelectedEffects

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        variance: Values | None = None,
        se: Values | None = None,
        steps: float | Sequence[float] = (0.025,),
        alternative: Alternative = "greater",
        measure: EffectMeasure | None = None,
        missing: Missing = "raise",
    ) -> None:
        rows = intake.from_arrays(endog, exog, precision(variance, se), missing)
        self._attach(self._checked(rows, measure=measure, steps=steps, alternative=alternative))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        variance: PerRow | None = None,
        se: PerRow | None = None,
        steps: float | Sequence[float] = (0.025,),
        alternative: Alternative = "greater",
        measure: EffectMeasure | None = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build the selection model from a formula and a table with one row a published study.

        Parameters
        ----------
        formula : str
            The effects and the moderators, in patsy's notation, such as ``"effect ~ 1"`` or ``"effect ~ dose"``.
        data : DataFrame or mapping
            A pandas or polars frame, or a mapping of columns. Its index labels the studies.
        subset : array_like, optional
            A boolean mask or labels of the index, to use only those rows.
        variance, se : str or array_like, optional
            The sampling variances or the standard errors, as a column name or as values. Give exactly one of the two.
        steps : float or sequence of float, default (0.025,)
            The one-sided p-values at which the chance of publication changes.
        alternative : {"greater", "less"}, default "greater"
            Whether positive or negative effects have small p-values.
        measure : str, optional
            What the effects are, as in `SelectionMeta`.
        missing : {"drop", "raise"}, default "drop"
            Whether incomplete rows are left out, and counted in the summary, or refused.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.
        """
        rows = intake.from_formula(formula, data, subset, precision(variance, se), missing)
        return model_around(cls, cls._checked(rows, measure=measure, steps=steps, alternative=alternative))

    @property
    def measure(self) -> str | None:
        """What the effects are, such as ``"risk-ratio"``; None if that was not given."""
        return self._family.effect_measure

    @property
    def variance(self) -> Array:
        """The sampling variances of the fitted rows."""
        return self._family.known

    @property
    def steps(self) -> list[float]:
        """The one-sided p-values at which the chance of publication changes, in rising order."""
        return list(self._family.steps)

    @property
    def alternative(self) -> str:
        """``"greater"`` if positive effects have small p-values, and ``"less"`` if negative ones have."""
        return self._family.alternative

    @property
    def _n_variances(self) -> int:  # type: ignore[override]
        return 1 + len(self._family.steps)

    @options.strict_keywords
    def fit(
        self,
        method: Literal["ml"] = "ml",
        *,
        tau2: float | None = None,
        selection_weights: Sequence[float] | None = None,
        cov_type: Literal["nonrobust", "integrated"] = "nonrobust",
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> SelectionMetaResults:
        """Estimate the coefficients, ``tau2`` and the weights together, by maximum likelihood.

        Parameters
        ----------
        method : {"ml"}, default "ml"
            Maximum likelihood. The model has no restricted likelihood.
        tau2 : float, optional
            Fix the variance at this value instead of estimating it. 0 gives a common-effect model.
        selection_weights : sequence of float, optional
            Assume these weights instead of estimating them: one for each range, of which the first is 1. For example,
            ``[1, 0.2]`` asks what the effect would be if a study that is not significant had a fifth of the chance of
            publication. Use this with few studies (Vevea and Woods 2005). A range may then be empty. The fit warns
            if more studies are significant against ``alternative`` than for it.
        cov_type : {"nonrobust", "integrated"}, default "nonrobust"
            How the coefficients' standard errors are found. ``"nonrobust"`` inverts the observed information of all
            parameters. ``"integrated"`` averages over the posterior of ``tau2`` and the weights, and is safer with few
            studies. In its prior each log weight is normal, with the mean 0 and the standard deviation 2.
        maxiter : int, optional
            The most iterations from each start. A fit that reaches it warns, and is not ``converged``.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        SelectionMetaResults
            The estimates, with their summary, tests, predictions and plots.

        Raises
        ------
        ValueError
            If the weights are to be estimated and a range of p-values holds no study. The message gives steps that
            work. Also if there are fewer studies than parameters.

        References
        ----------
        Vevea, J. L. and Woods, C. M. (2005). Publication bias in research synthesis: sensitivity analysis using a
        priori weight functions. Psychological Methods 10, 428-443.
        """
        options.choice("method", method, ("ml",))
        fit = SelectionFit.with_options(self._family, tau2, selection_weights, maxiter, progress)
        return results_of(self, fit.with_cov_type(cov_type, progress))

    def _law(self, params: ArrayLike) -> PublishedLaw:
        """Check the user's parameters, and return the law of the studies there."""
        coefficients, (tau2, *log_weights) = split_params(self._family, params, self._n_variances)
        if not (
            np.isfinite(coefficients).all() and 0 <= tau2 < np.inf and max(np.abs(log_weights)) <= LARGEST_LOG_WEIGHT
        ):
            raise ValueError(
                f"params must be finite, with tau2 at least 0 and each log weight within {LARGEST_LOG_WEIGHT:g} of 0."
            )
        return PublishedLaw(self._family.studies, self._family.rows.exog @ coefficients, tau2, np.array(log_weights))

    @quiet
    def loglikeobs(self, params: ArrayLike) -> Array:
        """Compute the log density of each effect, given that its study was published.

        Parameters
        ----------
        params : array_like
            The coefficients, ``tau2`` and the log weights.

        Returns
        -------
        numpy.ndarray
            One value a study. Their sum is `loglike`.
        """
        return self._law(params).loglikeobs()

    @quiet
    def score(self, params: ArrayLike) -> Array:
        """Compute the gradient of `loglike`.

        Parameters
        ----------
        params : array_like
            The coefficients, ``tau2`` and the log weights.

        Returns
        -------
        numpy.ndarray
            The derivative in each parameter.
        """
        return self._law(params).derivatives(self._family.rows.exog).score

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        """Compute the Hessian of `loglike`, in closed form.

        Parameters
        ----------
        params : array_like
            The coefficients, ``tau2`` and the log weights.

        Returns
        -------
        numpy.ndarray
            The second derivatives, with a row and a column for each parameter.
        """
        return -self._law(params).derivatives(self._family.rows.exog).observed_information


register(Kind(SelectionMeta, SelectedEffects, SelectionFit, SelectionMetaResults))
