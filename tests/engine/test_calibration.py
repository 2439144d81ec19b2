"""Quick versions of ./dev calibrate. With so few data sets, the limits allow for chance."""

from functools import cache

import numpy as np
import pytest

from gwr_engine import GWR, Expansion, MultiscaleGWR, Runner, leung_tests, monte_carlo_test
from tools import scenarios, trials

SETS = 12


@cache
def figures(name, sets=SETS):
    rows = [trials.maps(getattr(scenarios, name)(seed), tests=True) for seed in range(sets)]
    return {key: np.mean([row[key] for row in rows], axis=0) for key in rows[0]}


@pytest.mark.parametrize("name", ["waves", "correlated", "repeated", "clustered", "fanning"])
def test_a_variable_without_effect_rarely_gets_a_patch_or_is_said_to_vary(name):
    found = figures(name)
    assert found["false"][0] > 0.3 and found["false"][1] <= 2 / SETS
    assert found["b varies"][1] <= 2 / SETS
    assert found["a varies"][1] == 1 if name == "waves" else found["found"][1] > 0.8


@pytest.mark.parametrize("name", ["overdispersed", "extra_zeros"])
def test_overdispersion_neither_narrows_the_search_nor_makes_patches(name):
    found = figures(name, 4)
    assert found["false"][0] >= 0.75 and found["false"][1] <= 0.25 and found["found"][1] > 0.8


def test_multiscale_gwr_makes_few_patches_on_correlated_errors():
    rows = [trials.maps(scenarios.correlated(seed, 120), MultiscaleGWR) for seed in range(6)]
    assert sum(row["false"][1] for row in rows) <= 1


@pytest.mark.parametrize("name", ["constant", "varying", "trending", "smooth_variables"])
def test_clean_data_pass_the_checks_and_keep_their_standard_errors(name):
    found = figures(name)
    checks = (
        "correlated errors",
        "repeated places",
        "unequal variance",
        "outliers",
        "collinearity",
    )
    assert max(found[check] for check in checks) <= 2 / SETS and found["widening"] < 1.25


def test_variation_is_found_beside_correlated_errors():
    assert figures("correlated_and_varying")["a varies"][1] >= 0.75


def test_intervals_cover_in_the_noisiest_quarter_and_at_new_sites():
    for kind, key in ((scenarios.unequal, "covered in the east"), (scenarios.repeated, "covered")):
        classical, estimated = np.mean(
            [trials.intervals(kind(seed, 480))[key] for seed in range(6)], 0
        )
        assert classical < 0.85 and 0.9 < estimated < 0.99


def test_local_linear_intervals_cover_a_curved_slope():
    rows = [trials.slope_coverage(scenarios.varying(seed)) for seed in range(6)]
    basic, sloped = (np.mean([row[key][1] for row in rows]) for key in ("basic", "local linear"))
    assert basic < 0.7 and sloped > 0.8


def test_the_expansions_test_of_drift_keeps_its_size():
    fits = [scenarios.correlated(seed).fit(Expansion, errors="estimated") for seed in range(20)]
    assert sum(fit.classical_fit.details.test.p < 0.05 for fit in fits) > 10
    assert sum(fit.details.test.p < 0.05 for fit in fits) <= 3


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (scenarios.correlated_and_varying, {"criterion": "cv", "adaptive": False}),
        (scenarios.repeated_and_varying, {"kernel": "gaussian"}),
        (scenarios.counts, {"bandwidth": 150}),
    ],
)
def test_the_simulation_is_seeded_and_takes_any_setting(kind, settings):
    fit = kind(1).fit(GWR, errors="estimated", **settings)
    one, again, other = (
        monte_carlo_test(fit, 139, seed, Runner(n)) for seed, n in ((1, 1), (1, 3), (2, 1))
    )
    assert one.from_error_model and one.simulated.shape == (139, 3) and one.p[1] < 0.05 < one.p[2]
    assert (one.simulated == again.simulated).all() and (one.simulated != other.simulated).any()
    assert leung_tests(fit) is None
