"""The plots of multilevel and spatial fits."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from smrhet import MultilevelMeta, SpatialPoisson, datasets

SCHOOLS = datasets.load_school_calendars().query("district < 80").assign(even=lambda data: data.school % 2 == 0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def schools(formula="yi ~ 1", **options):
    return MultilevelMeta.from_formula(formula, SCHOOLS, variance="vi", random="district/school").fit(**options)


def subtotals(figure):
    """The lower limit, the estimate and the upper limit of each subgroup's diamond."""
    diamonds = [patch.get_xy()[:3, 0] for patch in figure.axes[0].patches if isinstance(patch, plt.Polygon)]
    return np.array(diamonds[:-1])


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_subtotals_are_those_of_the_model_with_the_moderator(cov_type):
    figure = schools(cov_type=cov_type).plot_forest(by="even", prediction=None, xlim=(-2, 2))
    by_hand = schools("yi ~ even", cov_type=cov_type)
    wanted = by_hand.get_prediction({"even": [False, True]}).summary_frame()
    assert_allclose(subtotals(figure), wanted[["mean_ci_lower", "mean", "mean_ci_upper"]], atol=1e-5)
    between = figure.axes[0].texts[-2].get_text()
    assert between.startswith("Between subgroups") and between.endswith(f"{by_hand.test_moderators().pvalue:.4f}")


def test_a_subgroup_within_one_cluster_gets_no_robust_interval():
    is_rare = (SCHOOLS.district == 58) & (SCHOOLS.school > 6)
    figure = schools(cov_type="cluster").plot_forest(by=np.where(is_rare, "rare", "usual"), prediction=None)
    lower, _, upper = subtotals(figure).T
    assert (lower < upper).tolist() == [False, True]
    assert figure.axes[0].texts[-2].get_text().endswith("trustworthy robust interval: rare")


def test_subgroups_that_are_clusters_get_their_own_means():
    res = schools()
    weights = 1 / (SCHOOLS.vi + res.variances.iloc[1])
    means = (weights * SCHOOLS.yi).groupby(SCHOOLS.district).sum() / weights.groupby(SCHOOLS.district).sum()
    assert_allclose(subtotals(res.plot_forest(by="district", prediction=None))[:, 1], means)
    funnel = res.plot_funnel().axes[0]
    assert_allclose(funnel.collections[0].get_offsets(), np.column_stack([SCHOOLS.yi, SCHOOLS.vi**0.5]))
    assert_allclose(funnel.lines[0].get_xdata(), res.params.iloc[0])


def test_a_spatial_profile_falls_as_the_likelihood_ratio_says():
    chain = np.eye(8, k=1) + np.eye(8, k=-1)
    res = SpatialPoisson(
        [4, 9, 7, 15, 22, 19, 35, 30], expected=np.full(8, 16), adjacency=chain, structure="icar"
    ).fit()
    (ax,) = res.plot_profile().axes
    tau2, loglikes = ax.lines[0].get_data()
    assert (ax.get_xlabel(), tau2[loglikes.argmax()]) == ("tau2", res.tau2)
    assert_allclose(np.interp(res.conf_int_tau2(), tau2, loglikes), -stats.chi2.ppf(0.95, 1) / 2, atol=0.05)
    with pytest.raises(ValueError, match="'spatial_share' is not an estimated variance parameter"):
        res.plot_profile(parameters="spatial_share")
