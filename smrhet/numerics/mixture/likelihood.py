"""The log-likelihood of a mixture, the rows' membership probabilities, and the derivatives.

Row ``i`` has the density ``f_ij = f(y_i | eta_ij, t)`` in component ``j``, where ``eta_ij = lambda_j + x_i b`` with the
location ``lambda_j`` and the slopes ``b``, and ``t`` is the variance within a component. With the proportions ``q_j``,

    loglike = sum_i log f_i,        f_i = sum_j q_j f_ij,        z_ij = q_j f_ij / f_i.

``z_ij`` is the probability that row ``i`` belongs to component ``j``, as in the E-step of Böhning (2013).

Let ``u_ij`` and ``H_ij`` be the gradient and the Hessian of ``log(q_j f_ij)`` in all the parameters. Then ``log f_i``
has the gradient and the Hessian (Louis 1982, JRSS B 44, 226-233)

    g_i = sum_j z_ij u_ij,        sum_j z_ij (H_ij + u_ij u_ij') - g_i g_i'.

With ``s`` and ``r`` for the derivatives of ``log f_ij`` in ``eta`` and in ``t``, the entries of ``u_ij`` are

    s x_i for b,        s for lambda_j,        1 for log q_j,        r for t,

and 0 for the other components. Shapes use ``S`` mixtures, ``J`` components, ``n`` rows and ``p`` slopes.
"""

from dataclasses import replace

import numpy as np

from ..solvers import newton
from ..stacks import TINY, Array, total
from .parameters import InternalPositions, Mixture, indices, internal_positions
from .rows import MixtureRows


def _bayes_rule(log_joint: Array) -> tuple[Array, Array]:
    """Turn the (..., J, n) ``log(q_j f_ij)`` into ``z_ij``, in place. Return that, and the (..., n) ``log f_i``."""
    # Each row's largest term is taken out, lest all underflow. It must be finite, as -inf less -inf is NaN.
    largest = np.maximum(log_joint.max(axis=-2, keepdims=True), -1 / TINY)
    log_joint -= largest
    joint = np.exp(log_joint, out=log_joint)
    sums = joint.sum(axis=-2, keepdims=True)
    joint /= sums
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


class _DerivativeSums:
    """The sums over the rows that make up the log-likelihood and its derivatives, for S mixtures.

    The Hessian is collected in three parts, so that no entry is computed twice:

    - ``_diagonal`` has the diagonal of ``sum e (H + u u')``, but for the slopes;
    - ``_upper`` has its blocks above the diagonal;
    - ``_symmetric`` has its block of the slopes, less the whole of ``sum g g'``.
    """

    def __init__(self, n_mixtures: int, at: InternalPositions, with_variance: bool) -> None:
        length = at.length(with_variance)
        self._at = at
        self._with_variance = with_variance
        self._loglike = np.zeros(n_mixtures)
        self._gradient = np.zeros((n_mixtures, length))
        self._complete_information = np.zeros((n_mixtures, length))
        self._diagonal = np.zeros((n_mixtures, length))
        self._upper = np.zeros((n_mixtures, length, length))
        self._symmetric = np.zeros((n_mixtures, length, length))

    def add(self, block: MixtureRows, eta: Array, log_masses: Array, t: Array) -> None:
        """Add the terms of a block of rows. Each comment gives the entries of ``e (H + u u')`` that follow it."""
        at = self._at
        log_joint = block.marginal.log_density(eta, t)
        log_joint += log_masses[..., None]
        e, loglikes = _bayes_rule(log_joint)
        e = block.weighted(e)  # so every term below carries its row's frequency once
        s, observed_information = block.marginal.mean_terms(eta, t)
        expected_information = block.marginal.precision(eta, t)

        g = np.empty((*self._gradient.shape, block.n))
        g[:, at.log_masses] = e
        e_s = np.multiply(e, s, out=g[:, at.locations])

        # (lambda_j, lambda_j): e (s^2 + ds/deta).
        twice_in_eta = e_s * s
        twice_in_eta -= e * observed_information
        self._diagonal[:, at.locations] += total(twice_in_eta)
        e_information = e * expected_information
        self._complete_information[:, at.locations] += total(e_information)

        if block.n_slopes:
            # The slopes act through eta, so their entries are those of the locations times x.
            x = block.x
            g[:, at.slopes] = e_s.sum(axis=1, keepdims=True) * x
            # (b, b): e (s^2 + ds/deta) x x'.    (b, lambda_j): e (s^2 + ds/deta) x.    (b, log q_j): e s x.
            self._symmetric[:, at.slopes, at.slopes] += (twice_in_eta.sum(axis=1, keepdims=True) * x) @ x.T
            self._upper[:, at.slopes, at.locations] += x @ twice_in_eta.swapaxes(1, 2)
            self._upper[:, at.slopes, at.log_masses] += x @ e_s.swapaxes(1, 2)
            self._complete_information[:, at.slopes] += e_information.sum(axis=1) @ (x * x).T

        if self._with_variance:
            r, ds_dt, dr_dt = block.marginal.variance_terms(eta, t)
            e_r = e * r
            g[:, at.variance] = e_r.sum(axis=1)
            # (lambda_j, t): e (s r + ds/dt).    (b, t): the same times x.
            in_eta_and_t = e_s * r + e * ds_dt
            self._upper[:, at.locations, at.variance] += total(in_eta_and_t)
            self._upper[:, at.slopes, at.variance] += in_eta_and_t.sum(axis=1) @ block.x.T
            # (log q_j, t): e r.    (t, t): e (r^2 + dr/dt).
            self._upper[:, at.log_masses, at.variance] += total(e_r)
            self._diagonal[:, at.variance] += total(total(e_r * r + e * dr_dt))
            # A normal row's information about its variance is half the square of that about its mean.
            self._complete_information[:, at.variance] += 0.5 * total(total(e_information * expected_information))

        self._loglike += total(block.weighted(loglikes))
        self._gradient += total(g)
        # The product g g' would carry the frequency twice, so one factor gives it up.
        unweighted_g = g if block.frequencies is None else g / block.frequencies
        self._symmetric -= unweighted_g @ g.swapaxes(1, 2)

    def expansion(self) -> newton.Expansion:
        """Put the Hessian together, once all rows have been added."""
        at = self._at
        # (lambda_j, log q_j): e s.    (log q_j, log q_j): e. The gradient holds both sums already.
        self._upper[:, indices(at.locations), indices(at.log_masses)] = self._gradient[:, at.locations]
        members = self._gradient[:, at.log_masses]
        self._diagonal[:, at.log_masses] = members
        self._complete_information[:, at.log_masses] = members

        hessian = self._upper + self._upper.swapaxes(1, 2) + self._symmetric
        diagonals(hessian)[...] += self._diagonal
        return newton.Expansion(self._loglike, self._gradient, hessian, scale=self._complete_information)


def diagonals(matrices: Array) -> Array:
    """Return the (S, P) diagonals of (S, P, P) matrices, as a view through which they can be changed."""
    return np.einsum("sii->si", matrices)


def expand(
    data: MixtureRows, slopes: Array, locations: Array, log_masses: Array, t: Array, with_variance: bool
) -> newton.Expansion:
    """Return the log-likelihood of each of S mixtures, with its gradient and its Hessian.

    ``slopes`` is (S, p), ``locations`` and ``log_masses`` are (S, J), and ``t`` is (S,). The masses take the place of
    the proportions ``q``, and need not add up to 1. The derivatives are in the order of `InternalPositions`, and
    include those in ``t`` only ``with_variance``. The result's ``scale`` is the information that each parameter would
    have if the rows' components were known.
    """
    n_mixtures, size = locations.shape
    # Where all mixtures have the same fixed variance, what depends on it alone is computed only once.
    is_shared = not with_variance and not (t != t[0]).any()
    variance = t[0] if is_shared else t[:, None, None]

    sums = _DerivativeSums(n_mixtures, internal_positions(data.n_slopes, size), with_variance)
    for _, block in data.in_blocks(n_mixtures * size):
        sums.add(block, block.predictor(slopes, locations), log_masses, variance)
    return sums.expansion()


def expand_one(data: MixtureRows, mix: Mixture, with_variance: bool) -> newton.Expansion:
    """Do as `expand` for a single mixture, and return arrays without the leading axis."""
    log_masses = np.log(mix.proportions)
    t = np.array([mix.variance], float)
    stacked = expand(data, mix.slopes[None], mix.locations[None], log_masses[None], t, with_variance)
    return newton.Expansion(*(part[0] for part in stacked))
