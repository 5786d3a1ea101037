"""The plot of a study's results."""

import pandas as pd

from ..data import columns
from ..report.drawing import charts
from ..report.drawing.style import Axes, Figure
from ..support import options


@options.strict_keywords
def plot(results: pd.DataFrame, y: str = "bias", *, x: str | None = None, ax: Axes | None = None) -> Figure:
    """A line for each method: the column ``y`` against the factor ``x``.

    ``x`` is by default the factor with the most levels. Other factors are averaged over, as the plot says;
    select rows first to see them one at a time.
    """
    values, methods = columns.column(results, y, "y"), columns.column(results, "method", "the results")
    if results.empty:
        raise ValueError("The results have no rows.")
    counts = results.iloc[:, : results.columns.get_loc("method")].nunique()
    x = x or (counts[::-1].idxmax() if len(counts) else None)
    across = columns.column(results, x, "x") if x else pd.Series(0, results.index)
    table = values.groupby([across, methods]).mean().unstack()[methods.unique()]
    averaged = [str(name) for name, count in counts.items() if count > 1 and name != x]
    return charts.curves(table, y, f"Mean over {', '.join(averaged)}" if averaged else "", ax)
