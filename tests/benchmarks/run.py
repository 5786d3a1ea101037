"""Time smrhet against its peers and its own earlier commits, in the same run and on the same data.

    python tests/benchmarks/run.py [NAME ...]

Each benchmark also checks that our answer is at least as good. It needs the ``benchmark`` and ``maps`` extras, R with
metafor, lme4, BiasedUrn, mixsqp and TMB, and the repository's history. The exit status is 1 if a check or a least
acceptable figure is missed; a goal is only reported.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import statsmodels.api as sm
from pymare.estimators import DerSimonianLaird, VarianceBasedLikelihoodEstimator
from spatial_cases import large_map
from waits import bym2, clustered, small_areas, three_levels

from smrhet import PoissonHeterogeneity, RandomEffectsMeta, SmoothNPMixture, TableMeta, batch, datasets, effects

MISSED = []
ROOT = Path(__file__).resolve().parents[2]
EARLIER = "0c20706"
EARLIER_EXACT = "c7b821a"  # the earlier one has no exact likelihoods
EARLIER_DEPENDENT = "a1736f3"  # the first with multilevel and spatial models


def timed(function, repeats=5, calls=1):
    """The least processor time of one call, and its result."""
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        for _ in range(calls):
            result = function()
        best = min(best, (time.process_time() - start) / calls)
    return best, result


def in_turns(ours, peer, repeats=5, calls=1):
    """`timed` of both, in alternation, so that a busy machine slows them alike."""
    turns = [(timed(ours, 2, calls), timed(peer, 1, calls)) for _ in range(repeats)]
    return [min(side, key=lambda found: found[0]) for side in zip(*turns, strict=True)]


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def in_r(code, *columns, pairs=()):
    """Run R on the frame d, whose first columns are also y and v, and return the numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "data.txt", np.column_stack(columns))
        np.savetxt(Path(folder) / "pairs.txt", pairs)
        script = f'd <- read.table("data.txt"); y <- d$V1; v <- d$V2; options(digits = 15); {code}'
        done = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True)
    return [float(word) for word in done.stdout.split()]


def report(name, text, passed):
    print(f"{name:<44}{text}{'' if passed else '   MISSED'}", flush=True)
    if not passed:
        MISSED.append(name)


def against(name, ours, peer, least, goal, as_good):
    text = f"{1e3 * ours:9.3f} ms, peer {1e3 * peer:10.2f} ms: {peer / ours:7.1f}x (at least {least}x)"
    if goal:
        text += f", goal of {goal}x {'met' if peer / ours >= goal else 'not met'}"
    report(name, text + ("" if as_good else ", WORSE ANSWER"), peer / ours >= least and as_good)


def studies(shape):
    rng = np.random.default_rng(1)
    v = rng.uniform(0.02, 0.5, shape)
    return rng.normal(0.3, np.sqrt(v + 0.1)), v


def restricted_llf(y, v, tau2):
    w = 1 / (v + np.reshape(tau2, (-1, 1)))
    mean = (w * y).sum(1, keepdims=True) / w.sum(1, keepdims=True)
    return 0.5 * (np.log(w).sum(1) - np.log(w.sum(1)) - (w * (y - mean) ** 2).sum(1))


def no_lower(y, v, ours, theirs):
    return bool((restricted_llf(y, v, ours) >= restricted_llf(y, v, theirs) - 1e-9).all())


def many():
    y, v = studies((100_000, 20))
    data = {"y": y.T.copy(), "v": v.T.copy(), "X": np.ones((20, 1))}
    (ours, fit), (peer, theirs) = in_turns(
        lambda: batch.meta(y, v, progress=False),
        lambda: VarianceBasedLikelihoodEstimator("reml").fit(**data).params_["tau2"],
    )
    against("REML, 100,000 x 20: PyMARE", ours, peer, 15, 30, no_lower(y, v, fit.tau2, theirs))
    (ours, fit), (peer, theirs) = in_turns(
        lambda: batch.meta(y, v, "dl", progress=False), lambda: DerSimonianLaird().fit(**data).params_["tau2"]
    )
    against("DerSimonian-Laird, 100,000 x 20: PyMARE", ours, peer, 2, 4, np.allclose(fit.tau2, theirs.ravel()))


def single():
    y, v = studies(20)

    def pymare():
        fit = VarianceBasedLikelihoodEstimator("reml").fit(y=y[:, None], v=v[:, None], X=np.ones((20, 1)))
        return fit.params_["tau2"], np.sqrt(fit.params_["inv_cov"])

    def smrhet():
        fit = RandomEffectsMeta(y, variance=v).fit()
        return fit.tau2, fit.bse

    (ours, fit), (peer, theirs) = in_turns(smrhet, pymare, 7, 100)
    against("One REML fit of 20: PyMARE", ours, peer, 3, 20, no_lower(y[None], v[None], fit[0], theirs[0]))


def large():
    y, v = studies(2000)
    code = 'library(metafor); t <- system.time(r <- rma(y, v))[["elapsed"]]; cat(t, r$tau2)'
    peer, theirs = in_r(code, y, v)
    ours, (fit, _) = timed(lambda: ((fit := RandomEffectsMeta(y, variance=v).fit()), fit.bse), calls=20)
    against("One REML fit of 2,000: metafor", ours, peer, 100, 1000, no_lower(y[None], v[None], fit.tau2, theirs))
    memory = peak_megabytes(fit.leave_one_out)
    report("Leave-one-out on 2,000", f"{timed(fit.leave_one_out, 2)[0]:.2f} s, {memory:.0f} MB", memory < 500)


def fit_counts(y, x, e):
    fit = PoissonHeterogeneity(y, x, expected=e).fit()
    return fit, fit.bse


def counts():
    y, x, e = small_areas(100_000)
    (ours, (fit, _)), (peer, (theirs, _)) = in_turns(
        lambda: fit_counts(y, x, e), lambda: ((fit := sm.NegativeBinomial(y, x, exposure=e).fit(disp=0)), fit.bse), 9
    )
    against("Poisson-gamma, 100,000: NegativeBinomial", ours, peer, 4, 10, fit.llf >= theirs.llf - 1e-7)


def three_groups(n):
    rng = np.random.default_rng(1)
    v = rng.uniform(0.02, 0.5, n)
    return rng.normal(rng.choice([-1, 0, 1.5], n, p=[0.3, 0.5, 0.2]), np.sqrt(v)), v


def fit_npmle(y, v):
    return SmoothNPMixture(y, variance=v).fit_npmle()


def npmle():
    y, v = three_groups(10_000)
    code = (
        "library(mixsqp); g <- seq(min(y), max(y), length = 300); best <- Inf; for (i in 1:3) { "
        't <- system.time({L <- dnorm(outer(y, g, "-"), sd = sqrt(v)); '
        'r <- mixsqp(L, control = list(verbose = FALSE))}); best <- min(best, t[["elapsed"]]) }; '
        "cat(best, sum(log(L %*% r$x)))"
    )
    (peer, theirs), (ours, fit) = in_r(code, y, v), timed(lambda: fit_npmle(y, v))
    against("NPMLE, 10,000: mixsqp on 300 points", ours, peer, 10, None, fit.llf >= theirs and fit.llf_gap <= 1e-4)


def selection():
    t = datasets.load_nicotine()
    t = effects.log_risk_ratio(t.nrt_quit, t.nrt_n, t.control_quit, t.control_n)
    seconds = timed(SmoothNPMixture.from_formula("effect ~ 1", t, variance="variance").fit)[0]
    report("Mixture selection, 136 nicotine trials", f"{seconds:.3f} s", seconds < 1)


def tables():
    t = datasets.load_catheter_infections()
    code = (
        'library(metafor); t <- system.time(r <- rma.glmm(measure = "OR", ai = y, n1i = v, ci = d$V3, n2i = d$V4, '
        'model = "CM.EL"))[["elapsed"]]; cat(t, r$beta, r$tau2)'
    )
    peer, *theirs = in_r(code, t.events1, t.n1, t.events0, t.n0)
    ours, (fit, _) = timed(lambda: ((fit := TableMeta(t.events1, n1=t.n1, events0=t.events0, n0=t.n0).fit()), fit.bse))
    against("18 catheter trials: rma.glmm", ours, peer, 100, 1000, fit.llf >= fit.model.loglike(theirs) - 1e-9)


def wait(folder, *arguments, script="waits.py"):
    """The seconds, answer and peak megabytes of one of the script's calls, on the package in ``folder``."""
    command = [sys.executable, Path(__file__).with_name(script), *map(str, arguments)]
    done = subprocess.run(command, env={**os.environ, "PYTHONPATH": str(folder)}, capture_output=True, check=True)
    seconds, answer, megabytes, imported = json.loads(done.stdout)
    assert Path(imported).samefile(folder), f"smrhet came from {imported}"
    return seconds, answer, megabytes


@contextmanager
def package_at(commit):
    """A folder that holds the package as it was."""
    archive = subprocess.check_output(["git", "archive", commit, "smrhet"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield folder


def against_commit(name, work, rows, least, goal=None, commit=EARLIER, n_turns=2):
    with package_at(commit) as folder:
        turns = [(wait(ROOT, work, rows), wait(folder, work, rows)) for _ in range(n_turns)]
    (ours, answer, _), (peer, theirs, _) = map(min, zip(*turns, strict=True))
    same = len(answer) == len(theirs) and np.allclose(answer, theirs, rtol=1e-6, atol=1e-7)
    against(f"{name}: {commit}", ours, peer, least, goal, same)


def mixtures():
    against_commit("Mixture of 3,000 counts", "count_mixture", 3000, 5, 30)
    against_commit("Mixture of 1,828, 3 moderators", "moderated_mixture", 1828, 5, 30)
    against_commit("Mixture of 1,000 precise rows", "precise_mixture", 1000, 5, 30)


def influence():
    against_commit("Influence of 3,000 counts", "influence", 3000, 10)
    fewer, more = (wait(ROOT, "influence", rows)[0] for rows in (10_000, 100_000))
    report("Influence of 100,000 counts", f"{more:.2f} s ({more / fewer:.1f}x that of 10,000)", more / fewer <= 15)
    against_commit("Influence of 136 tables", "table_influence", 136, 10, commit=EARLIER_EXACT)


def summary():
    against_commit("Fit and summary of 100,000 counts", "summary", 100_000, 2, 4)
    against_commit("Log-normal fit of 100,000 counts", "log_normal", 100_000, 2, commit=EARLIER_EXACT)


def multilevel():
    for name, rows, random, in_metafor, least, goal in [
        ("Three levels, 3,000", 3000, "study/row", "~ 1 | V4/V6", 50, 300),
        ("Crossed terms, 2,000", 2000, ["study/row", "species"], "list(~ 1 | V4/V6, ~ 1 | V5)", 5, None),
    ]:
        crossed = isinstance(random, list)  # metafor's sparse fit then takes over ten minutes
        data = clustered(rows, crossed)
        code = (
            f"library(metafor); t <- system.time(r <- rma.mv(y, v, mods = ~ V3, random = {in_metafor}, data = d, "
            f'sparse = {str(not crossed).upper()}))[["elapsed"]]; cat(t, logLik(r))'
        )
        peer, theirs = in_r(code, data[["y", "v", "x", "study", "species"]], np.arange(rows))
        ours, fit = timed(partial(three_levels, data, random), 9)
        against(f"{name}: rma.mv", ours, peer, least, goal, -1e-7 < fit.llf_restricted - theirs < 1e-3)
    (fewer, _, _), (more, _, memory) = (wait(ROOT, "nested", rows) for rows in (30_000, 300_000))
    text = f"{more:.2f} s ({more / fewer:.1f}x that of 30,000), {memory:.0f} MB in all"
    report("Three levels, 300,000", text, more / fewer <= 15 and memory < 1000)


def spatial():
    data, pairs = large_map(3000)
    folder = Path(__file__).resolve().parent.as_posix()
    code = f'pairs <- read.table("pairs.txt"); folder <- "{folder}"; source(file.path(folder, "bym2_peer.R"))'
    peer, *theirs = in_r(code, data.y, data.e, data.x, pairs=pairs)
    like_the_peer = partial(bym2, data, pairs, cov_type="nonrobust")  # TMB takes the variances as known
    ours, res = timed(like_the_peer)
    as_good = res.llf >= res.model.loglike([res.params.iloc[0], *theirs]) and np.allclose(res.params[1:], theirs, 0.05)
    against("BYM2, 3,000 areas: TMB", ours, peer, 1, 3, as_good)
    seconds = min(timed(like_the_peer().posterior, 1)[0] for _ in range(3))
    report("Its posterior", f"{seconds:.2f} s ({seconds / ours:.1f} fits)", seconds <= 5 * ours)


def large_spatial():
    ours, answer, memory = wait(ROOT, 35_000, script="map_waits.py")
    with package_at(EARLIER_DEPENDENT) as folder:
        peer, theirs, _ = wait(folder, 35_000, script="map_waits.py")
    same = np.allclose(answer, theirs, rtol=2e-3)  # the two average the posterior over different nodes
    for step, least, goal in [("summary", 2, 5), ("posterior", 2, 5), ("all", 1, None)]:
        against(f"35,000 areas, {step}: {EARLIER_DEPENDENT}", ours[step], peer[step], least, goal, same)
    report("35,000 areas, fit", f"{ours['fit']:.1f} s (was {peer['fit']:.1f}), {memory:.0f} MB in all", memory < 2000)


def dependent():
    against_commit("Phylogeny of 341 species", "phylogeny", 341, 3, 10, EARLIER_DEPENDENT)
    against_commit("Six outcomes of 9 studies", "six_outcomes", 9, 30, 200, EARLIER_DEPENDENT, n_turns=1)


def drawing():
    against_commit("Map of 100 counties, 21 years", "drawn_years", 21, 5, 15, EARLIER_DEPENDENT)


def scaling():
    def fit_meta(y, x, e):
        return RandomEffectsMeta(np.log((y + 0.5) / e), x, variance=1 / (y + 0.5)).fit().bse

    for name, make, fit, sizes, most in [
        ("Poisson-gamma", small_areas, fit_counts, [10**5, 10**6], 1000),
        ("REML with a moderator", small_areas, fit_meta, [10**5, 10**6], 1000),
        ("NPMLE", three_groups, fit_npmle, [10**4, 10**5, 10**6], 2000),
    ]:
        work = [partial(fit, *make(n)) for n in sizes]
        seconds, memory = [timed(job, 3)[0] for job in work], [peak_megabytes(job) for job in work]
        for i, n in enumerate(sizes[1:]):
            slower, larger = seconds[i + 1] / seconds[i], memory[i + 1] / memory[i]
            text = f"{seconds[i + 1]:.2f} s ({slower:.1f}x), {memory[i + 1]:.0f} MB ({larger:.1f}x)"
            report(f"{name}, {n:,} rows", text, max(slower, larger) <= 15 and memory[i + 1] < most)


if __name__ == "__main__":
    every = many, single, counts, large, npmle, selection, mixtures, influence, summary, tables
    benchmarks = {f.__name__: f for f in (*every, multilevel, dependent, spatial, large_spatial, drawing, scaling)}
    for chosen in sys.argv[1:] or benchmarks:
        benchmarks[chosen]()
    sys.exit(bool(MISSED))
