import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose, assert_array_equal

import gwr_engine as engine
from gwr_engine import GWR, term_effects
from tools import scenarios


def test_effects_are_in_the_users_units_also_when_standardised():
    coords, X, y = simulate.varying(200)
    X = X * [1000, 0.01, 1] + [5e6, 3, 0]
    plain, scaled = (GWR(bandwidth=60, standardize=s).fit(coords, X, y) for s in (False, True))
    for number, (one, other) in enumerate(zip(term_effects(plain), term_effects(scaled)), 1):
        assert one.step == other.step == (1000, 0.01, 1)[number - 1]
        expected = np.quantile(plain.coefficients[:, number], [0.5, 0.1, 0.9]) * one.step
        for effect in (one, other):
            assert_allclose([effect.typical, effect.low, effect.high], expected, rtol=1e-6)
        assert one.positive == (plain.significance[:, number] == 1).mean()


def test_a_global_effect_of_counts_is_a_factor_with_its_interval():
    data = scenarios.counts(0)
    fit = data.fit(engine.GlobalRegression)
    effect, (b, error) = term_effects(fit)[0], (part[1] for part in fit.first_row()[:2])
    assert not effect.is_local and effect.varies is None
    assert_allclose([effect.low, effect.high], np.exp(b + np.array([-1.96, 1.96]) * error), 1e-4)


@pytest.mark.parametrize("metric", ["euclidean", "great_circle"])
def test_the_sides_are_named_also_across_the_antimeridian(metric):
    rng = np.random.default_rng(0)
    coords, x = rng.uniform(-5, 5, (400, 2)), rng.normal(size=400)
    y = x * (coords[:, 0] + coords[:, 1]) / 3 + rng.normal(size=400)
    if metric == "great_circle":
        coords[:, 0] = coords[:, 0] % 360 - 180
    (effect,) = term_effects(GWR(bandwidth=80, metric=metric).fit(coords, x, y))
    assert (effect.positive_side, effect.negative_side) == ("north-east", "south-west")


@pytest.mark.parametrize("name", ["constant", "correlated", "repeated", "fanning", "overdispersed"])
def test_constant_slopes_are_rarely_said_to_vary(name):
    fits = (getattr(scenarios, name)(seed).fit(GWR, bandwidth=100) for seed in range(20))
    assert np.mean([effect.varies for fit in fits for effect in term_effects(fit)]) <= 0.075


def test_a_varying_slope_is_found_and_its_constant_neighbour_is_not():
    fits = (scenarios.varying(seed).fit(GWR, bandwidth=60) for seed in range(20))
    found, false = np.mean(
        [[effect.varies for effect in term_effects(fit)] for fit in fits], axis=0
    )
    assert found >= 0.85 and false <= 0.1


@pytest.mark.parametrize("kernel", dense.KERNELS)
@pytest.mark.parametrize("adaptive", [True, False])
def test_kernel_weights_are_those_of_the_fit(kernel, adaptive):
    coords = simulate.varying(150)[0]
    size = 40 if adaptive else np.ptp(coords) / 4
    weights = engine.kernel_weights(coords, coords[7], size, kernel=kernel, adaptive=adaptive)
    assert_allclose(weights, dense.weights(coords, size, kernel, adaptive)[7], atol=1e-12)


@pytest.mark.parametrize("correction", ["none", "bonferroni", "fdr", "effective"])
def test_the_critical_t_divides_the_significant_from_the_rest(correction):
    fit = GWR(bandwidth=50, correction=correction).fit(*simulate.varying(200))
    assert_array_equal(np.abs(fit.t_values) >= fit.critical_t(), fit.significance != 0)


def test_clusters_by_chance_are_as_many_as_noise_gives():
    rng = np.random.default_rng(0)
    neighbours = engine.Neighbours.nearest(rng.uniform(size=(400, 2)))
    results = [engine.local_moran(rng.normal(size=400), neighbours, 199) for _ in range(20)]
    found = np.mean([(result.cluster != "NS").sum() for result in results])
    assert results[0].by_chance == 40 and found == pytest.approx(40, rel=0.15)
