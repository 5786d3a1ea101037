"""The data of a mixture, and everything in which effects and counts differ.

Within component ``j``, row ``i`` has the density ``f(y_i | eta_ij, t)``. Its linear predictor is
``eta_ij = lambda_j + x_i b``, with the component's location ``lambda_j`` and the ``p`` slopes ``b``. ``t`` is the
variance of the true values within the component.

- Effects are normal, with mean ``eta`` and variance ``v_i + t`` (Böhning 2013). ``known`` holds ``v``.
- Counts are negative binomial, with mean ``m = e_i exp(eta)`` and variance ``m + t m^2``. ``known`` holds ``e``.

The density comes from a `Marginal`. It is a *kernel* times a *common factor*, which is free of ``eta`` and so is the
same in all components. The classes here add the covariates and the derivatives, and tell the search where locations are
worth trying.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from ..counts import negbin
from ..marginals import Marginal, NormalNormal, Number, PoissonGamma
from ..stacks import BLOCK, Array, blocks, total

_FEWEST_ROWS_IN_BLOCK = 256
"""With very short blocks, the overhead of calling NumPy would outweigh the use of the processor's cache."""


class RowEstimates(NamedTuple):
    """What each row says by itself about the location of its component."""

    locations: Array
    """(n,) The location at which the row's density is largest."""
    se: Array
    """(n,) The standard error of that location: the width of the row's likelihood."""


class Derivatives(NamedTuple):
    """The derivatives of a component's kernel ``f_ij``, each times ``q_j / f_i``, for S mixtures. All are (S, J, n).

    ``q_j`` is the component's proportion, and ``f_i`` is ``sum_j q_j f_ij``. The three in ``t`` are empty unless they
    were asked for.
    """

    in_eta: Array
    twice_in_eta: Array
    in_t: Array = np.zeros(0)
    in_eta_and_t: Array = np.zeros(0)
    twice_in_t: Array = np.zeros(0)


class MixtureRows(ABC):
    """The ``n`` responses ``y``, with their variances or expected counts ``known`` and (p, n) covariates ``x``.

    Long data are sometimes summarised by fewer rows. ``frequencies`` then says for how many original rows each stands,
    and `weighted` applies it.
    """

    marginal_class: ClassVar[type[Marginal]]

    def __init__(self, y: Array, known: Array, x: Array, frequencies: Array | None = None) -> None:
        self.y = y
        self.known = known
        self.x = x
        self.frequencies = frequencies
        self.n = len(y)
        self.n_slopes = len(x)
        self.marginal = self.marginal_class(y, known)

    @property
    def total_frequency(self) -> float:
        """The number of original rows for which these stand."""
        return self.n if self.frequencies is None else float(self.frequencies.sum())

    def weighted(self, values: Array) -> Array:
        """Multiply (..., n) values by the rows' frequencies."""
        return values if self.frequencies is None else values * self.frequencies

    def with_frequencies(self, frequencies: Array) -> Self:
        return type(self)(self.y, self.known, self.x, frequencies)

    def take(self, rows: Array | slice) -> Self:
        frequencies = None if self.frequencies is None else self.frequencies[rows]
        return type(self)(self.y[rows], self.known[rows], self.x[:, rows], frequencies)

    def in_blocks(self, numbers_per_row: int) -> Iterator[tuple[slice, Self]]:
        """Yield the positions and the data of blocks of rows, so short that working arrays stay in the cache."""
        slices = blocks(self.n, numbers_per_row, max(BLOCK, _FEWEST_ROWS_IN_BLOCK * numbers_per_row))
        for rows in slices:
            yield rows, self if len(slices) == 1 else self.take(rows)

    def predictor(self, slopes: Array, locations: Array) -> Array:
        """Return the (..., J, n) linear predictors ``eta``, from (..., p) slopes and (..., J) locations.

        Without covariates all rows have the same, and the last axis has length 1.
        """
        if not self.n_slopes:
            return locations[..., None]
        return locations[..., None] + (slopes @ self.x)[..., None, :]

    def binned(self, t: float) -> Self:
        """Replace each set of nearly equal rows by its mean, with a frequency. There must be no covariates."""
        # Binning errs by about the square of a bin's width, and the sampling error falls as n^(-1/2). Widths that
        # shrink as n^(-1/4) keep the two in proportion. The factor trades the number of bins against their error.
        bins_per_se = 0.65 * self.n**0.25
        first, second = self._bin_codes(t, bins_per_se)
        second -= second.min()
        pair_codes = first * (second.max() + 1) + second
        _, bin_of_row, frequencies = np.unique(pair_codes, return_inverse=True, return_counts=True)
        y = np.bincount(bin_of_row, self.y) / frequencies
        known = np.bincount(bin_of_row, self.known) / frequencies

        # Averaging removes the variance of the effects within a bin, so the sampling variance gives up as much, but
        # at most half of itself. The counts of a bin are all equal, so expected counts lose nothing.
        within_bin = np.bincount(bin_of_row, (self.y - y[bin_of_row]) ** 2) / frequencies
        known = known - np.minimum(within_bin, known / 2)
        return type(self)(y, known, np.zeros((0, len(y))), frequencies.astype(float))

    def variance_unit(self, slopes: Array) -> float:
        """Return the sampling variance of the most precise row. A ``t`` far below it matters to no row."""
        return float(self.row_estimates(slopes, 0.0).se.min() ** 2)

    def log_kernel(self, eta: Array, t: Number) -> Array:
        """Return the logarithm of each row's kernel. By default the kernel is the whole density."""
        return self.marginal.log_density(eta, t)

    def log_common_factor(self, t: Array, order: int) -> Array:
        """Return the sum over the rows of the log common factor at each ``t``, or its derivative of this order."""
        return np.zeros(len(t))

    @abstractmethod
    def derivatives(self, z: Array, eta: Array, t: Number, with_variance: bool) -> Derivatives:
        """Return the derivatives at ``eta`` and ``t``, given the membership probabilities ``z = q_j f_ij / f_i``."""

    @abstractmethod
    def _bin_codes(self, t: float, bins_per_se: float) -> tuple[Array, Array]:
        """Return two whole numbers for each row. Rows that agree in both have nearly the same likelihood."""

    @abstractmethod
    def row_estimates(self, slopes: Array, t: float) -> RowEstimates:
        """Return each row's own estimate of its location, at these slopes and this variance."""

    @abstractmethod
    def saturated_log_density(self, t: float) -> Array:
        """Return the largest log density that each row can have at any location."""

    def extra_grid_points(self, slopes: Array, t: float) -> Array:
        """Return locations that a search must try besides those near the rows' own estimates. Effects have none."""
        return np.zeros(0)

    def zero_risk_location(self, slopes: Array, t: float) -> float:
        """Return the finite location that stands for a risk of 0. Effects have no lower end, and give -inf."""
        return -np.inf


class NormalRows(MixtureRows):
    """Effects with known sampling variances."""

    marginal_class = NormalNormal

    def derivatives(self, z: Array, eta: Array, t: Number, with_variance: bool) -> Derivatives:
        """Use two properties of a normal density ``f``, with the score ``s`` and the precision ``w``.

        Its derivatives in the mean follow the recurrence of Hermite's polynomials, ``f[k+1] = s f[k] - k w f[k-1]``.
        And a derivative in the variance is half of two in the mean.
        """
        s, w = self.marginal.mean_terms(eta, t)
        first = s * z
        second = s * first
        second -= w * z
        if not with_variance:
            return Derivatives(first, second)
        half_second = 0.5 * second
        half_third = s * half_second
        half_third -= w * first
        quarter_fourth = s * half_third
        quarter_fourth -= (3 * w) * half_second
        quarter_fourth *= 0.5
        return Derivatives(first, second, in_t=half_second, in_eta_and_t=half_third, twice_in_t=quarter_fourth)

    def _bin_codes(self, t: float, bins_per_se: float) -> tuple[Array, Array]:
        """Bin the logarithm of the variance, and then the effect in units of its bin's standard error."""
        variance_code = np.round(bins_per_se * np.log(self.known + t))
        inverse_se = np.exp(-0.5 * variance_code / bins_per_se)
        return variance_code, np.round(bins_per_se * self.y * inverse_se)

    def row_estimates(self, slopes: Array, t: float) -> RowEstimates:
        return RowEstimates(self.y - slopes @ self.x, np.sqrt(self.known + t))

    def saturated_log_density(self, t: float) -> Array:
        return self.marginal.log_density(self.y, t)


class _QuickPoissonGamma(PoissonGamma):
    """The negative binomial, with a form of the log density that is faster when each count meets many means."""

    @cached_property
    def _has_large_counts(self) -> bool:
        """The quick form errs by about ``1e-15 y`` in each row, and so by ``1e-15 norm(y)`` in the sum.

        Past this limit that would be more than the rounding error which the search allows a log-likelihood.
        """
        return bool(np.linalg.norm(self.y) > 50 * self.n)

    @cached_property
    def _y_log_ratio(self) -> Array:
        """``y log(y / e)``, which is 0 for a count of 0."""
        return special.xlogy(self.y, self.y / self.known)

    def log_kernel(self, eta: Array, t: Number) -> Array:
        """Return the log density at the mean ``m`` less that at the mean ``y``, which is minus half of the deviance.

        The quick form, ``y log(m / y) - (y + 1 / t) (log(1 + t m) - log(1 + t y))``, takes one logarithm a mean.
        """
        y = self.y
        means = self.mean(eta)
        if self._has_large_counts:
            return -negbin.half_deviance(y, means, t)
        eta = np.clip(eta, -500, 300)  # as `mean` does, so that the mean and its logarithm agree
        if not np.any(t):
            return y * eta - means + (y - self._y_log_ratio)
        t = np.maximum(t, 1e-100)  # some of a stack's variances may be 0
        exponent = y + 1 / t
        free_of_means = exponent * np.log1p(t * y) - self._y_log_ratio
        return y * eta - exponent * np.log1p(t * means) + free_of_means

    def log_density(self, eta: Array, t: Number) -> Array:
        saturated = negbin.saturated_poisson(self.y) + negbin.saturated_gamma(self.y, t)
        return saturated + self.log_kernel(eta, t)


class CountRows(MixtureRows):
    """Counts with known expected counts. A location is the logarithm of a risk."""

    marginal_class = _QuickPoissonGamma
    marginal: _QuickPoissonGamma

    @cached_property
    def _distinct_counts(self) -> tuple[Array, Array]:
        """The distinct counts, and the number of original rows that have each."""
        counts, count_of_row = np.unique(self.y, return_inverse=True)
        return counts, np.bincount(count_of_row, self.frequencies)

    def log_kernel(self, eta: Array, t: Number) -> Array:
        return self.marginal.log_kernel(eta, t)

    def log_common_factor(self, t: Array, order: int) -> Array:
        """The factor is the saturated density. It is dear, but depends on the count alone, and many rows share one."""
        counts, n_rows = self._distinct_counts
        terms = negbin.saturated_gamma(counts, t[:, None], order)
        if order == 0:
            terms += negbin.saturated_poisson(counts)
        return total(n_rows * terms)

    def derivatives(self, z: Array, eta: Array, t: Number, with_variance: bool) -> Derivatives:
        """Use those of the log kernel, whose scores in ``eta`` and ``t`` are ``s`` and ``r``.

        In any two parameters, ``f'' / f`` is the product of the two scores plus the second derivative of ``log f``.
        """
        means = self.marginal.mean(eta)
        s, information = negbin.mean_terms(self.y, means, t)
        in_eta = z * s
        twice_in_eta = in_eta * s - z * information
        if not with_variance:
            return Derivatives(in_eta, twice_in_eta)
        r, ds_dt, dr_dt = negbin.weighted_square_terms(self.y, means, t)
        in_t = z * r
        return Derivatives(in_eta, twice_in_eta, in_t, in_eta * r + z * ds_dt, in_t * r + z * dr_dt)

    def _means_at_unit_risk(self, slopes: Array) -> Array:
        """Return ``e_i exp(x_i b)``, the mean counts at the location 0."""
        return self.marginal.mean(slopes @ self.x)

    def _bin_codes(self, t: float, bins_per_se: float) -> tuple[Array, Array]:
        """Keep the count itself, and bin ``log(e)`` in units of ``1 / sqrt(1 + y)``, the error of a log risk."""
        return self.y, np.round(bins_per_se * np.sqrt(1 + self.y) * np.log(self.known))

    def row_estimates(self, slopes: Array, t: float) -> RowEstimates:
        """Return the logarithm of observed over expected, whose variance is about ``1 / y + t``."""
        # The likelihood of a row without cases has no maximum. Half a case puts it where that likelihood begins to
        # fall, though never above all the rows that have cases.
        has_cases = self.y > 0
        cases = np.where(has_cases, self.y, 0.5)
        locations = np.log(cases / self._means_at_unit_risk(slopes))
        locations = np.minimum(locations, locations[has_cases].max())
        # The errors set the spacing of grids. The limit of 1 keeps those fine where a likelihood is wide and skewed.
        return RowEstimates(locations, np.sqrt(np.minimum(1 / cases + t, 1)))

    def saturated_log_density(self, t: float) -> Array:
        return negbin.saturated_poisson(self.y) + negbin.saturated_gamma(self.y, t)

    def extra_grid_points(self, slopes: Array, t: float) -> Array:
        """Return an even grid from very low risks to the highest, and the risk 0.

        Rows without cases favour ever lower risks, so a component can lie far from every row's own estimate.
        """
        spacing = 0.5  # half of the largest standard error that `row_estimates` gives
        estimates = self.row_estimates(slopes, t).locations
        zero_risk = self.zero_risk_location(slopes, t)
        # Below this location every row's m (1 + t) is under 1. Another 8 below, it is under 0.0004, and the densities
        # hardly differ from those at a risk of 0.
        few_cases = -np.log(self._means_at_unit_risk(slopes).max() * (1 + t))
        lowest = max(min(estimates.min(), few_cases) - 8, zero_risk)
        return np.append(np.arange(lowest, estimates.max() + spacing, spacing), zero_risk)

    def zero_risk_location(self, slopes: Array, t: float) -> float:
        """Return the location at which all rows together expect 1e-15 of a case, which is lost in rounding."""
        one_case = min(1.0, self.y[self.y > 0].min())  # counts need not be whole numbers
        return float(np.log(1e-15 * one_case / self._means_at_unit_risk(slopes).sum()))
