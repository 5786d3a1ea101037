"""The Hessian of a likelihood with a linear predictor and one variance."""

import numpy as np

from ..numerics.stacks import Array


def assemble_hessian(x: Array, information: Array, mixed: Array, second: Array) -> Array:
    """From each row's information about its predictor, its mixed derivative and that in the variance."""
    cross = (mixed @ x)[None]
    return np.block([[-(x.T * information) @ x, cross.T], [cross, second.sum()]])
