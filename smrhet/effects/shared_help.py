"""The decorator of the effect functions, which completes their help with what they all share."""

import inspect
import re
from collections.abc import Callable
from typing import ParamSpec

import pandas as pd

from ..numerics.stacks import quiet
from ..support import options

_P = ParamSpec("_P")

_HEADING = "Parameters\n----------\n"

_SHARED_ARGUMENTS = """\
data : DataFrame, optional
    The table whose columns the other arguments name. Without it, give the values themselves.
correction : float, default 0.5
    The continuity correction: the number that is added to every cell of the tables that ``correct`` picks.
correct : {"zero", "all-if-zero", "all", "none"}, default "zero"
    Which tables are corrected: those that have a zero cell, as in metafor; all of them once any has a zero cell; all
    of them; or none.
drop_double_zero : bool, default False
    Whether a study with no events in either group gets a missing effect. Among people, so does one with only events.
into : pair of str, default ("effect", "variance")
    The names of the columns for the effect and its variance.
replace : bool, optional
    What to do where ``data`` has values in those columns already. False keeps them and fills only the gaps. True
    replaces them in each row for which this call has its inputs. By default they are replaced if the call has inputs
    for all such rows, and are otherwise kept; a warning says where the old and the new values differ."""

_SHARED_SECTIONS = """\
Returns
-------
pandas.DataFrame
    A copy of ``data`` with two more columns: the ``effect`` and its sampling ``variance``. Without ``data``, those two
    alone. A row with a missing input has a missing effect.

Raises
------
ValueError
    If an input is impossible. The message names the argument and the rows."""


def _entries(arguments: str) -> dict[str, str]:
    """Split a list of arguments into its entries, by the first name of each. An entry starts without an indent."""
    return {re.split("[, ]", entry)[0]: entry for entry in re.split(r"\n(?=\S)", arguments)}


def _completed(docstring: str, names: list[str]) -> str:
    """Add the shared arguments to a docstring's own, in the order of ``names``, and then the shared sections."""
    introduction, _, rest = inspect.cleandoc(docstring).partition(_HEADING)
    own_arguments, _, later_sections = rest.partition("\n\n")
    entries = _entries(_SHARED_ARGUMENTS) | _entries(own_arguments)
    arguments = "\n".join(entries[name] for name in names if name in entries)
    return f"{introduction}{_HEADING}{arguments}\n\n{_SHARED_SECTIONS}\n\n{later_sections}".rstrip() + "\n"


def effect_function(function: Callable[_P, pd.DataFrame]) -> Callable[_P, pd.DataFrame]:
    """Give a function of effect sizes strict keywords, and the help that they all share.

    Its docstring describes its own arguments under Parameters, with no blank line among them, and has no Returns.
    """
    if function.__doc__:  # "python -OO" removes docstrings
        function.__doc__ = _completed(function.__doc__, list(inspect.signature(function).parameters))
    return options.strict_keywords(quiet(function))
