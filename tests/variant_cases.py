"""Every model and its variants, on one small frame. A new one joins the tests of all models with one line here."""

from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
from cases import ARMS, later_frame

import smrhet
from smrhet import effects

DATA = later_frame().assign(
    z=lambda d: np.log(d.y / 15),
    v=lambda d: d.w / 50,
    shown=lambda d: d.y.mask(d.y <= 3),
    area=np.arange(16) // 4,
    year=2020 + np.arange(16) % 4,
    day=np.tile([0, 1, 3, 7.5], 4),
    # Five trials of three arms, each with its three pairs, and a trial of two arms.
    trio=np.arange(16) // 3,
    arm=list("ABACDCEFEGHGIAIB"),
    base=list("PPBPPDPPFPPHPPAP"),
    contrast=[0.5, 0.2, 0.3, -0.4, 0.3, -0.7, 0.9, 0.1, 0.8, -0.2, -0.6, 0.4, 0.7, -1.1, 1.8, 1.4],
)


class Case(NamedTuple):
    formula: str
    arguments: Mapping
    fit_options: Mapping = {}


def side_inputs(data):
    """What users make beside the frame, and may well make before they sort it."""
    covariance = effects.covariance("v", "s", rho=0.4, data=data)
    pairs = pd.DataFrame(pairwise(data.index))
    return SimpleNamespace(
        v=data.v, w=data.w, events=data.other, shift=data["shift"], s=data.s, covariance=covariance, pairs=pairs
    )


def cases(side):
    """Each case by its name, which starts with that of its model."""
    effect = {"variance": side.v}
    selected = effect | {"alternative": "less"}
    count = {"expected": side.w}
    proportion = {"trials": side.events + 50}
    table = {"n1": "n", "events0": side.events, "n0": "n"}
    mapped = {"adjacency": side.pairs}
    over_time = {"adjacency": list(pairwise(range(4))), "area": "area", "time": "year"}
    hidden = {"suppressed": (0, 3)}
    kinship = pd.DataFrame(0.5 ** np.abs(np.subtract.outer(range(8), range(8))))
    pairs_of_arms = {"treatment": "arm", "versus": "base"}
    two = {"n_components": 2}
    return {
        "RandomEffectsMeta": Case("z ~ I(x - x.mean())", effect | {"measure": "risk-ratio"}),
        "RandomEffectsMeta-cluster": Case("z ~ x", effect, {"cov_type": "cluster", "groups": side.s}),
        "RandomEffectsMeta-integrated": Case("z ~ x", effect, {"cov_type": "integrated"}),
        "SmoothNPMixture": Case("z ~ 1", effect | {"measure": "fisher-z"}, two),
        "SmoothNPMixture-chosen": Case("z ~ 1", effect, {"max_components": 2}),
        "MultilevelMeta": Case("z ~ x", {"covariance": side.covariance, "random": "s/row"}),
        "MultilevelMeta-unstructured": Case("z ~ 0 + g", effect | {"random": "g | s"}),
        "MultilevelMeta-times": Case("z ~ 1", effect | {"random": "day | area", "structure": "ar1"}),
        "MultilevelMeta-ordered": Case("z ~ 1", effect | {"random": "g | s", "structure": "heterogeneous-ar1"}),
        "MultilevelMeta-diagonal": Case("z ~ x", effect | {"random": "1 + x | area", "structure": "diagonal"}),
        "MultilevelMeta-kinship": Case("z ~ 1", effect | {"random": ["s", "row"], "correlation": {"s": kinship}}),
        "MultilevelMeta-common": Case("z ~ x", {"covariance": side.covariance, "random": None}),
        "SelectionMeta": Case("z ~ x", selected | {"steps": [0.1]}),
        "SelectionMeta-fixed": Case("z ~ 1", selected | {"steps": [0.1, 0.6]}, {"selection_weights": [1, 0.7, 0.4]}),
        "NetworkMeta": Case("z ~ x", effect | ARMS),
        "NetworkMeta-arms": Case("contrast ~ 1", {"variance": 0.1, "study": "trio", "reference": "P"} | pairs_of_arms),
        "TableMeta": Case("y ~ 1", table),
        "TableMeta-mh": Case("y ~ 1", table | {"measure": "risk-difference"}),
        "BinomialHeterogeneity": Case("y ~ g", proportion),
        "BinomialHeterogeneity-offset": Case("y ~ 1", proportion | {"offset": side.shift}),
        "BinomialHeterogeneity-suppressed": Case("shown ~ 1", proportion | hidden),
        "PoissonHeterogeneity": Case("y ~ I(x / x.max())", count),
        "PoissonHeterogeneity-suppressed": Case("shown ~ 1", count | hidden),
        "PoissonLogNormal": Case("y ~ 1", count),
        "PoissonLogNormal-suppressed": Case("shown ~ 1", count | hidden),
        "PoissonMixture": Case("y ~ 1", count, two),
        "SpatialPoisson": Case("y ~ x", count | mapped),
        "SpatialPoisson-suppressed": Case("shown ~ 1", count | mapped | hidden | {"structure": "leroux"}),
        "SpatialPoisson-both": Case("y ~ 1", count | over_time | {"structure": "icar", "interaction": "both"}),
        "SpatialBinomial": Case("y ~ 1", proportion | mapped),
        "SpatialBinomial-time": Case("y ~ 1", proportion | over_time | {"structure": "icar", "interaction": "none"}),
        "CommonRateDifference": Case("y ~ g", {"time": "w", "strata": "s"}),
    }


CASES = cases(side_inputs(DATA))


def kind_named(name):
    return getattr(smrhet, name.partition("-")[0])


def fitted(name, data=DATA, side=None):
    case = CASES[name] if side is None else cases(side)[name]
    return kind_named(name).from_formula(case.formula, data, **case.arguments).fit(**case.fit_options)


@cache
def first_fit(name):
    """The fit to the frame as it is given. Tests share it, and so must not change it."""
    return fitted(name)
