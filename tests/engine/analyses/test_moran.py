from itertools import permutations

import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gwr_engine as engine
from gwr_engine import GWRError, Neighbours, Runner, global_moran, local_moran
from gwr_engine.analyses.autocorrelation import moran
from gwr_engine.geometry import neighbours as neighbour_weights


def small_map():
    random = np.random.default_rng(2)
    return random.normal(size=7), Neighbours.gaussian(random.uniform(0, 3, (7, 2)), 1.0)


def test_global_moments_equal_those_of_all_permutations():
    y, neighbours = small_map()
    W, result = neighbours.matrix.toarray(), global_moran(y, neighbours)
    z = np.array(list(permutations(y - y.mean())))
    moran = 7 / W.sum() * np.einsum("pi,ij,pj->p", z, W, z) / (z[0] @ z[0])
    geary = (
        6 * ((z[:, :, None] - z[:, None]) ** 2 * W).sum(axis=(1, 2)) / (2 * W.sum() * z[0] @ z[0])
    )
    for test, values in ((result.randomisation, moran), (result.geary, geary)):
        assert_allclose(
            [test.statistic, test.expected, test.variance], [values[0], values.mean(), values.var()]
        )
    assert result.p_sim == pytest.approx(
        min(np.mean(moran >= moran[0]), np.mean(moran <= moran[0])), abs=0.05
    )


def test_local_inference_equals_that_of_all_conditional_permutations():
    y, neighbours = small_map()
    W, result = neighbours.matrix.toarray(), local_moran(y, neighbours, 99_999)
    for i in range(7):
        values = (
            result.z[i] * np.array(list(permutations(np.delete(result.z, i)))) @ np.delete(W[i], i)
        )
        assert result.z_score[i] == pytest.approx((values[0] - values.mean()) / values.std())
        exact = min(np.mean(values >= values[0]), np.mean(values <= values[0]))
        assert result.p_sim[i] == pytest.approx(exact, abs=0.006)
    assert_allclose(result.lag, W @ y)


def test_a_seed_gives_the_same_result_on_any_thread_count():
    coords, _, y = simulate.varying(3000)
    neighbours = Neighbours.nearest(coords)
    for function, name in ((local_moran, "p_sim"), (global_moran, "simulated")):
        one, four, other = (
            getattr(function(y, neighbours, seed=seed, runner=Runner(threads)), name)
            for seed, threads in ((1, 1), (1, 4), (2, 4))
        )
        assert_array_equal(one, four)
        assert (one != other).any()


def test_folded_p_values_are_uniform_under_randomness():
    coords, _, y = simulate.stationary(20_000)
    p = local_moran(y, Neighbours.nearest(coords)).p_sim
    for level in (0.01, 0.05, 0.25):
        assert np.mean(p <= level) == pytest.approx(2 * level, rel=0.15)


def test_tied_data_get_the_exact_hypergeometric_p():
    coords, _, y = simulate.stationary(3000)
    ones = (y > 2.5) * 1.0
    result = local_moran(ones, Neighbours.nearest(coords), 9999)
    law, seen = stats.hypergeom(2999, (ones.sum() - ones).astype(int), 8), np.round(result.lag * 8)
    assert_allclose(result.p_sim, np.minimum(law.cdf(seen), law.sf(seen - 1)), atol=0.02)
    assert np.mean(result.p_sim <= 0.05) <= 0.1


def test_the_residuals_test_is_the_dense_one_when_it_comes_in_parts(monkeypatch):
    monkeypatch.setattr(moran, "_LINKS_AT_ONCE", 70)
    monkeypatch.setattr(neighbour_weights, "_ROWS_AT_ONCE", 17)
    coords, X, y = simulate.stationary(100)
    coords[40] = 1e7
    neighbours, weights = Neighbours.within(coords, 2e4), np.linspace(1, 3, 100)
    W = neighbours.links.toarray()
    W /= np.maximum(W.sum(axis=1, keepdims=True), 1)
    assert_allclose(neighbours.matrix.toarray(), W)
    columns = np.column_stack([np.ones(100), X]) * np.sqrt(weights)[:, None]
    M, dof = np.eye(100) - columns @ np.linalg.pinv(columns), 100 - columns.shape[1]
    MW, scale = M @ W, 100 / W.sum()
    expected = scale * np.trace(MW) / dof
    second = np.trace(MW @ M @ W.T) + np.trace(MW @ MW) + np.trace(MW) ** 2
    fit = engine.GlobalRegression().fit(coords, X, y, weights=weights)
    test = engine.residual_moran(fit, neighbours)
    assert_allclose(test.expected, expected)
    assert_allclose(test.variance, scale**2 * second / (dof * (dof + 2)) - expected**2)


def test_global_tests_hold_their_level():
    coords = simulate.stationary(100)[0]
    neighbours, random, p = Neighbours.nearest(coords, 5), np.random.default_rng(0), []
    for y in random.normal(size=(1000, 100)):
        result = global_moran(y, neighbours, 0)
        residuals = engine.residual_moran(
            engine.GlobalRegression().fit(coords, coords, y), neighbours
        )
        p.append([result.normal.p, result.randomisation.p, result.geary.p, residuals.p])
    assert_allclose(np.mean(np.array(p) < 0.05, axis=0), 0.05, atol=0.021)


def test_islands_and_too_few_permutations():
    coords, _, y = simulate.varying()
    coords[0] = 1e7
    result = local_moran(y, Neighbours.within(coords, 2e4), 99, correction="bonferroni")
    assert (result.cluster[0], result.quadrant[0]) == ("isolated", None)
    assert np.isnan([result.local_i[0], result.lag[0], result.z_score[0], result.p_sim[0]]).all()
    assert "nothing can ever be significant" in result.warnings[1] and "3,979" in result.warnings[1]


def test_a_constant_field_is_refused():
    with pytest.raises(GWRError, match="constant"):
        local_moran(np.full(9, 0.1), Neighbours.nearest(simulate.grid_places(3), 2))


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "great_circle"])
def test_correlogram_equals_the_dense_formula(metric):
    coords, _, y = simulate.varying(1600)
    coords = coords / 2000
    coords[1] = coords[0]
    result, z = engine.correlogram(coords, y, 5, metric), y - y.mean()
    d = dense.distances(coords, coords, metric) + np.where(np.eye(1600), np.nan, 1e-300)
    for low, high, i, pairs in zip(result.edges, result.edges[1:], result.i, result.pairs):
        W = (d > low) & (d <= high)
        assert (i, pairs) == pytest.approx((1600 / W.sum() * (z @ W @ z) / (z @ z), W.sum() / 2))
