"""The variances and correlations that the user holds at given values."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...families.clustered import ClusteredEffects
from ...numerics.core.parameters import Held, with_held
from ...numerics.multilevel.held import HeldCorrelations
from ...support import options
from ...support.text import listing


def _position(family: ClusteredEffects, name: object) -> int:
    """Where the parameter that the user named stands among the variance parameters."""
    names = family.parameter_names
    if not isinstance(name, str) or name not in names:
        choices = f"They are {listing(names, len(names))}." if names else "This model has none."
        raise ValueError(f"fixed names {name!r}, which is none of the variances and correlations. {choices}")
    return names.index(name)


def _check_together(family: ClusteredEffects, held: Held) -> None:
    """Refuse correlations of one term that no matrix has together, or around which the others cannot be estimated."""
    for structure in family.layout.unstructured:
        together = HeldCorrelations(structure, held)
        names = [family.parameter_names[position] for position in structure.correlations if position in held]
        if not together.is_chordal:
            raise ValueError(
                f"The fixed correlations {listing(names, len(names))} join four or more outcomes in a ring. Fix one "
                "across the ring too, or free one of those on it."
            )
        if not together.is_possible:
            raise ValueError(
                f"The fixed correlations {listing(names, len(names))} are impossible together: their matrix is not "
                "positive semidefinite."
            )


def read(family: ClusteredEffects, fixed: Mapping[str, float] | None) -> Held:
    """Check the user's ``fixed``, and return its values by their positions among the variance parameters."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping | pd.Series):
        raise ValueError(f"fixed must be a dict such as {{'tau2[study]': 0.01}}; got {type(fixed).__name__}.")
    layout = family.layout
    held = {}
    for name, value in fixed.items():
        position = _position(family, name)
        is_variance = position < layout.n_variances
        bounds = (0, np.inf) if is_variance else (layout.structure_at(position).lowest_correlation, 1)
        held[position] = options.number(f"The fixed {name}", value, *bounds)
    _check_together(family, held)
    return held


def with_undefined(family: ClusteredEffects, held: Held) -> Held:
    """Add the correlations that have no meaning, as a variance is held at 0. They are no parameters of the model."""
    layout = family.layout
    undefined = np.flatnonzero(~layout.is_defined(with_held(np.ones(layout.size), held)))
    return dict.fromkeys(undefined.tolist(), 0.0) | dict(held)
