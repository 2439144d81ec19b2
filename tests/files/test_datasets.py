import pytest
from gwr_toolbox.algorithms.support.output.files import datasets


def make(folder, names):
    for name in names.split():
        (folder / name).write_text(name)


@pytest.mark.parametrize(
    ("present", "target", "stranger", "owner"),
    [
        ("area.shp area.prj", "area.bil", "area.prj", "area.shp"),
        ("area.shp", "area.bil", "area.prj", "area.shp"),
        ("area.SHP", "area.dbf", "area.dbf", "area.shp"),
        ("dem.flt dem.hdr", "dem.bil", "dem.hdr", "dem.flt"),
        ("dem dem.hdr", "dem.bil", "dem.hdr", None),
        ("towns.dbf", "towns.shp", "towns.dbf", None),
        ("survey.dat survey.tab", "survey.tab", "survey.dat", None),
        ("a.csv a.prj", "a.shp", "a.prj", None),
        ("db.gpkg", "db.gpkg-wal", "db.gpkg-wal", "db.gpkg"),
        ("dem.tif", "dem.tif.aux.xml", "dem.tif.aux.xml", "dem.tif"),
    ],
)
def test_another_data_sets_file_is_known(tmp_path, present, target, stranger, owner):
    make(tmp_path, present)
    main = tmp_path / target
    file, found = datasets.foreign_file(main, datasets.written_files(main))
    assert (file.name, found and found.name.lower()) == (stranger, owner)


@pytest.mark.parametrize(
    ("present", "target", "replaced"),
    [
        (
            "o.shp o.shx o.dbf o.prj o.qix o.qml o.csv o.html o2.shp",
            "o.shp",
            "o.shp o.shx o.dbf o.prj o.qix",
        ),
        ("o.SHP o.SHX o.DBF", "o.shp", "o.shp o.shx o.dbf"),
        ("o.shx o.dbf", "o.shp", "o.shx o.dbf"),
        ("o.shp o.prj o.csv o.csvt", "o.csv", "o.csv o.csvt"),
        ("o.tif o.tif.aux.xml o.tif.ovr o.img", "o.tif", "o.tif o.tif.aux.xml o.tif.ovr"),
        ("o.2020.gpkg o.2020.gpkg-wal o.gpkg", "o.2020.gpkg", "o.2020.gpkg o.2020.gpkg-wal"),
        ("o.qix", "o.shp", ""),
    ],
)
def test_a_data_set_replaces_its_own_files_alone(tmp_path, present, target, replaced):
    make(tmp_path, present)
    main = tmp_path / target
    assert datasets.foreign_file(main, datasets.written_files(main)) is None
    assert sorted(f.name.lower() for f in datasets.replaced_files(main)) == sorted(replaced.split())


def test_case_counts_as_the_file_system_counts_it(tmp_path):
    make(tmp_path, "a.gpkg")
    other = tmp_path / "A.GPKG"
    assert datasets.same_file(tmp_path / "a.gpkg", other) == other.exists()
    assert datasets.same_file(tmp_path / "new.gpkg", tmp_path / "x" / ".." / "new.gpkg")
