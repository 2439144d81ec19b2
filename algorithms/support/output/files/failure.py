"""Why a file could not be written."""

from __future__ import annotations

import errno
import os
from pathlib import Path

DISK, PERMISSION, IN_USE, OTHER = "disk", "permission", "in use", "other"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SHARING_VIOLATIONS = (32, 33)
# GDAL and SQLite give their reasons as text alone.
_PHRASES = {
    DISK: ("disk is full", "no space left", "quota exceeded", "file too large", "disk i/o error"),
    IN_USE: ("database is locked",),
    PERMISSION: ("permission denied", "readonly database", "read-only file system"),
}
_PROBE_BYTES = 2**16


class FileFailure(Exception):
    """``cause`` is DISK, PERMISSION, IN_USE or OTHER."""

    def __init__(self, reason: str, cause: str = OTHER) -> None:
        super().__init__(reason)
        said = (kind for kind, texts in _PHRASES.items() if any(t in reason.lower() for t in texts))
        self.cause = next(said, OTHER) if cause == OTHER else cause


def as_failure(error: OSError | FileFailure) -> FileFailure:
    if isinstance(error, FileFailure):
        return error
    cause = OTHER
    if error.errno in _NO_ROOM:
        cause = DISK
    elif getattr(error, "winerror", None) in _SHARING_VIOLATIONS:
        cause = IN_USE
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        cause = PERMISSION
    return FileFailure(error.strerror or str(error), cause)


def is_out_of_room(folder: Path) -> bool:
    """Whether a little more than the folder's largest file is too much for it.

    Many writers say only that they failed, or say nothing.
    """
    probe = folder / "probe"
    try:
        sizes = (file.stat().st_size for file in folder.rglob("*") if file.is_file())
        with probe.open("wb") as file:
            file.seek(max(sizes, default=0))
            file.write(os.urandom(_PROBE_BYTES))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error.errno in _NO_ROOM
    return False
