"""The model of a rate difference that is common to all strata."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Self, TypeAlias, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...base.choices import Missing
from ...base.kinds import Kind, register
from ...base.model import Model, check_params, model_around
from ...base.results import results_of
from ...data import columns, intake
from ...data.columns import Frame, PerRow, Values
from ...families.rate_pairs import RatePairs
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...numerics.tables import rate_difference as kernel
from ...support import options
from .fit import RateDifferenceFit, cell_likelihoods, cell_rates
from .results import CommonRateDifferenceResults

Method: TypeAlias = Literal["mh", "ml", "wls", "wls0"]


def _coded_exposure(exog: Values | Frame) -> tuple[Values | Frame, list[str] | None]:
    """Turn an exposure of labels into codes, and return the labels too. An exposure of numbers stays as it is."""
    if np.ndim(cast(ArrayLike, exog)) != 1:
        return exog, None
    series = columns.as_series(exog, "exog")
    if series.infer_objects().dtype.kind in "fiub":
        return exog, None
    groups = columns.labels(series).remove_unused_categories()
    codes = np.where(groups.codes < 0, np.nan, groups.codes)  # pandas codes a missing label as -1
    levels = [str(level) for level in groups.categories]
    if isinstance(exog, pd.Series):
        return pd.Series(codes, series.index, name=series.name), levels
    return codes, levels


class CommonRateDifference(Model[RatePairs]):
    """One difference between two incidence rates, common to strata that have baseline rates of their own.

    In stratum ``k``, the exposed have ``x_k`` events in the person-time ``n_k``, and the unexposed ``y_k`` in ``m_k``::

        x_k ~ Poisson(n_k (r_k + delta)),    y_k ~ Poisson(m_k r_k)

    The results' ``params`` are the difference ``delta`` alone, and their ``baseline_rates`` are the ``r_k``. Rows of
    one stratum and group are added up, so the model's rows are the two cells of each stratum. Use `from_formula` if the
    data are in a table, and `fit` to choose the estimator.

    Parameters
    ----------
    endog : array_like
        The number of events in each row.
    exog : array_like
        The exposure, with two levels. The difference is the rate of the higher or later level, less that of the other.
    time : array_like
        The person-time of each row.
    strata : array_like, DataFrame or None
        The stratum of each row, or a frame of several columns that together define it. None means a single stratum.
    per : float, default 1
        The person-time that the rates refer to, such as 1000 for rates per 1,000 person-years.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    TableMeta : For rate ratios.

    References
    ----------
    Sato, T. (1992). On inconsistency of the common rate difference estimators from sparse follow-up data.

    Greenland, S. and Robins, J. M. (1985). Estimation of a common effect parameter from sparse follow-up data.
    Biometrics 41, 55-68.

    Examples
    --------
    The excess of deaths from respiratory cancer among smelter workers with high exposure to arsenic, per 1,000
    person-years:

    >>> from smrhet import CommonRateDifference, datasets
    >>> model = CommonRateDifference.from_formula(
    ...     "deaths ~ high_arsenic", datasets.load_montana_smelter(),
    ...     time="person_years", strata=["age", "period"], per=1000,
    ... )
    >>> model.fit().conf_int().round(2).to_numpy().tolist()
    [[3.2, 9.37]]
    """

    _family_class = RatePairs

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame,
        *,
        time: Values,
        strata: Values | Frame | None,
        per: float = 1,
        missing: Missing = "raise",
    ) -> None:
        exog, levels = _coded_exposure(exog)
        rows = intake.from_arrays(endog, exog, {"time": time, "strata": strata}, missing, ["strata"])
        self._attach(RatePairs.checked(rows, per, levels))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: intake.Subset = None,
        *,
        time: PerRow,
        strata: PerRow | Sequence[str] | None,
        per: float = 1,
        missing: Missing = "drop",
    ) -> Self:
        """Build the model from a formula and a table of events and person-time.

        Parameters
        ----------
        formula : str
            The column of events and that of the exposure, such as ``"deaths ~ exposed"``. The difference is the rate
            of the higher or later level, less that of the other. To pick the baseline among labels, write
            ``"deaths ~ C(dose, Treatment('low'))"``.
        data : DataFrame or mapping
            A pandas or polars frame, or a mapping of columns. Its index labels the rows in tables and plots.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. By default all are used.
        time : str or array_like
            The person-time of each row: the name of a column, or the values.
        strata : str, list of str, array_like or None
            The name of the column of strata, a list of several such names, or the stratum of each row. None means a
            single stratum.
        per : float, default 1
            The person-time that the rates refer to, such as 1000 for rates per 1,000 person-years.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave incomplete rows out, and count them in the summary, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.
        """
        rows = intake.from_formula(formula, data, subset, {"time": time, "strata": strata}, missing, ["strata"])
        return model_around(cls, RatePairs.checked(rows, per))

    @property
    def per(self) -> float:
        """The person-time that rates refer to."""
        return self._family.per

    @options.strict_keywords
    def fit(
        self, method: Method = "mh", *, difference: float | None = None, maxiter: int = MAXITER
    ) -> CommonRateDifferenceResults:
        """Estimate the common difference.

        Parameters
        ----------
        method : {"mh", "ml", "wls", "wls0"}, default "mh"
            The estimator, which also decides the confidence interval.

            - ``"mh"``: Mantel-Haenszel, with Sato's Fieller-like interval. It alone stays unbiased in sparse strata.
            - ``"ml"``: maximum likelihood, with the score interval. It is more efficient in large strata.
            - ``"wls"``: weighted least squares, with 0.5 added to both counts, and a Wald interval.
            - ``"wls0"``: least squares with the weights that hold if there is no difference, and a Wald interval.
        difference : float, optional
            Fix the difference at this value, such as 0 for the smaller fit in `lr_test`.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.

        Returns
        -------
        CommonRateDifferenceResults
            The difference, with its interval, the baseline rates, a test of homogeneity, the summary and a forest plot.

        See Also
        --------
        compare_estimators : The fits by all four methods, side by side.
        """
        return results_of(self, RateDifferenceFit.estimate(self._family, method, difference, maxiter))

    @options.strict_keywords
    def compare_estimators(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Fit the model by every estimator, to see how much the choice matters.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            One row a method, indexed by its keyword in `fit`. The columns are the ``difference``, its standard error
            ``se``, the ``lower`` and ``upper`` limits of that method's interval, and the log-likelihood ``llf``.
        """
        methods = get_args(Method)
        rows = []
        for method in methods:
            results = self.fit(method)
            lower, upper = results.conf_int(alpha).iloc[0]
            rows.append([results.params.item(), results.bse.item(), lower, upper, results.llf])
        return pd.DataFrame(rows, pd.Index(methods, name="method"), ["difference", "se", "lower", "upper", "llf"])

    def predict(self, params: ArrayLike) -> Array:
        """Predict the events of each cell at a given difference, with the baseline rates that fit best.

        Parameters
        ----------
        params : array_like
            The difference, as a list of one number, like the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The expected number of events in the two cells of each stratum, in the order of ``endog``.
        """
        return self._family.response(cell_rates(self._family, check_params(params, 1)).ravel())

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Compute the log-likelihood of each cell at a given difference, with the baseline rates that fit best.

        Parameters
        ----------
        params : array_like
            The difference, as a list of one number, like the results' ``params``.

        Returns
        -------
        numpy.ndarray
            One value a cell. Their sum is `loglike`, the profile log-likelihood of the difference.
        """
        return cell_likelihoods(self._family, check_params(params, 1))

    @quiet
    def score(self, params: ArrayLike) -> Array:
        """Compute the derivative of the profile log-likelihood.

        Parameters
        ----------
        params : array_like
            The difference, as a list of one number, like the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The derivative of `loglike` in the difference, as a vector of one number.
        """
        return kernel.score(self._family.strata(), check_params(params, 1))

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        """Compute the second derivative of the profile log-likelihood.

        Parameters
        ----------
        params : array_like
            The difference, as a list of one number, like the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The second derivative of `loglike` in the difference, as a 1 by 1 matrix.
        """
        return kernel.curvature(self._family.strata(), check_params(params, 1))[None]


register(Kind(CommonRateDifference, RatePairs, RateDifferenceFit, CommonRateDifferenceResults))
