"""What must hold for every model, and for each of its variants in tests/variant_cases.py."""

import inspect
import io
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from variant_cases import CASES, DATA, first_fit, fitted, side_inputs

import smrhet
from smrhet import effects

MODELS = [name for name in CASES if "-" not in name]
every_model = pytest.mark.parametrize("name", MODELS)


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
    likelihood = [res.llf] if hasattr(res, "llf") else []  # a risk difference of tables has none
    return np.concatenate([res.params, res.bse, likelihood, predictions]), plotted(res, original_label)


@cache
def as_first_given(name):
    return numbers(first_fit(name), {})


def test_every_model_is_listed():
    assert set(MODELS) == {name.removesuffix("Results") for name in smrhet.__all__ if name.endswith("Results")}


def assert_nothing_changes(name, seed, relabel, sort_by):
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
@settings(max_examples=3)
@given(seed=st.integers(0, 999), relabel=st.booleans(), sort_by=st.sampled_from([None, "y", ["g", "x"]]))
def test_order_labels_and_saving_change_no_number(name, seed, relabel, sort_by):
    assert_nothing_changes(name, seed, relabel, sort_by)


@pytest.mark.parametrize("name", [name for name in CASES if name not in MODELS])
def test_nor_do_they_in_any_variant(name):
    assert_nothing_changes(name, seed=1, relabel=True, sort_by=None)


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
