"""A formula's coding as plain data, since patsy's own objects cannot be saved.

The state of transforms such as ``center`` and the contrasts are stored, so no data are needed to rebuild
them. Of the caller's names, constants are stored by value and modules and functions by name.
"""

import importlib
import sys
from collections import OrderedDict
from dataclasses import dataclass
from functools import reduce
from types import ModuleType
from typing import cast

import numpy as np
import patsy
from scipy import special

from ..data.coding import Coding
from ..data.rows import CodingSource
from .archive import explaining_damage
from .json_values import is_plain
from .schema import State

_IMPORTED_ON_DEMAND = ("math", "numpy", "pandas", "patsy", "scipy")
"""A file may have these packages imported. Any other must be imported already, since an import runs code."""


def _address(value: object) -> State:
    """The module and the name under which a function, or a module itself, can be found again."""
    if isinstance(value, ModuleType):
        return {"module": value.__name__, "name": ""}
    if isinstance(value, np.ufunc):
        home = np if getattr(np, value.__name__, None) is value else special
        return {"module": home.__name__, "name": value.__name__}
    return {"module": getattr(value, "__module__", None) or "", "name": getattr(value, "__qualname__", "<unnamed>")}


def _reference(value: object) -> State:
    """How one of the caller's names is saved: by value, by address, or as ``{}`` if neither will do.

    An address must lead back to the very same object, since a wrapper often goes by the name of what it wraps.
    """
    if is_plain(value):
        return {"value": value}
    try:
        return _address(value) if _resolve("", _address(value)) is value else {}
    except ValueError:
        return {}


def _resolve(name: str, reference: State) -> object:
    """The object that a saved reference stands for. ``name`` is what the formula calls it."""
    if "value" in reference:
        return reference["value"]
    try:
        module = reference["module"]
        known = module.partition(".")[0] in _IMPORTED_ON_DEMAND
        home = importlib.import_module(module) if known else sys.modules[module]
        return reduce(getattr, filter(None, reference["name"].split(".")), home)
    except (KeyError, ImportError, AttributeError):
        raise ValueError(
            f"The saved formula uses {name!r}, which was not saved with it. A function must be defined or imported "
            "as it was, at the top level of its module; a lookup must be a plain dict, list or array. Or predict from "
            "a design matrix with transform=False."
        ) from None


@dataclass(frozen=True)
class SavedCoding:
    """A coding as it was read from a file. patsy's objects are rebuilt only when they are asked for."""

    state: State

    def live(self) -> Coding:
        """The coding for a prediction, with every function that the formula uses found again."""
        scope = {name: _resolve(name, reference) for name, reference in self.state["scope"].items()}
        return _rebuild(self.state, scope, complete=True)

    def labels_only(self) -> Coding:
        """The coding for its terms, levels and contrasts. Nothing is imported for it."""
        scope = {name: entry["value"] for name, entry in self.state["scope"].items() if "value" in entry}
        scope |= {name: np for name, entry in self.state["scope"].items() if entry == _address(np)}
        return _rebuild(self.state, scope, complete=False)


def _describe_factor(about: patsy.FactorInfo) -> State:
    """A factor's number of columns or its levels, and what each of its transforms has memorised."""
    memorised = [vars(transform) for transform in about.state["transforms"].values()]
    return {
        "columns": about.num_columns,
        "levels": None if about.categories is None else list(about.categories),
        "transforms": [values if is_plain(values) else None for values in memorised],
    }


def _describe_part(part: patsy.SubtermInfo) -> State:
    """One block of a term's columns, which patsy calls a subterm, with the contrasts of its factors."""
    contrasts = {
        factor.code: [contrast.matrix, contrast.column_suffixes] for factor, contrast in part.contrast_matrices.items()
    }
    return {"factors": [factor.code for factor in part.factors], "columns": part.num_columns, "contrasts": contrasts}


def describe(source: CodingSource) -> State:
    """The state of a coding, from which `SavedCoding` can rebuild it."""
    if isinstance(source, SavedCoding):
        return source.state
    coding = source.live()
    info = coding.info
    factors = {factor.code: _describe_factor(about) for factor, about in info.factor_infos.items()}
    terms = [
        {"factors": [factor.code for factor in term.factors], "parts": [_describe_part(part) for part in parts]}
        for term, parts in info.term_codings.items()
    ]
    scope = {name: _reference(value) for name, value in coding.scope.items()}
    return {
        "names": info.column_names,
        "factors": factors,
        "terms": terms,
        "kinds": coding.kinds,
        "scope": scope,
        "statistics": coding.statistics,
    }


def _restore_transforms(code: str, transforms: list[object], states: list[State | None], complete: bool) -> None:
    """Give each new transform what it had memorised. With ``complete``, it is an error if that was not saved."""
    if len(transforms) == len(states) and None not in states:
        for transform, values in zip(transforms, states, strict=True):
            vars(transform).update(cast(State, values))
    elif complete:
        raise ValueError(f"The state of {code!r} could not be saved; predict with transform=False.")


def _rebuild_factor(code: str, saved: State, scope: dict[str, object], complete: bool) -> patsy.FactorInfo:
    """The inverse of `_describe_factor`."""
    factor = patsy.EvalFactor(code)
    # patsy fills this with the code to evaluate and with new transforms, which have memorised nothing yet.
    state: State = {}
    factor.memorize_passes_needed(state, patsy.EvalEnvironment([scope]))
    _restore_transforms(code, list(state["transforms"].values()), saved["transforms"], complete)
    kind = "numerical" if saved["levels"] is None else "categorical"
    return patsy.FactorInfo(factor, kind, state, saved["columns"], saved["levels"])


def _rebuild_part(saved: State) -> patsy.SubtermInfo:
    """The inverse of `_describe_part`."""
    factors = [patsy.EvalFactor(code) for code in saved["factors"]]
    contrasts = {patsy.EvalFactor(code): patsy.ContrastMatrix(*parts) for code, parts in saved["contrasts"].items()}
    return patsy.SubtermInfo(factors, contrasts, saved["columns"])


@explaining_damage(unless=ValueError)
def _rebuild(saved: State, scope: dict[str, object], complete: bool) -> Coding:
    """The inverse of `describe`. Unless it must be ``complete``, the result serves for labels and not to predict."""
    factors = {
        patsy.EvalFactor(code): _rebuild_factor(code, about, scope, complete)
        for code, about in saved["factors"].items()
    }
    terms = OrderedDict()
    for about in saved["terms"]:
        term = patsy.Term([patsy.EvalFactor(code) for code in about["factors"]])
        terms[term] = [_rebuild_part(part) for part in about["parts"]]
    return Coding(patsy.DesignInfo(saved["names"], factors, terms), saved["kinds"], scope, saved["statistics"])
