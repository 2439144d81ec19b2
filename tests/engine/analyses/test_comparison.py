import numpy as np
import pytest
from helpers import reference, simulate
from numpy.testing import assert_allclose

import gwr_engine as engine
from gwr_engine import GWR, Expansion, RandomCoefficients, RandomIntercept, SpatialRegression
from tools import scenarios

CANDIDATES = {
    "global": engine.GlobalRegression(),
    "GWR": GWR(),
    "expansion": Expansion(),
    "random": RandomCoefficients(random_terms=["x1"]),
    "lag": SpatialRegression(),
}


@pytest.mark.parametrize(
    ("data", "winner"),
    [
        (simulate.stationary(400), "global"),
        (simulate.varying(400), "GWR"),
        (simulate.mixture("gaussian", 400)[0], "random"),
    ],
)
def test_the_comparison_favours_the_generating_model(data, winner):
    comparison = engine.compare_models(CANDIDATES, *data, folds=3)
    assert comparison.favoured.name == winner
    assert all(np.isfinite([entry.aicc, entry.cv_rmse]).all() for entry in comparison.entries)


def test_the_comparison_has_one_scale_and_survives_a_failure():
    coords, X, y, size, _ = simulate.counts("poisson")
    models = {
        "global": engine.GlobalRegression("poisson"),
        "flat GWR": GWR("boxcar", True, 250, family="poisson"),
        "one component": RandomCoefficients("poisson", components=1),
        "expansion": Expansion("poisson"),
    }
    *same, failed = engine.compare_models(
        models, coords, X, y, exposure=size, family="poisson"
    ).entries
    assert_allclose(
        [(entry.aicc, entry.cv_rmse) for entry in same], [(same[0].aicc, same[0].cv_rmse)] * 3
    )
    assert failed.fit is None and "Gaussian family only" in failed.note

    models = {
        "plain": GWR(bandwidth=50),
        "z": GWR(bandwidth=50, standardize=True),
        "robust": engine.RobustGWR(),
    }
    plain, scaled, robust = engine.compare_models(models, *simulate.varying()).entries
    assert scaled.aicc == pytest.approx(plain.fit.aicc) == plain.aicc
    assert np.isnan(robust.aicc) and np.isfinite(robust.cv_rmse)


def test_a_mixture_that_runs_off_is_not_favoured():
    coords, X, y, size, _ = simulate.counts("poisson")
    y[::3] = 0
    models = {
        "global": engine.GlobalRegression("poisson"),
        "random": RandomCoefficients("poisson", components=2),
    }
    comparison = engine.compare_models(
        models, coords, X, y, exposure=size, family="poisson", folds=2
    )
    assert comparison.favoured.name == "global" and "infinity" in comparison.entries[1].note


@pytest.mark.parametrize(("trend", "winner"), [(0, "global"), (1, "GWR")])
@pytest.mark.parametrize("random_terms", [(), ["x1"]])
def test_a_mixture_is_not_favoured_for_fitting_skewed_errors(trend, winner, random_terms):
    coords, X, _ = simulate.stationary(300)
    errors = np.random.default_rng(1).exponential(size=300)
    y = X.sum(axis=1) + trend * X[:, 0] * np.sin(coords[:, 0] / 2e4) * 0.6 + errors
    models = {"global": engine.GlobalRegression(), "GWR": GWR()}
    models["random"] = RandomCoefficients(random_terms=random_terms, components=3)
    comparison = engine.compare_models(models, coords, X, y, folds=3)
    assert min(comparison.entries, key=lambda entry: entry.aicc).name == "random"
    assert comparison.favoured.name == winner


def test_a_model_that_predicts_clearly_worse_is_ranked_last():
    models = {"global": engine.GlobalRegression(), "narrow": GWR(bandwidth=9), "GWR": GWR()}
    comparison = engine.compare_models(models, *simulate.stationary(300), folds=3)
    assert [entry.predicts_worse for entry in comparison.entries] == [False, True, False]
    comparison.entries[1].aicc = 0
    assert [entry.name for entry in comparison.ranking] == ["global", "GWR", "narrow"]


def test_the_recorded_cases():
    table = reference.table("cases/skewed_errors")
    models = CANDIDATES | {"random": RandomCoefficients()}
    skewed = engine.compare_models(models, table.columns("XY"), table.columns("ab"), table["y"])
    assert skewed.favoured.name == "GWR"
    assert engine.compare_models(models, *reference.georgia()).favoured.name == "GWR"


def test_a_multiscale_fit_that_has_not_converged_is_not_ranked():
    stopped = engine.MultiscaleGWR(bandwidths=[80, 50, 25, 200], max_iterations=1)
    comparison = engine.compare_models(
        {"GWR": GWR(), "stopped": stopped}, *simulate.varying(), folds=2
    )
    assert [entry.name for entry in comparison.ranking] == ["GWR"]


def test_folds_keep_sites_whole_and_no_local_model_wins_by_fitting_them():
    data = scenarios.repeated(0, 320)

    def compared(errors, **more):
        models = {"global": engine.GlobalRegression(), "GWR": GWR(errors=errors), **more}
        return engine.compare_models(models, data.coords, data.X, data.y)

    split, whole = compared("classical"), compared("estimated")
    assert split.favoured.name == "GWR" and "under 'Group'" in split.warnings[0]
    assert whole.favoured.name == "global" and whole.groups == 40 and not whole.warnings
    assert whole.entries[1].cv_rmse > 1.5 * split.entries[1].cv_rmse
    assert compared("estimated", sites=RandomIntercept()).favoured.name == "sites"
    data.y += data.X[:, 0] * data.coords[:, 0] / 2000
    assert compared("estimated", sites=RandomIntercept()).favoured.name == "GWR"


def test_overdispersion_does_not_favour_gwr():
    data = scenarios.overdispersed(1)  # on some seeds, the held-out error gives GWR away
    for errors, favoured in (("classical", "GWR"), ("estimated", "global")):
        settings = {"family": "poisson", "errors": errors}
        models = {"global": engine.GlobalRegression(**settings), "GWR": GWR(**settings)}
        comparison = engine.compare_models(models, data.coords, data.X, data.y, family="poisson")
        assert comparison.favoured.name == favoured
        assert bool(comparison.warnings) == (errors == "classical")
