"""Link functions, which lead from a true value, such as a risk, to the scale of the linear predictor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .stacks import Array


class Link(NamedTuple):
    """``apply`` leads from a true value to the linear predictor, and ``invert`` leads back."""

    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]
    derivative: Callable[[Array], Array]
    """The derivative of ``invert``."""


def _logistic_derivative(x: Array) -> Array:
    """Return ``p (1 - p)``, without the subtraction that would lose digits near 1."""
    return special.expit(x) * special.expit(-x)


IDENTITY = Link(np.asarray, np.asarray, np.ones_like)
LOG = Link(np.log, np.exp, np.exp)
LOGIT = Link(special.logit, special.expit, _logistic_derivative)
