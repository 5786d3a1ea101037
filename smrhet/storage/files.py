"""Writing a file so that a failure loses nothing, and nobody gains access to it."""

import os
import shutil
import stat
import uuid
from pathlib import Path
from typing import IO, TypeAlias

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
"""A path, or a file that is open in binary mode."""


def _take_over(earlier: Path, draft: Path) -> bool:
    """Give the draft the earlier file's owner, group and permissions, and return whether that was allowed."""
    wanted = earlier.stat()
    own = draft.stat()
    if (wanted.st_uid, wanted.st_gid) != (own.st_uid, own.st_gid):
        try:
            os.chown(draft, wanted.st_uid, wanted.st_gid)
        except PermissionError:
            return False
    shutil.copystat(earlier, draft)
    return True


def _replace(path: Path, content: bytes) -> None:
    """Write a draft beside the target and rename it, so that an earlier file stays whole until the new one is."""
    draft = path.with_name(f".smrhet-{uuid.uuid4().hex}.tmp")
    exists = path.exists()
    # The draft of an existing file is private until it has been given that file's permissions.
    permissions = 0o600 if exists else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, permissions)) as stream:
            can_stand_in = True
            if exists:
                has_one_name = path.stat().st_nlink == 1
                can_stand_in = has_one_name and _take_over(path, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if can_stand_in:
            draft.replace(path)
        else:  # somebody else's file, or one with several names; the draft has shown that there is room
            draft.unlink()
            path.write_bytes(content)
    finally:
        draft.unlink(missing_ok=True)


def write(file: File, content: bytes) -> None:
    """Write ``content`` to a path or an open file. An ordinary file on disk is replaced only once all is written."""
    if not isinstance(file, str | os.PathLike):
        file.write(content)
    elif os.path.exists(file) and not stat.S_ISREG(os.stat(file).st_mode):  # a pipe or a device
        Path(file).write_bytes(content)
    else:
        path = Path(file).resolve()
        if not path.parent.is_dir():
            raise FileNotFoundError(f"Cannot save to {str(file)!r}: its folder does not exist.")
        _replace(path, content)


def read(file: File) -> bytes:
    """All the bytes of a path or an open file."""
    return Path(file).read_bytes() if isinstance(file, str | os.PathLike) else file.read()
