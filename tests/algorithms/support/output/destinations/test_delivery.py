"""Whatever goes wrong, every file that existed is either unchanged or a whole new result."""

import json
import os
import re
import threading
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.common import main_thread
from helpers import attributes, disk, layers
from helpers.layers import Feedback, Sample, dialog, error, named_table, run, save
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException, QgsProperty, QgsVectorLayer


def cancelling(percent):
    feedback = Feedback()
    feedback.progressChanged.connect(lambda done: done >= percent and feedback.cancel())
    return feedback


def settled(folder):
    """A cancelled run may finish its clean-up in the background."""
    for thread in threading.enumerate():
        if thread.name.startswith("closing"):
            thread.join()
    return disk.snapshot(folder)


@pytest.mark.parametrize("algorithm", layers.ALGORITHMS)
def test_cancelling_in_any_phase_ends_quietly_and_changes_nothing(sample, tmp_path, algorithm):
    layer, name = sample.layer(), "out.tif" if algorithm in layers.WITH_RASTERS else "out.gpkg"
    files = {"OUTPUT": tmp_path / name, "REPORT": tmp_path / "r.html"}
    for path in files.values():
        path.write_text("earlier")
    before = disk.snapshot(tmp_path)
    for percent in (0, 20, 60, 85, 93):
        assert not run(
            algorithm, layer, layers.needs(algorithm, layer), cancelling(percent), **files
        )
        assert settled(tmp_path) == before


@pytest.fixture(scope="module")
def large():
    return Sample(1500)


@pytest.mark.parametrize(
    "name", ["o.gpkg", "o.shp", "o.csv", "o.geojson", "o.tif", "o.img", "o.bil", "o.html"]
)
def test_a_full_disk_is_named_and_leaves_the_earlier_files(large, tmp_path, name):
    layer, path = large.layer(), tmp_path / name
    algorithm = "surface" if name in ("o.tif", "o.img", "o.bil") else "gwr"
    settings = (
        {"REPORT": path} if name == "o.html" else {"OUTPUT": dialog(path), "PIXEL_SIZE": 1000}
    )
    run(algorithm, layer, **settings)
    before = disk.snapshot(tmp_path)
    for short_by in (0.5, 0.0002):
        with disk.full_at(int(max(map(len, before.values())) * (1 - short_by))):
            message = error(algorithm, layer, **settings)
        assert "Could not write" in message and "no room" in message
        assert disk.snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["o.gpkg", "o.shp", "o.tif"])
def test_when_the_last_step_fails_the_results_are_kept_and_named(sample, tmp_path, name):
    algorithm = "surface" if name == "o.tif" else "gwr"
    files = {"OUTPUT": tmp_path / name, "SUMMARY": tmp_path / "s.json", "PIXEL_SIZE": 9000}
    run(algorithm, sample.layer(), BANDWIDTH=50, **files)
    before = disk.snapshot(tmp_path)
    with disk.at_rename(1 + (name == "o.tif")):
        message = error(algorithm, sample.layer(), **files)
    layer, summary = re.findall(r"is kept as (\S+)\.", message)
    assert "Input/output error" in message and "disk" not in message
    assert before.items() <= disk.snapshot(tmp_path).items() and not list(tmp_path.glob(".*"))
    assert json.loads(Path(summary).read_text())["settings"]["bandwidth"] == 30
    assert (
        QgsVectorLayer(layer).featureCount() == 80 if algorithm == "gwr" else Path(layer).is_file()
    )


def test_a_format_that_fails_on_a_later_feature_leaves_a_geopackage(sample, tmp_path):
    shapes = [*sample.coords[:40], (1e12, 0), *sample.coords[41:]]
    layer = sample.layer(shapes, y=[*sample.y[:40], None, *sample.y[41:]])
    message = error("gwr", layer, OUTPUT=dialog(tmp_path / "o.kml"))
    assert "kept as" in message and list(disk.snapshot(tmp_path)) == ["o_kept.gpkg"]
    assert QgsVectorLayer(str(tmp_path / "o_kept.gpkg")).featureCount() == 80


@pytest.mark.parametrize("output", ["o.shp", "o.gpkg", "o.gpkg|layername=fit"])
def test_two_runs_to_one_file_leave_one_whole_result(sample, tmp_path, output, monkeypatch):
    from processing.tools.dataobjects import createContext

    monkeypatch.setattr(main_thread, "_PATIENCE_SECONDS", 0.01)  # this thread only waits
    source, together, results = save(sample.layer(), tmp_path / "in.shp"), threading.Barrier(2), []
    in_turn = threading.Lock()

    class Waiting(Feedback):
        def setProgressText(self, text):
            if text == "Writing the output":
                together.wait(60)

    def work(bandwidth):
        feedback, values = Waiting(), {"BANDWIDTH": bandwidth, "OUTPUT": tmp_path / output}
        with in_turn:  # QGIS can crash if two threads ask for the project's variables at once
            context = createContext(feedback)
        results.append(run("gwr", source, feedback=feedback, context=context, **values))

    threads = [threading.Thread(target=work, args=(bandwidth,)) for bandwidth in (30, 50)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(results) == 2 and not list(tmp_path.glob(".*"))
    fits = [sample.fit(bandwidth=bandwidth).coefficients[:, 1:] for bandwidth in (30, 50)]
    assert any(np.allclose(results[0].slopes, each) for each in fits)


@pytest.mark.parametrize(
    ("spelled", "stored"),
    [
        ("o.SHP", "o.SHP"),
        ("o.TAB", "o.TAB"),
        ("o.Shp", "o.shp"),
        ("o", "o.gpkg"),
        ("o.2020", "o.2020.gpkg"),
        ("12:30 Łódź's.gpkg", "12:30 Łódź's.gpkg"),
        ("new/folder/o.gpkg", "new/folder/o.gpkg"),
        ("db.2020.gpkg|layername=my fit", "db.2020.gpkg|layername=my fit"),
    ],
)
def test_each_spelling_is_written_and_can_be_written_again(sample, tmp_path, spelled, stored):
    for bandwidth in (50, 30):
        result = run("gwr", sample.layer(), BANDWIDTH=bandwidth, OUTPUT=dialog(tmp_path / spelled))
    assert result["OUTPUT"] == str(tmp_path / stored) and not list(tmp_path.rglob(".*"))
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    assert result.layer.crs().isValid()


def test_a_link_is_written_through_and_a_device_is_not_replaced(sample, tmp_path):
    (tmp_path / "real.json").write_text("earlier")
    (tmp_path / "link.json").symlink_to(tmp_path / "real.json")
    run("gwr", sample.layer(), SUMMARY=tmp_path / "link.json")
    assert (tmp_path / "link.json").is_symlink() and "aicc" in (tmp_path / "real.json").read_text()
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    run("gwr", sample.layer(), SUMMARY=pipe)
    assert pipe.is_fifo() and b"aicc" in os.read(reader, 2**16)
    os.close(reader)


SHORTFALLS = (1, 3, 20, 100, 700, 5000)
FORMATS = ["gpkg", "gpkg", "sqlite", "shp", "shp", "tab", "csv", "geojson", "fgb", "gml", "xlsx"]


@pytest.mark.parametrize("form", [*dict.fromkeys(FORMATS), "ods", "kml", "geojsonl", "tif", "bil"])
def test_a_disk_that_fills_at_the_very_end_is_noticed(sample, tmp_path, form):
    """Several writers report nothing, and several readers trust a count in the header."""
    algorithm = "surface" if form in ("tif", "bil") else "gwr"
    settings = {"OUTPUT": tmp_path / f"o.{form}", "PIXEL_SIZE": 3000}
    run(algorithm, layer := sample.layer(), **settings)
    before = disk.snapshot(tmp_path)
    largest = max(len(content) for name, content in before.items() if name != "o.qml")
    # A text file is whole without its last line break, and an archive's size varies with the time.
    slack = 20 if form in ("xlsx", "ods") else form in ("geojson", "gml", "kml")
    for missing in (size + slack for size in SHORTFALLS):
        with disk.full_at(max(largest - missing, 100)):
            assert "no room" in error(algorithm, layer, **settings), missing
        assert settled(tmp_path) == before


def draw_destination(random, path):
    """Returns how it is spelled, and the table if only that one is to be replaced."""
    spellings = [(path, ""), (path.parent / "." / path.name, ""), (os.path.relpath(path), "")]
    if path.suffix == ".gpkg":
        spellings.append((path.with_suffix(""), ""))
    if path.suffix in (".gpkg", ".sqlite"):
        spellings += [(named_table(path, "fit"), "fit"), (f"{path}|layername=fit", "fit")] * 2
    text, table = spellings[random.integers(len(spellings))]
    wrap = [str, dialog, dialog, lambda text: QgsProperty.fromValue(str(text))][random.integers(4)]
    return wrap(text), table


def draw_failure(random, largest):
    """A context manager and a feedback."""
    kind = random.choice(["none", "cancel", "disk", "rename"])
    feedback = cancelling(random.uniform(60, 100)) if kind == "cancel" else Feedback()
    if kind == "disk":
        return disk.full_at(int(largest * random.uniform(0.05, 1.5))), feedback
    return disk.at_rename(random.integers(6)) if kind == "rename" else nullcontext(), feedback


def check_one_run(seed, folder):
    """Returns whether the run failed."""
    random, sample = np.random.default_rng(seed), Sample(40)
    path, summary = folder / f"o.v2.{random.choice(FORMATS)}", folder / "o.v2.json"
    output, table = draw_destination(random, path)
    folder.mkdir()
    for name in ("fit", "other") if path.suffix in (".gpkg", ".sqlite") else ("",):
        save(Sample(20).layer(), path, name)
    summary.write_text("earlier")
    (folder / "o.v2.qml").write_text("a bystander")
    before, tables = disk.snapshot(folder), disk.dump(path) if table else None
    kinds = random.choice(list(attributes.KINDS), 3, replace=False)
    layer = attributes.layer_with(sample, kinds)

    failing, feedback = draw_failure(random, 2 * max(map(len, before.values())) + 20_000)
    try:
        with failing:
            result, message = (
                run("gwr", layer, feedback=feedback, OUTPUT=output, SUMMARY=summary),
                "",
            )
    except QgsProcessingException as caught:
        result, message = {}, str(caught)
    after = settled(folder)
    assert "Traceback" not in message and not list(folder.glob(".*"))
    assert after["o.v2.qml"] == before["o.v2.qml"]
    assert after[summary.name] == b"earlier" if not result else json.loads(after[summary.name])
    if result or "'GWR' is written" in message:
        written = layers.Result(
            {"OUTPUT": f"{path}|layername=fit" if table else str(path)}, feedback
        )
        assert_allclose(written.slopes, sample.fit().coefficients[:, 1:])
        assert not table or disk.dump(path)[1]["other"] == tables[1]["other"]
    elif table:
        assert disk.dump(path) == tables
    else:
        assert {name: after[name] for name in after if "_kept" not in name} == before
    for kept in re.findall(r"'GWR' is kept as (\S+)\.", message):
        assert QgsVectorLayer(kept).featureCount() == 40
    return not result


@pytest.mark.parametrize("batch", range(int(os.environ.get("GWR_WRITE_BATCHES", 3))))
def test_every_file_is_unchanged_or_a_whole_new_result(tmp_path, batch):
    failed = 0
    for seed in range(20 * batch, 20 * batch + 20):
        print("seed", seed)
        failed += check_one_run(seed, tmp_path / str(seed))
    assert 0 < failed < 20
