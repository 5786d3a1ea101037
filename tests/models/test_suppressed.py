"""Counts that are known only to lie in a range, in the three models of independent counts."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import smrhet
from smrhet import BinomialHeterogeneity, PoissonHeterogeneity, PoissonLogNormal, PoissonMixture, compare, lr_test
from smrhet.base.results import fit_of

WHOLE = pd.DataFrame(
    {
        "y": [12, 2, 10, 1, 0, 130, 4, 9, 3, 31],
        "size": [60, 25, 90, 70, 8, 300, 4, 110, 15, 50],
        "x": [0.1, -1.0, 0.8, -0.3, 0.2, -0.6, 1.5, -1.2, 0.4, 0.9],
    },
    index=list("abcdefghij"),
)
HIDDEN = WHOLE.y.between(1, 4)
TABLE = WHOLE.assign(y=WHOLE.y.mask(HIDDEN))
MODELS = [PoissonHeterogeneity, PoissonLogNormal, BinomialHeterogeneity]
every_model = pytest.mark.parametrize("kind", MODELS)
GRID = np.linspace(-14, 8, 551)[:, None]


def build(kind, table=TABLE, formula="y ~ x", suppressed=(1, 4)):
    size = {"trials" if kind is BinomialHeterogeneity else "expected": "size"}
    return kind.from_formula(formula, table, suppressed=suppressed, **size)


@pytest.fixture(scope="module", params=MODELS)
def fitted(request):
    return build(request.param).fit()


def joint(kind, params):
    """The density of each row's data and of its true value on the grid, from SciPy; and those true values."""
    intercept, slope, variance = params
    eta = intercept + slope * WHOLE.x.to_numpy()
    size = WHOLE["size"].to_numpy()
    if kind is PoissonHeterogeneity:
        prior = stats.loggamma.pdf(GRID, 1 / variance, loc=eta + np.log(variance))
    else:
        prior = stats.norm.pdf(GRID, eta, variance**0.5)
    values = special.expit(GRID) if kind is BinomialHeterogeneity else np.exp(GRID)
    law = stats.binom(size, values) if kind is BinomialHeterogeneity else stats.poisson(size * values)
    of_range = sum(law.pmf(count) for count in range(1, 5))
    return prior * np.where(HIDDEN, of_range, law.pmf(WHOLE.y.to_numpy())) * (GRID[1] - GRID[0]), values


def test_the_fit_maximises_the_sum_over_the_range(fitted):
    def loglike(params):
        return np.log(joint(type(fitted.model), params)[0].sum(axis=0)).sum()

    params = fitted.params.to_numpy()
    assert fitted.nobs == 10
    assert fitted.llf == pytest.approx(loglike(params), abs=1e-6)
    np.testing.assert_allclose(approx_fprime(params, loglike, 1e-4, centered=True), 0, atol=1e-4)
    hessian = approx_hess(params, loglike, 1e-3)
    np.testing.assert_allclose(fitted.cov_params(), np.linalg.inv(-hessian), rtol=2e-3, atol=1e-5)
    np.testing.assert_allclose(fitted.model.hessian(params), hessian, rtol=2e-3, atol=1e-3)


def test_hidden_rows_have_the_posterior_of_their_range(fitted):
    density, values = joint(type(fitted.model), fitted.params)
    weights = density / density.sum(axis=0)
    found = fitted.posterior(method="plug-in")
    np.testing.assert_allclose(found["mean"], (weights * values).sum(axis=0), rtol=1e-5)
    below = np.cumsum(weights, axis=0) - weights / 2
    for limit, share in ("lower", 0.025), ("upper", 0.975):
        reached = [np.interp(found[limit].iloc[i], values[:, 0], below[:, i]) for i in range(10)]
        np.testing.assert_allclose(reached, share, atol=0.006)


def test_what_needs_a_hidden_count_is_missing_in_its_row(fitted):
    for values in fitted.resid, fitted.resid_pearson, fitted.outliers()["raw"], fitted.get_influence().student_resid:
        assert values.isna().equals(HIDDEN.rename(values.name))
    assert np.array_equal(np.isnan(fitted.model.endog), HIDDEN)


@every_model
def test_a_range_of_one_count_is_that_count(kind):
    table = WHOLE.assign(y=WHOLE.y.where(~HIDDEN, 2))
    plain = build(kind, table, "y ~ 1", None).fit()
    hidden = build(kind, TABLE, "y ~ 1", (2, 2)).fit()
    np.testing.assert_allclose(hidden.cov_params(), plain.cov_params(), rtol=1e-3)
    np.testing.assert_allclose(hidden.conf_int(), plain.conf_int(), rtol=1e-4)
    np.testing.assert_allclose(hidden.conf_int_tau2(), plain.conf_int_tau2(), rtol=1e-4)
    np.testing.assert_allclose(hidden.outliers()["pvalue"], plain.outliers()["pvalue"], rtol=1e-4)
    assert hidden.i2 == pytest.approx(plain.i2, rel=1e-4)


def test_the_higher_of_two_modes_is_found():
    # Precise rows that agree give a mode at 0, and vague rows that do not give another.
    counts = np.array([2000, 2000, 2000, np.nan, np.nan, 25, 30])
    model = PoissonHeterogeneity(counts, expected=[2000, 2000, 2000, 12, 15, 9, 10], suppressed=(0, 4))
    alphas = [0, *np.geomspace(1e-4, 10, 11)]
    profile = np.array([-optimize.minimize_scalar(lambda b, a=a: -model.loglike([b, a])).fun for a in alphas])
    assert profile[0] > profile[1]
    assert profile.argmax() > 1
    assert model.fit().llf >= profile.max()


def test_refits_keep_the_other_hidden_rows():
    without_each = build(PoissonHeterogeneity).fit().leave_one_out()
    for label in "ab":
        direct = build(PoissonHeterogeneity, TABLE.drop(label)).fit()
        np.testing.assert_allclose(without_each.loc[label, direct.params.index], direct.params, atol=1e-6)


def test_the_bootstrap_hides_its_draws_again():
    fit = fit_of(build(PoissonHeterogeneity).fit())
    draws = fit.draw(np.random.default_rng(0), 3)
    assert np.isnan(draws).any(axis=1).all()
    assert not ((draws >= 1) & (draws <= 4)).any()
    replicates = fit.replicates(draws)
    direct = build(PoissonHeterogeneity, TABLE.assign(y=draws[2])).fit()
    np.testing.assert_allclose([*replicates.params[2], replicates.llf[2]], [*direct.params, direct.llf], atol=1e-6)


def test_a_known_mean_is_held():
    model = build(PoissonHeterogeneity, formula="y ~ 1")
    found = model.fit(mean=0.3)
    best = optimize.minimize_scalar(lambda alpha: -model.loglike([np.log(0.3), alpha]), bounds=(0, 5))
    assert [found.mu, found.alpha, found.mu_se] == pytest.approx([0.3, best.x, 0], abs=1e-4)


def test_homogeneity_is_tested_by_the_likelihood_ratio(fitted):
    expected = lr_test(fitted.model.fit("homogeneous"), fitted)
    assert fitted.test_homogeneity().pvalue == pytest.approx(expected.pvalue, rel=1e-4)


@pytest.mark.parametrize(
    "work",
    [
        lambda model: model.fit("dl"),
        lambda model: model.fit("homogeneous", mean="simple"),
        lambda model: model.fit(cov_type="cluster", groups=list("aabbccddee")),
        lambda model: model.moment_estimates(),
        lambda model: model.fit().psh,
        lambda model: model.fit().test_homogeneity(mean=1),
        lambda model: model.fit().test_spatial([("a", "b")]),
        lambda model: model.fit().plot_funnel(kind="studies"),
        lambda model: PoissonMixture(TABLE.y, suppressed=(1, 4)),
    ],
)
def test_what_needs_every_count_is_refused(work):
    with pytest.raises(ValueError, match="needs every count"):
        work(build(PoissonHeterogeneity, formula="y ~ 1"))


@pytest.mark.parametrize(
    ("table", "suppressed", "message"),
    [
        (TABLE, (4, 1), r"reversed. Write suppressed=\(1, 4\)"),
        (TABLE, 5, "two whole numbers"),
        (TABLE, (0.5, 4), "two whole numbers"),
        (TABLE, (0, 999), "the limit is 200"),
        (TABLE.assign(y=np.nan), (1, 4), "suppressed in every row"),
        (TABLE.assign(size=TABLE["size"].mask(HIDDEN, 0)), (1, 4), "does not allow"),
        (TABLE.assign(y=TABLE.y.astype(object).mask(HIDDEN, "<10")), (1, 4), r"it is suppressed=\(0, 9\)"),
        (TABLE.assign(x=HIDDEN * 1.0).drop(["e", "g"]), (0, 4), "estimate is infinite"),
    ],
)
@every_model
def test_bad_input(kind, table, suppressed, message):
    with pytest.raises(ValueError, match=message):
        build(kind, table, suppressed=suppressed).fit()


def test_a_sum_of_suppressed_columns_is_refused():
    with pytest.raises(ValueError, match="must be one column of counts"):
        build(PoissonLogNormal, formula="I(y + size) ~ 1")


def test_a_published_count_inside_the_range_gets_a_warning():
    with pytest.warns(UserWarning, match=r"1 published count inside .* pass suppressed=\(1, 4\)"):
        build(PoissonLogNormal, suppressed=(0, 4))


def test_a_total_is_found_though_its_parts_are_hidden():
    with pytest.warns(UserWarning, match="looks like a total"):
        build(PoissonLogNormal, pd.concat([TABLE, WHOLE.sum().to_frame("k").T]))


def test_only_fits_with_the_same_range_are_compared():
    fit = build(PoissonHeterogeneity).fit()
    assert compare([fit, build(PoissonHeterogeneity, TABLE[::-1]).fit()])["delta_aic"].max() < 1e-6
    for other in (1, 5), None:
        with pytest.raises(ValueError, match="cannot be compared"):
            compare([fit, build(PoissonHeterogeneity, suppressed=other).fit()])


def test_the_range_is_saved_and_reported():
    fit = build(PoissonHeterogeneity, formula="y ~ 1").fit("homogeneous")
    file = io.BytesIO()
    fit.save(file)
    file.seek(0)
    opened = smrhet.load(file)
    assert opened.model.fit("homogeneous").llf == fit.llf
    assert "of which 4 had a suppressed count" in opened.report().results
    opened.remove_data()
    assert "10, of which 4 suppressed (1 to 4)" in str(opened.summary())


def test_the_funnel_draws_a_bar_for_each_range():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = build(PoissonHeterogeneity, formula="y ~ 1").fit().plot_funnel()
    bars = next(lines for lines in figure.axes[0].collections if hasattr(lines, "get_segments")).get_segments()
    ends = [bar[:, 1] for bar in bars if np.size(bar)]
    np.testing.assert_allclose(ends, np.outer(1 / WHOLE["size"][HIDDEN], [1, 4]))
    pyplot.close(figure)


@pytest.mark.parametrize(("cell", "advice"), [("Suppressed", "(1, 9)"), ("<5", "(1, 4)"), ("1-4", "(1, 4)")])
def test_the_advice_of_read_table_works(cell, advice):
    text = TABLE.to_csv(index_label="county", na_rep=cell, float_format="%g")
    with pytest.warns(UserWarning, match="suppressed=") as caught:
        table = smrhet.read_table(io.StringIO(text))
    assert f"suppressed={advice}" in str(caught[0].message)
    np.testing.assert_array_equal(build(PoissonLogNormal, table).endog, TABLE.y)


def test_an_age_band_is_no_hidden_count():
    assert smrhet.read_table(io.StringIO("age,deaths\n<5,3\n5,4\n6,9\n")).age.tolist() == ["<5", "5", "6"]


def notes(table, **options):
    return " ".join(build(PoissonHeterogeneity, table, suppressed=None).fit("homogeneous", **options).summary().notes)


def test_dropping_missing_counts_gets_a_note():
    assert "The count is missing in 4 rows" in notes(TABLE)
    assert "suppressed=" not in notes(WHOLE.assign(x=WHOLE.x.mask(HIDDEN)))


@pytest.mark.parametrize(
    ("index", "repeats"),
    [
        (pd.Index(list("aabbccddee")), True),
        (pd.MultiIndex.from_product([list("abcde"), [2019, 2020]]), True),
        (pd.MultiIndex.from_arrays([list("aaabcdefgh"), range(10)], names=["county", "year"]), True),
        (pd.MultiIndex.from_product([list("abcde"), ["white", "black"]]), True),
        (pd.MultiIndex.from_product([list("abcdefghij"), [2020]], names=["county", "year"]), False),
        (pd.MultiIndex.from_arrays([list("AAAABBBCCC"), list("abcdaefagh")], names=["state", "county"]), False),
        (pd.Index([0, 1, 2, 3, 4, 0, 1, 2, 3, 4]), False),
        (WHOLE.index, False),
    ],
)
def test_areas_that_repeat_get_a_note(index, repeats):
    table = WHOLE.set_axis(index)
    assert ("areas repeat" in notes(table)) is repeats
    assert "areas repeat" not in notes(table, cov_type="cluster", groups=list("aabbccddee"))
