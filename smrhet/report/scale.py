"""True values on the scale that the user asked for."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ..families.family import Family
from ..numerics.stacks import Array, quiet

Transform: TypeAlias = Callable[[Array], Array]


class Scale(NamedTuple):
    change: Transform
    label: str
    ratios: bool
    """Whether the transform undoes a logarithm."""
    log: bool
    """Whether a logarithmic axis suits it."""
    null: float | None

    @classmethod
    @quiet
    def of(cls, family: Family, transform: Transform | None) -> "Scale":
        if transform is not None and not callable(transform):
            raise ValueError(f"transform must be a function, such as np.exp; got {transform!r}.")
        change, probe = np.vectorize(transform or float, otypes=[float]), np.array([0.0, 0.5, 1.0])
        probed, origin = change(probe), float(change(np.array([family.null]))[0])
        ratios, proportions = np.allclose(np.abs(np.log(probed)), probe), np.allclose(probed, special.expit(probe))
        label = "proportion" if proportions else family.quantity
        if ratios:
            label = label.removeprefix("log ") if label.startswith("log ") and probed[1] > 1 else "ratio"
        null = origin if np.isfinite(origin) and family.null_applies and not proportions else None
        return cls(change, label.capitalize(), bool(ratios), bool(ratios or family.log_axis and origin > 0), null)

    @quiet
    def apply(self, before: Array) -> Array:
        """To (n, 3 or more) estimates, lower and upper limits, and other values. The limits stay in rising order."""
        after = self.change(before)
        known = ~np.isnan(before + after)
        steps = np.diff(after[known][np.argsort(before[known])])
        rounding = 1e-9 * np.abs(after[np.isfinite(after)]).max(initial=0)
        if (steps < -rounding).any():
            if (steps > rounding).any():
                raise ValueError("transform must either rise or fall over the values shown; this one does both.")
            after[:, [1, 2]] = after[:, [2, 1]]
        return after
