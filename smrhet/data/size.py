"""The limits on a design's size, each checked before the memory is taken."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from itertools import combinations

import numpy as np
import patsy
from patsy.mgcv_cubic_splines import CubicRegressionSpline
from patsy.parse_formula import ParseNode, parse_formula
from patsy.splines import BS

MOST_COLUMNS = 500
MOST_CELLS = 10**8
MOST_TERMS = 5000
"""The bound of `_count_terms` can be too high, so this lies well above `MOST_COLUMNS`."""


def check_size(rows: int, width: int, cause: str = "") -> None:
    """Raise if a design of this shape would pass a limit. ``cause`` is a sentence to add to the message."""
    if width > MOST_COLUMNS or rows * width > MOST_CELLS:
        raise ValueError(
            f"The design is too large: {rows} rows by about {width} columns, where the limit is "
            f"{MOST_COLUMNS} columns and {MOST_CELLS:.0e} cells.{cause}"
        )


def _count_terms(node: ParseNode) -> tuple[int, set[str]]:
    """An upper bound on the number of terms that a part of a formula expands to, and the factors in that part."""
    if not node.args:
        factors = {node.token.extra} if node.type == "PYTHON_EXPR" else set()
        return 1, factors
    counts, factor_sets = zip(*map(_count_terms, node.args), strict=True)
    used = set().union(*factor_sets)
    left = counts[0]
    right = counts[-1]
    if node.type == "**":
        # (a + b + c) ** 2 has a term for each choice of one or two of the three.
        power = node.args[1].token.extra if node.args[1].type in ("NUMBER", "ONE") else ""
        count = sum(math.comb(left, i + 1) for i in range(min(int(power), left))) if power.isdigit() else left
    elif node.type == "*":
        count = left + right + left * right
    elif node.type == ":":
        count = left * right
    elif node.type == "-":
        count = left
    else:
        count = sum(counts)
    # A term is a set of factors, so there cannot be more terms than such sets.
    count = min(count, 2 ** len(used))
    if count > MOST_TERMS:
        raise ValueError(
            f"the design is too large, with over {MOST_TERMS} terms where the limit is {MOST_COLUMNS} columns. "
            "Join covariates with +, as * crosses them."
        )
    return count, used


def check_terms(formula: str) -> None:
    """Raise if the formula would expand to too many terms, before patsy expands it."""
    _count_terms(parse_formula(formula))


def width(terms: Iterable[list[str]], columns: Mapping[str, int], levels: Mapping[str, int]) -> int:
    """The number of columns of the design with these terms, each of which is a list of its factors.

    ``columns`` has the width of each numeric factor, and ``levels`` the number of levels of each categorical one. patsy
    codes each subset of a term's categorical factors once, with one column fewer than levels for each factor.
    """
    parts: set[tuple[frozenset[str], frozenset[str]]] = set()
    for term in terms:
        numeric = frozenset(term) - set(levels)
        categorical = [code for code in term if code in levels]
        # A term that is far too large by itself is not expanded, as listing its subsets could take too long.
        n_cells = math.prod(max(levels[code], 2) for code in categorical)
        if n_cells > 2 * MOST_COLUMNS:
            return n_cells
        for size in range(len(categorical) + 1):
            parts.update((numeric, frozenset(subset)) for subset in combinations(categorical, size))
    return sum(
        math.prod(columns[code] for code in numeric) * math.prod(levels[code] - 1 for code in subset)
        for numeric, subset in parts
    )


def _guarded(spline: Callable[..., object], kind: type[BS | CubicRegressionSpline]) -> Callable[..., object]:
    """One of patsy's spline functions, with a check of its size before it. ``kind`` is the class behind it."""

    def checked(*args: object, **options: object) -> object:
        """Find the spline's arguments, however they were passed, and check the width that they ask for."""
        given = inspect.signature(kind.transform).bind(None, *args, **options).arguments
        knots = np.size(given.get("knots", []))
        check_size(np.size(given["x"]), max(given.get("df") or 0, knots, given.get("degree", 0)))
        return spline(*args, **options)

    return checked


def _tensor(*bases: np.ndarray, **options: object) -> object:
    """patsy's tensor product of splines, with a check of its size before it."""
    check_size(len(bases[0]), math.prod(math.prod(np.shape(basis)[1:]) for basis in bases) - 1)
    return patsy.te(*bases, **options)


GUARDED_SPLINES = {
    "bs": _guarded(patsy.bs, BS),
    "cr": _guarded(patsy.cr, CubicRegressionSpline),
    "cc": _guarded(patsy.cc, CubicRegressionSpline),
    "te": _tensor,
}
