"""One small frame that every model can fit, and the call that fits each."""

import copy
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smrhet import (
    BinomialHeterogeneity,
    CommonRateDifference,
    MultilevelMeta,
    NetworkMeta,
    PoissonHeterogeneity,
    PoissonLogNormal,
    PoissonMixture,
    RandomEffectsMeta,
    SelectionMeta,
    SmoothNPMixture,
    SpatialBinomial,
    SpatialPoisson,
    TableMeta,
    effects,
)

EFFECT_MODELS = [RandomEffectsMeta, SmoothNPMixture]
COUNT_MODELS = [PoissonHeterogeneity, PoissonMixture]
LATENT_MODELS = EFFECT_MODELS + COUNT_MODELS
MODELS = [*LATENT_MODELS, CommonRateDifference]

every = pytest.mark.parametrize("kind", MODELS)
latent = pytest.mark.parametrize("kind", LATENT_MODELS)
of_effects = pytest.mark.parametrize("kind", EFFECT_MODELS)
of_counts = pytest.mark.parametrize("kind", [*COUNT_MODELS, CommonRateDifference])


def frame():
    """``y`` is a count and ``w`` its variance, expected count or time."""
    y = [3, 21, 5, 30, 2, 9, 41, 4, 26, 6, 35, 12, 7, 48, 3, 19]
    w = [4.1, 5.2, 6.3, 7.9, 3.3, 8.4, 9.6, 5.5, 6.1, 7.2, 8.8, 9.1, 6.6, 10.4, 4.7, 4.4]
    x = [0.3, -1.2, 0.8, 0.1, -0.6, 1.5, 0.4, -0.9, -0.2, 1.1, 0.7, -1.4, 0.2, 0.9, -0.5, 0.6]
    columns = {"y": y, "w": w, "x": x, "g": list("ab") * 8, "s": np.arange(16) // 2}
    return pd.DataFrame(columns, pd.Index([f"row {i}" for i in range(16)], name="name"))


def argument(kind):
    return "variance" if kind in EFFECT_MODELS else "expected" if kind in COUNT_MODELS else "time"


def variance_name(kind):
    return "tau2" if kind in EFFECT_MODELS else "alpha"


def build(kind, data=None, formula=None, **options):
    given = {argument(kind): "w"} | ({"strata": "s"} if kind is CommonRateDifference else {})
    formula = formula or ("y ~ g" if kind is CommonRateDifference else "y ~ x")
    return kind.from_formula(formula, frame() if data is None else data, **given | options)


def fit_model(model, **options):
    mixture = isinstance(model, SmoothNPMixture | PoissonMixture)
    return model.fit(**({"n_components": 2} if mixture else {}) | options)


@cache
def _plain_fit(kind, formula):
    return fit_model(build(kind, formula=formula))


def fit(kind, data=None, formula=None, **options):
    if data is None and not options:  # many tests start from these, and each gets a copy that it may change
        return copy.copy(_plain_fit(kind, formula))
    return fit_model(build(kind, data, formula, **options))


def quick_fit_model(model):
    """For tests of the data and not of the search: a mixture gets one component, and errors that need no averaging."""
    mixture = isinstance(model, SmoothNPMixture | PoissonMixture)
    return model.fit(n_components=1, cov_type="nonrobust") if mixture else model.fit()


def quick_fit(kind, data=None, formula=None, **options):
    return quick_fit_model(build(kind, data, formula, **options))


def spoiled(**cells):
    data = frame().astype({name: object if isinstance(value, str) else float for name, value in cells.items()})
    data.loc["row 2", list(cells)] = list(cells.values())
    return data


def same(res, other):
    assert_allclose(
        [*res.params, *res.bse, res.llf, res.bic], [*other.params, *other.bse, other.llf, other.bic], 1e-6, 1e-9
    )


ARMS = {"study": "trial", "treatment": "drug", "versus": "control", "reference": "placebo"}
"""The columns of `later_frame` that make each row a trial in a network of ten treatments."""


def later_frame(data=None):
    data = frame() if data is None else data
    trial = np.arange(len(data))
    data = data.assign(trial=trial, drug=trial % 9, control=np.where(trial < 14, "placebo", "0"))
    return data.assign(n=60, other=np.round(data.w), shift=np.log(data.w / 40))


def later_models(data=None, formula="y ~ x"):
    """The models that came after format version 1, by name."""
    data = later_frame(data)
    table = {"n1": "n", "events0": "other", "n0": "n"}
    return {
        "PoissonLogNormal": PoissonLogNormal.from_formula(formula, data, expected="w"),
        "BinomialHeterogeneity": BinomialHeterogeneity.from_formula(formula, data, trials="n"),
        "BinomialHeterogeneity-offset": BinomialHeterogeneity.from_formula(formula, data, trials="n", offset="shift"),
        "TableMeta": TableMeta.from_formula(formula, data, **table),
        "TableMeta-rates": TableMeta.from_formula(formula, data, **table, measure="rate-ratio"),
        "TableMeta-risks": TableMeta.from_formula("y ~ 1", data, **table, measure="risk-ratio"),
    }


def dependent_models(formula="y ~ x"):
    """The models that came with format version 3, by name."""
    data = later_frame()
    data = data.assign(study=np.arange(len(data)) // 3)
    chain, errors = {a: [b] for a, b in pairwise(data.index)}, effects.covariance(data.w, data.study, rho=0.3)
    return {
        "MultilevelMeta": MultilevelMeta.from_formula(formula, data, variance="w", random="study/row"),
        "MultilevelMeta-outcomes": MultilevelMeta.from_formula(
            formula, data, covariance=errors, random="g | study", structure="exchangeable"
        ),
        "SpatialPoisson": SpatialPoisson.from_formula(formula, data, expected="w", adjacency=chain),
    }


def clustered_fits(formula="y ~ x"):
    models = {kind.__name__: build(kind, formula=formula) for kind in (RandomEffectsMeta, PoissonHeterogeneity)}
    models["MultilevelMeta"] = dependent_models(formula)["MultilevelMeta"]
    groups = np.arange(len(frame())) // 3
    return {f"{name}-cluster": model.fit(cov_type="cluster", groups=groups) for name, model in models.items()}


def measured_fits():
    """What came with format version 4: a measure, a statistic in the formula, and the label of a dropped row."""
    data = frame().assign(y=lambda d: np.log(d.y / 15).mask(d.index == "row 2"), w=lambda d: d.w / 50)
    options = {"formula": "y ~ I(x - x.mean())", "measure": "risk-ratio"}
    repeated = data.assign(study=np.arange(len(data)) // 3, time=np.arange(len(data)) % 3)
    return {
        "RandomEffectsMeta-measure": fit(RandomEffectsMeta, data, **options),
        "SmoothNPMixture-measure": fit(SmoothNPMixture, data, **options),
        "NetworkMeta": NetworkMeta.from_formula(data=later_frame(data), variance="w", **ARMS, **options).fit(),
        "MultilevelMeta-slopes": MultilevelMeta.from_formula(
            data=repeated, variance="w", random=["time | study", "0 + x | study"], structure="ar1", **options
        ).fit(fixed={"rho[time | study]": 0.5}),
        "SelectionMeta": SelectionMeta.from_formula(data=data, variance="w", alternative="less", **options).fit(),
        "MultilevelMeta-measure": MultilevelMeta.from_formula(data=data, variance="w", random="s/row", **options).fit(),
    }


def mapped_fits():
    """What came with format version 4 for maps: areas and periods, proportions, and suppressed counts."""
    data = later_frame()
    area, period = np.divmod(np.arange(len(data)), 3)
    data = data.assign(area=area, year=2020 + period, y=data.y.mask(data.y <= data.y.min()))
    own = {"adjacency": list(pairwise(range(area.max() + 1))), "area": "area"}
    hidden = (0, int(later_frame().y.min()))
    return {
        "SpatialPoisson-time": SpatialPoisson.from_formula("y ~ x", data, expected="w", time="year", **own).fit(),
        "SpatialBinomial": SpatialBinomial.from_formula("y ~ x", data, trials="n", suppressed=hidden, **own).fit(),
    }


later = pytest.mark.parametrize("name", later_models())
