import threading

import pytest
from helpers import disk, layers
from helpers.layers import (
    Feedback,
    Sample,
    colours,
    dialog,
    error,
    in_project,
    load,
    named_table,
    run,
    save,
)
from numpy.testing import assert_allclose
from qgis.core import (
    QgsApplication,
    QgsMarkerSymbol,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProject,
    QgsRasterLayer,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop, Qt


def slopes(layer):
    return [float(feature["b_x1"]) for feature in layer.getFeatures()]


def loaded(source):
    layer = in_project(QgsVectorLayer(source, "earlier"))
    assert len(list(layer.getFeatures())) == 20  # which leaves a handle in QGIS's pool
    return layer


@pytest.mark.parametrize("name", ["b.gpkg", "b.sqlite", "b.shp", "b.csv", "b.geojson", "b.tab"])
def test_a_loaded_layer_shows_the_new_data(sample, tmp_path, name):
    table = "results" * name.endswith(("gpkg", "sqlite"))
    path = save(Sample(20).layer(), tmp_path / name, table)
    layer = loaded(f"{path}|layername={table}" if table else path)
    if layer.isSpatial():
        layer.setRenderer(
            QgsSingleSymbolRenderer(QgsMarkerSymbol.createSimple({"color": "#123456"}))
        )
    result = run("gwr", sample.layer(), OUTPUT=dialog(path))
    for each in (layer, result.layer):
        assert_allclose(slopes(each), sample.fit().coefficients[:, 1])
    assert layer.featureCount() == 80 and layer.name() == "earlier"
    assert not layer.isSpatial() or colours(layer) == [["#123456"]] * 80


@pytest.mark.parametrize("output", ["{}", "{}|layername=results"])
def test_a_scripts_open_layer_does_not_hide_the_new_file(sample, tmp_path, output):
    path = save(Sample(20).layer(), tmp_path / "b.gpkg", "results")
    held = QgsVectorLayer(f"{path}|layername=results")
    assert len(list(held.getFeatures())) == 20
    result = run("gwr", sample.layer(), OUTPUT=output.format(path))
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    del held
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    assert disk.dump(path)


def test_a_replaced_table_is_shown_and_its_neighbour_may_be_in_editing(sample, tmp_path):
    path = tmp_path / "db.gpkg"
    for table in ("fit", "other"):
        save(Sample(20).layer(), path, table)
    fit, other = (loaded(f"{path}|layername={table}") for table in ("fit", "other"))
    other.startEditing()
    other.changeAttributeValue(1, other.fields().indexOf("y"), 9.5)
    run("gwr", sample.layer(), OUTPUT=dialog(named_table(path, "fit")))
    assert_allclose(slopes(fit), sample.fit().coefficients[:, 1])
    assert other.commitChanges() and other.getFeature(1)["y"] == 9.5
    fit.startEditing()
    for output in (named_table(path, "fit"), path):
        assert "'earlier' is being edited" in error("gwr", sample.layer(), OUTPUT=dialog(output))
    fit.rollBack()


def test_a_loaded_raster_shows_the_new_cells(sample, tmp_path):
    path = tmp_path / "o.tif"
    (layer,) = load("surface", sample.layer(), PIXEL_SIZE=20_000, OUTPUT=path)
    width, before = layer.width(), layer.dataProvider().bandStatistics(2).mean
    run(
        "surface",
        sample.layer(y=sample.y + 100 * sample.X[:, 0]),
        PIXEL_SIZE=5000,
        OUTPUT=dialog(path),
    )
    assert layer.isValid() and layer.width() > width and layer.renderer().usesBands() == [2]
    for each in (layer, QgsRasterLayer(str(path))):
        assert each.dataProvider().bandStatistics(2).mean == pytest.approx(before + 100, abs=1)


def test_a_second_run_renews_our_styles_and_keeps_the_users(sample, tmp_path):
    path = tmp_path / "o.gpkg"
    (layer,) = load("gwr", sample.layer(), OUTPUT=path)
    layer.styleManager().addStyleFromLayer("Mine")
    added = load("gwr", sample.layer(y=100 * sample.y), EXPLANATORY=["x1"], OUTPUT=path)
    shown = added[0] if added else layer
    manager = shown.styleManager()
    assert (
        manager.currentStyle() == "Standardised residual"
        and "Mine" in layer.styleManager().styles()
    )
    assert "Coefficient: x2" not in manager.styles()
    manager.setCurrentStyle("Coefficient: x1")
    (fresh,) = load("gwr", sample.layer(y=100 * sample.y), EXPLANATORY=["x1"])
    fresh.styleManager().setCurrentStyle("Coefficient: x1")
    assert colours(shown) == colours(fresh)


def test_a_failed_swap_gives_the_layer_its_old_data_back(sample, tmp_path):
    layer = loaded(save(Sample(20).layer(), tmp_path / "b.shp"))
    with disk.at_rename(3):
        assert "is kept as" in error("gwr", sample.layer(), OUTPUT=dialog(tmp_path / "b.shp"))
    assert layer.isValid() and len(list(layer.getFeatures())) == 20


def test_a_run_in_the_background_has_the_main_thread_change_the_layer(sample, tmp_path):
    path = save(Sample(20).layer(), tmp_path / "b.gpkg")
    layer, source, threads = loaded(path), sample.layer(), set()
    layer.dataSourceChanged.connect(lambda: threads.add(threading.get_ident()), Qt.DirectConnection)
    context, feedback, loop = QgsProcessingContext(), Feedback(), QEventLoop()
    context.setProject(QgsProject.instance())
    algorithm = QgsApplication.processingRegistry().algorithmById("gwr:gwr")
    task = QgsProcessingAlgRunnerTask(
        algorithm, layers.MODEL | {"INPUT": source, "OUTPUT": path}, context, feedback
    )
    task.executed.connect(loop.quit)
    QgsApplication.taskManager().addTask(task)
    loop.exec()
    assert threads == {threading.get_ident()}
    assert_allclose(slopes(layer), sample.fit().coefficients[:, 1])
