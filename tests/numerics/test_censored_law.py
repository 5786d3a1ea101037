"""The law of counts that are known only to lie in a range, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from smrhet.numerics.exact import laws, quadrature
from smrhet.numerics.exact.censored import Censored

SIZES = np.array([3.0, 12.0, 40.0, 7.0])
HIDDEN = np.array([True, True, True, False])
THETA = np.array([0.4, -1.0, -0.3, 0.2])


def probability(kind, low, high, theta):
    counts = np.arange(low, high + 1)[:, None]
    law = stats.poisson(SIZES * np.exp(theta)) if kind == "poisson" else stats.binom(SIZES, special.expit(theta))
    return np.where(HIDDEN, law.pmf(counts).sum(axis=0), law.pmf(6))


def censored(kind, low, high):
    whole = laws.Poisson(SIZES) if kind == "poisson" else laws.Binomial(np.array([SIZES, np.zeros(4)]))
    law = Censored.of(whole, HIDDEN, low, high)
    return law, law.stand_ins(np.where(HIDDEN, np.nan, 6))


@pytest.mark.parametrize("kind", ["poisson", "binomial"])
@pytest.mark.parametrize(("low", "high"), [(0, 4), (1, 9), (2, 2)])
def test_the_density_is_the_sum_over_the_range_and_has_these_derivatives(kind, low, high):
    law, y = censored(kind, low, high)
    rows = np.arange(4)
    here = law.near(y, THETA, rows)
    np.testing.assert_allclose(here.log_density(), np.log(probability(kind, low, high, THETA)), atol=1e-12)
    up = law.near(y, THETA + 1e-5, rows)
    down = law.near(y, THETA - 1e-5, rows)
    np.testing.assert_allclose(here.residual, (up.log_density() - down.log_density()) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(here.second, (down.residual - up.residual) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(here.third, (up.second - down.second) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(here.fourth, (up.third - down.third) / 2e-5, atol=1e-6)


@pytest.mark.parametrize("kind", ["poisson", "binomial"])
def test_quadrature_integrates_it(kind):
    law, y = censored(kind, 0, 9)
    grid = np.linspace(-8, 8, 201)
    values = [probability(kind, 0, 9, THETA + 0.7 * z) * stats.norm.pdf(z) for z in grid]
    found = quadrature.integrate(law, y, THETA, 0.49)
    np.testing.assert_allclose(found.log_density, np.log(integrate.trapezoid(values, grid, axis=0)), atol=1e-6)
