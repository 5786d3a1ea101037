"""The columns that go into an effect size, read and checked."""

import numpy as np
import pandas as pd

from ..data import columns, misnamed, totals
from ..data.columns import Frame, PerRow
from ..numerics.stacks import Array
from ..support import options
from .outputs import Names, Output, check_replace


class Inputs:
    """The arguments of one call, as numbers on one index."""

    def __init__(self, data: Frame | None, **given: PerRow) -> None:
        self._frame = None if data is None else columns.as_frame(data)
        self.index, values = columns.gather(self._frame, **given)
        misnamed.check_spreads(given, self._frame)
        self._values = dict(zip(given, values, strict=True))
        self._has_inputs: Array = np.asarray(~np.isnan(values).any(axis=0))
        self._column_names = [name for name in given.values() if isinstance(name, str)]

    def __getitem__(self, name: str) -> Array:
        return self._values[name]

    def reject(self, name: str, bad: Array, problem: str) -> None:
        """Raise an error if the argument ``name`` is ``bad`` in any row."""
        columns.reject(bad, f"{name} {problem}", self.index, self[name])

    def not_negative(self, *names: str) -> None:
        """Check that these arguments are not negative."""
        for name in names:
            self.reject(name, self[name] < 0, "must not be negative")

    def more_than(self, name: str, least: float) -> Array:
        """Check that an argument is above ``least``, and return it."""
        self.reject(name, self[name] <= least, f"must be more than {least}")
        return self[name]

    def blank(self, rows: Array) -> None:
        """Make every argument missing in these rows, so that they get no effect."""
        self._values = {name: np.where(rows, np.nan, values) for name, values in self._values.items()}

    def sizes(self, *names: str) -> None:
        """Check the sizes of groups. A row with an empty one has no effect size."""
        self.not_negative(*names)
        for name in names:
            empty = self[name] == 0
            if empty.any():
                options.warn(f"{name} is 0 in {columns.name_rows(self.index, empty)}, whose effect is therefore NaN.")
                self.blank(empty)

    def sample_sizes(self, *names: str) -> None:
        """Check the sizes of samples, and look for a row that is the total of the others."""
        totals.check([self[name] for name in names], self.index, only_sizes=True)
        self.sizes(*names)

    def output(self, into: Names, new: Array, replace: bool | None) -> Output:
        """Set two ``new`` columns beside what the data hold under the names ``into``."""
        check_replace(replace)
        frame = pd.DataFrame(index=self.index) if self._frame is None else self._frame
        return Output.of(frame, into, new, self._column_names)

    def result(self, effect: Array, variance: Array, into: Names, replace: bool | None) -> pd.DataFrame:
        """The data with these effects. A row's effect and variance are kept or replaced together."""
        undefined = np.isinf(effect) | np.isinf(variance)
        columns.reject(undefined, "The effect is infinite, as it is for a zero cell without a correction", self.index)
        new = np.where(np.isnan(effect + variance), np.nan, [effect, variance])
        output = self.output(into, new, replace)
        had_effect = ~np.isnan(output.old).any(axis=0)
        # A call with inputs for every earlier effect computes them again. Any other adds studies of another kind.
        replaces = bool(self._has_inputs[had_effect].all()) if replace is None else replace
        take_new = self._has_inputs & (replaces | ~had_effect)
        if replace is None and output.differs.any():
            output.warn_of_old_values(output.differs, replaced=bool(take_new[output.differs].all()))
        elif replace is None and not replaces and (had_effect & self._has_inputs).any():
            # The call gives the earlier effects again where it can. So an input may have been deleted since.
            options.warn(
                f"The effect in {columns.name_rows(self.index, had_effect & ~self._has_inputs)} was kept, though this "
                f"call has no inputs there. If it is out of date, drop the columns {list(output.names)} first. If it "
                "is from another kind of report, pass replace=False."
            )
        return output.written(take_new, replace)
