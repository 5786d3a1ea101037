import io
import json
import os
import pickle
import re
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import (
    LATENT_MODELS,
    MODELS,
    build,
    dependent_models,
    every,
    fit,
    fit_model,
    frame,
    later_models,
)
from numpy.testing import assert_allclose
from scipy import stats
from variant_cases import CASES, DATA, kind_named

import smrhet
from smrhet import CommonRateDifference, PoissonHeterogeneity, RandomEffectsMeta
from smrhet.base.results import fit_of
from smrhet.storage import schema

SAVED = Path(__file__).parents[1] / "saved"
FIRST = [kind.__name__ for kind in MODELS]
SECOND = list(later_models())
THIRD = [
    *dependent_models(),
    *(f"{name}-cluster" for name in ("RandomEffectsMeta", "PoissonHeterogeneity", "MultilevelMeta")),
]
FOURTH = [
    *(f"{name}-measure" for name in ("RandomEffectsMeta", "SmoothNPMixture", "MultilevelMeta")),
    *("MultilevelMeta-slopes", "NetworkMeta", "SelectionMeta", "SpatialBinomial", "SpatialPoisson-time"),
]
OF_CASES = {"v1": FIRST, "v2": FIRST + SECOND, "v3": FIRST + SECOND + THIRD, "v4": FIRST + SECOND + THIRD + FOURTH}
"""The files that each format must have from tests/cases.py."""
OF_CASES["v5"] = OF_CASES["v4"]
OF_VARIANTS = {
    "v1": ["SmoothNPMixture-chosen"],
    "v2": ["SmoothNPMixture-chosen"],
    "v3": ["SmoothNPMixture-chosen", "MultilevelMeta-unstructured", "MultilevelMeta-kinship"],
    "v4": [name for name in CASES if name not in OF_CASES["v4"]],
}
"""The same from tests/variant_cases.py."""
OF_VARIANTS["v5"] = OF_VARIANTS["v4"]
CORRECTED = {"SpatialPoisson-time": ("0.3405", "0.4909")}
"""A number that the release printed wrongly, and the right one. A test below shows that it is right."""
FLAT_PROFILES = {"SpatialPoisson-both", "SpatialBinomial-time"}
"""Four areas say so little about a variance that the search leaves the fourth digit of its limits open."""
every_saved = pytest.mark.parametrize(
    ("folder", "name", "kind"),
    [
        pytest.param(folder, name, kind_named(name), id=f"{folder.name}-{name}")
        for folder in sorted(SAVED.glob("v*"))
        for name in OF_CASES[folder.name] + OF_VARIANTS[folder.name]
    ],
)


def saved(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return file.getvalue()


def contents(res):
    with zipfile.ZipFile(io.BytesIO(saved(res))) as archive:
        return frozenset((name, archive.read(name)) for name in archive.namelist())


def reopened(res, **options):
    return smrhet.load(io.BytesIO(saved(res, **options)))


def words_and_numbers(line):
    """Up to format 4, a relative risk, a rate and a mixture's location were each called a risk."""
    line = " ".join(re.sub(r"relative risk|\brate\b|location(?=s and)", "risk", line.lower()).split())
    number = r"-?\d+\.\d+"
    return re.sub(number, "#", line), [float(found) for found in re.findall(number, line)]


# Many files of different formats open to the very same state. Its slow summary and refit are computed once.
SUMMARIES = {}
REFITS = {}


def summary_of(res):
    state = contents(res)
    if state not in SUMMARIES:
        SUMMARIES[state] = str(res.summary())
    return SUMMARIES[state]


def refit_of(model, options=None):
    state = pickle.dumps((model, options))
    if state not in REFITS:
        REFITS[state] = fit_model(model) if options is None else model.fit(**options)
    return REFITS[state]


def assert_has_every_row(summary, earlier, tolerance):
    """A later release may add rows and reword the notes, which follow the last rule."""
    rows = [words_and_numbers(line) for line in summary.splitlines()]
    earlier_rows = earlier.rpartition("=" * 80)[0].splitlines()
    assert len(earlier_rows) > 8
    for line in earlier_rows:
        words, numbers = words_and_numbers(line)
        assert any(words == other and np.allclose(numbers, values, tolerance, 0) for other, values in rows), line


@every_saved
def test_files_of_every_released_format_open_whole(folder, name, kind):
    seen = json.loads((folder / f"{name}.json").read_text())
    whole = smrhet.load(folder / f"{name}.smrhet")
    bare = smrhet.load(folder / f"{name}-no-data.smrhet")
    # A pickle that opens to the very same state needs none of the checks below, whose summaries are slow.
    unpickled = pickle.loads((folder / f"{name}.pickle").read_bytes())
    assert type(unpickled) is type(whole) and contents(unpickled) == contents(whole)
    for res in whole, bare:
        assert type(res.model) is kind
        if res is bare:
            assert str(res.summary()).startswith(seen["summary"])
        elif res.cov_type != "integrated" or folder.name >= "v4":
            earlier = seen["summary"].replace(*CORRECTED[name]) if name in CORRECTED else seen["summary"]
            assert_has_every_row(summary_of(res), earlier, 1e-3 if name in FLAT_PROFILES else 1e-6)
        else:  # a mixture's slopes get the errors of a new fit
            assert_allclose(res.bse, refit_of(res.model).bse, 1e-3)
        assert_allclose(res.params, bare.params, 1e-12)
        if name not in ("TableMeta-risks", "TableMeta-mh"):  # they have no likelihood
            assert_allclose(res.llf, bare.llf, 1e-12)
        if res is not bare or kind is not CommonRateDifference:
            assert_allclose(res.predict(DATA), seen["predictions"], 1e-12)


def test_a_saved_map_over_time_gets_the_limit_of_its_higher_mode():
    """The release followed the profile of tau2 at a spatial share of 0. At a share of 1 it is higher."""
    res = smrhet.load(SAVED / "v4" / "SpatialPoisson-time.smrhet")
    right_limit = float(CORRECTED["SpatialPoisson-time"][1])
    # The best other parameters at that limit, from SciPy's L-BFGS-B started at both shares.
    best = [0.671, 0.008, right_limit, 1, 0, 0.615]
    assert 2 * (res.llf - res.model.loglike(best)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_the_current_format_has_committed_files():
    header = json.loads(zipfile.ZipFile(io.BytesIO(saved(fit(RandomEffectsMeta)))).read("smrhet.json"))
    assert set(schema.MODELS) <= {path.stem for path in SAVED.glob(f"v{header['version']}/*.smrhet")}


@every
def test_a_reopened_result_can_do_everything(kind):
    res = fit(kind)
    twin = type(res).load(io.BytesIO(saved(res)))
    pd.testing.assert_series_equal(twin.resid, res.resid)
    pd.testing.assert_frame_equal(twin.bootstrap(2, rng=1).params, res.bootstrap(2, rng=1).params)
    assert pickle.loads(pickle.dumps(res.model)).loglike(res.params) == res.llf


@pytest.mark.parametrize(
    "term",
    [
        "bs(x, df=4)",
        "cr(x, df=3) - 1",
        "standardize(x):C(g, Sum)",
        "C(s > cut)",
        "np.log(w) + C(s)",
        "pd.cut(x, [-9, 0, 9])",
    ],
)
def test_formulas_are_rebuilt_without_the_data(term):
    cut = 3  # noqa: F841
    res = RandomEffectsMeta.from_formula(f"y ~ {term}", frame(), variance="w").fit()
    assert_allclose(reopened(res, remove_data=True).predict(frame()[3:6]), res.fittedvalues[3:6])


def test_a_local_function_is_named_when_it_is_needed():
    def mine(x):
        return x**2

    res = RandomEffectsMeta.from_formula("y ~ mine(x)", frame(), variance="w").fit()
    assert str(reopened(res).summary()) == str(res.summary())
    with pytest.raises(ValueError, match="uses 'mine'"):
        reopened(res).predict(frame())


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-20", periods=16, tz="Europe/Berlin"),
        pd.period_range("2020-01", periods=16, freq="M"),
        pd.MultiIndex.from_product([["ä", "b"], range(8)], names=["x1", None]),
        pd.interval_range(0, 16),
        pd.Index([1.5, "a"] * 8, name="mixed"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_labels_survive(index):
    found = reopened(fit(RandomEffectsMeta, frame().set_axis(index))).resid.index
    assert (list(found), list(found.names)) == (list(index), list(index.names))


@pytest.mark.parametrize("kind", LATENT_MODELS)
def test_only_what_is_needed_is_saved(kind):
    res = fit(kind, frame().assign(note="confidential"))
    assert b"confidential" not in saved(res) + pickle.dumps(res) + pickle.dumps(res.model)
    for trace in b"row 11", np.float64(10.4).tobytes():
        assert trace in saved(res)
        assert trace not in saved(res, remove_data=True)
    assert len(res.posterior()) == 16


def test_remove_data_leaves_other_results_alone():
    model = build(PoissonHeterogeneity, formula="y ~ 1")
    res = model.fit("linear", weights="w")
    other = model.fit("marshall")
    res.remove_data()
    assert res.model.endog is None
    assert_allclose(
        [res.aic, res.psh, res.mu, *res.conf_int()[1]], [other.aic, other.psh, other.mu, *other.conf_int()[1]]
    )
    assert len(other.posterior()) == 16
    with pytest.raises(ValueError, match="remove_data"):
        res.posterior()


def test_damaged_and_newer_files():
    content = saved(fit(RandomEffectsMeta))
    for damaged in b"", b"y,w\n1,2\n", content[:100], content[:-10], content.replace(b"row 11", b"row 12"):
        with pytest.raises(ValueError, match="truncated or damaged"):
            smrhet.load(io.BytesIO(damaged))
    newer = io.BytesIO()
    with zipfile.ZipFile(newer, "w") as archive:
        archive.writestr("smrhet.json", json.dumps({"format": "smrhet", "version": 99}))
    with pytest.raises(ValueError, match="version 99 by a newer smrhet"):
        smrhet.load(io.BytesIO(newer.getvalue()))


def test_a_failed_save_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "fit.smrhet"
    fit(RandomEffectsMeta).save(path)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit(PoissonHeterogeneity).save(str(path))
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@every
def test_the_schema_holds_every_field_of_the_records(kind):
    fitted = fit_of(fit(kind))
    own = schema.MODELS[kind.__name__]
    for record, keys, apart in [
        (fitted, schema.FIT + own.fit, {"family", "clusters"}),
        (fitted.family, own.family, {"rows"}),
        (fitted.rows, schema.DESIGN, {"spec", "stored"}),
        (fitted.rows.spec, schema.SPEC, {"coding"}),
    ]:
        assert {field.name for field in fields(record)} == {key.attribute or key.name for key in keys} | apart


def test_the_manual_names_every_key():
    page = (Path(__file__).parents[2] / "docs" / "saved-format.md").read_text(encoding="utf-8")
    own = [key for model in schema.MODELS.values() for key in model.family + model.fit]
    keys = [*schema.SPEC, *schema.DESIGN, *schema.TABLE, *schema.FIT, *schema.KEPT, *own]
    assert [key.name for key in keys if f"`{key.name}`" not in page] == []


@every_saved
def test_pickled_models_of_every_released_format_fit_as_before(folder, name, kind):
    model = pickle.loads((folder / f"{name}-model.pickle").read_bytes())
    assert type(model) is kind
    earlier = smrhet.load(folder / f"{name}.smrhet")
    options = CASES[name].fit_options if name in OF_VARIANTS[folder.name] else None
    if name == "MultilevelMeta-slopes":  # its correlation was fixed, which is an option of the fit and not of the model
        options = {"fixed": earlier.params.iloc[-1:].to_dict()}
    res = refit_of(model, options)
    assert_allclose(res.params, earlier.params, 1e-6, 1e-9)


def test_what_methods_returned_still_unpickles_from_its_old_path():
    test = fit(RandomEffectsMeta).test_homogeneity()
    old = pickle.dumps(test, 0).replace(type(test).__module__.encode(), b"smrhet.base.hypothesis")
    assert pickle.loads(old) == test
    assert pickle.loads(b"csmrhet.effects.of_means\nfisher_z\n.") is smrhet.effects.fisher_z


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_pickled_predictions_of_earlier_releases_give_their_intervals(version):
    saved_predictions = pickle.loads((SAVED / version / "predictions.pickle").read_bytes())
    assert len(saved_predictions) >= 12
    for prediction, table in saved_predictions:
        assert_allclose(prediction.summary_frame(), table, 1e-5)
