import pickle

import numpy as np
import pytest
from helpers import dense
from numpy.testing import assert_allclose

from gwr_engine import Metric, Runner
from gwr_engine.covariance.cholesky import CholeskyFactor
from gwr_engine.covariance.groups import Sites
from gwr_engine.covariance.kriging import PointCovariance
from tools import scenarios


@pytest.mark.parametrize(("n", "tolerance"), [(200, 1e-9), (1200, 0.03)])
@pytest.mark.parametrize("kind", [scenarios.constant, scenarios.clustered])
def test_the_root_reproduces_the_covariance(kind, n, tolerance):
    data = kind(0, n)
    expected = 2 * np.exp(-dense.distances(data.coords, data.coords) / 900) + 0.01 * np.eye(n)
    rank = Sites(data.coords, Metric(), None).row_rank
    root = CholeskyFactor(
        PointCovariance(data.coords, np.full(n, 0.01), 2.0, 900.0), rank, 20, Runner(1)
    )
    lower = root.times(np.eye(n))
    contrasts = np.column_stack([np.ones(n), data.X, data.coords[:, 0] < 2000])
    halves = root.transposed(contrasts)
    assert_allclose(halves, lower.T @ contrasts, atol=1e-8)
    std_errors = np.sqrt(np.diag(contrasts.T @ expected @ contrasts))
    assert_allclose(np.linalg.norm(halves, axis=0), std_errors, tolerance)
    assert abs(root.log_determinant - np.linalg.slogdet(expected)[1]) < tolerance * n / 3
    copied = pickle.loads(pickle.dumps(root))
    assert_allclose(copied.whitened(copied.times(contrasts)), contrasts, atol=1e-8)
    assert_allclose(copied.whitened(halves, transposed=True), contrasts, atol=1e-7)
