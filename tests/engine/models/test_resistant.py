import numpy as np
import pytest
from helpers import dense, reference, simulate
from numpy.testing import assert_allclose

from gwr_engine import GWR, RobustGWR

RESISTANT = RobustGWR(method="resistant")


def hill(seed, n=250):
    random = np.random.default_rng(seed)
    coords, X = random.uniform(0, 1, (n, 2)), random.normal(size=(n, 2))
    slope = 1 + 2 * np.sin(np.pi * coords).prod(axis=1)
    truth = np.column_stack([1 + coords[:, 1], slope, -np.ones(n)])
    y = (dense.with_constant(X) * truth).sum(axis=1) + random.normal(0, 0.5, n)
    return coords, X, y, truth


def spoiled(coords, X, y, kind, share, seed):
    random, count = np.random.default_rng(seed + 100), int(share * len(y))
    near = np.argsort(np.square(coords - random.uniform(0.2, 0.8, 2)).sum(axis=1))
    among = {"clustered": 2 * count, "solid": count}.get(kind, len(y))
    bad, X, y = random.choice(near[:among], count, replace=False), X.copy(), y.copy()
    if kind == "leverage":
        X[bad, 0] += 8
    else:
        y[bad] += {"two-sided": random.choice([-10, 10], count), "mild": 2.5}.get(kind, 10)
    return coords, X, y


@pytest.fixture(scope="module")
def clean():
    sets = [hill(seed) for seed in range(4)]
    return sets, np.mean([simulate.rmse(GWR().fit(*s[:3]).coefficients, s[3]) for s in sets])


@pytest.mark.parametrize(
    ("kind", "share", "allowed"),
    [
        ("none", 0, 1.05),
        ("two-sided", 0.05, 1.15),
        ("two-sided", 0.1, 1.15),
        ("one-sided", 0.1, 1.15),
        ("mild", 0.05, 1.15),
        ("mild", 0.1, 1.15),
        ("clustered", 0.1, 1.15),
        ("solid", 0.1, 1.15),
        ("leverage", 0.05, 1.15),
    ],
)
def test_the_error_at_the_searched_bandwidth_is_near_that_of_clean_data(
    clean, kind, share, allowed
):
    sets, clean_error = clean
    fits = [RESISTANT.fit(*spoiled(*s[:3], kind, share, seed)) for seed, s in enumerate(sets)]
    errors = [simulate.rmse(fit.coefficients, s[3]) for fit, s in zip(fits, sets)]
    assert np.mean(errors) < allowed * clean_error
    assert all(fit.details.converged and not fit.warnings for fit in fits)


@pytest.mark.parametrize(("name", "bad_rows"), [("outliers", 25), ("leverage_points", 13)])
def test_the_recorded_cases_come_out_as_without_their_bad_rows(name, bad_rows):
    table = reference.table(f"cases/{name}")
    data = (table.columns("XY"), table.columns("ab"), table["y"])
    fit, without = RESISTANT.fit(*data), GWR().fit(*(part[bad_rows:] for part in data))
    slopes = (fit.coefficients[:, 1], without.predict(data[0]).coefficients[:, 1])
    ours, best = (simulate.rmse(slope, table["true_a"]) for slope in slopes)
    assert ours < 1.05 * best and list(np.flatnonzero(fit.details.weights == 0)) == [
        *range(bad_rows)
    ]


def test_the_weights_and_the_fit_equal_the_dense_formulas():
    coords, X, y = spoiled(*hill(0, 150)[:3], "mild", 0.1, 0)
    fit = RobustGWR(method="resistant", bandwidth=50).fit(coords, X, y)
    W, design, weights = dense.weights(coords, 50), dense.with_constant(X), fit.details.weights
    assert_allclose(fit.coefficients, dense.operators(W, design, weights) @ y)
    without = np.einsum(
        "ik,ikj->ij", design, dense.operators(W - np.diag(W.diagonal()), design, weights)
    )
    signed = (y - without @ y) / np.sqrt(1 + np.minimum((without**2).sum(axis=1), 3))
    z, scale = np.abs(signed), np.inf
    for _ in range(6):
        scale = max(np.quantile(z[z <= 2.8 * scale], [0.5, 0.75]) / [0.6745, 1.1503])
    just_past = np.clip(np.minimum(z / scale - 3, 7.5 - z / scale), 0, 1)
    shares = np.array([np.mean(just_past * (signed * own > 0)) for own in signed])
    scale *= 1 - 0.2 * np.minimum(shares / 0.05, 1)
    expected = (1 - np.clip((z / scale - 2.5) / 1.25, 0, 1) ** 2) ** 2
    assert_allclose(weights, expected, atol=0.01)  # the weights have settled to this
    assert ((weights > 0.05) & (weights < 0.95)).any()


def test_far_values_that_fit_and_rare_classes_are_kept():
    coords, X, y = simulate.stationary(400, 1, terms=3)
    moved = np.column_stack([X[:, 0] + 8 * (np.arange(400) < 20), X[:, 1] + 1990, X[:, 2] > 1.3])
    fit = RESISTANT.fit(coords, moved, y + (moved - X).sum(axis=1))
    assert fit.details.weights[:20].min() > 0.5 and fit.details.outliers <= 1


def test_units_and_the_scale_of_prior_weights_change_nothing():
    coords, X, y = spoiled(*hill(1)[:3], "one-sided", 0.05, 1)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    plain = RESISTANT.fit(coords, X, y, weights=weights)
    moved = RESISTANT.fit(coords, X * [100, 1] + 1990, y * 1e3 - 5e4, weights=weights * 1e4)
    assert moved.bandwidth == plain.bandwidth
    assert_allclose(moved.details.weights, plain.details.weights, atol=1e-6)


def test_very_many_outliers_are_named():
    fit = RESISTANT.fit(*spoiled(*hill(0)[:3], "two-sided", 0.2, 0))
    assert "20% of the observations are outliers" in fit.warnings[-1]


@pytest.mark.parametrize("method", ["downweight", "filter"])
def test_the_published_methods_do_not_blame_outliers_on_clean_data(method):
    for seed in range(4):
        warnings = RobustGWR(method=method).fit(*hill(seed)[:3]).warnings
        assert not any("widened" in warning for warning in warnings)


def test_leaving_outliers_out_is_not_mistaken_for_a_trend():
    coords, X, y = simulate.stationary(200, 0)
    y[:10] += 20
    (warning,) = RobustGWR(method="resistant", bandwidth_min=197).fit(coords, X, y).warnings
    assert "upper end" in warning and "global model" not in warning
