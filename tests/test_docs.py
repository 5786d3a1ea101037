"""The examples of the README, the manual and the docstrings run."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import smrhet

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: blocks
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", path.read_text(encoding="utf-8"), re.S | re.M))
}


@pytest.mark.parametrize("page", PAGES)
def test_examples_run_without_warnings(page, tmp_path, monkeypatch, recwarn):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for block in PAGES[page]:
        exec(block, scope)
    plt.close("all")
    assert not [str(w.message) for w in recwarn if not issubclass(w.category, DeprecationWarning | ResourceWarning)]


def test_the_table_of_members_says_which_models_lack_them():
    every = {name.removesuffix("Results") for name in smrhet.__all__ if name.endswith("Results")}
    counts = {"PoissonHeterogeneity", "PoissonLogNormal", "PoissonMixture", "SpatialPoisson"}
    groups = {
        "": set(),
        "rate differences": {"CommonRateDifference"},
        "poisson mixtures": {"PoissonMixture"},
        "mixtures": {"PoissonMixture", "SmoothNPMixture"},
        "multilevel": {"MultilevelMeta"},
        "spatial": {"SpatialPoisson"},
        "counts": counts,
        "all but counts": every - counts,
    }
    table = (ROOT / "docs" / "results.md").read_text(encoding="utf-8").split("| Missing in |")[1].split("\n\n")[0]
    rows = [line.split("|") for line in table.splitlines()[2:]]
    assert len(rows) > 15
    for _, members, _, missing, _ in rows:
        lacking = set().union(*(groups[word.strip().lower()] for word in missing.split(",")))
        for member in re.findall(r"`(\w+)`", members):
            assert {name for name in every if not hasattr(getattr(smrhet, f"{name}Results"), member)} == lacking, member


def test_docstrings():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(smrhet.__path__, "smrhet.")]
    outcomes = [doctest.testmod(module) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 20
    assert not any(outcome.failed for outcome in outcomes)


def test_quickstart(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "docs" / "quickstart.py")
    printed = capsys.readouterr().out
    assert re.search(r"^tau2 +0\.5163", printed, re.M)
    assert re.search(r"^normal .* 29\.33 +30\.46", printed, re.M)  # metafor's AIC and BIC


@pytest.mark.parametrize("name", smrhet.__all__)
def test_public_names_are_in_the_reference(name):
    assert f"::: smrhet.{name}\n" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
