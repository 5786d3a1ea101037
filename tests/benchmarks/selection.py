"""The selection model's maximum against brute force, and the levels of its intervals and of the tests of asymmetry.

python tests/benchmarks/selection.py {maxima,levels,integrated,asymmetry,tables} COUNT
"""

import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd
from scipy import special
from selection_cases import brute_force, hard_model, published

from smrhet import RandomEffectsMeta, SelectionMeta, TableMeta

MEAN = 0.2
TAU2 = 0.04
WEIGHT = 0.3
DESIGNS = [(10, False), (20, False), (50, False), (150, False), (10, True), (50, True)]
"""The number of studies, and whether their variances are very uneven."""
MOST_INTEGRATED = 20
"""The posterior is costly, and matters only with few studies."""


def maxima(count):
    shortfalls = []
    rng = np.random.default_rng(0)
    while len(shortfalls) < count:
        model = hard_model(rng)
        try:
            res = model.fit(progress=False)
        except ValueError:  # a range is empty
            continue
        is_sound = res.converged and np.isfinite(res.bse).all()
        shortfalls.append(brute_force(model, rng, 6) - res.llf if is_sound else np.inf)
    print(f"{np.sum(np.greater(shortfalls, 1e-6))} of {count} fits fall short, by at most {max(shortfalls):.1e}")


def covers(limits, value):
    lower, upper = limits
    return lower <= value <= upper


def fitted(data, **options):
    """None if a range is empty."""
    try:
        return SelectionMeta(data.y, variance=data.v).fit(progress=False, **options)
    except ValueError:
        return None


def usual_levels(rng, k, uneven):
    data = published(rng, k, uneven=uneven)
    res = fitted(data)
    plain = RandomEffectsMeta(data.y, variance=data.v).fit()
    assumed = fitted(data, selection_weights=[1, WEIGHT])
    found = {
        "refused": res is None,
        "covers the mean, ignoring selection": covers(plain.conf_int().iloc[0], MEAN),
        "covers the mean, with the true weights given": abs(assumed.params.iloc[0] - MEAN) < 1.96 * assumed.bse.iloc[0],
    }
    if res is not None:
        mean, tau2, log_weight = res.conf_int().to_numpy()
        found["covers the mean"] = covers(mean, MEAN)
        found["covers tau2"] = covers(tau2, TAU2)
        found["covers the weight"] = covers(log_weight, np.log(WEIGHT))
        found["power of test_selection"] = res.test_selection().pvalue < 0.05
    unselected = fitted(published(rng, k, weights=(1, 1), uneven=uneven))
    if unselected is not None:
        found["size of test_selection"] = unselected.test_selection().pvalue < 0.05
    common = fitted(published(rng, k, tau2=0, uneven=uneven))
    if common is not None:
        found["size of test_homogeneity"] = common.test_homogeneity().pvalue < 0.05
    return found


def integrated_levels(rng, k, uneven):
    data = published(rng, k, uneven=uneven)
    res = fitted(data, cov_type="integrated")
    if res is None:
        return {}
    rows = res.posterior(progress=False)
    new = res.get_prediction(np.ones((1, 1)), method="integrated").summary_frame().iloc[0]
    below = special.ndtr((new[["pi_lower", "pi_upper"]].to_numpy(float) - MEAN) / np.sqrt(TAU2))
    return {
        "covers the mean": abs(res.params.iloc[0] - MEAN) < 1.96 * res.bse.iloc[0],
        "covers a study's true effect": data.true.between(rows.lower, rows.upper).mean(),
        "covers a new study's": below[1] - below[0],
    }


def asymmetry_levels(rng, k, uneven):
    found = {}
    for name, tau2, weight in ("size, tau2 = 0", 0, 1), ("size", TAU2, 1), ("power", TAU2, WEIGHT):
        data = published(rng, k, tau2=tau2, weights=(1, weight), uneven=uneven)
        res = RandomEffectsMeta(data.y, variance=data.v).fit()
        for method in "meta-regression", "egger", "begg":
            found[f"{name}: {method}"] = res.test_asymmetry(method=method).pvalue < 0.05
    return found


def table_levels(rng, k, uneven):
    """Trials of an odds ratio of 0.5, without selection. The risk of the controls lies from 10% to 50%."""
    found = {}
    for tau2 in 0, TAU2:
        n = np.exp(rng.uniform(*np.log([10, 10_000] if uneven else [30, 300]), k)).astype(int)
        risks = rng.uniform(0.1, 0.5, k)
        treated = special.expit(special.logit(risks) + rng.normal(np.log(0.5), np.sqrt(tau2), k))
        res = TableMeta(rng.binomial(n, treated), n1=n, events0=rng.binomial(n, risks), n0=n).fit("mh")
        for method in "harbord", "egger", "begg":
            found[f"size, tau2 = {tau2}: {method}"] = res.test_asymmetry(method=method).pvalue < 0.05
    return found


STUDIES = {
    "levels": usual_levels,
    "integrated": integrated_levels,
    "asymmetry": asymmetry_levels,
    "tables": table_levels,
}


def levels(study, count):
    columns = {}
    for k, uneven in DESIGNS:
        if study is integrated_levels and k > MOST_INTEGRATED:
            continue
        rng = np.random.default_rng([k, uneven])
        replicates = pd.DataFrame([study(rng, k, uneven) for _ in range(count)], dtype=float)
        columns[f"{k} uneven" if uneven else k] = 100 * replicates.mean()
    print(pd.DataFrame(columns).round(1).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    _, which, replicates = sys.argv
    if which == "maxima":
        maxima(int(replicates))
    else:
        levels(STUDIES[which], int(replicates))
