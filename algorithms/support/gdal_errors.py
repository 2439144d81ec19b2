"""Turns GDAL's failures into clear errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from osgeo import gdal, ogr, osr

from ...gwr_engine import GWRError
from .compat import tr


@contextmanager
def gdal_errors(explain: Callable[[str], GWRError]) -> Iterator[None]:
    """Raise for any failure of GDAL's, whether or not another plugin turned its exceptions on."""
    failures: list[str] = []
    with ExitStack() as stack:
        # With exceptions on, a failure while a dataset closes would be lost. GDAL 3.7 and
        # later can turn them off for this thread alone.
        for module in (gdal, ogr, osr):
            if hasattr(module, "ExceptionMgr"):
                stack.enter_context(module.ExceptionMgr(useExceptions=False))
        gdal.PushErrorHandler(
            lambda level, _, text: failures.append(text) if level >= gdal.CE_Failure else None
        )
        stack.callback(gdal.PopErrorHandler)
        try:
            yield
        except (RuntimeError, OSError) as error:
            failures.append(getattr(error, "strerror", None) or str(error))
    if failures:
        raise explain(failures[0])


def require(dataset: Any) -> Any:
    if dataset is None:
        raise RuntimeError(tr("GDAL cannot open or create it"))
    return dataset
