"""Run the five papers' studies at full size, and print the figures of docs/simulations.md.

python tests/benchmarks/studies.py [NAME ...]
"""

import sys
import time

import pandas as pd

from smrhet import simulation

RUN = {"rng": 1, "n_jobs": -1, "progress": False}


def bohning2004():
    table = simulation.bohning2004(**RUN)
    ranks = table.pivot_table("rank", ["expected", "mean"], "method", sort=False)
    return table, ranks.round(1), ranks.groupby("expected").mean().round(1)


def kettermann2004():
    table = simulation.kettermann2004(**RUN)
    near_20 = table.query("theta == 20").pivot_table(["coverage", "mean_length"], "k", "method")
    return table, near_20.round(3), table.groupby("method").coverage.agg(["min", "max"]).round(3)


def sidik_jonkman2007():
    table = simulation.sidik_jonkman2007(**RUN)
    shown = table.query("theta == 0.5 and k in [10, 50] and tau2 in [0, 0.5, 1, 1.75]")
    return table, *(shown.pivot_table(name, ["k", "tau2"], "method", sort=False).round(3) for name in ("bias", "mse"))


def bohning2013():
    table = simulation.bohning2013(**RUN)
    rows, shown = ["population", "k", "tau2"], table[table.population.str.startswith("two")]
    pairs = ["chosen_aic", "chosen_bic"], ["bias", "sd"]
    return table, *(shown.pivot_table(names, rows, "method").round(3) for names in pairs)


def sato1992():
    table = simulation.sato1992()
    return table, table.query("method != 'mh'").pivot_table(
        "asymptotic_mean", ["r0", "m", "n"], ["delta", "method"]
    ).round(2)


if __name__ == "__main__":
    studies = {f.__name__: f for f in (bohning2004, kettermann2004, sidik_jonkman2007, bohning2013, sato1992)}
    for name in sys.argv[1:] or studies:
        start = time.perf_counter()
        table, *shown = studies[name]()
        failed = table.get("n_failed", pd.Series([0])).sum()
        print(f"\n{name}: {len(table)} rows, {failed} failed fits, {time.perf_counter() - start:.0f} s")
        print(*(part.to_string() for part in shown), sep="\n", flush=True)
