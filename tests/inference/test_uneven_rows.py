"""Where one row outweighs the rest, a note leads the reader to integrated errors."""

import experiments as ex
import hard_designs as hard
import numpy as np
import pandas as pd
from spatial_cases import triangulated

from smrhet import SpatialPoisson


def test_three_levels_get_the_note_for_uneven_rows_and_not_for_a_variance_near_zero():
    even = hard.drawn_model(1, "Three levels", (60, 20), 0.1)
    usual = even.fit()
    assert 1.1 < even.fit(cov_type="integrated").bse.iloc[0] / usual.bse.iloc[0] < 1.15
    assert not ex.says(usual, "cov_type='integrated'")
    assert ex.says(hard.drawn_model(0, "Three levels", "One city", 0.15).fit(), "cov_type='integrated'")


def test_a_smooth_covariate_gets_a_note_unless_the_risks_show_their_own_pattern():
    rng = np.random.default_rng(0)
    points, pairs = triangulated(rng, 60)
    data = pd.DataFrame({"east": points[:, 0], "noise": rng.normal(size=60)})
    data["sparse"] = rng.poisson(2, 60)
    data["patterned"] = rng.poisson(100 * np.exp(np.sin(6 * points[:, 1])))

    def has_note(formula):
        model = SpatialPoisson.from_formula(formula, data, expected=np.full(60, 2.0), adjacency=pairs)
        return ex.says(model.fit(cov_type="nonrobust"), "much alike in east, and")

    assert has_note("sparse ~ east + noise")
    assert not has_note("patterned ~ east")
