"""Maps over time, maps of proportions and maps with suppressed counts, against dense algebra; and their bad input."""

import io
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import INTERACTIONS, n_variance_params, small_panel
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import smrhet
from smrhet import BinomialHeterogeneity, SpatialBinomial, SpatialPoisson, compare, datasets, lr_test
from smrhet.base.results import fit_of
from smrhet.data import periods
from smrhet.data.columns import labels
from smrhet.models.spatial.outliers import event_tails
from smrhet.numerics.core.composite import design

MADE = small_panel(1, "independent", (4, 12), cases=120)
DATA = MADE.data


def model(data=DATA, formula="y ~ x", **options):
    return MADE._replace(data=data).model(formula, **options)


@cache
def fitted():
    """With a period to forecast."""
    future = DATA[DATA.period == 3].assign(period=4, y=np.nan, e=np.nan)
    made = MADE._replace(data=pd.concat([DATA, future], ignore_index=True))
    return made, made.model().fit()


@pytest.mark.parametrize(
    ("interaction", "options"),
    [
        ("none", {"binomial": True}),
        ("independent", {"suppressed": (0, 6)}),
        ("temporal", {"binomial": True, "suppressed": (1, 6)}),
        ("spatial", {"structure": "leroux"}),
        ("both", {}),
    ],
)
def test_the_likelihood_and_its_gradient_are_the_dense_ones(interaction, options):
    made = small_panel(0, interaction, (4, 10), broken=True, **options)
    params = np.array([0.1, 0.3, 0.4, 0.6, 0.2, 0.3, 0.5][: 2 + n_variance_params(interaction)])
    assert_allclose(made.model().loglike(params), made.laplace(params), 1e-9)
    assert_allclose(made.model().score(params), approx_fprime(params, made.laplace, 1e-7), 1e-4, 1e-4)


def test_no_start_of_a_brute_force_search_does_better():
    _, res = fitted()
    assert res.converged
    assert fitted()[0].brute_force(res.model, np.random.default_rng(0), 3) < res.llf + 1e-5


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_the_design_has_the_moments_of_a_normal_distribution(size):
    points, weights = design(size)
    assert_allclose(weights @ points[:, :1] ** np.arange(5), [1, 0, 1, 0, 3], atol=1e-12)
    assert_allclose(weights @ (points[:, :1] * points[:, -1:]) ** np.arange(3), [1, 0, 1], atol=1e-12)


def test_the_posteriors_are_those_of_a_dense_normal_model_sampled_over_its_prior():
    """With about 120 cases in a row, its log count is nearly normal."""
    made, res = fitted()
    data, rng = made.data, np.random.default_rng(0)
    seen = data.y.notna().to_numpy()
    response = (special.digamma(data.y) - np.log(data.e))[seen].to_numpy()
    x = np.column_stack([np.ones(len(data)), data.x])
    sds = np.abs(stats.norm.ppf(stats.qmc.Sobol(4, rng=rng).random(512) / 2))
    share = special.ndtr(-sds[:, 3]) * 2
    sds = sds[:, :3] * [0.6, 0.6, 0.4]  # narrower than the prior, which the weights put right
    log_weights = (sds**2 / np.array([0.6, 0.6, 0.4]) ** 2 - sds**2).sum(axis=1) / 2
    spatial, trend, own = made.parts([1, 1, 1, 1])
    unstructured = made.parts([1, 0, 1, 1])[0]
    slope = np.kron(np.polyfit(np.arange(4), np.eye(4, 5), 1)[0], np.eye(12))  # without the forecast
    picks = np.eye(12, 60), np.eye(60)[::12], slope, np.eye(60)
    moments = []
    for k, (tau2, tau2_time, tau2_interaction) in enumerate(sds**2):
        parts = [tau2 * (share[k] * spatial + (1 - share[k]) * unstructured), tau2_time * trend, tau2_interaction * own]
        parts.append(sum(parts) + 100 * x @ x.T)  # the coefficients' prior is all but flat
        precision = np.linalg.inv(parts[3][:48, :48] + np.diag(1 / data.y[seen].to_numpy()))
        log_weights[k] += (np.linalg.slogdet(precision)[1] - response @ precision @ response) / 2
        whole = np.vstack([pick @ part for pick, part in zip(picks, parts, strict=True)])
        means = whole[:, :48] @ (precision @ response)
        variances = (whole * np.vstack(picks)).sum(axis=1) - (whole[:, :48] @ precision * whole[:, :48]).sum(axis=1)
        moments.append([means, variances + means**2])
    mean, square = np.tensordot(special.softmax(log_weights), moments, 1)
    sd = np.sqrt(square - mean**2)

    effects = pd.concat([res.area_effects(), res.trend(), res.area_trends()])
    assert_allclose((effects.effect - mean[:29]) / sd[:29], 0, atol=0.15)
    assert_allclose(effects.sd, sd[:29], 0.1)
    limits = np.log(res.posterior()[["lower", "upper"]])
    is_nearly_normal = ~(data.y < 30)
    assert_allclose(((limits.mean(axis=1) - mean[29:]) / sd[29:])[is_nearly_normal], 0, atol=0.3)
    assert_allclose(((limits.upper - limits.lower) / sd[29:])[is_nearly_normal], 3.92, 0.12)


def test_saving_keeps_the_places_and_the_text_names_them():
    _, res = fitted()
    summary = str(res.summary())
    assert "5 (0, 1, ..., 4); 1 without counts" in summary and "suppressed=" not in summary
    assert "Knorr-Held" in res.report().references[0]
    for remove_data in True, False:
        res.save(file := io.BytesIO(), remove_data=remove_data)
        opened = smrhet.load(io.BytesIO(file.getvalue()))
        assert_allclose(opened.model.predict(res.params, [[1, 0]], [1]), np.exp(res.params.iloc[0]))
    assert opened.model.loglike(res.params) == pytest.approx(res.llf)


def test_the_plots_show_the_tables():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    made, res = fitted()
    shapes = geopandas.GeoDataFrame(
        {"area": range(11, -1, -1)}, geometry=[shapely.box(i, 0, i + 1, 1) for i in range(12)]
    )
    assert_allclose(res.plot_trend().axes[0].lines[0].get_ydata(), res.trend().ratio)
    assert_allclose(res.plot_trend(3).axes[0].lines[1].get_ydata(), DATA.eval("y / e")[made.data.area == 3])
    assert [ax.get_title() for ax in res.plot_map(shapes).axes][:5] == list("01234")
    assert "common trend" in res.plot_areas(shapes, show="trends").axes[0].get_title()
    with pytest.raises(ValueError, match="no area 'x'"):
        res.plot_trend("x")
    plt.close("all")


def test_the_order_of_the_rows_and_the_form_of_the_labels_change_nothing():
    params = [0.1, 0.3, 0.4, 0.6, 0.2, 0.3, 0.5]
    gappy = DATA[DATA.period != 2]
    wanted = model(gappy, interaction="temporal").loglike(params)
    years = gappy.period.map(lambda k: f"{1998 + k}/{(99 + k) % 100:02d}")
    other = gappy.assign(period=years, area="a" + gappy.area.astype(str)).sample(frac=1, random_state=0)
    pairs = "a" + pd.DataFrame(MADE.pairs).astype(str)
    indexed = other.set_index(["area", "period"])
    assert model(indexed, adjacency=pairs, interaction="temporal").loglike(params) == pytest.approx(wanted)
    x = np.column_stack([np.ones(len(other)), other.x])
    own = {"area": other.area, "time": other.period, "interaction": "temporal"}
    assert SpatialPoisson(other.y, x, expected=other.e, adjacency=pairs, **own).loglike(params) == pytest.approx(wanted)
    matrix = pd.crosstab(*MADE.pairs.T).reindex(index=range(12), columns=range(12), fill_value=0).to_numpy()
    assert model(gappy[::-1], adjacency=matrix, interaction="temporal").loglike(params) == pytest.approx(wanted)
    with pytest.warns(UserWarning, match="order in which they first appear"):
        model(other, adjacency=matrix)


def test_rows_that_share_an_area_are_its_sum():
    """The split of a Poisson total between rows of one risk says nothing about that risk."""
    shared = model(formula="y ~ 1", time=None).fit(cov_type="nonrobust")
    totals = DATA.groupby("area").sum()
    summed = SpatialPoisson.from_formula("y ~ 1", totals, expected="e", adjacency=MADE.pairs).fit(cov_type="nonrobust")
    assert_allclose(shared.params, summed.params, 1e-3, 1e-4)
    assert_allclose(shared.area_effects(), summed.area_effects(), atol=0.01)
    with pytest.raises(ValueError, match="over time"):
        shared.trend()
    with pytest.raises(ValueError, match="one row for each area"):
        shared.test_spatial(MADE.pairs)


def test_interactions_nest():
    none, spatial, independent = (
        model(interaction=each).fit(cov_type="nonrobust") for each in ("none", "spatial", "independent")
    )
    test = lr_test(none, independent)
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (independent.llf - none.llf), 1) / 2)
    assert compare([none, independent]).aic.idxmin() == 1
    with pytest.raises(ValueError, match="not nested"):
        lr_test(independent, spatial)
    with pytest.raises(ValueError, match="every area follows"):
        none.area_trends()


def test_rare_events_among_many_trials_are_poisson_counts():
    data, pairs = datasets.load_scotland(), datasets.load_scotland_neighbours()
    data["observed"] = data.observed.mask(data.observed.between(1, 4))
    own = {"adjacency": pairs, "suppressed": (1, 4)}
    counts = SpatialPoisson(data.observed, expected=data.expected * 1e6, **own).fit()
    events = SpatialBinomial(data.observed, trials=(data.expected * 1e6).round(), **own).fit()
    assert counts.nobs == 56 and "counts are suppressed" in " ".join(events.summary().notes)
    assert_allclose([*events.params, events.llf], [*counts.params, counts.llf], 1e-4)
    assert_allclose(events.posterior(), counts.posterior(), 0.02)
    assert_allclose(events.outliers().pvalue, counts.outliers().pvalue, 1e-3)
    drawn = fit_of(counts).draw(np.random.default_rng(0), 20)
    assert np.isnan(drawn).any() and not np.isin(drawn, [1, 2, 3, 4]).any()
    independent = BinomialHeterogeneity(data.observed, trials=events.model.trials, suppressed=(1, 4)).fit()
    assert lr_test(independent, events).pvalue < 0.001


def test_the_tails_of_events_are_sums_over_their_distribution():
    counts, trials, log_odds, sds = np.array([[0, 5, 0.3, 1.5], [5, 5, 0, 0.1], [40, 100, -1, 0.1], [2, 300, -3, 2]]).T
    z = np.linspace(-8, 8, 4001)[:, None]
    law, weights = stats.binom(trials, special.expit(log_odds + sds * z)), special.softmax(-(z[:, 0] ** 2) / 2)
    assert_allclose(
        event_tails(counts, trials, log_odds, sds), [weights @ law.cdf(counts), weights @ law.sf(counts - 1)], 1e-5
    )


@pytest.mark.parametrize(
    ("values", "absent"),
    [
        ([2000, 2005, 2015], 2010),
        ([2019.0, 2019.25, 2019.75], 2019.5),
        (["9", "10", "12"], 11),
        (["2010-2014", "2015-2019", "2025-2029"], "2020-2024"),
        (["2019 Q3", "2019 Q4", "2020 Q2"], "2020Q1"),
        (["2019-11", "2019-12", "2020-02"], "2020-01"),
        (["2020-W52", "2020-W53", "2021-W02"], pd.Timestamp("2021-01-04")),
        (pd.to_datetime(["2019-12-31", "2020-01-31", "2020-03-31"]), pd.Timestamp("2020-02-29")),
        (pd.to_datetime(["2019-07-01", "2020-07-01", "2022-07-01"]).date, pd.Timestamp("2021-07-01")),
        (pd.PeriodIndex(["2019-11", "2019-12", "2020-02"], freq="M"), pd.Period("2020-01", "M")),
        (pd.Categorical(["z", "b", "a"], ["unused", "z", "b", "c", "a"], ordered=True), "c"),
    ],
)
def test_periods_are_put_in_order_with_their_gaps(values, absent):
    numbers, every = periods.read(pd.Series(labels(pd.Series(values)[::-1])), "time")
    assert numbers.tolist() == [3, 1, 0]
    assert every[2] == absent


def with_periods(*names):
    return DATA.assign(period=np.array(names)[DATA.period])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA[DATA.period == 1]}, "single period, 1"),
        ({"data": DATA.assign(y=DATA.y.where(DATA.period == 1))}, "Only a single period, 1, has counts"),
        ({"data": with_periods("spring", "summer", "autumn", "winter")}, "order of the periods .* is unclear"),
        ({"data": with_periods(201911, 201912, 202001, 202002)}, "codes of dates"),
        ({"data": with_periods(2001, 2002, 2003, 20004)}, "from 2001 to 20004, where the limit is 500"),
        ({"data": with_periods("2019-06-30", "2020-07-01", "2021-07-04", "2022-07-01")}, "dates.dt.year"),
        ({"data": DATA[DATA.period < 2], "interaction": "both"}, "Use interaction='spatial'"),
        ({"data": DATA[DATA.period == DATA.area % 4]}, "No area has counts in two periods"),
        ({"formula": "y ~ C(period)"}, "Each period has a coefficient"),
        ({"formula": "y ~ C(area)"}, "Each area with counts has a coefficient"),
        ({"area": None}, "time needs area="),
        ({"time": None, "interaction": "temporal"}, "needs area= and time="),
        ({"data": DATA.set_index("area"), "area": None, "time": None}, "Name each row's area with area="),
        ({"data": DATA.assign(area="a" + DATA.area.astype(str))}, "No label of adjacency is in area"),
        ({"interaction": "temporl"}, "Did you mean 'temporal'"),
        ({"suppressed": (9, 1)}, "reversed"),
        ({"data": DATA.assign(y=np.nan), "suppressed": (1, 9)}, "suppressed in every row"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        model(**options)


def test_doubtful_input_gets_a_warning():
    with pytest.warns(UserWarning, match="overlap"):
        model(with_periods("2001 - 03", "2002 - 04", "2003 - 05", "2004 - 06"))
    with pytest.warns(UserWarning, match="inside suppressed"):
        model(suppressed=(0, 30))


@pytest.mark.parametrize("interaction", INTERACTIONS)
def test_too_many_cells_are_refused_at_once(interaction):
    limit = "30,000" if interaction in ("spatial", "both") else "500,000"
    rows = np.arange(50_001)
    with pytest.raises(ValueError, match=f"over 10 periods is {limit}"):
        SpatialPoisson(rows * 1.0, adjacency={0: [1]}, area=rows, time=rows % 10, interaction=interaction)
