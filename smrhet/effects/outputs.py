"""The frame that an effect function returns: the user's own, with two more columns or with their gaps filled."""

import inspect
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeAlias

import numpy as np
import pandas as pd

from ..data import columns
from ..numerics.stacks import Array, quiet
from ..support import options

_P = ParamSpec("_P")

Names: TypeAlias = tuple[str, str]
EFFECT: Names = ("effect", "variance")

_SHARED_HELP = """

Other Parameters
----------------
data : DataFrame, optional
    The table whose columns the other arguments name. Without it, give the values themselves.
into : pair of str, default ("effect", "variance")
    The names of the columns for the effect and its variance.
replace : bool, optional
    What to do where ``data`` has values in those columns already. False keeps them and fills only the gaps. True
    replaces them in each row for which this call has its inputs. By default they are replaced if the call has inputs
    for all such rows, and are otherwise kept; a warning says where the old and the new values differ.

Returns
-------
pandas.DataFrame
    A copy of ``data`` with the two columns; without ``data``, those two alone.
"""


def effect_function(function: Callable[_P, pd.DataFrame]) -> Callable[_P, pd.DataFrame]:
    """Give a function of effect sizes strict keywords, and the help on the keywords that they all share."""
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + _SHARED_HELP
    return options.strict_keywords(quiet(function))


def check_names(into: object) -> Names:
    if not isinstance(into, tuple | list) or len(into) != 2 or {*map(type, into)} != {str} or into[0] == into[1]:
        raise ValueError(f"into must be the names of two different columns, such as ('yi', 'vi'); got {into!r}.")
    return into[0], into[1]


def check_replace(replace: object) -> None:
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
        """``inputs`` are the names of the columns that the call reads."""
        names = check_names(into)
        old = np.full(new.shape, np.nan)
        had_text = np.zeros(new.shape, bool)
        for j, name in enumerate(names):
            if name in frame.columns:
                old[j], had_text[j] = columns.numbers_and_text(columns.column(frame, name, "data"))
        is_input = np.array([[name in inputs] for name in names])
        return cls(frame, names, new, old, had_text, converted=is_input & np.isnan(old).any(axis=0))

    @property
    def differs(self) -> Array:
        """(rows,) Where there is an old value and a new one, and they are not the same."""
        both = ~np.isnan(self.old + self.new) & ~self.converted
        return (both & ~np.isclose(self.old, self.new, rtol=1e-9, atol=0)).any(axis=0)

    def warn_of_old_values(self, rows: Array, *, replaced: bool) -> None:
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
