"""Between a true value and its linear predictor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .stacks import Array


class Link(NamedTuple):
    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]
    derivative: Callable[[Array], Array]
    """The derivative of ``invert``."""


def _logistic_derivative(x: Array) -> Array:
    return special.expit(x) * special.expit(-x)


IDENTITY = Link(np.asarray, np.asarray, np.ones_like)
LOG = Link(np.log, np.exp, np.exp)
LOGIT = Link(special.logit, special.expit, _logistic_derivative)
