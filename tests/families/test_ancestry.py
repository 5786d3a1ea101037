"""Families and fits stay shallow, so that a reader finds a member in at most three classes."""

import pytest

from smrhet.families import counts, effects, exact, proportions, rate_pairs, tables
from smrhet.inference.exact_fit import ExactFit
from smrhet.models.meta.fit import MetaFit
from smrhet.models.poisson.fit import PoissonFit
from smrhet.models.tables.fit import PooledFit

FAMILIES = [effects.Effects, counts.Counts, exact.LogNormalCounts, proportions.OddsAgainstOffset, rate_pairs.RatePairs]
FAMILIES += [tables.OddsRatios, tables.RateRatios, tables.RiskRatios, tables.RiskDifferences]


def paths_to_the_roots(kind):
    bases = [base for base in kind.__bases__ if base.__module__.startswith("smrhet")]
    return [[kind, *path] for base in bases for path in paths_to_the_roots(base)] or [[kind]]


@pytest.mark.parametrize("kind", [*FAMILIES, ExactFit, MetaFit, PoissonFit, PooledFit])
def test_three_deep_and_no_diamond(kind):
    paths = paths_to_the_roots(kind)
    assert max(map(len, paths)) <= 3
    assert len({path[-1] for path in paths}) == len(paths)
