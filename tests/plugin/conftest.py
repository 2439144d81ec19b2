import gc

import pytest
from helpers import layers
from qgis.core import QgsProject

from tools.headless import import_plugin

import_plugin()


@pytest.fixture(scope="session", autouse=True)
def plugin(qgis_processing):
    instance = import_plugin().classFactory(None)
    instance.initGui()
    return instance


@pytest.fixture(autouse=True)
def empty_project():
    yield
    QgsProject.instance().clear()
    gc.collect(0)


@pytest.fixture
def sample():
    return layers.Sample()
