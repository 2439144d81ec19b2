import numpy as np
import pytest
from helpers import simulate
from numpy.testing import assert_allclose

from gwr_engine import GWR, Runner
from gwr_engine.geometry.kernels import KERNELS
from gwr_engine.geometry.metric import Metric
from gwr_engine.geometry.tree import PointTree
from gwr_engine.solver.design import Design
from gwr_engine.solver.sweep import sweep
from gwr_engine.solver.systems import Problem


@pytest.mark.parametrize("kernel", ["bisquare", "tricube", "boxcar"])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "great_circle"])
def test_the_sweep_equals_separate_fits_despite_ties_and_shared_places(kernel, metric):
    coords = np.vstack([simulate.grid_places(10), np.full((25, 2), 40.0), np.full((45, 2), 60.0)])
    _, X, y = simulate.stationary(len(coords))
    space = Metric(metric)
    tree, problem = PointTree(space.embed(coords), space), Problem(Design(X), y, np.ones(len(y)))
    totals = sweep(Runner(), tree, problem, KERNELS[kernel], 15, 35)
    fits = [GWR(kernel, True, k, metric=metric).fit(coords, X, y) for k in range(15, 36)]
    assert_allclose(totals.T, [(fit.rss, fit.enp, fit.cv * len(y)) for fit in fits], rtol=1e-5)
