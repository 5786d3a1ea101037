"""The binomial model with normal log odds."""

from __future__ import annotations

from typing import Literal, Self

from ...base.choices import Missing
from ...base.kinds import Kind, register
from ...base.likelihood import OneVarianceLikelihoodMixin
from ...base.model import Model, model_around
from ...base.results import results_of
from ...data import intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...families.proportions import Proportions
from ...inference.exact_fit import ExactFit
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array
from ...support import options
from .results import BinomialHeterogeneityResults


class BinomialHeterogeneity(OneVarianceLikelihoodMixin, Model[Proportions]):
    """Proportions that differ between studies or institutions: the binomial logit-normal model.

    Row ``i`` has ``y_i`` events in ``n_i`` trials, and may have covariates ``x_i``::

        y_i ~ Binomial(n_i, p_i),    logit p_i = offset_i + eta_i,    eta_i ~ N(x_i b, tau2)

    This is logistic regression with a random intercept for each row. It uses the counts' own likelihood, so rows
    without events need no correction. The results' ``params`` are ``b``, and then ``tau2``, both on the scale of the
    log odds. A fitted proportion is the median of the true ones, and not their mean. Use `from_formula` if the data
    are in a table.

    Parameters
    ----------
    endog : array_like
        The number of events in each row. The index of a Series labels the rows.
    exog : array_like or DataFrame, optional
        The covariates, with one row a study. No constant is added, so include a column of ones. By default the model
        has an intercept alone.
    trials : array_like
        The number of people or trials in each row.
    offset : array_like, optional
        Log odds that are known, such as those of a risk-adjustment model. True values are then odds ratios against
        them.
    suppressed : tuple of int, optional
        The least and the greatest count that the publisher hides, both included: ``(1, 9)`` for "1-9". Every missing
        count is then taken to lie in that range, and its row is fitted by the likelihood of the range.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse incomplete rows, or to leave them out and count them in the summary.

    See Also
    --------
    TableMeta : For two groups in each study.
    binomial_heterogeneity : A quick moment estimate of the variance of the proportions.

    References
    ----------
    Stijnen, T., Hamza, T. H. and Özdemir, P. (2010). Random effects meta-analysis of event outcome in the framework of
    the generalized linear mixed model with applications in sparse data. Statistics in Medicine 29, 3046-3067.

    Examples
    --------
    The risk of infection in the control arms of 18 trials:

    >>> from smrhet import BinomialHeterogeneity, datasets
    >>> arms = datasets.load_catheter_infections()
    >>> res = BinomialHeterogeneity.from_formula("events0 ~ 1", arms, trials="n0").fit()
    >>> round(res.tau2, 3)
    0.812
    """

    _family: Proportions
    _family_class = Proportions

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        trials: Values,
        offset: Values | None = None,
        suppressed: tuple[int, int] | None = None,
        missing: Missing = "raise",
    ) -> None:
        rows = intake.from_arrays(endog, exog, {"trials": trials, "offset": offset}, missing, suppressed=suppressed)
        self._attach(self._checked(rows))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        trials: PerRow,
        offset: PerRow | None = None,
        suppressed: tuple[int, int] | None = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build the model from a formula and a table with one row a study or an institution.

        Parameters
        ----------
        formula : str
            The column of events, and the covariates, in patsy's notation: ``"deaths ~ 1"``, or ``"deaths ~ year"``.
        data : DataFrame or mapping
            A pandas or polars frame, or a mapping of columns. Its index labels the rows in tables and plots.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. By default all are used.
        trials : str or array_like
            The number of people or trials in each row: the name of a column, or the values.
        offset : str or array_like, optional
            Log odds that are known, such as those of a risk-adjustment model: the name of a column, or the values.
            True values are then odds ratios against them.
        suppressed : tuple of int, optional
            The least and the greatest count that the publisher hides, both included: ``(1, 9)`` for "1-9". Every
            missing count is then taken to lie in that range, and its row is fitted by the likelihood of the range.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave incomplete rows out, and count them in the summary, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.
        """
        per_row = {"trials": trials, "offset": offset}
        rows = intake.from_formula(formula, data, subset, per_row, missing, suppressed=suppressed)
        return model_around(cls, cls._checked(rows))

    @property
    def trials(self) -> Array:
        """The trials of the fitted rows."""
        return self._family.trials

    @options.strict_keywords
    def fit(
        self,
        method: Literal["ml", "homogeneous"] = "ml",
        *,
        cov_type: Literal["nonrobust", "integrated"] = "nonrobust",
        maxiter: int = MAXITER,
    ) -> BinomialHeterogeneityResults:
        """Estimate the coefficients and the variance of the log odds.

        Parameters
        ----------
        method : {"ml", "homogeneous"}, default "ml"
            Maximum likelihood, at its global maximum; or the same with ``tau2`` fixed at 0, which is logistic
            regression.
        cov_type : {"nonrobust", "integrated"}, default "nonrobust"
            How the coefficients' standard errors are found. ``"nonrobust"`` uses the observed information.
            ``"integrated"`` averages over the values that ``tau2`` could have; use it with few rows.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.

        Returns
        -------
        BinomialHeterogeneityResults
            The estimates, with their summary, tests, smoothed proportions and plots.

        Raises
        ------
        ValueError
            If an estimate would be infinite, as when there are no events at all.
        """
        fit = ExactFit.estimate(self._family, method, maxiter)
        return results_of(self, fit.with_cov_type(cov_type))


register(Kind(BinomialHeterogeneity, Proportions, ExactFit, BinomialHeterogeneityResults))
