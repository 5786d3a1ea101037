"""Predictions with their uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..numerics.stacks import Array, quiet
from ..support import options
from .hypothesis import critical_value


def standard_errors(gradients: Array, cov: Array) -> Array:
    """(k,) ``sqrt(g cov g')`` for each row ``g``."""
    return np.sqrt(np.maximum(((gradients @ cov) * gradients).sum(axis=1), 0))


@dataclass(frozen=True, repr=False)
class PredictionResults:
    """The predicted mean of each row, with intervals for it and for a new row's true value."""

    _index: pd.Index
    _linear: Array
    _se: Array
    _df: int | None
    _factor: Array | None
    """For counts, what multiplies ``exp(linear)``; None for effects."""
    _new_row: Callable[[float], tuple[Array, Array]] | None
    """The prediction limits at a level."""
    _least: float = -np.inf

    def _on_scale(self, linear: Array) -> Array:
        return linear if self._factor is None else self._factor * np.exp(linear)

    @property
    def predicted_mean(self) -> Array:
        return self._on_scale(self._linear)

    @property
    def se_mean(self) -> Array:
        return self._se if self._factor is None else self._se * self.predicted_mean

    predicted, se = predicted_mean, se_mean

    @options.strict_keywords
    @quiet
    def conf_int(self, alpha: float = 0.05) -> Array:
        """(k, 2) The confidence interval of the mean."""
        margin = critical_value(options.level(alpha), self._df) * self._se
        lower = np.maximum(self._linear - margin, self._least)
        return np.column_stack([self._on_scale(lower), self._on_scale(self._linear + margin)])

    @options.strict_keywords
    @quiet
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper``, ``pi_lower`` and ``pi_upper``."""
        lower, upper = self.conf_int(alpha).T
        out = {"mean": self.predicted_mean, "mean_se": self.se_mean, "mean_ci_lower": lower, "mean_ci_upper": upper}
        if self._new_row is not None:
            out["pi_lower"], out["pi_upper"] = self._new_row(alpha)
        return pd.DataFrame(out, self._index)

    def __repr__(self) -> str:
        return f"<PredictionResults: {len(self._index)} rows; see .summary_frame()>"
