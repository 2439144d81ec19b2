"""Writing over a file never destroys what the run does not replace."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from helpers import disk
from helpers.layers import Feedback, Sample, dialog, error, in_project, run, save, write_raster
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer


def execute(path, sql):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(sql)


def add_raster(path):
    dem = write_raster(path.with_name("dem.tif"), np.ones((4, 4)), (450_000, 9, 0, 5e6, 0, -9))
    options = "-ot Float32 -co RASTER_TABLE=dem -co APPEND_SUBDATASET=YES"
    gdal.Translate(str(path), dem, options=options)


def add_project(path):
    assert QgsProject().write(f"geopackage:{path}?projectName=thesis")


def add_style(path):
    QgsVectorLayer(f"{path}|layername=db").saveStyleToDatabase("Mine", "", False, "")


ADDITIONS = {
    "roads": lambda path: save(Sample(20).layer(), path, "roads"),
    "dem": add_raster,
    "the QGIS project 'thesis'": add_project,
    "the style 'Mine'": add_style,
    "notes": lambda path: execute(path, "CREATE TABLE notes (a); INSERT INTO notes VALUES (1)"),
    "high": lambda path: execute(path, "CREATE VIEW high AS SELECT * FROM db WHERE y > 3"),
}


@pytest.mark.parametrize("other", ADDITIONS)
def test_a_geopackage_that_holds_more_is_kept_whole(sample, tmp_path, other):
    path, kept = tmp_path / "db.gpkg", tmp_path / "db_earlier.gpkg"
    run("gwr", sample.layer(), BANDWIDTH=50, OUTPUT=path)
    ADDITIONS[other](path)
    before = disk.dump(path)
    result = run("gwr", sample.layer(), OUTPUT=dialog(path))
    assert f"also holds {other}, so" in result.warnings
    assert f"with {other}, is kept as {kept}" in result.warnings and disk.dump(kept) == before
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])


@pytest.mark.parametrize(
    "name", ["o.gpkg", "o.sqlite", "My fit-2.v2.sqlite", "o.xlsx", "o.gml", "o.shp"]
)
def test_a_file_of_that_one_table_is_simply_replaced(sample, tmp_path, name):
    save(sample.layer(), tmp_path / name)
    for _ in range(2):
        assert "kept" not in run("gwr", sample.layer(), OUTPUT=tmp_path / name).warnings
    assert not list(tmp_path.glob("*earlier*"))


def test_our_own_result_is_replaced_also_after_it_was_renamed(sample, tmp_path):
    run("gwr", sample.layer(), OUTPUT=tmp_path / "first.gpkg")
    path = (tmp_path / "first.gpkg").rename(tmp_path / "second.gpkg")
    assert "kept" not in run("gwr", sample.layer(), OUTPUT=path).warnings


@pytest.mark.parametrize("suffix", ["gpkg", "sqlite", "xlsx"])
def test_no_kept_file_replaces_another(sample, tmp_path, suffix):
    path = tmp_path / f"db.{suffix}"
    for table in ("roads", "rivers"):
        save(Sample(20).layer(), path, table)
        save(Sample(20).layer(), path, "towns")
        run("gwr", sample.layer(), OUTPUT=path)
    for source in (
        f"db_earlier.{suffix}|layername=roads",
        f"db_earlier_2.{suffix}|layername=rivers",
    ):
        assert QgsVectorLayer(str(tmp_path / source)).featureCount() == 20


def test_a_report_does_not_destroy_a_database_either(sample, tmp_path):
    before = disk.dump(path := save(sample.layer(), tmp_path / "db.gpkg", "roads"))
    assert "kept as" in run("gwr", sample.layer(), SUMMARY=path).warnings
    assert disk.dump(tmp_path / "db_earlier.gpkg") == before


def test_the_projects_layers_follow_their_tables(sample, tmp_path):
    path = tmp_path / "db.gpkg"
    for table in ("db", "roads"):
        save(Sample(20).layer(), path, table)
    add_raster(path)
    fit, roads = (
        in_project(QgsVectorLayer(f"{path}|layername={name}")) for name in ("db", "roads")
    )
    dem = in_project(QgsRasterLayer(f"GPKG:{path}:dem"))
    roads.setSubsetString("key < 5")
    run("gwr", sample.layer(), OUTPUT=dialog(path))
    assert [len(list(layer.getFeatures())) for layer in (fit, roads)] == [80, 5]
    assert dem.isValid() and "db_earlier.gpkg" in dem.source() and "db_earlier" in roads.source()


def test_a_table_that_is_added_during_the_run_is_kept(sample, tmp_path):
    path = tmp_path / "db.gpkg"

    class Adding(Feedback):
        def setProgressText(self, text):
            if text == "Writing the output":
                save(Sample(20).layer(), path, "roads")

    assert (
        "roads, is kept as" in run("gwr", sample.layer(), feedback=Adding(), OUTPUT=path).warnings
    )


def test_a_failed_swap_leaves_no_second_copy(sample, tmp_path):
    path = save(sample.layer(), tmp_path / "db.gpkg", "roads")
    before = disk.dump(path)
    with disk.at_rename(1):
        error("gwr", sample.layer(), OUTPUT=path)
    assert disk.dump(path) == before and set(disk.snapshot(tmp_path)) == {"db.gpkg", "db_kept.gpkg"}


KILLED = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.executescript(sys.argv[2])
os._exit(9)
"""
HALF_WRITTEN = """
PRAGMA cache_size = 2; BEGIN; CREATE TABLE half (a);
WITH n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 90000) INSERT INTO half SELECT i FROM n;
"""


def test_rows_that_wait_in_a_log_are_kept_with_their_file(sample, tmp_path):
    path = save(sample.layer(), tmp_path / "db.gpkg")
    sql = "PRAGMA journal_mode = WAL; CREATE TABLE notes (a); INSERT INTO notes VALUES (7);"
    subprocess.call([sys.executable, "-c", KILLED, path, sql])
    assert (tmp_path / "db.gpkg-wal").stat().st_size
    assert_allclose(
        run("gwr", sample.layer(), OUTPUT=path).slopes, sample.fit().coefficients[:, 1:]
    )
    assert disk.dump(tmp_path / "db_earlier.gpkg")[1]["notes"] == [(7,)]


@pytest.mark.parametrize("remedy", ["open it", "write a table", "write over it"])
def test_a_geopackage_recovers_from_a_kill_as_the_manual_says(sample, tmp_path, remedy):
    path = save(Sample(20).layer(), tmp_path / "db.gpkg", "roads")
    before = disk.dump(path)[1]["roads"]
    subprocess.call([sys.executable, "-c", KILLED, path, HALF_WRITTEN])
    assert (tmp_path / "db.gpkg-journal").exists()
    if remedy == "open it":
        assert QgsVectorLayer(path).featureCount() == 20
    else:
        run("gwr", sample.layer(), OUTPUT=f"{path}|layername=fit" if "table" in remedy else path)
    if remedy == "write over it":
        path = tmp_path / "db_earlier.gpkg"
    else:
        assert not (tmp_path / "db.gpkg-journal").exists()
    tables = disk.dump(path)[1]
    assert tables["roads"] == before and "half" not in tables
