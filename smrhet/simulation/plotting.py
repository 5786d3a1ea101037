"""The plot of a study's results."""

from __future__ import annotations

import pandas as pd

from ..data import columns
from ..report.drawing import charts
from ..report.drawing.style import Axes, Figure
from ..support import options


@options.strict_keywords
def plot(results: pd.DataFrame, y: str = "bias", *, x: str | None = None, ax: Axes | None = None) -> Figure:
    """Plot the results of a study, with a line for each method.

    Factors other than ``x`` are averaged over, as the plot says. To see them one at a time, select their rows first.

    Parameters
    ----------
    results : DataFrame
        The table that `evaluate` or one of the papers' studies returned.
    y : str, default "bias"
        The column to show, such as ``"mse"`` or ``"coverage"``.
    x : str, optional
        The factor along the horizontal axis. By default it is the one with the most levels.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Its ``savefig`` writes it to a file.
    """
    values = columns.column(results, y, "y")
    methods = columns.column(results, "method", "the results")
    if results.empty:
        raise ValueError("The results have no rows.")
    factors = results.iloc[:, : results.columns.get_loc("method")]
    counts = factors.nunique()
    if not x and len(counts):
        x = counts[::-1].idxmax()  # of factors with equally many levels, the last
    across = columns.column(results, x, "x") if x else pd.Series(0, results.index)
    table = values.groupby([across, methods]).mean().unstack()[methods.unique()]
    averaged = [str(name) for name, count in counts.items() if count > 1 and name != x]
    return charts.curves(table, y, f"Mean over {', '.join(averaged)}" if averaged else "", ax)
