"""The columns that go into an effect size, and the frame that comes out."""

import numpy as np
import pandas as pd

from ..data import columns
from ..data.columns import Frame, PerRow
from ..numerics.stacks import Array
from ..support import options


class Inputs:
    """The arguments of one call, as numbers on one index."""

    def __init__(self, data: Frame | None, **given: PerRow) -> None:
        self._frame = None if data is None else columns.as_frame(data)
        self.index, values = columns.gather(self._frame, **given)
        self._values = dict(zip(given, values, strict=True))

    def __getitem__(self, name: str) -> Array:
        return self._values[name]

    def reject(self, name: str, bad: Array, problem: str) -> None:
        columns.reject(bad, f"{name} {problem}", self.index, self[name])

    def not_negative(self, *names: str) -> None:
        for name in names:
            self.reject(name, self[name] < 0, "must not be negative")

    def blank(self, rows: Array) -> None:
        self._values = {name: np.where(rows, np.nan, values) for name, values in self._values.items()}

    def sizes(self, *names: str) -> None:
        """Check the sizes of groups. A row with an empty one has no effect size."""
        self.not_negative(*names)
        for name in names:
            if (empty := self[name] == 0).any():
                options.warn(f"{name} is 0 in {columns.name_rows(self.index, empty)}, whose effect is therefore NaN.")
                self.blank(empty)

    def with_columns(self, *, only_gaps: bool = False, **added: Array) -> pd.DataFrame:
        out = pd.DataFrame(index=self.index) if self._frame is None else self._frame.copy()
        for name, values in added.items():
            if only_gaps and name in out:
                known = columns.numbers(out[name], name)
                values = np.where(np.isnan(known), values, known)
            out[name] = values
        return out

    def result(self, effect: Array, variance: Array) -> pd.DataFrame:
        undefined = np.isinf(effect) | np.isinf(variance)
        columns.reject(undefined, "The effect is infinite, as it is for a zero cell without a correction", self.index)
        missing = np.isnan(effect + variance)
        return self.with_columns(effect=np.where(missing, np.nan, effect), variance=np.where(missing, np.nan, variance))
