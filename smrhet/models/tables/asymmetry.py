"""Tests of an asymmetric funnel of 2x2 tables.

A log odds ratio and its standard error come from the same cells, and so are correlated without any bias. Harbord's test
avoids that. It is Egger's regression with ``Z / V`` as the effect and ``1 / V`` as its variance, where ``Z`` is the
score of the log ratio at no effect, and ``V`` is the variance of ``Z``, which depends on the margins alone.

Harbord RM, Egger M, Sterne JAC (2006). A modified test for small-study effects in meta-analyses of controlled trials
with binary endpoints. Statistics in Medicine 25, 3443-3457.
"""

from typing import cast

import numpy as np

from ...families.tables import Tables
from ...inference import asymmetry, small_studies
from ...inference.hypothesis import HypothesisTest
from ...inference.one_variance import OneVarianceFit
from ...numerics.stacks import Array, quiet
from ...numerics.tables import pooling
from ...support import options


def _risk_ratio_score(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """From two binomial likelihoods, with the common risk at its estimate."""
    n = a + b + c + d
    return (a * d - b * c) / (b + d), (a + b) * (c + d) * (a + c) / (n * (b + d))


def _rate_ratio_score(a: Array, c: Array, time1: Array, time0: Array) -> tuple[Array, Array]:
    """Given all the events, those of group 1 are binomial, with its share of the time as their probability."""
    time = time1 + time0
    return a - (a + c) * time1 / time, (a + c) * time1 * time0 / time**2


_SCORES = {
    "odds-ratio": pooling.observed_less_expected,
    "risk-ratio": _risk_ratio_score,
    "rate-ratio": _rate_ratio_score,
    "risk-difference": pooling.observed_less_expected,
}
"""``Z`` and ``V`` from a table's cells. Risk differences are tested on their odds ratios, as in R's meta."""


@quiet
def test_asymmetry(fit: OneVarianceFit, method: str) -> HypothesisTest:
    """Check the user's ``method``, and test the tables that say something about the effect."""
    method = options.choice("method", method, ("harbord", "egger", "begg"))
    family = cast(Tables, fit.family)
    if method != "harbord":
        return small_studies.classical_test(fit, method)
    score, variance = _SCORES[family.effect_measure](*family.cells(fit.rows.endog))
    used = family.varies & np.isfinite(variance) & (variance > 0)
    effects = score[used] / variance[used]
    return asymmetry.classical_regression("Harbord's", effects, 1 / variance[used], fit.rows.exog[used])
