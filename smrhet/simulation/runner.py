"""The one runner of every study that draws random data."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice, product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..numerics.stacks import BLOCK, Array, blocks, quiet
from ..support import options, parallel

MOST_ROWS = 10**6
"""In one simulated data set."""
Cell: TypeAlias = dict[str, Any]
Outcomes: TypeAlias = list[tuple[Cell, dict[str, Array]]]
"""For each row of the table, its labels and each replicate's ``error`` (NaN if it failed) and other measures."""
Experiment: TypeAlias = Callable[[Cell, np.random.Generator, int], Outcomes]


def levels(name: str, values: Any, check: Callable[..., Any], *limits: Any) -> list[Any]:
    """The checked levels of a factor; a single value counts as a list of one."""
    given = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not given:
        raise ValueError(f"{name} needs at least one value.")
    return list(dict.fromkeys(check(name, value, *limits) for value in given))


def design(**factors: Sequence[Any]) -> list[Cell]:
    return [dict(zip(factors, values, strict=True)) for values in product(*factors.values())]


def error(estimate: Array, converged: Array, truth: float) -> dict[str, Array]:
    return {"error": np.where(converged, estimate - truth, np.nan)}


@quiet
def _one_block(experiment: Experiment, cell: Cell, seed: np.random.SeedSequence, count: int) -> Outcomes:
    return experiment(cell, np.random.default_rng(seed), count)


@quiet
def _summarize(measures: dict[str, Array]) -> Cell:
    errors = measures.pop("error")
    good = np.isfinite(errors)

    def mean(values: Array) -> tuple[float, float]:
        kept, n = values[good].astype(float), good.sum()
        centre = kept.sum() / n
        return centre, np.sqrt(((kept - centre) ** 2).sum() / (n * (n - 1)))

    (bias, bias_se), (mse, mse_se) = mean(errors), mean(errors**2)
    variance, variance_se = mean((errors - bias) ** 2)
    sd_se = variance_se / (2 * variance**0.5) if variance else 0.0
    row = {"bias": bias, "sd": variance**0.5, "mse": mse, "bias_se": bias_se, "sd_se": sd_se, "mse_se": mse_se}
    for name, values in measures.items():
        row[name], row[f"{name}_se"] = mean(values)
    return row | {"n_failed": int(np.sum(~good))}


def run(
    label: str,
    experiment: Experiment,
    cells: list[Cell],
    cost: Callable[[Cell], int],
    n_rep: int,
    rng: parallel.Seed,
    n_jobs: int | None,
    progress: bool,
) -> pd.DataFrame:
    """Run ``n_rep`` replicates of each cell, in blocks whose size depends on ``cost`` alone."""
    n_rep = options.whole("n_rep", n_rep, most=parallel.MOST_REPLICATES)
    cuts = [blocks(n_rep, cost(cell), 2 * BLOCK) for cell in cells]
    sizes = [(cell, cut.stop - cut.start) for cell, parts in zip(cells, cuts, strict=True) for cut in parts]
    tasks = (
        (experiment, cell, seed, count)
        for (cell, count), seed in zip(sizes, parallel.seeds(rng, len(sizes)), strict=True)
    )
    results, rows = (parallel.run(_one_block, tasks, len(sizes), n_jobs=n_jobs, progress=progress, label=label), [])
    for cell, parts in zip(cells, cuts, strict=True):
        for same_row in zip(*islice(results, len(parts)), strict=True):
            rows.append(cell | same_row[0][0] | _summarize(parallel.join([measures for _, measures in same_row])))
    next(results, None)  # lets joblib and the bar finish
    return pd.DataFrame(rows)


def ranked(table: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """Add each method's ``rank`` by mean squared error within its cell."""
    return table.assign(rank=table.groupby(factors)["mse"].rank())
