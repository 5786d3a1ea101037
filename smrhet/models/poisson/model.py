"""The Poisson model with heterogeneous risks."""

import pandas as pd

from ...base.constructors import CountsModel
from ...base.kinds import Kind, register
from ...base.likelihood import CountsPredictMixin, OneVarianceLikelihoodMixin
from ...base.results import results_of
from ...data.columns import PerRow
from ...families.counts import Counts
from ...inference import robust
from ...inference.estimator_table import estimator_table
from ...numerics.solvers.roots import MAXITER
from ...support import options
from .fit import PoissonFit
from .results import PoissonHeterogeneityResults


class PoissonHeterogeneity(CountsPredictMixin, OneVarianceLikelihoodMixin, CountsModel):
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

    _family: Counts

    @options.strict_keywords
    def fit(
        self,
        method: str = "ml",
        *,
        mean: str | float | None = None,
        weights: PerRow | None = None,
        cov_type: str = "nonrobust",
        groups: PerRow | None = None,
        maxiter: int = MAXITER,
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
        cov_type
            ``"integrated"`` gives the coefficients standard errors that allow for ``alpha`` being an estimate. Use
            it with few areas. ``"cluster"`` is for rows that depend on each other within ``groups``.
        groups
            For ``"cluster"``: a column name, or the cluster of each row.
        maxiter
            The iteration limit.
        """
        clustered = robust.is_wanted(cov_type, ("nonrobust", "integrated"), groups)
        fit = PoissonFit.estimate(self._family, method, mean, weights, maxiter)
        return results_of(self, fit.clustered(groups) if clustered else fit.with_cov_type(cov_type))

    @options.strict_keywords
    def compare_estimators(self, *, mean: str | float | None = None) -> pd.DataFrame:
        """Fit by every method that suits the model and ``mean``: a row each, with ``tau2`` and ``alpha``."""
        return estimator_table(PoissonFit.by_each_method(self._family, mean), {"alpha": lambda fit: fit.variance})


register(Kind(PoissonHeterogeneity, Counts, PoissonFit, PoissonHeterogeneityResults))
