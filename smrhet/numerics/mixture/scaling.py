"""The change between the user's slopes and locations and the internal ones.

The linear predictor of row ``i`` in component ``j`` is ``lambda_j + x_i b``. A calendar year among the covariates would
make ``lambda`` and ``b`` all but collinear, and effects far from 0 would waste digits. So the search works with

    covariates  (x_i - means) A,  which have mean 0, variance 1 and no correlation,
    responses   y_i - shift,      where the shift is the median of effects, and 0 for counts.

The model is the same if

    b = A (internal slopes),        lambda_j = (internal location)_j + shift - means b.
"""

import numpy as np

from ..normal.regression import orthonormalize
from ..stacks import Array


class Scaling:
    """The change of scale for (p, n) covariates ``x`` and a ``shift``. The matrix ``A`` is ``to_user``."""

    def __init__(self, x: Array, shift: float) -> None:
        self.shift = shift
        self.means = x.mean(axis=-1)
        self.standardized = x
        self.to_user = np.zeros((0, 0))
        if len(x):
            # If the centred covariates are Q R, then sqrt(n) Q has variance 1, and A is sqrt(n) inv(R).
            q, r = orthonormalize((x - self.means[:, None])[None])
            root_n = np.sqrt(x.shape[1])
            self.standardized = q[0] * root_n
            self.to_user = np.linalg.inv(r[0]) * root_n

    def user_slopes(self, internal_slopes: Array) -> Array:
        return self.to_user @ internal_slopes

    def internal_slopes(self, user_slopes: Array) -> Array:
        return np.linalg.solve(self.to_user, user_slopes) if len(user_slopes) else user_slopes

    def user_locations(self, internal_locations: Array, user_slopes: Array) -> Array:
        """Return the ``lambda_j``. For counts they are logarithms of risks."""
        return internal_locations + self.shift - self.means @ user_slopes

    def internal_locations(self, user_locations: Array, user_slopes: Array) -> Array:
        return user_locations - self.shift + self.means @ user_slopes

    def as_affine_map(self, size: int) -> tuple[Array, Array]:
        """Return the ``matrix`` and the ``origin`` of the whole change, for ``size`` components.

        ``origin + matrix @ (internal slopes, internal locations)`` is ``(lambda, b)``. There the locations come first,
        as an intercept does.
        """
        n_slopes = len(self.means)
        location_rows = [np.tile(-self.means @ self.to_user, (size, 1)), np.eye(size)]
        slope_rows = [self.to_user, np.zeros((n_slopes, size))]
        origin = np.append(np.full(size, self.shift), np.zeros(n_slopes))
        return np.block([location_rows, slope_rows]), origin

    @property
    def log_jacobian(self) -> float:
        """``log |det A|``, by which an integral over the internal slopes differs from one over the user's."""
        return float(np.linalg.slogdet(self.to_user).logabsdet)

    def internal_slope_variances(self, cov: Array) -> Array:
        """Return the variances of the internal slopes, given the covariance matrix of the user's."""
        to_internal = np.linalg.inv(self.to_user)
        return np.diag(to_internal @ cov @ to_internal.T)
