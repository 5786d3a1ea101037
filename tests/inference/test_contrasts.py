"""Tests of coefficients."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from cases import build, fit, frame
from numpy.testing import assert_allclose

from smrhet import RandomEffectsMeta


def test_tests_of_coefficients_are_those_of_weighted_least_squares():
    data = frame().assign(h=list("pqrq") * 4)
    res = build(RandomEffectsMeta, data, "y ~ h + x").fit(cov_type="knapp-hartung")
    peer = smf.wls("y ~ h + x", data, weights=1 / (data.w + res.tau2)).fit()
    assert_allclose(
        res.t_test("x = 1, h[T.q] = h[T.r]").summary_frame(), peer.t_test("x = 1, h[T.q] = h[T.r]").summary_frame()
    )
    assert_allclose(res.wald_test(np.eye(4)[1:]).pvalue, peer.f_pvalue)
    assert_allclose(res.f_test((np.eye(5)[3:4], [2])).fvalue, peer.f_test("x = 2").fvalue)
    assert_allclose(res.wald_test_terms().table.astype(float), peer.wald_test_terms(scalar=True).table.astype(float))
    assert_allclose(res.t_test_pairwise("h").result_frame.coef, peer.t_test_pairwise("h").result_frame.coef)
    assert res.cov_params(column=1) == res.cov_params(column="h[T.q]") == pytest.approx(peer.cov_params().iloc[1, 1])
    assert (res.df_model, res.df_resid) == (peer.df_model, peer.df_resid)
    assert np.isnan(res.pvalues["tau2"])


def test_wald_tests_do_not_depend_on_units():
    data = frame().assign(big=lambda d: d.s * 1e12)
    tests = [fit(RandomEffectsMeta, data, f"y ~ x + {name}").test_moderators() for name in ("s", "big")]
    assert (tests[0].statistic, 2) == pytest.approx((tests[1].statistic, tests[1].df))
