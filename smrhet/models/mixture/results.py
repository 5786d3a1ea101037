"""The results of a mixture model."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...base.neighbours import NeighboursMixin
from ...base.plots.maps import MapMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.predictions import CountsMixin, PredictionMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...data import columns
from ...inference import bootstrap
from ...numerics.mixture.problem import MEAN, VARIANCE
from ...numerics.stacks import Array
from ...report.paragraph import Account
from ...report.sections import Sections
from ...report.units import Units
from ...support import options, parallel
from ...support.parallel import Seed
from . import account, fitting, summary
from .fit import MixtureFit
from .plots import MixturePlotsMixin


def _by_component(values: Array, name: str) -> pd.Series:
    return pd.Series(values, pd.RangeIndex(len(values), name="component"), name=name, copy=True)


def _points(x: ArrayLike) -> Array:
    points = columns.numbers(np.ravel(x), "x")
    columns.reject(~np.isfinite(points), "x must be finite", pd.RangeIndex(len(points)), points)
    return points


class MixtureMixin:
    """For the mixtures of effects and of risks."""

    _fit: MixtureFit

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, significance)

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

        On long data, models more than 8 behind get only a short search, and discrete ones more than 100 behind are not
        listed.
        """
        return None if self._selection is None else self._selection.copy()

    @cached_property
    def llf_gap(self) -> float:
        """The maximum of `gradient`: a bound on how far `llf` is below the NPMLE at this variance and slopes."""
        return self._fit.gap

    def gradient(self, x: ArrayLike) -> Array:
        """The gradient function, which is positive where one more component would raise the likelihood.

        Parameters
        ----------
        x : array_like
            True effects or risks, where the covariates are 0.

        Returns
        -------
        numpy.ndarray
            ``sum_i f(y_i | x) / f(y_i) - n`` at each ``x``. At the nonparametric maximum likelihood estimate (NPMLE)
            it is nowhere above 0.

        References
        ----------
        Lindsay BG (1983). The geometry of mixture likelihoods: a general theory. Annals of Statistics 11, 86-94.
        """
        points = _points(x)
        below = points < self._fit.family.lowest
        columns.reject(below, "A risk x must not be negative", pd.RangeIndex(len(points)), points)
        return self._fit.gradient(points).reshape(np.shape(x))

    def mixing_density(self, x: ArrayLike) -> Array:
        """The density of the true effects or risks, where the covariates are 0.

        Parameters
        ----------
        x : array_like
            True effects or risks.

        Returns
        -------
        numpy.ndarray
            The density at each ``x``. A discrete mixture has none, and gives the probability of exactly ``x``.
        """
        fit = self._fit
        points = _points(x)
        if fit.variance:
            return fit.mixing().density(points).reshape(np.shape(x))
        return (fit.proportions @ (fit.locations[:, None] == points)).reshape(np.shape(x))

    def membership(self) -> pd.DataFrame:
        """The probability that each row belongs to each component, at the fitted parameters.

        Returns
        -------
        pandas.DataFrame
            One row for each of the data, and one column for each component. Each row adds up to 1.
        """
        return pd.DataFrame(self._fit.memberships().T, self._fit.rows.index, self.locations.index)

    def classify(self) -> pd.Series:
        """Each row's most probable component.

        Returns
        -------
        pandas.Series
            The number of the component, counted from 0 in the order of `locations`. `membership` says how sure it is.
        """
        return self._fit.rows.series(self._fit.memberships().argmax(axis=0), "component")

    def _moment_limits(
        self, name: str, alpha: float, method: str | None, n_boot: int, rng: Seed, n_jobs: int | None, progress: bool
    ) -> tuple[float, float]:
        """The interval of the member ``name``, which is the mean or the variance of the true values."""
        fit = self._fit
        significance = options.significance(alpha)
        if method is None:
            method = "bootstrap" if fit.is_npmle else "delta"
        if options.choice("method", method, ("delta", "bootstrap")) == "bootstrap":
            return bootstrap.percentile_interval(fit, name, significance, n_boot, rng, n_jobs, progress)
        se, lower, upper = fit.moment_interval(MEAN if name == "mixing_mean" else VARIANCE, significance)
        if fit.is_npmle or np.isnan(se):
            raise ValueError("This fit has no standard errors for the delta method; use method='bootstrap'.")
        return lower, upper

    @options.strict_keywords
    def conf_int_mixing_mean(
        self,
        alpha: float = 0.05,
        *,
        method: Literal["delta", "bootstrap"] | None = None,
        n_boot: int = 200,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> tuple[float, float]:
        """A confidence interval for `mixing_mean`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        method : {"delta", "bootstrap"}, optional
            The delta method, on the log scale for a risk or a variance; or the percentiles of a parametric bootstrap.
            The default is ``"delta"``, but ``"bootstrap"`` for `fit_npmle`. Both take the number of components as
            given, and cover too little with few rows.
        n_boot : int, default 200
            The number of data sets that ``"bootstrap"`` draws.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the result reproducible.
        n_jobs : int, optional
            The number of processes, as in joblib. The result does not depend on it.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        return self._moment_limits("mixing_mean", alpha, method, n_boot, rng, n_jobs, progress)

    @options.strict_keywords
    def conf_int_heterogeneity_variance(
        self,
        alpha: float = 0.05,
        *,
        method: Literal["delta", "bootstrap"] | None = None,
        n_boot: int = 200,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> tuple[float, float]:
        """A confidence interval for `heterogeneity_variance`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        method : {"delta", "bootstrap"}, optional
            The delta method, on the log scale for a risk or a variance; or the percentiles of a parametric bootstrap.
            The default is ``"delta"``, but ``"bootstrap"`` for `fit_npmle`. Both take the number of components as
            given, and cover too little with few rows.
        n_boot : int, default 200
            The number of data sets that ``"bootstrap"`` draws.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the result reproducible.
        n_jobs : int, optional
            The number of processes, as in joblib. The result does not depend on it.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        return self._moment_limits("heterogeneity_variance", alpha, method, n_boot, rng, n_jobs, progress)


class SmoothNPMixtureResults(
    MixtureMixin, TrueValuesMixin, PredictionMixin, MixturePlotsMixin, RowPlotsMixin, Results[MixtureFit]
):
    """A fitted `SmoothNPMixture`.

    ``params`` is the slopes, the locations, all proportions but the last, and ``tau2``. Components are numbered
    from 0. Start with `summary`, `report` and `plot_mixing`.
    """

    _fit: MixtureFit
    _title = "Mixture of normal effects"
    _units = "studies"
    _kept_numbers = ("llf", "llf_gap")

    @property
    def tau2(self) -> float:
        """The variance within a component."""
        return self._fit.variance


class PoissonMixtureResults(
    MixtureMixin,
    TrueValuesMixin,
    CountsMixin,
    NeighboursMixin,
    MixturePlotsMixin,
    RowPlotsMixin,
    MapMixin,
    Results[MixtureFit],
):
    """A fitted `PoissonMixture`.

    ``params`` is the slopes of the log risk, the locations, all proportions but the last, and ``alpha``. Components
    are numbered from 0. Start with `summary`, `report` and `posterior`.
    """

    _fit: MixtureFit
    _title = "Mixture of Poisson-gamma risks"
    _units = "areas"
    _kept_numbers = ("llf", "llf_gap")

    @property
    def alpha(self) -> float:
        """The relative variance within a component."""
        return self._fit.variance
