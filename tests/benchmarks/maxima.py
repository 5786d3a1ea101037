"""Check the likelihoods and their maxima against brute force, on thousands of hard data sets.

python tests/benchmarks/maxima.py [COUNT]
"""

import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import hard_counts
import numpy as np
from joblib import Parallel, delayed


def exact(kind, seed):
    """The error of one integral, the shortfall of one fit, and its modes; NaN if the fit is refused."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        error = hard_counts.one_row(rng, kind)
        try:
            res = hard_counts.draw(rng, kind).fit()
        except ValueError:
            return error, np.nan, 0
    best, modes = hard_counts.best_on_a_grid(res)
    return error, best - res.llf if res.converged and np.isfinite(res.bse).all() else np.inf, modes


if __name__ == "__main__":
    count, failed = int(sys.argv[1]) if sys.argv[1:] else 1000, False
    for kind in hard_counts.KINDS:
        errors, gaps, modes = np.array(Parallel(-1)(delayed(exact)(kind, seed) for seed in range(count))).T
        short = np.flatnonzero(gaps > 1e-5)
        failed |= bool(len(short) or not errors.max() < 1e-6)
        print(
            f"{kind}: largest error of a row {errors.max():.1e} (seed {errors.argmax()}); "
            f"{np.sum(~np.isnan(gaps))} fits, {np.sum(modes > 1)} with several modes; "
            f"short of the maximum: seeds {short.tolist()}"
        )
    sys.exit(failed)
