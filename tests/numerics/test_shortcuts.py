"""What long data and refits do to save time gives the numbers of the plain way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from smrhet import PoissonHeterogeneity, PoissonLogNormal, PoissonMixture, RandomEffectsMeta, SmoothNPMixture, TableMeta
from smrhet.base.results import fit_of
from smrhet.numerics.exact import laws, quadrature, tabulation
from smrhet.numerics.links import LOG
from smrhet.numerics.mixture.likelihood import expand_one
from smrhet.numerics.mixture.parameters import Mixture
from smrhet.numerics.mixture.rows import CountRows, NormalRows
from smrhet.numerics.stacks import no_tick


def areas(n, alpha=0.2, seed=0):
    rng = np.random.default_rng(seed)
    x, e = np.column_stack([np.ones(n), rng.normal(size=n)]), rng.gamma(2, 10, n)
    return rng.poisson(e * np.exp(0.3 * x[:, 1]) * rng.gamma(1 / alpha, alpha, n)), x, e


def counts(y, x, e):
    return PoissonHeterogeneity(y, x, expected=e).fit()


def effects(y, x, e, method="reml", **options):
    return RandomEffectsMeta(np.log((y + 0.5) / e), x, variance=1 / (y + 0.5)).fit(method, **options)


FITS = {
    "gamma": counts,
    "reml": lambda *data: effects(*data, cov_type="knapp-hartung"),
    "ml": lambda *data: effects(*data, "ml"),
    "given": lambda *data: effects(*data, tau2=0.1),
    "log-normal": lambda y, x, e: PoissonLogNormal(y, x, expected=e).fit(),
    "tables": lambda y, x, e: TableMeta(y, x, n1=y + 99, events0=e.round(), n0=e.round() + 99).fit(),
}


def check_refits(fit, data, rows):
    table = fit(*data).leave_one_out()
    for i in rows:
        res = fit(*(np.delete(values, i, axis=0) for values in data))
        wanted = [*res.params, *res.bse.iloc[:-1], res.tau2]
        assert_allclose(table.iloc[i], wanted[: table.shape[1]], 1e-6, 1e-8)
    return table


@pytest.mark.parametrize(
    ("name", "alpha"), [*((name, 0.2) for name in FITS), ("gamma", 1e-9), ("reml", 1e-9), ("log-normal", 1e-9)]
)
def test_leaving_a_row_out_is_the_full_refit(name, alpha):
    y, x, e = data = areas(70, alpha)
    check_refits(FITS[name], data, [0, np.argmax(y / e), np.argmax(x[:, 1])])


@pytest.mark.parametrize("name", ["gamma", "reml"])
def test_long_data_need_no_full_refit(name):
    y, x, e = data = areas(1500)
    check_refits(FITS[name], data, [0, np.argmax(y / e), np.argmax(x[:, 1])])
    fit = fit_of(FITS[name](*data))
    assert fit.shortcut_without_each(fit.marginal, x.T, no_tick).converged.all()


@pytest.mark.parametrize(("kind", "span"), [(PoissonHeterogeneity, (1, 9)), (PoissonLogNormal, (0, 6))])
def test_suppressed_counts_take_the_shortcut(kind, span):
    y, x, e = areas(120)
    hidden = (y >= span[0]) & (y <= span[1])

    def with_range(y, x, e):
        return kind(y, x, expected=e, suppressed=span).fit()

    data = np.where(hidden, np.nan, y), x, e
    check_refits(with_range, data, [np.argmax(hidden), np.argmax(y / e)])
    fit = fit_of(with_range(*data))
    assert fit.shortcut_without_each(fit.marginal, x.T, no_tick).converged.mean() > 0.9


def test_a_refit_jumps_to_another_mode():
    """Precise rows that agree, and vague ones that do not: either of two modes is the higher."""
    v = np.repeat([1e-4, 1], 20)

    def fit(y, v):
        return RandomEffectsMeta(y, variance=v).fit("ml")

    y = np.append(np.zeros(20), np.linspace(-6.6, 6.6, 20))
    scale = optimize.bisect(lambda s: fit(s * y, v).tau2 - 0.1, 0.3, 3, xtol=1e-3) + 2e-3
    table = check_refits(fit, (scale * y, v), range(15, 40))
    assert table.tau2.min() == 0
    assert table.tau2.max() > 1


def test_rows_without_information_and_a_level_of_one_row():
    y, x, e = areas(50)
    y[:2], e[:2] = 0, 0
    check_refits(counts, (y, x, e), [0, 1, 2])
    with pytest.warns(UserWarning, match="cannot be fitted without"):
        table = counts(y, np.column_stack([x, np.arange(50) == 9]), e).leave_one_out()
    assert table.isna().any(axis=1).to_numpy().nonzero()[0].tolist() == [9]


def test_sharp_limits_are_where_the_profile_has_fallen():
    y, x, e = areas(1000)
    res = counts(y, x, e)

    def fall(alpha_of):
        def loss(coef):
            risks = np.exp(x @ coef)
            return res.llf - stats.nbinom.logpmf(y, 1 / alpha_of(risks), 1 / (1 + alpha_of(risks) * e * risks)).sum()

        return 2 * optimize.minimize(loss, res.params.iloc[:-1]).fun

    falls = [fall(lambda risks, alpha=alpha: alpha) for alpha in res.conf_int().iloc[-1]]
    falls += [fall(lambda risks, tau2=tau2: tau2 / np.mean(risks**2)) for tau2 in res.conf_int_tau2()]
    assert_allclose(falls, stats.chi2.ppf(0.95, 1), 1e-6)


def test_the_score_of_very_long_counts_is_zero():
    res = counts(*areas(70_000))
    assert_allclose(res.model.score(res.params) * res.bse, 0, atol=1e-6)


@pytest.mark.parametrize("t", [0.05, 2.0])
def test_tabulated_integrals(t):
    y, x, e = areas(5000)
    y, law = np.minimum(y // 8, 5.0), laws.Poisson(np.where(y > 0, e / 8, 0))
    found, wanted = (module.integrate(law, y, 0.1 * x[:, 1], t, LOG) for module in (tabulation, quadrature))
    assert not np.array_equal(found, wanted)
    assert_allclose(found, wanted, 1e-7, 1e-8)


@pytest.mark.parametrize("groups", [False, True])
def test_screened_models_are_those_of_the_full_search(groups):
    """With groups, two rows lie alone between two large ones."""
    rng = np.random.default_rng(0)
    true = np.append([0.1, 0.1], rng.choice([-1, 1], 498)) if groups else rng.normal(0, 0.5, 500)
    model = SmoothNPMixture(rng.normal(true, 0.1), se=0.1)
    res = model.fit(max_components=4 if groups else 2, progress=False)
    assert (res.n_components, res.tau2 > 0) == ((3, False) if groups else (1, True))
    last = res.selection.iloc[-1]
    whole = model.fit(n_components=last.n_components, tau2=0 if last.model == "discrete" else None)
    assert last.llf == pytest.approx(whole.llf, abs=1e-6)
    assert any("not listed" in note for note in res.summary().notes) == (not groups)


def test_a_screened_choice_with_a_slope_is_that_of_the_full_search():
    """A slope of a binary covariate can stand in for the distance between two groups, which gives further maxima."""
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=620)
    model = PoissonMixture(rng.poisson(30 * np.exp(0.5 * x + rng.choice([0, 0.7], 620))), x, expected=30)
    res = model.fit(max_components=3, cov_type="nonrobust")
    assert (res.n_components, res.alpha) == (2, 0)
    assert res.llf == pytest.approx(model.fit(n_components=2, alpha=0, cov_type="nonrobust").llf, abs=1e-6)


@pytest.mark.parametrize("kind", [NormalRows, CountRows])
def test_a_row_with_a_frequency_stands_for_its_copies(kind):
    y, x, e = areas(12)
    rows = kind(y.astype(float), e, x[:, 1:].T)
    frequencies = 1 + np.arange(12) % 3
    mix = Mixture(np.array([0.3]), np.array([-0.5, 0.4]), np.array([0.3, 0.7]), variance=0.1)
    weighted = expand_one(rows.with_frequencies(frequencies.astype(float)), mix, with_variance=True)
    copied = expand_one(rows.take(np.repeat(np.arange(12), frequencies)), mix, with_variance=True)
    for found, wanted in zip(weighted, copied, strict=True):
        assert_allclose(found, wanted, 1e-9)


def test_the_mixture_density_of_moderate_counts():
    y, _, e = areas(60)
    model = PoissonMixture(y, expected=e)
    for alpha, law in (0, stats.poisson), (0.3, lambda m: stats.nbinom(1 / 0.3, 1 / (1 + 0.3 * m))):
        wanted = special.logsumexp(law(e * [[0.5], [2]]).logpmf(y), axis=0, b=[[0.4], [0.6]])
        assert_allclose(model.loglikeobs([0.5, 2, 0.4, alpha]), wanted, 1e-11)


@pytest.mark.parametrize("method", ["fit", "fit_npmle"])
@pytest.mark.parametrize("progress", [False, True])
def test_a_mixture_moves_its_bar(method, progress, monkeypatch):
    seen = []
    monkeypatch.setattr("smrhet.support.parallel._bars_shown", True)
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar: seen.append(bar.disable))
    y, _, e = areas(30)
    getattr(PoissonMixture(y, expected=e), method)(progress=progress)
    assert set(seen) == {not progress}
