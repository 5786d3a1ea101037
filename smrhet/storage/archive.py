"""The saved format: a zip archive of one JSON file and NumPy arrays, none of them pickled."""

import io
import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..numerics.stacks import Array
from ..support import options
from . import json_values
from .schema import VERSION

MOST_EXPANSION = 20
"""`pack` does not compress, so this concerns only an archive that was zipped again."""


def pack(state: dict[str, Any]) -> bytes:
    arrays: list[Array] = []
    content = json_values.encode(state, arrays)
    header = {"format": "smrhet", "version": VERSION, "arrays": len(arrays), "state": content}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("smrhet.json", json.dumps(header, allow_nan=False))
        for i, array in enumerate(arrays):
            with archive.open(f"{i}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


class NewerFileError(ValueError):
    """A sound file that this release is too old for."""


@contextmanager
def explaining_damage(unless: type[Exception] = NewerFileError) -> Iterator[None]:
    """Whatever goes wrong in reading a file's content is the file's fault."""
    try:
        yield
    except unless:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise ValueError(f"This is not a saved smrhet result, or the file is truncated or damaged ({cause}).") from None


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Never more than the size that the archive declares."""
    info = archive.getinfo(name)
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in a way that has no bound")
    with archive.open(info) as member:
        return member.read(info.file_size + 1)


def _array(content: bytes) -> Array:
    """NumPy takes the memory that a header asks for before it reads, so the header is checked first."""
    stream, formats = io.BytesIO(content), np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(stream)[0] == 1 else formats.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    size = len(content) - stream.tell()
    if dtype.kind not in "fiub" or math.prod(shape) * dtype.itemsize != size or max(shape, default=0) > size + 1000:
        raise ValueError("an array's header does not match its content")
    return np.load(io.BytesIO(content), allow_pickle=False)


def unpack(content: bytes) -> tuple[dict[str, Any], int]:
    """The state and its version."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(info.file_size for info in archive.infolist()) > MOST_EXPANSION * len(content) + 2**20:
            raise ValueError(f"it would expand to over {MOST_EXPANSION} times its size")
        header = json.loads(_member(archive, "smrhet.json"))
        version = options.whole("version", header["version"])
        if version > VERSION:
            raise NewerFileError(
                f"This result was saved in format version {version} by a newer smrhet; this release reads up to "
                f"version {VERSION}. Upgrade smrhet to open it."
            )
        arrays = [_array(_member(archive, f"{i}.npy")) for i in range(header["arrays"])]
    return json_values.decode(header["state"], arrays), version
