"""Suppressed counts as the shortcut of `deletion` takes them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..counts import negbin
from ..deletion.likelihoods import Likelihood, Terms
from ..exact.newton_profile import LARGEST_VARIANCE
from ..marginals import Marginal
from ..stacks import Array, Number
from .marginals import HIDDEN, Suppressed
from .profile import SuppressedProfile


class SuppressedLikelihood(Likelihood):
    """The likelihood of counts with normal true values, of which some are hidden."""

    curvature = SuppressedProfile.curvature
    marginal: Suppressed

    def _derivatives(self, marginal: Marginal, eta: Array, t: Number) -> tuple[Array, ...]:
        """One sum over the range gives all five."""
        assert isinstance(marginal, Suppressed)
        found = marginal.terms(eta, t)
        return found.score, found.information, *found.variance_terms()

    def extra(self, eta: Array, score: Array, information: Array) -> Array:
        """These models need no further sum."""
        return np.zeros_like(score)

    @cached_property
    def unit(self) -> float:
        """It is that of the whole data's profile."""
        as_stack = replace(self.marginal, y=self.marginal.y[None])
        return float(SuppressedProfile(as_stack, self.x[None]).unit[0])

    def eta_scale(self, t: float) -> float:
        """A hidden row's likelihood turns as sharply as that of the first count above it, but ``t`` smooths it."""
        return float(np.sqrt(1 / (self.marginal.high + 1) + t))

    def is_past_maximum(self, t: float) -> bool:
        """No bound is known, so the scan goes as far as the full search does."""
        return t > LARGEST_VARIANCE


class SuppressedGammaLikelihood(SuppressedLikelihood):
    """The same with gamma risks. What differs follows `CountLikelihood`."""

    def extra(self, eta: Array, score: Array, information: Array) -> Array:
        """The term is the squared mean risk, whose average turns ``alpha`` into ``tau2``."""
        return np.exp(2 * eta)

    def trace(self, terms: Terms, t: float) -> Array:
        """A hidden row takes that of the top of its range, which is the largest, so that ``A`` stays positive."""
        counts = np.where(self.marginal.y == HIDDEN, self.marginal.high, self.marginal.y)
        return -negbin.saturated_gamma(counts, t, 1)

    def eta_scale(self, t: float) -> float:
        """However large the variance, the scale is at most that of whole counts."""
        return min(super().eta_scale(t), 1.0)
