"""The one runner of every study that draws random data.

A *cell* is one combination of the levels of a study's factors. An *experiment* draws and fits a number of replicates of
one cell. The runner calls it in blocks, and summarises the errors of the estimates with their Monte Carlo errors.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice, product
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ..numerics.stacks import BLOCK, Array, blocks, quiet
from ..support import options, parallel

_Level = TypeVar("_Level")

MOST_ROWS = 10**6
"""In one simulated data set."""
Cell: TypeAlias = dict[str, Any]
"""The level of each factor, by its name. It may be a number or a text."""
Outcomes: TypeAlias = list[tuple[Cell, dict[str, Array]]]
"""For each row of the table, its labels and each replicate's ``error`` (NaN if it failed) and other measures."""
Experiment: TypeAlias = Callable[[Cell, np.random.Generator, int], Outcomes]


def levels(name: str, values: object, check: Callable[..., _Level], *limits: object) -> list[_Level]:
    """Check each level of a factor by ``check(name, level, *limits)``, and drop repeats. One value is one level."""
    given = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not given:
        raise ValueError(f"{name} needs at least one value.")
    return list(dict.fromkeys(check(name, value, *limits) for value in given))


def design(**factors: Sequence[object]) -> list[Cell]:
    """List every combination of the factors' levels."""
    return [dict(zip(factors, values, strict=True)) for values in product(*factors.values())]


def error(estimate: Array, converged: Array, truth: float) -> dict[str, Array]:
    """Compute each replicate's error, with NaN where the fit failed."""
    return {"error": np.where(converged, estimate - truth, np.nan)}


@quiet
def _one_block(experiment: Experiment, cell: Cell, seed: np.random.SeedSequence, count: int) -> Outcomes:
    """Run ``count`` replicates of a cell, from a random stream of their own."""
    return experiment(cell, np.random.default_rng(seed), count)


def _mean_and_se(values: Array) -> tuple[float, float]:
    """Compute a mean and its Monte Carlo standard error; NaN where the values are too few."""
    values = values.astype(float)
    n = len(values)
    mean = values.sum() / n
    return mean, np.sqrt(((values - mean) ** 2).sum() / (n * (n - 1)))


@quiet
def _summarize(measures: dict[str, Array]) -> Cell:
    """Summarise the replicates of one row of the table. Those that failed are left out, and counted."""
    good = np.isfinite(measures["error"])
    errors = measures["error"][good]
    bias, bias_se = _mean_and_se(errors)
    mse, mse_se = _mean_and_se(errors**2)
    variance, variance_se = _mean_and_se((errors - bias) ** 2)
    sd = variance**0.5
    sd_se = variance_se / (2 * sd) if variance else 0.0  # by the delta method
    row = {"bias": bias, "sd": sd, "mse": mse, "bias_se": bias_se, "sd_se": sd_se, "mse_se": mse_se}
    for name, values in measures.items():
        if name != "error":
            row[name], row[f"{name}_se"] = _mean_and_se(values[good])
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
    """Run ``n_rep`` replicates of each cell, and summarise them in a table.

    ``cost`` gives the number of values that a replicate of a cell works on. It alone decides the size of the blocks, so
    the random numbers do not depend on ``n_jobs``.
    """
    n_rep = options.whole("n_rep", n_rep, most=parallel.MOST_REPLICATES)
    cuts = [blocks(n_rep, cost(cell), 2 * BLOCK) for cell in cells]
    sizes = [(cell, cut.stop - cut.start) for cell, parts in zip(cells, cuts, strict=True) for cut in parts]
    tasks = (
        (experiment, cell, seed, count)
        for (cell, count), seed in zip(sizes, parallel.seeds(rng, len(sizes)), strict=True)
    )
    results = parallel.run(_one_block, tasks, len(sizes), n_jobs=n_jobs, progress=progress, label=label)
    rows = []
    for cell, parts in zip(cells, cuts, strict=True):
        blocks_of_cell = islice(results, len(parts))
        # Each block lists the same rows of the table, such as one a method, in the same order.
        for same_row in zip(*blocks_of_cell, strict=True):
            labels, _ = same_row[0]
            measures = parallel.join([measures for _, measures in same_row])
            rows.append(cell | labels | _summarize(measures))
    next(results, None)  # lets joblib and the bar finish
    return pd.DataFrame(rows)


def ranked(table: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """Add each method's ``rank`` by mean squared error within its cell."""
    return table.assign(rank=table.groupby(factors)["mse"].rank())
