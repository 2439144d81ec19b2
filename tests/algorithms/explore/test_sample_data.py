"""Each algorithm through Processing: that its fields and figures are the engine's."""

from helpers import simulate
from helpers.layers import REPORTS, run


def test_gwr_recovers_the_sample_datas_surfaces():
    data = run("sampledata", None, {}, COUNT=3000, NOISE=0.2, **REPORTS)
    fit = run("gwr", data.layer, EXPLANATORY=["x1", "x2", "x3"], BANDWIDTH=None)
    terms = ("const", "x1", "x2", "x3")
    estimates, truth = (
        fit.numbers(*(f"{prefix}_{term}" for term in terms)) for prefix in ("b", "true")
    )
    assert simulate.rmse(estimates, truth) < 0.15
