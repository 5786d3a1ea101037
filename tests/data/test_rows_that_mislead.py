"""Sums among the rows, shares among the events, and formulas that look at a whole column."""

import io

import numpy as np
import pandas as pd
import pytest
from cases import fit, frame
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

import smrhet
from smrhet import (
    BinomialHeterogeneity,
    MultilevelMeta,
    PoissonHeterogeneity,
    RandomEffectsMeta,
    TableMeta,
    datasets,
    effects,
    read_table,
    smr,
)
from smrhet.data import totals

TRIALS = datasets.load_bcg()[["vaccine_cases", "vaccine_n", "control_cases", "control_n"]].set_axis(
    list("anbm"), axis=1
)


@pytest.mark.parametrize(
    "call",
    [
        lambda d: TableMeta(d.a, n1=d.n, events0=d.b, n0=d.m),
        lambda d: BinomialHeterogeneity(d.a, trials=d.n),
        lambda d: PoissonHeterogeneity(d.a, expected=d.n),
        lambda d: effects.log_odds_ratio(d.a, d.n, d.b, d.m),
        lambda d: effects.mean_difference(1, 1, d.n, 0, 1, d.m),
    ],
)
def test_subtotals_are_named_whatever_they_are_called(call):
    adults = TRIALS[:6]
    children = TRIALS[6:]
    data = pd.concat([adults.sum().to_frame("Adults").T, adults, children, children.sum().to_frame("Children").T])
    with pytest.warns(UserWarning, match="'Adults', 'Children' look like totals"):
        call(data)
    call(TRIALS)


def test_a_country_among_its_regions_and_districts():
    districts = datasets.load_scotland()[["observed", "expected"]]
    regions = districts.groupby(np.arange(56) % 4).sum().rename(index="Region {}".format)
    data = pd.concat([districts, regions, districts.sum().to_frame("Scotland").T]).sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="'Scotland' looks like a total"):
        smr(data.observed, data.expected)


def test_pooled_effects_are_known_by_their_names():
    labels = ["Aa", "Bb", "Subtotal (95% CI)", "Cc", "Overall (1998)", "Dd", "Subtotal gastrectomy trial"]
    data = pd.DataFrame({"y": np.arange(7) / 10, "v": [0.1, 0.2, 0.07, 0.1, 0.3, 0.01, 0.05]}, labels)
    with pytest.warns(UserWarning, match=r"Row 'Subtotal \(95% CI\)' looks"):
        RandomEffectsMeta(data.y, variance=data.v)
    with pytest.warns(UserWarning, match="row 4 of the file"):
        assert read_table(io.StringIO(data.rename_axis("study").to_csv())).study.tolist() == labels[:2] + labels[3:]


@pytest.mark.parametrize("rows", [6, 30, 400])
def test_chance_is_seldom_taken_for_a_sum(rows):
    rng = np.random.default_rng(rows)
    sizes = np.ceil(rng.lognormal(4, 1, (500, rows)))
    events = rng.binomial(sizes.astype(int), 0.1) * 1.0
    assert sum(bool(totals.find_all(pair, pd.RangeIndex(rows))) for pair in zip(events, sizes, strict=True)) <= 3


def test_shares_and_percentages_are_no_events():
    sizes = [100, 200, 40]
    for call in effects.logit_proportion, effects.log_rate, smrhet.binomial_heterogeneity:
        with pytest.warns(UserWarning, match="looks like shares"):
            call([0.12, 0.05, 0.3], sizes)
    with pytest.warns(UserWarning, match="events0 looks like percentages"):
        effects.log_risk_ratio([3, 4, 5], sizes, [12.1, 5.2, 30], sizes)
    with pytest.warns(UserWarning, match=r"row 2 \(0.14\)"):
        effects.logit_proportion([5, 9, 0.14], sizes)
    with pytest.warns(UserWarning, match=r"row 2 \(12.5\)"):
        TableMeta([12, 20, 12.5], n1=sizes, events0=[3, 4, 5], n0=sizes)
    with pytest.raises(ValueError, match="not proportions"):
        TableMeta([0.12, 0.05, 0.3], n1=sizes, events0=[3, 4, 5], n0=sizes)


def test_a_split_control_arm_under_mantel_haenszel():
    a, n1, c, n0 = np.array([[12, 9, 20], [60, 58, 100], [7.5, 7.5, 28], [30.5, 30.5, 98]])
    model = TableMeta(a, n1=n1, events0=c, n0=n0)
    peer = StratifiedTable(np.array([[a, n1 - a], [c, n0 - c]]))
    res = model.fit("mh")
    assert_allclose([res.params.iloc[0], res.bse.iloc[0]], [peer.logodds_pooled, peer.logodds_pooled_se])
    assert "AIC" not in str(res.summary())
    for call in model.fit, lambda: res.llf:
        with pytest.raises(ValueError, match=r"whole counts.*fit\('mh'\)"):
            call()
    with pytest.raises(ValueError, match="CommonRateDifference"):
        TableMeta(a, n1=n1, events0=c, n0=n0, measure="rate-difference")


@pytest.mark.parametrize("common_tau2", [False, True])
def test_a_subgroup_with_no_events_or_only_events(common_tau2):
    events, trials, by = np.array(
        [[0, 0, 12, 6, 9, 40, 33, 3, 9], [9, 14, 12, 6, 10, 52, 50, 20, 21], [0, 0, 1, 1, 2, 2, 2, 3, 3]]
    )
    with pytest.warns(UserWarning, match="Group 0, 1 has no finite estimate"):
        found = BinomialHeterogeneity(events, trials=trials).fit().subgroups(by, common_tau2=common_tau2)
    rest = BinomialHeterogeneity(events[4:], trials=trials[4:]).fit().subgroups(by[4:], common_tau2=common_tau2)
    assert found.table.effect.isna().tolist() == [True, True, False, False]
    assert_allclose(found.table.iloc[2:], rest.table, atol=1e-6)
    assert_allclose(found.test.pvalue, rest.test.pvalue, rtol=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I((x - np.mean(x)) / x.std())",
        "I(x - x.sum() / len(x))",
        "I(x - x.iloc[0])",
        "C(x > x.median())",
        "np.log(w / max(w))",
        "I(x * np.ones(len(x)))",
        "pd.cut(x, np.quantile(x, [0, 0.5, 1]), include_lowest=True)",
    ],
)
def test_a_statistic_in_a_formula_keeps_its_fitted_value(term):
    res = fit(RandomEffectsMeta, formula=f"y ~ {term}")
    file = io.BytesIO()
    res.save(file, remove_data=True)
    for fitted in res, smrhet.load(io.BytesIO(file.getvalue())):
        for rows in slice(5, 6), slice(2, 9):
            assert_allclose(fitted.predict(frame()[rows]), res.fittedvalues[rows])


@pytest.mark.parametrize("term", ["x.rank()", "stats.zscore(x)", "I(x - x.groupby(g).transform('mean'))"])
def test_what_depends_on_other_rows_predicts_only_the_fitted_ones(term):
    res = RandomEffectsMeta.from_formula(f"y ~ {term}", frame(), variance="w").fit()
    assert_allclose(res.predict(frame()[::-1]), res.fittedvalues[::-1])
    for new in frame()[:1], frame()[:6], frame().assign(x=lambda d: d.x + 1):
        with pytest.raises(ValueError, match="depends on the other rows"):
            res.predict(new)


DOSES = pd.DataFrame(
    {"y": np.sin(np.arange(24) ** 2), "dose": np.resize([0, 10, 20, 40], 24), "study": np.arange(24) // 4}
)


def test_a_number_before_the_bar_is_no_slope():
    def build(formula, random, data=DOSES):
        return MultilevelMeta.from_formula(formula, data, variance=0.1, random=random)

    with pytest.warns(UserWarning, match=r"not as a slope.*C\(dose\) \| study"):
        warned = build("y ~ dose", "dose | study")
    params = [0, 0, *[0.1] * 10]
    assert build("y ~ dose", "C(dose) | study").loglike(params) == warned.loglike(params)
    build("y ~ C(dose)", "dose | study")
    with pytest.raises(ValueError, match="not as a slope.*too many"):
        build("y ~ 1", "dose | study", DOSES.assign(dose=np.arange(24) / 7))
    assert np.isfinite(build("y ~ dose", "1 + dose | study").loglike([0, 0, 0.1, 0.1, 0.1]))
    with pytest.raises(ValueError, match=r"The random term 'dose \| study' cannot be told apart from the moderators"):
        build("y ~ C(study)", "dose | study")


def test_outcomes_numbered_with_a_gap():
    data = DOSES.assign(outcome=[1, 2] * 11 + [1, None], study=np.arange(24) // 2)
    res = MultilevelMeta.from_formula("y ~ 0 + C(outcome)", data, variance=0.1, random="outcome | study").fit()
    table = res.get_prediction({"outcome": [1, 2]}).summary_frame()
    assert_allclose(
        table.pi_upper, res.fe_params + stats.norm.isf(0.025) * np.sqrt(res.bse[:2] ** 2 + [*res.variances])
    )


def test_peto_has_an_estimate_where_one_arm_has_no_events():
    model = TableMeta([0, 0, 5, 7], n1=50, events0=[3, 4, 6, 5], n0=50)
    alone = TableMeta([0, 0], n1=50, events0=[3, 4], n0=50).fit("peto")
    assert_allclose(model.fit("peto").subgroups(list("aabb")).table.effect["a"], alone.params.iloc[0])


def test_dates_labels_and_fixed_cut_points_in_a_prediction():
    data = frame().assign(day=pd.date_range("2020-01-01", periods=16), year=np.arange(1990, 2006))
    for term in "I((day - day.min()).dt.days)", "C(pd.cut(year, [1989, 2000, 2030]))":
        res = fit(RandomEffectsMeta, data, f"y ~ {term}")
        assert_allclose([res.predict(data[i : i + 1]).iloc[0] for i in (0, 12)], res.fittedvalues.iloc[[0, 12]])
    with pytest.raises(ValueError, match="depends on the other rows"):
        fit(RandomEffectsMeta, data, "y ~ I(g.astype('category').cat.codes)").predict(data[1:2])
    with_gap = data.assign(x=data.x.mask(data.index == "row 3"))
    ranks = fit(RandomEffectsMeta, with_gap, "y ~ x.rank()")
    assert_allclose(ranks.predict(with_gap).dropna(), ranks.fittedvalues)


def test_blocks_of_persons_and_a_nation_beside_a_state():
    males = TRIALS[:6].reset_index(drop=True)
    females = TRIALS[6:12].reset_index(drop=True)
    by_sex = pd.concat({"f": females, "all": males + females, "m": males}).reset_index(drop=True)
    with pytest.warns(UserWarning, match="Rows 6, 7, 8, 9, 10 and 1 more"):
        smr(by_sex.a, by_sex.n / 100)
    counties = pd.concat([pd.DataFrame({"Nation": 90 * TRIALS.sum(), "State": TRIALS.sum()}).T, TRIALS])
    with pytest.warns(UserWarning, match="Rows 'Nation', 'State' look"):
        smr(counties.a, counties.n / 100)
