"""Laplace's approximation to the likelihood of counts with a random field, and its gradient.

Row ``i`` has a count ``y_i``, whose law depends on its linear predictor, such as its log risk::

    eta = X b + u,    u ~ N(0, G)

The law gives, for each row, the derivatives of ``log p(y_i | eta_i)`` in ``eta_i``:

=====  ===========================  ===================================
``r``  the first                    for a Poisson count, ``y - mean``
``W``  minus the second, a weight   its mean
``T``  minus the third              its mean
``F``  minus the fourth             its mean
=====  ===========================  ===================================

The likelihood is an integral over ``u``. Laplace's method replaces the integrand by a normal density about its mode
(Breslow and Clayton 1993; Kristensen et al. 2016). At the mode ``inv(G) u = r``, and::

    loglike = log p(y | eta) - r'u / 2 - log det(I + G W) / 2

``H = inv(inv(G) + W)`` is the covariance of that normal density, and ``h`` is its diagonal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.likelihood import INNER_TOLERANCE
from ..exact.censored import Censored
from ..exact.laws import Law, Local
from ..posterior.skewed import Cumulants, with_skewness
from ..stacks import Array, quiet
from .field import Field

_MOST_STEPS = 100
_ROUNDING_STEP = 1e-5
"""Newton's steps shrink fast near the mode. If one below this length has not even halved, it is rounding error."""
_SAFE_STEP = 0.1
"""Over this change in a linear predictor the weights change by about a tenth, so Newton's step is sure to rise."""
_LARGEST_RISE = 2.0
"""Newton's step overshoots where a mean is far too low, as it is exponential. A step is cut so that it takes no linear
predictor further than this above both its present value and the row's own estimate; nor a log odds as far below."""
_SAMPLED_COLUMNS = 64
"""Of ``H``, for the estimate of the approximation's error. With these it is right to about a tenth."""


class _Iterate(NamedTuple):
    """A stage of the search for the mode."""

    coef: Array
    linear: Array
    """``eta``."""
    precision_times_field: Array
    """``inv(G) u``. It is linear in ``u``, and known after each whole Newton step, so ``G`` is never inverted."""

    def towards(self, other: "_Iterate", length: float) -> "_Iterate":
        return _Iterate(*(here + length * (there - here) for here, there in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Areas:
    """Counts ``y`` with their law, the (rows, p) design ``x``, and the field.

    A row without a count has ``y = 0`` and a law that allows nothing else, so that it carries no information.
    """

    y: Array
    law: Law
    x: Array
    field: Field

    @property
    def n_coef(self) -> int:
        return self.x.shape[1]

    @cached_property
    def informative(self) -> Array:
        low, high = self.law.support()
        return low < high

    @cached_property
    def _rows(self) -> Array:
        return np.arange(len(self.y))

    @cached_property
    def _has_upper_limit(self) -> Array:
        """True for each binomial count that carries information."""
        return self.informative & np.isfinite(self.law.support()[1])

    @cached_property
    def _own_estimates(self) -> Array:
        return self.law.approximate(self.y)[0]

    def law_at(self, linear: Array) -> Local:
        """``r``, ``W``, ``T`` and ``F`` at these linear predictors."""
        return self.law.near(self.y, linear, self._rows)

    def as_published(self, linear: Array) -> Local:
        """`law_at`, as if the stand-in of each suppressed count were the count. It serves only to start a search."""
        law = self.law.law if isinstance(self.law, Censored) else self.law
        return law.near(self.y, linear, self._rows)

    def rough_linear(self, linear: Array) -> Array:
        """``linear`` moved towards each row's own estimate, but hardly where under half a case is expected.

        It adds the empirical logit of the count less that of its mean. For a count ``c`` that can lie from ``low`` to
        ``high``, that is ``log((c - low + 0.5) / (high - c + 0.5))``.
        """
        low, high = self.law.support()
        means = self.y - self.as_published(linear).residual
        from_below = np.log((self.y - low + 0.5) / (means - low + 0.5))
        from_above = np.log1p((means - self.y) / (high - means + 0.5))  # 0 for a count without an upper limit
        return linear + from_below - from_above

    def _log_joint(self, at: _Iterate) -> float:
        """The log density of the counts and the field, but for a constant. Its maximum is the mode."""
        field = at.linear - self.x @ at.coef
        return float(self.law_at(at.linear).log_density().sum() - at.precision_times_field @ field / 2)

    def _damped(self, here: _Iterate, target: _Iterate, log_joint: float | None) -> tuple[_Iterate, float | None]:
        """Newton's step to ``target``, halved until it rises; with the new `_log_joint`.

        That is None until a whole step has been taken, since only then is ``precision_times_field`` known.
        """
        longest = np.abs(target.linear - here.linear).max()
        rise = (target.linear - np.maximum(here.linear, self._own_estimates))[self.informative].max()
        fall = (np.minimum(here.linear, self._own_estimates) - target.linear)[self._has_upper_limit].max(initial=0)
        length = _LARGEST_RISE / max(rise, fall, _LARGEST_RISE)
        trial = here.towards(target, length)
        if log_joint is None:
            return trial, self._log_joint(trial) if length == 1 else None
        reached = self._log_joint(trial)
        while not reached > log_joint and _SAFE_STEP <= length * longest < np.inf:
            length /= 2
            trial = here.towards(target, length)
            reached = self._log_joint(trial)
        return trial, reached

    @quiet
    def at(
        self, theta: Array, start: Array | None = None, tolerance: float = INNER_TOLERANCE, *, joint: bool = False
    ) -> "LaplacePoint":
        """The approximation at ``theta``, which is the coefficients and then the field's parameters.

        Newton's method finds the mode of the field, from the linear predictors ``start``, until its step is below
        ``tolerance``. With ``joint`` it finds the mode of the coefficients too, and those in ``theta`` only start it.
        """
        coef, field_params = np.split(theta, [self.n_coef])
        linear = self.rough_linear(self.x @ coef) if start is None else start
        here = _Iterate(coef, linear, np.zeros_like(linear))
        log_joint = None
        last_step = np.inf
        for _ in range(_MOST_STEPS):
            point = LaplacePoint(self, here.coef, field_params, here.linear, joint=joint)
            step = np.abs(point.linear - here.linear).max()
            is_rounding = last_step / 2 < step < _ROUNDING_STEP
            if step <= tolerance or is_rounding:
                return point
            here, log_joint = self._damped(here, point.mode, log_joint)
            last_step = step
        raise np.linalg.LinAlgError("The mode of the log risks was not found.")


class LaplacePoint:
    """The approximation as a `Point`, with the law expanded about linear predictors ``about`` that are near the mode.

    Attributes
    ----------
    mode
        Where one Newton step leads from there, which squares the error. With ``joint`` it moves the coefficients too.
    linear
        Its linear predictors.
    """

    observed_information = None

    def __init__(self, areas: Areas, coef: Array, field_params: Array, about: Array, *, joint: bool) -> None:
        self.areas = areas
        self.field_params = field_params
        self._about = about
        self._law = areas.law_at(about)
        self._weights = self._law.second
        self.smoother = areas.field.smoother(field_params, self._weights)

        self.mode = self._newton_step(coef, joint=joint)
        self.coef = self.mode.coef
        self.theta = np.append(self.coef, field_params)
        self.linear = self.mode.linear
        self.warm_start = self.mode.linear

    def _smoothed(self, vector: Array) -> Array:
        """``H`` times a vector."""
        return self.smoother.solve(vector[:, None])[:, 0]

    @cached_property
    def _net_design(self) -> Array:
        """``X - H W X``: what the field leaves of the design. It is the derivative of the mode in ``b``."""
        return self.areas.x - self.smoother.solve(self._weights[:, None] * self.areas.x)

    @cached_property
    def _coef_information(self) -> Array:
        """``X'(W - W H W) X``, with the field integrated out."""
        return self._net_design.T * self._weights @ self.areas.x

    @cached_property
    def coef_cov(self) -> Array:
        return np.linalg.inv(self._coef_information)

    def _working(self, coef: Array) -> Array:
        """``W u + r``, where ``u`` is what these coefficients leave of ``about``."""
        return self._weights * (self._about - self.areas.x @ coef) + self._law.residual

    def _newton_step(self, coef: Array, *, joint: bool) -> _Iterate:
        """Where one Newton step towards the mode leads. The field there is ``H (W u + r)``."""
        working = self._working(coef)
        linear = self.areas.x @ coef + self._smoothed(working)
        if joint:
            shift = np.linalg.solve(self._coef_information, working @ self._net_design)
            coef = coef + shift
            linear = linear + self._net_design @ shift
        # The step solves inv(G) u = r, with r taken as linear in eta.
        return _Iterate(coef, linear, self._law.residual - self._weights * (linear - self._about))

    @cached_property
    def variances(self) -> Array:
        """``h``: the variances of the linear predictors, given the counts and all parameters."""
        return np.maximum(self.smoother.diagonal(), 0)

    @cached_property
    def _determinant_score(self) -> Array:
        """``g = -T h / 2``: the gradient of ``-log det(I + G W) / 2`` in ``eta``."""
        return -self._law.third * self.variances / 2

    @cached_property
    def _mean_less_mode(self) -> Array:
        """``H g``: the first correction from the mode of the linear predictors to their posterior mean."""
        return self._smoothed(self._determinant_score)

    @cached_property
    def loglike(self) -> float:
        """The formula in this module's first lines."""
        field = self.linear - self.areas.x @ self.coef
        of_counts = float(self.areas.law_at(self.linear).log_density().sum())
        # The determinant was computed one short step before the mode, and is carried there by its gradient.
        of_determinant = -self.smoother.log_det / 2 + self._determinant_score @ (self.linear - self._about)
        return of_counts - self.mode.precision_times_field @ field / 2 + of_determinant

    @property
    def llf(self) -> float:
        return self.loglike

    @cached_property
    def _field_derivatives(self) -> Array:
        """(rows, q) ``dG r``, for the derivative ``dG`` of the covariance in each of its ``q`` parameters."""
        residuals = self.mode.precision_times_field[:, None]
        return self.areas.field.covariance_derivatives(self.field_params, residuals)[:, :, 0].T

    @cached_property
    def score(self) -> Array:
        """The exact gradient of `loglike`.

        The mode moves with the parameters: by ``(I - H W) X`` with ``b``, and by ``(I - H W) dG r`` with a parameter of
        ``G``. The first two terms of `loglike` are at their maximum, so only the determinant feels that, through ``g``.
        """
        residuals = self.mode.precision_times_field
        through_mode = self._determinant_score - self._weights * self._mean_less_mode  # (I - W H) g
        in_coef = (residuals + through_mode) @ self.areas.x
        in_field = (residuals / 2 + through_mode) @ self._field_derivatives - self.smoother.log_det_gradient() / 2
        return np.append(in_coef, in_field)

    @cached_property
    def information(self) -> Array:
        """The average information of the linearised model (Gilmour, Thompson and Cullis 1995). It is never indefinite.

        With ``Z = dG r`` and ``S = W - W H W``, its blocks are ``X'S X``, ``X'S Z`` and ``Z'S Z / 2``. Half of the part
        of ``Z'S Z`` that the coefficients explain is added to the last, so that half of the rest is left when they are
        profiled out.
        """
        derivatives = self._field_derivatives
        weighted = self._weights[:, None] * derivatives
        cross = self._net_design.T @ weighted
        own = weighted.T @ (derivatives - self.smoother.solve(weighted))
        explained = cross.T @ np.linalg.solve(self._coef_information, cross)
        return np.block([[self._coef_information, cross], [cross.T, (own + explained) / 2]])

    @cached_property
    def error(self) -> float:
        """An estimate of the exact log-likelihood less `loglike`: the next term of the expansion.

        By Shun and McCullagh (1995) that is ``-sum(F h^2) / 8 + g'H g / 2 + sum_ij(T_i T_j H_ij^3) / 12``.
        """
        third = self._law.third
        h = self.variances
        # The double sum would need all of H. So it is estimated from some of its columns, which are taken at even
        # steps of their likely size: their diagonal term, and a guess at the rest. A poor guess costs only precision.
        sizes = third**2 * h**3 + np.abs(third) * h**2 / 10
        double_sum = 0.0
        if sizes.any():
            steps = (np.arange(_SAMPLED_COLUMNS) + 0.5) / _SAMPLED_COLUMNS
            picks = np.searchsorted(np.cumsum(sizes), steps * sizes.sum())
            columns = self.smoother.solve((np.arange(len(h))[:, None] == picks).astype(float))
            column_sums = third @ columns**3 * third[picks]
            double_sum = np.mean(column_sums / sizes[picks]) * sizes.sum()
        through_mean = self._determinant_score @ self._mean_less_mode
        return float(-self._law.fourth @ h**2 / 8 + through_mean / 2 + double_sum / 12)

    def linear_posterior(self, *, joint: bool) -> Cumulants:
        """The posterior of each row's linear predictor, with the first corrections for skewness.

        Its mean is the mode plus ``H g``, and its third cumulant ``-T h^3``, from the row's own count. With ``joint``
        the coefficients are integrated out too, which adds ``N cov(b) N'`` to ``H``, where ``N`` is `_net_design`.
        """
        variances = self.variances
        if joint:
            times_cov = np.linalg.solve(self._coef_information, self._net_design.T).T
            variances = variances + (times_cov * self._net_design).sum(axis=1)
            determinant_score = -self._law.third * variances / 2
            shift = self._smoothed(determinant_score) + times_cov @ (determinant_score @ self._net_design)
        else:
            shift = self._mean_less_mode
        return Cumulants(np.ones(len(shift)), self.linear + shift, variances, -self._law.third * variances**3)

    def effects_posterior(self) -> Cumulants:
        """The posterior of the field's effects with the coefficients integrated out, at their joint mode.

        It is normal. Its mean and its variance follow those of `linear_posterior`, with the effects in the place of the
        linear predictors.
        """
        x = self.areas.x
        determinant_score = -self._law.third * self.linear_posterior(joint=True).variance / 2
        scores = self._working(self.coef) + determinant_score
        solved = self.smoother.effects_solve(np.column_stack([scores, self._weights[:, None] * x]))
        net = -solved[:, 1:]  # how the effects move with the coefficients
        times_cov = net @ self.coef_cov
        means = solved[:, 0] + times_cov @ (scores @ self._net_design)
        variances = np.maximum(self.smoother.effects_variances(), 0) + (times_cov * net).sum(axis=1)
        return Cumulants.normal(means, variances)

    def draw_linear(self, rng: np.random.Generator, count: int) -> Array:
        """(count, rows) Joint draws with the cumulants of `linear_posterior`, the coefficients integrated out.

        For a draw ``v`` of the field and noise ``e`` with the covariance ``W``, ``v + H (e - W v)`` has the covariance
        ``H``. These normal draws give the dependence, and each row is then given its own skewness.
        """
        weights = self._weights[:, None]
        field = self.areas.field.draw(rng, self.field_params, count)
        noise = np.sqrt(weights) * rng.normal(size=field.shape)
        coef = np.linalg.cholesky(self.coef_cov) @ rng.normal(size=(len(self.coef), count))
        deviations = (field + self.smoother.solve(noise - weights * field) + self._net_design @ coef).T

        posterior = self.linear_posterior(joint=True)
        sd = np.sqrt(posterior.variance)
        scores = np.divide(deviations, sd, out=np.zeros_like(deviations), where=sd > 0)
        return posterior.mean + sd * with_skewness(scores, posterior.skewness)
