"""Turns GDAL's failures into clear errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal

from ...gwr_engine import GWRError
from .compat import tr


@contextmanager
def gdal_errors(explain: Callable[[str], GWRError]) -> Iterator[None]:
    """Raise for any failure of GDAL's, whether or not another plugin turned its exceptions on."""
    failures: list[str] = []
    gdal.PushErrorHandler(
        lambda level, _, text: failures.append(text) if level >= gdal.CE_Failure else None
    )
    try:
        yield
    except (RuntimeError, OSError) as error:
        failures.append(getattr(error, "strerror", None) or str(error))
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise explain(failures[0])


def require(dataset: Any) -> Any:
    if dataset is None:
        raise RuntimeError(tr("GDAL cannot open or create it"))
    return dataset
