"""The integral of a count's likelihood over a normal true value, for many rows at once.

A count ``y`` has a law of `laws`, given its true value ``theta ~ N(eta, t)``. Its likelihood is

    L(eta, t) = integral of p(y | theta) N(theta; eta, t) d theta.

The integrand is proportional to the posterior of ``theta``, and is log-concave. Its mode is ``eta + shift``. With the
count's information ``A''`` there, its variance is about ``t / (1 + t A'')``.

Where the integrand is narrow, Laplace's expansion about the mode is exact to 1e-8 (Tierney and Kadane 1986). Elsewhere
the trapezoid rule, which converges geometrically on such smooth functions (Trefethen and Weideman 2014), runs over all
that is within ``exp(-36)`` of the mode. Its nodes are closest where the likelihood curves and spread out from there, as
Gauss-Hermite nodes do not: with no events and a large variance, the integrand is half a wide bell with a sharp edge.
"""

from typing import NamedTuple

import numpy as np

from ..links import Link
from ..stacks import BLOCK, Array, blocks, quiet
from .laws import LARGEST_EXPONENT, Law, Local, cumulants_about_mean

NARROW = 1e-3
"""Up to this variance of the integrand, Laplace's expansion serves."""
_LOG_DROP = 36.0
"""The nodes end where the integrand is ``exp(-36)``, or 2e-16, of its maximum."""
_SPACING = 0.1
"""The spacing of the nodes on the scale ``u`` of `_Nodes`. A wider one is quicker and less exact."""
_NODE_MULTIPLE = 12
"""Numbers of nodes are rounded up to a multiple of this, so that many rows can share one array."""
_FEW_ROWS = 100
"""For fewer rows, one pass with the largest number of nodes costs less than a pass for each number."""
_MOST_STEPS = 300
"""Far from the mode a step moves ``theta`` by about 1, so this many cover any risk that a fit allows."""
_FINE_STEP = 0.001
_ROUGH_STEP = 0.1
"""The search for the mode ends at a step this short: the first for Laplace's expansion, and else the second."""

_HERMITE_POINTS = np.array([[0], [-1], [1]])
_HERMITE_WEIGHTS = np.array([[4], [1], [1]]) / 6
"""The three-point Gauss-Hermite rule, with its points in units of ``sqrt(3)`` standard deviations."""


class Integral(NamedTuple):
    """``log L`` of each row, its derivatives, and the posterior of the row's true value."""

    log_density: Array
    first: Array
    """This and the next three are the derivatives of `log_density` in ``eta``."""
    second: Array
    third: Array
    fourth: Array
    theta_mean: Array
    """This and the next two are the first three cumulants of ``theta``, given the count."""
    theta_variance: Array
    theta_third: Array
    mean: Array
    """This and the next are the posterior mean and standard deviation of ``link.invert(theta)``, if there is a link."""
    sd: Array

    @property
    def score(self) -> Array:
        return self.first

    @property
    def information(self) -> Array:
        return -self.second

    def after_step(self, change: Array) -> "Integral":
        """Move the log density and its first two derivatives by a small change in ``eta``, with Taylor's formula."""
        return self._replace(
            log_density=self.log_density + change * (self.first + change * (self.second + change * self.third / 3) / 2),
            first=self.first + change * (self.second + change * self.third / 2),
            second=self.second + change * self.third,
        )

    def variance_terms(self) -> tuple[Array, Array, Array]:
        """Return three derivatives of ``log L``: in ``t``, in ``eta`` and ``t``, and twice in ``t``.

        Any normal mixture obeys the heat equation, ``dL / dt = L'' / 2``, where primes are derivatives in ``eta``. For
        ``l = log L`` that is ``dl / dt = (l'' + l'^2) / 2``, and the other two follow by differentiating it.
        """
        in_t = (self.second + self.first**2) / 2
        mixed = self.third / 2 + self.first * self.second
        twice_in_t = self.fourth / 4 + (self.second**2 + self.first * self.third) / 2 + self.first * mixed
        return in_t, mixed, twice_in_t


FIELDS = len(Integral.__annotations__)


def _mode(law: Law, y: Array, eta: Array, t: Array, rows: Array, own: Array, own_variance: Array) -> Array:
    """Return ``shift``, the mode less ``eta``. It solves ``t residual = shift``.

    This is the Newton method of `solvers.concave` with one unknown for each row, so it needs no matrices. It also
    knows in which direction the information grows, and shortens only the steps that go that way.
    """
    # The start is the mode if the likelihood were normal about the row's own estimate.
    shift = t / (t + own_variance) * (own - eta)
    active = t.nonzero()[0]
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        local = law.near(y[active], eta[active] + shift[active], rows[active])
        variance = t[active]
        precision_ratio = 1 + variance * local.second  # of the posterior to the prior
        step = (variance * local.residual - shift[active]) / precision_ratio
        length = np.abs(step)
        may_overshoot = (length > 0.1) & (step * local.third >= 0)
        shift[active] += np.where(may_overshoot, np.copysign(np.log1p(length), step), step)

        # Laplace's expansion needs the mode itself. The trapezoid rule needs it only roughly, to place its nodes.
        may_be_narrow = variance < 2 * NARROW * precision_ratio
        active = active[length > np.where(may_be_narrow, _FINE_STEP, _ROUGH_STEP)]
    return shift


def _linked_moments(points: Array, weights: Array, link: Link | None) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of ``link.invert(points)``. With no link, they mean nothing."""
    if link is None:
        return points[0], points[0]
    values = np.minimum(link.invert(points), 1e150)  # so that the squares are finite
    mean = (weights * values).sum(axis=0)
    return mean, np.sqrt((weights * (values - mean) ** 2).sum(axis=0))


def _laplace(local: Local, eta: Array, shift: Array, t: Array, link: Link | None) -> Integral:
    """Integrate by Laplace's expansion. The log density still lacks ``log p(y | eta + shift) - shift^2 / (2 t)``.

    ``k2``, ``k3`` and ``k4`` are the count's cumulants at the mode. The formulas avoid dividing by ``t``, so that they
    also hold at ``t = 0``.
    """
    # One more Newton step covers what is left of the way to the mode, and raises the log integrand by `gain`. At the
    # mode the count's residual equals the distance from eta over t.
    precision_ratio = 1 + t * local.second
    step = (t * local.residual - shift) / precision_ratio
    gain = np.where(t > 0, step**2 * (local.second + 1 / t) / 2, 0)
    residual = (local.residual + local.second * shift - local.third * step**2 / 2) / precision_ratio
    k2 = local.second + local.third * step
    k3 = local.third
    k4 = local.fourth

    # To first order the posterior is normal with the variance s, which is the share r of the prior's. To the next
    # order its mean is lower by k3 s^2 / 2, and its variance is higher by s^3 (s k3^2 - k4 / 2) = t^2 correction.
    r = 1 / (1 + t * k2)
    s = t * r
    correction = s * r * r * (s * k3**2 - k4 / 2)
    theta_mean = eta + shift + step - k3 * s * s / 2
    theta_variance = s + t * t * correction
    points = theta_mean + np.sqrt(3 * theta_variance) * _HERMITE_POINTS if link else theta_mean[None]
    mean, sd = _linked_moments(points, _HERMITE_WEIGHTS, link)

    # The derivatives follow from the posterior's cumulants as in `_trapezoid`, with the powers of t cancelled.
    return Integral(
        log_density=gain + np.log(r) / 2 + s * s * (5 * s * k3**2 / 24 - k4 / 8),
        first=residual - k3 * s * r / 2,
        second=correction - k2 * r,
        third=-k3 * r * r * r,
        fourth=(r * r) ** 2 * (3 * s * k3**2 - k4),
        theta_mean=theta_mean,
        theta_variance=theta_variance,
        theta_third=-k3 * s * s * s,
        mean=mean,
        sd=sd,
    )


class _Nodes(NamedTuple):
    """The nodes lie at the steps ``anchor + scale sinh(u)`` from the mode, for even ``u`` from ``low`` to ``high``."""

    anchor: Array
    scale: Array
    low: Array
    high: Array


def _place_nodes(local: Local, picks: Array, t: Array, to_own: Array, finest: Array | float) -> _Nodes:
    """Choose the nodes of the picked rows.

    ``to_own`` leads from the mode to the row's own estimate, and ``finest`` is `Law.finest_scale`.
    """
    # Probe each side where a normal integrand would have dropped far enough, and see how far this one has.
    sd = np.sqrt(t / (1 + t * local.second[picks]))
    probes = (2 * _LOG_DROP) ** 0.5 * sd * np.array([[-1], [1]])
    drops = local.remainder(probes, picks) + probes**2 / (2 * t)

    # The drop is convex, so going further in proportion to the shortfall is enough. So is going as far as the normal
    # factor alone would need.
    ends = probes * np.minimum(np.maximum(_LOG_DROP / drops, 1), np.sqrt(t) / sd)

    # A wide integrand has its sharp edge near the row's own estimate, so the nodes are closest there. They are then
    # 0.75 standard deviations apart for a narrow integrand, and never more than 0.75 of the finest scale.
    anchor = np.where(sd > finest, np.clip(to_own, *ends), 0)
    scale = 0.75 / _SPACING / np.sqrt(sd**-2 + finest**-2)
    low, high = np.arcsinh((ends - anchor) / scale)
    return _Nodes(anchor, scale, low, high)


def _trapezoid(
    local: Local, picks: Array, nodes: _Nodes, count: int, eta: Array, shift: Array, t: Array, link: Link | None
) -> Integral:
    """Integrate the picked rows on ``count`` nodes each. The log density lacks the same terms as in `_laplace`."""
    # One exponential gives both sinh(u) = rising - falling and its derivative, cosh(u) = rising + falling.
    spacing = (nodes.high - nodes.low) / (count - 1)
    rising = np.exp(nodes.low + spacing * np.arange(count)[:, None]) / 2
    falling = 0.25 / rising
    d = nodes.anchor + nodes.scale * (rising - falling)

    # The log integrand after the step d, less its value at the mode. The two end nodes are too small to need halving.
    log_integrand = d * (local.residual[picks] - shift / t - d / (2 * t)) - local.remainder(d, picks)
    weights = (rising + falling) * np.exp(np.maximum(log_integrand, -LARGEST_EXPONENT))
    whole = weights.sum(axis=0)
    weights /= whole

    mean_step = (weights * d).sum(axis=0)
    variance, third, fourth = cumulants_about_mean(weights, d - mean_step)
    mean, sd = _linked_moments(eta + shift + d if link else d, weights, link)

    # By Tweedie's formula (Efron 2011), the j-th derivative of log L in eta is the posterior's j-th cumulant less the
    # prior's, over t^j.
    return Integral(
        log_density=np.log(whole * spacing * nodes.scale / np.sqrt(2 * np.pi * t)),
        first=(shift + mean_step) / t,
        second=(variance - t) / t**2,
        third=third / t**3,
        fourth=fourth / t**4,
        theta_mean=eta + shift + mean_step,
        theta_variance=variance,
        theta_third=third,
        mean=mean,
        sd=sd,
    )


def _node_counts(nodes: _Nodes) -> Array:
    """Return how many nodes each row gets."""
    length = np.nan_to_num(nodes.high - nodes.low + _SPACING, nan=1, posinf=1)
    counts = _NODE_MULTIPLE * np.ceil(length / (_NODE_MULTIPLE * _SPACING))
    if len(counts) < _FEW_ROWS:
        counts[:] = counts.max()
    return counts


def _integrate_block(
    law: Law, link: Link | None, y: Array, eta: Array, t: Array, rows: Array, own: Array, own_variance: Array
) -> Array:
    """Return the (FIELDS, n) `Integral` of flat arrays. ``own`` and ``own_variance`` are `Law.approximate`."""
    shift = _mode(law, y, eta, t, rows, own, own_variance)
    local = law.near(y, eta + shift, rows)
    out = np.array(_laplace(local, eta, shift, t, link))
    wide = (t > NARROW * (1 + t * local.second)).nonzero()[0]
    if len(wide):
        nodes = _place_nodes(local, wide, t[wide], (own - eta - shift)[wide], law.finest_scale(rows[wide]))
        counts = _node_counts(nodes)
        for count in np.unique(counts).astype(int):
            alike = (counts == count).nonzero()[0]
            for cut in blocks(len(alike), count, BLOCK // 2):
                picks = wide[alike[cut]]
                their_nodes = _Nodes(*(field[alike[cut]] for field in nodes))
                out[:, picks] = _trapezoid(local, picks, their_nodes, count, eta[picks], shift[picks], t[picks], link)
    # Both rules measured the integrand relative to its value at the mode.
    log_density = out[0]
    log_density += local.log_density() - np.where(t > 0, shift**2 / (2 * t), 0)
    return out


@quiet
def integrate(
    law: Law, y: Array, eta: Array, t: Array | float, link: Link | None = None, rows: Array | None = None
) -> Integral:
    """Return each row's `Integral`. ``y``, ``eta`` and ``t`` broadcast against the rows, and NaN in any gives NaN.

    ``rows`` says of which row each entry is, if a row has several. They then share what the law has tabulated for it.
    """
    if rows is None:
        rows = np.arange(law.known.shape[-1])
        own, own_variance = law.approximate(y)
    else:
        own, own_variance = type(law)(law.known[..., rows]).approximate(y)
    arguments = np.broadcast_arrays(y, eta, t, rows, own, own_variance)
    shape = arguments[0].shape
    flat = [argument.ravel() for argument in arguments]
    y, eta, t = flat[:3]
    used = np.isfinite(y + eta + t).nonzero()[0]
    out = np.full((FIELDS, len(y)), np.nan)
    for cut in blocks(len(used), max(law.width, 8), BLOCK):
        out[:, used[cut]] = _integrate_block(law, link, *(argument[used[cut]] for argument in flat))
    return Integral(*out.reshape(FIELDS, *shape))
