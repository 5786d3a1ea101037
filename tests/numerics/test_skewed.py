"""Normal scores that are given a skewness."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from smrhet.numerics.posterior.skewed import with_skewness


@pytest.mark.parametrize("shape", [0.05, 0.3, 1, 4.4, 9.9])
def test_very_skewed_values_are_the_quantiles_of_a_log_gamma(shape):
    law = stats.loggamma(shape)
    scores = np.linspace(-5, 5, 38)
    expected = (law.ppf(special.ndtr(scores)) - law.mean()) / law.std()
    values = with_skewness(np.column_stack([scores, -scores]), law.stats("s") * np.array([1, -1]))
    assert_allclose(values, np.column_stack([expected, -expected]), atol=1e-4)
