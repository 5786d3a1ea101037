"""The text of forest plots: tests between subgroups, decimals, and columns that share a heading."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from smrhet import RandomEffectsMeta
from smrhet.report import phrases
from smrhet.report.drawing.forest import Line
from smrhet.report.drawing.forest_text import number_format

TRIALS = pd.DataFrame(
    {
        "y": [-70.0, 5, -20, 40, 12, -55],
        "v": [40.0, 25, 60, 90, 10, 30],
        "g": list("aaabbb"),
        "m1": [55.5, 27, 64, 66, 14, 19],
        "sd1": [47, 7, 17, 20, 8, 7],
        "n1": [155, 31, 75, 18, 8, 57],
    }
)


@pytest.fixture(scope="module")
def res():
    yield RandomEffectsMeta.from_formula("y ~ 1", TRIALS, variance="v").fit("dl")
    plt.close("all")


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_both_models_are_tested_between_subgroups(res):
    shown = texts(res.plot_forest(by="g", common=True, prediction=None))
    weights = (1 / TRIALS.v).groupby(TRIALS.g).sum()
    means = (TRIALS.y / TRIALS.v).groupby(TRIALS.g).sum() / weights
    common, random = (text for text in shown if text.startswith("Between subgroups"))
    assert f"= {np.ptp(means) ** 2 / (1 / weights).sum():.2f} " in common and common.endswith("(common effect)")
    assert f"= {res.subgroups('g').test.statistic:.2f} " in random and random.endswith("(random effects)")
    assert any("square shows its random-effects weight" in text for text in shown)
    assert res.tau2 > 1000 and any(f"τ² = {res.tau2:.0f};" in text for text in shown)


def test_numbers_have_no_exponent_and_a_common_diamond_adds_no_decimal():
    assert [*map(phrases.significant, (1168.4, 999.7, 1.07e-5, 0.5, 0))] == ["1168", "1000", "0.0000107", "0.5", "0"]
    lines = [Line("row", "", 3, 0.2, 55.057), Line("diamond", "", 0.7, 0.66, 0.74, common_weight=1.0)]
    assert number_format(lines, log=True)(55.057) == "55.06"


def test_three_columns_are_a_mean_with_its_deviation_and_size(res):
    shown = texts(res.plot_forest(columns={"Unit": ("m1", "sd1", "n1")}, totals="Unit", prediction=None))
    assert {"Unit\nmean (SD), n", "55.5 (47), 155", str(TRIALS.n1.sum())} <= set(shown)
    for columns in {"Median": ("m1", "sd1", "n1")}, {"Unit": ("n1", "sd1", "m1")}, {"Unit": ["m1", "sd1"]}:
        with pytest.raises(ValueError, match=r"a tuple \(mean, SD, n\)"):
            res.plot_forest(columns=columns)
