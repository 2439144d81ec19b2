"""The Processing provider. It imports the algorithms only if scipy and numpy are there."""

from __future__ import annotations

import importlib

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QIcon

from .support.common.compat import tr
from .support.common.icon import ICON

NAME = "GWR Toolbox"
# Formats that keep several floating-point bands with their names, CRS and nodata value.
RASTER_DRIVERS = {"tif": "GTiff", "tiff": "GTiff", "img": "HFA", "pix": "PCIDSK", "bil": "EHdr"}
RASTER_EXTENSIONS = list(RASTER_DRIVERS)


def _missing_package() -> str | None:
    for package, module in (("numpy", "numpy"), ("scipy", "scipy.spatial"), ("gdal", "osgeo.gdal")):
        try:
            importlib.import_module(module)
        except (ImportError, ValueError):  # the second, when built for another numpy
            return package
    return None


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "gwr"

    def name(self) -> str:
        return NAME

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return RASTER_EXTENSIONS

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this instead."""
        return [(driver, extension) for extension, driver in RASTER_DRIVERS.items()]

    def warningMessage(self) -> str:
        package = _missing_package()
        if package is None:
            return ""
        return tr(
            "GWR Toolbox needs the Python package {package}. On Windows, add python3-{package} "
            "with the OSGeo4W installer. On Debian or Ubuntu, run 'sudo apt install "
            "python3-{package}'. On macOS, get the latest from qgis.org. Then restart QGIS.",
            package=package,
        )

    def leave_a_successor(self) -> None:
        """Call it before QGIS deletes this provider, or an open dialog or a run would crash it.

        Each of those has its own copy of an algorithm, which points at the provider.
        """
        if not self.algorithms():
            return
        from .support.base import Algorithm

        successor = Provider(QgsApplication.instance())  # it lives on with QGIS, unlisted
        for algorithm in list(Algorithm.copies):
            if not sip.isdeleted(algorithm):
                algorithm.setProvider(successor)

    def loadAlgorithms(self) -> None:
        if _missing_package() is None:
            from .catalogue import ALGORITHMS, known_models

            for algorithm in ALGORITHMS:
                self.addAlgorithm(algorithm(known_models()))
