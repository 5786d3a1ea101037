"""The league table: every treatment against every other, as a square of text."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ...data.columns import Frame
from ...numerics.stacks import Array, blocks
from ...report.scale import Scale, Transform
from ...report.summary import Block, Summary
from ...support import options
from ...support.text import format_level
from . import comparisons
from .fit import NetworkFit

OUTPUTS = ("frame", "html", "latex", "csv")
_COLUMNS_ON_A_PAGE = 4
"""So many intervals fit beside the labels on a page of LaTeX's usual width. Further columns go into further tables."""
_MOST_DECIMALS = 12


def _order(fit: NetworkFit, order: Sequence[object] | None) -> Array:
    """Read the user's treatments. By default they are all, with the reference last."""
    family = fit.family
    if order is None:
        others, _ = comparisons.against(fit, family.reference_code)
        return np.append(others, family.reference_code)
    codes = [] if isinstance(order, str) else [family.code_of(label, "order") for label in order]
    if len(codes) < 2 or len(set(codes)) < len(codes):
        raise ValueError("order must be a list of at least two treatments, with none of them twice.")
    return np.array(codes)


def _number_format(values: Array, decimals: int | None, *, is_ratio: bool) -> Callable[[float], str]:
    """By default there are two decimals, or enough for one digit of the narrowest interval's width."""
    if decimals is None:
        narrowest = np.nan_to_num(values[:, 2] - values[:, 1], nan=1.0).clip(10.0**-_MOST_DECIMALS, 1).min()
        decimals = max(2, int(np.ceil(-np.log10(narrowest))))
    places = options.whole("decimals", decimals, least=0, most=_MOST_DECIMALS)

    def write(value: float) -> str:
        would_vanish = is_ratio and 0 < value < 10.0**-places / 2  # a ratio must not print as 0
        return format(value, ".1g" if would_vanish else f"z.{places}f")

    return write


def _block(names: list[str], estimates: Array, intervals: Array, shown: slice) -> Block:
    """Lay out some columns, with each interval under its estimate. A spreadsheet then reads no cell as a formula."""
    rows = []
    for name, of_estimates, of_intervals in zip(names, estimates, intervals, strict=True):
        rows += [[name, *of_estimates[shown]], ["", *of_intervals[shown]]]
    return Block(["", *names[shown]], rows)


def league_table(
    fit: NetworkFit,
    significance: float,
    order: Sequence[object] | None,
    at: Frame | None,
    transform: Transform | None,
    decimals: int | None,
    output: str,
) -> pd.DataFrame | str:
    """The table that ``results.league_table`` describes."""
    output = options.choice("output", output, OUTPUTS)
    codes = _order(fit, order)
    names = [fit.family.treatments[code] for code in codes]
    scale = Scale.of(fit.family, transform)
    rows, columns = np.nonzero(~np.eye(len(codes), dtype=bool))
    values = scale.apply(comparisons.effects_at(fit, at).with_limits(codes[rows], codes[columns], significance))

    write = _number_format(values, decimals, is_ratio=scale.log)
    estimates, intervals = np.full((2, len(codes), len(codes)), "", object)
    estimates[rows, columns] = [write(estimate) for estimate in values[:, 0]]
    intervals[rows, columns] = [f"({write(lower)}, {write(upper)})" for lower, upper in values[:, 1:]]
    if output == "frame":
        cells = np.where(estimates == "", "", estimates + " " + intervals)
        return pd.DataFrame(cells, pd.Index(names, name="treatment"), pd.Index(names, name="versus"))

    meaning = f"The treatment of the row against that of the column, with the {format_level(significance)} CI"
    facts = [("Measure", scale.label), ("Cells", meaning)]
    if fit.n_moderators:
        facts.append(("Moderators", "At their mean over the studies" if at is None else "At the chosen values"))
    pages = blocks(len(names), 1, _COLUMNS_ON_A_PAGE) if output == "latex" else [slice(None)]
    table = Summary("League table", facts, [_block(names, estimates, intervals, page) for page in pages])
    return {"html": table.as_html, "latex": table.as_latex, "csv": table.as_csv}[output]()
