import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose

import gwr_engine as engine
from gwr_engine import GWR, GWRError


def population(n=900):
    coords, X, _ = simulate.stationary(n, terms=1)
    X += 5
    y = 3 + (1 + coords[:, 0] / 5e4) * X[:, 0] + np.random.default_rng(9).normal(size=n)
    return coords, X, y, (coords // 25_000) @ [1, 4]


def test_small_area_totals_follow_their_definitions():
    coords, X, y, areas = population()
    sampled = (np.arange(900) % 3 == 0) & (areas != 5)
    result = engine.small_area_totals(
        GWR(bandwidth=40), coords, X, np.where(sampled, y, np.nan), areas
    )
    design = dense.with_constant(X)
    C = dense.operators(dense.weights(coords[sampled], 40, places=coords), design[sampled], 1)
    local = (design * (C @ y[sampled])).sum(axis=1)
    overall = design @ np.linalg.lstsq(design[sampled], y[sampled], rcond=None)[0]
    values = (
        sampled * y * 900 / sampled.sum(),
        np.where(sampled, y, overall),
        np.where(sampled, y, local),
    )
    assert_allclose(result.totals.T, [np.bincount(areas.astype(int), each) for each in values])
    assert result.n_sampled[5] == 0 and result.totals[5, 2] > 0


def test_small_area_errors_rank_gwr_then_global_then_horvitz_thompson():
    coords, X, y, areas = population()
    result = engine.small_area_totals(GWR(), coords, X, y, areas, replications=25)
    ht, ols, gwr = result.relative_rmse.mean(axis=0)
    assert gwr < ols < ht
    y[0] = np.nan
    with pytest.raises(GWRError, match="every unit"):
        engine.small_area_totals(GWR(), coords, X, y, areas, replications=5)
