"""The effect of each 2x2 table, and its large-sample variance. The tables of one analysis lie along the last axis.

               events    non-events    size
    group 1    a         b             n1
    group 0    c         d             n0

Each variance follows from the delta method, for independent binomial or Poisson counts.
"""

import numpy as np

from ..stacks import Array

RULES = ("zero", "all-if-zero", "all", "none")
"""Which tables get a correction: those with a zero cell, all if any has one, all, or none."""


def cells(a: Array, n1: Array, n0: Array, events: Array) -> list[Array]:
    """Return ``a``, ``b``, ``c`` and ``d``, from group 1's events, the groups' sizes and the events in both."""
    return [a, n1 - a, events - a, n0 - events + a]


def corrected(cells: list[Array], correction: float, rule: str) -> list[Array]:
    """Add ``correction`` to every cell of the tables that ``rule`` picks."""
    zero = np.minimum.reduce(cells) == 0
    chosen = {"zero": zero, "all-if-zero": zero.any(axis=-1, keepdims=True), "all": True, "none": False}[rule]
    return [cell + np.multiply(correction, chosen) for cell in cells]


def log_odds_ratio(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return the log odds ratio, and Woolf's (1955) variance."""
    return np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d


def log_risk_ratio(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return the log risk ratio, and its variance."""
    return np.log(a / (a + b) / (c / (c + d))), b / a / (a + b) + d / c / (c + d)


def risk_difference(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return the risk difference, and its variance."""
    return a / (a + b) - c / (c + d), a * b / (a + b) ** 3 + c * d / (c + d) ** 3


def log_rate_ratio(x: Array, y: Array, n: Array, m: Array) -> tuple[Array, Array]:
    """Return the log rate ratio and its variance, for ``x`` events in the time ``n`` and ``y`` in the time ``m``."""
    return np.log(x / n / (y / m)), 1 / x + 1 / y
