"""Fits to suppressed counts: the maximum against brute force, and the coverage of the intervals.

    python tests/benchmarks/suppressed_counts.py maxima 100
    python tests/benchmarks/suppressed_counts.py coverage 200

The number is that of the data sets for each model and, for the coverage, each design.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

from smrhet import BinomialHeterogeneity, PoissonHeterogeneity, PoissonLogNormal
from smrhet.base.results import fit_of
from smrhet.numerics.solvers import profile

MODELS = {"gamma": PoissonHeterogeneity, "log-normal": PoissonLogNormal, "binomial": BinomialHeterogeneity}
BASE_LOG_ODDS = -3.0


def draw(rng, kind, expected, variance):
    """A table with whole counts and the true values, and a covariate that has no effect."""
    count = len(expected)
    if kind == "gamma":
        truth = rng.gamma(1 / variance, variance, count)
    else:
        truth = np.exp(rng.normal(0, variance**0.5, count))
    if kind == "binomial":
        size = np.ceil(expected / special.expit(BASE_LOG_ODDS))
        truth = special.expit(BASE_LOG_ODDS + np.log(truth))
        y = rng.binomial(size.astype(int), truth)
    else:
        size = expected
        y = rng.poisson(size * truth)
    return pd.DataFrame({"y": y, "size": size, "x": rng.normal(size=count), "truth": truth})


def model(kind, formula, table, span):
    published = table.assign(y=table.y.mask(table.y.between(*span)))
    size = {"trials" if kind == "binomial" else "expected": "size"}
    return MODELS[kind].from_formula(formula, published, suppressed=span, **size)


def highest_on_a_grid(fitted):
    """The highest log-likelihood at 61 variances, each with its best coefficients."""
    with np.errstate(all="ignore"):
        return profile.loglikes(fit_of(fitted).profile(), np.append(0, np.geomspace(1e-5, 1000, 60))).max()


def maxima(replicates):
    """Few rows of very uneven size, some with outliers, so that a likelihood can have several modes."""
    for seed, kind in enumerate(MODELS):
        rng = np.random.default_rng(seed)
        shortfalls = []
        refused = 0
        for _ in range(replicates):
            expected = np.exp(rng.normal(2, rng.choice([0.5, 2.5]), rng.choice([4, 7, 15])))
            table = draw(rng, kind, expected, rng.choice([1e-3, 0.05, 0.5, 3]))
            if rng.random() < 0.5:
                smallest = table["size"].idxmin()
                table.loc[smallest, "y"] = min(15, table["size"][smallest]) if kind == "binomial" else 15
            span = [(0, 4), (1, 4), (0, 9), (1, 9), (1, 20)][rng.integers(5)]
            try:
                fitted = model(kind, rng.choice(["y ~ 1", "y ~ x"]), table, span).fit()
            except ValueError:
                refused += 1
                continue
            shortfalls.append(highest_on_a_grid(fitted) - fitted.llf if fitted.converged else np.inf)
        print(f"{kind}: {len(shortfalls)} fits, {refused} refused; brute force is higher by {max(shortfalls):.1e}")


def one_replicate(rng, kind, count, spread, span):
    """The outcomes of one data set, whose rows have about a third of their counts in the range."""
    median = {0.5: 14.0, 1.5: 19.0 if span[0] == 0 else 17.0}[spread]
    variance = 0.25
    table = draw(rng, kind, median * np.exp(rng.normal(0, spread, count)), variance)
    hidden = table.y.between(*span)
    built = model(kind, "y ~ x", table, span)
    fitted = built.fit(cov_type="integrated")
    rows = fitted.posterior(progress=False)
    covered = table.truth.between(rows.lower, rows.upper)
    lower, upper = fitted.conf_int().iloc[-1]
    null = model(kind, "y ~ x", draw(rng, kind, table["size"] * (0.05 if kind == "binomial" else 1), 1e-9), span)
    return {
        "hidden": hidden.mean(),
        "hidden rows": covered[hidden].mean(),
        "other rows": covered[~hidden].mean(),
        "variance": lower <= variance <= upper,
        "slope, Wald": built.fit().pvalues["x"] < 0.05,
        "slope, integrated": fitted.pvalues["x"] < 0.05,
        "homogeneity": null.fit().test_homogeneity().pvalue < 0.05,
    }


def coverage(replicates):
    """Intervals should cover 95%, and the last three columns, which are tests of true hypotheses, reject 5%."""
    lines = {}
    for seed, kind in enumerate(MODELS):
        rng = np.random.default_rng(seed)
        for count, spread, span in (15, 0.5, (1, 9)), (80, 1.5, (0, 9)):
            outcomes = [one_replicate(rng, kind, count, spread, span) for _ in range(replicates)]
            lines[kind, count, f"{span[0]}-{span[1]}"] = 100 * pd.DataFrame(outcomes).mean()
    print(pd.DataFrame(lines).T.round(1).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"maxima": maxima, "coverage": coverage}[sys.argv[1]](int(sys.argv[2]))
