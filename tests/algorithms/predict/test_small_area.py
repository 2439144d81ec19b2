"""Each algorithm through Processing: that its fields and figures are the engine's."""

import numpy as np
from helpers.layers import REPORTS, error, run
from numpy.testing import assert_allclose

import gwr_engine as engine


def test_small_areas(sample):
    areas = np.where(
        np.arange(80) < 10, "unsampled", np.where(sample.coords[:, 0] > 5e5, "east", "west")
    )
    y = np.where(np.arange(80) < 25, np.nan, sample.y)
    result = run("smallarea", sample.layer(y=y, area=areas), AREA_FIELD="area", **REPORTS)
    expected = engine.small_area_totals(engine.GWR(bandwidth=30), sample.coords, sample.X, y, areas)
    assert_allclose(result.numbers("total_ht", "total_ols", "total_gwr"), expected.totals)
    assert (result.cells("area")[1], result.cells("n_units")[1], result.cells("n_sampled")[1]) == (
        "unsampled",
        10,
        0,
    )
    full = run("smallarea", sample.layer(area=areas), AREA_FIELD="area", REPLICATIONS=5, **REPORTS)
    assert (
        full.numbers("rrmse_ht", "rrmse_ols", "rrmse_gwr") > 0
    ).all() and "Bias over the areas" in full.html


def test_small_areas_keep_numeric_ids_and_need_every_class_sampled(sample):
    layer = sample.layer(
        area=np.arange(80) % 12, k=["a"] * 70 + ["b"] * 10, y=[*sample.y[:70], *[None] * 10]
    )
    assert run("smallarea", layer, AREA_FIELD="area").cells("area") == list(range(12))
    assert "class 'b' of 'k' has a dependent" in error(
        "smallarea", layer, AREA_FIELD="area", CATEGORICAL=["k"]
    )
