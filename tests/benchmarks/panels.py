"""Maps over time: how often their intervals cover, whether the search finds the maximum, and how fast it is.

    python tests/benchmarks/panels.py coverage [replicates]
    python tests/benchmarks/panels.py suppressed [replicates]
    python tests/benchmarks/panels.py maxima [replicates]
    python tests/benchmarks/panels.py speed

``speed`` needs R with TMB. The exit status is 1 if a least acceptable figure is missed.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd
from panel_cases import INTERACTIONS, large_panel, small_panel

from smrhet import SpatialPoisson

DESIGNS = [
    {"shape": (4, 15), "cases": 10, "spread": 0.5},
    {"shape": (5, 30), "cases": 10, "spread": 1.5},
    {"shape": (5, 30), "cases": 4, "spread": 0.5},
    {"shape": (4, 20), "cases": 10, "spread": 1.0, "binomial": True},
]
"""Few rows; very uneven rows; few cases; and proportions. The replicates take them in turn."""


def covers(table, truth):
    return np.mean((table.lower.to_numpy() <= truth) & (truth <= table.upper.to_numpy()))


def one_replicate(seed, interaction, suppress):
    """The covariate has no effect, and one more period is forecast. ``suppress`` hides about a third of the counts."""
    design = dict(DESIGNS[seed % len(DESIGNS)])
    n_periods, n_areas = design.pop("shape")
    made = small_panel(
        [seed, suppress, INTERACTIONS.index(interaction)], interaction, (n_periods + 1, n_areas), slope=0, **design
    )
    data = made.data
    is_future = (data.period == n_periods).to_numpy()
    data.loc[is_future, ["y", "e"]] = np.nan
    if suppress:
        high = max(int(data.y.quantile(1 / 3)), 1)
        made = made._replace(suppressed=(seed // len(DESIGNS) % 2, high))
        data["y"] = data.y.mask(data.y.between(*made.suppressed))
    res = made.model().fit(progress=False)
    rows = res.posterior(progress=False)
    is_hidden = data.y.isna().to_numpy() & ~is_future
    risks = data.risk.to_numpy()
    found = {
        "interaction": interaction,
        "design": seed % len(DESIGNS),
        "rows": covers(rows[~is_future], risks[~is_future]),
        "forecasts": covers(rows[is_future], risks[is_future]),
        "areas": covers(res.area_effects(progress=False), data.of_area.to_numpy()[:n_areas]),
        "trend": covers(res.trend(progress=False), data.trend.to_numpy()[::n_areas]),
        "rejects x": res.pvalues["x"] < 0.05,
        "converged": res.converged,
    }
    if interaction != "none":
        slopes = np.polyfit(np.arange(n_periods + 1), data.own.to_numpy().reshape(-1, n_areas), 1)[0]
        found["area trends"] = covers(res.area_trends(progress=False), slopes)
    if suppress:
        found["hidden"] = is_hidden.sum() / (~is_future).sum()
        found["hidden rows"] = covers(rows[is_hidden], risks[is_hidden]) if is_hidden.any() else np.nan
    return found


def coverage(replicates=200, suppress=False):
    table = pd.DataFrame(one_replicate(seed, each, suppress) for seed in range(replicates) for each in INTERACTIONS)
    means = 100 * table.drop(columns="design").groupby("interaction", sort=False).mean()
    print(means.round(1).to_string())
    print((100 * table.drop(columns="interaction").groupby("design").mean()).round(1).to_string())
    return means["rows"].between(92, 98).all() and table["rejects x"].mean() <= 0.08


def suppressed(replicates=200):
    return coverage(replicates, suppress=True)


def gap_to_brute_force(seed, interaction):
    """On a small hard map: how far the best of four random starts of L-BFGS-B is above the fit."""
    rng = np.random.default_rng(seed)
    variances = rng.choice([0, 0.02, 0.3], 3)
    values = (variances[0], rng.uniform(), *variances[1:], rng.uniform())
    options = {"cases": rng.choice([2, 20, 500]), "spread": rng.choice([0.5, 1.5]), "binomial": seed % 4 == 3}
    structure = ("bym2", "bym2", "leroux", "bym2", "icar")[seed % 5]
    made = small_panel(rng, interaction, (rng.choice([4, 8]), 30), values, structure=structure, broken=True, **options)
    model = made.model()
    res = model.fit(cov_type="nonrobust", progress=False)
    return made.brute_force(model, rng, 4) - res.llf if res.converged else np.inf


def maxima(replicates=40):
    gaps = np.array(
        [gap_to_brute_force(100 * k + seed, each) for seed in range(replicates) for k, each in enumerate(INTERACTIONS)]
    )
    print(f"Brute force gains over 0.001 on {np.sum(gaps > 1e-3)} of {len(gaps)} maps; at most by {gaps.max():.2g}.")
    return not (gaps > 1e-3).any()


def timed_fit(data, pairs, cov_type, repeats):
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        model = SpatialPoisson.from_formula("y ~ x", data, expected="e", adjacency=pairs, area="area", time="period")
        res = model.fit(cov_type=cov_type, progress=False)
        best = min(best, time.process_time() - start)
    return best, res


def in_tmb(data, pairs):
    """The peer's processor time, and its estimates of all but the intercept."""
    here = Path(__file__).resolve().parent
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "data.csv", index=False)
        pairs.to_csv(Path(folder) / "pairs.csv", index=False)
        command = ["Rscript", here / "panel_peer.R", here]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    seconds, *estimates = map(float, done.stdout.split())
    return seconds, estimates


def peak_megabytes():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def speed():
    """The peer finds the estimates and their usual errors, and so does ``cov_type="nonrobust"``."""
    data, pairs = large_panel(3000)
    ours, res = timed_fit(data, pairs, "nonrobust", 2)
    integrated, _ = timed_fit(data, pairs, "integrated", 1)
    memory = peak_megabytes()
    print(
        f"3,000 areas by 10 periods: {ours:.2f} s; with integrated errors {integrated:.2f} s; {memory:.0f} MB",
        flush=True,
    )
    larger, _ = timed_fit(*large_panel(30_000), "nonrobust", 1)
    print(f"30,000 areas: {larger:.1f} s ({larger / ours:.1f}x, at most 30x); {peak_megabytes():.0f} MB", flush=True)
    peer, theirs = in_tmb(data, pairs)
    print(f"TMB: {peer:.1f} s ({peer / ours:.1f}x, at least 1x, goal 3x; integrated {peer / integrated:.1f}x)")
    print("Estimates:", res.params.to_numpy()[1:].round(5), np.round(theirs, 5))
    agree = np.allclose(res.params[1:], theirs, 0.05) and res.llf >= res.model.loglike([res.params.iloc[0], *theirs])
    return agree and ours <= peer and memory < 2000 and larger <= 30 * ours


if __name__ == "__main__":
    work = {each.__name__: each for each in (coverage, suppressed, maxima, speed)}[sys.argv[1]]
    sys.exit(not work(*map(int, sys.argv[2:])))
