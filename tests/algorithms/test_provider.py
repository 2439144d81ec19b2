"""Each algorithm through Processing: that its fields and figures are the engine's."""

import subprocess
import sys

from gwr_toolbox.algorithms.catalogue import ALGORITHMS
from helpers import released
from qgis.core import QgsApplication, QgsRasterFileWriter

from tools.headless import ROOT


def test_without_scipy_the_plugin_says_how_to_get_it():
    script = """
import sys
import threading
sys.modules["scipy"] = None
from tools import headless
headless.start()
from qgis.core import QgsApplication, QgsProcessingContext
provider = QgsApplication.processingRegistry().providerById("gwr")
print(len(provider.algorithms()), provider.warningMessage())
headless.leave()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith("0 ") and "apt install python3-scipy" in done.stdout


def test_the_plugin_unloads_and_loads_again(plugin):
    registry = QgsApplication.processingRegistry()
    plugin.unload()
    assert registry.providerById("gwr") is None
    plugin.initGui()
    assert len(registry.providerById("gwr").algorithms()) == len(ALGORITHMS)


def test_released_engine_imports_work_inside_qgis():
    from gwr_toolbox import gwr_engine as inside

    found = released.import_everything("gwr_toolbox.gwr_engine")
    assert found["Fit"] is inside.Fit and found["GWRError"] is inside.GWRError
    assert found["Fit"].__module__.startswith("gwr_toolbox.")


def test_each_algorithm_lies_in_the_folder_of_its_group():
    for kind in ALGORITHMS:
        assert kind.__module__.split(".")[-2] == kind.group_key


def test_qgis_3_and_4_are_offered_the_same_raster_formats(plugin):
    pairs = plugin.provider.supportedOutputRasterLayerFormatAndExtensions()
    extensions = plugin.provider.supportedOutputRasterLayerExtensions()
    assert pairs == [(QgsRasterFileWriter.driverForExtension(each), each) for each in extensions]


def test_the_comparison_with_earlier_commits_runs_every_algorithm():
    from gwr_toolbox.algorithms.catalogue import ALGORITHMS

    from tools.same_results import cases

    assert set(cases.ALGORITHMS) == {algorithm.key for algorithm in ALGORITHMS}
