import numpy as np
import pytest
from helpers import reference, simulate

import gwr_engine as engine

MODELS = [
    engine.GWR(),
    engine.GWR(adaptive=False, criterion="cv"),
    engine.GWR(bandwidth_min=30, bandwidth_max=300),
    engine.RobustGWR(method="resistant"),
    engine.RidgeGWR(),
    engine.MixedGWR(global_terms=["x3"]),
    engine.MultiscaleGWR(),
]


def twice(*arrays):
    order = np.random.default_rng(0).permutation(2 * len(arrays[0]))
    return [np.concatenate([array, array])[order] for array in arrays]


@pytest.mark.parametrize("model", MODELS)
def test_copies_are_named_and_the_bandwidth_covers_the_same_area(model):
    data, shares = simulate.varying(150), []
    fit = model.fit(*twice(*data), runner=engine.Runner(progress=shares.append))
    plain = model.fit(*data)
    assert fit.bandwidth == pytest.approx(plain.bandwidth * (2 if model.adaptive else 1))
    assert "150 of 300 observations duplicate another" in fit.warnings[0]
    assert not any("duplicate" in warning for warning in plain.warnings)
    assert not any("without any error" in warning for warning in fit.warnings)
    assert fit.search is None or fit.search.best == fit.bandwidth
    assert shares == sorted(shares) and np.isfinite(fit.aicc)


def test_given_bandwidths_stay_and_global_models_warn_too():
    data = twice(*simulate.varying(100))
    assert engine.MultiscaleGWR(bandwidths=[None, 151, None, None]).fit(*data).bandwidth[1] == 151
    for model in (engine.GWR(bandwidth=51), engine.GlobalRegression()):
        warning = model.fit(*data).warnings[0]
        assert "duplicate another" in warning and "searched" not in warning


def test_outcomes_that_agree_by_chance_are_no_copies():
    coords, X, y = simulate.stationary(60)
    coords, X = np.repeat(coords, 6, axis=0), np.repeat(X, 6, axis=0)
    y = np.random.default_rng(0).random(360) < 1 / (1 + np.exp(-X[:, 0]))
    model = engine.GWR(family="binomial", bandwidth_min=200)
    assert not any("duplicate" in warning for warning in model.fit(coords, X, y).warnings)
    coords, X, y, *_ = simulate.counts("poisson", 80)
    assert "80 of 160" in engine.GWR(family="poisson").fit(*twice(coords, X, y)).warnings[0]


@pytest.mark.parametrize("model", [*MODELS[:2], *MODELS[3:5]])
def test_a_search_never_ends_at_a_bandwidth_that_the_fit_refuses(model):
    """Each site has its own level and one value of x2, so the narrowest bandwidths score best."""
    random = np.random.default_rng(0)
    site = np.repeat(np.arange(25), 10)
    coords, X = random.uniform(0, 1e4, (25, 2))[site], random.normal(size=(250, 2))
    X[:, 1] = random.normal(size=25)[site]
    y = X[:, 0] + random.normal(0, 3, 25)[site] + random.normal(0, 0.3, 250)
    fit = model.fit(coords, X, y)
    assert np.isfinite(fit.coefficients).any(axis=0).all()
    assert not any("Lower the minimum" in warning for warning in fit.warnings)


def test_the_recorded_case():
    table = reference.table("cases/duplicated_rows")
    data = (table.columns("XY"), table.columns("ab"), table["y"])
    fit, once = engine.GWR().fit(*data), engine.GWR().fit(*(part[::2] for part in data))
    assert fit.bandwidth == 2 * once.bandwidth and "duplicate" in fit.warnings[0]
