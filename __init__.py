"""GWR Toolbox: geographically weighted regression for QGIS Processing."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import GwrToolboxPlugin

    return GwrToolboxPlugin(iface)
