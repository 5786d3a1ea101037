"""Weighted values of the variances, given each of which the coefficients are normal."""

from typing import NamedTuple

import numpy as np

from ..stacks import Array, blocks
from .distributions import MixtureDistributions


class Draws(NamedTuple):
    weights: Array
    theta: Array
    coef: Array
    cov: Array
    """Of the coefficients, given each ``theta``."""

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def thinned(self, count: int) -> tuple[Array, Array]:
        """The weights and ``theta`` of at most ``count`` draws, taken evenly along the size of the variances."""
        order = np.argsort(np.abs(self.theta).sum(axis=1))
        picks = order[np.searchsorted(np.cumsum(self.weights[order]), (np.arange(count) + 0.5) / count)]
        picks, repeats = np.unique(picks, return_counts=True)
        return repeats / count, self.theta[picks]

    def new_limits(self, x: Array, incidence: Array, significance: float) -> tuple[Array, Array]:
        """Of the linear predictor of new rows, whose ``incidence`` marks their variances; NaN for a row with a gap."""
        rows, p = np.hstack([x, incidence]), x.shape[1]
        out, complete = np.full((2, len(x)), np.nan), ~np.isnan(rows).any(axis=1)
        distinct, which = np.unique(rows[complete], axis=0, return_inverse=True)
        limits = np.empty((2, len(distinct)))
        for cut in blocks(len(distinct), len(self.weights) * p, 2**20):
            x, incidence = distinct[cut, :p], distinct[cut, p:]
            variances = (x @ self.cov * x).sum(axis=-1) + self.theta[:, : incidence.shape[1]] @ incidence.T
            new = MixtureDistributions.of(self.weights[:, None], self.coef @ x.T, np.sqrt(variances), gamma=False)
            limits[:, cut] = new.limits(significance)
        out[:, complete] = limits[:, which.ravel()]
        return out[0], out[1]
