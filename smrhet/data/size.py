"""The limits on a design's size, each checked before the memory is taken."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import patsy
from patsy.mgcv_cubic_splines import CubicRegressionSpline
from patsy.parse_formula import parse_formula
from patsy.splines import BS

MOST_COLUMNS = 500
MOST_CELLS = 10**8
MOST_TERMS = 5000


def check_size(rows: int, width: int, cause: str = "") -> None:
    if width > MOST_COLUMNS or rows * width > MOST_CELLS:
        raise ValueError(
            f"The design is too large: {rows} rows by about {width} columns, where the limit is "
            f"{MOST_COLUMNS} columns and {MOST_CELLS:.0e} cells.{cause}"
        )


def _terms(node: Any) -> tuple[int, set[str]]:
    """A bound on the number of terms that part of a formula expands to, and its factors."""
    if not node.args:
        return 1, {node.token.extra} if node.type == "PYTHON_EXPR" else set()
    counts, factors = zip(*map(_terms, node.args), strict=True)
    a, b, used = counts[0], counts[-1], set().union(*factors)
    if node.type == "**":
        power = node.args[1].token.extra if node.args[1].type in ("NUMBER", "ONE") else ""
        count = sum(math.comb(a, i + 1) for i in range(min(int(power), a))) if power.isdigit() else a
    else:
        count = {"*": a * b + a + b, ":": a * b, "-": a}.get(node.type, sum(counts))
    if (count := min(count, 2 ** len(used))) > MOST_TERMS:
        raise ValueError(
            f"the design is too large, with over {MOST_TERMS} terms where the limit is {MOST_COLUMNS} columns. "
            "Join covariates with +, as * crosses them."
        )
    return count, used


def check_terms(formula: str) -> None:
    _terms(parse_formula(formula))


def width(terms: Iterable[list[str]], columns: Mapping[str, int], levels: Mapping[str, int]) -> int:
    """Of the design with these terms, whose factors are numeric with ``columns`` or categorical with ``levels``.

    patsy codes each subset of a term's categorical factors once, with one column fewer than levels for each.
    """
    parts: set[tuple[frozenset[str], frozenset[str]]] = set()
    for term in terms:
        numeric, categorical = frozenset(term) - set(levels), [code for code in term if code in levels]
        if (least := math.prod(max(levels[code], 2) for code in categorical)) > 2 * MOST_COLUMNS:
            return least
        for size in range(len(categorical) + 1):
            parts.update((numeric, frozenset(subset)) for subset in combinations(categorical, size))
    return sum(math.prod(columns[c] for c in a) * math.prod(levels[c] - 1 for c in b) for a, b in parts)


def _guarded(spline: Callable[..., Any], kind: Any) -> Callable[..., Any]:
    def checked(*args: Any, **options: Any) -> Any:
        given = inspect.signature(kind.transform).bind(None, *args, **options).arguments
        knots = np.size(given.get("knots", []))
        check_size(np.size(given["x"]), max(given.get("df") or 0, knots, given.get("degree", 0)))
        return spline(*args, **options)

    return checked


def _tensor(*bases: Any, **options: Any) -> Any:
    check_size(len(bases[0]), math.prod(math.prod(np.shape(basis)[1:]) for basis in bases) - 1)
    return patsy.te(*bases, **options)


GUARDED_SPLINES = {
    "bs": _guarded(patsy.bs, BS),
    "cr": _guarded(patsy.cr, CubicRegressionSpline),
    "cc": _guarded(patsy.cc, CubicRegressionSpline),
    "te": _tensor,
}
