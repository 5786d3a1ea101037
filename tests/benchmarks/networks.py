"""Network meta-analysis: its speed against netmeta, its maximum against brute force, and the levels of its intervals.

    python tests/benchmarks/networks.py [speed] [large] [maxima] [levels] [designs]

``speed`` needs Rscript with netmeta, and takes it some minutes. The exit status is 1 if a check or a least acceptable
figure is missed; a goal is only reported.
"""

import io
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd
from network_cases import Dense, network, random_network

from smrhet.models.network.summary import rough_size

REPLICATES = 200
NETMETA = """
suppressMessages(library(netmeta))
pairs <- read.csv(file("stdin"))
used <- system.time({
    fit <- netmeta(effect, sqrt(variance), treatment, versus, study, data = pairs, reference.group = "T000")
    scores <- netrank(fit, small.values = "undesirable")$ranking.random
    split <- netsplit(fit)$compare.random$p
})
cat(used[["user.self"]] + used[["sys.self"]], fit$tau2, fit$TE.random[-1, 1], scores, sort(split), sep = "\\n")
"""


def analyse(pairs, method):
    """The processor time from the table of pairs to the usual results, and those results."""
    start = time.process_time()
    res = network(pairs).fit(method, progress=False)
    tables = res.contrasts(), res.ranking("higher"), res.direct_and_indirect(), res.test_inconsistency()
    return time.process_time() - start, res, tables


def speed():
    """120 studies of 20 treatments, with contrasts, ranking and the split of evidence."""
    pairs, _ = random_network(np.random.default_rng(1), 120, 20)
    printed = subprocess.check_output(["Rscript", "-e", NETMETA], input=pairs.to_csv(index=False), text=True)
    peer_time, *peer = np.loadtxt(io.StringIO(printed))
    _, res, (_, ranking, split, _) = analyse(pairs, "dl")
    ours = [res.tau2, *res.fe_params, *ranking.p_score.sort_index(), *np.sort(split.pvalue.dropna())]
    agrees = np.allclose(ours, peer, rtol=1e-5, atol=1e-6)
    print(f"netmeta takes {peer_time:.1f} s; the results agree: {agrees}")
    ratios = []
    for method in "dl", "reml":
        seconds = min(analyse(pairs, method)[0] for _ in range(10))
        ratios.append(peer_time / seconds)
        print(f"{method}: {1000 * seconds:.1f} ms, {ratios[-1]:.0f} times as fast (at least 200; the goal is 2,000)")
    return agrees and min(ratios) >= 200


def large():
    """2,000 studies of 100 treatments."""
    pairs, _ = random_network(np.random.default_rng(2), 2000, 100)
    seconds, res, _ = analyse(pairs, "reml")
    start = time.process_time()
    res.summary()
    res.model.fit(cov_type="integrated", progress=False).contrasts()
    more = time.process_time() - start
    print(f"2,000 studies of 100 treatments: {seconds:.2f} s; {more:.2f} s more for summary and integrated contrasts")
    return seconds < 5


def maxima():
    """Small networks of very uneven studies, whose likelihood can have several modes."""
    rng = np.random.default_rng(3)
    grid = np.append(0, np.geomspace(1e-7, 1e3, 300))
    shortfalls = []
    n_with_modes = 0
    for _ in range(REPLICATES):
        pairs, _ = random_network(rng, rng.integers(5, 12), rng.integers(2, 5), rng.choice([0, 0.1, 1]), spread=3)
        # Vague studies that disagree more than precise ones ask for another variance.
        size = pairs.groupby("study").variance.transform("mean")
        pairs["effect"] *= np.where(size > size.median(), 4, 1)
        dense = Dense(pairs)
        on_grid = pd.DataFrame([dense.at(tau2) for tau2 in grid])
        for method in "reml", "ml":
            shortfalls.append(on_grid[method].max() - dense.at(network(pairs).fit(method).tau2)[method])
            rises = np.diff(on_grid[method], prepend=-np.inf) > 1e-9
            n_with_modes += (rises[:-1] & ~rises[1:]).sum() > 1
    print(f"{len(shortfalls)} fits, {n_with_modes} with several modes: brute force gains at most {max(shortfalls):.1e}")
    return max(shortfalls) < 1e-6


def _covers(lower, value, upper):
    return np.mean((lower <= value) & (value <= upper))


def _one_replicate(rng, n_studies, n_treatments, tau, spread):
    pairs, truth = random_network(rng, n_studies, n_treatments, tau, spread)
    model = network(pairs)
    found = {}
    for name, cov_type in ("usual", "nonrobust"), ("integrated", "integrated"):
        res = model.fit(cov_type=cov_type, progress=False)
        table = res.contrasts()
        true = np.subtract(*(truth[table.index.get_level_values(level)].to_numpy() for level in (0, 1)))
        ranks = res.ranking("higher").sort_index()
        found[f"CI {name}"] = _covers(table.lower, true, table.upper)
        found[f"PI {name}"] = _covers(table.pi_lower, rng.normal(true, tau), table.pi_upper)
        found[f"rank {name}"] = _covers(ranks["lower"], truth.rank(ascending=False), ranks["upper"])
        found[f"split {name}"] = res.direct_and_indirect().pvalue.dropna().lt(0.05).mean()
    lower, upper = res.conf_int().loc["tau2"]
    test = res.test_inconsistency()
    return found | {"tau2": _covers(lower, tau**2, upper), "designs": test.pvalue < 0.05 if test.df else np.nan}


def levels():
    """The coverage of 95% intervals and the size of 5% tests, averaged over the comparisons."""
    rng = np.random.default_rng(4)
    settings = [
        (n_studies, n_treatments, tau, spread)
        for n_studies, n_treatments in [(6, 3), (10, 4), (10, 7), (40, 8)]
        for tau, spread in [(0.1, 0.5), (0.3, 0.5), (0.3, 2.0), (1.0, 0.5)]
    ]
    rows = [pd.DataFrame([_one_replicate(rng, *each) for _ in range(REPLICATES)]).mean() for each in settings]
    index = pd.MultiIndex.from_tuples(settings, names=["studies", "treatments", "tau", "spread"])
    table = pd.DataFrame(rows, index).astype(float)
    print(f"{REPLICATES} replicates each\n{(100 * table).round(1).to_string()}")
    return table.query("studies >= 10")["CI integrated"].min() >= 0.92


def designs():
    """The size of the test of inconsistency, beside the summary's estimate of it."""
    rng = np.random.default_rng(5)
    errors = []
    for n_studies, n_treatments in (40, 8), (100, 3):
        found = []
        for _ in range(REPLICATES):
            res = network(random_network(rng, n_studies, n_treatments, tau=0.5)[0]).fit("dl")
            test = res.test_inconsistency()
            found.append([test.pvalue < 0.05, rough_size(test.df, res.df_resid - test.df)])
        size, stated = np.mean(found, axis=0)
        print(f"{n_studies} studies of {n_treatments} treatments: it rejects {size:.1%}; the summary says {stated:.1%}")
        errors.append(size - stated)
    return max(errors) < 0.06


if __name__ == "__main__":
    every = {function.__name__: function for function in (speed, large, maxima, levels, designs)}
    passed = [every[name]() for name in sys.argv[1:] or every]
    sys.exit(not all(passed))
