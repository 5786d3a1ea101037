"""The normal model of a network of treatments."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...base.choices import EffectMeasure, Missing
from ...base.constructors import precision
from ...base.kinds import Kind, register
from ...base.model import Model, check_params, model_around
from ...base.results import results_of
from ...data import columns, intake, treatments
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...data.rows import Rows
from ...families.network import NetworkEffects
from ...numerics.normal import gaussian
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...support import options
from .fit import METHODS, NetworkFit
from .results import NetworkMetaResults


def _family(
    read: Callable[[dict[str, Values]], Rows],
    labels: dict[str, PerRow],
    frame: pd.DataFrame | None,
    reference: Hashable | None,
    measure: str | None,
) -> NetworkEffects:
    """Turn the ``labels`` of studies and treatments into codes, which ``read`` aligns as it does any per-row number."""
    given = {
        name: columns.column(frame, values, name) if isinstance(values, str) and frame is not None else values
        for name, values in labels.items()
    }
    series = {name: columns.as_series(values, name) for name, values in given.items()}
    studies = columns.labels(series["study"])
    names, ends = treatments.encode([series["treatment"], series["versus"]])

    per_row: dict[str, Values] = {}
    for name, codes in zip(labels, [studies.codes, *ends], strict=True):
        numbers = np.where(codes < 0, np.nan, codes)
        is_labelled = isinstance(given[name], pd.Series | pd.DataFrame)
        per_row[name] = pd.Series(numbers, series[name].index) if is_labelled else numbers
    rows = read(per_row)

    sources = {name: values if isinstance(values, str) else None for name, values in labels.items()}
    rows = replace(rows, spec=replace(rows.spec, sources=rows.spec.sources | sources))
    study_labels = studies.categories.infer_objects().rename(sources["study"] or "study")
    return NetworkEffects.of(rows, study_labels, names, reference, measure)


class NetworkMeta(Model[NetworkEffects]):
    """Network meta-analysis: the effects of many treatments, from studies that each compare two or more.

    A row is a pair of arms in one study. Its effect estimates ``d[treatment] - d[versus]``, where ``d`` is a
    treatment's effect against the reference. So the model assumes *consistency*: A against B, plus B against C, is A
    against C. The true effect of each pair varies between studies with the variance ``tau2``.

    A study with more than two arms needs a row for every pair of them, which `effects.pairwise` makes from a table of
    arms. Its true effects have the correlation 0.5, and its sampling covariance follows from its pairs' variances.

    Parameters
    ----------
    endog : array_like or Series
        The effect of each pair: of ``treatment`` against ``versus``, such as a log odds ratio.
    exog : array_like or DataFrame, optional
        Moderators, which must be constant within a study. The treatments take the place of a constant, so a column of
        ones is passed over.
    variance, se : array_like or Series, optional
        The sampling variances of the effects, or their standard errors. Give exactly one of the two.
    study : array_like or Series
        The label of each pair's study.
    treatment, versus : array_like or Series
        The labels of its two treatments. Results have them as text. There may be up to 300 treatments.
    reference : str, optional
        The treatment against which ``params`` has the others. By default it is the first in sorted order, or the first
        category. Without moderators, the choice changes no contrast.
    measure : str, optional
        What the effects are, such as ``"odds-ratio"`` for log odds ratios. Summaries, league tables and plots then
        name it and show it on its natural scale. `RandomEffectsMeta` lists the choices.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out.

    Raises
    ------
    ValueError
        If the network is in several parts, if a study lacks a pair or has one twice, or if the effects or variances of
        a study's pairs contradict each other. The message names the parts or the study.

    See Also
    --------
    smrhet.effects.pairwise : The pairs, from a table with a row for each arm.
    NetworkMetaResults : What `fit` returns.

    References
    ----------
    Salanti, G., Higgins, J. P. T., Ades, A. E. and Ioannidis, J. P. A. (2008). Evaluation of networks of randomized
    trials. Statistical Methods in Medical Research 17, 279-301.

    Examples
    --------
    >>> from smrhet import NetworkMeta, datasets, effects
    >>> arms = datasets.load_smoking_cessation()
    >>> pairs = effects.pairwise(effects.log_odds_ratio, "events", "n", data=arms, study="study", treatment="treatment")
    >>> model = NetworkMeta.from_formula(
    ...     "effect ~ 1",
    ...     pairs,
    ...     variance="variance",
    ...     study="study",
    ...     treatment="treatment",
    ...     versus="versus",
    ...     reference="no_contact",
    ...     measure="odds-ratio",
    ... )
    >>> model.fit().params.round(3).to_dict()
    {'grp_counseling': 0.869, 'ind_counseling': 0.709, 'self_help': 0.397, 'tau2': 0.45}
    """

    _family: NetworkEffects
    _family_class = NetworkEffects

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        variance: Values | None = None,
        se: Values | None = None,
        study: Values,
        treatment: Values,
        versus: Values,
        reference: Hashable | None = None,
        measure: EffectMeasure | None = None,
        missing: Missing = "raise",
    ) -> None:
        def read(codes: dict[str, Values]) -> Rows:
            return intake.from_arrays(endog, exog, {**precision(variance, se), **codes}, missing)

        labels: dict[str, PerRow] = {"study": study, "treatment": treatment, "versus": versus}
        self._attach(_family(read, labels, None, reference, measure))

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
        study: PerRow,
        treatment: PerRow,
        versus: PerRow,
        reference: Hashable | None = None,
        measure: EffectMeasure | None = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build the model from a formula and a table with one row for each pair of arms.

        Parameters
        ----------
        formula : str
            The column of effects, and any moderators: ``"effect ~ 1"``, or ``"effect ~ center(year)"``. The treatments
            are not written in it. A moderator has one slope, which all treatments share against the reference.
        data : DataFrame or mapping
            The pairs, such as those of `effects.pairwise`.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. By default all are used.
        variance, se : str or array_like, optional
            The sampling variances of the effects, or their standard errors. Give exactly one of the two, as the name
            of a column or as the values.
        study : str or array_like
            Each pair's study.
        treatment, versus : str or array_like
            Its two treatments. The effect is of ``treatment`` against ``versus``.
        reference : str, optional
            The treatment against which ``params`` has the others. By default it is the first in sorted order, or the
            first category. With moderators it changes the model, so name the control.
        measure : str, optional
            What the effects are, such as ``"odds-ratio"`` for log odds ratios.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave incomplete rows out, and count them in the summary, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.
        """
        frame = columns.as_frame(data)

        def read(codes: dict[str, Values]) -> Rows:
            return intake.from_formula(formula, frame, subset, {**precision(variance, se), **codes}, missing)

        labels = {"study": study, "treatment": treatment, "versus": versus}
        return model_around(cls, _family(read, labels, frame, reference, measure))

    @property
    def measure(self) -> str | None:
        """What the effects are, such as ``"odds-ratio"``; None if that was not given."""
        return self._family.effect_measure

    @property
    def variance(self) -> Array:
        """The sampling variances of the fitted pairs."""
        return self._family.known

    @property
    def treatments(self) -> list[str]:
        """The names of all treatments, the reference included."""
        return list(self._family.treatments)

    @property
    def reference(self) -> str:
        """The treatment against which ``params`` has the others."""
        return self._family.reference

    @options.strict_keywords
    def fit(
        self,
        method: Literal["reml", "ml", "dl", "homogeneous"] = "reml",
        *,
        cov_type: Literal["nonrobust", "integrated"] = "nonrobust",
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> NetworkMetaResults:
        """Estimate ``tau2``, and then the treatments' effects by generalised least squares.

        Parameters
        ----------
        method : {"reml", "ml", "dl", "homogeneous"}, default "reml"
            The estimator of ``tau2``: restricted maximum likelihood, maximum likelihood, or the generalised method of
            DerSimonian and Laird, which is netmeta's default. ``"homogeneous"`` fixes it at 0, which gives the
            common-effect model.
        cov_type : {"nonrobust", "integrated"}, default "nonrobust"
            ``"nonrobust"`` takes ``tau2`` as known, as netmeta does, and its intervals are too narrow with few studies.
            ``"integrated"`` averages over ``tau2``. It applies to every contrast, table and plot of the results.
        maxiter : int, optional
            The iteration limit of the search.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        NetworkMetaResults
            Start with its ``summary()`` and ``league_table()``.
        """
        fit = NetworkFit.by_method(self._family, options.choice("method", method, METHODS), maxiter, progress)
        return results_of(self, fit.with_cov_type(cov_type, progress))

    def _split(self, params: ArrayLike) -> tuple[Array, float]:
        """Check the user's parameters, and return the coefficients and ``tau2``."""
        n_coef = len(self._family.coefficient_names)
        values = check_params(params, n_coef + 1)
        return values[:n_coef], values[n_coef]

    def _residuals_and_variances(self, params: ArrayLike) -> tuple[Array, Array]:
        """Compute those of the independent contrasts."""
        coefficients, tau2 = self._split(params)
        y, x, variances = self._family.contrasts
        return y - x @ coefficients, variances + tau2

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """Predict the mean effects from given parameters.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of the results' ``params``.
        exog : array_like, optional
            A matrix with a column for each coefficient of ``params``. By default it is that of the fitted pairs. To
            predict from a table of treatments, use the results' ``predict``.

        Returns
        -------
        numpy.ndarray
            One value for each row.
        """
        return (self._family.pair_design if exog is None else np.asarray(exog, float)) @ self._split(params)[0]

    @quiet
    def loglike(self, params: ArrayLike) -> float:
        """Compute the log-likelihood of each study's effects against one of its arms, with all constants.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of the results' ``params``.

        Returns
        -------
        float
            The log-likelihood. It is the same whichever arm is chosen.
        """
        terms = gaussian.log_density(*self._residuals_and_variances(params))
        return float(terms.sum() + self._family.rotation.log_jacobian)

    @quiet
    def score(self, params: ArrayLike) -> Array:
        """Compute the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The derivative of `loglike` in each parameter.
        """
        state = self._residuals_and_variances(params)
        mean_score, _ = gaussian.mean_terms(*state)
        variance_score, _, _ = gaussian.variance_terms(*state)
        return np.append(mean_score @ self._family.contrasts.x, variance_score.sum())

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        """Compute the Hessian of the log-likelihood.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The second derivatives of `loglike`, with a row and a column for each parameter.
        """
        state = self._residuals_and_variances(params)
        x = self._family.contrasts.x
        _, weights = gaussian.mean_terms(*state)
        _, mixed, curvature = gaussian.variance_terms(*state)
        in_both = (mixed @ x)[None]
        return np.block([[-(x.T * weights) @ x, in_both.T], [in_both, curvature.sum()]])


register(Kind(NetworkMeta, NetworkEffects, NetworkFit, NetworkMetaResults))
