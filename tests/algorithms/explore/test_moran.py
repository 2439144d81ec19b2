"""Each algorithm through Processing: that its fields and figures are the engine's."""

import pytest
from helpers import layers, reference, simulate
from helpers.layers import GEORGIA, REPORTS, error, memory_layer, run
from numpy.testing import assert_allclose

import gwr_engine as engine


class TestAutocorrelation:
    def test_georgia_equals_esda(self):
        counties, theirs = (
            str(reference.path("data/georgia_counties.gpkg")),
            reference.table("reference/esda_georgia_queen"),
        )
        local = run("localmoran", counties, FIELD="PctBach", **REPORTS)
        assert_allclose(
            local.numbers("local_i", "neighbours"), theirs.columns(["local_i", "neighbours"])
        )
        assert local.cells("quadrant") == list(theirs["quadrant"])
        counts = {row["cluster"]: row["none"] for row in local.summary["clusters"]}
        assert counts["HH"] == local.cells("cluster").count("HH") > 0

    def test_georgia_global_and_residual_figures(self):
        whole = run("globalmoran", layers.georgia_counties(), FIELD="PctBach", **REPORTS)
        assert [whole[key] for key in ("MORAN_I", "Z_SCORE", "GEARY_C")] == pytest.approx(
            [0.2486106, 5.3130595, 0.7374229]
        )
        lag = run("globalregression", layers.georgia_counties(), GEORGIA, MODEL=1, **REPORTS)
        assert (lag["RHO"], lag["LOG_LIKELIHOOD"]) == pytest.approx(
            (0.265884, -445.47233), abs=1e-5
        )
        assert lag.summary["fit"]["global"]["moran_z"] == pytest.approx(2.9286, abs=1e-4)

    def test_lloyds_grid_and_null_neighbours(self):
        cells = layers.squares(simulate.grid_places(3), 0.5)
        values = [45, 44, 44, 43, 42, 39, 38, 32, 34]
        result = run(
            "localmoran",
            memory_layer(cells, {"v": values}, kind="Polygon"),
            FIELD="v",
            NEIGHBOURS=2,
        )
        assert result.numbers("local_i")[4] == pytest.approx(-0.0528, abs=5e-5)
        values[1] = values[3] = None
        result = run(
            "localmoran",
            memory_layer(cells, {"v": values}, kind="Polygon"),
            FIELD="v",
            NEIGHBOURS=2,
        )
        assert result.cells("cluster")[:2] == ["isolated", None]
        assert result.cells("status")[:2] == ["isolated", "missing v"]

    def test_curves_z_values_and_slivers(self):
        shapes = [
            "CurvePolygonZ(CompoundCurveZ(CircularStringZ(0 0 1,1 1 1,0 2 1),(0 2 1,0 0 1)))",
            "CurvePolygonZ(CompoundCurveZ(CircularStringZ(0 2 1,1 1 1,0 0 1),"
            "(0 0 1,3 0 1,3 2 1,0 2 1)))",
            "CurvePolygonZ((3 0.5 1,4 0.5 1,4 1 1,3 1 1,3 0.5 1))",
            "CurvePolygonZ((4.01 0 1,5 0 1,5 2 1,4.01 2 1,4.01 0 1))",
        ]
        layer = memory_layer(shapes, {"v": [1, 5, 2, 8]}, kind="CurvePolygonZ")
        for tolerance, counts in ((0, [1, 2, 1, 0]), (0.02, [1, 2, 2, 1])):
            result = run("localmoran", layer, FIELD="v", NEIGHBOURS=2, SNAP_TOLERANCE=tolerance)
            assert result.cells("neighbours") == counts

    @pytest.mark.parametrize(
        ("parameters", "build"),
        [
            ({}, engine.Neighbours.nearest),
            ({"NEIGHBOURS": 3, "K": 3}, lambda coords: engine.Neighbours.nearest(coords, 3)),
            (
                {"NEIGHBOURS": 4, "ROW_STANDARDIZE": False},
                lambda coords: engine.Neighbours.within(coords, row_standardize=False),
            ),
            (
                {"NEIGHBOURS": 5, "DISTANCE": 9000},
                lambda coords: engine.Neighbours.gaussian(coords, 9000),
            ),
        ],
    )
    def test_neighbour_parameters(self, sample, parameters, build):
        result = run(
            "localmoran", sample.layer(), FIELD="y", SEED=3, PERMUTATIONS=199, **parameters
        )
        expected = engine.local_moran(sample.y, build(sample.coords), 199, 3)
        for name in ("local_i", "lag", "z_score", "p_sim"):
            assert_allclose(result.numbers(name), getattr(expected, name))

    @pytest.mark.parametrize("algorithm", ["localmoran", "globalmoran"])
    def test_errors(self, sample, algorithm):
        assert "'c' is constant" in error(algorithm, sample.layer(c=[1] * 80), FIELD="c")
        assert "need polygons" in error(algorithm, sample.layer(), FIELD="y", NEIGHBOURS=1)
        assert "No feature has a neighbour" in error(
            algorithm, sample.layer(), FIELD="y", NEIGHBOURS=4, DISTANCE=1
        )

    def test_too_few_permutations_for_the_correction(self, sample):
        result = run("localmoran", sample.layer(), FIELD="y", CORRECTION=1, PERMUTATIONS=99)
        assert "nothing can ever be significant" in result.warnings
