"""What the models and results inherit from statsmodels works, or says why not."""

import copy
import inspect
import pickle

import numpy as np
import pytest
import statsmodels.formula
from cases import build, every, fit, frame, latent, quick_fit, quick_fit_model, same
from numpy.testing import assert_allclose
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

from smrhet import CommonRateDifference
from smrhet.base.kinds import KINDS


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if request.param == "formulaic":
        pytest.importorskip("formulaic")
        if not hasattr(statsmodels.formula, "options"):
            pytest.skip("This statsmodels has one engine.")
        monkeypatch.setattr(statsmodels.formula.options, "_formula_engine", "formulaic")


@latent
def test_pairwise_tests_are_of_the_terms_own_parameters(kind, engine):
    res = fit(kind, frame().assign(h=list("pqr" * 6)[:16]), "y ~ x + h")
    q, r = res.params[["h[T.q]", "h[T.r]"]]
    assert_allclose(res.t_test_pairwise("h").result_frame.coef, [q, r, r - q])
    assert res.t_test("h[T.q] = 0").pvalue == pytest.approx(res.pvalues["h[T.q]"])
    assert res.wald_test_terms().table.pvalue["x"] == pytest.approx(res.pvalues["x"])


def test_the_one_pair_of_a_rate_difference(engine):
    res = fit(CommonRateDifference)
    assert_allclose(res.t_test_pairwise("g").result_frame.coef, res.params)


@every
def test_summary_col(kind, engine):
    res = fit(kind)
    assert f"{res.params.iloc[0]:.4f}" in summary_col([res, res]).as_text()


@every
def test_every_member_answers(kind):
    res = fit(kind)
    given = {"params": res.params, "r_matrix": np.eye(len(res.params))[:1]}
    for owner, base in (res.model, LikelihoodModel), (res, LikelihoodModelResults):
        for name in (name for name in dir(base) if not name.startswith("_") and name != "remove_data"):
            member = getattr(owner, name)
            if callable(member):
                options = inspect.signature(member).parameters.values()
                needed = [p.name for p in options if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
                if set(needed) <= given.keys():
                    member(*(given[key] for key in needed))
    same(res, fit(kind))


def our_ancestors(kind):
    """Each of our own classes above ``kind``, with its depth, once for every way in which it is inherited."""
    for base in kind.__bases__:
        if base.__module__.startswith("smrhet"):
            yield base, 1
            yield from ((ancestor, depth + 1) for ancestor, depth in our_ancestors(base))


@pytest.mark.parametrize("name", KINDS)
def test_a_model_is_at_most_three_classes_deep_without_a_diamond(name):
    ancestors, depths = zip(*our_ancestors(KINDS[name].model), strict=True)
    assert max(depths) <= 2
    assert len(set(ancestors)) == len(ancestors)


@every
def test_copies_and_pickles(kind):
    res = quick_fit(kind)
    for twin in copy.copy(res.model), copy.deepcopy(res.model), pickle.loads(pickle.dumps(build(kind))):
        same(quick_fit_model(twin), res)
    prediction = fit(kind).get_prediction()
    assert pickle.loads(pickle.dumps(prediction)).summary_frame().equals(prediction.summary_frame())
