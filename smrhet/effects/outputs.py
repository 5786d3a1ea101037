"""The frame that an effect function returns: the user's own, with two more columns or with their gaps filled."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..data import columns
from ..numerics.stacks import Array
from ..support import options

Names: TypeAlias = tuple[str, str]
EFFECT: Names = ("effect", "variance")


def check_names(into: object) -> Names:
    """Check that ``into`` names two different columns."""
    if not isinstance(into, tuple | list) or len(into) != 2 or {*map(type, into)} != {str} or into[0] == into[1]:
        raise ValueError(f"into must be the names of two different columns, such as ('yi', 'vi'); got {into!r}.")
    return into[0], into[1]


def check_replace(replace: object) -> None:
    """Check that ``replace`` is True, False or None."""
    if replace is not None and not isinstance(replace, bool | np.bool_):
        raise ValueError(f"replace must be True or False; got {replace!r}.")


class Output(NamedTuple):
    """Two new columns, beside what a frame holds under their names. Arrays are (2, rows), with NaN for a gap."""

    frame: pd.DataFrame
    names: Names
    new: Array
    old: Array
    had_text: Array
    """Where an old cell holds something else than a number."""
    converted: Array
    """Where an old value is an input of the call, such as a reported ratio, and so is meant to change."""

    @classmethod
    def of(cls, frame: pd.DataFrame, into: object, new: Array, inputs: list[str]) -> "Output":
        """Set the ``new`` values beside the frame's own. ``inputs`` names the columns that the call reads."""
        names = check_names(into)
        old = np.full(new.shape, np.nan)
        had_text = np.zeros(new.shape, bool)
        for j, name in enumerate(names):
            if name in frame.columns:
                old[j], had_text[j] = columns.numbers_and_text(columns.column(frame, name, "data"))
        is_input = np.array([[name in inputs] for name in names])
        is_incomplete = np.isnan(old).any(axis=0)
        return cls(frame, names, new, old, had_text, converted=is_input & is_incomplete)

    @property
    def differs(self) -> Array:
        """(rows,) Where there is an old value and a new one, and they are not the same."""
        both = ~np.isnan(self.old + self.new) & ~self.converted
        # The tolerance passes over rounding alone, as when the effects were saved to a file and read again.
        return (both & ~np.isclose(self.old, self.new, rtol=1e-9, atol=0)).any(axis=0)

    def warn_of_old_values(self, rows: Array, *, replaced: bool) -> None:
        """Warn that the frame had other values in these rows, and say whether they were replaced."""
        options.warn(
            f"data already has other values of {self.names[0]!r} or {self.names[1]!r} in "
            f"{columns.name_rows(self.frame.index, rows)}, which were {'replaced' if replaced else 'kept'}. To have "
            f"both, name new columns, as in into={(self.names[0] + '2', self.names[1] + '2')}. Or pass replace=True "
            "to replace them, or replace=False to fill only the gaps."
        )

    def written(self, take_new: Array, replace: bool | None) -> pd.DataFrame:
        """A copy of the frame, with the new values in the cells ``take_new`` and the old ones in the others."""
        for name, had_text in zip(self.names, self.had_text, strict=True):
            if had_text.any() and not replace:
                where = columns.name_rows(self.frame.index, had_text, self.frame[name].to_numpy(object))
                options.warn(
                    f"The column {name!r} of data held text, which was removed: {where}. To keep it, name other "
                    "columns with into=. With replace=True this is not reported."
                )
        values = np.where(take_new, self.new, self.old)
        out = self.frame.copy()
        out[self.names[0]] = values[0]
        out[self.names[1]] = values[1]
        return out
