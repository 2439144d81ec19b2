import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from helpers import attributes, disk
from helpers.layers import (
    Feedback,
    Sample,
    dialog,
    error,
    in_project,
    load,
    named_table,
    native,
    run,
    save,
)
from numpy.testing import assert_allclose
from osgeo import ogr
from qgis.core import QgsProject, QgsProviderRegistry, QgsVectorLayer

MAPPING = {"key": "key", "y": "b_x1"}


def column(layer, name):
    return [float(feature[name]) for feature in layer.getFeatures()]


@pytest.mark.parametrize("spelled", ["o.gpkg", "o.shp", "o.csv", "o.geojson", "table"])
def test_appending_keeps_what_was_there(sample, tmp_path, spelled):
    earlier = Sample(20, seed=3)
    path = save(earlier.layer(), tmp_path / spelled.replace("table", "o.gpkg"))
    layer = in_project(QgsVectorLayer(path))
    output = dialog(named_table(path, "o") if spelled == "table" else path, MAPPING)
    feedback, before = Feedback(), disk.snapshot(tmp_path)
    feedback.progressChanged.connect(lambda done: done > 60 and feedback.cancel())
    assert not run("gwr", sample.layer(), feedback=feedback, OUTPUT=output)
    assert len(column(layer, "y")) == 20 and before.keys() <= disk.snapshot(tmp_path).keys()
    result = run("gwr", sample.layer(), OUTPUT=output)
    for each in (layer, result.layer):
        assert_allclose(column(each, "y"), [*earlier.y, *sample.fit().coefficients[:, 1]])


def test_appended_features_take_the_layers_crs(sample, tmp_path):
    path = save(
        native("reprojectlayer", sample.layer(), TARGET_CRS="EPSG:4326"), tmp_path / "o.gpkg"
    )
    result = run("gwr", sample.layer(), OUTPUT=dialog(path, MAPPING))
    layer = result.layer
    east = [feature.geometry().asPoint().x() for feature in layer.getFeatures()]
    assert_allclose(east[80:], east[:80])


def test_an_append_that_fails_midway_adds_nothing_and_keeps_the_result(sample, tmp_path):
    path = save(Sample(20).layer(key=range(60, 80)), tmp_path / "o.gpkg")
    database = ogr.Open(path, 1)
    database.ExecuteSQL("CREATE UNIQUE INDEX once ON o (key)")
    del database
    before = disk.dump(path)[1]["o"]
    message = error("gwr", sample.layer(), OUTPUT=dialog(named_table(path, "o"), MAPPING))
    assert "UNIQUE" in message and "o_kept.gpkg" in message and disk.dump(path)[1]["o"] == before
    assert QgsVectorLayer(str(tmp_path / "o_kept.gpkg")).featureCount() == 80


def test_a_sheet_joins_the_others_in_a_workbook(sample, tmp_path):
    path = save(Sample(20).layer(), tmp_path / "book.xlsx", "mine")
    result = run("gwr", sample.layer(), OUTPUT=dialog(named_table(path, "fit")))
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    assert QgsVectorLayer(f"{path}|layername=mine").featureCount() == 20


def test_gdals_own_memory_is_a_destination(sample):
    result = run("gwr", sample.layer(), OUTPUT="/vsimem/fit.gpkg")
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    assert "overwrite the input" in error("gwr", result.layer, OUTPUT="/vsimem/fit.gpkg")


@pytest.fixture
def postgis():
    """Debian's server, started on a free port of the loopback. Gives its address."""
    extensions = sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control"))
    if not extensions:
        pytest.skip("Debian's PostGIS is not installed")
    programs = Path("/usr/lib/postgresql", extensions[-1].parts[-3], "bin")
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            subprocess.run(
                [programs / program, "-D", folder, *arguments], user=user, cwd=folder, check=True
            )

        call("initdb", "--no-sync", "-A", "trust", "-U", "gwr", "-E", "UTF8", "--no-locale")
        settings = f"-p {port} -h 127.0.0.1 -k {folder} -F"
        call("pg_ctl", "-o", settings, "-l", f"{folder}/log", "-w", "start")
        try:
            client = [
                programs / "psql",
                "-h",
                "127.0.0.1",
                "-p",
                str(port),
                "-U",
                "gwr",
                "postgres",
            ]
            subprocess.run([*client, "-c", "CREATE EXTENSION postgis"], check=True)
            yield f"dbname='postgres' host=127.0.0.1 port={port} user='gwr' password='secret'"
        finally:
            QgsProject.instance().clear()
            call("pg_ctl", "-m", "immediate", "-w", "stop")


def test_postgis(sample, postgis, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    sql = (
        QgsProviderRegistry.instance()
        .providerMetadata("postgres")
        .createConnection(postgis, {})
        .executeSql
    )
    output = f'postgres://{postgis} table="public"."My fit" (geom)'

    def stored():
        tables = sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1")
        assert tables == [["My fit"], ["spatial_ref_sys"]]
        return [value for (value,) in sql('SELECT b_x1 FROM "My fit" ORDER BY id')]

    rich = attributes.layer_with(sample, attributes.KINDS)
    (layer,) = load("gwr", rich, BANDWIDTH=50, OUTPUT=dialog(output))
    assert layer.providerType() == "postgres" and len(layer.styleManager().styles()) == 5
    for kind, (_, _, text) in attributes.KINDS.items():
        assert text in attributes.shown(layer.getFeature(1)[kind]), kind
    assert "overwrite the input" in error("gwr", layer, OUTPUT=dialog(output))

    run("gwr", sample.layer(geom=sample.y), OUTPUT=dialog(output))
    slopes = sample.fit().coefficients[:, 1]
    for values in (stored(), column(layer, "b_x1")):
        assert_allclose(values, slopes)
    assert_allclose(column(layer, "geom_2"), sample.y)
    named = "SELECT relname FROM pg_class UNION SELECT conname FROM pg_constraint"
    parts = {name for (name,) in sql(named) if name.startswith(("gwr_", "My fit"))}
    assert {"My fit_pkey", "My fit_id_seq"} < parts and "gwr_" not in str(parts)

    feedback = Feedback()
    feedback.progressChanged.connect(lambda done: done > 60 and feedback.cancel())
    assert not run("gwr", sample.layer(), feedback=feedback, BANDWIDTH=60, OUTPUT=dialog(output))
    sql('CREATE VIEW needs_it AS SELECT * FROM "My fit"')
    message = error("gwr", sample.layer(), BANDWIDTH=60, OUTPUT=dialog(output))
    assert "depend on it" in message and "secret" not in message
    assert QgsVectorLayer(str(tmp_path / "gwr_result_kept.gpkg")).featureCount() == 80
    assert_allclose(stored(), slopes)

    run("gwr", sample.layer(), OUTPUT=dialog(output, {"b_x1": "y"}))
    assert_allclose(stored(), [*slopes, *sample.y])
    run(
        "stationaritytest",
        sample.layer(),
        OUTPUT=dialog(f'postgres://{postgis} table="public"."t"'),
    )
    assert sql("SELECT count(*) FROM t") == [[3]]
    feedback = Feedback()
    assert "Could not write" in error(
        "gwr", sample.layer(), feedback=feedback, OUTPUT=output.replace("public", "none")
    )
    assert not any("Bandwidth" in line for line in feedback.log)
    assert "keeps its own" in error(
        "gwr", sample.layer(), OUTPUT=output.replace("My fit", "layer_styles")
    )


def test_postgis_tells_null_from_zero(sample, postgis):
    sql = QgsProviderRegistry.instance().providerMetadata("postgres").createConnection(postgis, {})
    output = f'postgres://{postgis} table="public"."t" (geom)'
    columns = {"a": [None, *[0] * 79], "b": [0.0, *[None] * 79], "c": [None, *[False] * 79]}
    layer = sample.layer(**columns)
    run("gwr", layer, OUTPUT=output)
    result = run("gwr", layer, OUTPUT=dialog(output, {name: name for name in columns}))
    assert sql.executeSql("SELECT count(a), count(b), count(c) FROM t") == [[158, 2, 158]]
    assert "Appending" not in result.warnings


@pytest.mark.parametrize("name", ["o.gpkg", "o.shp", "o.geojson"])
def test_appending_tells_when_the_layers_field_changes_a_value(sample, tmp_path, name):
    path = save(Sample(20).layer(), tmp_path / name)
    assert "Appending" not in run("gwr", sample.layer(), OUTPUT=dialog(path, MAPPING)).warnings
    slopes_as_integers = dialog(path, {"key": "b_x1"})
    assert (
        "changed some values of key"
        in run("gwr", sample.layer(), OUTPUT=slopes_as_integers).warnings
    )
