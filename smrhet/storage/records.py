"""Between the records in memory and the state that `schema` describes."""

from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

from ..data.rows import Origin, Rows, Spec, Table
from ..families.family import Family, FamilyT
from ..inference.fit import Fit
from ..numerics.stacks import Array
from . import saved_formula, schema

State: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Kept:
    """What needs the data, computed before they were removed."""

    numbers: dict[str, float]
    """By the name of the results' member."""
    limits: Array
    """The 95% intervals."""
    summary: dict[str, Any]


def write_family(model: str, family: Family) -> State:
    rows, table = family.rows, family.rows.stored
    return {
        "spec": schema.write(rows.spec, schema.SPEC),
        "coding": rows.spec.coding and saved_formula.describe(rows.spec.coding),
        "design": schema.write(rows, schema.DESIGN),
        "table": table and {"index": rows.index, **schema.write(table, schema.TABLE)},
        "own": schema.write(family, schema.MODELS[model].family),
    }


def read_family(model: str, state: State, kind: type[FamilyT]) -> FamilyT:
    coding = saved_formula.SavedCoding(state["coding"]) if state["coding"] else None
    spec, table = Spec(**schema.read(state["spec"], schema.SPEC), coding=coding), None
    if state["table"]:
        table = Table(
            Origin(**schema.read(state["table"], (schema.INDEX,))), **schema.read(state["table"], schema.TABLE)
        )
    rows = Rows(spec, table, **schema.read(state["design"], schema.DESIGN))
    return kind(rows, **schema.read(state["own"], schema.MODELS[model].family))


def write_results(model: str, fit: Fit, kept: Kept | None) -> State:
    return {
        "model": model,
        "rows": write_family(model, fit.family),
        "fit": schema.write(fit, schema.FIT + schema.MODELS[model].fit),
        "kept": kept and asdict(kept),
    }


def read_results(state: State, family_kind: type[Family], fit_kind: type[Fit]) -> tuple[Fit, Kept | None]:
    model = state["model"]
    family = read_family(model, state["rows"], family_kind)
    fit = fit_kind(family=family, **schema.read(state["fit"], schema.FIT + schema.MODELS[model].fit))
    return fit, Kept(**schema.read(state["kept"], schema.KEPT)) if state["kept"] else None
