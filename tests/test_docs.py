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
PAGES = {path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLES = {name: re.findall(r"^```python\n(.*?)^```", text, re.S | re.M) for name, text in PAGES.items()}
# The manual's build runs every page, and fails on an error or a warning. These slow pages are left to it.
SLOW_PAGES = {
    "choosing.md",
    "gallery.md",
    "multilevel.md",
    "selection.md",
    "panels.md",
    "repeated-measures.md",
    "spatial.md",
    "tables.md",
    "tutorial-map.md",
    "tutorial-trials.md",
}


@pytest.mark.parametrize("page", [name for name in PAGES if EXAMPLES[name] and name not in SLOW_PAGES])
def test_examples_run_without_warnings(page, tmp_path, monkeypatch, recwarn):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for block in EXAMPLES[page]:
        exec(block, scope)
    plt.close("all")
    assert not [str(w.message) for w in recwarn if not issubclass(w.category, DeprecationWarning | ResourceWarning)]


def test_docstrings():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(smrhet.__path__, "smrhet.")]
    # testmod would also start its debugger for each of the thousands of docstrings that have no example.
    docstrings = [found for module in modules for found in doctest.DocTestFinder().find(module) if found.examples]
    outcomes = [doctest.DocTestRunner(verbose=False).run(docstring) for docstring in docstrings]
    assert sum(outcome.attempted for outcome in outcomes) > 20
    assert not any(outcome.failed for outcome in outcomes)


def test_quickstart(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "docs" / "quickstart.py")
    printed = capsys.readouterr().out
    assert re.search(r"^tau2 +0\.5163", printed, re.M)
    assert re.search(r"^normal .* 29\.33 +30\.46", printed, re.M)  # metafor's AIC and BIC


def test_public_names_are_in_the_reference():
    listed = runpy.run_path(ROOT / "docs" / "hooks" / "public_names.py")["public_objects"]()
    assert {f"smrhet.{name}" for name in smrhet.__all__} <= set(listed)
    returned = {"BatchResults", "BootstrapResults", "HypothesisTest", "Influence", "PredictionResults", "Summary"}
    assert returned <= {path.rpartition(".")[2] for path in listed}


def test_the_gallery_shows_every_plot():
    plots = {member for name in smrhet.__all__ for member in dir(getattr(smrhet, name)) if member.startswith("plot_")}
    assert plots == set(re.findall(r"\.(plot_\w+)\(", PAGES["gallery.md"]))


def test_every_cited_source_is_in_the_references():
    listed = set(re.findall(r"^- ([\w-]+) [^(]*\((\d{4})\)", PAGES["references.md"], re.M))
    author = r"[A-Z][\w-]+"
    citation = rf"({author})(?:(?:, {author})? and {author}| et al\.|'s)? \(?(\d{{4}})[);]"
    prose = " ".join(" ".join(text.split()) for name, text in PAGES.items() if name != "references.md")
    cited = set(re.findall(citation, prose))
    assert len(cited) > 15
    assert cited <= listed
