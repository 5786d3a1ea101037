"""The tails and quantiles of a gamma variable of scale 1, also for huge shapes.

SciPy sums a series in the far lower tail, and stops it too early once the shape passes about a million. There the
variable is nearly normal, with its shape as both mean and variance, and asymptotic expansions take SciPy's place.
"""

import numpy as np
from scipy import special

from ..stacks import Array, quiet

_HUGE = 1e5
"""Above this shape the expansions serve. It leaves a margin below the shapes at which SciPy fails."""
_FAR = -4
"""The far lower tail starts this many standard deviations from the mean."""


@quiet
def tails(shape: Array, x: Array) -> tuple[Array, Array]:
    """Return the probabilities below and above ``x``.

    The far tail is that of Barndorff-Nielsen's (1986) normal deviate ``r* = r + log(z / r) / r``, whose relative error
    is of the order ``1 / shape``. ``z`` is the standardised ``x``, and ``r`` the signed root of its deviance.
    """
    relative = (x - shape) / shape
    z = relative * np.sqrt(shape)
    r = -np.sqrt(2 * shape * (relative - np.log1p(relative)))
    far = (shape > _HUGE) & (z < _FAR) & (x > 0)
    below = np.where(far, special.ndtr(r + np.log(z / r) / r), special.gammainc(shape, x))
    return below, np.where(far, 1 - below, special.gammaincc(shape, x))


@quiet
def quantile(shape: Array, q: float) -> Array:
    """Return the value with the probability ``q`` below it. The far tail uses the Cornish-Fisher expansion."""
    z = special.ndtri(q)
    sd = np.sqrt(shape)
    expansion = shape + z * sd + (z**2 - 1) / 3 + (z**3 - 7 * z) / (36 * sd)
    return np.where((shape > _HUGE) & (z < _FAR), expansion, special.gammaincinv(shape, q))
