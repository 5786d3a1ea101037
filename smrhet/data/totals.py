"""Rows that add up other rows: a total, subtotals among trials, or a country and its regions among districts.

A row is taken for a sum by its name, or by its numbers. The *amounts* are the columns that add up, such as cases and
population. The *size* of a row is its value in the largest of them. Throughout, ``values`` is the amounts as one array,
(amounts, rows), with the sizes first; and ``units`` is the unit of each amount's last digit.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..numerics.stacks import Array, quiet
from ..support.options import warn
from ..support.text import named

_WORDS = re.compile(
    r"\W*((grand |sub-? ?)?(totals?|totale?|totaal|totalt|gesamt|insgesamt|summe|sum|summa|suma|somme|overall|pooled)"
    r"( ?[(:].*| (all|for|of) .*)?|all( (?!saints|souls|other|remaining)\w+)?|alle|ensemble|persons|both( sexes)?)\W*",
    re.IGNORECASE,
)
_SUBTOTAL = re.compile(
    r"\bsub-? ?totals?\b(?! [a-z ]*(tomy|tion|sion|sis)\b)|^\W*zwischensumme|^total \(\d+%", re.IGNORECASE
)
"""A subtotal gastrectomy, resection or occlusion is no sum. RevMan's last row is "Total (95% CI)"."""
_MOST_EXAMINED = 300
"""Sums are among the largest rows, so in a long table only so many of those are examined."""
_CHANCE = 0.02
"""Rows are reported if data without sums would show such matches with a probability below this.

That probability is rough, and errs on the high side: about one simulated table in 1,000 gets a false report.
"""


def is_total_word(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(is_total_word, label))
    return isinstance(label, str) and _WORDS.fullmatch(label) is not None


def is_subtotal_word(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(is_subtotal_word, label))
    return isinstance(label, str) and _SUBTOTAL.search(label) is not None


@quiet
def find(amounts: Sequence[Array], labels: pd.Index) -> int | None:
    """The position of a total of all the other rows, if there is one.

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


def _largest(sizes: Array) -> Array:
    """The positions of the rows to examine."""
    if len(sizes) <= _MOST_EXAMINED:
        return np.arange(len(sizes))
    return np.sort(np.argpartition(sizes, -_MOST_EXAMINED)[-_MOST_EXAMINED:])


def named_as_sums(sizes: Array, labels: pd.Index) -> list[int]:
    """The positions of the rows that are called a subtotal, or are called a total and are large enough to be one."""
    if labels.dtype.kind != "O" or len(labels) < 3:
        return []
    rows = _largest(sizes)
    texts = (labels if len(rows) == len(labels) else labels[rows]).tolist()
    found = []
    for row, label in zip(rows.tolist(), texts, strict=True):
        if is_subtotal_word(label) or is_total_word(label) and _could_be_a_sum(sizes, row):
            found.append(row)
    # A table may hold nothing but totals, as of both sexes. Then its smallest row is one too.
    if found and all(map(is_total_word, [*texts, labels[int(sizes.argmin())]])):
        return []
    return found


def _could_be_a_sum(sizes: Array, row: int) -> bool:
    """Whether a row is the largest, or about as large as the two above it or the two below it together."""
    sides = sizes[max(row - 2, 0) : row], sizes[row + 1 : row + 3]
    return row == sizes.argmax() or any(len(side) == 2 and sizes[row] >= 0.9 * side.sum() for side in sides)


class _Matches(NamedTuple):
    """Rows that equal the sum of some other rows, in every amount."""

    rows: Array
    counts: Array
    """How many rows each adds up."""


def _last_digit(values: Array) -> Array:
    """(amounts, 1) The unit of each amount's last digit: 1 for counts, 0.1 for one decimal, and so on."""
    sample = values[:, :: max(values.shape[1] // 50, 1)]
    units = 10.0 ** -np.arange(7)
    steps = sample / units[:, None, None]
    is_multiple = (np.abs(steps - np.round(steps)) < 1e-4).all(axis=2)
    is_multiple[-1] = True
    return units[is_multiple.argmax(axis=0)][:, None]


def _rounding(own: Array, counts: Array, units: Array) -> Array:
    """How far a sum of ``counts`` rounded values may lie from its own rounded value: three standard deviations."""
    # Small whole numbers are counts, and exact. Large ones may be rounded estimates of a population.
    is_exact = (units == 1) & (own < 1000)
    return np.where(is_exact, 0, 3 * units * np.sqrt((counts + 1) / 12)) + 1e-9 * own


def _sums_of_adjacent_rows(values: Array, units: Array, examined: Array) -> _Matches:
    """The rows that add up two or more just below them, or just above."""
    # running[:, i] is the sum of the rows before row i, so that of any run of rows is a difference of two.
    running = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=running[:, 1:])
    rows = np.concatenate([examined, examined])
    direction = np.repeat([1, -1], len(examined))
    own = values[:, rows]
    # A run starts beside the row, and ends where the sizes come nearest to adding up to the row's own.
    start = rows + (direction > 0)
    wanted = running[0, start] + direction * own[0]
    after = np.searchsorted(running[0, 1:-1], wanted) + 1
    end = after - (wanted - running[0, after - 1] < running[0, after] - wanted)
    counts = direction * (end - start)
    sums = direction * (running[:, end] - running[:, start])
    agrees = (np.abs(sums - own) <= _rounding(own, np.abs(counts), units)).all(axis=0)
    # A repeated row beside empty ones is no sum.
    differs = values[0, np.where(direction > 0, end - 1, np.minimum(end, rows))] != own[0]
    found = agrees & differs & (counts > 1) & (own[0] > 0)
    return _Matches(rows[found], counts[found])


def _total_of_several_levels(values: Array, units: Array) -> _Matches:
    """The largest row, if the others add up to two or more times it, as regions and districts do to a country."""
    rows = values[0].argmax(keepdims=True)
    own = values[:, rows]
    others = values.sum(axis=1, keepdims=True) - own
    times = np.round(others[0] / own[0])
    counts = np.array([values.shape[1] - 1])
    if not 2 <= times[0] <= 5:
        return _Matches(rows[:0], counts[:0])
    agrees = (np.abs(others - times * own) <= times * _rounding(own, counts, units)).all(axis=0)
    # Each level divides the one above into two parts at least.
    found = agrees & (counts >= 2 ** (times + 1) - 2)
    return _Matches(rows[found], counts[found])


def _chances(values: Array, units: Array, matches: _Matches) -> Array:
    """Roughly, the probability of each match if the rows were unrelated.

    For each amount it is the width of what counts as a match, over the width of the range in which the sum might have
    fallen. Sums of sizes rise in steps of a typical row. Given its size, another amount scatters about its share of
    that size, as widely as it does in the whole table.
    """
    sizes = values[0]
    own = values[:, matches.rows]
    window = np.maximum(2 * _rounding(own, matches.counts, units), units)
    # Trials of 50, 100 and 150 people match far more easily than those of 53, 104 and 157. So a size's window is at
    # least the round number, up to 100, that divides it.
    window[0] = np.maximum(window[0], np.gcd(np.round(own[0]).astype(np.int64), 100) * (units[0] == 1))
    shares = values.sum(axis=1, keepdims=True) / sizes.sum()
    squares = (values - shares * sizes)[:, sizes > 0] ** 2 / sizes[sizes > 0]
    # An amount's variance is taken as dispersion times size. The median of squares estimates it, as that of a
    # chi-square on 1 df is 0.455. Rates that differ widely would inflate it, so it is held to 4 times Poisson's.
    dispersion = np.minimum(np.median(squares, axis=1, keepdims=True) / 0.455, 4 * shares)
    # The row and the sum each have that variance, and a normal density at its centre is 1 / sqrt(2 pi variance).
    reach = np.sqrt(2 * np.pi * 2 * dispersion * own[0])
    reach[0] = own[0] / matches.counts
    return np.minimum(window / reach, 1).prod(axis=0)


def _sums_by_number(values: Array) -> list[int]:
    """The positions of rows that add up others, where that is hardly chance."""
    units = _last_digit(values)
    examined = _largest(values[0])
    adjacent = _sums_of_adjacent_rows(values, units, examined)
    levels = _total_of_several_levels(values, units)
    rows = np.concatenate([adjacent.rows, levels.rows])
    if not len(rows):
        return []
    chances = _chances(values, units, _Matches(rows, np.concatenate([adjacent.counts, levels.counts])))
    # The number of such matches to expect. Each row had a chance on two sides, and about half are too small to take it.
    # In a long table only the largest were examined, and each counts fourfold. Only one row had a chance with all
    # the others.
    chances[: len(adjacent.rows)] *= min(values.shape[1], 4 * len(examined))
    order = np.argsort(chances)
    # The probability of m or more matches that are as unlikely as the mth, for each m: a Poisson tail.
    tails = special.gammainc(np.arange(1, len(rows) + 1), chances[order])
    unlikely = np.flatnonzero(tails <= _CHANCE)
    return rows[order[: unlikely[-1] + 1]].tolist() if len(unlikely) else []


def _totals_of_all(values: Array, labels: pd.Index) -> list[int]:
    """A total of all the other rows; and with it one still larger row, as the nation is beside a state's counties."""
    largest = int(values[0].argmax())
    # A total is half of its column. One that is named may be 0.9 of the others, and so a little less.
    if values[0, largest] < 0.45 * values[0].sum():
        return []
    if (total := find(list(values), labels)) is not None:
        return [total]
    others = np.delete(np.arange(len(labels)), largest)
    total = find(list(values[:, others]), labels[others]) if len(others) >= 10 else None
    return [] if total is None else [largest, int(others[total])]


def _sums_of_two_blocks(values: Array) -> list[int]:
    """The rows of a block that is the sum of two others, row by row, as persons are of males and females."""
    n = values.shape[1]
    if n % 3 or n < 12:
        return []
    lengths = np.arange(1, n // 3 + 1)
    lengths = lengths[n // 3 % lengths == 0]
    # The first row of each block rules out nearly every length at once.
    firsts = values[0, lengths[:, None] * np.arange(3)]
    for length in lengths[np.abs(2 * firsts.max(axis=1) - firsts.sum(axis=1)) <= 0.005 * firsts.max(axis=1)]:
        blocks = values.reshape(len(values), -1, 3, length)
        largest = blocks[0].sum(axis=(0, 2)).argmax()
        own = blocks[:, :, largest]
        agrees = np.abs(2 * own - blocks.sum(axis=2)) <= 0.005 * own
        if agrees.all() and len(np.unique(own[0])) > 2:
            return np.arange(n).reshape(-1, 3, length)[:, largest].ravel().tolist()
    return []


@quiet
def find_all(amounts: Sequence[Array], labels: pd.Index, *, only_sizes: bool = False) -> list[int]:
    """The positions of all rows that look like sums of others.

    ``only_sizes`` says that the amounts are planned sizes of groups, which often add up to another's by chance.
    """
    if len(labels) < 3:
        return []
    values = np.array(sorted(amounts, key=np.nansum, reverse=True))
    values[~np.isfinite(values)] = 0
    if not 0 < values.max() < 1e15:
        return []
    found = {*named_as_sums(values[0], labels), *_sums_by_number(values)}
    if not only_sizes:
        found.update(_totals_of_all(values, labels), _sums_of_two_blocks(values))
    return sorted(found)


def report(what: str, labels: pd.Index) -> None:
    """``what`` is such as ``"Row"``, and gets an s for several."""
    if len(labels) == 1:
        finding = f"{what} {named(labels)} looks like a total, the sum of others, but is taken as one more."
        warn(f"{finding} If it is one, leave it out, and any subtotals with it.")
    else:
        finding = f"{what}s {named(labels)} look like totals or subtotals, the sums of others, but are taken as data."
        warn(f"{finding} If they are sums, leave out every such row.")


def check(amounts: Sequence[Array], labels: pd.Index, what: str = "Row", *, only_sizes: bool = False) -> None:
    """Warn of the rows that look like sums of others."""
    if rows := find_all(amounts, labels, only_sizes=only_sizes):
        report(what, labels[rows])
