import numpy as np
import pytest
from helpers import dense, simulate

from benchmarks.data import simulated
from gwr_engine import GWR, MixedGWR, RidgeGWR, Runner
from gwr_engine.geometry.kernels import KERNELS
from gwr_engine.geometry.metric import Metric
from gwr_engine.geometry.tree import PointTree
from gwr_engine.search import scoring
from gwr_engine.solver.design import Design
from gwr_engine.solver.sweep import sweep
from gwr_engine.solver.systems import Problem


@pytest.fixture(scope="module", params=dense.KERNELS)
def every_bandwidth(request):
    kernel, (coords, X, y) = request.param, simulate.varying(90, noise=2)
    fits = {k: dense.gwr(dense.weights(coords, k, kernel), X, y) for k in range(15, 91)}
    return kernel, (coords, X, y), fits


@pytest.mark.parametrize("criterion", ["aicc", "cv", "aic", "bic"])
def test_finds_the_exhaustive_minimum(every_bandwidth, criterion):
    kernel, (coords, X, y), fits = every_bandwidth
    model = GWR(kernel, criterion=criterion, bandwidth_min=15)
    assert model.fit(coords, X, y).bandwidth == min(fits, key=lambda k: getattr(fits[k], criterion))


@pytest.mark.parametrize("kernel", dense.KERNELS)
def test_no_distance_on_a_fine_grid_does_much_better(kernel):
    data = simulate.varying(120, noise=1)
    fit = GWR(kernel, False).fit(*data)
    others = fit.bandwidth * np.geomspace(0.8, 10, 40)
    lowest = min(GWR(kernel, False, distance).fit(*data).aicc for distance in others)
    assert fit.aicc <= lowest + 1e-6


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("noise", [0.5, 8])
def test_the_ladder_on_cells_leads_to_the_exhaustive_minimum(seed, noise):
    coords, X, y = simulate.varying(3300, seed, noise)
    fit = GWR().fit(coords, X, y)
    assert not fit.search.exact.all()
    tree, problem = PointTree(coords, Metric()), Problem(Design(X), y, np.ones(3300))
    rss, enp, _ = sweep(Runner(), tree, problem, KERNELS["bisquare"], 10, 3300)
    aicc = 3300 * (np.log(2 * np.pi * rss / 3300) + (3300 + enp) / (3298 - enp))
    assert fit.aicc <= aicc.min() + 0.05


@pytest.mark.parametrize(
    "model",
    [RidgeGWR(), MixedGWR(global_terms=["x3"]), MixedGWR(global_terms=["x3"], criterion="cv")],
    ids=["ridge", "mixed", "mixed by CV"],
)
def test_other_models_search_their_own_criterion(model):
    fit = model.fit(*simulate.varying(150))
    assert fit.search.scores.min() == pytest.approx(getattr(fit, model.criterion))


def test_aic_does_not_run_to_an_interpolating_bandwidth():
    fit = GWR(criterion="aic").fit(*simulate.stationary(200))
    assert fit.enp < 200 / 3


def test_warnings_at_the_ends_of_the_range():
    flat, rough = simulate.stationary(300, seed=1), simulate.varying(300)
    assert "a global model does as well" in GWR().fit(*flat).warnings[0]
    assert "Raise the maximum" in GWR(bandwidth_max=30).fit(*flat).warnings[0]
    assert "Lower the minimum" in GWR(bandwidth_min=150).fit(*rough).warnings[0]
    assert GWR(bandwidth_min=77, bandwidth_max=77).fit(*rough).bandwidth == 77


@pytest.mark.parametrize("criterion", ["aicc", "cv"])
def test_a_global_model_is_said_to_do_as_well_only_when_it_does(criterion):
    verdicts = set()
    for seed in range(24):
        coords, X, y = simulate.stationary(120, seed)
        y = y + seed % 2 * X[:, 0] * coords[:, 0] / 1e5
        fit = GWR(criterion=criterion).fit(coords, X, y)
        if fit.search.at_upper_end:
            local, overall = getattr(fit, criterion), getattr(fit.global_fit, criterion)
            lead = overall - local if criterion == "aicc" else 120 * np.log(overall / local)
            assert ("does as well" in fit.warnings[0]) == (lead <= 3)
            verdicts.add(lead <= 3)
    assert verdicts == {True, False}


def long_tailed_towns(n, seed):
    """Their criterion is jagged, as that of house prices is."""
    coords, X, y = simulated(n, 3, clustered=True, variation=0.8, seed=seed)
    return coords, X, y + np.random.default_rng(seed).standard_t(2, n)


def every_aicc(coords, X, y, first, last, stride=1, kernel="bisquare"):
    n, problem = len(y), Problem(Design(X), y, np.ones(len(y)))
    tree = PointTree(coords, Metric())
    rss, enp, _ = sweep(Runner(), tree, problem, KERNELS[kernel], first, last, stride)
    return n * np.log(2 * np.pi * rss / n) + n * (n + enp) / (n - 2 - enp)


@pytest.mark.parametrize("kernel", ["bisquare", "tricube"])
@pytest.mark.parametrize("repeats", [1, 8])
def test_a_sweep_with_a_stride_follows_a_jagged_criterion(kernel, repeats):
    coords, X, y = long_tailed_towns(4000, 0)
    data = (coords[: 4000 // repeats].repeat(repeats, axis=0), X, y)
    exact, quick = (every_aicc(*data, 100, 203, stride, kernel) for stride in (1, 6))
    assert quick[::6] == pytest.approx(exact[::6], abs=1e-6) and quick[-1] == pytest.approx(
        exact[-1]
    )
    assert np.abs(quick - exact).max() < 1 and exact[quick.argmin()] < exact.min() + 0.5


@pytest.mark.parametrize("seed", range(4))
def test_automatic_precision_ends_within_half_of_the_lowest_aicc(seed):
    data = long_tailed_towns(4500, seed)
    fit = GWR(precision="auto").fit(*data)
    assert fit.aicc < every_aicc(*data, 20, 1000).min() + 0.5 and not fit.search.exact.any()


def test_a_level_criterion_is_not_swept_at_wide_bandwidths(monkeypatch):
    monkeypatch.setattr(scoring, "sweep", None)
    data = simulated(6000, 3, variation=0)
    fit = GWR(precision="auto").fit(*data)
    assert fit.bandwidth > 2000 and fit.aicc < GWR(bandwidth=6000).fit(*data).aicc + 0.5
