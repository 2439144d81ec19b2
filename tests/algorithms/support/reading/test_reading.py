import numpy as np
import pytest
from gwr_toolbox.algorithms.support.common.compat import new_field
from helpers import dense, layers
from helpers.layers import CRS, REPORTS, Sample, error, in_project, memory_layer, run, save
from numpy.testing import assert_allclose
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeatureSourceDefinition,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)

from gwr_engine import GWR


def assert_matches(result, sample, rows=slice(None), **settings):
    assert result.cells("key") == list(np.arange(len(sample.y))[rows])
    assert_allclose(result.slopes, sample.fit(rows, **settings).coefficients[:, 1:], rtol=1e-6)


class TestSources:
    @pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
    def test_files(self, sample, tmp_path, suffix):
        assert_matches(run("gwr", save(sample.layer(), tmp_path / f"in.{suffix}")), sample)

    @pytest.mark.parametrize("types", ["yes", "no"])
    def test_delimited_text(self, sample, tmp_path, types):
        path, table = (
            tmp_path / "in.csv",
            np.column_stack([sample.coords, *sample.columns.values()]),
        )
        np.savetxt(path, table, "%.10g", ",", header="east,north,key,y,x1,x2", comments="")
        uri = f"{path.as_uri()}?xField=east&yField=north&crs={CRS}&detectTypes={types}"
        result = run("gwr", QgsVectorLayer(uri, "text", "delimitedtext"))
        assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
        assert "QGIS left" not in result.warnings
        path.write_text(path.read_text() + "n/a,5e6,80,1,1,1\n")
        assert "QGIS left 1 rows" in run("gwr", QgsVectorLayer(uri, "t", "delimitedtext")).warnings

    def test_a_column_that_qgis_renamed_for_its_case_is_named(self, sample, tmp_path):
        path, table = tmp_path / "in.csv", np.column_stack([sample.coords, sample.y, sample.X])
        np.savetxt(path, table, "%.10g", ",", header="X,Y,y,x1,x2", comments="")
        uri = f"{path.as_uri()}?xField=X&yField=Y&crs={CRS}"
        layer = QgsVectorLayer(uri, "text", "delimitedtext")
        assert "so 'Y' is used" in run("gwr", layer).warnings
        meant = run("gwr", layer, DEPENDENT="y_1", EXPLANATORY=["X1", "x2"])
        assert "is used" not in meant.warnings
        assert_allclose(meant.slopes, sample.fit().coefficients[:, 1:])

    def test_virtual_layer_in_another_order(self, sample):
        in_project(sample.layer())
        virtual = QgsVectorLayer(
            "?query=select * from layer order by key desc&geometry=geometry:1:32632", "v", "virtual"
        )
        assert_matches(run("gwr", virtual), sample, slice(None, None, -1))

    def test_joined_and_expression_fields(self, sample):
        table = {"id": range(79, -1, -1), "x1": [str(value) for value in sample.X[::-1, 0]]}
        joined = in_project(memory_layer([None] * 80, table, kind="None"))
        own = {"key": range(80), "y": sample.y, "half": sample.X[:, 1] / 2}
        layer, join = in_project(memory_layer(sample.coords, own)), QgsVectorLayerJoinInfo()
        join.setJoinLayer(joined)
        join.setJoinFieldName("id")
        join.setTargetFieldName("key")
        join.setPrefix("")
        layer.addJoin(join)
        layer.addExpressionField("half * 2", new_field("x2", float))
        assert_matches(run("gwr", layer), sample)

    def test_filter_and_gaps_in_ids(self, sample, tmp_path):
        layer = QgsVectorLayer(save(sample.layer(), tmp_path / "in.gpkg"))
        layer.dataProvider().deleteFeatures([1, 2, 3])
        layer.setSubsetString("key % 5 <> 0")
        assert_matches(run("gwr", layer), sample, [k for k in range(3, 80) if k % 5])

    @pytest.mark.parametrize("stored", [False, True])
    def test_selection(self, sample, tmp_path, stored):
        layer = in_project(
            QgsVectorLayer(save(sample.layer(), tmp_path / "a.shp")) if stored else sample.layer()
        )
        selected = QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True)
        assert "nothing selected" in error("gwr", selected)
        layer.selectByExpression("key % 3 <> 0")
        assert_matches(run("gwr", selected), sample, np.arange(80) % 3 != 0)

    def test_unsaved_edits(self, sample, tmp_path):
        layer = in_project(QgsVectorLayer(save(sample.layer(), tmp_path / "in.gpkg")))
        layer.startEditing()
        last, added = layer.getFeature(80), QgsFeature(layer.fields())
        added.setGeometry(last.geometry())
        added.setAttributes(["Autogenerate", *last.attributes()[1:]])
        layer.deleteFeature(80)
        layer.addFeature(added)
        sample.y[4] = 9.5
        layer.changeAttributeValue(5, layer.fields().indexOf("y"), 9.5)
        order = [feature["key"] for feature in layer.getFeatures()]
        assert sorted(order) == list(range(80))
        assert_matches(run("gwr", layer, OUTPUT=tmp_path / "out.gpkg"), sample, order)
        assert layer.isModified()
        layer.rollBack()


class TestValues:
    @pytest.mark.parametrize(
        "write",
        [
            lambda v: f" {v:.1f} ",
            lambda v: f"{v:.1f}".replace(".", ","),
            lambda v: f"{v:,.1f}".replace(",", " ").replace(".", ","),
            lambda v: f"{v:,.1f}",
            lambda v: f"{v:.6e}",
            lambda v: f"{v:.1f}".replace("-", "\u2212"),
        ],
    )
    def test_numbers_as_text(self, sample, write):
        sample.X[:, 0] = np.round(sample.X[:, 0] * 1000, 1)
        assert_matches(
            run("gwr", sample.layer(x1=[write(value) for value in sample.X[:, 0]])), sample
        )

    def test_ambiguous_and_mixed_columns(self, sample):
        texts = [f"{1 + row % 9},{100 + row * 7}" for row in range(80)]
        assert "'1,100', which is ambiguous" in error("gwr", sample.layer(x1=texts))
        assert "mixes decimal commas and points" in error(
            "gwr", sample.layer(x1=["1,5", "2.5"] * 40)
        )
        points = [text.replace(",", ".") for text in texts]
        assert "read as decimal points" in run("gwr", sample.layer(x1=points)).warnings

    def test_missing_values_are_skipped_kept_and_counted(self, sample):
        x1 = [None, "", "NA", "n/a", *map(str, sample.X[4:, 0])]
        y = [*sample.y[:4], np.nan, np.inf, None, *sample.y[7:]]
        shapes = [*sample.coords[:7], None, "Point EMPTY", *sample.coords[9:]]
        result = run("gwr", sample.layer(shapes, x1=x1, y=y))
        reasons = ["missing x1"] * 4 + ["missing y"] * 3 + ["no geometry"] * 2
        assert result.cells("status") == reasons + ["ok"] * 71
        assert result.cells("b_x1")[:9] == result.cells("sig_x1")[:9] == [None] * 9
        assert_allclose(result.slopes[9:], sample.fit(slice(9, None)).coefficients[:, 1:])
        assert (result["N_USED"], result["N_SKIPPED"]) == (71, 9) and "9 of 80" in result.warnings

    def test_other_text_names_the_field_feature_and_value(self, sample):
        message = error(
            "gwr", sample.layer(x1=[*map(str, range(6)), "12 kg", *map(str, range(73))])
        )
        assert "field 'x1', feature 7 has '12 kg'" in message and "CATEGORICAL" not in message
        assert "CATEGORICAL" in error("gwr", sample.layer(x1=["clay", "sand"] * 40))

    @pytest.mark.parametrize("code", [-9999.0, -999.0])
    def test_a_missing_value_code_is_warned_of(self, sample, code):
        assert (
            "missing-value code" in run("gwr", sample.layer(x1=[code, *sample.X[1:, 0]])).warnings
        )
        assert (
            "missing-value"
            not in run("gwr", sample.layer(x1=[code, *sample.X[1:, 0] * 1e4])).warnings
        )

    @pytest.mark.parametrize("write", [bool, lambda flag: str(bool(flag))])
    def test_booleans(self, sample, write):
        sample.X[:, 1] = sample.X[:, 1] > 0
        assert_matches(
            run("gwr", sample.layer(x2=[write(flag) for flag in sample.X[:, 1]])), sample
        )

    def test_categories_are_dummies_against_the_commonest(self, sample):
        soil = np.array(["clay", "sand", "sand", " peat"] * 20)
        result = run("gwr", sample.layer(soil=soil), CATEGORICAL=["soil"], BANDWIDTH=60, **REPORTS)
        X = np.column_stack([sample.X, soil == "clay", soil == " peat"])
        expected = GWR(bandwidth=60).fit(sample.coords, X, sample.y).coefficients[:, 3:]
        assert_allclose(result.numbers("b_soil_clay", "b_soil_peat"), expected)
        assert "Reference class of soil</td><td>sand" in result.html
        assert "looks like an id" in error("gwr", sample.layer(), CATEGORICAL=["key"])

    @pytest.mark.parametrize("algorithm", ["gwr", "robustgwr", "mixedgwr"])
    def test_a_class_is_never_set_against_another_than_the_reference(self, algorithm):
        sample = Sample(400)
        kinds = np.where(sample.coords[:, 0] < 5e5, "ref", ["B", "C"] * 200)
        effects = 5 * (kinds == "B") + 20 * (kinds == "C")
        layer = sample.layer(k=kinds, y=10 + effects + sample.X[:, 0] + 0.01 * sample.y)
        settings = {"CATEGORICAL": ["k"], "GLOBAL_TERMS": ["x2"], "BANDWIDTH": 60}
        result = run(algorithm, layer, **settings)
        estimates, east = result.numbers("b_const", "b_k_B", "b_k_C"), sample.coords[:, 0] > 54e4
        assert np.isnan(estimates[east]).all() and np.isfinite(result.slopes).all()
        assert np.nanmax(np.abs(estimates - [10, 5, 20])) < 1
        assert set(np.array(result.cells("status"))[east]) == {"not estimable: const, k_B, k_C"}
        if algorithm == "gwr":
            predicted = run("predict", layer, TARGET=layer, **settings).numbers("predicted")
            assert_allclose(predicted, result.numbers("fitted"))
            assert min(run("stationaritytest", layer, **settings).numbers("f3_p")[3:]) > 0.001

    def test_spellings_of_a_class(self, sample):
        soil = ["L\u00f6ss", "Lo\u0308ss", "clay", "Clay."] * 20
        result = run("gwr", sample.layer(soil=soil), CATEGORICAL=["soil"], BANDWIDTH=60)
        assert [name for name in result.fields if name.startswith("b_soil")] == [
            "b_soil_Clay.",
            "b_soil_clay",
        ]
        assert "classes 'Clay.', 'clay', which are kept apart" in result.warnings

    def test_prior_weights(self, sample):
        weights = np.arange(80.0)
        result = run("gwr", sample.layer(), WEIGHT="key")
        expected = GWR(bandwidth=30).fit(
            sample.coords[1:], sample.X[1:], sample.y[1:], weights=weights[1:]
        )
        assert result.cells("status")[0] == "zero weight"
        assert_allclose(result.slopes[1:], expected.coefficients[:, 1:])
        assert "Feature 1 of" in error("gwr", sample.layer(w=weights - 1), WEIGHT="w")


SHAPES = {
    "PointZM": "PointZM({x} {y} 5 6)",
    "MultiPoint": "MultiPoint(({w} {y}),({e} {y}))",
    "LineStringZ": "LineStringZ({w} {s} 1,{e} {n} 90)",
    "CircularString": "CircularString({w} {y},{e} {y},{w} {y})",
    "MultiPolygon": "MultiPolygon((({w} {s},{x} {s},{w} {y},{w} {s})),"
    "(({e} {n},{x} {n},{e} {y},{e} {n})))",
    "CurvePolygon": "CurvePolygon(CircularString({w} {y},{x} {n},{e} {y},{x} {s},{w} {y}))",
    "Polygon": "Polygon(({w} {s},{e} {n},{e} {s},{w} {n},{w} {s}))",  # a bow tie
}


class TestGeometry:
    @pytest.mark.parametrize("kind", SHAPES)
    def test_is_used_and_written_back_unchanged(self, sample, tmp_path, kind):
        shapes = [
            SHAPES[kind].format(x=x, y=y, w=x - 8, e=x + 8, s=y - 8, n=y + 8)
            for x, y in sample.coords
        ]
        result = run(
            "gwr",
            sample.layer(shapes, kind=kind),
            OUTPUT=tmp_path / "o.gpkg",
            SUMMARY=tmp_path / "s.json",
        )
        assert_matches(result, sample)
        layer = result.layer
        written = [feature.geometry().asWkb() for feature in layer.getFeatures()]
        assert written == [QgsGeometry.fromWkt(shape).asWkb() for shape in shapes]

    @pytest.mark.parametrize("corner", [(179.5, -20), (0, 89)], ids=["antimeridian", "pole"])
    def test_great_circles(self, sample, corner):
        places = (sample.coords - [450_000, 5e6]) / 1e5 * [1 if corner[0] else 360, 1] + corner
        places[:, 0] = (places[:, 0] + 180) % 360 - 180
        result = run(
            "gwr", sample.layer(places, "EPSG:4326"), BANDWIDTH_TYPE=1, BANDWIDTH=9e4, **REPORTS
        )
        W = dense.weights(places, 9e4, adaptive=False, metric="great_circle")
        assert_allclose(
            result.slopes, dense.gwr(W, sample.X, sample.y).coefficients[:, 1:], rtol=1e-6
        )
        assert "great circles" in result.log and "degrees" not in result.warnings

    def test_a_polygon_split_at_the_antimeridian_stays_there(self, sample):
        places = (sample.coords - [450_000, 5e6]) / 1e5 + [179, 0]
        places[0] = 180, 0.5
        shapes = [
            shape.replace("Polygon(", "MultiPolygon((") + ")"
            for shape in layers.squares(places, 0.001)
        ]
        shapes[0] = (
            "MultiPolygon(((179 0,180 0,180 1,179 1,179 0)),((-180 0,-179 0,-179 1,-180 1,-180 0)))"
        )
        result = run("gwr", sample.layer(shapes, "EPSG:4326", "MultiPolygon"))
        sample.coords = places
        assert_matches(result, sample, metric="great_circle")

    def test_a_distance_in_degrees_is_pointed_out(self, sample):
        layer = sample.layer((sample.coords - [450_000, 5e6]) / 1e4, "EPSG:4326")
        assert "looks like degrees" in error("gwr", layer, BANDWIDTH_TYPE=1, BANDWIDTH=2.5)
        assert (
            "looks like degrees"
            in run("gwr", layer, BANDWIDTH_TYPE=1, BANDWIDTH=None, BANDWIDTH_MIN=2).warnings
        )
        assert "needs a projected CRS" in error("gwr", layer, METRIC=1)

    def test_degrees_that_are_no_degrees_name_a_feature(self, sample):
        assert "Feature 1 of 'layer': its coordinates are not" in error(
            "gwr", sample.layer(crs="EPSG:4326")
        )

    @pytest.mark.parametrize(
        ("crs", "unit", "distorted"),
        [
            ("", "map units", False),
            (CRS, "metres", False),
            ("EPSG:2263", "feet", False),
            ("EPSG:3857", "metres", True),
        ],
    )
    def test_units_and_distortion(self, sample, crs, unit, distorted):
        result = run("gwr", sample.layer(crs=crs), BANDWIDTH_TYPE=1, BANDWIDTH=60_000)
        assert_matches(result, sample, adaptive=False, bandwidth=60_000)
        assert f"60000 {unit}" in result.log and ("distorts" in result.warnings) == distorted

    def test_a_table_names_the_tool_that_makes_points(self, sample):
        message = error("gwr", sample.layer([None] * 80, kind="None"))
        tool = QgsApplication.processingRegistry().algorithmById(
            "native:createpointslayerfromtable"
        )
        assert tool.displayName() in message


class TestDesigns:
    def test_more_features_at_one_address_than_neighbours(self, sample):
        sample.coords[:40] = sample.coords[0]
        result = run("gwr", sample.layer())
        assert_matches(result, sample)
        assert "share one place" in result.warnings

    @pytest.mark.parametrize("case", ["dummy", "rare", "island"])
    def test_terms_that_cannot_be_estimated_are_null_with_a_status(self, case):
        sample, settings = Sample(1000), {"BANDWIDTH": None}
        if case == "island":
            sample.coords[0] += 3e5
            settings["BANDWIDTH_TYPE"] = 1
        x2 = {
            "dummy": sample.coords[:, 0] > 5e5,
            "rare": np.arange(1000) < 2,
            "island": sample.X[:, 1],
        }
        result = run("gwr", sample.layer(x2=x2[case] * 1.0), **settings)
        missing = np.isnan(result.numbers("b_x2"))
        assert (
            0 < missing.sum() < 1000
            and np.isfinite([*result.numbers("fitted"), result["AICC"]]).all()
        )
        assert [status.endswith("x2") for status in result.cells("status")] == list(missing)
        assert "cannot be estimated" in result.warnings

    @pytest.mark.parametrize(
        ("parameters", "message"),
        [
            ({"EXPLANATORY": ["x1", "same"]}, "'same' is constant"),
            ({"DEPENDENT": "same"}, "dependent variable is constant"),
            ({"EXPLANATORY": ["x1", "x2", "sum"]}, "'sum' is exactly collinear with 'x1', 'x2'"),
            ({"EXPLANATORY": ["x1", "y"]}, "'y' is among the explanatory"),
            ({"EXPLANATORY": ["x9"]}, "has no field 'x9'"),
            ({"EXPLANATORY": ["few"]}, "too few observations: 4 usable"),
            ({"BANDWIDTH": 2}, "too few for 3 terms"),
            ({"BANDWIDTH": 81}, "only 80 usable"),
            ({"BANDWIDTH": -5}, "(BANDWIDTH) is -5. Give a number of at least 0"),
            ({"BANDWIDTH": "50,5"}, "(BANDWIDTH) is '50,5'. Give a number"),
            ({"BANDWIDTH": [50]}, "(BANDWIDTH) is [50]. Give a number"),
            ({"BANDWIDTH_MIN": 50, "BANDWIDTH_MAX": 40}, "above the maximum"),
            ({"EXPOSURE": "key"}, "needs the Poisson family"),
            ({"FAMILY": 1}, "of 'layer' (y): the count is negative"),
        ],
    )
    def test_impossible_models_are_refused_before_any_output(
        self, sample, tmp_path, parameters, message
    ):
        few = [1.0, 2.0, 4.0, 8.0] + [None] * 76
        layer = sample.layer(same=[2.0] * 80, sum=sample.X.sum(axis=1) + 1, few=few)
        assert message in error("gwr", layer, OUTPUT=tmp_path / "out.gpkg", **parameters)
        assert not list(tmp_path.iterdir())

    def test_limits(self):
        sample = Sample(300)
        many = {f"v{number}": values for number, values in enumerate(np.eye(300)[:101])}
        assert "the limit is 100" in error("gwr", sample.layer(**many), EXPLANATORY=list(many))
        assert "to 99,999" in error("localmoran", sample.layer(), FIELD="y", PERMUTATIONS=10**6)


@pytest.mark.parametrize("algorithm", sorted(set(layers.ALGORITHMS) - {"sampledata", "rastergwr"}))
def test_every_algorithm_reads_the_same_way(sample, algorithm):
    texts = ["NA", *(str(value).replace(".", ",") for value in sample.y[1:])]
    messy = sample.layer([*sample.coords[:-1], None], y=texts)
    result = run(algorithm, messy, layers.needs(algorithm, messy), SUMMARY="TEMPORARY_OUTPUT")
    if algorithm == "smallarea":  # there, a missing y is a unit outside the sample
        assert result["N_SKIPPED"] == 1
        return
    clean = layers.native("extractbyexpression", sample.layer(), EXPRESSION="key % 79 > 0")
    expected = run(algorithm, clean, layers.needs(algorithm, clean), SUMMARY="TEMPORARY_OUTPUT")
    assert result["N_SKIPPED"] == 2
    results = [each.summary["results"] | {"N_SKIPPED": 0} for each in (result, expected)]
    assert results[0] == pytest.approx(results[1])


@pytest.mark.parametrize(
    "text", ["X;Y;y\n1;2;3\n", "Sales\nX,Y,y\n1,2,3\n", 'X,Y,y\n"1,000","2,000",3\n', "X,Y,y\n"]
)
def test_a_text_file_whose_coordinates_qgis_cannot_read_is_named(tmp_path, text):
    (tmp_path / "in.csv").write_text(text)
    layer = QgsVectorLayer(
        f"{(tmp_path / 'in.csv').as_uri()}?xField=X&yField=Y", "in", "delimitedtext"
    )
    assert "read no coordinates from the text file" in error("gwr", layer)
