"""The saved format: a zip archive of one JSON file and NumPy arrays, none of them pickled."""

import io
import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..numerics.stacks import Array
from ..support import options
from . import json_values
from .schema import VERSION, State

MOST_EXPANSION = 20
"""An archive may unpack to this many times its size. `pack` does not compress, so this concerns one zipped again."""
_SPARE_BYTES = 2**20
"""Any archive may unpack to this much more, as a small one does no harm however well it compresses."""
_SPARE_LENGTH = 1000
"""An array with no elements has no bytes to bound its other dimensions, so they are held to this length."""


def pack(state: State) -> bytes:
    """The bytes of the archive that holds ``state``."""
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
    """Turn any error in reading a file's content, but those of the class ``unless``, into one that blames the file."""
    try:
        yield
    except unless:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise ValueError(f"This is not a saved smrhet result, or the file is truncated or damaged ({cause}).") from None


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Read one file of the archive, and stop just past the size that the archive declares for it."""
    info = archive.getinfo(name)
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in a way that has no bound")
    with archive.open(info) as member:
        return member.read(info.file_size + 1)


def _array(content: bytes) -> Array:
    """Read one array. NumPy takes the memory that a header asks for before it reads, so the header is checked first."""
    stream = io.BytesIO(content)
    major_version, _ = np.lib.format.read_magic(stream)
    if major_version == 1:
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    n_bytes = len(content) - stream.tell()
    is_numeric = dtype.kind in "fiub"
    fills_content = math.prod(shape) * dtype.itemsize == n_bytes
    if not is_numeric or not fills_content or max(shape, default=0) > n_bytes + _SPARE_LENGTH:
        raise ValueError("an array's header does not match its content")
    return np.load(io.BytesIO(content), allow_pickle=False)


def unpack(content: bytes) -> tuple[State, int]:
    """The inverse of `pack`: the state in an archive, and the version of the format that it was saved in."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(info.file_size for info in archive.infolist()) > MOST_EXPANSION * len(content) + _SPARE_BYTES:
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
