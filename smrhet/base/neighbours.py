"""The members of results whose rows are counts that may lie on a map."""

from __future__ import annotations

import pandas as pd

from ..data.neighbours import Adjacency
from ..inference import autocorrelation
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest
from ..numerics.stacks import Array
from ..support import options
from ..support.parallel import Seed


class NeighboursMixin:
    """For counts of cases and counts of events. A model whose counts are not Poisson overrides `_pearson_residuals`."""

    _fit: Fit

    def _pearson_residuals(self) -> Array:
        return autocorrelation.pearson_residuals(self._fit)

    @property
    def resid_pearson(self) -> pd.Series:
        """Each count less its mean, over its standard deviation under the model, heterogeneity included."""
        return self._fit.rows.series(self._pearson_residuals())

    @options.strict_keywords
    def test_spatial(
        self, adjacency: Adjacency, *, n_perm: int = 999, rng: Seed = None, progress: bool = True
    ) -> HypothesisTest:
        """Test whether neighbours are more alike than other areas, by Moran's I of `resid_pearson`.

        Parameters
        ----------
        adjacency : DataFrame, dict, GeoDataFrame, matrix or path
            Which areas are neighbours, in any form that `SpatialPoisson` takes.
        n_perm : int, default 999
            The number of times that the residuals are shuffled over the map.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the result reproducible.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        HypothesisTest
            Moran's I, and its one-sided p-value. If that is small, a model of independent rows is too certain of its
            coefficients, and `SpatialPoisson` is the model to try.

        References
        ----------
        Moran PAP (1950). Notes on continuous stochastic phenomena. Biometrika 37, 17-23.
        """
        return autocorrelation.moran_test(self._fit, self._pearson_residuals(), adjacency, n_perm, rng, progress)
