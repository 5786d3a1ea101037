"""Maps of awkward data, checked by their colours, text and sizes."""

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

from smrhet import BinomialHeterogeneity, PoissonHeterogeneity, SpatialPoisson
from smrhet.report.drawing import map_colors, maps, style
from smrhet.report.drawing.outlines import Outlines


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def lattice(count, across=10):
    y, x = np.divmod(np.arange(count), across)
    return geopandas.GeoSeries(shapely.box(x, y, x + 1, y + 1), pd.Index([f"a{i}" for i in range(count)], name="code"))


def fit(index, expected=30.0):
    rng = np.random.default_rng(0)
    y = rng.poisson(expected * rng.gamma(12, 1 / 12, len(index)))
    return PoissonHeterogeneity(pd.Series(y, index), expected=expected).fit()


def redness(ax):
    colors = ax.collections[0].get_facecolor()
    return colors[:, 0] - colors[:, 2]


def test_probabilities_are_those_of_the_posterior():
    res = fit((shapes := lattice(60)).index)
    for options in {}, {"threshold": 1.2}:
        steps = np.digitize(res.posterior(**{"threshold": 1} | options).prob_above, [0.05, 0.2, 0.8, 0.95])
        shown = redness(res.plot_map(shapes[::-1], show="prob_above", **options).axes[0])[::-1]
        assert np.unique(shown, return_inverse=True)[1].tolist() == steps.tolist()


def test_a_threshold_of_1_on_person_time_is_questioned():
    res = PoissonHeterogeneity(pd.Series([3, 9, 20], lattice(3).index), expected=1e4).fit()
    with pytest.warns(UserWarning, match="threshold=1 looks mismatched"):
        res.plot_map(lattice(3), show="prob_above", threshold=1)
    assert res.plot_map(lattice(3), show="prob_above").axes[0].get_title() == "Rate above 0.00107"
    with pytest.raises(ValueError, match="threshold goes with"):
        res.plot_map(lattice(3), threshold=1)


def test_the_smoothed_risks_set_the_scale_and_hatching_has_a_legend():
    y = pd.Series([1, 1, 1, 0, *range(60, 160, 5)], (shapes := lattice(24)).index)
    res = PoissonHeterogeneity(y, expected=[0.01, 0.01, 0.01, 0, *[100] * 20]).fit()
    figure = res.plot_map(shapes)
    assert figure.axes[-1].get_ylim()[1] < 2
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "no data",
        "no count: value from the model alone",
    ]
    assert [len(ax.collections) for ax in figure.axes[:2]] == [2, 2]


@pytest.mark.parametrize("reach", [1.25, 1.49, 1.5, 1.9, 2, 2.9, 7, 40, 1e6])
def test_ticks_lie_on_both_sides_of_1(reach):
    ticks = style.diverging_ticks(reach)
    assert 1 in ticks and 1 / reach <= min(ticks) < 1 < max(ticks) <= reach


def test_many_areas_have_no_borders():
    res = fit((shapes := lattice(900, 30)).index)
    figure = res.plot_map(shapes, show="smoothed")
    drawn = figure.axes[0].collections[0]
    assert_allclose(drawn.get_edgecolor(), drawn.get_facecolor())


def test_many_classes_leave_the_map_its_size():
    shapes, widths = lattice(60), []
    for count in 2, 26:
        codes, names = pd.Series(np.arange(60) % count, shapes.index), [f"{j}: risk 0.00123" for j in range(count)]
        figure = maps.classes(shapes, {("Component", ""): codes}, names, False, None)
        figure.canvas.draw()
        widths.append(figure.axes[0].bbox.width)
        assert all(figure.bbox.contains(*corner) for corner in figure.legends[0].get_window_extent().corners())
    assert widths[1] > 0.95 * widths[0]


def test_each_year_gets_a_panel():
    shapes, years = lattice(12), ["$2021", "$2019"]
    res = fit(pd.MultiIndex.from_product([years, shapes.index], names=["year", "code"]))
    for geometry, on in (shapes, None), (shapes.rename_axis(None), None), (shapes.reset_index(), "code"):
        *panels, _ = res.plot_map(geometry, on=on).axes
        assert [ax.get_title() for ax in panels] == sorted(years)
        for ax in panels:
            smoothed = res.posterior(method="plug-in")["mean"][ax.get_title()]
            clear = np.abs(smoothed - 1) > 0.02
            assert ((redness(ax) > 0) == (smoothed > 1))[clear].all() and not ax.title.get_parse_math()


def test_repeated_areas_that_make_no_panels():
    shapes = lattice(4)
    with pytest.raises(ValueError, match="repeat 'a0'.*index the data by area and year"):
        fit(shapes.index.repeat(2)).plot_map(shapes)
    with pytest.raises(ValueError, match="each week would make 52"):
        fit(pd.MultiIndex.from_product([shapes.index, range(52)], names=["code", "week"])).plot_map(shapes)
    with pytest.raises(ValueError, match="not clear which holds the areas"):
        fit(pd.MultiIndex.from_product([range(4), range(2)])).plot_map(shapes.reset_index(drop=True))


def test_cuts_and_colours_of_ones_own():
    shapes = lattice(30)
    res = fit(shapes.index)
    smoothed = res.posterior(method="plug-in")["mean"]
    ax, bar = res.plot_map(shapes, show="smoothed", cuts=[0.9, 1.2], cmap=["red", "lime", "blue"]).axes
    wanted = pd.cut(smoothed, [0, 0.9, 1.2, np.inf], labels=False, right=False)
    assert_allclose(ax.collections[0].get_facecolor()[:, :3], np.eye(3)[wanted])
    assert [label.get_text() for label in bar.get_yticklabels()] == ["0.9", "1.2"]

    # The hue changes at 1, though most classes lie above it.
    ax = res.plot_map(shapes, show="smoothed", cuts=[1, 1.1, 1.2, 1.3]).axes[0]
    assert ((redness(ax) > 0) == (smoothed >= 1)).all()
    with pytest.raises(ValueError, match="3 classes, so cmap needs 3 colours"):
        res.plot_map(shapes, cuts=[0.9, 1.2], cmap=["red", "blue"])
    with pytest.raises(ValueError, match="cuts must rise"):
        res.plot_map(shapes, cuts=[1.2, 0.9])
    with pytest.raises(ValueError, match="Unknown cmap 'virdis'.*viridis"):
        res.plot_map(shapes, cmap="virdis")
    with pytest.warns(UserWarning, match="units of the colour bar"):
        res.plot_map(shapes, show="raw", cuts=[90, 110])


def test_a_number_of_cuts_makes_equal_classes():
    shapes = lattice(12)
    res = PoissonHeterogeneity(pd.Series(np.arange(12) * 7 + 20, shapes.index), expected=50).fit()
    ax = res.plot_map(shapes, show="raw", cuts=3).axes[0]
    assert np.unique(redness(ax), return_counts=True)[1].tolist() == [4, 4, 4]


@pytest.mark.parametrize(("crs", "ends"), [(4326, (172 - 360, -130)), (None, (172 - 360, -130)), (3857, (-179, 179))])
def test_a_map_in_degrees_stays_in_one_piece_across_180(crs, ends):
    islands = shapely.MultiPolygon([shapely.box(172, 51, 179, 53), shapely.box(-179, 51, -170, 53)])
    outlines = [islands, shapely.box(-168, 55, -150, 70), shapely.box(-150, 55, -130, 70)]
    shapes = geopandas.GeoSeries(outlines, lattice(3).index, crs=crs)
    res = PoissonHeterogeneity(pd.Series([3, 9, 20], shapes.index), expected=10).fit("dl")
    assert tuple(res.plot_map(shapes, show="raw").axes[0].dataLim.intervalx) == ends
    assert shapes.total_bounds[2] == 179


def test_proportions_diverge_at_the_overall_one():
    shapes = lattice(10)
    events = pd.Series([0, 2, 5, 9, 12, 17, 20, 26, 33, 40], shapes.index)
    res = BinomialHeterogeneity(events, trials=40).fit()
    overall = events.sum() / 400
    raw, smoothed, bar = res.plot_map(shapes).axes
    assert ((redness(raw) > 0) == (events / 40 > overall)).all()
    assert ((redness(smoothed) > 0) == (res.posterior(method="plug-in")["mean"] > overall)).all()
    assert_allclose([float(label.get_text()) for label in bar.get_yticklabels()], stats.logistic.cdf(bar.get_yticks()))

    shown = redness(res.plot_map(shapes, classes="significance").axes[0])
    tails = stats.binom(40, overall)
    assert (
        np.sign(shown.round(1)).tolist() == (1 * (tails.sf(events - 1) < 0.025) - (tails.cdf(events) < 0.025)).tolist()
    )
    with pytest.raises(ValueError, match="reference is a proportion, so it must be below 1"):
        res.plot_map(shapes, reference=40)


def test_a_hole_stays_empty_and_every_part_gets_the_colour_of_its_area():
    same_direction = shapely.Polygon(shapely.box(0, 0, 3, 3).exterior, [shapely.box(1, 1, 2, 2).exterior])
    shapes = geopandas.GeoSeries(
        [same_direction, shapely.MultiPolygon([shapely.box(4, 0, 5, 1), shapely.box(4, 2, 5, 3)])]
    )
    figure, ax = plt.subplots()
    Outlines(shapes).draw(ax, np.ones(2, bool), {"facecolor": np.eye(3)[:2]})
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    x, y = ax.transData.transform([(0.5, 0.5), (1.5, 1.5), (4.5, 0.5), (4.5, 2.5)]).astype(int).T
    assert_allclose(pixels[y, x], [[1, 0, 0], [1, 1, 1], [0, 1, 0], [0, 1, 0]])
    plt.close(figure)


def test_a_sequential_palette_keeps_both_its_ends():
    colors = map_colors.palette("YlOrRd", 5, middle=0.5)
    assert_allclose(colors, plt.get_cmap("YlOrRd")([0.1, 0.3, 0.5, 0.7, 0.9]), atol=0.01)


@pytest.mark.parametrize("reach", [2, 3, 3.9, 4.9, 9, 40])
def test_ticks_come_near_both_ends_of_the_bar(reach):
    ticks = style.diverging_ticks(reach)
    assert min(ticks) < 1.5 / reach and max(ticks) > reach / 1.5 and (np.diff(ticks) > 0).all()


def test_only_the_area_without_a_count_is_dotted():
    shapes = lattice(6)
    counts = pd.Series([3, 9, np.nan, 20, 14, 6], shapes.index)
    res = SpatialPoisson(counts, expected=10, adjacency=shapes, structure="icar").fit()
    for options in {"show": "smoothed"}, {"show": "prob_above"}:
        figure = res.plot_map(shapes[::-1], **options)
        dots = figure.axes[0].collections[-1]
        assert dots.get_hatch() and [path.vertices[:, 0].min() for path in dots.get_paths()] == [2]
        assert [text.get_text() for text in figure.legends[0].get_texts()] == ["no count: value from the model alone"]
    assert figure.axes[0].get_title() == "Relative risk above 1"
