"""From each earlier version of the saved state to the next. A step never changes once it is released."""

from .schema import State

_MIXTURES = ("SmoothNPMixture", "PoissonMixture")
_UNGUARDED_SLOPES = (
    "An earlier release saved this fit without its data. With few rows its slopes' standard errors and p-values "
    "can be far too small; fit the model again."
)


def _rows_from_1(model: str, state: State) -> State:
    """Version 1 kept the facts of the design, and a model's own, in one dict, ``extra``."""
    spec = state["spec"]
    extra = spec["extra"]
    design = {
        "own_constant": model in _MIXTURES,
        "nobs": spec["nobs"],
        "has_constant": extra["has_constant"],
        "intercept_only": extra.get("intercept_only", False),
        "constant": extra.get("constant"),
    }
    own = {}
    if model == "CommonRateDifference":
        own = {name: extra[name] for name in ("per", "exposure", "column", "values", "levels")}
        own |= {"strata_names": extra["strata"], "n_left_out": extra["left_out"][0], "left_out": extra["left_out"][1]}
    return {"spec": spec, "coding": spec["coding"], "design": design, "table": state["table"], "own": own}


def _results_from_1(state: State) -> State:
    """Version 1 kept a fit's own keys in two dicts, ``options`` and ``extra``."""
    model = state["kind"]
    old = state["fit"]
    # In a union of dicts the later one wins, so the defaults stand first.
    fit = {"cov_type": "nonrobust"} | old | old["options"] | old["extra"]
    if model == "PoissonHeterogeneity":
        fit.setdefault("weights", None)
    if model in _MIXTURES:
        fit = {"criterion": None, "complete": True, "skipped": 0, "tried": fit.get("selection", [])} | fit
        if state["kept"] and fit["n_coef"]:
            state["kept"]["summary"]["notes"].append(_UNGUARDED_SLOPES)
    return {"model": model, "rows": _rows_from_1(model, state["model"]), "fit": fit, "kept": state["kept"]}


def _rows_from_3(model: str, state: State) -> State:
    """Version 3 knew no measure of effects, no statistics in a formula, and not which rows were dropped."""
    own = state["own"]
    if model in ("RandomEffectsMeta", "SmoothNPMixture", "MultilevelMeta"):
        own = own | {"measure": None}
    if model == "SpatialPoisson":  # each row was an area of its own
        own = own | {"places": None, "interaction": None}
    # A fit from arrays has None for its coding, and one without its data has None for its table.
    coding = state["coding"] and state["coding"] | {"statistics": {}}
    table = state["table"] and state["table"] | {"dropped": []}
    spec = state["spec"] | {"suppressed": None, "n_without_response": 0}
    return state | {"spec": spec, "own": own, "coding": coding, "table": table}


def current_rows(model: str, state: State, version: int) -> State:
    """Bring the saved rows of a ``model`` from their ``version`` to the current one."""
    if version == 1:
        state = _rows_from_1(model, state)
    if version < 4:
        state = _rows_from_3(model, state)
    return state


def current_results(state: State, version: int) -> State:
    """Bring saved results, with their rows, from their ``version`` to the current one."""
    if version == 1:
        state = _results_from_1(state)
    if version < 3:
        state = state | {"clusters": None}
    if version < 4:
        state = state | {"rows": _rows_from_3(state["model"], state["rows"])}
    if version < 5 and state["clusters"]:
        state = state | {"clusters": state["clusters"] | {"covariances": None}}
    return state
