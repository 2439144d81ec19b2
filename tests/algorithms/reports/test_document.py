"""Each algorithm through Processing: that its fields and figures are the engine's."""

import json
import re
import sys
from html import escape, unescape
from pathlib import Path

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.output.finishing.script import shareable_address
from gwr_toolbox.algorithms.support.running.sources import source_of
from helpers import layers
from helpers.layers import REPORTS, run
from qgis.core import QgsProcessingFeatureSourceDefinition


def test_the_report_is_self_contained(sample):
    html = run("gwr", sample.layer(), BANDWIDTH=None, **REPORTS).html
    assert html.count("<img") == html.count('src="data:image/png') == 10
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
    assert "no neighbours within the bandwidth" in result.html and "<h2>Maps" not in result.html


@pytest.mark.parametrize("algorithm", layers.ALGORITHMS)
def test_a_report_opens_with_findings_and_its_script_repeats_the_run(sample, algorithm):
    layer = layers.in_project(sample.layer())
    layer.setName('Bob\'s "sales"')
    result = run(algorithm, layer, layers.needs(algorithm, layer), **REPORTS)
    html, findings = result.html, result.summary["findings"]
    assert findings and html.index(escape(findings[0])) < html.index("<h2>")
    headings = re.findall("<h2>(.*?)</h2>", html)
    assert headings[-1] == "Settings" and ("Methods" in headings) == (algorithm != "sampledata")
    words = re.sub(
        r"<img .*?>|<style>.*?</style>|doi:[^<]*",
        "",
        html.partition("<h2>Repeat this run")[0],
        flags=re.S,
    )
    assert not re.search(r"\d\.\d*[1-9]\d{4}|\bnan\b|\bNone\b", words)

    names = {}
    exec(unescape(re.search("<pre>(.*?)</pre>", html, re.S)[1]), names)
    again = json.loads(Path(names["result"]["SUMMARY"]).read_text(encoding="utf-8"))
    assert again["settings"] == result.summary["settings"] and again["findings"] == findings


def test_the_checks_and_the_maps_come_before_the_tables(sample):
    headings = re.findall("<h2>(.*?)</h2>", run("gwr", sample.layer(), **REPORTS).html)
    order = [headings.index(name) for name in ("Checks", "Maps", "Fit", "Methods", "Settings")]
    assert order == sorted(order)


def test_a_variable_that_is_significant_nowhere_gets_no_map(sample):
    noise = np.random.default_rng(5).normal(size=80)
    html = run(
        "gwr", sample.layer(z=noise), EXPLANATORY=["x1", "z"], ERRORS=1, CORRECTION=2, **REPORTS
    ).html
    assert "Coefficient of x1" in html and "Coefficient of z" not in html


def test_local_morans_report_says_what_chance_would_give(sample):
    result = run("localmoran", sample.layer(y=sample.coords[:, 0]), FIELD="y", **REPORTS)
    assert "p &lt; 0.001" in result.html and "Chance alone would give about 8," in result.html
    assert re.findall("<figcaption>(.*?)<", result.html)[:3] == [
        *("Clusters", "Significance", "Moran scatter plot")
    ]


@pytest.mark.parametrize(
    ("provider", "uri"),
    [
        ("postgres", "dbname='a' password='b'"),
        ("ogr", "PG:dbname=a password=b"),
        ("ogr", "/vsicurl/https://a:b@c.invalid/d"),
    ],
)
def test_no_address_of_a_server_goes_into_a_report(provider, uri):
    assert shareable_address(source_of("", provider, uri)) == ""


def test_the_script_takes_the_same_layer_and_stops_at_another_filter(sample):
    namesake, layer = (layers.in_project(sample.layer()) for _ in range(2))
    namesake.setSubsetString("key < 50")
    layer.setSubsetString("key < 60")
    result, names = run("gwr", layer, **REPORTS), {}
    assert result.summary["settings"]["input_filter"] == "key < 60"
    script = unescape(re.search("<pre>(.*?)</pre>", result.html, re.S)[1])
    exec(script, names)
    assert names["result"]["N_USED"] == 60
    layer.setSubsetString("")
    with pytest.raises(LookupError, match="key < 60"):
        exec(script, {})


@pytest.mark.parametrize(
    ("attribute", "value", "key"),
    [
        ("selectedFeaturesOnly", True, "selected"),
        ("featureLimit", 60, "limit"),
        ("filterExpression", "\"key\" < 60 and 'a' < 'b'", "expression"),
    ],
)
def test_the_report_the_script_and_the_record_tell_of_any_part(sample, attribute, value, key):
    layer = layers.in_project(sample.layer())
    layer.selectByExpression("key < 60")
    part, names = QgsProcessingFeatureSourceDefinition(layer.id()), {}
    if not hasattr(part, attribute):
        pytest.skip("Processing has a feature filter from QGIS 3.32.")
    setattr(part, attribute, value)
    result = run("gwr", part, **REPORTS)
    assert result.summary["settings"][f"input_{key}"] == value
    exec(unescape(re.search("<pre>(.*?)</pre>", result.html, re.S)[1]), names)
    assert names["result"]["N_USED"] == 60
    (loaded,) = layers.load("gwr", part)
    assert json.loads(loaded.customProperty("gwr/record"))["of_a_selection"]


def test_the_verdict_names_the_model_that_it_compares_with(sample):
    durbin = run("globalregression", sample.layer(), MODEL=3, **REPORTS)
    assert "the same variables and their lags" in durbin.summary["findings"][0]
    mixture = run("randomcoefficients", sample.layer(y=sample.y + [40, 0, 0, 0] * 20), **REPORTS)
    assert re.search("75% and 25% of them.*below that of one", mixture.summary["findings"][0])
