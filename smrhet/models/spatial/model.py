"""Poisson counts whose log risks are alike in neighbouring areas."""

from __future__ import annotations

from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...base.choices import Missing
from ...base.kinds import Kind, register
from ...base.likelihood import CountsPredictMixin
from ...base.model import Model, check_params, model_around
from ...base.results import results_of
from ...data import intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...data.neighbours import Adjacency
from ...families.mapped import MappedCounts
from ...numerics.core.covariance import EXACT_TOLERANCE, observed_information
from ...numerics.core.parameters import bounds
from ...numerics.solvers.roots import MAXITER
from ...numerics.spatial.laplace import LaplacePoint
from ...numerics.spatial.likelihood import MapLikelihood
from ...numerics.stacks import Array, quiet
from ...support import options
from .fit import SpatialFit
from .results import SpatialPoissonResults

SpatialStructure: TypeAlias = Literal["bym2", "icar", "leroux"]


class SpatialPoisson(CountsPredictMixin, Model[MappedCounts]):
    """Disease mapping in which neighbouring areas are alike: the BYM2, ICAR and Leroux models.

    Area ``i`` has ``y_i`` cases where ``e_i`` are expected, and may have covariates ``x_i``. The areas' own effects
    ``u`` are normal, and correlated between neighbours::

        y_i ~ Poisson(e_i exp(x_i b + u_i)),    u ~ N(0, tau2 C)

    The ``structure`` decides how ``C`` depends on the neighbours and on the spatial share ``s``. With ``s = 0`` the
    areas are independent, and with ``s = 1`` all their variation is spatial. The results' ``params`` are ``b``,
    ``tau2`` and ``spatial_share``. Use `from_formula` if the data are in a table.

    Parameters
    ----------
    endog : array_like
        The observed counts. An area whose count is missing stays on the map, and gets a posterior. The index of a
        Series labels the areas.
    exog : array_like or DataFrame, optional
        The covariates, with one row an area. No constant is added, so include a column of ones. By default the model
        has an intercept alone.
    expected : array_like, optional
        The expected counts, population or person-time, and not their logarithms. By default it is 1 in every row.
    adjacency : GeoDataFrame, DataFrame, dict, matrix, graph or path
        Which areas are neighbours. Labels are those of the data's index. A weight of 0 means no neighbour, and any
        other counts as 1.

        - A GeoDataFrame: the areas whose outlines touch.
        - A frame with two columns, or a list of pairs: each pair of labels.
        - A dict, or a libpysal graph: each label, and those listed for it.
        - A square matrix, or the path of a GeoDa ``.gal`` or INLA ``.graph`` file. Unless it has labels, it must be in
          the order of the data.
    structure : {"bym2", "icar", "leroux"}, default "bym2"
        The model of the areas' effects. ``Q`` has each area's number of neighbours on its diagonal, and -1 for each
        pair of neighbours. ``R`` is its pseudo-inverse, scaled so that the variances have a geometric mean of 1.

        - ``"bym2"``: the model of Besag, York and Mollié, in the form of Riebler et al. (2016).
          ``C = s R + (1 - s) I``.
        - ``"icar"``: the intrinsic conditional autoregression, which is the same with ``s`` fixed at 1.
        - ``"leroux"``: the model of Leroux, Lei and Breslow. ``C`` is the inverse of ``s Q + (1 - s) I``.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse rows that lack a covariate or an expected count, or to leave them off the map.

    See Also
    --------
    PoissonLogNormal : The same with independent areas.
    PoissonHeterogeneityResults.test_spatial : Tests whether neighbours are alike.

    References
    ----------
    Besag, J., York, J. and Mollié, A. (1991). Bayesian image restoration, with two applications in spatial statistics.
    Annals of the Institute of Statistical Mathematics 43, 1-20.

    Leroux, B. G., Lei, X. and Breslow, N. (2000). Estimation of disease rates in small areas: a new mixed model for
    spatial dependence. In Statistical Models in Epidemiology, the Environment, and Clinical Trials, 179-191. Springer.

    Riebler, A., Sørbye, S. H., Simpson, D. and Rue, H. (2016). An intuitive Bayesian spatial model for disease mapping
    that accounts for scaling. Statistical Methods in Medical Research 25, 1145-1165.

    Examples
    --------
    Lip cancer in Scotland, and outdoor work:

    >>> from smrhet import SpatialPoisson, datasets
    >>> districts = datasets.load_scotland()
    >>> pairs = datasets.load_scotland_neighbours()
    >>> res = SpatialPoisson.from_formula("observed ~ outdoor", districts, expected="expected", adjacency=pairs).fit()
    >>> round(res.tau2, 2), res.spatial_share
    (0.25, 1.0)

    ``res.posterior()`` gives each district's smoothed risk, and ``res.plot_map(shapes)`` maps them.
    """

    _family: MappedCounts
    _family_class = MappedCounts
    _n_variances = 2

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        expected: Values | None = None,
        adjacency: Adjacency,
        structure: SpatialStructure = "bym2",
        missing: Missing = "raise",
    ) -> None:
        rows = intake.from_arrays(endog, exog, {"expected": expected}, missing, keep_unseen=True)
        self._attach(MappedCounts.of(rows, adjacency, structure))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        expected: PerRow | None = None,
        adjacency: Adjacency,
        structure: SpatialStructure = "bym2",
        missing: Missing = "drop",
    ) -> Self:
        """Build the model from a formula and a table with one row an area.

        Parameters
        ----------
        formula : str
            The column of counts, and the covariates, in patsy's notation, such as ``"observed ~ deprivation"``. An
            area whose count is missing stays on the map, and gets a posterior.
        data : DataFrame or mapping
            The table. Its index labels the areas, so put their codes there with ``data.set_index("code")``.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. The others leave the map.
        expected : str or array_like, optional
            The expected counts, population or person-time: the name of a column, or the values. By default it is 1.
        adjacency : GeoDataFrame, DataFrame, dict, matrix, graph or path
            Which areas are neighbours: their outlines, pairs of their labels, or another of the forms that
            `SpatialPoisson` lists. Outlines and pairs of codes are safe in any order of the rows.
        structure : {"bym2", "icar", "leroux"}, default "bym2"
            The model of the areas' effects: Besag-York-Mollié, the intrinsic conditional autoregression, or Leroux's.
            `SpatialPoisson` defines them.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave rows that lack a covariate or an expected count off the map, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.
        """
        rows = intake.from_formula(formula, data, subset, {"expected": expected}, missing, keep_unseen=True)
        return model_around(cls, MappedCounts.of(rows, adjacency, structure))

    @property
    def expected(self) -> Array:
        """The expected counts of the fitted rows."""
        return self._family.known

    @options.strict_keywords
    def fit(
        self,
        method: Literal["laplace", "ml"] = "laplace",
        *,
        cov_type: Literal["integrated", "nonrobust"] = "integrated",
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> SpatialPoissonResults:
        """Estimate the coefficients, the variance and the spatial share by maximum likelihood.

        The likelihood is integrated over the areas' effects by Laplace's approximation. That is usually a little too
        high, the more so with sparse counts, so `compare` slightly favours this model over the others.

        Parameters
        ----------
        method : {"laplace", "ml"}, default "laplace"
            Two names for the one method.
        cov_type : {"integrated", "nonrobust"}, default "integrated"
            ``"integrated"`` averages the coefficients' errors over the posterior of the variance and the share.
            ``"nonrobust"`` takes those as known. It is quicker, but too certain of a covariate that varies smoothly
            over the map, and of the intercept of ``structure="leroux"``.
        maxiter : int, optional
            The most iterations of each search. A fit that reaches it warns, and is not ``converged``.
        progress : bool, default True
            Whether a search that takes more than a second shows a bar.

        Returns
        -------
        SpatialPoissonResults
            The estimates, with their summary, smoothed risks and maps. A spatial share of 0 or 1 is a common estimate;
            read its interval in ``conf_int()``.
        """
        options.choice("method", method, ("laplace", "ml"))
        options.choice("cov_type", cov_type, ("integrated", "nonrobust"))  # before the search, which may be long
        fixed = {"spatial_share": 1.0} if self._family.structure == "icar" else {}
        fit = SpatialFit.estimate(self._family, "laplace", maxiter, progress, fixed)
        return results_of(self, fit.with_cov_type(cov_type, progress))

    @property
    def _likelihood(self) -> MapLikelihood:
        return SpatialFit.likelihood_of(self._family, "laplace")

    def _at(self, params: ArrayLike) -> LaplacePoint:
        """Check the user's parameters, and make Laplace's approximation there."""
        likelihood = self._likelihood
        values = check_params(params, len(likelihood.parameters))
        lower, upper = bounds(likelihood.parameters)
        if not (np.isfinite(values).all() and (lower <= values).all() and (values <= upper).all()):
            *_, largest_share = upper
            raise ValueError(f"tau2 must be at least 0, and spatial_share from 0 to {largest_share:g}.")
        return likelihood.at(values, tolerance=EXACT_TOLERANCE)  # users may take differences of these values

    @quiet
    def loglike(self, params: ArrayLike) -> float:
        """Compute Laplace's approximation to the log-likelihood, with all constants.

        Parameters
        ----------
        params : array_like
            The coefficients, ``tau2`` and ``spatial_share``, in the order of the results' ``params``.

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
            The coefficients, ``tau2`` and ``spatial_share``, in the order of the results' ``params``.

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
            The coefficients, ``tau2`` and ``spatial_share``, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            The second derivatives of `loglike`, with a row and a column for each parameter.
        """
        return -observed_information(self._likelihood, self._at(params))


register(Kind(SpatialPoisson, MappedCounts, SpatialFit, SpatialPoissonResults))
