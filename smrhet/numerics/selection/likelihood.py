"""Published studies as a `Likelihood` of the core. `law` has the model and its symbols.

``params`` is the coefficients ``b``, then ``tau2``, and then the logarithms of the weights but the first. The
coefficients are searched with the others, as they enter each study's chance of publication, and so have no solution in
closed form.

``theta`` has ``R b`` in the place of ``b``, where ``Q R`` factors the weighted design. The search and the information
then keep their digits when moderators are nearly collinear, as a year and its square are.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import linalg

from ..core import parameters
from ..core.ascent import find_mode
from ..core.likelihood import INNER_TOLERANCE, Conditional, Evaluation, Likelihood
from ..posterior.skewed import Cumulants
from ..solvers.roots import MAXITER
from ..stacks import Array
from .law import PublishedLaw, Studies

_NODE_GAIN = 1e-3
"""At a node of the posterior, the ascent in the coefficients ends at this gain, which is twice the error that is
left in the log-likelihood."""


class SelectionLikelihood(Likelihood):
    """Of some ``studies`` with the (k, p) design ``x``. ``names`` has those of the coefficients and the log weights."""

    def __init__(self, studies: Studies, x: Array, names: Sequence[str]) -> None:
        self.studies = studies
        self.x = x
        self.n_rows, self.n_coef = x.shape

        # A regression without selection gives the starts. Its weights allow for the scatter of the effects.
        unweighted = studies.y - x @ np.linalg.lstsq(x, studies.y, rcond=None)[0]
        self._scatter = float(np.mean(unweighted**2))
        sd = np.sqrt(studies.v + self._scatter)
        q, r = np.linalg.qr(x / sd[:, None])
        self._basis = q * sd[:, None]
        self._to_theta = r
        self._to_coef = linalg.solve_triangular(r, np.eye(self.n_coef))
        start = self._to_coef @ (q.T @ (studies.y / sd))

        # A variance far below every sampling variance changes nothing. Selection can hide most of the true scatter.
        scan = (studies.v.min() / 100, 100 * (self._scatter + studies.v.min()))
        self.parameters = [
            *map(parameters.coefficient, names[: self.n_coef], start),
            parameters.variance("tau2", scan),
            *map(parameters.log_weight, names[self.n_coef :]),
        ]

    def theta(self, params: Array) -> Array:
        return np.append(self._to_theta @ params[: self.n_coef], params[self.n_coef :])

    def params(self, theta: Array) -> Array:
        return np.append(self._to_coef @ theta[: self.n_coef], theta[self.n_coef :])

    def covariance_of_params(self, cov: Array) -> Array:
        """Turn the covariance of ``theta`` into that of ``params``. A NaN after the coefficients does not spread."""
        coef = slice(self.n_coef)
        turned = cov.copy()
        turned[coef] = self._to_coef @ turned[coef]
        turned[:, coef] = turned[:, coef] @ self._to_coef.T
        return turned

    def _split(self, theta: Array) -> tuple[Array, float, Array]:
        """The mean of each study, ``tau2``, and the log weights."""
        return self._basis @ theta[: self.n_coef], float(theta[self.n_coef]), theta[self.n_coef + 1 :]

    def law(self, theta: Array) -> PublishedLaw:
        return PublishedLaw(self.studies, *self._split(theta))

    def _coef_cov(self, information: Array) -> Array:
        """The covariance of ``b`` if ``tau2`` and the weights are known, from the information in ``theta``."""
        return self._to_coef @ np.linalg.solve(information[: self.n_coef, : self.n_coef], self._to_coef.T)

    def at(self, theta: Array, warm_start: Array | None = None, tolerance: float = INNER_TOLERANCE) -> Evaluation:
        law = self.law(theta)
        score, expected, observed = law.derivatives(self._basis)
        coef = self._to_coef @ theta[: self.n_coef]
        loglike = float(law.loglikeobs().sum())
        return Evaluation(theta, loglike, score, expected, coef, self._coef_cov(expected), observed)

    def first_starts(self) -> list[Array]:
        """No heterogeneity, and much of it. Only ``tau2`` can have several modes, and the scans hold all else still."""
        starts = np.array([each.start for each in self.parameters])
        return [self.theta(parameters.with_held(starts, {self.n_coef: tau2})) for tau2 in (0.0, 2 * self._scatter)]

    def conditional(self, theta: Array, warm_start: Array | None = None) -> Conditional:
        """The coefficients are integrated out by Laplace's method, about their only mode."""
        held = dict(enumerate(theta[self.n_coef :], self.n_coef))
        mode = find_mode(self, theta, held, MAXITER, _NODE_GAIN)
        coef = self.params(mode.theta)[: self.n_coef]
        coef_cov = self._coef_cov(mode.information)
        log_marginal = mode.loglike - np.linalg.slogdet(mode.information[: self.n_coef, : self.n_coef])[1] / 2
        true_values = partial(self.true_values_given, coef, coef_cov, float(theta[self.n_coef]))
        return Conditional(mode.theta, log_marginal, coef, coef_cov, true_values)

    def _shrunken(self, means: Array, tau2: float) -> tuple[Array, Array]:
        """The posterior mean of each true effect about known ``means``, and the share of the way that it is shrunken.

        Publication depends on a study only through its observed effect. Given that effect, the true one therefore has
        the same law as without selection.
        """
        shrinkage = self.studies.v / (self.studies.v + tau2)
        return self.studies.y + shrinkage * (means - self.studies.y), shrinkage

    def true_values_given(self, coef: Array, coef_cov: Array, tau2: float) -> Cumulants:
        """The posterior of the true effects, if the coefficients are normal with this mean and covariance."""
        centres, shrinkage = self._shrunken(self.x @ coef, tau2)
        of_means = np.maximum((self.x @ coef_cov * self.x).sum(axis=1), 0)
        return Cumulants.normal(centres, shrinkage * tau2 + shrinkage**2 * of_means)

    def true_values(self, theta: Array) -> Cumulants:
        return self.conditional(theta).true_values()

    def draw_true_values(self, theta: Array, rng: np.random.Generator, count: int) -> Array:
        """Draw the coefficients, and then the true effects, which are independent given those."""
        mode = self.conditional(theta).theta
        coef = slice(self.n_coef)
        drawn = rng.multivariate_normal(mode[coef], np.linalg.inv(self.at(mode).information[coef, coef]), count)
        _, tau2, _ = self._split(theta)
        centres, shrinkage = self._shrunken(drawn @ self._basis.T, tau2)
        return rng.normal(centres, np.sqrt(shrinkage * tau2))
