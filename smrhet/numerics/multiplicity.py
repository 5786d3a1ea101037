"""P-values adjusted for their number."""

import numpy as np
from scipy import stats

from .stacks import Array


def qvalues(pvalues: Array) -> Array:
    """Adjust for the false discovery rate (Benjamini and Hochberg 1995). A missing p-value is not counted."""
    out = np.full(len(pvalues), np.nan)
    known = ~np.isnan(pvalues)
    if known.any():
        out[known] = stats.false_discovery_control(pvalues[known])
    return out
