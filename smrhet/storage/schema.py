"""The saved state, key by key. `docs/saved-format.md` says what each key means.

These tables are the format, and the records in memory are not: where a record's attribute has another name
than its key, `Key.attribute` says so. To change a table, raise `VERSION` and add a step to `migrations`.
"""

from types import UnionType
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from numpy import ndarray

VERSION = 5

State: TypeAlias = dict[str, Any]
"""A part of what is saved, by key. A file may hold anything under a key, so `read` checks the types."""


class Key(NamedTuple):
    """One saved value: its name in the file, its type, and the record's attribute if that has another name."""

    name: str
    kind: type | UnionType
    attribute: str | None = None


SPEC = (
    Key("endog_name", str),
    Key("exog_names", list),
    Key("sources", dict),
    Key("n_dropped", int),
    Key("named", bool),
    Key("formula", str | None),
    Key("terms", dict),
    Key("suppressed", tuple | list | None),
    Key("n_without_response", int),
)
DESIGN = (
    Key("own_constant", bool),
    Key("nobs", int),
    Key("intercept_only", bool),
    Key("has_constant", bool),
    Key("constant", str | None),
)
CODING = (
    Key("names", list),
    Key("factors", dict),
    Key("terms", list),
    Key("kinds", dict),
    Key("scope", dict),
    Key("statistics", dict),
)
TABLE = (Key("endog", ndarray), Key("exog", ndarray), Key("columns", dict), Key("dropped", list))
INDEX = Key("index", pd.Index)
FIT = (
    Key("method", str),
    Key("names", list),
    Key("params", ndarray),
    Key("cov", ndarray),
    Key("n_coef", int),
    Key("fixed", list),
    Key("converged", bool),
    Key("cov_type", str),
)
CLUSTERS = (Key("name", str), Key("own", ndarray), Key("shared", ndarray), Key("seen", ndarray))
COVARIANCES = (Key("robust", ndarray), Key("model", ndarray), Key("visible", ndarray))
KEPT = (Key("numbers", dict), Key("limits", ndarray), Key("summary", dict))


class Own(NamedTuple):
    """The keys that one model adds."""

    family: tuple[Key, ...] = ()
    fit: tuple[Key, ...] = ()


_MEASURE = Key("measure", str | None, "effect_measure")
_MIXTURE = Own(
    fit=(
        Key("distinct", ndarray),
        Key("distinct_cov", ndarray),
        Key("moments", ndarray),
        Key("moment_gradients", ndarray),
        Key("diverges", bool),
        Key("criterion", str | None),
        Key("tried", list),
        Key("complete", bool),
        Key("skipped", int),
    )
)
_MAPPED = Own(
    family=(
        Key("structure", str),
        Key("pairs", ndarray | None),
        Key("places", dict | None, "saved_places"),
        Key("interaction", str | None),
    )
)
MODELS = {
    "RandomEffectsMeta": Own(family=(_MEASURE,), fit=(Key("tau2_untruncated", float, "raw_tau2"),)),
    "PoissonHeterogeneity": Own(
        fit=(
            Key("mean", str | float),
            Key("weights", ndarray | None, "linear_weights"),
            Key("mean_square", float),
            Key("tau2_untruncated", float, "raw_tau2"),
        )
    ),
    "MultilevelMeta": Own(
        family=(
            Key("random", list, "saved_random"),
            Key("structure", str),
            Key("sampling", list | None, "saved_sampling"),
            _MEASURE,
        )
    ),
    "SpatialPoisson": _MAPPED,
    "SpatialBinomial": _MAPPED,
    "NetworkMeta": Own(
        family=(
            Key("treatments", list),
            Key("reference", str),
            Key("studies", pd.Index | None),
            Key("moderator_means", ndarray),
            _MEASURE,
        )
    ),
    "SelectionMeta": Own(family=(Key("steps", list), Key("alternative", str), _MEASURE)),
    "PoissonLogNormal": Own(),
    "BinomialHeterogeneity": Own(),
    "TableMeta": Own(family=(Key("measure", str, "effect_measure"),)),
    "SmoothNPMixture": _MIXTURE._replace(family=(_MEASURE,)),
    "PoissonMixture": _MIXTURE,
    "CommonRateDifference": Own(
        family=(
            Key("per", float),
            Key("exposure", str),
            Key("column", int),
            Key("values", ndarray),
            Key("levels", list),
            Key("strata_names", list),
            Key("n_left_out", int),
            Key("left_out", str),
        )
    ),
}


def write(record: object, keys: tuple[Key, ...]) -> State:
    """Take the values of these ``keys`` from a record's attributes."""
    return {key.name: getattr(record, key.attribute or key.name) for key in keys}


def read(state: State, keys: tuple[Key, ...]) -> State:
    """Check the types of these ``keys`` in a saved state, and return their values by the record's attribute names."""
    for key in keys:
        if not isinstance(state[key.name], key.kind):
            raise TypeError(f"{key.name!r} holds {type(state[key.name]).__name__}")
    return {key.attribute or key.name: state[key.name] for key in keys}
