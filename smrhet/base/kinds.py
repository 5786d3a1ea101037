"""Which classes belong to each model, under the name that its saved files carry."""

from typing import Any, NamedTuple

from ..inference.fit import Fit


class Kind(NamedTuple):
    model: type
    family: Any
    """A `Family` class, whose `around` builds one."""
    fit: type[Fit]
    results: type

    @property
    def name(self) -> str:
        return self.model.__name__


KINDS: dict[str, Kind] = {}


def register(kind: Kind) -> None:
    KINDS[kind.name] = kind


def kind_of(model_or_results: object) -> Kind:
    return next(kind for kind in KINDS.values() if isinstance(model_or_results, kind.model | kind.results))
