"""Each algorithm through Processing: that its fields and figures are the engine's."""

from helpers.layers import REPORTS, Sample, run
from numpy.testing import assert_allclose

import gwr_engine as engine


def test_summary_statistics_at_a_target(sample):
    new = Sample(30, seed=2)
    result = run(
        "summarystatistics",
        sample.layer(),
        FIELDS=["x1", "x2"],
        TARGET=new.layer(),
        BANDWIDTH=None,
        **REPORTS,
    )
    expected = engine.SummaryStatistics().compute(sample.coords, sample.X, at=new.coords)
    for name in ("mean", "sd", "skew", "median", "iqr"):
        assert_allclose(result.numbers(f"{name}_x1", f"{name}_x2"), getattr(expected, name))
    assert_allclose(result.numbers("cor_x1_x2"), expected.correlations[:, 0])
    assert result["BANDWIDTH_USED"] == expected.bandwidth
