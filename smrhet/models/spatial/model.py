"""Poisson counts whose log risks are alike in neighbouring areas."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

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


class SpatialPoisson(CountsPredictMixin, Model[MappedCounts]):
    """Counts of areas whose neighbours are alike: ``y_i ~ Poisson(e_i exp(x_i b + u_i))``, with a Gaussian field ``u``.

    Parameters
    ----------
    endog
        The counts. An area whose count is missing stays on the map, and gets a posterior.
    exog
        The design, with its own constant. Without it, an intercept.
    expected
        Expected counts, population or person-time. Without it, 1.
    adjacency
        A GeoDataFrame, whose areas are neighbours if they touch; a frame of pairs of labels; a dict from each label to
        its neighbours; a square matrix in the data's order; a libpysal graph; or the path of a .gal or INLA .graph
        file. Labels are those of the data's index. A weight of 0 means no neighbour, and any other counts as 1.
    structure
        ``"bym2"`` (Riebler et al. 2016), ``"icar"``, which is that with a spatial share of 1, or ``"leroux"``.
    missing
        ``"raise"`` or ``"drop"``, for missing covariates and expected counts.

    Examples
    --------
    >>> from smrhet import SpatialPoisson, datasets
    >>> districts, pairs = datasets.load_scotland(), datasets.load_scotland_neighbours()
    >>> res = SpatialPoisson.from_formula("observed ~ outdoor", districts, expected="expected", adjacency=pairs).fit()
    >>> round(res.tau2, 2), res.spatial_share
    (0.25, 1.0)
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
        structure: str = "bym2",
        missing: str = "raise",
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
        structure: str = "bym2",
        missing: str = "drop",
    ) -> Self:
        """Build the model from a patsy formula, such as ``"observed ~ deprivation"``, and a frame indexed by area.

        ``expected`` may be a column name. A row that ``subset`` or a missing covariate drops also leaves the map.
        """
        rows = intake.from_formula(formula, data, subset, {"expected": expected}, missing, keep_unseen=True)
        return model_around(cls, MappedCounts.of(rows, adjacency, structure))

    @property
    def expected(self) -> Array:
        """The expected counts of the fitted rows."""
        return self._family.known

    @options.strict_keywords
    def fit(self, method: str = "laplace", *, maxiter: int = MAXITER, progress: bool = True) -> SpatialPoissonResults:
        """Maximise the Laplace approximation to the likelihood: ``"laplace"``, also called ``"ml"``."""
        options.choice("method", method, ("laplace", "ml"))
        fixed = {"spatial_share": 1.0} if self._family.structure == "icar" else {}
        return results_of(self, SpatialFit.estimate(self._family, "laplace", maxiter, progress, fixed))

    @property
    def _likelihood(self) -> MapLikelihood:
        return SpatialFit.likelihood_of(self._family, "laplace")

    def _at(self, params: ArrayLike) -> LaplacePoint:
        likelihood = self._likelihood
        values = check_params(params, len(likelihood.parameters))
        lower, upper = bounds(likelihood.parameters)
        if not (np.isfinite(values).all() and (lower <= values).all() and (values <= upper).all()):
            *_, largest_share = upper
            raise ValueError(f"tau2 must be at least 0, and spatial_share from 0 to {largest_share:g}.")
        return likelihood.at(values, tolerance=EXACT_TOLERANCE)  # users may take differences of these values

    @quiet
    def loglike(self, params: ArrayLike) -> float:
        """The Laplace approximation to the log-likelihood, with all constants."""
        return self._at(params).loglike

    @quiet
    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`."""
        return self._at(params).score

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        """The Hessian of `loglike`, by differences of `score`."""
        return -observed_information(self._likelihood, self._at(params))


register(Kind(SpatialPoisson, MappedCounts, SpatialFit, SpatialPoissonResults))
