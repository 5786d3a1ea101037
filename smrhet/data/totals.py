"""Rows that are the total of the others, as spreadsheets have at their foot."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.stacks import Array, quiet
from ..support.options import warn

_WORDS = re.compile(
    r"\W*((grand |sub-? ?)?(totals?|totale?|totaal|totalt|gesamt|insgesamt|summe|sum|summa|suma|somme|overall|pooled)"
    r"( ?[(:].*| (all|for|of) .*)?|all( (?!saints|souls)\w+)?|alle|ensemble)\W*",
    re.IGNORECASE,
)


def is_total_word(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(is_total_word, label))
    return isinstance(label, str) and _WORDS.fullmatch(label) is not None


@quiet
def find(amounts: Sequence[Array], labels: pd.Index) -> int | None:
    """The position of a total, if there is one.

    An unnamed row must equal the sum of the others in each of the ``amounts``, up to rounding, and among enough rows
    and cases that this is hardly chance. A row named as a total need only be about as large as the rest together.
    """
    if len(labels) < 3:
        return None
    values = np.nan_to_num(amounts)
    row = int(values[values.sum(axis=1).argmax()].argmax())
    own, others = values[:, row], values.sum(axis=1) - values[:, row]
    if is_total_word(labels[row]):
        return row if (own >= 0.9 * others).all() else None
    whole = (values % 1 == 0).all(axis=1)
    rounding = np.where(whole & (own < 1000), 0, 0.005 * own)
    rows, cases = (4, 6) if len(values) > 1 else (5, 20)
    enough = np.count_nonzero(values.any(axis=0)) >= rows and own.min() >= cases
    return row if enough and (np.abs(own - others) <= (rounding if len(values) > 1 else 0)).all() else None


def report(what: str, label: Any) -> None:
    warn(f"{what} {label!r} looks like a total, the sum of all the others, but is taken as one more. Leave it out.")


def check(amounts: Sequence[Array], labels: pd.Index, what: str = "Row") -> None:
    if (row := find(amounts, labels)) is not None:
        report(what, labels[[row]].tolist()[0])
