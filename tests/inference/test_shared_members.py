"""Members that a second model has under the first one's name: each against its definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from smrhet import BinomialHeterogeneity, MultilevelMeta, RandomEffectsMeta, SpatialPoisson, datasets
from smrhet.models.spatial.outliers import count_tails

SCHOOLS = datasets.load_school_calendars()


def schools(formula, random="district/school", data=SCHOOLS):
    return MultilevelMeta.from_formula(formula, data, variance="vi", random=random)


def test_binomial_residuals_have_the_moments_of_the_model():
    events, trials, offset = np.array([[0, 9, 30, 2, 0], [8, 40, 50, 90, 0], [-1, 0, 1, -1, 0]])
    res = BinomialHeterogeneity(events, trials=trials, offset=offset).fit()
    for i in range(4):
        counts = np.arange(trials[i] + 1)
        z = np.linspace(-8, 8, 401)[:, None]
        true = special.expit(res.params.iloc[0] + offset[i] + res.tau2**0.5 * z)
        law = integrate.simpson(stats.binom.pmf(counts, trials[i], true) * stats.norm.pdf(z), x=z[:, 0], axis=0)
        mean = law @ counts
        assert res.resid_pearson[i] == pytest.approx((events[i] - mean) / np.sqrt(law @ (counts - mean) ** 2))
    assert np.isnan(res.resid_pearson[4])
    centred = res.resid_pearson[:4] - res.resid_pearson.mean()
    chain = pd.DataFrame([(0, 1), (1, 2), (2, 3), (3, 4)])
    moran = (centred * centred.shift()).mean() / (centred**2).mean()
    assert res.test_spatial(chain, n_perm=9, rng=0).statistic == pytest.approx(moran)


def test_the_multilevel_test_of_asymmetry_is_that_of_the_standard_error_as_a_moderator():
    test = schools("yi ~ year").fit().test_asymmetry()
    added = schools("yi ~ year + np.sqrt(vi)").fit(cov_type="cluster")
    assert_allclose([test.statistic, test.pvalue], [added.tvalues.iloc[2], added.pvalues.iloc[2]], rtol=1e-5)
    with pytest.raises(ValueError, match="standard errors are constant"):
        schools("yi ~ 1", data=SCHOOLS.assign(vi=0.1)).fit().test_asymmetry()
    with pytest.raises(ValueError, match="Give the same groups="):
        schools("yi ~ 1").fit(cov_type="cluster", groups=SCHOOLS.district // 20).test_asymmetry(groups=None)
    with pytest.warns(UserWarning, match="this is a z test"):
        assert schools("yi ~ 1", ["district", "school"]).fit().test_asymmetry().df_denom is None


def test_one_level_explains_what_a_meta_regression_does():
    studies = datasets.load_expectancy()
    res = schools("yi ~ weeks", "row", studies).fit()
    assert res.r2 == pytest.approx(RandomEffectsMeta.from_formula("yi ~ weeks", studies, variance="vi").fit().r2, 1e-4)
    assert f"accounted for {res.r2:.1%}" in res.report().results


@pytest.mark.parametrize("sd", [0.02, 1.5])
def test_the_tails_of_a_count_are_poissons_averaged_over_the_log_mean(sd):
    counts, means = np.array([[0, 1, 7, 60], [3, 0.01, 20, 30]])
    z = np.linspace(-10, 10, 4001)[:, None]
    true = stats.poisson(means * np.exp(sd * z))
    tails = integrate.simpson([true.cdf(counts), true.sf(counts - 1)] * stats.norm.pdf(z), x=z[:, 0], axis=1)
    assert_allclose(count_tails(counts, np.log(means), np.full(4, sd)), tails, rtol=1e-6)


def test_a_spatial_outlier_is_one_that_its_neighbours_do_not_predict():
    risks = np.exp(np.linspace(-1, 1, 30))
    cases = np.round(400 * risks * np.where(np.arange(30) == 8, 1.6, 1))
    cases[20] = np.nan
    chain = pd.DataFrame({"a": range(29), "b": range(1, 30)})
    table = SpatialPoisson(cases, expected=np.full(30, 400), adjacency=chain, structure="icar").fit().outliers()
    assert table.index[table.flag > "none"].tolist() == [8] and table.raw[8] < 1.1 < table.raw[29]
    assert_allclose(table.reference[[8, 15, 20]], risks[[8, 15, 20]], rtol=0.05)
    assert np.isnan(table.pvalue[20])
