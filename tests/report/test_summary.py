import csv
import html
import re

import numpy as np
import pandas as pd
import pytest
from cases import MODELS, build, fit, frame

from smrhet import PoissonHeterogeneity, RandomEffectsMeta

LEVELS = ["<5", "a_b & {c}", "50% $x$", "<b>\\^~#" + "long" * 25]


@pytest.fixture(scope="module")
def summary():
    data = frame().assign(g=["(none)", *LEVELS] * 3 + ["(none)"])
    return fit(RandomEffectsMeta, data.rename(columns={"y": "y<1"}), "Q('y<1') ~ g").summary()


def test_text_is_as_typed_within_80_columns(summary):
    assert max(map(len, str(summary).splitlines())) <= 80
    assert all(level in str(summary) for level in LEVELS[:3])


def test_html_holds_no_markup_of_the_users(summary):
    tags = set(re.findall(r"<(\w+)", summary.as_html()))
    assert tags <= {"div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td", "span", "ul", "li"}
    text = html.unescape(re.sub(r"<[^>]*>", "", summary._repr_html_()))
    assert all(level in text for level in [*LEVELS, "Q('y<1')"])


def test_latex_escapes_every_special_character(summary):
    latex = summary.as_latex()
    assert all(text in latex for text in [r"\textless{}5", r"a\_b \& \{c\}", r"50\% \$x\$", r"\textbackslash{}"])
    assert not re.search(r"(?<!\\)[%$#_]|[<>^~|]", latex)
    assert LEVELS[2] in summary.as_csv()


@pytest.mark.parametrize("kind", MODELS)
def test_summary_names_the_method_and_shows_every_estimate(kind):
    res = fit(kind)
    summary = res.summary(alpha=0.1)
    assert f"({res.method})" in dict(summary.facts)["Estimator"]
    assert any(name.startswith("Interval") for name, _ in summary.facts)
    rows = {row[0].removesuffix(" (within)"): row for table in reversed(summary.tables) for row in table.rows}
    for name, (lower, upper) in res.conf_int(0.1).iterrows():
        shown = [float(rows[name][i]) for i in (1, 2, -2, -1)]
        assert shown == pytest.approx([res.params[name], res.bse[name], lower, upper], rel=6e-4)


def test_tiny_variances_are_not_rounded_to_zero(sids):
    text = str(PoissonHeterogeneity(sids.deaths, expected=sids.births).fit("marshall").summary())
    assert "7.693e-07" in text  # spdep's EBest has 7.69293e-07
    assert re.search(r"mean rate +0\.002021", text)


def test_notes():
    notes = " ".join(RandomEffectsMeta([0.1, 0.3, 0.2, 0.25], variance=1).fit("sj").summary().notes)
    assert "outside its Q-profile interval" in notes
    assert "computed at the estimates of method 'sj'" in notes
    assert not build(RandomEffectsMeta, pd.concat([frame()] * 3, ignore_index=True)).fit("ml").summary().notes


def test_a_spreadsheet_runs_no_label():
    res = fit(RandomEffectsMeta, frame().eval("y = -y"))
    cells = [cell for row in csv.reader(res.summary(title="=1+1").as_csv().splitlines()) for cell in row]
    assert "'=1+1" in cells and "=1+1" not in cells
    assert min(float(cell) for cell in cells if cell.startswith("-")) < 0


def test_a_summary_on_the_ratio_scale(bcg):
    res = RandomEffectsMeta.from_formula("effect ~ 1", bcg, variance="variance").fit()
    assert res.summary(transform=np.exp).tables[-1].rows[0] == ["overall", "0.4894", "0.3441", "0.6962"]  # metafor's
    assert res.summary(transform=lambda x: 1 - np.exp(x)).tables[-1].rows[0][1:] == ["0.5106", "0.3038", "0.6559"]
