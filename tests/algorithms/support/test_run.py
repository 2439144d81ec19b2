"""Each algorithm through Processing: that its fields and figures are the engine's."""

import gc
import tempfile
import threading
from pathlib import Path

import pytest
from gwr_toolbox.algorithms.support.output.run import Run
from gwr_toolbox.algorithms.support.reading.layer import Layer
from helpers import layers
from helpers.layers import Sample, run
from qgis.core import Qgis, QgsApplication, QgsProcessingContext


def test_the_thread_setting_of_qgis_is_honoured(all_cores):
    pools = set()
    feedback, before = layers.Feedback(), QgsApplication.maxThreads()
    feedback.progressChanged.connect(lambda _: pools.update(t.name for t in threading.enumerate()))
    # Later versions keep their own limit at 2 or more, and give Processing one of its own.
    context = QgsProcessingContext()
    getattr(context, "setMaximumThreads", QgsApplication.setMaxThreads)(1)
    try:
        run("gwr", Sample(8000).layer(), feedback=feedback, context=context)
    finally:
        QgsApplication.setMaxThreads(before)
    assert {name for name in pools if name.startswith("gwr")} == {"gwr_0"}


@pytest.mark.parametrize("algorithm", layers.ALGORITHMS)
def test_progress_rises_to_the_end(sample, algorithm):
    feedback, shown, layer = layers.Feedback(), [], sample.layer()
    feedback.progressChanged.connect(shown.append)
    run(algorithm, layer, layers.needs(algorithm, layer), feedback, SUMMARY="TEMPORARY_OUTPUT")
    assert shown == sorted(shown) and shown[-1] == 100 and len(set(shown)) > 2


def test_a_run_lets_go_of_its_features(sample, tmp_path):
    def still_held():
        return [each for each in gc.get_objects() if type(each) in (Run, Layer)]

    layers.error("gwr", sample.layer(), BANDWIDTH=2, OUTPUT=tmp_path / "o.shp")
    gc.collect()
    assert not still_held()
    gc.disable()
    try:
        run("gwr", sample.layer(), OUTPUT=tmp_path / "o.gpkg|layername=fit")
        assert not still_held()
    finally:
        gc.enable()


@pytest.mark.skipif(
    Qgis.QGIS_VERSION_INT < 33200, reason="a run has no temporary folder of its own"
)
def test_a_runs_own_temporary_folder_takes_all_that_is_temporary(sample, tmp_path, monkeypatch):
    context, spooled, original = QgsProcessingContext(), [], tempfile.TemporaryFile
    context.setTemporaryFolder(str(tmp_path))
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **given: spooled.append(given["dir"]) or original(**given)
    )
    layer = sample.layer(text=["a" * 60_000] * 80)
    result = layers.run("surface", layer, context=context, PIXEL_SIZE=9000, **layers.REPORTS)
    paths = [*spooled, *(result[name] for name in ("OUTPUT", "REPORT", "SUMMARY"))]
    assert spooled and all(tmp_path in Path(path).parents for path in paths)
