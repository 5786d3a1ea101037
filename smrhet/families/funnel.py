"""What a family says about the funnel of its rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.stacks import Array

_MOST_ON_GRID = 200
"""Each place on the grid costs an exact limit, so more sizes than this are not all put on it."""


class Funnel(NamedTuple):
    """The estimates of the informative rows against a measure of their precision."""

    estimates: Array
    sizes: Array
    """The measure of precision: a standard error, or a number such as the trials or the expected cases."""
    grid: Array
    """The sizes at which the limits are drawn."""
    centre: float
    limits: Callable[[float, float, float], tuple[Array, Array]]
    """Finds the limits along the grid from a shift of the linear predictor, a variance and a significance level."""
    labels: tuple[str, str]
    """The names of the estimates and of the sizes."""
    upright: bool
    """Whether the sizes are standard errors, which run downward."""
    ranges: Array | None = None
    """(2, n) The least and the greatest estimate of each row whose count is suppressed, and NaN for the others."""


def size_grid(sizes: Array) -> Array:
    """Choose the places of the limits on a logarithmic axis, which reach a little beyond the rows.

    If the sizes are few, they are on the grid themselves, so that a row lies outside a line exactly when its test
    says so. Otherwise the grid is finer.
    """
    distinct = np.unique(sizes)
    ends = 0.85 * distinct[0], 1.15 * distinct[-1]
    if len(distinct) > _MOST_ON_GRID:
        return np.geomspace(*ends, 300)
    return np.union1d(np.geomspace(*ends, 80), distinct)
