"""The log-likelihood of a mixture, the rows' membership probabilities, and the derivatives.

Row ``i`` has the density ``f_ij = f(y_i | eta_ij, t)`` in component ``j``, where ``eta_ij = lambda_j + x_i b`` with the
location ``lambda_j`` and the slopes ``b``, and ``t`` is the variance within a component. With the proportions ``q_j``,

    loglike = sum_i log f_i,        f_i = sum_j q_j f_ij,        z_ij = q_j f_ij / f_i.

``z_ij`` is the probability that row ``i`` belongs to component ``j``, as in the E-step of Böhning (2013).

With ``'`` for the derivatives in all the parameters, ``log f_i`` has the gradient and the Hessian

    g_i = f_i' / f_i,        f_i'' / f_i - g_i g_i^T.

``f_i`` is a sum over the components, so both ratios are made of the terms ``q_j f_ij' / f_i`` and ``q_j f_ij'' / f_i``.
The rows supply those in ``eta`` and in ``t``, as `Derivatives`. The others follow from them:

- a derivative in ``lambda_j`` is that of component ``j`` in ``eta``;
- one in ``b`` is that of every component in ``eta``, times ``x_i``;
- one in ``log q_j`` leaves the term of component ``j`` as it is, and removes the others.

Shapes use ``S`` mixtures, ``J`` components, ``n`` rows and ``p`` slopes.
"""

from dataclasses import replace

import numpy as np

from ..solvers.newton import Expansion
from ..stacks import TINY, Array, Number, blocks, total
from .parameters import Mixture, internal_positions
from .rows import MixtureRows

_NUMBERS_IN_BLOCK = 2**13
"""The size of a working array of `expand`. It has a dozen at a time, which should stay in the processor's cache.
Larger arrays are also returned to the operating system after each use, which can cost a third of the time."""


def _bayes_rule(log_joint: Array) -> tuple[Array, Array]:
    """Turn the (..., J, n) ``log(q_j f_ij)`` into ``z_ij``, in place. Return that, and the (..., n) ``log f_i``."""
    # Each row's largest term is taken out, lest all underflow. It must be finite, as -inf less -inf is NaN.
    largest = np.maximum(log_joint.max(axis=-2, keepdims=True), -1 / TINY)
    log_joint -= largest
    joint = np.exp(log_joint, out=log_joint)
    sums = joint.sum(axis=-2, keepdims=True)
    joint *= 1 / sums
    return joint, (largest + np.log(sums))[..., 0, :]


def _log_joint(data: MixtureRows, mix: Mixture) -> Array:
    """Return the (J, n) ``log(q_j f_ij)``."""
    log_joint = data.marginal.log_density(data.predictor(mix.slopes, mix.locations), mix.variance)
    log_joint += np.log(mix.proportions)[:, None]
    return log_joint


def memberships(data: MixtureRows, mix: Mixture) -> Array:
    """Return the (J, n) probabilities ``z_ij`` that each row belongs to each component."""
    probabilities, _ = _bayes_rule(_log_joint(data, mix))
    return probabilities


def row_loglikes(data: MixtureRows, mix: Mixture) -> Array:
    """Return the (n,) log densities ``log f_i``, without the rows' frequencies."""
    parts = []
    for _, block in data.in_blocks(mix.size):
        _, loglikes = _bayes_rule(_log_joint(block, mix))
        parts.append(loglikes)
    return np.concatenate(parts)


def with_loglike(data: MixtureRows, mix: Mixture) -> Mixture:
    """Return ``mix`` with its log-likelihood on these data in ``llf``."""
    return replace(mix, llf=float(data.weighted(row_loglikes(data, mix)).sum()))


def _expand_block(block: MixtureRows, eta: Array, log_masses: Array, t: Number, with_variance: bool) -> Expansion:
    """Do as `expand` for the kernels of a block of rows, at the (S, J, n) linear predictors ``eta``."""
    n_mixtures, size = log_masses.shape
    at = internal_positions(block.n_slopes, size)
    length = at.length(with_variance)
    x = block.x

    log_joint = block.log_kernel(eta, t)
    log_joint += log_masses[..., None]
    z, loglikes = _bayes_rule(log_joint)
    terms = block.derivatives(z, eta, t, with_variance)

    # The rows' gradients g_i.
    g = np.empty((n_mixtures, length, block.n))
    g[:, at.locations] = terms.in_eta
    g[:, at.log_masses] = z
    if block.n_slopes:
        np.multiply(terms.in_eta.sum(axis=1, keepdims=True), x, out=g[:, at.slopes])
    if with_variance:
        g[:, at.variance] = terms.in_t.sum(axis=1)

    # A product with the frequencies sums over the rows. The slopes act through eta, so their entries are those of the
    # locations times x.
    frequencies = block.weighted(np.ones(block.n))
    weighted_x = frequencies * x
    gradient = g @ frequencies

    # The second derivatives of f_i, over f_i. Entries off the diagonal are written on one side of it only.
    diagonal = np.zeros((n_mixtures, length))
    diagonal[:, at.locations] = terms.twice_in_eta @ frequencies
    diagonal[:, at.log_masses] = gradient[:, at.log_masses]
    one_side = np.zeros((n_mixtures, length, length))
    diagonals(one_side[:, at.locations, at.log_masses])[...] = gradient[:, at.locations]

    # The information that each parameter would have if the rows' components were known.
    precision = block.marginal.precision(eta, t)
    information = z * precision
    scale = np.empty((n_mixtures, length))
    scale[:, at.locations] = information @ frequencies
    scale[:, at.log_masses] = gradient[:, at.log_masses]

    if block.n_slopes:
        # This block lies on both sides of the diagonal, so it is halved.
        one_side[:, at.slopes, at.slopes] = 0.5 * (terms.twice_in_eta.sum(axis=1, keepdims=True) * x) @ weighted_x.T
        one_side[:, at.locations, at.slopes] = terms.twice_in_eta @ weighted_x.T
        one_side[:, at.log_masses, at.slopes] = terms.in_eta @ weighted_x.T
        scale[:, at.slopes] = information.sum(axis=1) @ (weighted_x * x).T
    if with_variance:
        diagonal[:, at.variance] = total(terms.twice_in_t @ frequencies)
        one_side[:, at.locations, at.variance] = terms.in_eta_and_t @ frequencies
        one_side[:, at.log_masses, at.variance] = terms.in_t @ frequencies
        if block.n_slopes:
            one_side[:, at.slopes, at.variance] = terms.in_eta_and_t.sum(axis=1) @ weighted_x.T
        # A normal row's information about its variance is half the square of that about its mean.
        information *= precision
        scale[:, at.variance] = 0.5 * total(information @ frequencies)

    hessian = one_side + one_side.swapaxes(1, 2) - block.weighted(g) @ g.swapaxes(1, 2)
    diagonals(hessian)[...] += diagonal
    return Expansion(total(block.weighted(loglikes)), gradient, hessian, scale)


def diagonals(matrices: Array) -> Array:
    """Return the (S, P) diagonals of (S, P, P) matrices, as a view through which they can be changed."""
    return np.einsum("sii->si", matrices)


def expand(
    data: MixtureRows, slopes: Array, locations: Array, log_masses: Array, t: Array, with_variance: bool
) -> Expansion:
    """Return the log-likelihood of each of S mixtures, with its gradient and its Hessian.

    ``slopes`` is (S, p), ``locations`` and ``log_masses`` are (S, J), and ``t`` is (S,). The masses take the place of
    the proportions ``q``, and need not add up to 1. The derivatives are in the order of `InternalPositions`, and
    include those in ``t`` only ``with_variance``. The result's ``scale`` is the information that each parameter would
    have if the rows' components were known.
    """
    n_mixtures, size = locations.shape
    at = internal_positions(data.n_slopes, size)
    length = at.length(with_variance)
    shape = (n_mixtures, length)
    sums = Expansion(np.zeros(n_mixtures), np.zeros(shape), np.zeros((*shape, length)), np.zeros(shape))
    # Where all mixtures have the same fixed variance, what depends on it alone is computed only once.
    is_shared = not with_variance and not (t != t[0]).any()

    for _, block in data.in_blocks(size):
        for some in blocks(n_mixtures, size * block.n, _NUMBERS_IN_BLOCK):
            eta = block.predictor(slopes[some], locations[some])
            variance = t[0] if is_shared else t[some, None, None]
            parts = _expand_block(block, eta, log_masses[some], variance, with_variance)
            for whole, part in zip(sums, parts, strict=True):
                whole[some] += part

    # A factor that is common to all components comes out of the sum over them, so its logarithm is simply added.
    sums.value[:] += data.log_common_factor(t, order=0)
    if with_variance:
        sums.gradient[:, at.variance] += data.log_common_factor(t, order=1)
        sums.hessian[:, at.variance, at.variance] += data.log_common_factor(t, order=2)
    return sums


def expand_one(data: MixtureRows, mix: Mixture, with_variance: bool) -> Expansion:
    """Do as `expand` for a single mixture, and return arrays without the leading axis."""
    log_masses = np.log(mix.proportions)
    t = np.array([mix.variance], float)
    stacked = expand(data, mix.slopes[None], mix.locations[None], log_masses[None], t, with_variance)
    return Expansion(*(part[0] for part in stacked))
