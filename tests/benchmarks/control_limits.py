"""How often outliers() flags ordinary rows: small tables by their exact tails, and counts by trimmed limits.

Run it as ``python tests/benchmarks/control_limits.py tables|trimmed [replicates]``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

from smrhet import PoissonHeterogeneity, TableMeta


def rates(table):
    """The percentages of rows outside the two limits, and whether any row is a discovery."""
    pvalues = table.pvalue.dropna()
    return 100 * np.array([(pvalues < 0.05).mean(), (pvalues < 0.002).mean(), (table.qvalue < 0.05).any()])


def small_tables(rng, measure, rows, tau, risk):
    """Groups of 1 to 100 people, evenly on the log scale."""
    n1, n0 = np.exp(rng.uniform(0, np.log(100), (2, rows))).round()
    risk0 = risk * rng.uniform(0.5, 1.5, rows)
    effects = rng.normal(0.4, tau, rows)
    if measure == "rate-ratio":
        events = rng.poisson([n1 * risk0 * np.exp(effects), n0 * risk0])
    else:
        risk1 = {
            "odds-ratio": special.expit(special.logit(risk0) + effects),
            "risk-ratio": risk0 * np.exp(effects),
            "risk-difference": risk0 + 0.1,
        }[measure]
        events = rng.binomial(np.array([n1, n0], int), [risk1, risk0])
    model = TableMeta(events[0], n1=n1, events0=events[1], n0=n0, measure=measure)
    res = model.fit("mh" if measure.startswith("risk") else "ml")
    return rates(res.outliers(heterogeneity=tau > 0))


def trimmed(rng, rows, expected_range, tau):
    """The rates of the trimmed limits, and then those of the fitted variance."""
    expected = np.exp(rng.uniform(*np.log(expected_range), rows))
    res = PoissonHeterogeneity(rng.poisson(expected * rng.lognormal(0, tau, rows)), expected=expected).fit()
    return np.concatenate([rates(res.outliers(reference=1, heterogeneity=each)) for each in ("trimmed", True)])


TABLES = [
    (measure, rows, tau, risk)
    for measure in ("odds-ratio", "rate-ratio", "risk-ratio", "risk-difference")
    for rows, tau, risk in [(10, 0, 0.3), (50, 0, 0.3), (50, 0, 0.05), (30, 0.5, 0.2)]
    if not (tau and measure.startswith("risk"))
]
TRIMMED = [(rows, sizes, tau) for sizes in [(500, 5000), (2, 200)] for rows in (10, 120) for tau in (0, 0.1)]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    experiment, designs = {"tables": (small_tables, TABLES), "trimmed": (trimmed, TRIMMED)}[sys.argv[1]]
    count = int(sys.argv[2]) if sys.argv[2:] else 400
    for design in designs:
        rng = np.random.default_rng(0)
        means = pd.DataFrame([experiment(rng, *design) for _ in range(count)]).mean()
        print(design, means.round(1).tolist(), flush=True)
