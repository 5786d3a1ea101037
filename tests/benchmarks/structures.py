"""The multilevel structures, slopes and fixed parameters: their maxima against brute force, and their coverage.

    python tests/benchmarks/structures.py maxima 20
    python tests/benchmarks/structures.py coverage 200 ar1 slope

The number is that of the data sets for each line. Any further arguments choose the models.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1]))
from structure_cases import FIXED, SHAPES, repeated

TRUTHS = {
    "ar1": [0.2, 0.6],
    "heterogeneous-ar1": [0.1, 0.15, 0.2, 0.3, 0.6],
    "heterogeneous-exchangeable": [0.1, 0.15, 0.2, 0.3, 0.5],
    "slope": [0.2, 0.1, 0.3],
}


def maxima(count, shapes):
    """Few studies with outliers and very uneven variances, by both likelihoods in turn."""
    for shape in shapes or [shape for shape in SHAPES if shape != "none"]:
        for fixed in [{}, FIXED[shape]] if shape in FIXED else [{}]:
            gaps = []
            failures = 0
            for seed in range(count):
                made = repeated(shape, seed, studies=(5, 8, 14)[seed % 3], hard=True)
                restricted = seed % 2 == 0
                res = made.model().fit("reml" if restricted else "ml", fixed=fixed, progress=False)
                held = {res.params.index.get_loc(name) - 2: value for name, value in fixed.items()}
                best = made.brute_force(restricted, np.random.default_rng(seed), 8, held)
                gaps.append(best - (res.llf_restricted if restricted else res.llf))
                failures += not res.converged
            missed = {seed: round(float(gap), 4) for seed, gap in enumerate(gaps) if gap > 1e-4}
            print(f"{shape}, {len(fixed)} fixed: {failures} not converged; short of the maximum: {missed}", flush=True)


def _covered(shape, seed, studies, uneven):
    truth = TRUTHS[shape]
    made = repeated(shape, seed, studies, uneven, truth)
    model = made.model()
    res = model.fit(progress=False)
    lower, upper = res.conf_int().to_numpy().T
    inside = (lower <= [0, 0.3, *truth]) & (upper >= [0, 0.3, *truth])
    found = {"Wald": inside[:2].mean(), "variances": inside[2:-1].mean(), "rho": inside[-1]}
    fits = {cov_type: model.fit(cov_type=cov_type, progress=False) for cov_type in ("integrated", "cluster")}
    for cov_type, other in fits.items():
        lower, upper = other.t_test(np.eye(len(res.params))[:2]).conf_int().T
        found[cov_type] = ((lower <= [0, 0.3]) & (upper >= [0, 0.3])).mean()
    new = made.data.head(4)
    sd = np.sqrt(np.diag(made.covariance(truth) - made.sampling)[:4])
    true_values = stats.norm(0.3 * new.x, sd)
    for method, fit in ("plug-in", res), ("integrated", fits["integrated"]):
        frame = fit.get_prediction(new, method=method).summary_frame()
        found[f"new, {method}"] = np.mean(true_values.cdf(frame.pi_upper) - true_values.cdf(frame.pi_lower))
    return found


def coverage(count, shapes):
    """The percentage of 95% intervals that hold the truth: of the coefficients, the variances and new rows."""
    for shape in shapes or TRUTHS:
        for studies, uneven in (8, False), (20, True):
            table = pd.DataFrame([_covered(shape, seed, studies, uneven) for seed in range(count)])
            print(shape, studies, "uneven" if uneven else "even", (100 * table.mean()).round(1).to_dict(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"maxima": maxima, "coverage": coverage}[sys.argv[1]](int(sys.argv[2]), sys.argv[3:])
