"""The chi-square test that rows differ by no more than chance and their covariates explain."""

import numpy as np

from ..numerics.normal.sample import Sample
from ..numerics.stacks import quiet
from ..numerics.variance import moments
from .hypothesis import HypothesisTest, chi_square_test


@quiet
def test_homogeneity(name: str, sample: Sample) -> HypothesisTest:
    """Refer the weighted sum of squared residuals, without heterogeneity, to chi-square. ``name`` labels it."""
    return chi_square_test(name, moments.chi_square(sample, np.zeros(1))[0], sample.df[0])
