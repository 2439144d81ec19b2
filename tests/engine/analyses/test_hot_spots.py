import numpy as np
import pytest
from helpers import simulate
from helpers.rates import assert_rare
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gwr_engine as engine
from gwr_engine import GWRError, Neighbours, Runner, getis_ord, global_moran, local_moran
from tools import scenarios, trials

COORDS, X, Y = simulate.varying(300)
NEAREST = Neighbours.nearest(COORDS)


@pytest.mark.parametrize("build", [Neighbours.nearest, Neighbours.within, Neighbours.gaussian])
def test_gi_star_equals_the_formula_however_the_rows_are_scaled(build):
    y = Y - Y.min()
    scaled, plain = (getis_ord(y, build(COORDS, row_standardize=on), 99) for on in (True, False))
    W = build(COORDS).links.toarray() + np.eye(300)
    total, squares = W.sum(axis=1), (W**2).sum(axis=1)
    z = (W @ y - total * y.mean()) / (y.std() * np.sqrt((300 * squares - total**2) / 299))
    assert_allclose([scaled.z_score, scaled.gi_star], [z, W @ y / y.sum()])
    assert_array_equal([scaled.z_score, scaled.p_sim], [plain.z_score, plain.p_sim])


def test_negative_values_keep_their_z_scores_and_lose_the_share():
    shifted, plain = getis_ord(Y - 1e6, NEAREST, 0), getis_ord(Y - Y.min(), NEAREST, 0)
    assert np.isnan(shifted.gi_star).all() and np.isnan(shifted.p_sim).all()
    assert_allclose(shifted.z_score, plain.z_score, atol=1e-8)


def test_the_classes_are_those_of_the_familiar_z_scores():
    spots = getis_ord(Y, NEAREST, 0, correction="none")
    steps = np.searchsorted([1.644854, 1.959964, 2.575829], np.abs(spots.z_score))
    assert_array_equal(spots.gi_bin, np.sign(spots.z_score) * steps)
    assert (np.abs(spots.bins("fdr")) <= np.abs(spots.gi_bin)).all()


def test_noise_is_rarely_marked_and_earns_no_warning():
    noise = np.random.default_rng(0).normal(size=(40, 300))
    spots = [getis_ord(each, NEAREST, 199) for each in noise]
    assert sum(each.significant.any() for each in spots) <= 3
    assert sum(bool(each.warnings) for each in spots) <= 1
    one, two = (
        np.mean(
            [local_moran(each, NEAREST, two_sided=sides).cluster != "NS" for each in noise[:20]]
        )
        for sides in (False, True)
    )
    assert one == pytest.approx(0.1, abs=0.015) and two == pytest.approx(0.05, abs=0.01)
    assert local_moran(Y, NEAREST, two_sided=True).by_chance == pytest.approx(15)


def test_skewed_noise_is_warned_of_or_left_unmarked_by_permutation():
    skewed = np.exp(2 * np.random.default_rng(0).normal(size=(20, 300)))
    normal = [getis_ord(each, NEAREST) for each in skewed]
    fooled = [each for each in normal if each.significant.sum() > 3]
    assert len(fooled) > 10 and all("permutation" in " ".join(each.warnings) for each in fooled)
    permuted = (getis_ord(each, NEAREST, inference="permutation") for each in skewed)
    assert sum(each.significant.any() for each in permuted) <= 1


def test_isolated_features_and_threads():
    near = Neighbours.within(COORDS, 5000)
    one, other = (getis_ord(Y, near, runner=Runner(n)) for n in (1, 3))
    assert_array_equal(one.p_sim, other.p_sim)
    assert (np.isnan(one.gi_bin) == (near.counts == 0)).all() and "isolated" in one.warnings[0]


def test_the_bivariate_moments_are_those_of_the_permutations():
    result = global_moran(X[:, 0], NEAREST, 9999, lagged=Y)
    assert result.simulated.var() == pytest.approx(result.randomisation.variance, 0.05)
    local = local_moran(X[:, 0], NEAREST, lagged=Y)
    assert local.moran_i == pytest.approx(result.i) == local.local_i.sum() / 299
    assert_allclose(local.lag, NEAREST.matrix @ Y)


def test_small_populations_make_false_clusters_of_raw_rates_alone():
    base, random = np.where(COORDS[:, 0] < 2e4, 40, 20_000), np.random.default_rng(0)
    events = random.poisson(0.01 * base, (100, 300))
    raw = np.mean([global_moran(each / base, NEAREST, 0).randomisation.p < 0.05 for each in events])
    ours = np.mean(
        [global_moran(each, NEAREST, 0, base=base).randomisation.p < 0.05 for each in events]
    )
    assert raw > 0.2 and ours < 0.1
    for words, given in {"negative": (-base, base), "not above 0": (base, 0 * base)}.items():
        with pytest.raises(GWRError, match=words):
            engine.corrected_rates(*given)


def test_ranks_find_no_spots_in_skewed_noise_and_do_find_a_true_one():
    def maps(name, sets):
        return np.array([trials.hot_spots(getattr(scenarios, name)(s))["hot"] for s in range(sets)])

    for name in ("skewed_noise", "mostly_zeros"):
        found = maps(name, 70)
        assert found[:, 0].mean() > 0.3
        assert_rare(found[:, 1])
    assert maps("fourfold_spot", 20)[:, 1].mean() >= 0.7


def test_ranks_are_taken_only_of_skewed_values():
    data = scenarios.skewed_noise(0)
    neighbours = Neighbours.nearest(data.coords)
    skewed, even = (
        getis_ord(y, neighbours, 0, inference="ranks_if_skewed") for y in (data.y, np.log(data.y))
    )
    assert skewed.on_ranks and not even.on_ranks
    assert skewed.z_score == pytest.approx(getis_ord(stats.rankdata(data.y), neighbours, 0).z_score)
    assert skewed.gi_star == pytest.approx(getis_ord(data.y, neighbours, 0).gi_star)
    assert np.array_equal(even.p, getis_ord(np.log(data.y), neighbours, 0).p)
