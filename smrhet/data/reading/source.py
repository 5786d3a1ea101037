"""A path or an open file, as bytes that can be read twice: once to measure them, and once to keep them."""

import codecs
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias

BLOCK = 2**20
"""The bytes that are read at a time."""
_MOST_IN_MEMORY = 2**27
"""A copy of more bytes than this goes to a temporary file."""

TableFile: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]
"""A path, or a file that is open as text or as bytes."""


class Source(NamedTuple):
    stream: IO[bytes]
    was_text: bool
    """Whether the file was opened as text. Its bytes are then UTF-8, whatever it was saved in."""


def _blocks(file: IO[str] | IO[bytes]) -> Iterator[str | bytes]:
    """The content of an open file, a block at a time."""
    try:
        block = file.read(BLOCK)
    except TypeError:  # its read takes no size
        yield file.read()
        return
    while block:
        yield block
        block = file.read(BLOCK)


@contextmanager
def opened(file: TableFile) -> Iterator[Source]:
    """Give the file's bytes. A file on disk is read in place, and anything else is copied first."""
    with ExitStack() as stack:
        if isinstance(file, str | os.PathLike):
            file = stack.enter_context(Path(file).expanduser().open("rb"))
            if file.seekable():
                yield Source(file, was_text=False)
                return
        if not hasattr(file, "read"):
            raise ValueError(f"file must be a path or an open file; got {type(file).__name__}.")
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY))
        was_text = False
        for block in _blocks(file):
            was_text = isinstance(block, str)
            copy.write(codecs.encode(block, "utf-8", "surrogatepass") if isinstance(block, str) else block)
        copy.seek(0)
        yield Source(copy, was_text)
