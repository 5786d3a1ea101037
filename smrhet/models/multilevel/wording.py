"""The random terms of a multilevel model, in the words of a paper."""

from ...data.random_terms import RandomTerm
from ...report import phrases
from ...report.units import Units
from .fit import MultilevelFit


def _n_clusters(term: RandomTerm) -> int:
    assert term.labels is not None
    return len(term.labels)


def _is_of_rows(fit: MultilevelFit, term: RandomTerm) -> bool:
    """Tell whether a term only numbers the rows, as the ``row`` of ``study/row`` does."""
    return len(fit.family.random) > 1 and _n_clusters(term) == fit.rows.nobs and term.correlation is None


def cluster_sizes(fit: MultilevelFit) -> dict[str, int]:
    """The number of clusters of each term, and of the robust errors."""
    sizes = {term.group: _n_clusters(term) for term in fit.family.random}
    if fit.clusters:
        sizes.setdefault(fit.clusters.name, len(fit.clusters.own))
    return sizes


def clusters(fit: MultilevelFit, term: RandomTerm, units: Units) -> str:
    """Such as ``studies`` or ``schools within districts``."""
    *outer, inner = term.group.split("/")
    name = units.groups(inner)
    if _is_of_rows(fit, term) and name.startswith("groups by"):
        name = units.rows
    return f"{name} within {units.groups(outer[-1])}" if outer else name


def counted_clusters(fit: MultilevelFit, term: RandomTerm, units: Units) -> str:
    """Such as ``17 studies``."""
    return f"{_n_clusters(term)} {clusters(fit, term, units)}"


def origin(fit: MultilevelFit, units: Units) -> str:
    """Count the clusters that the rows come from. Terms with the same clusters are named once."""
    counts = [counted_clusters(fit, term, units) for term in fit.family.random if not _is_of_rows(fit, term)]
    if fit.clusters and not counts:
        counts = [f"{len(fit.clusters.own)} {units.groups(fit.clusters.name)}"]
    return phrases.series(list(dict.fromkeys(counts))) if counts else ""


def parameter(fit: MultilevelFit, name: str, units: Units) -> str:
    """Say where the parameter ``name`` applies, such as ``between studies`` or ``for AL across trials``."""
    outcomes, _, group = name.rpartition(" | ")
    terms = [term for term in fit.family.random if term.group == group]
    if not terms:
        return f"for {name}"
    among = clusters(fit, terms[0], units)
    return f"for {outcomes} across {among}" if outcomes else f"between {among}"


def new_clusters(fit: MultilevelFit, units: Units) -> str:
    """Name what a prediction interval is for: the outermost clusters, unless several terms are crossed."""
    outermost = {term.group.split("/")[0] for term in fit.family.random if not _is_of_rows(fit, term)}
    return units.groups(outermost.pop()) if len(outermost) == 1 else "clusters"
