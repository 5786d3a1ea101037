"""Columns whose name says that they hold something else than the argument takes, as in ``variance="se"``."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..support.options import callers_names, warn

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_SPREADS = {
    "variances": re.compile(r"\b(vi?|vars?|vari|variances?)\b"),
    "standard errors": re.compile(r"\b(s e|se[ims]?|sete|bse|se(log|ln)\w*|(std?|standard) ?err(ors?)?)\b"),
    "standard deviations": re.compile(r"\b(sd[is]?|(std?|standard) ?dev(iations?)?|std$)\b"),
}
"""The words of a name that say which measure of spread a column holds."""
_DERIVED = re.compile(r"\b(sq|sqr|squared?|sqrt|root)\b")
_TAKES = {
    **dict.fromkeys(("variance", "variances"), "variances"),
    **dict.fromkeys(("sd", "sd1", "sd0"), "standard deviations"),
    "se": "standard errors",
}
"""What each argument takes."""
_REMEDIES = {
    ("variances", "standard errors"): "give their squares, or use se= in a model",
    ("variances", "standard deviations"): "give the squares of the effects' standard errors, or use se= in a model",
    ("standard errors", "variances"): "use variance=",
    ("standard deviations", "standard errors"): "multiply each by the root of its group's size",
    ("standard deviations", "variances"): "give their roots",
}
"""By what an argument takes, and what it seems to have. An estimate's standard error is often called its SD."""


def words(name: str) -> str:
    """The words of a name, in lower case and with spaces between: ``"se te"`` for ``seTE``."""
    return " ".join(_WORD.findall(name.replace("\N{SUPERSCRIPT TWO}", "2"))).lower()


def is_callers_column(name: str, values: object, data: object = None) -> bool:
    """Whether ``data``, or a frame among the caller's variables, has these ``values`` in a column of this ``name``.

    The name of a Series proves nothing by itself, since ``frame.se**2`` and ``np.log(frame.rr)`` keep their names.
    """
    frames = [frame for frame in (data, *callers_names().values()) if isinstance(frame, pd.DataFrame)]
    given = pd.Series(np.asarray(values)).dropna()
    return any(given.isin(frame[name].to_numpy().ravel()).all() for frame in frames if name in frame.columns)


def _spread_in(name: str, takes: str) -> str | None:
    """The measure of spread that a name says, unless it says several or none, as ``var_from_se`` and ``w`` do."""
    text = words(name)
    found = [spread for spread, pattern in _SPREADS.items() if pattern.search(text)]
    is_square = takes == "variances" and text.endswith(" 2")
    is_numbered = re.fullmatch(r"(v|var) \d+", text)  # R calls unnamed columns V1, V2 and so on
    return None if len(found) != 1 or is_square or is_numbered or _DERIVED.search(text) else found[0]


def check_spreads(arguments: Mapping[str, object], data: object = None) -> None:
    """Warn of standard errors that are given as variances, and the like. ``arguments`` are as the user gave them."""
    for argument, values in arguments.items():
        if argument not in _TAKES:
            continue
        name = values.name if isinstance(values, pd.Series) else values
        if not isinstance(name, str):
            continue
        takes = _TAKES[argument]
        holds = _spread_in(name, takes)
        remedy = _REMEDIES.get((takes, holds or takes))
        if remedy and (isinstance(values, str) or is_callers_column(name, values, data)):
            warn(
                f"{argument}= takes {takes}, but the name of the column {name!r} says {holds}. If it holds those, the "
                f"results are wrong: {remedy}. If not, rename the column."
            )
