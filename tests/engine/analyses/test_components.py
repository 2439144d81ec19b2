import numpy as np
import pytest
from helpers import dense, dense_network

import gwr_engine as engine
from gwr_engine.analyses.components.signs import agreeing
from gwr_engine.estimation.status import FEWER_COMPONENTS, STRANDED
from tools.river import river_town
from tools.structures import structured

COORDS, X = structured("turning", 0, 150)
Z = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)


def components(coords=COORDS, X=X, count=2, **settings):
    return engine.principal_components(coords, X, count, **{"permutations": 0} | settings)


def one_place(w, z):
    eigenvalues, vectors = np.linalg.eigh(np.cov(z.T, aweights=w, ddof=0))
    return np.average(z, axis=0, weights=w), eigenvalues[::-1], vectors[:, ::-1].T


def dense_cv(W, z, count=2):
    errors = []
    for row, w in enumerate(W * (1 - np.eye(len(z)))):
        mean, _, vectors = one_place(w, z)
        errors.append(np.sum((vectors[count:] @ (z[row] - mean)) ** 2))
    return np.mean(errors)


def assert_dense(found, W, z):
    _, eigenvalues, vectors = map(np.array, zip(*(one_place(w, z) for w in W)))
    assert found.eigenvalues == pytest.approx(eigenvalues[:, :2])
    assert found.shares == pytest.approx(100 * (eigenvalues.T / eigenvalues.sum(axis=1)).T[:, :2])
    assert np.abs((found.loadings * vectors[:, :2]).sum(axis=2)) == pytest.approx(1)
    assert found.scores == pytest.approx(np.einsum("ncv,nv->nc", found.loadings, z))
    assert (found.winners == np.array(found.names)[np.abs(vectors[:, :2]).argmax(axis=2)]).all()
    assert found.cv == pytest.approx(dense_cv(W, z))


@pytest.mark.parametrize("kernel", list(dense.KERNELS))
@pytest.mark.parametrize(("adaptive", "bandwidth"), [(True, 40), (False, 40_000)])
@pytest.mark.parametrize("standardize", [True, False])
def test_the_components_are_the_dense_ones(kernel, adaptive, bandwidth, standardize):
    settings = {"kernel": kernel, "adaptive": adaptive, "bandwidth": bandwidth}
    found, z = components(standardize=standardize, **settings), Z if standardize else X - X.mean(0)
    assert_dense(found, dense.weights(COORDS, **settings), z)
    _, eigenvalues, vectors = one_place(np.ones(150), z)
    assert found.global_eigenvalues == pytest.approx(eigenvalues[:2])
    assert np.abs(found.global_loadings) == pytest.approx(np.abs(vectors[:2]))
    assert found.global_cv == pytest.approx(dense_cv(np.ones((150, 150)), z))
    assert not found.warnings


def test_the_search_finds_the_lowest_error_of_all():
    found = components(count=1)
    scores = {size: dense_cv(dense.weights(COORDS, size), Z, 1) for size in range(8, 151)}
    assert found.bandwidth == min(scores, key=scores.get)
    assert found.cv == pytest.approx(min(scores.values())) and found.cv < found.global_cv


def test_the_search_on_a_large_layer_is_as_good_as_its_neighbours():
    coords, X = structured("turning", 0, 6000)
    found = components(coords, X, 1)
    for factor in (0.6, 0.85, 1.2, 1.6):
        other = components(coords, X, 1, bandwidth=round(factor * found.bandwidth))
        assert 6000 * np.log(found.cv / other.cv) < 1


def test_duplicates_do_not_narrow_the_search():
    doubled = components(np.tile(COORDS, (2, 1)), np.tile(X, (2, 1)), 1)
    assert doubled.bandwidth == pytest.approx(2 * components(count=1).bandwidth, abs=2)


def test_signs_follow_loadings_that_turn_right_round():
    generator = np.random.default_rng(0)
    coords = generator.random((2000, 2)) * 1e5
    angle = coords[:, 0] / 1e5 * 1.5 * np.pi
    truth = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    X = 3 * generator.normal(size=(2000, 1)) * truth + generator.normal(size=(2000, 3)) / 3
    found = components(coords, X, 1, bandwidth=60, standardize=False)
    assert abs(np.sign((found.loadings[:, 0] * truth).sum(axis=1)).mean()) == 1
    assert found.sign_breaks[0] == 0


def test_signs_that_cannot_agree_are_counted_and_separate_parts_face_the_same_way():
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    halves = np.column_stack([np.cos(angles / 2), np.sin(angles / 2)])
    assert 0 < agreeing(ring, halves, np.array([1.0, 0]))[1] < 0.02
    flipped = np.random.default_rng(0).choice([-1.0, 1.0], (400, 1)) * [0.6, 0.8]
    assert (agreeing(np.vstack([ring, ring + 99]), flipped, np.array([1.0, 0]))[0] > 0).all()


def test_neither_row_order_nor_threads_change_anything():
    order = np.random.default_rng(0).permutation(150)
    one = components(bandwidth=40, permutations=19, runner=engine.Runner(1))
    assert components(COORDS[order], X[order], bandwidth=40).loadings == pytest.approx(
        one.loadings[order], abs=1e-6
    )
    other = components(bandwidth=40, permutations=19, runner=engine.Runner(3))
    assert np.array_equal(one.test.turn_p, other.test.turn_p) and one.test.p == other.test.p


def test_the_statistics_are_those_of_the_maps():
    found = components(bandwidth=40, permutations=19)
    assert found.test.share_sd == pytest.approx(found.shares.std(axis=0), abs=1e-4)
    along = np.linalg.svd(found.loadings[:, 0])[1][0] / np.sqrt(150)
    assert found.test.turn[0] == pytest.approx(np.degrees(np.arccos(along)), abs=1e-4)


def verdicts(kind, runs, **settings):
    data = (structured(kind, seed, 150) for seed in range(runs))
    return [components(*each, permutations=19, **settings).test.verdict for each in data]


@pytest.mark.parametrize("kind", ["independent", "skewed"])
def test_the_test_holds_its_level(kind):
    assert 2 <= 200 - verdicts(kind, 200, bandwidth=50).count("no_evidence") <= 19


@pytest.mark.parametrize("kind", ["correlated", "repeated visits"])
def test_correlated_data_fail_the_test_and_are_not_said_to_vary(kind):
    found = verdicts(kind, 40, bandwidth=50)
    assert found.count("inconclusive") > 8 and "varies" not in found


def test_turning_loadings_are_found():
    assert verdicts("turning", 20, bandwidth=50).count("varies") >= 14


def test_components_of_one_size_are_called_indistinct():
    noise = np.random.default_rng(0).normal(size=(150, 4))
    assert components(X=noise, bandwidth=40).indistinct.min() > 0.5
    assert components(bandwidth=80).indistinct[0] == 0


def test_a_place_with_too_few_neighbours_lacks_only_those_components():
    coords = COORDS.copy()
    coords[:3] = [(3e5, 0), (-3e5, 0), (-3e5, 10)]
    found = components(coords, bandwidth=30_000, adaptive=False, permutations=19)
    assert np.isfinite(found.shares[:4]).tolist() == [[0, 0], [1, 0], [1, 0], [1, 1]]
    assert found.status[:4].tolist() == [FEWER_COMPONENTS] * 3 + ["ok"]
    assert found.winners[0].tolist() == [None, None] and np.isnan(found.scores[0]).all()
    assert np.isfinite([found.cv, found.test.p]).all()


def test_they_follow_a_network_and_say_whether_that_is_better():
    town = river_town(150, 12)
    D = dense_network.distances(town.lines, town.coords)
    found = components(town.coords, bandwidth=40, distances=engine.Network(town.lines))
    assert_dense(found, dense_network.weights(D, 40), Z)
    assert found.against_straight_lines.straight == pytest.approx(components(town.coords).cv)
    D[0] = np.inf
    found = components(town.coords, bandwidth=40, distances=D, permutations=19)
    assert found.status[0] == STRANDED and np.isnan(found.loadings[0]).all()


def test_rounded_shares_leave_the_search_nothing_to_go_by():
    shares = (100 * np.exp(Z[:, :3]) / np.exp(Z[:, :3]).sum(axis=1, keepdims=True)).round(1)
    assert any("nothing but rounding" in each for each in components(X=shares).warnings)
    assert not any("rounding" in each for each in components(X=shares, count=1).warnings)


def test_small_variables_beside_a_vast_one_are_no_rounding():
    (warning,) = components(X=Z * [1, 1, 1e4, 1], standardize=False).warnings[-1:]
    assert "'x3' has" in warning


def test_a_variable_that_takes_over_earns_a_warning():
    (warning,) = components(X=X * [1, 1, 100, 1], standardize=False, bandwidth=40).warnings
    assert "'x3' has" in warning


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"X": np.column_stack([X, np.full(150, 7.0)])}, "'x5' is constant"),
        ({"X": X[:, :1]}, "number of variables is 1"),
        ({"count": 5}, "there are 4 variables. Ask for at most 4"),
        ({"count": 0}, "number of components is 0"),
        ({"count": 4}, "give a bandwidth, or ask for at most 3"),
        ({"X": np.column_stack([Z, Z.sum(axis=1)]), "count": 5}, "span only 4 dimensions"),
        ({"count": 3, "bandwidth": 4}, "Give at least 5"),
        ({"bandwidth": 1e-3, "adaptive": False}, "no place has neighbours enough"),
        ({"coords": COORDS[:7], "X": X[:7]}, "too few observations"),
        ({"X": np.where(np.arange(150)[:, None] == 9, np.nan, X)}, "ow 9"),
    ],
)
def test_bad_input_is_named(changed, words):
    with pytest.raises(engine.GWRError, match=words):
        components(**changed)
