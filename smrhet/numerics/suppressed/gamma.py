"""What gamma risks add to `profile`: a mean that may be known, and ``tau2``, the variance of the risks themselves."""

from dataclasses import replace

import numpy as np

from ..counts.mean_equations import CountStack
from ..counts.poisson_gamma import CountFit
from ..normal.regression import Design, combine, gram, project
from ..solvers.roots import MAXITER
from ..stacks import Array, Picks, quiet, total
from .marginals import Suppressed
from .profile import SuppressedProfile, fit_stack


def _about(marginal: Suppressed, known_mean: float | None) -> Suppressed:
    """Make a known mean risk part of the expected counts, so that the intercept is 0."""
    return marginal if known_mean is None else replace(marginal, known=marginal.known * known_mean)


@quiet
def fit(
    marginal: Suppressed, design: Design, homogeneous: bool, known_mean: float | None, maxiter: int = MAXITER
) -> CountFit:
    """Fit the (B, k) counts of ``marginal`` by maximum likelihood, as `profile.fit_stack` does."""
    found = fit_stack(_about(marginal, known_mean), design, homogeneous, maxiter, estimated=known_mean is None)
    p = found.params.shape[1] - 1  # also the position of alpha
    coef = found.params[:, :p] + np.log(known_mean or 1.0)
    alpha = found.params[:, p]
    present = ~np.isnan(marginal.stand_ins())
    mean_square = total(np.exp(2 * combine(design, coef)) * present) / total(present)
    return CountFit(coef, found.cov, alpha, alpha, mean_square, found.converged)


class SuppressedAlphaProfile(SuppressedProfile):
    """The profile of one data set, with the members that `CountIntervals` needs for the interval of ``tau2``."""

    def __init__(self, marginal: Suppressed, design: Design, known_mean: float | None) -> None:
        marginal = _about(marginal, known_mean)
        super().__init__(marginal, design, estimated=known_mean is None)
        expected = marginal.known[None]
        p = self.back.shape[-1] if known_mean is None else 0
        # The intervals read the design and the expected counts from this, and never the counts.
        unread = np.full(expected.shape, np.nan)
        self.counts = CountStack(unread, expected, self.design, self.back, total(expected > 0), p)

    def coefficients(self, alpha: Array, rows: Picks) -> tuple[CountStack, Array]:
        """Return `counts`, and the coefficients that maximise the likelihood at each ``alpha``."""
        return self.counts, self.at(alpha, rows)[0]

    def loglike_at(self, coef: Array, alpha: Array) -> Array:
        """Return the log-likelihood at several (S, p) coefficients, each with its ``alpha``."""
        return total(self.terms(coef, alpha).log_density)

    def derivatives(self, coef: Array, alpha: Array) -> tuple[Array, Array]:
        """Return the (S, p + 1) score and the observed information, in the coefficients and then ``alpha``."""
        at = self.terms(coef, alpha)
        score = np.column_stack([project(self.design, at.score), total(at.in_t)])
        last_row = -np.column_stack([project(self.design, at.mixed), total(at.twice_in_t)])
        p = coef.shape[1]  # also the position of alpha
        information = np.empty((len(coef), p + 1, p + 1))
        information[:, :p, :p] = gram(self.design, at.information)
        information[:, p] = last_row
        information[:, :, p] = last_row
        return score, information
