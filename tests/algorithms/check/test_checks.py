"""Each algorithm through Processing: that its fields and figures are the engine's."""

import numpy as np
import pytest
from helpers.layers import REPORTS, run
from numpy.testing import assert_allclose

import gwr_engine as engine


def test_stationarity_and_collinearity(sample):
    fit, tests = sample.fit(), run("stationaritytest", sample.layer(), **REPORTS)
    leung = engine.leung_tests(fit)
    assert_allclose(tests.numbers("mc_p"), engine.monte_carlo_test(fit).p)
    assert_allclose(
        tests.numbers("f3", "f3_df1", "f3_df2", "f3_p"),
        [(t.statistic, t.df1, t.df2, t.p) for t in leung.f3],
    )
    assert (tests["F1"], tests["F2_P"]) == pytest.approx((leung.f1.statistic, leung.f2.p))
    assert "Found to vary: x1" in tests.html
    result, expected = (
        run("collinearity", sample.layer(), **REPORTS),
        engine.local_collinearity(fit),
    )
    columns = result.numbers(
        "cond_num", "vif_x1", "vif_x2", "vdp_const", "vdp_x1", "vdp_x2", "cor_x1_x2"
    )
    assert_allclose(
        columns,
        np.column_stack(
            [expected.condition_numbers, expected.vifs, expected.vdps, expected.correlations]
        ),
    )


def test_a_rare_class_leaves_the_other_collinearity_figures(sample):
    plain = run("collinearity", sample.layer())
    result = run(
        "collinearity", sample.layer(k=["rare"] + ["usual"] * 79), CATEGORICAL=["k"], **REPORTS
    )
    absent, fields = np.isnan(result.numbers("vif_k_rare")), ("cond_num", "vif_x1", "vdp_x2")
    assert 0 < absent.sum() < 80 and result.html
    assert_allclose(result.numbers(*fields)[absent], plain.numbers(*fields)[absent], atol=1e-9)
