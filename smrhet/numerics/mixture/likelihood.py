"""The mixture likelihood, its derivatives, and the climb to a local maximum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..solvers import newton
from ..solvers.roots import MAXITER
from ..stacks import TINY, Array, blocks, total
from .rows import MixtureRows


@dataclass(frozen=True)
class Mixture:
    slopes: Array
    locations: Array
    proportions: Array
    variance: float
    llf: float = -np.inf
    converged: bool = True

    @property
    def size(self) -> int:
        return len(self.locations)

    def with_support(self, locations: Array, proportions: Array) -> "Mixture":
        """The same slopes and variance on other components, sorted and normalised."""
        order = np.argsort(locations, kind="stable")
        return Mixture(self.slopes, locations[order], proportions[order] / proportions.sum(), self.variance)

    def grouped(self, labels: Array) -> "Mixture":
        """Merge the components that share a label, at their mean."""
        mass = np.bincount(labels, self.proportions)
        used = mass > 0
        return self.with_support(np.bincount(labels, self.proportions * self.locations)[used] / mass[used], mass[used])


def normalize(joint: Array) -> tuple[Array, Array]:
    """Turn (..., J, n) log joint densities, in place, into memberships; also return the log marginal."""
    top = np.maximum(joint.max(axis=-2, keepdims=True), -1 / TINY)
    joint -= top
    np.exp(joint, out=joint)
    mass = joint.sum(axis=-2, keepdims=True)
    joint /= mass
    return joint, (top + np.log(mass))[..., 0, :]


def memberships(data: MixtureRows, mix: Mixture) -> tuple[Array, Array]:
    """(J, n) posterior probabilities of the components, and the (n,) log marginal densities."""
    joint = data.log_density(data.predictor(mix.slopes, mix.locations), mix.variance)
    joint += np.log(mix.proportions)[:, None]
    return normalize(joint)


def log_marginal(data: MixtureRows, mix: Mixture) -> Array:
    return np.concatenate([memberships(part, mix)[1] for _, part in data.parts(mix.size)])


def evaluated(data: MixtureRows, mix: Mixture) -> Mixture:
    return replace(mix, llf=float(data.weighted(log_marginal(data, mix)).sum()))


def expand(
    data: MixtureRows, slopes: Array, locations: Array, log_masses: Array, t: Array, free: bool
) -> newton.Expansion:
    """``sum_i log sum_j q_j f_ij`` with derivatives in the slopes, locations, ``log q`` and, if free, ``t``.

    The masses ``q`` need not add up to 1. The scale is the information of the complete data.
    """
    (count, size), p = locations.shape, slopes.shape[1]
    width = p + 2 * size + free
    value, gradient, scale = np.zeros(count), np.zeros((count, width)), np.zeros((count, width))
    outer, upper, diagonal = np.zeros((count, width, width)), np.zeros((count, width, width)), gradient.copy()
    at, mass = slice(p, p + size), slice(p + size, p + 2 * size)
    pairs = np.arange(p, p + size)
    variance = t[:, None, None] if free or (t != t[0]).any() else t[0]
    for _, part in data.parts(count * size):
        x, eta = part.x, part.predictor(slopes, locations)
        joint = part.log_density(eta, variance)
        joint += log_masses[..., None]
        r, marginal = normalize(joint)
        r = part.weighted(r)
        score, information = part.mean_terms(eta, variance)
        rows = np.empty((count, width, part.n))  # the score of each row
        pull = np.multiply(r, score, out=rows[:, at])
        rows[:, mass] = r
        bend = pull * score
        bend -= r * information
        precision = part.precision(eta, variance)
        weight = r * precision
        scale[:, at] += total(weight)
        diagonal[:, at] += total(bend)
        if p:
            rows[:, :p] = pull.sum(axis=1, keepdims=True) * x
            outer[:, :p, :p] -= (bend.sum(axis=1, keepdims=True) * x) @ x.T
            upper[:, :p, at] += x @ bend.swapaxes(1, 2)
            upper[:, :p, mass] += x @ pull.swapaxes(1, 2)
            scale[:, :p] += weight.sum(axis=1) @ (x * x).T
        if free:
            first, mixed, second = part.variance_terms(eta, variance)
            push = r * first
            cross = pull * first + r * mixed
            rows[:, -1] = push.sum(axis=1)
            upper[:, :p, -1] += cross.sum(axis=1) @ x.T
            upper[:, at, -1] += total(cross)
            upper[:, mass, -1] += total(push)
            diagonal[:, -1] += total(total(push * first + r * second))
            scale[:, -1] += 0.5 * total(total(weight * precision))
        value += total(part.weighted(marginal))
        gradient += total(rows)
        outer += (rows if part.times is None else rows / part.times) @ rows.swapaxes(1, 2)
    upper[:, pairs, pairs + size] = gradient[:, at]
    diagonal[:, mass] = scale[:, mass] = gradient[:, mass]
    hessian = upper + upper.swapaxes(1, 2) - outer
    np.einsum("sii->si", hessian)[...] += diagonal
    return newton.Expansion(value, gradient, hessian, scale)


def expand_one(data: MixtureRows, mix: Mixture, free: bool) -> newton.Expansion:
    masses, t = np.log(mix.proportions)[None], np.array([mix.variance], float)
    stacked = expand(data, mix.slopes[None], mix.locations[None], masses, t, free)
    return newton.Expansion(*(part[0] for part in stacked))


def variance_unit(data: MixtureRows, slopes: Array) -> float:
    """The size below which a within-component variance hardly matters to any row."""
    return float(data.peaks(slopes, 0.0)[1].min() ** 2)


def climb(
    data: MixtureRows, starts: Sequence[Mixture], free: bool, *, tolerance: float = 1e-11, maxiter: int = MAXITER
) -> list[Mixture]:
    """The local maxima above starts of equal size.

    No bounds are needed: ``t = unit sinh(s)^2``, and subtracting ``n sum(q)`` makes the masses add up to 1.
    """
    size, p, n = starts[0].size, len(data.x), data.count
    unit = variance_unit(data, starts[0].slopes)
    at, mass = slice(p, p + size), slice(p + size, p + 2 * size)

    def variances(points: Array) -> Array:
        return unit * np.sinh(points[:, -1]) ** 2 if free else np.full(len(points), starts[0].variance)

    def objective(points: Array) -> newton.Expansion:
        value, gradient, hessian, scale = expand(
            data, points[:, :p], points[:, at], points[:, mass], variances(points), free
        )
        expected, diagonal = n * np.exp(points[:, mass]), np.einsum("sii->si", hessian)
        value -= total(expected) - n
        gradient[:, mass] -= expected
        diagonal[:, mass] -= expected
        scale[:, mass] += expected
        if free:
            first, second = unit * np.sinh(2 * points[:, -1]), 2 * unit * np.cosh(2 * points[:, -1])
            hessian[:, -1] *= first[:, None]
            hessian[:, :, -1] *= first[:, None]
            diagonal[:, -1] += second * gradient[:, -1]
            scale[:, -1] = scale[:, -1] * first**2 + second * np.abs(gradient[:, -1])
            gradient[:, -1] *= first
        return newton.Expansion(value, gradient, hessian, scale)

    def pack(mix: Mixture) -> Array:
        spread = [np.arcsinh(np.sqrt(mix.variance / unit))] if free else []
        return np.concatenate([mix.slopes, mix.locations, np.log(np.maximum(mix.proportions, TINY)), spread])

    longest = np.concatenate([np.full(p + size, data.longest_step), np.full(size, 3.0), np.ones(int(free))])
    found = []
    for part in blocks(len(starts), size * min(data.n, 256), 2**16):
        points = np.array([pack(mix) for mix in starts[part]])
        best = newton.maximize(objective, points, longest, tolerance=tolerance, maxiter=maxiter)
        for point, value, converged, t in zip(*best, variances(best.point), strict=True):
            masses, order = np.exp(point[mass]), np.argsort(point[at])
            added = masses.sum()
            llf = float(value + n * (added - 1 - np.log(added)))
            found.append(Mixture(point[:p], point[at][order], masses[order] / added, t, llf, bool(converged)))
    return found


def _separations(data: MixtureRows, mix: Mixture) -> Array:
    """The squared distance between each pair of neighbours, in standard errors of a row that belongs there."""
    information, members = np.zeros(mix.size), np.full(mix.size, TINY)
    for _, part in data.parts(mix.size):
        shares = part.weighted(memberships(part, mix)[0])
        information += total(shares * part.precision(part.predictor(mix.slopes, mix.locations), mix.variance))
        members += total(shares)
    precision = information / members
    return np.diff(mix.locations) ** 2 * np.maximum(precision[1:], precision[:-1])


def merge_close(data: MixtureRows, mix: Mixture, within: float) -> Mixture:
    """Merge neighbours that lie ``within`` standard errors of each other, or that no row belongs to."""
    if mix.size == 1:
        return mix
    heavy = mix.proportions * data.count > 1e-7
    kept = mix if heavy.all() else mix.with_support(mix.locations[heavy], mix.proportions[heavy])
    apart = _separations(data, kept) > within**2
    return kept if apart.all() else kept.grouped(np.cumsum(np.append(0, apart)))
