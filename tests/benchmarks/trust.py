"""Simulate the coverage of every interval and the size of every test.

    python tests/benchmarks/trust.py [--share 0.2] [NAME ...]

It prints the tables of docs/trust.md. The exit status is 1 if a figure is past its bound by more than two
standard errors. ``--share`` runs that fraction of the replicates.
"""

import argparse
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import experiments as ex
import hard_designs as hard
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

ROWS = (5, 15, 100)
MISSED = []
SLOPE_BOUND = {"Rejects: a slope, integrated": 0.08}


def simulate(experiment, designs, n_rep):
    """The mean and the standard error of each measure, with a column for each design."""

    def some(design, seeds):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return [experiment(np.random.default_rng(seed), *design) for seed in seeds]

    n_rep, means, errors = max(int(n_rep * OPTIONS.share), 4), {}, {}
    for name, design in designs.items():
        parts = Parallel(-1)(delayed(some)(design, seeds) for seeds in np.array_split(np.arange(n_rep), 4))
        table = pd.DataFrame([row for part in parts for row in part], dtype=float)
        means[name], errors[name] = table.mean(), table.sem()
    return pd.DataFrame(means), pd.DataFrame(errors), n_rep


def show(title, found, least=None, most=None):
    """Print percentages, and check the rows that ``least`` and ``most`` name."""
    means, errors, n_rep = found
    print(f"\n{title}; {n_rep} replicates\n\n| | {' | '.join(means)} |\n{'|---' * (means.shape[1] + 1)}|")
    for name, row in means.iterrows():
        print(f"| {name} | {' | '.join('' if np.isnan(x) else f'{100 * x:.1f}' for x in row)} |", flush=True)
    for sign, bounds in (1, least), (-1, most):
        for key, bound in (bounds or {}).items():
            if np.any(sign * (means.loc[key] - bound) < -2 * errors.loc[key]):
                MISSED.append(f"{title}: {key}")


def risks():
    designs = {f"{k}, {cv:.0%}": (k, cv) for k in (5, 10, 100) for cv in (0.1, 0.25, 0.5)}
    show("Risks: areas, and their variation", simulate(ex.risks, designs, 1000), {"integrated": 0.92})
    designs = {f"{k}, {cv:.0%}": (k, cv, 2.0, p) for k, p in ((10, 1), (30, 5)) for cv in (0.1, 0.5)}
    show("Sparse risks with covariates", simulate(ex.risks, designs, 500), {"integrated": 0.92})


def effects():
    designs = {f"{k}, {tau}": (k, tau) for k in (3, 5, 10, 15, 100) for tau in (0.15, 0.5)}
    show("Effects: studies, and tau", simulate(ex.effects, designs, 1000), {"New study: integrated": 0.92})


def mixtures():
    covers = {"Chosen": 0.91, "NPMLE": 0.91}
    for kind in ex.MIXTURES:
        designs = {f"{k}, {shape}": (kind, k, shape) for shape in ("narrow", "wide") for k in (15, 100)}
        widths = {"Chosen: width": 1.25, "NPMLE: width": 1.25}
        show(f"Continuous {kind}", simulate(ex.mixture_rows, designs, 300), covers, widths)
        designs = {f"{k}, {shape}": (kind, k, shape) for shape in ("two points", "two groups") for k in (15, 100)}
        widths = {(row, f"100, two {what}"): 0.85 for row in widths for what in ("points", "groups")}
        show(f"Grouped {kind}", simulate(ex.mixture_rows, designs, 300), covers, widths)


def slopes():
    designs = {name: (name,) for name in ex.SLOPE_DATA}
    bounds = {f"{fit}{test}": 0.08 for fit in ex.MIXTURE_FITS for test in ("", ": lr_test")}
    show("A noise slope", simulate(ex.noise_slope, designs, 300), most=bounds)


def subgroups():
    sizes = [(3, 3, 3), (2, 2, 2, 2), (1, 2, 8), (15, 15)]
    designs = {f"{'+'.join(map(str, each))}, {tau}": (each, tau) for each in sizes for tau in (0.15, 0.5)}
    show("Equal subgroups: sizes, and tau", simulate(ex.subgroups, designs, 1000), most={"Knapp-Hartung": 0.08})


def audit():
    show("Meta-analysis", simulate(ex.audit_effects, {str(k): (k,) for k in ROWS}, 1000))
    designs = {f"{k}, {cases:g}": (k, cases) for cases in (20, 1.5) for k in ROWS}
    show("Counts: areas, and cases in each", simulate(ex.audit_counts, designs, 500))
    show("Rate differences: strata, and events in each", simulate(ex.audit_rates, designs, 1000))
    designs = {f"{k}, {shape}": (k, shape) for shape in ("wide", "two groups") for k in ROWS}
    show("Mixtures of effects", simulate(ex.audit_mixture, designs, 300))


def exact():
    for name in ex.EXACT:
        designs = {f"{k}, {events:g}": (name, k, events) for events in (20, 1.5) for k in ROWS}
        show(
            f"{name}: rows, and events in each",
            simulate(ex.audit_exact, designs, 300),
            {"Covers: a row's true value": 0.92},
        )


def tables():
    designs = {f"{k}, {events:g}": (k, events) for events in (20, 1.5) for k in ROWS}
    show("Common effects of tables: tables, and events in a group", simulate(ex.audit_pooled, designs, 2000))
    show("Small-study effects", simulate(ex.small_studies, {str(k): (k,) for k in ROWS}, 1000))


def multilevel():
    designs = {f"{k}, {tau}": (k, tau) for k in (5, 15, 60) for tau in (0.1, 0.4)}
    covers = {"Covers: a row's true effect, integrated": 0.92, "Covers: a new row, integrated": 0.92}
    show("Three levels: studies, and their tau", simulate(ex.three_levels, designs, 400), covers)
    designs = {f"{k}, {rho}": (k, rho) for k in (5, 15, 60) for rho in (0, 0.8)}
    show("Two outcomes: studies, and their correlation", simulate(ex.two_outcomes, designs, 200), covers)
    designs = {f"{k}, {cases:g}": (k, cases) for cases in (20, 1.5) for k in (5, 15, 60)}
    show("Clustered counts: regions, and cases in an area", simulate(ex.clustered_counts, designs, 1000))


def spatial():
    designs = {
        f"{k}, {cases}, {s}": (k, cases, s) for k, cases in ((20, 20), (60, 2), (60, 20), (300, 2)) for s in (0, 0.8)
    }
    show("BYM2: areas, cases in each, and share", simulate(ex.mapped, designs, 300), {"Covers: an area's risk": 0.92})
    designs = {f"60, {cases}, 0.8": (60, cases, 0.8, "leroux") for cases in (2, 20)}
    designs["300, 20, 0.95"] = (300, 20, 0.95, "leroux")
    show("Leroux", simulate(ex.mapped, designs, 300), {"Covers: an area's risk": 0.92})
    designs = {f"{k}, {cases}": (k, cases) for k in (60, 300) for cases in (0.5, 2, 20)}
    show("Laplace's error: areas, and cases in each", simulate(ex.laplace_error, designs, 20))


def uneven():
    bounds = {"Covers: the mean, integrated": 0.92, "Covers: the mean, by the note": 0.92}, SLOPE_BOUND
    for models, n_rep in (["Effects"], 4000), (["Gamma"], 400), (["Log-normal", "Proportions", "Three levels"], 200):
        designs = {model: (model, "One city", 0.15) for model in models}
        show("One city among 59 villages", simulate(hard.coefficients, designs, n_rep), *bounds)
    for model, n_rep in ("Effects", 1000), ("Gamma", 200):
        designs = {"Three cities": (model, "Three cities", 0.15), "Every size": (model, "Every size", 0.15, "size")}
        show(f"Other uneven rows: {model}", simulate(hard.coefficients, designs, n_rep), *bounds)
    designs = {"One city": ("Effects", "One city", 0.15), "15 even rows": ("Effects", (15, 20), 0.3)}
    show("Heavy tails", simulate(hard.heavy_tails, designs, 1000), *bounds)


def notes():
    for cases, spread in (20, 0.1), (2, 0.3):
        designs = {model: (model, cases, spread) for model in hard.MODELS}
        found = simulate(hard.needless_note, designs, 100)
        show(f"60 even rows of {cases} cases, with a spread of {spread}", found, most={"The note appears": 0.1})


def large_variances():
    designs = {model: (model, 30, spread) for model, spread in (("Gamma", 2), ("Log-normal", 2), ("Proportions", 3))}
    covers = {"Covers: the mean, integrated": 0.92, "Covers: a new row, integrated": 0.92}
    show("Large variances", simulate(hard.large_variance, designs, 200), covers)


def draws():
    rows = ("the variance, posterior_params", "a region's sum", "a difference of two rows", "a rank")
    covers = {f"Covers: {row}": 0.92 for row in rows}
    layouts = {"one city": ("One city", 0.15), "30 even rows": ((30, 20), 0.3)}
    designs = {f"{model}, {name}": (model, *layouts[name]) for model in ("Effects", "Gamma") for name in layouts}
    show("The whole posterior", simulate(hard.whole_posterior, designs, 200), covers)
    designs = {model: (model, *layouts["30 even rows"]) for model in ("Proportions", "Three levels")}
    show("The whole posterior of 30 even rows", simulate(hard.whole_posterior, designs, 80), covers)
    show("The whole posterior of a map", simulate(hard.mapped_posterior, {"60 areas": (60, 20, 0.8)}, 80), covers)


def mapped_coefficients():
    designs = {f"{kind}, {share}": (kind, share) for kind, share in (("trend", 0.8), ("field", 0.8), ("trend", 0))}
    show("A smooth covariate: its kind, and the share", simulate(hard.smooth_covariate, designs, 200), most=SLOPE_BOUND)
    designs = {"trend, 0.8": ("trend", 0.8, 2.0)}
    show("The same with 2 cases an area", simulate(hard.smooth_covariate, designs, 300))
    covers = {"Covers: the mean, integrated": 0.92, "Covers: a slope, integrated": 0.92}
    designs = {f"{k}, {share}": (k, 20, share, "bym2") for k, share in ((20, 0), (60, 0), (60, 0.8))}
    show("BYM2's coefficients: areas, and share", simulate(hard.mapped_coefficients, designs, 200), covers)
    designs = {f"{k}, {share}": (k, 20, share, "leroux") for k, share in ((60, 0.8), (300, 0.95))}
    show("Leroux's coefficients: areas, and share", simulate(hard.mapped_coefficients, designs, 200))


if __name__ == "__main__":
    even = risks, effects, mixtures, slopes, subgroups, audit, exact, tables, multilevel, spatial
    benchmarks = {f.__name__: f for f in (*even, uneven, notes, large_variances, draws, mapped_coefficients)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(benchmarks))
    parser.add_argument("--share", type=float, default=1.0)
    OPTIONS = parser.parse_args()
    for chosen in OPTIONS.names:
        benchmarks[chosen]()
    print("\n" + "\n".join(f"MISSED {name}" for name in MISSED))
    sys.exit(bool(MISSED))
