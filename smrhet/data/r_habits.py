"""What an R user writes in a formula, and patsy reads in another way or not at all.

A habit that would fail anyway gets its remedy added to the error. One that would be fitted as something else is
refused, or warned of if it may be meant.
"""

import ast
import re
from collections.abc import Hashable, Iterable

import numpy as np
from patsy.parse_formula import ParseNode, parse_formula

from ..support.options import foreign_word, warn
from . import factors
from .factors import Data, Scope

_QUOTED = r"""('[^']*'|"[^"]*")"""
_FACTOR = "Write C(x) to make a factor."
_SPLINE = "Write cr(x, df=3, constraints='center') for a natural cubic spline, or bs(x, df=4) for a B-spline."
_SCALE = "Write center(x) to centre alone, or scale(x, ddof=1) for R's scale(x)."
_NUMPY = ("log2", "log10", "log1p", "exp", "sqrt", "floor", "sin", "cos")
_FUNCTIONS = {
    **{name: f"Write np.{name}(x)." for name in _NUMPY},
    **{name: f"Write x.{name}()." for name in ("mean", "median")},
    **dict.fromkeys(("ns", "rcs", "s"), _SPLINE),
    "log": "Write np.log(x), or np.log10(x) for the base 10.",
    "sd": "Write x.std().",
    "factor": _FACTOR,
    "ordered": "Write C(x, Poly) for the polynomial contrasts of an ordered factor.",
    "relevel": "Write C(x, Treatment('level')) to choose the baseline.",
    "poly": "Write x + I(x**2), or center(x) + I(center(x)**2) if x is far from 0.",
    "ifelse": "Write np.where(condition, a, b).",
    "pmin": "Write np.minimum(x, limit).",
    "pmax": "Write np.maximum(x, limit).",
    "cut": "Make the bands a column first, with pd.cut.",
    "interaction": "Write C(a):C(b).",
    "c": "Write a list, such as ['a', 'b'].",
    "cbind": "The response is one column. BinomialHeterogeneity takes the events there, and their total as trials=.",
}
_SYNTAX = {
    r"\bas\.factor\(": _FACTOR,
    r"\bas\.(numeric|integer)\(": "Write I(x.astype(float)) to make numbers.",
    r"\bis\.na\(": "Rows with a missing value are dropped. To keep them, fill the column first.",
    r"\w::\w+\(": f"A formula cannot use R's packages. {_SPLINE}",
    r"\)\s*\^\s*\d": "Write ** for R's ^: (a + b)**2 for all interactions of two, and I((x - 1)**2) for a square.",
    r"%in%": "Write I(x.isin(['a', 'b'])) for membership, or a / b for b within a.",
    r"&&|\|\||!(?!=)": "Write & for 'and', | for 'or' and ~ for 'not', as in I((x > 1) & ~smoker).",
    r"`": "Write Q('mean age') for a name in backticks.",
    r"\w\$\w": "Write the column's name alone, and pass the frame as data.",
    r"\bscale\s*=\s*[TF]": _SCALE,
    r"\b(TRUE|FALSE)\b": "Write True and False.",
    r"\bcontr\.": "Write C(x, Sum), C(x, Helmert) or C(x, Poly) to choose the contrasts.",
    r"[~+]\s*\.\s*($|[-+])": "A dot does not stand for the other columns. Name each of them.",
}
"""For each pattern of R's syntax, what to write."""


def check_function(name: str) -> None:
    """Refuse a function that the caller has not defined, if it is one of R's."""
    remedy = _FUNCTIONS.get(name) or foreign_word(name)
    if remedy:
        raise ValueError(f"A formula takes no {name}(). {remedy}")


def remedy(text: object, error: ValueError, column_names: Iterable[Hashable]) -> str:
    """What to write in a formula that could not be read, if it has R's syntax; otherwise nothing."""
    if "numbers besides" in str(error):  # patsy's words for x / 10 and x - 2000
        return "Put arithmetic inside I(), as in I(x / 10)."
    unquoted = re.sub(_QUOTED, "''", str(text))
    for pattern, advice in _SYNTAX.items():
        if re.search(pattern, unquoted):
            return advice
    for name in column_names:
        if isinstance(name, str) and "." in name and name in re.findall(r"[^\W\d][\w.]*", unquoted):
            return f"Write Q({name!r}) for a name with a dot."
    return ""


def _codes(node: ParseNode) -> set[str]:
    """The factors in a part of a formula."""
    return {node.token.extra} if node.type == "PYTHON_EXPR" else set().union(*map(_codes, node.args))


def warn_of_lost_arithmetic(text: str) -> None:
    """Warn of ``x**2``, ``x * x`` and ``x - x.mean()`` outside ``I()``, each of which is just ``x``."""
    if not re.search(r"[-*:]", text):  # most formulas are spared a second parse
        return
    waiting = [parse_formula(text)]
    while waiting:
        node = waiting.pop()
        waiting += node.args
        if len(node.args) != 2:
            continue
        left, right = node.args
        if node.type == "-" and right.type == "PYTHON_EXPR" and right.token.extra not in _codes(left):
            code = right.token.extra
            before = left.token.extra if left.type == "PYTHON_EXPR" else "..."
            warn(
                f"In a formula, - removes a term, and {code!r} is not among those before it, so nothing changes. "
                f"To subtract, write I({before} - {code})."
            )
        if left.type != "PYTHON_EXPR":
            continue
        code = left.token.extra
        is_power = node.type == "**" and right.type == "NUMBER"
        is_own_product = node.type in ("*", ":") and right.type == "PYTHON_EXPR" and right.token.extra == code
        if is_power or is_own_product:
            warn(
                f"In a formula, {node.type} crosses terms, and {code!r} crossed with itself is just {code!r}. "
                f"For a power, write I({code}**{right.token.extra if is_power else 2})."
            )


def _operands(step: ast.BinOp, data: Data, scope: Scope) -> list[np.ndarray]:
    """The values on the two sides of an operator. One that cannot be found alone, as inside a lambda, is left out."""
    values = (factors.attempt(ast.unparse(side), data, scope) for side in (step.left, step.right))
    return [value for value in values if value is not None]


def _are_logical(operands: list[np.ndarray]) -> bool:
    """Whether all are true or false, or 0 or 1."""
    return all(np.isin(value, (0, 1)).all() for value in operands)


def _has_bare_comparisons(step: ast.AST) -> bool:
    """Whether this is such as ``x > 1 & x < 5``, which Python reads as ``x > (1 & x) < 5``."""
    middle = step.comparators[:-1] if isinstance(step, ast.Compare) else []
    return any(isinstance(part, ast.BinOp) and isinstance(part.op, ast.BitAnd | ast.BitOr) for part in middle)


def check_operators(code: str, data: Data, scope: Scope) -> None:
    """Refuse, or warn of, an operator in a factor that does not do what it does in R."""
    whole = ast.parse(code.strip(), mode="eval").body
    for step in ast.walk(whole):
        if _has_bare_comparisons(step):
            raise ValueError(f"In {code!r}, put each comparison in brackets, as in I((x > 1) & (x < 5)).")
        match step:
            case ast.Call(func=ast.Name(id="scale"), keywords=[*_, ast.keyword(arg="scale")]) if "scale" not in scope:
                raise ValueError(f"Cannot evaluate {code!r}. {_SCALE}")
            case ast.BinOp(op=ast.BitXor()) if not _are_logical(_operands(step, data, scope)):
                power = re.sub(rf"{_QUOTED}|\s*\^\s*", lambda found: found[1] or "**", code)
                term = power if isinstance(whole, ast.Call) else f"I({power})"
                raise ValueError(f"In {code!r}, ^ is Python's 'exclusive or', and not a power. Write {term}.")
            case ast.BinOp(op=ast.BitOr()) if step is whole and not _are_logical(_operands(step, data, scope)):
                raise ValueError(
                    f"In {code!r}, | is Python's 'or', and makes no random term. MultilevelMeta takes one outside the "
                    "formula, as in random='1 + x | group'."
                )
            case ast.BinOp(op=ast.Add()) if [side.dtype.kind for side in _operands(step, data, scope)] == ["b", "b"]:
                warn(
                    f"In {code!r}, the sum of two conditions is true if either is, and does not count them. Write "
                    "1 * a + b to count, or a | b for 'either'."
                )
