"""Plots are checked by the numbers and text that they hold."""

import pickle
import sys

import cases
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import special

from smrhet import PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta, datasets, simulation


@pytest.fixture(autouse=True)
def no_trace_left():
    plt.close(plt.figure())
    before = dict(matplotlib.rcParams)
    yield
    plt.close("all")
    assert dict(matplotlib.rcParams) == before


def texts(figure):
    figure.draw_without_rendering()
    return [text for text in figure.findobj(Text) if text.get_text() and text.get_visible()]


def words(figure):
    return [text.get_text() for text in texts(figure)]


@pytest.mark.parametrize("kind", cases.MODELS)
def test_every_plot_draws_on_the_axes_it_is_given(kind):
    sloped = cases.fit(kind)
    for name in (name for name in dir(type(sloped)) if name.startswith("plot_") and name != "plot_map"):
        figure, ax = plt.subplots()
        res = cases.fit(kind, formula="y ~ 1") if name in ("plot_cumulative", "plot_leave_one_out") else sloped
        options = {"plot_bubble": {"moderator": "x"}, "plot_means": {"by": "x", "at": [0, 1]}}.get(name, {})
        assert getattr(res, name)(**options, ax=ax) is figure
        assert ax.has_data() and ax.get_xlabel() in words(figure)


def test_forest_shows_the_numbers_on_a_ratio_axis(bcg):
    res = RandomEffectsMeta(bcg.effect, variance=bcg.variance).fit()
    figure = res.plot_forest(transform=np.exp, by=bcg.allocation, order="estimate", xlim=(0.1, 5), prediction="plug-in")
    (ax,), shown = figure.axes, words(figure)
    assert ax.get_xscale() == "log"
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0.1", "0.2", "0.5", "1", "2", "5"]
    assert {"0.49", "[0.34, 0.70]", "[0.15, 1.55]", "[0.22, 0.65]", "10.2%", "random", *bcg.index} <= set(shown)
    new = np.exp(res.get_prediction(method="integrated").summary_frame().iloc[0])
    assert f"[{new.pi_lower:.2f}, {new.pi_upper:.2f}]" in words(res.plot_forest(transform=np.exp))
    assert shown.index("Vandiviere et al 1973") < shown.index("TPT Madras 1980")
    margin = 1.959964 * np.sqrt(bcg.variance)
    cut = (np.exp(bcg.effect - margin) < 0.1).sum() + (np.exp(bcg.effect + margin) > 5).sum()
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() in (4, 5)) == cut > 0


def test_forest_grows_with_its_rows_and_then_turns_into_a_caterpillar():
    figures = [RandomEffectsMeta(np.sin(np.arange(n)), variance=0.1).fit().plot_forest() for n in (5, 40, 400)]
    assert figures[1].get_figheight() > 3 * figures[0].get_figheight()
    assert "400 rows" in words(figures[2])
    assert len(words(figures[2])) < 30


@pytest.mark.parametrize("plot", ["plot_forest", "plot_shrinkage"])
def test_labels_come_out_as_typed_and_inside_the_figure(plot):
    labels = ["$5 or $\\bad{", "_a_b 50%", "Müller & Søn " * 7]
    figure = getattr(RandomEffectsMeta(pd.Series([0.1, 0.9, -0.4], labels), se=0.2).fit(), plot)()
    found = [text for text in texts(figure) if text.get_text() in labels]
    assert len(found) == 3
    for text in found:
        assert not text.get_parse_math()
        assert 0 <= text.get_window_extent().x0 < text.get_window_extent().x1 <= figure.axes[0].get_window_extent().x0


def test_funnel_limits_hold_their_share_of_homogeneous_counts():
    rng = np.random.default_rng(0)
    e = rng.uniform(20, 200, 3000)
    res = PoissonHeterogeneity(rng.poisson(e), expected=e).fit("homogeneous")
    ax = res.plot_funnel().axes[0]
    size, ratio = ax.collections[0].get_offsets().T
    lower, upper = (np.interp(size, *line.get_data()) for line in ax.lines[1:3])
    assert np.mean((lower < ratio) & (ratio < upper)) == pytest.approx(0.95, abs=0.012)


def test_profile_crosses_the_cut_at_the_interval(berlin):
    res = PoissonHeterogeneity(berlin.observed, expected=berlin.expected).fit()
    figure = res.plot_profile()
    assert_allclose(np.interp(res.conf_int().iloc[-1], *figure.axes[0].lines[0].get_data()), -1.9207, atol=0.01)
    assert "pml  0.497" in words(figure)


def test_maps_join_on_the_index_and_diverge_at_1(sids):
    shapes = datasets.load_nc_counties()
    expected = sids.births * sids.deaths.sum() / sids.births.sum()
    res = PoissonHeterogeneity(sids.deaths, expected=expected).fit()
    with pytest.warns(UserWarning, match="areas have no shape.*'Ashe'"):
        *panels, bar = res.plot_map(shapes.loc[["Anson", "Forsyth"]]).axes
    assert np.prod(bar.get_ylim()) == pytest.approx(1)
    assert list(res.posterior()["mean"][["Anson", "Forsyth"]] > 1) == [True, False]
    for ax in panels:
        colors = ax.collections[0].get_facecolor()
        assert list(colors[:, 0] > colors[:, 2]) == [True, False]  # red above 1, blue below


def test_maps_report_what_does_not_match(sids):
    shapes = datasets.load_nc_counties()
    res = PoissonMixture(sids.deaths[1:], expected=sids.births).fit(n_components=2, alpha=0)
    for classes, legend in (("component", "0: rate"), ("quintile", "5 (highest)"), ("significance", "not significant")):
        with pytest.warns(UserWarning, match="shapes have no area.*'Ashe'"):
            assert legend in " ".join(words(res.plot_map(shapes.reset_index(), classes=classes)))
    with pytest.raises(ValueError, match="No area matches"):
        res.plot_map(shapes.reset_index(drop=True))


def test_simulation_plot():
    table = simulation.sato1992(r0=[10], n=[50], m=[100])
    lines = simulation.plot(table).axes[0].lines
    assert_allclose(lines[2].get_ydata(), table.query("method == 'wls'").bias)


def test_without_the_extras_the_error_says_what_to_install(monkeypatch):
    with monkeypatch.context() as patch:
        for name in [name for name in sys.modules if name.startswith("matplotlib")] + ["geopandas"]:
            patch.setitem(sys.modules, name, None)
        with pytest.raises(ImportError, match=r"\.\[plot\]"):
            cases.fit(RandomEffectsMeta).plot_forest()
        with pytest.raises(ImportError, match=r"\.\[maps\]"):
            datasets.load_nc_counties()


def test_a_forest_on_given_axes_keeps_its_text_on_the_figure(bcg):
    figure, ax = plt.subplots(figsize=(9, 6))
    RandomEffectsMeta(bcg.effect, variance=bcg.variance).fit().plot_forest(ax=ax)
    figure.canvas.draw()
    assert all(figure.bbox.contains(*corner) for text in texts(figure) for corner in text.get_window_extent().corners())


def test_a_forest_of_prevalences_is_not_stretched_to_the_null():
    res = RandomEffectsMeta([-4.1, -3.5, -3.8], variance=0.02).fit()
    assert res.plot_forest(transform=special.expit, prediction=None).axes[0].get_xlim()[1] < 0.1
    lines = res.plot_forest(transform=special.expit, null=0.03).axes[0].lines
    assert any(list(line.get_xdata()) == [0.03, 0.03] for line in lines)


def test_a_falling_transform(bcg):
    figure = RandomEffectsMeta(bcg.effect, variance=bcg.variance).fit().plot_forest(transform=lambda x: 1 - np.exp(x))
    assert {"0.51", "[0.30, 0.66]"} <= set(words(figure))


def test_maps_join_on_a_column_and_do_not_guess(sids):
    shapes, data = datasets.load_nc_counties().reset_index(), sids.reset_index()
    code = data.columns[0]
    res = PoissonHeterogeneity.from_formula("deaths ~ 1", data, expected="births").fit()
    shuffled = shapes.sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.raises(ValueError, match="on="):
        res.plot_map(shuffled)
    by_index = PoissonHeterogeneity.from_formula("deaths ~ 1", sids, expected="births").fit()
    figures = res.plot_map(shuffled, on=code), by_index.plot_map(shuffled.set_index(code))
    for figure in figures:
        figure.canvas.draw()
    assert_allclose(*(figure.axes[0].collections[0].get_facecolor() for figure in figures))
    with pytest.raises(ValueError, match="case"):
        res.plot_map(shapes.assign(**{code: shapes[code].str.upper()}), on=code)


def test_a_forest_for_a_journal(bcg):
    data = bcg.rename(index={"Aronson 1948": "Aronson\n1948\n(children)"})
    res = RandomEffectsMeta.from_formula("effect ~ 1", data, variance="variance").fit()
    columns = {"Vaccine\nn/N": ("vaccine_cases", "vaccine_n"), "$Year$": "year"}
    figure = res.plot_forest(transform=np.exp, by="allocation", columns=columns, favours=("Vaccine", "Control"))
    texts = [text.get_text() for text in figure.axes[0].texts]
    assert {"4/123", f"{data.vaccine_cases.sum()}/{data.vaccine_n.sum()}", "1948", "$Year$", "← Vaccine"} <= {*texts}
    assert "Heterogeneity: τ² = 0.313; I² = 92%; Q = 152.23 on 12 df, p < 0.0001" in texts  # metafor's
    own = RandomEffectsMeta.from_formula("effect ~ 1", data, data.allocation == "random", variance="variance").fit()
    assert any(f"{own.tau2:.3g}; I² = {own.i2:.0%}; Q = {own.test_homogeneity().statistic:.2f}" in t for t in texts)
    assert f"Between subgroups: Wald χ² = {res.subgroups('allocation').test.statistic:.2f}" in texts[-4]
    figure.canvas.draw()
    boxes = [text.get_window_extent().padded(-1) for text in figure.axes[0].texts]
    assert all(box.count_overlaps(boxes) == 1 and figure.bbox.contains(*box.p0) for box in boxes)


def test_refits_are_drawn(bcg):
    res = RandomEffectsMeta.from_formula("effect ~ 1", bcg, variance="variance").fit()
    for figure, table in (
        (res.plot_leave_one_out(), res.leave_one_out()),
        (res.plot_cumulative("year"), res.cumulative("year")),
    ):
        np.testing.assert_allclose(figure.axes[0].collections[1].get_offsets()[:, 0], table["Intercept"])


def test_the_bubble_line_is_the_prediction(bcg):
    res = RandomEffectsMeta.from_formula("effect ~ latitude + I(latitude ** 2) + year", bcg, variance="variance").fit()
    x, y = res.plot_bubble("latitude", transform=np.exp).axes[0].lines[0].get_data()
    np.testing.assert_allclose(np.log(y), res.predict({"latitude": x, "year": 0 * x + bcg.year.mean()}))
    with pytest.raises(ValueError, match="cannot vary alone"):
        pickle.loads(pickle.dumps(res)).plot_bubble("latitude")


def test_contours_lie_where_a_study_is_significant(bcg):
    res = RandomEffectsMeta.from_formula("effect ~ 1", bcg, variance="variance").fit()
    figure = res.trim_and_fill().plot_funnel(contours=[0.05])
    shaded = [area.get_paths()[0] for area in figure.axes[0].collections[-2:]]
    assert [any(area.contains_point((z * 0.2, 0.2)) for area in shaded) for z in (-2, -1.9, 1.9, 2)] == [1, 0, 0, 1]
    assert "filled studies" in words(figure)
    legend = res.plot_funnel(contours=True).axes[0].get_legend()
    shades = dict(zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True))
    white, dark, light = (shades[name].get_facecolor()[0] for name in ("p > 0.1", "0.05 < p < 0.1", "0.01 < p < 0.05"))
    assert dark < light < white == 1
