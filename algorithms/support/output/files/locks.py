"""Takes turns with other runs, and finds the files that other programs hold."""

from __future__ import annotations

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .failure import IN_USE, FileFailure, as_failure

_POLL_SECONDS = 0.05
_LOCK_FILE = ".gwr-lock"
# Windows refuses a lock file that is being deleted just as it does a forbidden one.
_DENIALS_TO_RETRY = 10


@contextmanager
def turn_in(folder: Path, check: Callable[[], None]) -> Iterator[None]:
    """Wait until no other thread or process swaps files in the folder; ``check`` may raise.

    The system frees the lock if its holder is killed.
    """
    while (handle := _try_lock(folder)) is None:
        check()
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        os.close(handle)


def _try_lock(folder: Path) -> int | None:
    if sys.platform == "win32":
        flags = os.O_CREAT | os.O_EXCL | os.O_RDWR | os.O_TEMPORARY
        for attempts_left in reversed(range(_DENIALS_TO_RETRY)):
            try:
                return os.open(folder / _LOCK_FILE, flags)
            except FileExistsError:
                _remove_if_abandoned(folder / _LOCK_FILE)
                break
            except PermissionError:
                if not attempts_left:
                    raise
                time.sleep(_POLL_SECONDS)
        return None
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other means that this file system has no locks
        if error.errno in (errno.EAGAIN, errno.EWOULDBLOCK):
            os.close(handle)
            return None
    return handle


def _remove_if_abandoned(lock: Path) -> None:
    """After a power cut the file can outlast its holder. A held one refuses a plain open."""
    try:
        lock.open("rb").close()
        lock.unlink()
    except OSError:
        return


def check_replaceable(file: Path) -> None:
    """Raise :class:`FileFailure` for a file that is read-only, or that Windows will not let go."""
    try:
        if sys.platform == "win32":
            # Opening it for writing succeeds while GDAL holds it; renaming does not.
            os.rename(file, file)
        if file.is_file() and not os.access(file, os.W_OK):
            raise PermissionError(errno.EACCES, f"{file.name} is read-only")
    except OSError as error:
        failure = as_failure(error)
        if failure.cause == IN_USE:
            failure = FileFailure(f"{file.name} is in use", IN_USE)
        raise failure from None
