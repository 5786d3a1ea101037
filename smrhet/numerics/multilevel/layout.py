"""Where the parameters of all random terms stand in ``params`` and in ``theta``, and how the two are related."""

from collections.abc import Sequence

import numpy as np

from ..stacks import Array, quiet
from .structures import Curved, Form, Structure, Unstructured, structure_of


class Layout:
    """``params`` is the variances of all terms, and then their correlations.

    ``theta`` is the same with covariances in the place of the correlations, but for the terms that are `Curved`.

    Attributes
    ----------
    structures
        That of each term. ``curved`` and ``unstructured`` hold those of one kind.
    pairs
        (correlations, 2) The positions of two variances that belong to each correlation.
    n_variances, size
        The number of variances, and of all entries of ``theta``.
    """

    def __init__(self, forms: Sequence[Form]) -> None:
        self.n_variances = sum(form.n_variances for form in forms)
        self.size = self.n_variances
        self.structures: list[Structure] = []
        first_variance = 0
        for form in forms:
            self.structures.append(structure_of(form, first_variance, self.size))
            first_variance += form.n_variances
            self.size += form.n_correlations
        self.curved = [each for each in self.structures if isinstance(each, Curved)]
        self.unstructured = [each for each in self.structures if isinstance(each, Unstructured)]
        self.pairs = np.vstack([np.zeros((0, 2), int), *(each.pairs for each in self.structures)])

        self._terms = np.zeros(self.size, int)
        for j, structure in enumerate(self.structures):
            self._terms[structure.positions] = j
        self.is_variance = np.arange(self.size) < self.n_variances
        self.is_curved = np.array([isinstance(self.structure_at(a), Curved) for a in range(self.size)], bool)

    def term_of(self, position: int) -> int:
        """The number of the term to which an entry of ``theta`` belongs."""
        return int(self._terms[position])

    def structure_at(self, position: int) -> Structure:
        return self.structures[self.term_of(position)]

    def is_defined(self, params: Array) -> Array:
        """Which parameters have a meaning. A correlation needs two outcomes whose variances are not 0."""
        defined = np.append(np.ones(self.n_variances, bool), (params[self.pairs] > 0).all(axis=1))
        for structure in self.curved:
            defined[structure.rho_position] = np.count_nonzero(params[structure.variance_of]) > 1
        return defined

    def _scales(self, values: Array) -> Array:
        """``theta`` over ``params``: 1 for a variance, and the product of the standard deviations for a covariance."""
        sd = np.sqrt(values[self.pairs])
        scales = np.ones(self.size)
        scales[self.n_variances :] = sd[:, 0] * sd[:, 1]
        return scales

    def theta(self, params: Array) -> Array:
        """From the variances and the correlations."""
        theta = params * self._scales(params)
        for structure in self.curved:
            theta[structure.variances] = structure.s_of(params[structure.variances])
            theta[structure.rho_position] = structure.phi_of(params[structure.rho_position])
        return theta

    def params(self, theta: Array) -> Array:
        """The inverse of `theta`. A covariance gives the correlation 0 where one of its variances is 0."""
        scales = self._scales(theta)
        params = np.divide(theta, scales, out=np.zeros(self.size), where=scales > 0)
        for structure in self.curved:
            params[structure.variances] = (theta[structure.variances] / structure.form.typical_sd) ** 2
            params[structure.rho_position] = theta[structure.rho_position] ** (1 / structure.shortest_gap)
        return params

    @quiet
    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """The first and the second derivatives of each entry of `theta` in ``params``."""
        first = np.diag(self._scales(params))
        second = np.zeros((self.size, self.size, self.size))
        for a, pair in enumerate(self.pairs, self.n_variances):
            if self.is_curved[a]:
                continue
            # The covariance is its correlation times a power of each variance: 1/2, or 1 if the two are the same.
            powers = np.bincount(pair, minlength=self.size) / 2
            log_gradient = np.where(powers > 0, powers / params, 0)
            log_curvature = np.diag(np.where(powers > 0, log_gradient / params, 0))
            scale = first[a, a]
            first[a] += params[a] * scale * log_gradient
            second[a] = params[a] * scale * (np.outer(log_gradient, log_gradient) - log_curvature)
            second[a, a] = second[a, :, a] = scale * log_gradient

        for structure in self.curved:
            own = structure.variances
            first[own, own] = structure.form.typical_sd / (2 * np.sqrt(params[own]))
            second[own, own, own] = -first[own, own] / (2 * params[own])
            a = structure.rho_position
            power = structure.shortest_gap
            first[a, a] = power * params[a] ** (power - 1)
            second[a, a, a] = 0 if power == 1 else power * (power - 1) * params[a] ** (power - 2)
        return first, second
