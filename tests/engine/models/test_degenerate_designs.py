"""Whatever the design: finite numbers, NaN with a reason, or a GWRError. Nothing else."""

import numpy as np
import pytest
from helpers import simulate

import gwr_engine as engine
from gwr_engine import GWRError

PLACES = [
    lambda random, n: random.uniform(0, 100, (n, 2)),
    lambda random, n: random.integers(0, 3, (n, 2)) * 1.0,
    lambda random, n: np.column_stack([np.arange(n), np.zeros(n)]),
    lambda random, n: simulate.clustered_places(n, random.integers(99)),
    lambda random, n: np.vstack([random.uniform(0, 1e-6, (n - 1, 2)), [[1e9, 1e9]]]),
]
COLUMNS = [
    lambda random, coords: random.normal(size=len(coords)),
    lambda random, coords: random.normal(size=len(coords)) * 10.0 ** random.integers(-30, 30),
    lambda random, coords: random.normal(size=len(coords)) + 1e9,
    lambda random, coords: (coords[:, 0] > np.median(coords[:, 0])) * 1.0,
    lambda random, coords: (np.arange(len(coords)) == 3) * 5.0,
    lambda random, coords: coords[:, 0],
    lambda random, coords: random.integers(0, 3, len(coords)) * 1.0,
    lambda random, coords: np.exp(6 * random.normal(size=len(coords))),
]


def pick(random, options):
    return options[random.integers(len(options))]


def draw_model(random, n, terms):
    adaptive = bool(random.integers(2))
    bandwidths = [None, terms, terms + 3, n // 2, n] if adaptive else [None, 1e-7, 1.0, 30.0, 1e12]
    kernel = pick(random, ["bisquare", "gaussian", "exponential", "tricube", "boxcar"])
    local = {"kernel": kernel, "adaptive": adaptive, "bandwidth": pick(random, bandwidths)}
    local |= {
        "criterion": pick(random, ["aicc", "cv", "aic", "bic"]),
        "standardize": random.random() < 0.3,
    }
    family = pick(random, ["gaussian", "poisson", "binomial"])
    return pick(
        random,
        [
            engine.GWR(**local),
            engine.GWR(family=family, **local),
            engine.GWR(family=family, **local),
            engine.RobustGWR(method=pick(random, ["filter", "downweight", "resistant"]), **local),
            engine.RidgeGWR(**local),
            engine.MixedGWR(global_terms=["x1"], global_constant=random.random() < 0.5, **local),
            engine.MultiscaleGWR(bandwidths=[local["bandwidth"] or n] * terms, **local),
            engine.GlobalRegression(family),
            engine.Expansion(degree=pick(random, [1, 2])),
            engine.SpatialRegression(kind=pick(random, ["lag", "error"])),
            engine.RandomCoefficients(family, components=2),
        ],
    )


def check(seed):
    """Returns whether the model could be fitted."""
    random = np.random.default_rng(seed)
    n, terms = pick(random, [8, 20, 60]), pick(random, [2, 3, 4])
    coords = pick(random, PLACES)(random, n)
    X = np.column_stack([pick(random, COLUMNS)(random, coords) for _ in range(terms - 1)])
    model, y = draw_model(random, n, terms), pick(random, COLUMNS)(random, coords)
    if model.family != "gaussian":
        y = random.poisson(pick(random, [0.1, 1, 500]), n)
        y = y > np.median(y) if model.family == "binomial" else y
    weights = np.exp(3 * random.normal(size=n)) if random.random() < 0.3 else None
    try:
        fit = model.fit(coords, X, y, weights=weights)
    except GWRError:
        return False
    assert np.isfinite(fit.fitted).all() and np.isfinite(fit.enp) and fit.summary()
    prediction = fit.predict(coords + 0.5, X[::-1])
    for result, values in ((fit, fit.fitted), (prediction, prediction.predicted)):
        assert not np.isinf(result.coefficients).any()
        whole = np.isfinite(result.coefficients).all(axis=1) & np.isfinite(values)
        assert (result.status[~whole] != "ok").all()
    columns = (fit.std_errors, fit.t_values, fit.std_residuals, fit.cooks_d, fit.local_r2)
    for column in (*columns, fit.condition_numbers):
        assert column is None or not np.isnan(column[fit.status == "ok"]).any()
    assert len(set(fit.warnings)) == len(fit.warnings)
    assert fit.significance is None or not np.isinf(fit.significance).any()
    if fit.model == "GWR":
        assert not np.isinf(engine.local_collinearity(fit).vifs).any()
        assert not (engine.monte_carlo_test(fit, 2).p > 1).any()
        engine.leung_tests(fit)
    return True


@pytest.mark.parametrize("batch", range(8))
def test_degenerate_designs(batch):
    fitted = 0
    for seed in range(50 * batch, 50 * batch + 50):
        print("seed", seed)
        fitted += check(seed)
    assert fitted > 15
