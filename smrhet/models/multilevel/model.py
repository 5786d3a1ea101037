"""The normal model of effects that depend on each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...base.choices import EffectMeasure, Missing
from ...base.kinds import Kind, register
from ...base.model import Model, model_around, split_params
from ...base.results import results_of
from ...data import columns, intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...data.rows import Rows
from ...families.clustered import ClusteredEffects
from ...inference import robust
from ...numerics.multilevel.structures import StructureName
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...support import options
from . import fixed as fixed_parameters
from .fit import METHODS, MultilevelFit
from .reading import Arguments, Matrix, aligned_groups, read_family
from .results import MultilevelMetaResults


class MultilevelMeta(Model[ClusteredEffects]):
    """Meta-analysis of effects that depend on each other: multilevel, multivariate and phylogenetic models.

    The effects ``y`` have a known sampling covariance ``V``, and may have moderators ``X``. Each random term ``j``,
    such as the study, adds an effect that its rows share. ``Z_j`` says which effect each row has, and ``G_j`` is the
    covariance of the term's effects::

        y ~ N(X b, V + sum_j Z_j G_j Z_j')

    The results' ``params`` are ``b``, the variances, and then any correlations. Use `from_formula` if the data are in
    a table.

    Parameters
    ----------
    endog : array_like
        The effect estimates. The index of a Series labels the rows.
    exog : array_like or DataFrame, optional
        The moderators, with one row an effect. No constant is added, so include a column of ones. By default the model
        has an intercept alone.
    variance, se : array_like, optional
        The sampling variances of the effects, or their standard errors. Give exactly one of these and ``covariance``.
    covariance : array_like, DataFrame or sparse matrix, optional
        The matrix ``V``, for effects that were measured on the same people. A DataFrame, and the matrix of
        `effects.covariance`, are aligned on their labels. Any other must be in the order of the rows.
    random : str, list of str or None
        The random terms, by the names of columns.

        - ``"study/row"``: an effect for each study, and one for each row within it. This is the three-level model.
          Terms may be nested to any depth, and ``row`` needs no column.
        - ``"study"``: an effect for each study alone, which takes a study's true effects as equal.
        - ``["study/row", "species"]``: crossed terms.
        - ``"outcome | study"``: an effect for each outcome of each study. A single name before the bar is a factor
          or a time, and never a slope; write ``"C(dose) | study"`` if its numbers are labels.
        - ``"1 + dose | study"``: an intercept and a slope for each study. ``"0 + dose | study"`` has the slope alone.
        - None: no random term, which is generalised least squares with a common effect.
    groups : DataFrame or mapping, optional
        The columns that ``random`` names. It is required unless ``random`` is None.
    structure : str, default "unstructured"
        The covariance of the outcomes in a term with a bar.

        - ``"unstructured"``: a variance for each outcome, and a correlation for each pair.
        - ``"diagonal"``: those variances, and no correlation. Random slopes take these two structures alone.
        - ``"exchangeable"``, or compound symmetry: one variance and one correlation.
        - ``"heterogeneous-exchangeable"``: a variance for each outcome, and one correlation.
        - ``"ar1"``, or autoregressive: one variance, and the correlation ``rho ** distance``. Numbers before the bar
          are times, and ordered labels are one step apart.
        - ``"heterogeneous-ar1"``: a variance for each outcome, and the same correlation with the distance in steps.
    correlation : dict of DataFrame, optional
        A term's known correlation matrix, such as a phylogeny's in ``{"species": frame}``. It is matched by label.
    measure : str, optional
        What the effects are, such as ``"risk-ratio"`` for log risk ratios. Summaries and plots then name it and show
        it on its natural scale. `RandomEffectsMeta` lists the choices.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    RandomEffectsMeta : For one effect from each study.
    smrhet.effects.covariance : Builds ``V`` from a guess at the correlation within studies.

    References
    ----------
    Berkey, C. S., Hoaglin, D. C., Antczak-Bouckoms, A., Mosteller, F. and Colditz, G. A. (1998). Meta-analysis of
    multiple outcomes by regression with random effects. Statistics in Medicine 17, 2537-2550.

    Konstantopoulos, S. (2011). Fixed effects and variance components estimation in three-level meta-analysis. Research
    Synthesis Methods 2, 61-76.

    Pustejovsky, J. E. and Tipton, E. (2018). Small-sample methods for cluster-robust variance estimation and hypothesis
    testing in fixed effects models. Journal of Business and Economic Statistics 36, 672-683.

    Examples
    --------
    The variance between districts, and between the schools of a district:

    >>> from smrhet import MultilevelMeta, datasets
    >>> schools = datasets.load_school_calendars()
    >>> res = MultilevelMeta.from_formula("yi ~ 1", schools, variance="vi", random="district/school").fit()
    >>> res.variances.round(4).tolist()
    [0.0651, 0.0327]
    """

    _family: ClusteredEffects
    _family_class = ClusteredEffects

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        variance: Values | None = None,
        se: Values | None = None,
        covariance: Matrix | None = None,
        random: str | Sequence[str] | None,
        groups: Frame | None = None,
        structure: StructureName = "unstructured",
        correlation: Mapping[str, pd.DataFrame] | None = None,
        measure: EffectMeasure | None = None,
        missing: Missing = "raise",
    ) -> None:
        def read(per_row: Arguments) -> Rows:
            return intake.from_arrays(endog, exog, per_row, missing, ["random"])

        precision = {"variance": variance, "se": se, "covariance": covariance}
        if groups is None:
            if random is not None:
                raise ValueError("groups must hold the columns that random names.")
            groups = {"row": np.arange(len(columns.as_series(endog, "endog")))}
        frame = aligned_groups(groups, [endog, exog, variance, se, covariance])
        self._attach(read_family(read, precision, random, frame, structure, correlation, measure))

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
        covariance: Matrix | None = None,
        random: str | Sequence[str] | None,
        structure: StructureName = "unstructured",
        correlation: Mapping[str, pd.DataFrame] | None = None,
        measure: EffectMeasure | None = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build the model from a formula and a table with one row an effect.

        Parameters
        ----------
        formula : str
            The column of effects, and the moderators, in patsy's notation: ``"yi ~ 1"``, or ``"yi ~ 0 + outcome"``
            for a mean of each outcome.
        data : DataFrame or mapping
            A pandas or polars frame, or a mapping of columns. Its index labels the rows in tables and plots.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. By default all are used.
        variance, se : str or array_like, optional
            The sampling variances, or the standard errors: the name of a column, or the values. Give exactly one of
            these and ``covariance``.
        covariance : array_like, DataFrame or sparse matrix, optional
            The sampling covariance of all rows of ``data``. It is cut along with the rows that are left out. Unless it
            has labels, as a DataFrame and the matrix of `effects.covariance` do, it must be in the order of the rows.
        random : str, list of str or None
            The random terms, by the names of columns: ``"study/row"`` for three levels, ``"outcome | study"`` for
            several outcomes, ``"1 + dose | study"`` for a random slope, a list for crossed terms, or None for no term.
            `MultilevelMeta` explains them.
        structure : str, default "unstructured"
            The covariance of the outcomes: ``"unstructured"``, ``"diagonal"``, ``"exchangeable"`` or
            ``"heterogeneous-exchangeable"``; or for times, ``"ar1"`` or ``"heterogeneous-ar1"``. `MultilevelMeta`
            explains them.
        correlation : dict of DataFrame, optional
            A term's known correlation matrix, such as ``{"species": frame}``. It is matched by label.
        measure : str, optional
            What the effects are, such as ``"risk-ratio"`` for log risk ratios. `RandomEffectsMeta` lists the choices.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave incomplete rows out, and count them in the summary, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.
        """
        frame = columns.as_frame(data)
        precision = {"variance": variance, "se": se, "covariance": covariance}

        def read(per_row: Arguments) -> Rows:
            return intake.from_formula(formula, frame, subset, per_row, missing, ["random"])

        return model_around(cls, read_family(read, precision, random, frame, structure, correlation, measure))

    @property
    def measure(self) -> str | None:
        """What the effects are, such as ``"risk-ratio"``; None if that was not given."""
        return self._family.effect_measure

    @property
    def variance(self) -> Array:
        """The sampling variances of the fitted rows."""
        return self._family.known

    @options.strict_keywords
    def fit(
        self,
        method: Literal["reml", "ml"] = "reml",
        *,
        cov_type: Literal["nonrobust", "integrated", "cluster"] = "nonrobust",
        groups: PerRow | None = None,
        fixed: Mapping[str, float] | None = None,
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> MultilevelMetaResults:
        """Estimate the variances and correlations, then the coefficients by generalised least squares.

        Parameters
        ----------
        method : {"reml", "ml"}, default "reml"
            Restricted maximum likelihood, or maximum likelihood.
        cov_type : {"nonrobust", "integrated", "cluster"}, default "nonrobust"
            ``"nonrobust"`` gives z tests, which take the model as right and its variances as known. ``"integrated"``
            averages the errors over the posterior of the variances and correlations. ``"cluster"`` gives the
            cluster-robust t and F tests of Pustejovsky and Tipton (2018), known as CR2. They allow for having few
            clusters, and hold even if the random terms or the sampling covariance are wrong.
        groups : str or array_like, optional
            For ``cov_type="cluster"``: a term, the name of a column, or the cluster of each row. By default it is the
            outermost term. No term may cross the clusters.
        fixed : dict, optional
            Variances and correlations to hold at given values, by their names in ``params``, such as
            ``{"rho[AL, PD | trial]": 0.5}``. All intervals and tests then take them as known.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.
        progress : bool, default True
            Whether a search that takes more than a second shows a bar.

        Returns
        -------
        MultilevelMetaResults
            The estimates, with their summary, tests, predictions, the clusters' effects, diagnostics and plots.
        """
        clustered = robust.is_wanted(cov_type, ("nonrobust", "integrated"), groups)
        held = fixed_parameters.read(self._family, fixed)
        fit = MultilevelFit.holding(held, self._family, options.choice("method", method, METHODS), maxiter, progress)
        return results_of(self, fit.clustered(groups) if clustered else fit.with_cov_type(cov_type, progress))

    def _split(self, params: ArrayLike) -> tuple[Array, Array]:
        """Split the parameters into the coefficients, and the variances with the correlations."""
        return split_params(self._family, params, self._family.layout.size)

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """Predict the mean effects from given parameters.

        To predict from a fit, for a table of new data and with intervals, use the results' ``get_prediction``.

        Parameters
        ----------
        params : array_like
            The coefficients, the variances and any correlations, in the order of the results' ``params``.
        exog : array_like, optional
            A design matrix with the columns of `exog_names`, in that order. By default it is the model's own.

        Returns
        -------
        numpy.ndarray
            For each row, ``x b``.
        """
        design = self._family.rows.exog if exog is None else np.asarray(exog, float)
        coef, _ = self._split(params)
        return design @ coef

    @quiet
    def loglike(self, params: ArrayLike) -> float:
        """Compute the full log-likelihood, and not the restricted one, with all constants.

        Parameters
        ----------
        params : array_like
            The coefficients, the variances and any correlations, in the order of the results' ``params``.

        Returns
        -------
        float
            The log-likelihood. At the ``params`` of a fit, it is that fit's ``llf``.
        """
        coef, own = self._split(params)
        return float(self._family.problem.given_coefficients(coef, self._family.layout.theta(own)).llf)

    @quiet
    def _derivatives(self, params: ArrayLike) -> tuple[Array, Array]:
        """The score and the Hessian. The chain rule takes them from covariances to correlations."""
        coef, own = self._split(params)
        problem = self._family.problem
        theta = problem.layout.theta(own)
        first, second = problem.layout.derivatives(own)
        in_theta = problem.given_coefficients(coef, theta).derivatives

        solved_design = problem.solve(theta, problem.x.T)
        solved_residuals = problem.solve(theta, (problem.y - problem.x @ coef)[None])
        cross = -solved_design @ problem.spread(theta, solved_residuals)[:, 0].T @ first
        within = np.tensordot(in_theta.score, second, 1) - first.T @ in_theta.observed @ first
        score = np.append(solved_residuals[0] @ problem.x, in_theta.score @ first)
        return score, np.block([[-solved_design @ problem.x, cross], [cross.T, within]])

    def score(self, params: ArrayLike) -> Array:
        """Compute the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            The coefficients, the variances and any correlations, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The derivative of `loglike` in each parameter. There is none in a correlated outcome's variance that is 0.
        """
        score, _ = self._derivatives(params)
        return score

    def hessian(self, params: ArrayLike) -> Array:
        """Compute the Hessian of the log-likelihood.

        Parameters
        ----------
        params : array_like
            The coefficients, the variances and any correlations, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The second derivatives of `loglike`, with a row and a column for each parameter.
        """
        _, hessian = self._derivatives(params)
        return hessian


register(Kind(MultilevelMeta, ClusteredEffects, MultilevelFit, MultilevelMetaResults))
