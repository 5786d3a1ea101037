"""Rows that add up other rows: a total, subtotals among trials, or a country and its regions among districts.

A row is taken for a sum by its name, or by its numbers. The *amounts* are the columns that add up, such as cases and
population. The *size* of a row is its value in the largest of them. Throughout, ``values`` is the amounts as one array,
(amounts, rows), with the sizes first; and ``units`` is the unit of each amount's last digit.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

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


_FEWEST_ROWS = 3
"""A sum and two rows that it adds up."""
_SHARE_IF_NAMED = 0.9
"""A row that is called a total need only be this share of the sum of the rows that it would add up."""
RELATIVE_ROUNDING = 0.005
"""A total may differ from the sum by this share, which is the most that rounding to three digits changes it."""
_EXACT_BELOW = 1000
"""Whole numbers below this are counts, and exact. Larger ones may be rounded estimates of a population."""
_MOST_DECIMALS = 6
_MOST_LEVELS = 5
"""The levels of a hierarchy, such as regions and districts, that may stand in one table below its total."""
_MEDIAN_CHI2 = 0.455
"""The median of a chi-square on 1 degree of freedom."""
_MOST_DISPERSION = 4
"""The variance of an amount is taken to be at most this many times that of a Poisson count."""
_LARGEST_AMOUNT = 1e15
"""Not far beyond this, floats cannot hold a sum to its last digit, and no sums are sought."""


def is_total_word(label: object) -> bool:
    """Whether a label, or any part of a tuple of labels, is a word such as Total, All ages or Insgesamt."""
    if isinstance(label, tuple):
        return any(map(is_total_word, label))
    return isinstance(label, str) and _WORDS.fullmatch(label) is not None


def is_subtotal_word(label: object) -> bool:
    """Whether a label, or any part of a tuple of labels, calls its row a subtotal."""
    if isinstance(label, tuple):
        return any(map(is_subtotal_word, label))
    return isinstance(label, str) and _SUBTOTAL.search(label) is not None


@quiet
def find(amounts: Sequence[Array], labels: pd.Index) -> int | None:
    """The position of a total of all the other rows, if there is one.

    An unnamed row must equal the sum of the others in each of the ``amounts``, up to rounding, and among enough rows
    and cases that this is hardly chance. A row named as a total need only be about as large as the rest together.
    """
    if len(labels) < _FEWEST_ROWS:
        return None
    values = np.nan_to_num(amounts)
    column_sums = values.sum(axis=1)
    # Only the largest row of the largest amount can be the total.
    row = int(values[column_sums.argmax()].argmax())
    own = values[:, row]
    others = column_sums - own
    if is_total_word(labels[row]):
        return row if (own >= _SHARE_IF_NAMED * others).all() else None
    # One amount matches by chance more easily than several at once. So it must match exactly, and in more data.
    if len(values) > 1:
        is_exact = (values % 1 == 0).all(axis=1) & (own < _EXACT_BELOW)
        tolerance = np.where(is_exact, 0, RELATIVE_ROUNDING * own)
        fewest_rows = 4
        fewest_cases = 6
    else:
        tolerance = np.zeros(1)
        fewest_rows = 5
        fewest_cases = 20
    has_enough_data = np.count_nonzero(values.any(axis=0)) >= fewest_rows and own.min() >= fewest_cases
    return row if has_enough_data and (np.abs(own - others) <= tolerance).all() else None


def _largest(sizes: Array) -> Array:
    """The positions of the rows to examine."""
    if len(sizes) <= _MOST_EXAMINED:
        return np.arange(len(sizes))
    return np.sort(np.argpartition(sizes, -_MOST_EXAMINED)[-_MOST_EXAMINED:])


def named_as_sums(sizes: Array, labels: pd.Index) -> list[int]:
    """The positions of the rows that are called a subtotal, or are called a total and are large enough to be one."""
    if labels.dtype.kind != "O" or len(labels) < _FEWEST_ROWS:
        return []
    rows = _largest(sizes)
    texts = (labels if len(rows) == len(labels) else labels[rows]).tolist()
    found = []
    for row, label in zip(rows.tolist(), texts, strict=True):
        if is_subtotal_word(label) or (is_total_word(label) and _could_be_a_sum(sizes, row)):
            found.append(row)
    # A table may hold nothing but totals, as of both sexes. Then its smallest row is one too.
    if found and all(map(is_total_word, [*texts, labels[int(sizes.argmin())]])):
        return []
    return found


def _could_be_a_sum(sizes: Array, row: int) -> bool:
    """Whether a row is the largest, or about as large as the two above it or the two below it together."""
    if row == sizes.argmax():
        return True
    above = sizes[max(row - 2, 0) : row]
    below = sizes[row + 1 : row + 3]
    return any(len(side) == 2 and sizes[row] >= _SHARE_IF_NAMED * side.sum() for side in (above, below))


class _Matches(NamedTuple):
    """Rows that equal the sum of some other rows, in every amount."""

    rows: Array
    counts: Array
    """How many rows each adds up."""


def _last_digit(values: Array) -> Array:
    """The unit of each amount's last digit, (amounts, 1): 1 for counts, 0.1 for one decimal, and so on."""
    # About 50 rows, spread over the table, are enough to show how many decimals it has.
    sample = values[:, :: max(values.shape[1] // 50, 1)]
    units = 10.0 ** -np.arange(_MOST_DECIMALS + 1)
    steps = sample / units[:, None, None]
    # The tolerance allows for decimals that a float cannot hold exactly.
    is_multiple = (np.abs(steps - np.round(steps)) < 1e-4).all(axis=2)
    is_multiple[-1] = True  # an amount with still more decimals gets the finest unit
    return units[is_multiple.argmax(axis=0)][:, None]


def _rounding(own: Array, counts: Array, units: Array) -> Array:
    """How far a sum of ``counts`` rounded values may lie from its own rounded value: three standard deviations."""
    is_exact = (units == 1) & (own < _EXACT_BELOW)
    # Each of the counts + 1 roundings is uniform over one unit, and so has the variance units**2 / 12. The last term
    # allows for the arithmetic of floats.
    return np.where(is_exact, 0, 3 * units * np.sqrt((counts + 1) / 12)) + 1e-9 * own


def _sums_of_adjacent_rows(values: Array, units: Array, examined: Array) -> _Matches:
    """The rows that add up two or more just below them, or just above."""
    # running[:, i] is the sum of the rows before row i, so that of any run of rows is a difference of two.
    running = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=running[:, 1:])
    # Each row is tried twice: with the rows below it (direction 1), and with those above it (-1).
    rows = np.concatenate([examined, examined])
    direction = np.repeat([1, -1], len(examined))
    own = values[:, rows]
    # A run starts beside the row, and ends where the sizes come nearest to adding up to the row's own.
    start = rows + (direction > 0)
    wanted = running[0, start] + direction * own[0]
    after = np.searchsorted(running[0, 1:-1], wanted) + 1
    before_is_nearer = wanted - running[0, after - 1] < running[0, after] - wanted
    end = np.where(before_is_nearer, after - 1, after)
    counts = direction * (end - start)
    sums = direction * (running[:, end] - running[:, start])
    agrees = (np.abs(sums - own) <= _rounding(own, np.abs(counts), units)).all(axis=0)
    # A repeated row beside empty ones is no sum.
    farthest = np.where(direction > 0, end - 1, np.minimum(end, rows))
    differs = values[0, farthest] != own[0]
    found = agrees & differs & (counts > 1) & (own[0] > 0)
    return _Matches(rows[found], counts[found])


def _total_of_several_levels(values: Array, units: Array) -> _Matches:
    """The largest row, if the others add up to two or more times it, as regions and districts do to a country."""
    rows = values[0].argmax(keepdims=True)
    own = values[:, rows]
    others = values.sum(axis=1, keepdims=True) - own
    times = np.round(others[0] / own[0])
    counts = np.array([values.shape[1] - 1])
    if not 2 <= times[0] <= _MOST_LEVELS:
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
    # An amount's variance is taken as dispersion times size. The median of the squares estimates the dispersion. Rates
    # that differ widely would inflate it, so it is held to a multiple of Poisson's, which is the share.
    dispersion = np.minimum(np.median(squares, axis=1, keepdims=True) / _MEDIAN_CHI2, _MOST_DISPERSION * shares)
    # The row and the sum each have that variance, and a normal density at its centre is 1 / sqrt(2 pi variance).
    spread = np.sqrt(2 * np.pi * 2 * dispersion * own[0])
    spread[0] = own[0] / matches.counts
    return np.minimum(window / spread, 1).prod(axis=0)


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
    total = find(list(values), labels)
    if total is not None:
        return [total]
    # A second search is a second chance of a false match, so it is made only among 10 rows or more.
    others = np.delete(np.arange(len(labels)), largest)
    total = find(list(values[:, others]), labels[others]) if len(others) >= 10 else None
    return [] if total is None else [largest, int(others[total])]


def _sums_of_two_blocks(values: Array) -> list[int]:
    """The rows of a block that is the sum of two others, row by row, as persons are of males and females."""
    n_rows = values.shape[1]
    # The table must divide into three parts, with at least four rows in each.
    if n_rows % 3 or n_rows < 12:
        return []
    # The three blocks may be repeated, as for each area. So a block's length is any divisor of a third of the rows.
    lengths = np.arange(1, n_rows // 3 + 1)
    lengths = lengths[n_rows // 3 % lengths == 0]
    # Of three numbers, one is the sum of the others if twice it is the sum of all three. The first row of each block
    # rules out nearly every length at once.
    firsts = values[0, lengths[:, None] * np.arange(3)]
    first_agrees = np.abs(2 * firsts.max(axis=1) - firsts.sum(axis=1)) <= RELATIVE_ROUNDING * firsts.max(axis=1)
    for length in lengths[first_agrees]:
        blocks = values.reshape(len(values), -1, 3, length)  # (amounts, repeats, blocks, rows of a block)
        largest = blocks[0].sum(axis=(0, 2)).argmax()
        own = blocks[:, :, largest]
        agrees = np.abs(2 * own - blocks.sum(axis=2)) <= RELATIVE_ROUNDING * own
        if agrees.all() and len(np.unique(own[0])) > 2:
            return np.arange(n_rows).reshape(-1, 3, length)[:, largest].ravel().tolist()
    return []


@quiet
def find_all(amounts: Sequence[Array], labels: pd.Index, *, only_sizes: bool = False) -> list[int]:
    """The positions of all rows that look like sums of others.

    ``only_sizes`` says that the amounts are planned sizes of groups, which often add up to another's by chance.
    """
    if len(labels) < _FEWEST_ROWS:
        return []
    values = np.array(sorted(amounts, key=np.nansum, reverse=True))
    values[~np.isfinite(values)] = 0
    if not 0 < values.max() < _LARGEST_AMOUNT:
        return []
    found = {*named_as_sums(values[0], labels), *_sums_by_number(values)}
    if not only_sizes:
        found.update(_totals_of_all(values, labels), _sums_of_two_blocks(values))
    return sorted(found)


def report(what: str, labels: pd.Index) -> None:
    """Warn that the rows with these ``labels`` look like sums. ``what`` is their noun, such as ``"Row"``."""
    if len(labels) == 1:
        finding = f"{what} {named(labels)} looks like a total, the sum of others, but is taken as one more."
        warn(f"{finding} If it is one, leave it out, and any subtotals with it.")
    else:
        finding = f"{what}s {named(labels)} look like totals or subtotals, the sums of others, but are taken as data."
        warn(f"{finding} If they are sums, leave out every such row.")


def check(amounts: Sequence[Array], labels: pd.Index, what: str = "Row", *, only_sizes: bool = False) -> None:
    """Warn of the rows that look like sums of others."""
    rows = find_all(amounts, labels, only_sizes=only_sizes)
    if rows:
        report(what, labels[rows])
