"""Each algorithm through Processing: that its fields and figures are the engine's."""

import sys

import pytest
from helpers.layers import REPORTS, run


def test_the_report_is_self_contained(sample):
    html = run("gwr", sample.layer(), BANDWIDTH=None, **REPORTS).html
    assert html.count("<img") == html.count('src="data:image/png') == 8
    assert "href=" not in html and "<script" not in html


def test_without_matplotlib_the_report_keeps_its_tables(sample, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backends.backend_agg", None)
    html = run("gwr", sample.layer(), **REPORTS).html
    assert "<img" not in html and "matplotlib is not installed" in html and "Lower quartile" in html


@pytest.mark.parametrize("algorithm", ["predict", "summarystatistics"])
def test_a_report_of_targets_that_get_no_value(sample, algorithm):
    target = sample.layer(sample.coords + 1e6)
    settings = {"TARGET": target, "FIELDS": ["y", "x1"], "BANDWIDTH_TYPE": 1, "BANDWIDTH": 5e4}
    result = run(algorithm, sample.layer(), **settings, **REPORTS)
    assert "no neighbours within the bandwidth" in result.html and "<img" in result.html
