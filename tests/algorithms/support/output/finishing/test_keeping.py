"""A saved result keeps its temporary report, and no file of the user's goes for it."""

import os
from pathlib import Path

import pytest
from gwr_toolbox.algorithms.reports.document import run_mark
from gwr_toolbox.algorithms.support.output.finishing.keeping import folder_in_profile
from gwr_toolbox.panel.result import Result
from gwr_toolbox.panel.write_up.buttons import why_no_report
from helpers import layers
from helpers.layers import load, named_table, run
from qgis.core import QgsRasterLayer, QgsVectorLayer


def fit(sample, output, algorithm="gwr", **settings):
    """With a temporary report, which is then deleted as on leaving QGIS."""
    given = {"OUTPUT": str(output), "REPORT": "TEMPORARY_OUTPUT", "PIXEL_SIZE": 9000} | settings
    made = run(algorithm, sample.layer(), **given)
    page = made.html
    os.remove(made["REPORT"])
    return made, page


def report_of(address):
    kind = QgsRasterLayer if str(address).endswith(".tif") else QgsVectorLayer
    return Result.of(kind(str(address))).report


def pages(folder):
    return sorted(each.name for each in folder.glob("*.html"))


@pytest.mark.parametrize("name", ["fit.gpkg", "fit.shp", "fit.tif"])
def test_the_report_is_there_tomorrow_also_after_a_move(sample, tmp_path, name):
    made, page = fit(sample, tmp_path / "a" / name, "surface" if "tif" in name else "gwr")
    assert str(tmp_path / "a" / "fit_report.html") in made.log and not made.warnings.count("kept")
    (tmp_path / "a").rename(tmp_path / "b")
    kept = report_of(tmp_path / "b" / name)
    assert kept == tmp_path / "b" / "fit_report.html" and kept.read_text("utf-8").startswith(page)


def test_a_new_run_replaces_its_own_copy_and_one_without_a_report_removes_it(sample, tmp_path):
    fit(sample, tmp_path / "fit.gpkg")
    _, page = fit(sample, tmp_path / "fit.gpkg", BANDWIDTH=55)
    assert pages(tmp_path) == ["fit_report.html"]
    assert report_of(tmp_path / "fit.gpkg").read_text("utf-8").startswith(page)
    run("gwr", sample.layer(), OUTPUT=str(tmp_path / "fit.gpkg"))
    assert pages(tmp_path) == []
    assert "wrote no report" in why_no_report(Result.of(QgsVectorLayer(str(tmp_path / "fit.gpkg"))))


@pytest.mark.parametrize("kind", ["own", "edited", "saved", "namesake", "folder", "link"])
def test_no_other_file_of_that_name_is_replaced(sample, tmp_path, kind):
    taken = tmp_path / "fit_report.html"
    if kind == "own":
        taken.write_text("my notes")
    elif kind == "edited":
        fit(sample, tmp_path / "fit.gpkg")
        taken.write_bytes(taken.read_bytes().replace(b"<h1>", b"<h1>Mine: "))
    elif kind == "saved":
        run("gwr", sample.layer(), OUTPUT=str(tmp_path / "fit.gpkg"), REPORT=str(taken))
    elif kind == "namesake":
        fit(sample, tmp_path / "fit.shp")
    elif kind == "folder":
        taken.mkdir()
    else:
        taken.symlink_to(tmp_path / "nowhere")
    before = taken.lstat()
    for bandwidth in (50, 60):
        _, page = fit(sample, tmp_path / "fit.gpkg", BANDWIDTH=bandwidth)
    assert (taken.lstat().st_ino, taken.lstat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    kept = report_of(tmp_path / "fit.gpkg")
    assert kept.name == "fit_report_2.html" and kept.read_text("utf-8").startswith(page)
    assert not (tmp_path / "fit_report_3.html").exists()


def test_each_table_of_a_geopackage_keeps_its_own(sample, tmp_path):
    path = tmp_path / "all.gpkg"
    made = {t: fit(sample, named_table(path, t), BANDWIDTH=b)[1] for t, b in (("a", 40), ("b", 50))}
    assert pages(tmp_path) == ["all_a_report.html", "all_b_report.html"]
    for table, page in made.items():
        assert report_of(f"{path}|layername={table}").read_text("utf-8").startswith(page)


def test_a_file_that_is_set_aside_takes_its_report_along(sample, tmp_path):
    _, first = fit(sample, tmp_path / "fit.gpkg")
    layers.save(sample.layer(), tmp_path / "fit.gpkg", "mine")
    _, second = fit(sample, tmp_path / "fit.gpkg", BANDWIDTH=50)
    earlier = report_of(f"{tmp_path / 'fit_earlier.gpkg'}|layername=fit")
    assert earlier.read_text("utf-8").startswith(first)
    assert report_of(tmp_path / "fit.gpkg").read_text("utf-8").startswith(second)


def test_nothing_is_copied_for_a_temporary_result_or_a_report_with_a_name(sample, tmp_path):
    assert "is kept" not in fit(sample, "memory:")[0].log
    run("gwr", sample.layer(), OUTPUT=str(tmp_path / "fit.gpkg"), REPORT=str(tmp_path / "r.html"))
    assert pages(tmp_path) == ["r.html"]


def test_a_result_without_a_file_of_its_own_keeps_it_in_the_profile(sample):
    _, page = fit(sample, "/vsimem/kept.gpkg", BANDWIDTH=41)
    (layer,) = load("gwr", sample.layer(), BANDWIDTH=41)
    result = Result.of(layer)
    result.record["report_mark"] = run_mark(page)  # as a server's layer has it, in its project
    assert result.report.parent == folder_in_profile()
    assert result.report.read_text("utf-8").startswith(page)
    result.report.unlink()


def test_a_page_that_a_later_run_wrote_over_is_not_offered(sample, tmp_path):
    for name, bandwidth in (("a.gpkg", 40), ("b.gpkg", 50)):
        files = {"OUTPUT": str(tmp_path / name), "REPORT": str(tmp_path / "r.html")}
        run("gwr", sample.layer(), BANDWIDTH=bandwidth, **files)
    assert report_of(tmp_path / "b.gpkg") == tmp_path / "r.html"
    assert "written over" in why_no_report(Result.of(QgsVectorLayer(str(tmp_path / "a.gpkg"))))


def test_a_failure_to_keep_it_is_a_warning_and_the_result_is_whole(sample, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    made, _ = fit(sample, tmp_path / "fit.gpkg")
    assert "could not be kept" in made.warnings and made.layer.featureCount() == 80
    assert os.listdir(tmp_path) and not pages(tmp_path) and not list(tmp_path.glob(".gwr-*"))
