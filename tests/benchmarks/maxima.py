"""Check the likelihoods and their maxima against brute force, on thousands of hard data sets.

python tests/benchmarks/maxima.py [COUNT [dependent]]

Multilevel and spatial models get a tenth of COUNT each; ``dependent`` runs only those.
"""

import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import hard_counts
import multilevel_cases
import numpy as np
from joblib import Parallel, delayed
from spatial_cases import small_map

from smrhet.base.results import fit_of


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


def multilevel(shape, seed):
    """The shortfall of one fit against 10 random starts, and its modes; NaN if the terms are confounded."""
    made = multilevel_cases.case(shape, seed, studies=4 + seed % 9, outcomes=2 + seed % 2, hard=True)
    restricted = bool(seed // 2 % 2)
    try:
        res = made.model().fit("reml" if restricted else "ml")
    except ValueError:
        return np.nan, 0
    height, modes = res.llf_restricted if restricted else res.llf, fit_of(res).maximum.modes
    return made.brute_force(restricted, np.random.default_rng(seed), 10) - height if res.converged else np.inf, len(
        modes
    )


def spatial(structure, seed):
    """The shortfall of one fit against 4 random starts. Its modes are not counted."""
    rng = np.random.default_rng(seed)
    tau2, share, cases = rng.choice([0, 0.1, 1]), rng.choice([0, 0.5, 0.99]), rng.choice([2, 30, 3000])
    made = small_map(rng, 15 + seed % 20, structure, tau2, share, cases, broken=bool(seed % 2), spread=1.5)
    model = made.model()
    res = model.fit()
    return made.brute_force(model.loglike, rng, 4) - res.llf if res.converged else np.inf


def report(name, gaps, modes=None):
    short, fits = np.flatnonzero(gaps > 1e-5).tolist(), np.sum(~np.isnan(gaps))
    several = "" if modes is None else f", {np.sum(modes > 1)} with several modes"
    print(f"{name}: {fits} fits{several}; short of the maximum: seeds {short}", flush=True)
    return bool(short)


if __name__ == "__main__":
    count, failed = int(sys.argv[1]) if sys.argv[1:] else 1000, False
    for kind in hard_counts.KINDS if sys.argv[2:] != ["dependent"] else ():
        errors, gaps, modes = np.array(Parallel(-1)(delayed(exact)(kind, seed) for seed in range(count))).T
        failed |= report(kind, gaps, modes) or not errors.max() < 1e-6
        print(f"  largest error of a row {errors.max():.1e} (seed {errors.argmax()})")
    for shape in multilevel_cases.SHAPES:
        failed |= report(shape, *np.array(Parallel(-1)(delayed(multilevel)(shape, s) for s in range(count // 10))).T)
    for structure in "bym2", "icar", "leroux":
        failed |= report(structure, np.array(Parallel(-1)(delayed(spatial)(structure, s) for s in range(count // 10))))
    sys.exit(failed)
