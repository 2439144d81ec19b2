"""The table for a paper, and the works that the methods cite."""

import csv
import io
import re
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from gwr_toolbox.panel.result import Result
from helpers import layers
from helpers.layers import REPORTS, error, load, run
from qgis.core import QgsApplication
from qgis.PyQt.QtGui import QTextDocument, QTextTable
from scipy import stats

from gwr_engine import REFERENCES, __version__

REGRESSIONS = [
    *("gwr", "robustgwr", "ridgegwr", "mixedgwr", "multiscalegwr", "smoothcoefficients"),
    *("spacetimegwr", "rastergwr", "globalregression", "expansion", "randomcoefficients"),
]


def csv_rows(path):
    text = Path(path).read_text(encoding="utf-8-sig")
    return {row["Term"]: row for row in csv.DictReader(io.StringIO(text))}


def as_pasted(html):
    """The cells of the one table that a text editor finds in it."""
    document = QTextDocument()
    document.setHtml(html)
    (table,) = [each for each in document.rootFrame().childFrames() if isinstance(each, QTextTable)]
    return [
        [
            table.cellAt(row, at).firstCursorPosition().block().text()
            for at in range(table.columns())
        ]
        for row in range(table.rows())
    ]


def test_the_tables_figures_are_those_of_the_layer_and_of_least_squares(sample, tmp_path):
    made = run("gwr", sample.layer(), TABLE=str(tmp_path / "t.csv"), **REPORTS)
    rows, design = csv_rows(made["TABLE"]), np.column_stack([np.ones(80), sample.X])
    estimates, (rss,), *_ = np.linalg.lstsq(design, sample.y, rcond=None)
    halves = stats.t.ppf(0.975, 77) * np.sqrt(rss / 77 * np.diag(np.linalg.inv(design.T @ design)))
    verdicts = {row["term"]: row["verdict"] for row in made.summary["verdicts"]}
    for term, estimate, half in zip(["const", "x1", "x2"], estimates, halves):
        _, *figures, verdict = rows[term.replace("const", "Constant")].values()
        b, signs = made.numbers(f"b_{term}"), made.numbers(f"sig_{term}")
        expected = [estimate, estimate - half, estimate + half]
        expected += [b.mean(), b.std(), b.min(), np.median(b), b.max(), 30]
        expected += [100 * (signs == 1).mean(), 100 * (signs == -1).mean()]
        assert list(map(float, figures)) == pytest.approx(expected, rel=1e-9)
        assert verdict == verdicts.get(term, "").replace("_", " ")
    assert float(rows["AICc"]["GWR: Mean"]) == pytest.approx(made["AICC"])
    r2 = 1 - rss / (80 * sample.y.var())
    assert float(rows["R²"]["Global regression: Estimate"]) == pytest.approx(r2)


@pytest.mark.parametrize("algorithm", REGRESSIONS)
def test_the_report_the_file_and_the_panel_have_the_same_table(sample, tmp_path, algorithm):
    files = {"TABLE": tmp_path / "t.html", "REPORT": tmp_path / "r.html"}
    layer = load(algorithm, sample.layer(), layers.needs(algorithm, None), **files)[0]
    table, page = Result.of(layer).table, files["TABLE"].read_text(encoding="utf-8")
    assert page == table.page() and table.html() in files["REPORT"].read_text(encoding="utf-8")
    cells = as_pasted(page)
    assert cells[1][0] == "Term" and cells[2][0] == "Constant" and "AICc" in [c[0] for c in cells]
    assert all(cell == cell.strip() for row in cells for cell in row)
    assert not re.search("[\u00a0\u2000-\u200b]|&nbsp|\\bnan\\b", page + table.tab_separated())
    lines = [line.split("\t") for line in table.tab_separated().splitlines()]
    assert lines[2:-1] == cells[2:]


def test_only_regressions_have_a_table_and_it_is_advanced():
    found = QgsApplication.processingRegistry().providerById("gwr").algorithms()
    tables = {each.name(): each.parameterDefinition("TABLE") for each in found}
    assert sorted(name for name, table in tables.items() if table) == sorted(REGRESSIONS)
    assert not tables["gwr"].createByDefault() and tables["gwr"].checkValueIsAcceptable(None)


def test_it_takes_the_place_of_three_tables_which_the_summary_keeps(sample):
    made = run("gwr", sample.layer(), **REPORTS)
    headings = re.findall("<h2>(.*?)</h2>", made.html)
    assert "Table for a paper" in headings and "Corrected level" not in made.html
    assert not {"Global regression", "Local coefficients"} & set(headings)
    assert all(made.summary[key] for key in ("global_coefficients", "coefficients", "significance"))


def test_each_kind_of_model_has_its_own_columns(sample, tmp_path):
    def rows(algorithm, **settings):
        model = layers.needs(algorithm, None) | settings
        return csv_rows(
            run(algorithm, sample.layer(), model, TABLE=str(tmp_path / "t.csv"))["TABLE"]
        )

    scales = rows("multiscalegwr")
    assert [scales[t]["Multiscale GWR: Bandwidth"] for t in ("Constant", "x1", "x2")] == [
        *("60", "40", "25")
    ]
    held = rows("mixedgwr")["x2"]
    assert (held["Mixed GWR: Bandwidth"], held["Mixed GWR: SD"]) == ("global", "0")
    assert not any("Significant" in name for name in rows("ridgegwr")["x1"])
    assert not any("Bandwidth" in name for name in rows("smoothcoefficients")["x1"])
    lag, made = (
        rows("globalregression", MODEL=1),
        run("globalregression", sample.layer(), MODEL=1, **REPORTS),
    )
    assert float(lag["ρ (lag)"]["Spatial lag model: Estimate"]) == pytest.approx(made["RHO"])
    total = made.summary["impacts"][1]["total"]
    assert float(lag["x2"]["Total impact: Estimate"]) == pytest.approx(total)


def test_missing_estimates_are_left_out_and_counted(sample, tmp_path):
    only_west = np.where(sample.coords[:, 0] < np.median(sample.coords[:, 0]), sample.X[:, 1], 0)
    made = run("gwr", sample.layer(x2=only_west), BANDWIDTH=15, TABLE=str(tmp_path / "t.csv"))
    b, rows = made.numbers("b_x2"), csv_rows(made["TABLE"])
    assert float(rows["x2"]["GWR: Mean"]) == pytest.approx(np.nanmean(b))
    assert np.isnan(b).any() and f"x2 at {np.isnan(b).sum()}" in list(rows)[-1]


def test_the_note_and_the_methods_name_the_weights_and_the_reference_class(sample, tmp_path):
    layer = sample.layer(use=["wood", "wood", "town", "field"] * 20, w=np.arange(80) + 1000.0)
    settings = {"CATEGORICAL": ["use"], "WEIGHT": "w", "TABLE": str(tmp_path / "t.csv")}
    made = run("gwr", layer, BANDWIDTH=60, **settings, **REPORTS)
    note, sentence = list(csv_rows(made["TABLE"]))[-1], "town of use, against wood."
    assert "squared error times the weight" in note
    assert sentence in note and sentence in made.summary["methods"]


def test_users_names_stay_text(sample, tmp_path):
    names = ["=1+1", '<b>"a",\tb</b>']
    source = sample.layer(**dict(zip(names, sample.X.T)), **{"@y": sample.y})
    settings = {"DEPENDENT": "@y", "EXPLANATORY": names, "TABLE": tmp_path / "t.csv"}
    table = Result.of(load("gwr", source, **settings)[0]).table
    assert list(csv_rows(tmp_path / "t.csv"))[1:3] == ["'=1+1", names[1]]
    assert [row[0] for row in as_pasted(table.page())[3:5]] == ["=1+1", '<b>"a", b</b>']
    assert re.search(
        r"""mso-number-format:'\\@'" sdnum="1033;0;@"><span [^>]*>=1\+1<""", table.html()
    )
    lines = [line.split("\t") for line in table.tab_separated().splitlines()]
    assert lines[3][0] == "'=1+1" and len(lines[4]) == len(lines[3])


def test_another_extension_is_refused_before_the_fit(sample, tmp_path):
    message = error("gwr", sample.layer(y=[1.0] * 80), TABLE=str(tmp_path / "t.docx"))
    assert "'Table for a paper' cannot be written as t.docx" in message and ".csv" in message
    assert not list(tmp_path.iterdir())


def cited(made):
    return {work["key"] for work in made.summary["references"]}


@pytest.mark.parametrize("algorithm", sorted(set(layers.ALGORITHMS) - {"sampledata"}))
def test_the_works_that_are_listed_are_those_that_are_cited(sample, algorithm):
    layer = sample.layer()
    made = run(algorithm, layer, layers.needs(algorithm, layer), **REPORTS)
    methods, html = made.summary["methods"], unescape(made.html)
    in_text = re.findall(
        r"([A-Z][\w ,.]+?), ((?:19|20)\d\d)[;)]", methods.replace("da Silva", "Silva")
    )
    works = [REFERENCES[key] for key in cited(made)]
    assert works and len(set(in_text)) == len(works) and methods in html
    for work in works:
        names, year = work.citation.removesuffix(")").split(" (")
        assert f"{names.replace('and others', 'et al.')}, {year}" in methods
        assert html.index(work.entry) > html.index("<h2>References")
    assert f"Cite the plugin as: GWR Toolbox developers. GWR Toolbox, version {__version__}" in html


@pytest.mark.parametrize(
    ("settings", "added", "dropped"),
    [
        ({"BANDWIDTH": None}, "hurvich1998", ""),
        ({"BANDWIDTH": None, "CRITERION": 3}, "schwarz1978", ""),
        ({"BANDWIDTH": None, "CRITERION": 1}, "", ""),
        ({"ERRORS": 1}, "patterson1971", ""),
        ({"CORRECTION": 2}, "benjamini1995", "dasilva2016"),
        ({"LOCAL_LINEAR": True}, "wang2008", ""),
        ({"DEPENDENT": "count", "FAMILY": 1}, "nakaya2005", ""),
        ({"DEPENDENT": "count", "DEPENDENT_SCALE": 2}, "box1964 duan1983", ""),
    ],
)
def test_a_setting_brings_its_own_works_and_no_others(sample, settings, added, dropped):
    layer = sample.layer(count=np.random.default_rng(0).poisson(6, 80))
    usual = {"brunsdon1996", "fotheringham2002", "dasilva2016", "gelfand2003", "self1987"}
    expected = (usual | set(added.split())) - {dropped}
    assert cited(run("gwr", layer, **settings, **REPORTS)) == expected


def test_the_comparison_names_and_cites_the_models_that_it_fitted(sample):
    made = run("comparemodels", sample.layer(), MODELS=[0, 1, 6, 10], FOLDS=2, **REPORTS)
    for name in ("the global regression,", "GWR (Brunsdon", "linear expansion (Casetti, 1972)"):
        assert name in made.summary["methods"]
    assert {"ord1975", "burnham2002"} < cited(made) and "lesage2009" not in cited(made)


def test_a_published_error_model_is_not_called_the_plugins_own(sample):
    assert (
        "own" not in run("globalregression", sample.layer(), MODEL=4, **REPORTS).summary["methods"]
    )


def test_a_cross_validation_that_is_worse_than_the_global_models_is_owned_up_to(sample):
    said = []
    for seed in range(8):
        y = sample.X @ (1, 1) + np.random.default_rng(seed).normal(size=80)
        for layer in (sample.layer(y=y), sample.layer()):
            summary = run("gwr", layer, BANDWIDTH=70, **REPORTS).summary
            own, its = (float(f"{summary['fit'][key]['cv']:.3g}") for key in ("model", "global"))
            said.append("predicts left-out observations" in summary["findings"][0])
            assert said[-1] == (own > its)
    assert any(said) and not all(said)
