"""Turns GDAL's failures into exceptions of our choice."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from osgeo import gdal, ogr, osr


def _note(failures: list[str], *report: Any) -> None:
    if not report:
        # For a message that is not UTF-8, the bindings pass nothing and leave an exception
        # pending, which would burst out of some later call. Handling another one clears it.
        try:
            raise UnicodeError
        except UnicodeError:
            report = (gdal.GetLastErrorType(), None, ascii(gdal.GetLastErrorMsg()))
    if report[0] >= gdal.CE_Failure and not _is_false_alarm(report[2]):
        failures.append(report[2])


def _is_false_alarm(message: str) -> bool:
    """With an SQLite that folds accented letters, GDAL misses such a table in one look-up.

    That is for its unique fields. The table itself is read and written as any other.
    """
    return message.startswith("Cannot find table ") and not message.isascii()


@contextmanager
def noting_failures() -> Iterator[list[str]]:
    """List GDAL's failures in place of raising them, even if a plugin turned its exceptions on."""
    failures: list[str] = []
    with ExitStack() as stack:
        # With exceptions on, a failure while a dataset closes would be lost. GDAL 3.7 and
        # later can turn them off for this thread alone.
        for module in (gdal, ogr, osr):
            if hasattr(module, "ExceptionMgr"):
                stack.enter_context(module.ExceptionMgr(useExceptions=False))
        gdal.PushErrorHandler(partial(_note, failures))
        stack.callback(gdal.PopErrorHandler)
        try:
            yield failures
        except RuntimeError as error:
            failures.append(str(error))
            error.__traceback__ = None  # from Python 3.12 it is in a cycle, and holds the run


@contextmanager
def gdal_errors(explain: Callable[[str], Exception]) -> Iterator[None]:
    """Raise what ``explain`` makes of the first of GDAL's failures."""
    with noting_failures() as failures:
        yield
    if failures:
        raise explain(failures[0])


@contextmanager
def configured(options: Mapping[str, str]) -> Iterator[None]:
    """Set GDAL's configuration options, for this thread alone."""
    for option, value in options.items():
        gdal.SetThreadLocalConfigOption(option, value)
    try:
        yield
    finally:
        for option in options:
            gdal.SetThreadLocalConfigOption(option, None)


def require(dataset: Any) -> Any:
    if dataset is None:
        raise RuntimeError("GDAL cannot open or create it")
    return dataset


def succeed(code: int) -> None:
    """For the calls that return an error code."""
    if code:
        raise RuntimeError(f"GDAL gave error {code}")
