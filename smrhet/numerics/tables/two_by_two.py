"""Tables of counts, with the tables of one analysis along the last axis."""

import numpy as np

from ..stacks import Array

RULES = ("zero", "all-if-zero", "all", "none")


def cells(a: Array, n1: Array, n0: Array, events: Array) -> list[Array]:
    """The events and non-events of each group, from group 1's events, the groups' sizes and the events in both."""
    return [a, n1 - a, events - a, n0 - events + a]


def corrected(cells: list[Array], correction: float, rule: str) -> list[Array]:
    """Add ``correction`` to every cell of the tables that ``rule`` picks."""
    zero = np.minimum.reduce(cells) == 0
    chosen = {"zero": zero, "all-if-zero": zero.any(axis=-1, keepdims=True), "all": True, "none": False}[rule]
    return [cell + np.multiply(correction, chosen) for cell in cells]


def log_odds_ratio(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """The effect and its variance, from the events and non-events of each group."""
    return np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d


def log_risk_ratio(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    return np.log(a / (a + b) / (c / (c + d))), b / a / (a + b) + d / c / (c + d)


def risk_difference(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    return a / (a + b) - c / (c + d), a * b / (a + b) ** 3 + c * d / (c + d) ** 3


def log_rate_ratio(x: Array, y: Array, n: Array, m: Array) -> tuple[Array, Array]:
    """From the events of each group, and their times."""
    return np.log(x / n / (y / m)), 1 / x + 1 / y
