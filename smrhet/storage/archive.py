"""The saved format: a zip archive of one JSON file and NumPy arrays, none of them pickled."""

import io
import json
import os
import shutil
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from ..numerics.stacks import Array
from . import json_values
from .schema import VERSION

File: TypeAlias = str | os.PathLike[str] | IO[bytes]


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


def unpack(content: bytes) -> tuple[dict[str, Any], int]:
    """The state and its version."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(archive.read("smrhet.json"))
            version = header["version"]
            if version <= VERSION:
                members = (io.BytesIO(archive.read(f"{i}.npy")) for i in range(header["arrays"]))
                return json_values.decode(
                    header["state"], [np.load(member, allow_pickle=False) for member in members]
                ), version
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"This is not a saved smrhet result, or the file is truncated or damaged ({error}).") from None
    raise ValueError(
        f"This result was saved in format version {version} by a newer smrhet; this release reads up to "
        f"version {VERSION}. Upgrade smrhet to open it."
    )


def write(file: File, content: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves an earlier file whole."""
    if not isinstance(file, str | os.PathLike):
        file.write(content)
        return
    path = Path(file).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {str(file)!r}: its folder does not exist.")
    draft = path.with_name(f".smrhet-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if path.is_file():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(file: File) -> bytes:
    return Path(file).read_bytes() if isinstance(file, str | os.PathLike) else file.read()
