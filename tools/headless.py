"""Starts QGIS with no display, and loads the plugin from this checkout, whatever its name."""

from __future__ import annotations

import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build"


def import_plugin(checkout: Path = ROOT) -> Any:
    if "gwr_toolbox" not in sys.modules:
        spec = importlib.util.spec_from_file_location("gwr_toolbox", checkout / "__init__.py")
        assert spec is not None and spec.loader is not None
        sys.modules["gwr_toolbox"] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return sys.modules["gwr_toolbox"]


def start(checkout: Path = ROOT) -> Any:
    """Returns the ``processing`` module, with the plugin's provider registered."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from qgis.core import QgsApplication

    application = QgsApplication([], False, str(BUILD / "profile"))
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))
    import processing
    from processing.core.Processing import Processing

    Processing.initialize()
    plugin = import_plugin(checkout).classFactory(None)
    plugin.initProcessing()
    _kept.extend([application, plugin])
    return processing


_kept: list[Any] = []


def leave() -> None:
    """Exit at once: QGIS and Python, tearing down in their own orders, can crash."""
    sys.stdout.flush()
    os._exit(0)


def libpysal_example(name: str) -> Path:
    """A file of the libpysal wheel, which is installed for its data and never imported."""
    spec = importlib.util.find_spec("libpysal")
    assert spec is not None and spec.origin, "libpysal is missing: run ./dev setup"
    return Path(spec.origin).parent / "examples" / name
