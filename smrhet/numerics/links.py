"""Between a true value and its linear predictor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .stacks import Array


class Link(NamedTuple):
    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    """The derivative of ``invert``."""


IDENTITY = Link(np.asarray, np.asarray, np.ones_like)
LOG = Link(np.log, np.exp, np.exp)
