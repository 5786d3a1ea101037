"""Calls that run.py times in a process of their own, to learn its memory or to use an earlier commit.

    python tests/benchmarks/waits.py NAME ROWS

prints the processor's seconds, the answer, the process's peak in megabytes and the package's folder, as JSON.
"""

import io
import json
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import dependent_waits
import numpy as np
import pandas as pd

import smrhet


def areas(n, covariate):
    """About 100 cases each, and gamma risks."""
    rng = np.random.default_rng(1)
    e, risks = rng.uniform(50, 150, n), rng.gamma(4, 0.25, n)
    x = rng.normal(size=n) if covariate else np.zeros(n)
    return rng.poisson(e * risks * np.exp(0.3 * x)), np.column_stack([np.ones(n), x]), e


def small_areas(n):
    """About 10 cases each."""
    rng = np.random.default_rng(1)
    x, e = np.column_stack([np.ones(n), rng.normal(size=n)]), rng.gamma(2, 5, n)
    return rng.poisson(e * np.exp(x @ [0.1, 0.3]) * rng.gamma(4, 0.25, n)), x, e


def chosen(model):
    return lambda: [(res := model.fit()).llf, *res.params]


def count_mixture(n):
    y, _, e = areas(n, False)
    return chosen(smrhet.PoissonMixture(y, expected=e))


def moderated_mixture(n):
    rng = np.random.default_rng(1)
    x, v = rng.normal(size=(n, 3)), 0.002 + rng.exponential(0.05, n)
    y = rng.normal(x @ [0.1, 0.2, 0] + 0.3 * rng.standard_t(5, n), np.sqrt(v))
    return chosen(smrhet.SmoothNPMixture(y, x, variance=v))


def precise_mixture(n):
    rng = np.random.default_rng(1)
    return chosen(smrhet.SmoothNPMixture(rng.normal(size=n), se=rng.uniform(0.01, 0.03, n)))


def influence(n):
    y, x, e = areas(n, True)
    res = smrhet.PoissonHeterogeneity(y, x, expected=e).fit()
    return lambda: res.get_influence().summary_frame().to_numpy().ravel()


def summary(n):
    y, x, e = small_areas(n)

    def work():
        res = smrhet.PoissonHeterogeneity(y, x, expected=e).fit()
        str(res.summary())
        return np.ravel(res.conf_int())

    return work


def log_normal(n):
    y, x, e = small_areas(n)
    return lambda: smrhet.PoissonLogNormal(y, x, expected=e).fit().params


def table_influence(n):
    t = smrhet.datasets.load_nicotine().iloc[:n]
    res = smrhet.TableMeta(t.nrt_quit, n1=t.nrt_n, events0=t.control_quit, n0=t.control_n).fit()
    return lambda: res.get_influence().summary_frame().to_numpy().ravel()


def clustered(n, crossed=False):
    """About 5 effects a study, and 20 a species."""
    rng = np.random.default_rng(1)
    study = np.sort(np.append(np.arange(n // 5), rng.integers(n // 5, size=n - n // 5)))
    species, x, v = rng.integers(n // 20, size=n), rng.normal(size=n), rng.uniform(0.02, 0.2, n)
    shared = rng.normal(0, 0.3, n)[study] + crossed * rng.normal(0, 0.2, n)[species]
    y = rng.normal(0.2 + 0.1 * x + shared, np.sqrt(v + 0.04))
    return pd.DataFrame({"y": y, "v": v, "x": x, "study": study, "species": species})


def three_levels(data, random="study/row"):
    res = smrhet.MultilevelMeta.from_formula("y ~ x", data, variance="v", random=random).fit()
    assert np.isfinite(res.bse).all()
    return res


def nested(n):
    data = clustered(n)
    return lambda: three_levels(data).bse


def bym2(data, pairs, **options):
    res = smrhet.SpatialPoisson.from_formula("y ~ x", data, expected="e", adjacency=pairs).fit(**options)
    assert np.isfinite(res.bse[:2]).all()
    return res


def drawn_years(n_years):
    """The counties of North Carolina, a panel for each year. The answer is the number of axes that hold a map."""
    shapes = smrhet.datasets.load_nc_counties()
    index = pd.MultiIndex.from_product([shapes.index, 1968 + np.arange(n_years)], names=["county", "year"])
    y, _, e = small_areas(len(index))
    data = pd.DataFrame({"y": y, "e": e}, index)
    res = smrhet.PoissonHeterogeneity.from_formula("y ~ 1", data, expected="e").fit()

    def work():
        figure = res.plot_map(shapes)
        figure.savefig(io.BytesIO(), format="png")
        return [sum(ax.get_title().isdigit() for ax in figure.axes)]

    return work


def print_outcome(seconds, answer):
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]  # rusage would count the parent's
    print(json.dumps([seconds, list(map(float, answer)), int(peak) / 1e3, str(Path(smrhet.__file__).parents[1])]))


if __name__ == "__main__":
    name, rows = sys.argv[1:]
    work = (vars(dependent_waits) | globals())[name](int(rows))
    times = []
    while sum(times) < 2:
        start = time.process_time()
        answer = work()
        times.append(time.process_time() - start)
    print_outcome(min(times), answer)
