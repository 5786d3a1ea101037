"""The tails and quantiles of a gamma variable of scale 1, also for huge shapes.

SciPy sums a series in the far lower tail, and stops it too early once the shape passes about a million.
"""

import numpy as np
from scipy import special

from ..stacks import Array, quiet

_HUGE = 1e5


@quiet
def tails(shape: Array, x: Array) -> tuple[Array, Array]:
    """The probabilities below and above ``x``. Barndorff-Nielsen's ``r*`` has a relative error of ``1 / shape``."""
    away = (x - shape) / shape
    far = (shape > _HUGE) & (away * np.sqrt(shape) < -4) & (x > 0)
    r = -np.sqrt(2 * shape * (away - np.log1p(away)))
    below = np.where(far, special.ndtr(r + np.log(away * np.sqrt(shape) / r) / r), special.gammainc(shape, x))
    return below, np.where(far, 1 - below, special.gammaincc(shape, x))


@quiet
def quantile(shape: Array, q: float) -> Array:
    """For huge shapes, by the Cornish-Fisher expansion."""
    z, sd = special.ndtri(q), np.sqrt(shape)
    expansion = shape + z * sd + (z**2 - 1) / 3 + (z**3 - 7 * z) / (36 * sd)
    return np.where((shape > _HUGE) & (z < -4), expansion, special.gammaincinv(shape, q))
