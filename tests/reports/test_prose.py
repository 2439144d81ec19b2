import re

import numpy as np
import pytest
from gwr_toolbox import gwr_engine as engine
from gwr_toolbox.algorithms.reports import maps
from gwr_toolbox.algorithms.reports.document import Report
from gwr_toolbox.algorithms.reports.model_report import ModelReport
from gwr_toolbox.algorithms.reports.prose import findings, numbers


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (40.2516, "40.25"),
        (124358.0495, "124,358"),
        (999.97, "1,000"),
        (-0.00123456, "-0.001235"),
        (0.5, "0.5000"),
        (161.0, "161"),
        (0.0, "0"),
        (4.94219e-309, "4.94e-309"),
        (np.nan, "–"),
    ],
)
def test_numbers_have_four_digits_and_all_their_whole_ones(value, text):
    assert numbers.rounded(value) == text


def test_p_values_and_shares_never_round_to_nothing():
    assert list(map(numbers.p_value, (0, 4.9e-309, 0.0432))) == ["< 0.001", "< 0.001", "0.043"]
    assert list(map(numbers.percent, (0, 0.001, 0.999, 1))) == [
        "0%",
        "under 1%",
        "over 99%",
        "100%",
    ]


def test_decimal_points_line_up():
    texts = numbers.aligned(["1.5", "124,358", "-0.001235"])
    assert {len(text) - re.search("[.\u2008]", text).start() for text in texts} == {7}


def found(fit):
    report = Report("gwr:test", "Test")
    given = (report, fit, ModelReport(), engine.check_fit(fit), engine.verdicts(fit))
    findings.add_opening(*given)
    report.finding(*findings.caution(given[3]))
    findings.add_effects(*given)
    return report.findings


def test_the_findings_tell_the_truth_of_the_sample_data():
    data = engine.sample_data(600)
    noise = np.random.default_rng(1).normal(size=600)
    fit = engine.GWR(errors="estimated", correction="fdr").fit(
        data.coords, np.c_[data.X, noise], data.y
    )
    verdict, *others = found(fit)
    x1, _, x3, x4 = (each for each in others if each.startswith("x"))
    assert "AICc" in verdict and "lower" in verdict and "Found to vary: x1 and x2." in verdict
    assert "in the east" in x1 and "in the west" in x1 and "It varies over the map" in x1
    assert re.search(r"\+1\.[45]", x3) and "over the whole map" in x3 and "no clear evidence" in x3
    assert "no clear evidence" in x4


def test_where_nothing_varies_gwr_is_not_said_to_win():
    rng = np.random.default_rng(0)
    coords, x = rng.uniform(size=(200, 2)), rng.normal(size=200)
    verdict, effect = found(engine.GWR().fit(coords, x, x + rng.normal(size=200)))
    assert "does not beat" in verdict and "no clear evidence" in effect


def test_correlated_errors_put_a_lower_aicc_in_doubt():
    from tools import scenarios

    data = scenarios.correlated(0)
    verdict, caution, *_ = found(engine.GWR().fit(data.coords, data.X, data.y))
    assert (
        "No slope is found" in verdict and "Take care" in caution and "correlated errors" in caution
    )


def test_maps_of_one_colour_are_left_out():
    places, values = maps.Places(np.eye(3)[:, :2], False), np.arange(3.0)
    assert maps.value_map("", places, values, muted=values > 0) is not None
    assert maps.value_map("", places, values, muted=values > -1) is None
    assert maps.value_map("", places, np.full(3, 0.3)) is None
    assert maps.value_map("", places, values * np.nan) is None


def test_variation_that_the_fit_does_not_show_is_said_to_be_missed():
    data = engine.sample_data(400)
    wide = engine.GWR(bandwidth=1e8, adaptive=False).fit(data.coords, data.X, data.y)
    verdict, *rest = found(wide)
    assert engine.term_effects(wide)[0].varies and "does not beat" in verdict
    assert "may miss the pattern" in " ".join(rest) and "Prefer the simpler" not in verdict


def test_tests_with_few_degrees_of_freedom_are_called_weak():
    from tools import scenarios

    def is_weak(data):
        fit = data.fit(engine.GWR, errors="estimated", correction="fdr", krige_residuals=True)
        return "tests are weak" in found(fit)[-1]

    assert is_weak(scenarios.broad_raster(0, 400)) and not is_weak(scenarios.constant(0))
