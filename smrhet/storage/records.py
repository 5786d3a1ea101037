"""Between the records in memory and the state that `schema` describes."""

from dataclasses import asdict, dataclass
from typing import Any

from ..data.rows import Origin, Rows, Spec, Table
from ..data.suppression import read_range
from ..families.family import Family, FamilyT
from ..inference.fit import Fit
from ..numerics.sandwich import Clusters, Covariances
from ..numerics.stacks import Array
from . import saved_formula, schema
from .schema import State


@dataclass(frozen=True)
class Kept:
    """The results that need the data, computed before `remove_data` removed them."""

    numbers: dict[str, Any]
    """By the name of the results' member."""
    limits: Array
    """The 95% intervals."""
    summary: dict[str, Any]


def write_family(model: str, family: Family) -> State:
    """The state of a model's rows. A part that the rows lack, such as the coding of a formula, is None."""
    rows = family.rows
    table = rows.stored
    return {
        "spec": schema.write(rows.spec, schema.SPEC),
        "coding": rows.spec.coding and saved_formula.describe(rows.spec.coding),
        "design": schema.write(rows, schema.DESIGN),
        "table": table and {"index": rows.index, **schema.write(table, schema.TABLE)},
        "own": schema.write(family, schema.MODELS[model].family),
    }


def _check_shapes(shape: tuple[int, ...], *arrays: Array) -> None:
    if any(array.shape != shape for array in arrays):
        raise ValueError(f"an array does not have the shape {shape}")


def read_family(model: str, state: State, kind: type[FamilyT]) -> FamilyT:
    """Rebuild a family of the class ``kind`` from its state, and check that its arrays fit together."""
    coding = saved_formula.SavedCoding(state["coding"]) if state["coding"] else None
    described = schema.read(state["spec"], schema.SPEC)
    described["suppressed"] = read_range(described["suppressed"])
    spec = Spec(**described, coding=coding)
    table = None
    if state["table"]:
        origin = Origin(**schema.read(state["table"], (schema.INDEX,)))
        table = Table(origin, **schema.read(state["table"], schema.TABLE))
    rows = Rows(spec, table, **schema.read(state["design"], schema.DESIGN))
    if coding:
        schema.read(coding.state, schema.CODING)  # only to check its types: it is rebuilt when it is needed
    family = kind.around(rows, **schema.read(state["own"], schema.MODELS[model].family))
    if table:
        n_rows = len(rows.index)
        width = table.exog.shape[-1]
        _check_shapes((n_rows,), table.endog, *table.columns.values())
        _check_shapes((*family.known.shape[:-1], n_rows), family.known)
        _check_shapes((n_rows, width), table.exog)
        if not 0 < rows.nobs <= n_rows or width not in (1, len(spec.exog_names)):
            raise ValueError("the design does not match its description")
    return family


def _write_clusters(clusters: Clusters) -> State:
    covariances = clusters.covariances and schema.write(clusters.covariances, schema.COVARIANCES)
    return schema.write(clusters, schema.CLUSTERS) | {"covariances": covariances}


def _read_clusters(state: State) -> Clusters:
    covariances = Covariances(**schema.read(state["covariances"], schema.COVARIANCES)) if state["covariances"] else None
    return Clusters(**schema.read(state, schema.CLUSTERS), covariances=covariances)


def write_results(model: str, fit: Fit, kept: Kept | None) -> State:
    """The state of a fit and of its rows."""
    return {
        "model": model,
        "rows": write_family(model, fit.family),
        "fit": schema.write(fit, schema.FIT + schema.MODELS[model].fit),
        "clusters": fit.clusters and _write_clusters(fit.clusters),
        "kept": kept and asdict(kept),
    }


def read_results(state: State, family_kind: type[Family], fit_kind: type[Fit]) -> tuple[Fit, Kept | None]:
    """Rebuild a fit from its state, and check that its arrays fit together."""
    model = state["model"]
    family = read_family(model, state["rows"], family_kind)
    clusters = _read_clusters(state["clusters"]) if state["clusters"] else None
    saved = schema.read(state["fit"], schema.FIT + schema.MODELS[model].fit)
    fit = fit_kind.restored(family=family, clusters=clusters, **saved)
    kept = Kept(**schema.read(state["kept"], schema.KEPT)) if state["kept"] else None
    n_params = len(fit.names)
    _check_shapes((n_params,), fit.params)
    _check_shapes((n_params, n_params), fit.cov)
    if clusters:
        _check_shapes((len(clusters.own), fit.n_coef, fit.n_coef), clusters.own, clusters.shared)
        _check_shapes((fit.n_coef, fit.n_coef), *(clusters.covariances or ()))
    if kept:
        _check_shapes((n_params, 2), kept.limits)
    positions_exist = 0 <= fit.n_coef <= n_params and set(fit.fixed) <= set(range(n_params))
    can_be_summarized = kept or family.rows.stored
    if not positions_exist or not can_be_summarized:
        raise ValueError("the fit does not match its description")
    return fit, kept
