"""The words of a paper for true values, their ratios, groups of rows, and the parts of a map."""

import re

from ..families.family import Family
from ..numerics.links import IDENTITY
from ..numerics.spatial.graph import Graph
from ..support.text import counted

_RATIOS = {
    "odds": "odds ratio",
    "rate": "rate ratio",
    "relative risk": "risk ratio",
    "ratio of means": "ratio of ratios of means",
}
"""The names for a ratio of two values, where that is not "ratio of" and the plural."""
_REGULAR_GROUPS = (
    "area article author center centre clinic cluster cohort comparison dataset district drug experiment group "
    "hospital lab outcome paper patient population publication region report sample school site state subject team "
    "treatment trial"
)
_GROUPS = {noun: f"{noun}s" for noun in _REGULAR_GROUPS.split()} | {
    "class": "classes",
    "country": "countries",
    "county": "counties",
    "laboratory": "laboratories",
    "species": "species",
    "study": "studies",
}
"""The usual names of a column of clusters, with their plurals."""


def fitted_scale(family: Family) -> str:
    """Name the linear predictor, such as ``"log relative risk"``."""
    return family.linear_name or family.value_name


def moderator(family: Family) -> str:
    """Name an explanatory variable as its field does: a moderator of effects, or a covariate of risks."""
    return "moderator" if family.link is IDENTITY else "covariate"


def ratio_of(name: str) -> str:
    """Name the ratio of two values, such as ``"ratio of risk ratios"``."""
    return _RATIOS.get(name, f"ratio of {name}s")


def groups(column: str) -> str:
    """Name the clusters of a column in the plural: ``"studies"`` for ``study_id``, or else ``"groups by x"``."""
    noun = re.sub(r"[ ._]?(id|no|name)$", "", column.rpartition("/")[2].lower())
    if noun in _GROUPS.values():
        return noun
    return _GROUPS.get(noun, f"groups by {column}")


def map_parts(graph: Graph) -> str:
    """Say in a sentence how many separate parts and islands a map has."""
    n_islands = int(graph.islands.sum())
    n_parts = len(graph.sizes) - n_islands
    parts = "one connected part" if n_parts == 1 else f"{n_parts} separate parts"
    islands = counted(n_islands, "island") if n_islands else "no islands"
    return f"The map had {parts} and {islands} (areas without a neighbour)."
