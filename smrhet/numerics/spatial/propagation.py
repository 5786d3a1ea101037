"""The likelihood of counts with a random field, by expectation propagation (Minka 2001).

Laplace's approximation errs a little in each row with few cases, and the errors add up over a map. That hardly moves
the estimates, but it decides a comparison with a model whose likelihood is exact. Expectation propagation is exact if
the rows are independent, and close to exact otherwise. `laplace` defines the model, ``G`` and ``H``.

Each row's likelihood is replaced by a normal *site*, ``exp(nu eta - W eta^2 / 2)``. Under all sites the linear
predictors are normal, with the mean ``m = X b + u`` and the variances ``h``, where::

    u = H (nu - W X b),    r = nu - W m = inv(G) u

Without its own site, a row's predictor has the *cavity* distribution, which is normal with the variance
``s = h / (1 - W h)`` and the mean ``m - s r``. The row's true likelihood is integrated over the cavity by quadrature,
which gives ``Z``. Its site is then chosen to give the same posterior mean and variance as the true likelihood does.
When the sites have settled::

    loglike = sum(log Z + s r^2 / 2 + log(1 + W s) / 2) - r'u / 2 - log det(I + G W) / 2

That is stationary in the sites, so its gradient is that of a normal model in which they are fixed (Rasmussen and
Williams 2006, sections 3.6 and 5.5).

Minka TP (2001). Expectation propagation for approximate Bayesian inference. Uncertainty in Artificial Intelligence 17,
362-369.

Rasmussen CE, Williams CKI (2006). Gaussian Processes for Machine Learning. MIT Press.
"""

from typing import NamedTuple

import numpy as np

from ..core.ascent import find_mode
from ..core.likelihood import INNER_TOLERANCE, Evaluation, Likelihood
from ..core.parameters import Held
from ..exact.quadrature import integrate
from ..posterior.skewed import Cumulants
from ..stacks import Array, quiet
from .laplace import Areas
from .likelihood import MapLikelihood

_MOST_SWEEPS = 100
_SETTLED = 1e-5
"""The sites have settled when a sweep changes the log-likelihood by less than this."""
_UNDAMPED_SWEEPS = 8
"""All sites move at once, which can make them oscillate. After this many sweeps they move only half of the way."""
_GAIN_TOLERANCE = 2e-3
"""The maximum is found to about half of this, which is far below any gap in AIC that matters."""
_MOST_STEPS = 50
_MODE_TOLERANCE = 1e-3
"""Of Laplace's mode, which only starts the sites and scales the steps."""


class _Sites(NamedTuple):
    weights: Array
    """``W``."""
    scores: Array
    """``nu``."""


class _Sweep:
    """The approximation under some sites, and the sites that it proposes in their place."""

    def __init__(self, areas: Areas, theta: Array, sites: _Sites) -> None:
        coef, self._field_params = np.split(theta, [areas.n_coef])
        self._areas = areas
        self._smoother = areas.field.smoother(self._field_params, sites.weights)
        prior_mean = areas.x @ coef
        field = self._smoother.solve((sites.scores - sites.weights * prior_mean)[:, None])[:, 0]
        self._residuals = sites.scores - sites.weights * (prior_mean + field)

        variances = np.maximum(self._smoother.diagonal(), 0)
        cavity_variances = variances / (1 - sites.weights * variances)
        cavity_means = prior_mean + field - cavity_variances * self._residuals
        rows = integrate(areas.law, areas.y, cavity_means, cavity_variances)
        of_sites = cavity_variances * self._residuals**2 + np.log1p(sites.weights * cavity_variances)
        of_rows = rows.log_density + of_sites / 2
        self.loglike = float(of_rows[areas.informative].sum() - (self._residuals @ field + self._smoother.log_det) / 2)

        # The new site gives log Z its true first and second derivatives in the cavity's mean. The laws are
        # log-concave, so only rounding could make a weight negative.
        weights = np.maximum(-rows.second / (1 + cavity_variances * rows.second), 0)
        scores = rows.first + weights * rows.theta_mean
        self.proposed = _Sites(*np.where(areas.informative, [weights, scores], 0))

    def score(self) -> Array:
        """The gradient of ``loglike`` in the coefficients, and in the field's parameters."""
        derivatives = self._areas.field.covariance_derivatives(self._field_params, self._residuals[:, None])
        in_field = (derivatives[:, :, 0] @ self._residuals - self._smoother.log_det_gradient()) / 2
        return np.append(self._residuals @ self._areas.x, in_field)


def _settled(areas: Areas, theta: Array, sites: _Sites) -> _Sweep:
    """Sweep from these sites until the log-likelihood stops changing."""
    before = np.inf
    for count in range(_MOST_SWEEPS):
        sweep = _Sweep(areas, theta, sites)
        if not np.isfinite(sweep.loglike):
            break
        if abs(sweep.loglike - before) < _SETTLED:
            return sweep
        before = sweep.loglike
        share = 1.0 if count < _UNDAMPED_SWEEPS else 0.5
        sites = _Sites(*(old + share * (new - old) for old, new in zip(sites, sweep.proposed, strict=True)))
    raise np.linalg.LinAlgError("Expectation propagation did not settle.")


class PropagatedLikelihood(Likelihood):
    """The same model as the likelihood ``laplace``, with the more exact value and score."""

    effort = MapLikelihood.effort._replace(noise=_SETTLED)

    def __init__(self, laplace: MapLikelihood) -> None:
        self._laplace = laplace
        self.parameters = laplace.parameters
        self.n_rows = laplace.n_rows

    @quiet
    def at(self, theta: Array, warm_start: Array | None = None, tolerance: float = INNER_TOLERANCE) -> Evaluation:
        """The sites start as Laplace's expansion of each row, whose information also serves here."""
        areas = self._laplace.areas
        point = self._laplace.at(theta, warm_start, _MODE_TOLERANCE)
        law = areas.law_at(point.linear)
        sweep = _settled(areas, theta, _Sites(law.second, law.residual + law.second * point.linear))
        return Evaluation(
            theta, sweep.loglike, sweep.score(), point.information, point.coef, point.coef_cov, warm_start=point.linear
        )

    def largest_rise(self, theta: Array) -> Array:
        return self._laplace.largest_rise(theta)

    def true_values(self, theta: Array) -> Cumulants:
        return self._laplace.true_values(theta)

    def draw_true_values(self, theta: Array, rng: np.random.Generator, count: int) -> Array:
        return self._laplace.draw_true_values(theta, rng, count)

    @quiet
    def loglike_from(self, theta: Array, held: Held, *, maximize: bool) -> float:
        """The log-likelihood at ``theta``, or at the maximum that is reached from there; -inf if it fails."""
        return find_mode(self, theta, held, _MOST_STEPS if maximize else 0, _GAIN_TOLERANCE).loglike
