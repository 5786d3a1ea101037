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
from typing import Any

import numpy as np
import patsy
from scipy import special

from ..data.coding import Coding
from ..data.rows import CodingSource
from .archive import explaining_damage
from .json_values import is_plain

_IMPORTED_ON_DEMAND = ("math", "numpy", "pandas", "patsy", "scipy")


def _address(value: Any) -> dict[str, Any]:
    if isinstance(value, ModuleType):
        return {"module": value.__name__, "name": ""}
    if isinstance(value, np.ufunc):
        home = np if getattr(np, value.__name__, None) is value else special
        return {"module": home.__name__, "name": value.__name__}
    return {"module": getattr(value, "__module__", None) or "", "name": getattr(value, "__qualname__", "<unnamed>")}


def _reference(value: Any) -> dict[str, Any]:
    """Empty unless it leads back to the very same object. A wrapper often goes by the name of what it wraps."""
    if is_plain(value):
        return {"value": value}
    try:
        return _address(value) if _resolve("", _address(value)) is value else {}
    except ValueError:
        return {}


def _resolve(name: str, reference: dict[str, Any]) -> Any:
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
    state: dict[str, Any]

    def live(self) -> Coding:
        scope = {name: _resolve(name, reference) for name, reference in self.state["scope"].items()}
        return _rebuild(self.state, scope, complete=True)

    def labels_only(self) -> Coding:
        scope = {name: entry["value"] for name, entry in self.state["scope"].items() if "value" in entry}
        scope |= {name: np for name, entry in self.state["scope"].items() if entry == _address(np)}
        return _rebuild(self.state, scope, complete=False)


def describe(source: CodingSource) -> dict[str, Any]:
    if isinstance(source, SavedCoding):
        return source.state
    coding = source.live()
    info = coding.info
    factors = {
        factor.code: {
            "columns": about.num_columns,
            "levels": None if about.categories is None else list(about.categories),
            "transforms": [
                vars(transform) if is_plain(vars(transform)) else None
                for transform in about.state["transforms"].values()
            ],
        }
        for factor, about in info.factor_infos.items()
    }
    terms = [
        {
            "factors": [factor.code for factor in term.factors],
            "parts": [
                {
                    "factors": [factor.code for factor in part.factors],
                    "columns": part.num_columns,
                    "contrasts": {f.code: [c.matrix, c.column_suffixes] for f, c in part.contrast_matrices.items()},
                }
                for part in parts
            ],
        }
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


def _restore_transforms(code: str, transforms: list[Any], states: list[Any], complete: bool) -> None:
    if len(transforms) == len(states) and None not in states:
        for transform, values in zip(transforms, states, strict=True):
            vars(transform).update(values)
    elif complete:
        raise ValueError(f"The state of {code!r} could not be saved; predict with transform=False.")


@explaining_damage(unless=ValueError)
def _rebuild(saved: dict[str, Any], scope: dict[str, Any], complete: bool) -> Coding:
    factor, infos = patsy.EvalFactor, {}
    for code, about in saved["factors"].items():
        state: dict[str, Any] = {}
        factor(code).memorize_passes_needed(state, patsy.EvalEnvironment([scope]))
        _restore_transforms(code, list(state["transforms"].values()), about["transforms"], complete)
        kind = "numerical" if about["levels"] is None else "categorical"
        infos[factor(code)] = patsy.FactorInfo(factor(code), kind, state, about["columns"], about["levels"])
    codings = OrderedDict(
        (
            patsy.Term([factor(code) for code in term["factors"]]),
            [
                patsy.SubtermInfo(
                    [factor(code) for code in part["factors"]],
                    {factor(code): patsy.ContrastMatrix(*contrast) for code, contrast in part["contrasts"].items()},
                    part["columns"],
                )
                for part in term["parts"]
            ],
        )
        for term in saved["terms"]
    )
    return Coding(patsy.DesignInfo(saved["names"], infos, codings), saved["kinds"], scope, saved["statistics"])
