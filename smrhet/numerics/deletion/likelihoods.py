"""What the refits need to know about each likelihood.

The rows are independent, so the log-likelihood is a sum of terms ``l(eta, t)``, one for each row's `Marginal`. Leaving
a row out removes its term from that sum, and from the sums that make the score and the information.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..counts import negbin
from ..counts.alpha_profile import CountProfile
from ..exact.marginals import ExactNormal
from ..exact.newton_profile import LARGEST_VARIANCE
from ..exact.profile import ExactProfile, in_between, log_areas
from ..marginals import Marginal
from ..normal.gaussian import LOG_2PI, NormalProfile
from ..normal.regression import orthonormalize
from ..normal.sample import Sample
from ..stacks import Array, Number, inverse


class Terms(NamedTuple):
    """The derivatives of each row's ``l``, or else their sums over the rows.

    In a sum, each term is first multiplied by the power of the design that `POWERS` gives it.
    """

    score: Array
    """The derivative in ``eta``."""
    information: Array
    """Minus the second derivative in ``eta``."""
    in_t: Array
    """The derivative in ``t``."""
    mixed: Array
    """The derivative in ``eta`` and ``t``."""
    twice_in_t: Array
    squared_information: Array
    """The score of a restricted likelihood needs it."""
    extra: Array
    """`Likelihood.extra`."""


POWERS = (1, 2, 0, 1, 0, 2, 0)
"""For each of `Terms`: 0 if its sum is a number, 1 for a vector ``sum z term``, 2 for a matrix ``sum z z' term``."""


def split(points: Array) -> tuple[Array, Array]:
    """Return views of the (S, p) coefficients and the (S,) variances of (S, p + 1) points."""
    return points[..., :-1], points[..., -1]


class Likelihood(ABC):
    """The informative rows with their (p, n) design ``x``, near the fit ``params``.

    `z` is the design, transformed so that the information at the fit is the identity. Its coefficients are thus in
    standard errors, and `back` turns them into those of ``x``. A *point* is a change in them, and then the variance.
    """

    curvature: ClassVar[float]
    """The bound ``M`` of `solvers.profile`."""
    restricted = False

    def __init__(self, marginal: Marginal, x: Array, params: Array) -> None:
        self.marginal = marginal
        self.x = x
        self.coef, t = split(params)
        self.t = float(t)
        self.eta = self.coef @ x
        _, information = marginal.mean_terms(self.eta, self.t)
        _, triangle = orthonormalize((x * np.sqrt(information))[None])
        self.back = inverse(triangle)[0]
        self.z = self.back.T @ x

    @property
    def fitted_point(self) -> Array:
        """The point of the whole data's fit."""
        return np.append(np.zeros(len(self.z)), self.t)

    @cached_property
    def powers(self) -> list[Array]:
        """The (1, n) ones, the (p, n) `z`, and the (p p, n) products of its pairs of columns."""
        z = self.z
        return [np.ones_like(z[:1]), z, (z[:, None] * z).reshape(-1, z.shape[1])]

    def terms(self, marginal: Marginal, eta: Array, t: Number) -> Terms:
        """Return the terms of each row of ``marginal``, which holds all of the rows or some."""
        score, information, in_t, mixed, twice_in_t = np.broadcast_arrays(*self._derivatives(marginal, eta, t))
        return Terms(score, information, in_t, mixed, twice_in_t, information**2, self.extra(eta, score, information))

    def _derivatives(self, marginal: Marginal, eta: Array, t: Number) -> tuple[Array, ...]:
        """Return the first five of `Terms`."""
        return *marginal.mean_terms(eta, t), *marginal.variance_terms(eta, t)

    def extra(self, eta: Array, score: Array, information: Array) -> Array:
        """Return a term whose sum the model needs at each refit. By default it is that of Pearson's chi-square."""
        return score**2 / information

    def trace(self, terms: Terms, t: float) -> Array:
        """Return each row's part of ``T``, where the score in the variance is ``A - T`` as in `solvers.profile`."""
        return terms.information / 2

    @property
    @abstractmethod
    def unit(self) -> float:
        """The smallest sampling variance."""

    @abstractmethod
    def eta_scale(self, t: float) -> float:
        """Return the change in ``eta`` that can change a row's information by a factor of about e."""

    @abstractmethod
    def is_past_maximum(self, t: float) -> Array | bool:
        """Tell, for each row or for all, whether the maximum without that row cannot lie beyond ``t``."""

    @cached_property
    def _at_fit(self) -> Array:
        """Each row's log density at the fit."""
        return self.marginal.log_density(self.eta, self.t)

    def _is_below_fit(self, upper_bounds: Array) -> Array:
        """Tell, for each row, whether the other rows' bounds add up to less than their log densities at the fit."""
        excess = upper_bounds - self._at_fit
        return excess.sum() - excess < 0


class NormalLikelihood(Likelihood):
    """The likelihood of normal effects, restricted or not."""

    curvature = NormalProfile.curvature

    def __init__(self, marginal: Marginal, x: Array, params: Array, restricted: bool) -> None:
        super().__init__(marginal, x, params)
        self.restricted = restricted

    @cached_property
    def unit(self) -> float:
        return float(self.marginal.known.min())

    def eta_scale(self, t: float) -> float:
        """The information does not depend on ``eta``."""
        return np.inf

    @cached_property
    def _limit(self) -> float:
        """`NormalProfile.limit` of the whole data."""
        rows = self.marginal
        sample = Sample(rows.y[None], rows.known[None], self.x[None], n=np.array([rows.n]), p=len(self.x))
        return float(NormalProfile(sample).limit()[0])

    def is_past_maximum(self, t: float) -> bool:
        """Without a row the residual sum of squares is no larger, and one degree of freedom is lost."""
        df = self.marginal.n - len(self.x)
        return bool(np.log1p(t / self.unit) > self._limit + np.log(df / (df - 1)))


class CountLikelihood(Likelihood):
    """The Poisson-gamma likelihood."""

    curvature = CountProfile.curvature

    @cached_property
    def unit(self) -> float:
        means = self.marginal.known * np.exp(self.eta)
        return float(1 / max(self.marginal.y.max(), means.max()))

    def extra(self, eta: Array, score: Array, information: Array) -> Array:
        """The term is the squared mean risk, whose average turns ``alpha`` into ``tau2``."""
        return np.exp(2 * eta)

    def trace(self, terms: Terms, t: float) -> Array:
        return -negbin.saturated_gamma(self.marginal.y, t, 1)

    def eta_scale(self, t: float) -> float:
        return 1.0

    def is_past_maximum(self, t: float) -> Array:
        """The bound is the saturated likelihood, as in `CountProfile.limit`."""
        y = self.marginal.y
        return self._is_below_fit(negbin.saturated_poisson(y) + negbin.saturated_gamma(y, t))


class ExactLikelihood(Likelihood):
    """The likelihood of counts with normal true values."""

    curvature = ExactProfile.curvature
    marginal: ExactNormal

    def _derivatives(self, marginal: Marginal, eta: Array, t: Number) -> tuple[Array, ...]:
        """One quadrature gives all five."""
        assert isinstance(marginal, ExactNormal)
        integral = marginal.integral(eta, t)
        return integral.first, -integral.second, *integral.variance_terms()

    def extra(self, eta: Array, score: Array, information: Array) -> Array:
        """These models need no further sum."""
        return np.zeros_like(score)

    @cached_property
    def unit(self) -> float:
        """It is chosen as in `ExactProfile`."""
        _, own_variance = self.marginal.law.approximate(self.marginal.y)
        _, information = self.marginal.mean_terms(self.eta, 0.0)
        return float(1 / max((1 / own_variance).max(), information.max(), 1))

    def eta_scale(self, t: float) -> float:
        """The normal smooths the likelihood, so the scale widens with its variance."""
        return float(np.sqrt(1 + t))

    def is_past_maximum(self, t: float) -> Array | bool:
        """A row's likelihood is at most 1, and at most its area over ``sqrt(2 pi t)``, as in `ExactProfile.limit`."""
        law = self.marginal.law
        y = self.marginal.y
        by_area = np.where(in_between(law, y), log_areas(law, y) - 0.5 * (LOG_2PI + np.log(t)), 0)
        return t > LARGEST_VARIANCE or self._is_below_fit(np.minimum(by_area, 0))
