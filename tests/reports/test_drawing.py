import numpy as np
import pytest
from gwr_toolbox import gwr_engine as engine
from gwr_toolbox.algorithms.reports import checks, drawing, fits, maps, plots, predictions
from gwr_toolbox.algorithms.reports.document import Report
from gwr_toolbox.algorithms.reports.model_report import ModelReport, Units
from gwr_toolbox.algorithms.reports.patterns import moran

pytestmark = pytest.mark.skipif(not drawing.available(), reason="matplotlib is not installed")


def test_every_kind_of_picture_is_drawn():
    data, report = engine.sample_data(120), Report("gwr:test", "Łódź")
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * 3000.0
    points = maps.Places(data.coords, False)
    polygons = maps.Places(
        data.coords, False, ([square + at for at in data.coords], list(range(120)))
    )
    neighbours, X = engine.Neighbours.nearest(data.coords), data.X[:, :1]
    fit = engine.GWR().fit(data.coords, X, data.y)
    fits.describe_fit(
        report, fit, ModelReport(), neighbours, polygons, Units("neighbours", "metres")
    )
    report.plot(*map(plots.partial_residual, engine.term_residuals(fit)))
    for places in (points, polygons):
        report.plot(plots.kernel_reach("Reach", places, 9000))
    for log in (False, True):
        report.plot(plots.line("Line", [1, 2, 3], [0.1, 1e-3, 0], ("Sweep", "Change"), log))
    checks.describe_stationarity(
        report, engine.monte_carlo_test(fit, 9), None, engine.verdicts(fit), ""
    )
    local, overall = (
        test(data.y, neighbours, 99) for test in (engine.local_moran, engine.global_moran)
    )
    moran.describe_local(report, local, overall, points)
    moran.describe_neighbours(report, neighbours)
    predictions.describe_surfaces(
        report, {"b_x1": np.where(np.eye(5) > 0, np.nan, np.arange(5.0))}, {}
    )
    many = engine.sample_data(21_000)
    report.plot(maps.value_map("Cells", maps.Places(many.coords, False), many.y))
    html = report.html(engine.Runner())
    assert "could not be drawn" not in html and html.count("<img") == 20
