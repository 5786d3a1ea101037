"""Members that other models have, and that have no meaning in one."""

from typing import Any, NoReturn

from ..support.options import UnavailableError


class _Unavailable:
    """An attribute that explains its absence. `hasattr` is False for it, on the class and on its objects."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def __set_name__(self, owner: type, name: str) -> None:
        self._message = f"{owner.__name__} has no {name}. {self._reason}"

    def __get__(self, instance: object, owner: type | None = None) -> NoReturn:
        raise UnavailableError(self._message)


def unavailable(reason: str) -> Any:
    """Stand in for a method or a property of any type, and give the ``reason`` to whoever asks for it."""
    return _Unavailable(reason)
