"""PRECISION through Processing. The layers are small, so the engine's rules are eased."""

import sys

import numpy as np
import pytest
from helpers.layers import REPORTS, Sample, run
from numpy.testing import assert_array_equal

MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["x1"], "BANDWIDTH": 4000}


@pytest.fixture
def layer():
    return Sample(4000).layer()


@pytest.fixture
def rules():
    return sys.modules["gwr_toolbox.gwr_engine.search.precision"]


def test_a_quick_fit_is_exact_under_either_precision(layer):
    auto, script = run("gwr", layer, MODEL, PRECISION=0), run("gwr", layer, MODEL)
    assert "unless that is slow" in auto.log and "Always exact" in script.log
    assert "Blended" not in auto.log
    assert_array_equal(auto.numbers("b_x1", "se_x1"), script.numbers("b_x1", "se_x1"))


def test_a_blended_fit_says_how_close_it_came(layer, rules, monkeypatch):
    monkeypatch.setattr(rules, "_QUICK", 0.0)
    blended, exact = run("gwr", layer, MODEL, PRECISION=0, **REPORTS), run("gwr", layer, MODEL)
    gaps = (blended.numbers("b_x1") - exact.numbers("b_x1")) / exact.numbers("se_x1")
    settings = blended.summary["settings"]
    assert 0 < np.abs(gaps).max() < 0.25 and 0 < settings["approximation"]["rms"] < 0.03
    assert settings["precision"] == "auto"
    assert "from the exact one" in blended.log and "from the exact one" in blended.html


@pytest.mark.parametrize("algorithm", ["surface", "predict"])
def test_blended_predictions_say_so_too(layer, algorithm, rules, monkeypatch):
    monkeypatch.setattr(rules, "_QUICK", 0.0)
    targets = {"TARGET": layer} if algorithm == "predict" else {}
    result = run(algorithm, layer, MODEL, PRECISION=0, SUMMARY="TEMPORARY_OUTPUT", **targets)
    assert 0 < result.summary["settings"]["prediction_approximation"]["rms"] < 0.03


def test_a_slow_exact_fit_is_announced_in_the_log_and_not_in_the_report(layer, rules, monkeypatch):
    assert "will take" not in run("gwr", layer, MODEL).warnings
    monkeypatch.setattr(rules, "_SLOW", 0.0)
    result = run("gwr", layer, MODEL, SUMMARY="TEMPORARY_OUTPUT")
    assert "Set 'Precision'" in result.warnings and "Precision" not in str(
        result.summary["warnings"]
    )
