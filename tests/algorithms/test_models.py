"""A model is known to the plugin by its description alone."""

import ast
from dataclasses import replace

import pytest
from gwr_toolbox import gwr_engine as engine
from gwr_toolbox.algorithms import catalogue
from gwr_toolbox.algorithms.fit.multiscale_gwr import MULTISCALE
from gwr_toolbox.algorithms.reports.document import Report
from gwr_toolbox.algorithms.reports.model_report import ModelReport
from gwr_toolbox.algorithms.reports.prose.findings import add_effects
from gwr_toolbox.algorithms.support.base import ModelAlgorithm
from gwr_toolbox.algorithms.support.modelling.description import (
    USUAL_STEPS,
    ModelDescription,
    ModelField,
    Option,
    offered,
)
from gwr_toolbox.algorithms.support.modelling.options import global_options
from gwr_toolbox.algorithms.support.parameters import groups, kinds
from gwr_toolbox.panel.map_choices import MapChoices
from gwr_toolbox.panel.next_steps import next_steps
from gwr_toolbox.panel.result import Result
from helpers.layers import REPORTS, Raster, load, run
from qgis.core import QgsApplication

from tools.headless import ROOT

METHOD, MODELS = (len(offered(catalogue.known_models(), name)) for name in ("METHOD", "MODELS"))


def toy_parameters():
    return [kinds.added_later(kinds.flag("BENDS", "Bends", "Whether the surfaces may bend."))]


def toy_section(report, fit, places, units):
    report.heading("Toy surfaces")
    report.figures("toy", {"powers": ("Powers", len(fit.details.powers))})


# It has no kernel, bandwidth or local R².
TOY = ModelDescription(
    "toy",
    lambda run, data: engine.Expansion(
        degree=2 if run.flag("BENDS") else 1, **global_options(run, data)
    ),
    references=("casetti1972",),
    options={
        "METHOD": Option(METHOD, "Toy", toy_parameters),
        "MODELS": Option(MODELS, "Toy model", ticked_in_dialog=True),
    },
    own_settings=("BENDS",),
    has_local_r2=False,
    fields=(ModelField("twice", "Twice the fit", lambda fit: 2 * fit.fitted, mapped=True),),
    report=ModelReport(toy_section, lambda report, fit: "It is a toy."),
    next_steps=("predict",),
)


class ToyAlgorithm(ModelAlgorithm):
    key, group_key, models = "toy", "fit", (TOY,)
    title = keywords = purpose = reading = "Toy"

    def declare(self):
        return [*groups.data(), *toy_parameters(), *groups.fit_outputs("Toy", bandwidth=False)]


@pytest.fixture
def bent(plugin, sample):
    """Adds the toy's one entry. Gives its fit, as the engine makes it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(catalogue, "ALGORITHMS", (*catalogue.ALGORITHMS, ToyAlgorithm))
        plugin.provider.refreshAlgorithms()
        yield engine.Expansion(degree=2).fit(sample.coords, sample.X, sample.y)
    plugin.provider.refreshAlgorithms()


def test_a_new_model_predicts_and_is_reported(sample, bent):
    layer = sample.layer()
    result = run("predict", layer, TARGET=layer, METHOD=METHOD, BENDS=True, **REPORTS)
    assert result.numbers("predicted") == pytest.approx(bent.fitted)
    assert result["BANDWIDTH_USED"] is None and "no effect" not in result.warnings
    assert result.summary["settings"]["method"] == "toy"
    assert result.summary["toy"] == {"powers": len(bent.details.powers)}
    assert "Toy surfaces" in result.html and "It is a toy." in result.html
    other = run("predict", layer, TARGET=layer, BENDS=True)
    assert "'Bends' has no effect unless the method is 'Toy'" in other.warnings


def test_a_new_model_makes_surfaces(sample, bent):
    bands = Raster(
        run("surface", sample.layer(), METHOD=METHOD, BENDS=True, PIXEL_SIZE=9000)["OUTPUT"]
    )
    assert list(bands) == [f"{kind}_{term}" for kind in ("b", "se", "t") for term in bent.terms]
    assert bands["b_x1"] == pytest.approx(bent.predict(bands.centres).coefficients[:, 1], abs=1e-5)


def test_a_new_model_is_compared(sample, bent):
    result = run("comparemodels", sample.layer(), MODELS=[6, MODELS], FOLDS=2)
    assert result.cells("model") == ["Linear expansion", "Toy model"]
    assert result.cells("aicc")[0] == result.cells("aicc")[1] is not None
    choice = (
        QgsApplication.processingRegistry()
        .algorithmById("gwr:comparemodels")
        .parameterDefinition("MODELS")
    )
    assert MODELS in choice.defaultValueForGui() and MODELS not in choice.defaultValue()


def test_a_new_model_has_its_fields_and_next_steps(sample, bent):
    (layer,) = load("toy", sample.layer(), BENDS=True)
    assert [each["twice"] for each in layer.getFeatures()] == pytest.approx(2 * bent.fitted)
    assert layer.fields().field("twice").alias() == "Twice the fit"
    assert "Twice the fit" in MapChoices(Result.of(layer)).titles()
    (step,) = next_steps(Result.of(layer))
    assert step.algorithm == "gwr:predict"
    assert step.parameters["METHOD"] == METHOD and step.parameters["BENDS"]
    replaced = run("gwr", layer, REPLACE_RESULTS=True).fields
    assert "twice" not in replaced and "b_x1_2" not in replaced


@pytest.mark.parametrize("number", [0, METHOD + 1])
def test_a_number_that_is_taken_or_leaves_a_gap_is_refused(number):
    wrong = replace(TOY, options={"METHOD": Option(number, "Toy")})
    with pytest.raises(ValueError, match="METHOD"):
        offered([*catalogue.known_models(), wrong], "METHOD")


def test_every_description_is_whole():
    models = catalogue.known_models()
    assert len({model.key for model in models}) == len(models)
    for model in models:
        assert set(model.next_steps) <= set(USUAL_STEPS)
        assert set(model.references) <= set(engine.REFERENCES)


def test_no_code_branches_on_a_models_details():
    files = [*(ROOT / "algorithms").rglob("*.py"), *(ROOT / "panel").glob("*.py")]
    tests = [
        (file.name, ast.unparse(node))
        for file in files
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("isinstance", "type", "cast", "getattr", "hasattr")
    ]
    assert len(tests) > 50 and not [each for each in tests if "details" in each[1].lower()]


def test_a_term_that_varies_where_multiscale_gwr_finds_it_global_gets_a_caveat():
    data, report = engine.sample_data(300), Report("gwr:test", "Test")
    fit = engine.MultiscaleGWR().fit(data.coords, data.X, data.y)
    flat = replace(MULTISCALE.report, constant_terms=lambda fit: ["x2"])
    add_effects(report, fit, flat, engine.check_fit(fit), engine.verdicts(fit))
    assert MULTISCALE.report.constant_terms(fit) == fit.details.like_global
    assert ["may miss the pattern" in each for each in report.findings[:2]] == [False, True]
