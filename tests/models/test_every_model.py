"""What must hold for every model. A new model joins these tests with one line in `MODELS`."""

import inspect
import io
from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import ARMS, fit_model, later_frame
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import smrhet
from smrhet import effects

# Each model's formula and its other arguments, from the side inputs.
MODELS = {
    "RandomEffectsMeta": lambda side: ("z ~ I(x - x.mean())", {"variance": side.v, "measure": "risk-ratio"}),
    "SmoothNPMixture": lambda side: ("z ~ 1", {"variance": side.v, "measure": "fisher-z"}),
    "MultilevelMeta": lambda side: ("z ~ x", {"covariance": side.covariance, "random": "s/row"}),
    "SelectionMeta": lambda side: ("z ~ x", {"variance": side.v, "steps": [0.1], "alternative": "less"}),
    "NetworkMeta": lambda side: ("z ~ x", {"variance": side.v, **ARMS}),
    "TableMeta": lambda side: ("y ~ 1", {"n1": "n", "events0": side.events, "n0": "n"}),
    "BinomialHeterogeneity": lambda side: ("y ~ g", {"trials": side.events + 50}),
    "PoissonHeterogeneity": lambda side: ("y ~ I(x / x.max())", {"expected": side.w}),
    "PoissonLogNormal": lambda side: ("y ~ 1", {"expected": side.w}),
    "PoissonMixture": lambda side: ("y ~ 1", {"expected": side.w}),
    "SpatialPoisson": lambda side: ("y ~ x", {"expected": side.w, "adjacency": side.pairs}),
    "SpatialBinomial": lambda side: ("y ~ 1", {"trials": side.events + 50, "adjacency": side.pairs}),
    "CommonRateDifference": lambda side: ("y ~ g", {"time": "w", "strata": "s"}),
}
every_model = pytest.mark.parametrize("name", MODELS)
DATA = later_frame().assign(z=lambda d: np.log(d.y / 15), v=lambda d: d.w / 50)


def side_inputs(data):
    """What users make beside the frame, and may well make before they sort it."""
    covariance = effects.covariance("v", "s", rho=0.4, data=data)
    pairs = pd.DataFrame(pairwise(data.index))
    return SimpleNamespace(v=data.v, w=data.w, events=data.other, covariance=covariance, pairs=pairs)


def fitted(name, data, side):
    formula, arguments = MODELS[name](side)
    return fit_model(getattr(smrhet, name).from_formula(formula, data, **arguments))


def plotted(res, original_label):
    """The texts on each line of the forest plot, by the line's label."""
    no_interval = {"prediction": None} if hasattr(res, "posterior") else {}
    figure = res.plot_forest(**no_interval)
    lines = {}
    for text in figure.axes[0].texts:
        lines.setdefault(text.xy[1], []).append(text.get_text())
    plt.close(figure)
    return {original_label.get(label, label): cells for label, *cells in lines.values()}


def needed_by_new_rows(res):
    return {"expected": 5.0} if "expected" in inspect.signature(res.predict).parameters else {}


def numbers(res, original_label):
    """The estimates, the predictions for three new rows, and the numbers in the forest plot."""
    per_row = needed_by_new_rows(res)
    predictions = res.predict(DATA[3:6], **per_row)
    return np.concatenate([res.params, res.bse, [res.llf], predictions]), plotted(res, original_label)


@cache
def as_first_given(name):
    return numbers(fitted(name, DATA, side_inputs(DATA)), {})


def test_every_model_is_listed():
    assert set(MODELS) == {name.removesuffix("Results") for name in smrhet.__all__ if name.endswith("Results")}


@every_model
@settings(max_examples=3)
@given(seed=st.integers(0, 999), relabel=st.booleans(), sort_by=st.sampled_from([None, "y", ["g", "x"]]))
def test_order_labels_and_saving_change_no_number(name, seed, relabel, sort_by):
    rng = np.random.default_rng(seed)
    data = DATA.set_axis(pd.Index(rng.permutation(len(DATA)) + 100, name="name")) if relabel else DATA
    original_label = dict(zip(map(str, data.index), DATA.index, strict=True))
    side = side_inputs(data)
    data = data.sample(frac=1, random_state=seed) if sort_by is None else data.sort_values(sort_by)
    file = io.BytesIO()
    fitted(name, data, side).save(file)
    values, lines = numbers(smrhet.load(io.BytesIO(file.getvalue())), original_label)
    wanted_values, wanted_lines = as_first_given(name)
    assert_allclose(values, wanted_values, rtol=1e-4, atol=1e-6)
    assert lines == wanted_lines
    assert len(lines) > 8


@every_model
def test_results_own_their_labels(name):
    data = DATA.copy().rename_axis("code")
    res = fitted(name, data, side_inputs(data))
    per_row = needed_by_new_rows(res)
    calls = [lambda: res.fittedvalues, res.predict, lambda: res.predict(data, **per_row)]
    calls += [lambda: res.weights] if hasattr(res, "weights") else []
    calls += [res.outliers] if hasattr(res, "outliers") else []
    for call in calls:
        names = call().index.names
        call().index.names = [f"changed {i}" for i in range(len(names))]
        assert call().index.names == names
    assert data.index.name == "code"
    before = res.fittedvalues.index.names
    data.index.name = "changed"
    assert res.fittedvalues.index.names == before


def test_functions_own_their_labels():
    data = DATA.copy().rename_axis("code")
    tables = smrhet.smr(data.y, data.w), effects.log_smr(data.y, data.w), effects.log_smr("y", "w", data=data)
    for table in tables:
        table.index.name = "changed"
    assert data.index.name == "code"
