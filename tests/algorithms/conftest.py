import gc

import pytest
from helpers import layers
from qgis.core import QgsProject
from qgis.gui import QgsLayerTreeView

from tools.headless import import_plugin

import_plugin()


@pytest.fixture(scope="session", autouse=True)
def plugin(qgis_processing, qgis_iface):
    # Processing 3.40 asks the interface where to put a layer; pytest-qgis's has no layer panel.
    panel = QgsLayerTreeView()
    qgis_iface.layerTreeView = lambda: panel
    instance = import_plugin().classFactory(None)
    instance.initGui()
    yield instance
    instance.unload()
    gc.collect()  # a layer that outlives QGIS crashes the exit


@pytest.fixture(autouse=True)
def empty_project():
    yield
    QgsProject.instance().clear()
    gc.collect(0)


@pytest.fixture
def sample():
    return layers.Sample()
