import gc

import pytest
from helpers import layers
from qgis.core import QgsProcessingContext, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsLayerTreeView
from qgis.PyQt import sip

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
    # A layer that outlives QGIS crashes the exit, and QGIS keeps the frames of failed runs.
    gc.collect()
    holders = (QgsVectorLayer, QgsRasterLayer, QgsProcessingContext)
    for holder in [each for each in gc.get_objects() if type(each) in holders]:
        if not sip.isdeleted(holder) and sip.ispyowned(holder):
            sip.delete(holder)


@pytest.fixture(autouse=True)
def empty_project():
    yield
    QgsProject.instance().clear()
    gc.collect(0)


@pytest.fixture
def sample():
    return layers.Sample()
