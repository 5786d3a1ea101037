"""The Poisson-gamma (negative binomial) log density of a count, and its derivatives.

The count ``y`` is Poisson, with a rate that is gamma. Its mean is ``m`` and its variance ``m + alpha m^2``, so that
``alpha`` is the relative variance of the rate (Lawless 1987; Kettermann 2004). The textbook's form,

    log p = log Gamma(y + 1/alpha) - log Gamma(1/alpha) - log y! + y log(alpha m) - (y + 1/alpha) log(1 + alpha m),

is a small difference of huge terms as ``alpha`` goes to 0 or the counts go to the billions. So it is written here as
its value at ``m = y``, the *saturated* log density, less half the deviance, as Loader (2000) does for the binomial:

    log p             = saturated_poisson(y) + saturated_gamma(y, alpha) - half_deviance(y, m, alpha)
    saturated_poisson = -log(2 pi y) / 2 - S(1 / y)
    saturated_gamma   = S(alpha / (1 + alpha y)) - S(alpha) - log(1 + alpha y) / 2
    half_deviance     = y log(y d / (m (1 + alpha y))) - log(1 + z) / alpha

Each part is of the size of the answer, and each holds at ``alpha = 0``, where the count is Poisson.

Symbols
-------
``S(a)``
    The error of Stirling's formula for ``log Gamma(1 / a)``. It is about ``a / 12``.
``d = 1 + alpha m``
    The count's variance over its mean.
``r = (y - m) / d``
    The score in ``log m``.
``z = alpha r``
    So ``1 + z = (1 + alpha y) / d``.
``h(z) = (z - log(1 + z)) / z^2``
    It is 1/2 at 0. Minus the derivative of ``half_deviance`` in ``alpha`` is ``h r^2``, the *weighted square*.

Several functions work in place, because on long data a new array costs as much as the arithmetic.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from ..normal.gaussian import LOG_2PI
from ..stacks import Array, Number

_STIRLING = np.array([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188, 0, -691 / 360360])
_STIRLING_SERIES = [polynomial.polyder(_STIRLING, order) for order in range(3)]
"""The series in ``a`` of ``S`` and of its first two derivatives."""
_STIRLING_RANGE = 1 / 16
"""Up to this ``a``, the first term that the series of ``S`` omits is below 2e-18."""

_H_SERIES = np.array([(-1) ** j / (j + 2) for j in range(7)])
_H_DERIVATIVE_SERIES = polynomial.polyder(_H_SERIES)
_H_RANGE = 1e-5
"""Below this ``z^2`` the formula of ``h`` cancels, and the first term that its series omits is below 1e-18."""


def _horner(x: Array, coefficients: Array) -> Array:
    """Evaluate a polynomial, whose constant comes first. Unlike NumPy's, this works in place and skips zeros."""
    out = np.full(x.shape, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        out *= x
        if coefficient:
            out += coefficient
    return out


def _stirling_error(a: Array, order: int) -> Array:
    """Return ``S(a)``, or its first or second derivative in ``a``."""
    out = _horner(a, _STIRLING_SERIES[order])
    large = a > _STIRLING_RANGE
    if not large.any():
        return out
    x = 1 / a[large]
    if order == 0:
        out[large] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * LOG_2PI
        return out
    # The chain rule, with dx / da = -x^2. zeta(2, x) is the trigamma function.
    derivative_in_x = special.digamma(x) - np.log(x) + 0.5 / x
    if order == 1:
        out[large] = -x * x * derivative_in_x
    else:
        out[large] = x**3 * (2 * derivative_in_x + x * special.zeta(2, x) - 1 - 0.5 / x)
    return out


def saturated_poisson(y: Array) -> Array:
    """Return the Poisson log density at ``m = y``, which is 0 for a count of 0."""
    positive = np.where(y > 0, y, 1.0)
    return np.where(y > 0, -0.5 * (LOG_2PI + np.log(positive)) - _stirling_error(1 / positive, 0), 0)


def saturated_gamma(y: Array, alpha: Number, order: int = 0) -> Array:
    """Return what ``alpha`` adds to `saturated_poisson`, or its first or second derivative in ``alpha``."""
    alpha = np.atleast_1d(np.asarray(alpha, float))
    dy = 1 + alpha * y
    a = alpha / dy  # its derivative in alpha is 1 / dy^2
    at_a = _stirling_error(a, order)
    at_alpha = _stirling_error(alpha, order)
    if order == 0:
        return at_a - at_alpha - 0.5 * np.log1p(alpha * y)
    if order == 1:
        return at_a / dy**2 - at_alpha - 0.5 * y / dy
    return (at_a / dy - 2 * y * _stirling_error(a, 1)) / dy**3 - at_alpha + 0.5 * (y / dy) ** 2


def _log1p(x: Array, one_plus_x: Callable[[], Array]) -> Array:
    """Return ``log(1 + x)``. Where the sum would lose four digits or more, ``one_plus_x`` supplies it as a ratio."""
    out = np.log1p(x)
    cancels = x < -0.9999
    if cancels.any():
        out[cancels] = np.log(one_plus_x()[cancels])
    return out


def half_deviance(y: Array, m: Array, alpha: Number) -> Array:
    """Return how far the log density at ``m`` lies below that at ``m = y``."""
    d = 1 + alpha * m
    dy = 1 + alpha * y

    # The first term is y log(y d / (m dy)), and that ratio is 1 + (y - m) / (m dy). Where y is 0 the term is 0, and
    # any positive values serve inside the logarithm.
    empty = y == 0
    safe_y = y + empty
    safe_m = m + empty
    first = y * _log1p((safe_y - safe_m) / (safe_m * dy), lambda: safe_y * d / (safe_m * dy))

    # The second term is log(1 + z) / alpha. It equals r to rounding once z is below 1e-17.
    r = (y - m) / d
    if not np.any(alpha):
        return first - r
    z = alpha * r
    return first - np.where(np.abs(z) < 1e-17, r, _log1p(z, lambda: dy / d) / alpha)


def log_density(y: Array, m: Array, alpha: Number) -> Array:
    """Return the log probability of the count ``y``, with all its constants."""
    return saturated_poisson(y) + saturated_gamma(y, alpha) - half_deviance(y, m, alpha)


def mean_terms(y: Array, m: Array, alpha: Number) -> tuple[Array, Array]:
    """Return the score in ``log m``, which is ``r``, and the observed information, ``m (1 + alpha y) / d^2``."""
    if not np.any(alpha):
        return y - m, m
    over_d = alpha * m
    over_d += 1
    np.reciprocal(over_d, out=over_d)
    score = y - m
    score *= over_d
    information = m * over_d
    information *= over_d
    information *= 1 + alpha * y
    return score, information


def _symbols(y: Array, m: Array, alpha: Number) -> tuple[Array, Array, Array, Array]:
    """Return ``d``, ``r``, ``z`` and ``h(z)``."""
    d = 1 + alpha * m
    r = (y - m) / d
    z = alpha * r
    if not np.any(alpha):
        return d, r, z, np.full(z.shape, 0.5)
    # Inside h, z is taken from the rounded 1 + z. The rounding then cancels against that in the logarithm.
    one_plus_z = (1 + alpha * y) / d
    h = one_plus_z - 1
    z_squared = h * h
    h -= np.log(one_plus_z, out=one_plus_z)
    h /= z_squared
    small = z_squared < _H_RANGE
    h[small] = _horner(z[small], _H_SERIES)
    return d, r, z, h


def weighted_square(y: Array, m: Array, alpha: Number) -> Array:
    """Return ``h r^2``, which is minus the derivative of `half_deviance` in ``alpha``. It is never negative."""
    _, r, _, h = _symbols(y, m, alpha)
    return h * r * r


def summed_weighted_square(y: Array, m: Array, alpha: Array) -> tuple[Array, Array, Array, Array]:
    """Return the sum of `weighted_square`, each row's derivative of it in ``log m``, and the two `mean_terms`.

    This makes few passes over long data, and overwrites ``m``. It uses ``h r^2 = (z - log(1 + z)) / alpha^2`` without
    the series, so the sum's relative error is the rounding unit over a typical ``z``.
    """
    over_d = alpha * m
    over_d += 1
    np.reciprocal(over_d, out=over_d)
    score = y - m
    score *= over_d
    m_over_d = np.multiply(m, over_d, out=m)
    one_plus_z = np.multiply(1 + alpha * y, over_d, out=over_d)
    information = m_over_d * one_plus_z
    numerator = one_plus_z - 1
    numerator -= np.log(one_plus_z, out=one_plus_z)
    in_log_m = np.multiply(m_over_d, -score, out=m_over_d)
    return numerator.sum(axis=-1) / alpha**2, in_log_m, score, information


def weighted_square_terms(y: Array, m: Array, alpha: Number) -> tuple[Array, Array, Array]:
    """Return `weighted_square`, and its derivatives in ``log m`` and in ``alpha``."""
    d, r, z, h = _symbols(y, m, alpha)

    # h'(z) = (1 / (1 + z) - 2 h) / z.
    h_derivative = (d / (1 + alpha * y) - 2 * h) / z
    small = z * z < _H_RANGE
    h_derivative[small] = _horner(z[small], _H_DERIVATIVE_SERIES)

    # In alpha, r has the derivative -r m / d, and z has r / d. The first is also the derivative of h r^2 in log m,
    # since both are the mixed derivative of the log density.
    r_squared = r * r
    return r_squared * h, -r * m / d, r_squared * (r * h_derivative - 2 * h * m) / d


def variance_terms(y: Array, m: Array, alpha: Number) -> tuple[Array, Array, Array]:
    """Return three derivatives of the log density: in ``alpha``, in ``log m`` and ``alpha``, and twice in ``alpha``."""
    square, in_log_m, in_alpha = weighted_square_terms(y, m, alpha)
    return square + saturated_gamma(y, alpha, 1), in_log_m, in_alpha + saturated_gamma(y, alpha, 2)


def draw(rng: np.random.Generator, m: Array, alpha: float) -> Array:
    """Draw a Poisson-gamma count for each entry of ``m``."""
    rate = m * rng.gamma(1 / alpha, alpha, m.shape) if alpha > 0 else m
    return rng.poisson(rate).astype(float)
