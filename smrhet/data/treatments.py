"""The labels of a network's treatments. They are text, since they name parameters."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.options import warn
from ..support.text import listing


def name_of(label: object) -> str:
    """Write a label as text, without spaces around it. A column with gaps holds 2 as 2.0, so both are ``"2"``."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label).strip()


def _warn_of_lookalikes(labels: list[object]) -> None:
    """Warn of treatments that differ only in case or spacing, as a slip of typing would split a treatment in two."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str) and label.strip():
            key = re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", label)).casefold()
            spellings.setdefault(key, []).append(label)
    groups = [group for group in spellings.values() if len(group) > 1]
    kept_apart = [group for group in groups if len({*map(name_of, group)}) > 1]
    shown = kept_apart or groups
    if shown:
        names = listing((" and ".join(map(ascii, group)) for group in shown), len(shown))
        outcome = "different treatments. If they are the same" if kept_apart else "the same. To confirm that"
        warn(f"The treatments {names} differ only in case or spacing, and are taken as {outcome}, spell them alike.")


def encode(columns: list[pd.Series]) -> tuple[list[str], list[Array]]:
    """Return the names of the treatments in any of the columns, and each column's codes, with -1 for a gap.

    The names are sorted, but the categories of a categorical column keep their order.
    """
    values = np.concatenate([column.to_numpy(object) for column in columns])
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        raise ValueError(f"The treatments hold values that cannot serve as labels: {error}.") from None
    labels = distinct.tolist()
    _warn_of_lookalikes(labels)

    has_text = any(isinstance(label, str) for label in labels)
    in_order = sorted(labels, key=name_of) if has_text else sorted(labels)
    categories = [label for column in columns if column.dtype == "category" for label in column.cat.categories]
    present = {*map(name_of, labels)} - {""}
    names = [name for name in dict.fromkeys(map(name_of, categories + in_order)) if name in present]

    place = {name: position for position, name in enumerate(names)}
    # A missing label has the code -1, which picks the -1 at the end.
    recode = np.array([place.get(name_of(label), -1) for label in labels] + [-1])
    return names, np.split(recode[codes], np.cumsum([len(column) for column in columns[:-1]]))
