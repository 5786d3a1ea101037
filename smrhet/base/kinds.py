"""Which classes belong to each model, under the name that its saved files carry."""

from typing import NamedTuple

from ..inference.fit import Fit


class Kind(NamedTuple):
    """The four classes that make up one model."""

    model: type
    family: type
    """A `Family` class, which may be abstract: its `around` builds the right subclass."""
    fit: type[Fit]
    results: type

    @property
    def name(self) -> str:
        """The name in saved files."""
        return self.model.__name__


KINDS: dict[str, Kind] = {}


def register(kind: Kind) -> None:
    """Make a model known, so that its fits get their results class and can be saved and opened."""
    KINDS[kind.name] = kind


def kind_of(model_or_results: object) -> Kind:
    """Find the kind of a model or of its results. A user's subclass has the kind of its base."""
    return next(kind for kind in KINDS.values() if isinstance(model_or_results, kind.model | kind.results))
