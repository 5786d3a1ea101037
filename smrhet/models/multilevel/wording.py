"""The random terms of a multilevel model, in the words of a paper."""

from ...data.random_terms import RandomTerm
from ...report import phrases, wording
from .fit import MultilevelFit


def _n_clusters(term: RandomTerm) -> int:
    assert term.labels is not None
    return len(term.labels)


def _is_of_rows(fit: MultilevelFit, term: RandomTerm) -> bool:
    """Tell whether a term only numbers the rows, as the ``row`` of ``study/row`` does."""
    return len(fit.family.random) > 1 and _n_clusters(term) == fit.rows.nobs and term.correlation is None


def clusters(fit: MultilevelFit, term: RandomTerm, units: str) -> str:
    """Such as ``studies`` or ``schools within districts``. ``units`` is the name of the rows."""
    *outer, inner = term.group.split("/")
    name = wording.groups(inner)
    if _is_of_rows(fit, term) and name.startswith("groups by"):
        name = units
    return f"{name} within {wording.groups(outer[-1])}" if outer else name


def counted_clusters(fit: MultilevelFit, term: RandomTerm, units: str) -> str:
    """Such as ``17 studies``."""
    return f"{_n_clusters(term)} {clusters(fit, term, units)}"


def origin(fit: MultilevelFit, units: str) -> str:
    """Count the clusters that the rows come from. Terms with the same clusters are named once."""
    counts = [counted_clusters(fit, term, units) for term in fit.family.random if not _is_of_rows(fit, term)]
    return phrases.series(list(dict.fromkeys(counts))) if counts else ""


def parameter(fit: MultilevelFit, name: str, units: str) -> str:
    """Say where the parameter ``name`` applies, such as ``between studies`` or ``for AL across trials``."""
    outcomes, _, group = name.rpartition(" | ")
    terms = [term for term in fit.family.random if term.group == group]
    if not terms:
        return f"for {name}"
    among = clusters(fit, terms[0], units)
    return f"for {outcomes} across {among}" if outcomes else f"between {among}"


def new_clusters(fit: MultilevelFit) -> str:
    """Name what a prediction interval is for: the outermost clusters, unless several terms are crossed."""
    outermost = {term.group.split("/")[0] for term in fit.family.random if not _is_of_rows(fit, term)}
    return wording.groups(outermost.pop()) if len(outermost) == 1 else "clusters"
