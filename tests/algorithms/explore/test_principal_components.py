import re
from html import escape

import numpy as np
import pytest
from gwr_toolbox.algorithms.reports.colours import NO_VALUE, of_class
from gwr_toolbox.algorithms.reports.prose.numbers import rounded
from gwr_toolbox.panel.equation import equation_html, verdicts_html
from gwr_toolbox.panel.result import Result
from helpers.layers import REPORTS, colours, error, load, memory_layer, run

from gwr_engine import principal_components
from tools.structures import structured

NAMES = ["rent", "jobs", "<b>cars", "age"]
MODEL = {"FIELDS": NAMES, "BANDWIDTH": 60}


def layer_of(kind="turning", **changed):
    coords, X = structured(kind, 2)
    return memory_layer(coords + [4e5, 5e6], dict(zip(NAMES, X.T)) | changed)  # noqa: RUF005


def test_the_fields_are_the_engines_and_a_gap_is_skipped():
    coords, X = structured("turning", 2)
    result = run("principalcomponents", layer_of(age=[*X[:-1, 3], None]), MODEL, BANDWIDTH=None)
    expected = principal_components(coords[:-1], X[:-1], names=NAMES)
    first = ["pv_1", "eigen_1", "score_1", "winner_1", *(f"l1_{name}" for name in NAMES)]
    assert result.fields[4:12] == first and result.fields[-2:] == ["l2_age", "status"]
    assert result["BANDWIDTH_USED"] == expected.bandwidth
    assert result.numbers("pv_1", "pv_2")[:-1] == pytest.approx(expected.shares)
    assert result.numbers("eigen_1", "eigen_2")[:-1] == pytest.approx(expected.eigenvalues)
    assert result.numbers("score_1", "score_2")[:-1] == pytest.approx(expected.scores)
    assert result.numbers(*first[4:])[:-1] == pytest.approx(expected.loadings[:, 0])
    assert result.cells("winner_2") == [*expected.winners[:, 1], None]
    assert result.cells("status")[-1] == "missing age"


def test_the_layer_opens_with_the_winners_and_has_the_shares_next():
    (layer,) = load("principalcomponents", layer_of(age=[*range(299), None]), MODEL)
    assert layer.styleManager().currentStyle() == "Largest loading: component 1"
    winners = [each["winner_1"] for each in layer.getFeatures()][:-1]
    assert colours(layer) == [*([of_class(NAMES.index(each))] for each in winners), [NO_VALUE]]
    layer.styleManager().setCurrentStyle("Share of variance (%): component 1")
    assert len({each[0] for each in colours(layer)}) > 3
    assert len(set(map(of_class, range(30)))) == 30


@pytest.mark.parametrize(
    ("kind", "verdict", "words"),
    [
        ("turning", "varies", "The components vary over the map"),
        ("independent", "no_evidence", "There is no evidence"),
        ("correlated", "inconclusive", "such data often fail this test"),
    ],
)
def test_the_report_opens_with_what_the_test_warrants(kind, verdict, words):
    result = run("principalcomponents", layer_of(kind), MODEL, **REPORTS)
    summary = result.summary
    assert summary["test"]["verdict"] == verdict and words in summary["findings"][0]
    assert words in result.log and "<b>cars" not in result.html
    assert "Field 3 is &lt;b&gt;cars" in result.html
    assert summary["components"][0]["median"] == pytest.approx(np.median(result.numbers("pv_1")))
    z = structured(kind, 2)[1]
    overall = np.linalg.eigh(np.corrcoef(z.T))[1][:, -1]
    assert [row["global_loading"] for row in summary["loadings"][:4]] == pytest.approx(abs(overall))
    assert "Harris et al., 2011" in summary["methods"] or "Harris, Brunsdon" in summary["methods"]


@pytest.mark.parametrize(("count", "words"), [(0, "was not tested"), (9, "too few to tell")])
def test_too_few_permutations_give_no_verdict(count, words):
    assert words in run("principalcomponents", layer_of(), MODEL, PERMUTATIONS=count).log


def test_all_the_components_need_a_bandwidth():
    result = run("principalcomponents", layer_of(), MODEL, COMPONENTS=4, **REPORTS)
    assert result.numbers("pv_1", "pv_2", "pv_3", "pv_4").sum(axis=1) == pytest.approx(100)
    assert "reconstructed" not in result.html
    for source, more, words in [
        (layer_of(), {"COMPONENTS": 4, "BANDWIDTH": None}, "give a bandwidth"),
        (layer_of(), {"COMPONENTS": 5}, "Ask for at most 4"),
        (layer_of(), {"FIELDS": ["rent", "rent"]}, "number of fields is 1"),
        (layer_of(age=[3] * 300), {}, "'age' is constant"),
    ]:
        assert words in error("principalcomponents", source, MODEL, **more)


@pytest.mark.parametrize(("terms", "words"), [("", "rent"), ("winner_1,pv_1", "Largest loading")])
def test_a_figure_shows_the_loadings_or_the_winners(terms, words, tmp_path):
    (layer,) = load("principalcomponents", layer_of(), MODEL)
    path = tmp_path / "figure.svg"
    run("figure", layer, {}, TERMS=terms, OUTPUT=str(path))
    assert words in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["turning", "independent", "correlated"])
def test_a_figures_caption_says_when_the_differences_may_be_chance(kind, tmp_path):
    (layer,) = load("principalcomponents", layer_of(kind), MODEL)
    caption = run("figure", layer, {}, TERMS="pv_1", OUTPUT=str(tmp_path / "a.png"))["CAPTION"]
    assert ("may be chance" in caption) == (kind != "turning")
    assert ("may be chance" in verdicts_html(Result.of(layer))) == (kind != "turning")


def test_a_picked_feature_shows_its_components_and_does_not_go_by_its_winner():
    (layer,) = load("principalcomponents", layer_of(), MODEL)
    result, feature = Result.of(layer), layer.getFeature(3)
    assert result.name_of(feature) == "Feature 3" and layer.name().endswith("<b>cars, …")
    html = equation_html(result, result.values(feature), "")
    rows = [re.findall("<td.*?>(.*?)</td>", row) for row in html.split("<tr>")[2:]]
    assert [row[0] for row in rows] == ["Share (%)", "Score", *map(escape, NAMES)]
    assert rows[0][1:] == [rounded(feature[name], 3) for name in ("pv_1", "pv_2")]
    assert rows[-1][1:] == [rounded(feature[name], 3) for name in ("l1_age", "l2_age")]


def test_a_picked_feature_shows_its_local_means():
    (layer,) = load("summarystatistics", layer_of(), MODEL)
    result, feature = Result.of(layer), layer.getFeature(3)
    line = f"Local mean: <b>cars: {rounded(feature['mean_<b>cars'])}"
    assert escape(line) in equation_html(result, result.values(feature), "")
