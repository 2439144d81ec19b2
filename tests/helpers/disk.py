"""What is in a folder, and ways to make writing there fail. Nothing here needs QGIS."""

import errno
import os
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest


def snapshot(folder):
    """Each file's bytes, by its path within the folder."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def dump(database):
    """All that a database holds, whatever its pages look like."""
    with closing(sqlite3.connect(database)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        schema = sorted(connection.execute("SELECT type, name, sql FROM sqlite_master"), key=str)
        plain = (name for kind, name, sql in schema if kind == "table" and "VIRTUAL" not in sql)
        return schema, {n: connection.execute(f'SELECT * FROM "{n}"').fetchall() for n in plain}


@contextmanager
def full_at(size):
    """No file can grow beyond this size."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def refuse():
    raise OSError(errno.EIO, os.strerror(errno.EIO))


@contextmanager
def at_rename(number, happen=refuse):
    """Call ``happen`` before the rename of that number, from 0. Yields the renames so far."""
    seen = []

    def watched(original):
        def rename(path, target):
            seen.append(path)
            if len(seen) == number + 1:
                happen()
            return original(path, target)

        return rename

    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(Path, name, watched(getattr(Path, name)))
        yield seen
