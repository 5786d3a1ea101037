"""What a way of filling the weighted posterior returns."""

from collections.abc import Callable
from typing import NamedTuple

from ..stacks import Array
from .likelihood import Conditional


class Nodes(NamedTuple):
    """Weighted values of the variance parameters."""

    weights: Array
    conditionals: list[Conditional]
    fine: Callable[[], tuple[Array, Array]]
    """Gives many more values of the coordinates ``z`` of `prior`, and their weights. A few nodes are enough for an
    average, but not for a quantile of a parameter itself."""
