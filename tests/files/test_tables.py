import shutil
import subprocess
import sys
import zipfile
from itertools import count

import pytest
from helpers import disk

from tools.headless import ROOT

gdal = pytest.importorskip("osgeo.gdal")
ogr = pytest.importorskip("osgeo.ogr")

from gwr_toolbox.algorithms.support.common.gdal_errors import gdal_errors  # noqa: E402
from gwr_toolbox.algorithms.support.output.files import contents, locks, tables  # noqa: E402
from gwr_toolbox.algorithms.support.output.files.failure import FileFailure  # noqa: E402
from gwr_toolbox.algorithms.support.output.files.stored import read_back  # noqa: E402

DRIVERS = {".gpkg": "GPKG", ".sqlite": "SQLite", ".shp": "ESRI Shapefile"}


def create(path, **counts):
    with gdal_errors(FileFailure):
        dataset = ogr.GetDriverByName(DRIVERS[path.suffix]).CreateDataSource(str(path))
        for name, size in counts.items():
            layer = dataset.CreateLayer(name, None, ogr.wkbPoint)
            layer.CreateField(ogr.FieldDefn(f"of_{size}", ogr.OFTInteger))
            layer.StartTransaction()
            for number in range(size):
                feature = ogr.Feature(layer.GetLayerDefn())
                feature.SetField(0, number)
                feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POINT({number} {size})"))
                layer.CreateFeature(feature)
            layer.CommitTransaction()
        layer = dataset = None
    return path


@pytest.fixture(params=[".gpkg", ".sqlite"])
def databases(request, tmp_path):
    return create(tmp_path / f"db{request.param}", other=5, fit=7), create(
        tmp_path / f"new{request.param}", fit=4500
    )


def sizes(database):
    return {name: read_back(database, name).count for name in contents.layer_names(database)}


def test_one_table_is_replaced_and_the_others_stay(databases):
    database, source = databases
    before = disk.dump(database)[1]["other"]
    tables.replace_table(database, source, "fit", [], lambda: None)
    assert sizes(database) == {"other": 5, "fit": 4500}
    schema, rows = disk.dump(database)
    assert rows["other"] == before and rows["fit"] == disk.dump(source)[1]["fit"]
    assert "gwr_" not in str(schema)
    if database.suffix == ".gpkg":
        assert len(rows["rtree_fit_geom_rowid"]) == 4500
    locks.check_replaceable(database)


def test_stopping_at_any_check_changes_nothing(databases):
    database, source = databases
    before = disk.dump(database)
    for checks in count():
        try:
            tables.replace_table(database, source, "fit", [], iter(range(checks)).__next__)
        except (StopIteration, FileFailure):
            locks.check_replaceable(database)
            assert disk.dump(database) == before
        else:
            break
    assert checks > 3


def test_a_disk_that_fills_at_any_point_changes_nothing(databases, tmp_path):
    database, source = databases
    before, whole = disk.dump(database), shutil.copy(database, tmp_path / f"whole{database.suffix}")
    tables.replace_table(whole, source, "fit", [], lambda: None)
    start, end = database.stat().st_size, whole.stat().st_size
    for size in [*range(start, end, (end - start) // 5), end - 1]:
        with disk.full_at(size), pytest.raises(FileFailure):
            tables.replace_table(database, source, "fit", [], lambda: None)
        assert disk.dump(database) == before


KILLED = """
import os, sys
from pathlib import Path
sys.path[:0] = sys.argv[3:]
from tools.headless import import_plugin
import_plugin()
from osgeo import gdal
from gwr_toolbox.algorithms.support.output.files import tables
gdal.SetConfigOption("OGR_SQLITE_PRAGMA", "cache_size=2")  # so that the file itself is changed
gdal.Dataset.CommitTransaction = lambda _: os._exit(9)
tables.replace_table(Path(sys.argv[1]), Path(sys.argv[2]), "fit", [], lambda: None)
"""


def test_a_process_killed_before_the_commit_changes_nothing(databases):
    database, source = databases
    before = disk.dump(database)
    assert subprocess.call([sys.executable, "-c", KILLED, *map(str, (database, source, ROOT))]) == 9
    assert disk.dump(database) == before


@pytest.mark.parametrize("part", [".shp", ".dbf"])
def test_a_shapefile_that_is_cut_short_is_noticed(tmp_path, part):
    path = create(tmp_path / "o.shp", o=50)
    assert [each.values for each in read_back(path, "o").sample] == [[n] for n in range(50)]
    path.with_suffix(part).write_bytes(path.with_suffix(part).read_bytes()[:-3])
    with pytest.raises(FileFailure):
        read_back(path, "o")


def test_the_files_behind_a_folder_an_archive_and_nested_vrts(tmp_path):
    def behind(address, layer=""):
        return {file.name for file in contents.files_behind(str(address), layer)}

    for name in "ab":
        create(tmp_path / f"{name}.shp", layer=3)
    with zipfile.ZipFile(tmp_path / "z.zip", "w") as archive:
        for file in tmp_path.glob("a.*"):
            archive.write(file, file.name)
    for name, source in (("inner", "b.shp"), ("outer", "inner.vrt")):
        (tmp_path / f"{name}.vrt").write_text(
            f'<OGRVRTDataSource><OGRVRTLayer name="b"><SrcDataSource relativeToVRT="1">{source}'
            "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
        )
    b = {"b.shp", "b.shx", "b.dbf"}
    assert behind(tmp_path, "b") == b | {tmp_path.name}
    assert behind(f"/vsizip/{tmp_path.as_posix()}/z.zip/a.shp") == {"z.zip"}
    assert behind(tmp_path / "outer.vrt") == b | {"outer.vrt", "inner.vrt"}


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks open files")
def test_a_file_that_gdal_holds_is_known_to_be_in_use(tmp_path):
    path = create(tmp_path / "o.gpkg", o=3)
    with gdal_errors(FileFailure):
        held = gdal.OpenEx(str(path))
    with pytest.raises(FileFailure, match="in use"):
        locks.check_replaceable(path)
    del held
    locks.check_replaceable(path)


def test_a_message_that_is_not_utf8_is_still_a_failure(tmp_path):
    (tmp_path / "o.vrt").write_bytes(b'<VRTDataset rasterXSize="1" rasterYSize="1"></Caf\xe9>')
    with pytest.raises(FileFailure), gdal_errors(FileFailure):
        gdal.Open(str(tmp_path / "o.vrt"))
