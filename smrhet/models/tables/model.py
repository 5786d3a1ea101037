"""The model of 2x2 tables."""

from __future__ import annotations

from typing import Literal, Self, TypeAlias, get_args

from ...base.kinds import Kind, register
from ...base.likelihood import OneVarianceLikelihoodMixin
from ...base.model import Model, model_around
from ...base.results import results_of
from ...data import intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...families.tables import Tables, kind_for
from ...inference.exact_fit import ExactFit
from ...numerics.solvers.roots import MAXITER
from ...support import options
from .fit import PooledFit
from .results import TableMetaResults

TableMeasure: TypeAlias = Literal["odds-ratio", "rate-ratio", "risk-ratio", "risk-difference"]
TableMethod: TypeAlias = Literal["ml", "homogeneous", "mh", "peto"]
METHODS: tuple[TableMethod, ...] = get_args(TableMethod)


class TableMeta(OneVarianceLikelihoodMixin, Model[Tables]):
    """Meta-analysis of 2x2 tables from their counts, for trials or strata with few events.

    Table ``i`` has ``y_i`` events among ``n1_i`` people in group 1, and ``events0_i`` among ``n0_i`` in group 0. The
    likelihood is conditional on the table's total of events ``t_i``, which removes its baseline risk. With the true log
    odds ratio ``theta_i`` and the moderators ``x_i``, the hypergeometric-normal model is::

        P(y_i | t_i) is proportional to C(n1_i, y_i) C(n0_i, t_i - y_i) exp(theta_i y_i),    theta_i ~ N(x_i b, tau2)

    For a rate ratio, ``n1`` and ``n0`` are person-time, and the model is binomial-normal::

        y_i | t_i ~ Binomial(t_i, p_i),    logit(p_i) = theta_i + log(n1_i / n0_i)

    ``tau2`` is the variance between the true log ratios. The results' ``params`` are ``b``, and then ``tau2``. `fit`
    also offers the Mantel-Haenszel and Peto estimates of a common effect. No correction of zeros enters any estimate.
    Use `from_formula` if the data are in a table.

    Parameters
    ----------
    endog : array_like
        The events of group 1, such as the treated. Effects are of group 1 against group 0. The index of a Series
        labels the tables.
    exog : array_like or DataFrame, optional
        The moderators, with one row a table. No constant is added, so include a column of ones. By default the model
        has an intercept alone, which is the pooled effect.
    n1 : array_like
        The number of people in group 1; for a rate ratio, their person-time.
    events0 : array_like
        The events of group 0, such as the controls.
    n0 : array_like
        The number of people in group 0; for a rate ratio, their person-time.
    measure : {"odds-ratio", "rate-ratio", "risk-ratio", "risk-difference"}, default "odds-ratio"
        How the groups are compared. Ratios are fitted as logarithms, and summaries and plots show them as ratios.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    RandomEffectsMeta : For effects that are close to normal, as with many events in each table.
    BinomialHeterogeneity : For one group a row.
    CommonRateDifference : For a common difference of rates.

    Notes
    -----
    A table without events says nothing about a ratio. It stays in the plots, but is not counted in ``nobs``.

    Risk ratios and risk differences have no conditional likelihood. They can be pooled by Mantel-Haenszel's method,
    but have no estimate of ``tau2``, log-likelihood or bootstrap.

    References
    ----------
    van Houwelingen, H. C., Zwinderman, K. H. and Stijnen, T. (1993). A bivariate approach to meta-analysis. Statistics
    in Medicine 12, 2273-2284.

    Stijnen, T., Hamza, T. H. and Ozdemir, P. (2010). Random effects meta-analysis of event outcome in the framework of
    the generalized linear mixed model with applications in sparse data. Statistics in Medicine 29, 3046-3067.

    Examples
    --------
    Trials of coated against standard catheters, in which many arms had no infection:

    >>> from smrhet import TableMeta, datasets
    >>> trials = datasets.load_catheter_infections()
    >>> model = TableMeta.from_formula("events1 ~ 1", trials, n1="n1", events0="events0", n0="n0")
    >>> model.fit().params.round(3).to_dict()
    {'Intercept': -1.353, 'tau2': 0.693}

    The intercept is the mean log odds ratio. The Mantel-Haenszel estimate takes it as common to all trials:

    >>> model.fit("mh").params.round(3).to_dict()
    {'Intercept': -1.209, 'tau2': 0.0}
    """

    _family: Tables
    _family_class = Tables

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        n1: Values,
        events0: Values,
        n0: Values,
        measure: TableMeasure = "odds-ratio",
        missing: Literal["raise", "drop"] = "raise",
    ) -> None:
        rows = intake.from_arrays(endog, exog, {"n1": n1, "events0": events0, "n0": n0}, missing)
        self._attach(kind_for(measure).checked(rows))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        n1: PerRow,
        events0: PerRow,
        n0: PerRow,
        measure: TableMeasure = "odds-ratio",
        missing: Literal["raise", "drop"] = "drop",
    ) -> Self:
        """Build the model from a formula and a table of data.

        Parameters
        ----------
        formula : str
            The events of group 1, and the moderators: ``"events1 ~ 1"`` for a pooled effect, or ``"events1 ~ year"``.
        data : DataFrame
            One row a 2x2 table. Its index labels the tables.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. By default all are used.
        n1 : str or array_like
            The number of people in group 1, or their person-time: the name of a column, or the values.
        events0 : str or array_like
            The events of group 0, given in the same way.
        n0 : str or array_like
            The number of people in group 0, or their person-time, given in the same way.
        measure : {"odds-ratio", "rate-ratio", "risk-ratio", "risk-difference"}, default "odds-ratio"
            How the groups are compared. Ratios are fitted as logarithms, and summaries and plots show them as ratios.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave incomplete rows out and count them in the summary, or to refuse them.

        Returns
        -------
        TableMeta
            The model, ready to `fit`.
        """
        rows = intake.from_formula(formula, data, subset, {"n1": n1, "events0": events0, "n0": n0}, missing)
        return model_around(cls, kind_for(measure).checked(rows))

    @property
    def measure(self) -> str:
        """The measure that compares the two groups, such as ``"odds-ratio"``."""
        return self._family.effect_measure

    @options.strict_keywords
    def fit(
        self,
        method: TableMethod | None = None,
        *,
        cov_type: Literal["nonrobust", "integrated"] = "nonrobust",
        maxiter: int = MAXITER,
    ) -> TableMetaResults:
        """Estimate the effect, and its heterogeneity if the method allows for any.

        Parameters
        ----------
        method : {"ml", "homogeneous", "mh", "peto"}, optional
            The estimator. The default is ``"ml"`` for odds and rate ratios, and ``"mh"`` for the other measures.

            - ``"ml"``: conditional maximum likelihood with normal random effects, at its global maximum. It is for
              odds and rate ratios, and needs whole counts.
            - ``"homogeneous"``: the same with ``tau2`` fixed at 0, which is the common-effect (fixed-effect) model.
            - ``"mh"``: the Mantel-Haenszel estimate of a common effect, for every measure. It takes no moderators.
            - ``"peto"``: Peto's one-step estimate of a common odds ratio. It takes no moderators, and is biased if
              the effect is large or the groups differ in size.
        cov_type : {"nonrobust", "integrated"}, default "nonrobust"
            How the coefficients' standard errors are found. ``"integrated"`` averages over the values that ``tau2``
            could have. Use it for ``"ml"`` with few studies, where the default intervals are too narrow.
        maxiter : int, optional
            The most iterations of the search for the maximum. A fit that reaches it warns, and is not ``converged``.

        Returns
        -------
        TableMetaResults
            The estimates, with their summary, tests, predictions, diagnostics and plots.

        Raises
        ------
        ValueError
            If the method does not suit the measure or the moderators; or if the estimate is infinite, as when one
            group has no events in any table.

        References
        ----------
        Mantel, N. and Haenszel, W. (1959). Statistical aspects of the analysis of data from retrospective studies of
        disease. Journal of the National Cancer Institute 22, 719-748.

        Greenland, S. and Robins, J. M. (1985). Estimation of a common effect parameter from sparse follow-up data.
        Biometrics 41, 55-68.

        Yusuf, S., Peto, R., Lewis, J., Collins, R. and Sleight, P. (1985). Beta blockade during and after myocardial
        infarction: an overview of the randomized trials. Progress in Cardiovascular Diseases 27, 335-371.
        """
        family = self._family
        if method is None:
            method = family.default_method
        method = options.choice("method", method, METHODS)
        if method == "ml" or method == "homogeneous":
            return results_of(self, ExactFit.estimate(family.exact(), method, maxiter).with_cov_type(cov_type))
        if method not in family.poolers:
            raise ValueError(f"Method {method!r} is for measure='odds-ratio', not {self.measure!r}.")
        return results_of(self, PooledFit.estimate(family, method).with_cov_type(cov_type))


register(Kind(TableMeta, Tables, PooledFit, TableMetaResults))
