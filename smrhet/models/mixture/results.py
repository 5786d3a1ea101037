"""The results of a mixture model."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...base.plots.maps import MapMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.predictions import CountsMixin, PredictionMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...data import columns
from ...inference import bootstrap
from ...numerics.stacks import Array
from ...report.sections import Sections
from ...support import options, parallel
from ...support.parallel import Seed
from . import fitting, summary
from .fit import MixtureFit
from .plots import MixturePlotsMixin


def _by_component(values: Array, name: str) -> pd.Series:
    return pd.Series(values, pd.RangeIndex(len(values), name="component"), name=name, copy=True)


def _points(x: ArrayLike) -> Array:
    points = columns.numbers(np.ravel(x), "x")
    columns.reject(~np.isfinite(points), "x must be finite", pd.RangeIndex(len(points)), points)
    return points


class MixtureMixin:
    _fit: MixtureFit

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    @property
    def n_components(self) -> int:
        """The number of components; for the NPMLE, of support points."""
        return self._fit.size

    @property
    def locations(self) -> pd.Series:
        """The components' mean effects or risks, where the covariates are 0, in ascending order."""
        return _by_component(self._fit.locations, "location")

    @property
    def proportions(self) -> pd.Series:
        """The components' shares, which add up to 1."""
        return _by_component(self._fit.proportions, "proportion")

    @property
    def mixing_mean(self) -> float:
        """The mean of the true effects or risks, where the covariates are 0."""
        return self._fit.mixing_mean

    @cached_property
    def _selection(self) -> pd.DataFrame | None:
        with parallel.bar("selection", progress=True) as bar:
            return fitting.selection_table(self._fit, bar.update)

    @property
    def selection(self) -> pd.DataFrame | None:
        """The models that were tried, with their AIC and BIC; None if the number of components was given.

        ``delta_aic`` and ``delta_bic`` are the distances from the best mixture by each. A choice by BIC can end before
        it reaches the best by AIC, so the first use of this table searches for that one too. If it is larger than those
        listed, no ``delta_aic`` is 0; ``fit(criterion="aic")`` gives it. Without the data, ``delta_aic`` is NaN.

        On long data, models more than 8 behind get a shorter search, and discrete ones more than 100 behind are not
        listed.
        """
        return None if self._selection is None else self._selection.copy()

    @cached_property
    def llf_gap(self) -> float:
        """The maximum of `gradient`: a bound on how far `llf` is below the NPMLE at this variance and slopes."""
        return self._fit.gap

    def gradient(self, x: ArrayLike) -> Array:
        """``sum_i f(y_i | x) / f(y_i) - n``. A new component at ``x`` would help where it is positive."""
        points = _points(x)
        below = points < self._fit.family.lowest
        columns.reject(below, "A risk x must not be negative", pd.RangeIndex(len(points)), points)
        return self._fit.gradient(points).reshape(np.shape(x))

    def mixing_density(self, x: ArrayLike) -> Array:
        """The density of the true effects or risks, where the covariates are 0.

        A discrete mixture has no density; for it, this is the probability of exactly ``x``.
        """
        fit, points = self._fit, _points(x)
        found = fit.mixing().density(points) if fit.variance else fit.proportions @ (fit.locations[:, None] == points)
        return found.reshape(np.shape(x))

    def membership(self) -> pd.DataFrame:
        """The probability that each row belongs to each component."""
        return pd.DataFrame(self._fit.memberships().T, self._fit.rows.index, self.locations.index)

    def classify(self) -> pd.Series:
        """Each row's most probable component."""
        return self._fit.rows.series(self._fit.memberships().argmax(axis=0), "component")

    def _moment_limits(
        self, name: str, alpha: float, method: str | None, n_boot: int, rng: Seed, n_jobs: int | None, progress: bool
    ) -> tuple[float, float]:
        fit, significance = self._fit, options.significance(alpha)
        default = "bootstrap" if fit.is_npmle else "delta"
        if options.choice("method", default if method is None else method, ("delta", "bootstrap")) == "bootstrap":
            return bootstrap.percentile_interval(fit, name, significance, n_boot, rng, n_jobs, progress)
        se, lower, upper = fit.moment_interval(0 if name == "mixing_mean" else 1, significance)
        if fit.is_npmle or np.isnan(se):
            raise ValueError("This fit has no standard errors for the delta method; use method='bootstrap'.")
        return lower, upper

    @options.strict_keywords
    def conf_int_mixing_mean(
        self,
        alpha: float = 0.05,
        *,
        method: str | None = None,
        n_boot: int = 200,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> tuple[float, float]:
        """An interval for `mixing_mean` by ``"delta"`` (the default) or ``"bootstrap"`` (that of the NPMLE)."""
        return self._moment_limits("mixing_mean", alpha, method, n_boot, rng, n_jobs, progress)

    @options.strict_keywords
    def conf_int_heterogeneity_variance(
        self,
        alpha: float = 0.05,
        *,
        method: str | None = None,
        n_boot: int = 200,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> tuple[float, float]:
        """The same for `heterogeneity_variance`. The delta method works on the log scale."""
        return self._moment_limits("heterogeneity_variance", alpha, method, n_boot, rng, n_jobs, progress)


class SmoothNPMixtureResults(
    MixtureMixin, TrueValuesMixin, PredictionMixin, MixturePlotsMixin, RowPlotsMixin, Results[MixtureFit]
):
    """A fitted `SmoothNPMixture`.

    ``params`` is the slopes, the locations, all proportions but the last, and ``tau2``. Components are numbered
    from 0.
    """

    _fit: MixtureFit
    _title = "Mixture of normal effects"
    _kept_numbers = ("llf", "llf_gap")

    @property
    def tau2(self) -> float:
        """The variance within a component."""
        return self._fit.variance


class PoissonMixtureResults(
    MixtureMixin, TrueValuesMixin, CountsMixin, MixturePlotsMixin, RowPlotsMixin, MapMixin, Results[MixtureFit]
):
    """A fitted `PoissonMixture`. ``params`` is as in `SmoothNPMixtureResults`, and ends with ``alpha``."""

    _fit: MixtureFit
    _title = "Mixture of Poisson-gamma risks"
    _kept_numbers = ("llf", "llf_gap")

    @property
    def alpha(self) -> float:
        """The relative variance within a component."""
        return self._fit.variance
