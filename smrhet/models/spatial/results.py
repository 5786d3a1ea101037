"""The results of a spatial model."""

import numpy as np

from ...base.plots.maps import MapMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.predictions import CountsMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...report.sections import Sections
from ...support import options
from . import summary
from .fit import SpatialFit
from .plots import SpatialPlotsMixin


class SpatialPoissonResults(
    TrueValuesMixin, CountsMixin, SpatialPlotsMixin, RowPlotsMixin, MapMixin, Results[SpatialFit]
):
    """A fitted `SpatialPoisson`. ``params`` is the coefficients of the log risk, then ``tau2`` and ``spatial_share``.

    `posterior` has the smoothed risks. Predictions and fitted values are ``exp(x b)``, without the field, and a
    prediction interval is for an area without neighbours. Pearson residuals are about the fitted field.
    """

    _fit: SpatialFit
    _title = "Spatial Poisson model"

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    @property
    def tau2(self) -> float:
        """The variance of the log risks; for ``"leroux"``, that of an area given its one neighbour."""
        return self._fit.heterogeneity_variance

    @property
    def spatial_share(self) -> float:
        """The part of ``tau2`` that is spatial; NaN if ``tau2`` is 0, when it has no meaning."""
        return self._fit.spatial_share if self.tau2 or self._fit.fixed else np.nan

    @options.strict_keywords
    def conf_int_tau2(self, alpha: float = 0.05) -> tuple[float, float]:
        """The profile-likelihood interval of `tau2`, as ``(lower, upper)``."""
        lower, upper = self.conf_int(alpha).iloc[self._fit.position("tau2")].tolist()
        return lower, upper
