"""Quick versions of ./dev calibrate. Scenarios are pooled, so that a rate of 15% would fail."""

from functools import cache

import numpy as np
import pytest
from helpers.rates import assert_rare

from gwr_engine import GWR, Expansion, MultiscaleGWR, Runner, leung_tests, monte_carlo_test
from tools import scenarios, trials

SETS = 20
MESSY = ("waves", "correlated", "repeated", "clustered", "fanning")
CLEAN = ("constant", "varying", "trending", "smooth_variables")


@cache
def rows_of(name, sets=SETS):
    return [trials.maps(getattr(scenarios, name)(seed), tests=True) for seed in range(sets)]


def means(rows):
    return {key: np.mean([row[key] for row in rows], axis=0) for key in rows[0]}


def test_a_variable_without_effect_rarely_gets_a_patch_or_is_said_to_vary():
    for key in ("false", "b varies"):
        assert_rare([row[key][1] for name in MESSY for row in rows_of(name)])
    for name in MESSY:
        found = means(rows_of(name))
        assert found["false"][0] > 0.3, name
        # One broken scenario must not hide in the pool.
        assert max(found["false"][1], found["b varies"][1]) <= 3 / SETS, name
        assert found["a varies"][1] == 1 if name == "waves" else found["found"][1] > 0.8


def test_overdispersion_neither_narrows_the_search_nor_makes_patches():
    kinds = (scenarios.overdispersed, scenarios.extra_zeros)
    fits = [kind(seed).fit(GWR, **trials.DIALOG) for kind in kinds for seed in range(34)]
    assert_rare([(np.abs(fit.significance[:, 2]) == 1).any() for fit in fits])
    assert np.mean([fit.significance[:, 1] == 1 for fit in fits]) > 0.8
    classical = [kind(seed).fit(GWR) for kind in kinds for seed in range(2)]
    assert all((np.abs(fit.significance[:, 2]) == 1).any() for fit in classical)


def test_multiscale_gwr_keeps_its_size_on_correlated_errors():
    """Its fits are slow, so this pools the places, before any correction."""
    fits = [
        scenarios.correlated(seed, 120).fit(
            MultiscaleGWR, errors="estimated", bandwidths=[30, 60, 30]
        )
        for seed in range(40)
    ]
    classical, estimated = (
        np.mean([each.p_values[:, 2] < 0.05 for each in kind])
        for kind in ([fit.classical_fit for fit in fits], fits)
    )
    assert classical > 0.1 and estimated < 0.075
    searched = [trials.maps(scenarios.correlated(seed, 120), MultiscaleGWR) for seed in range(6)]
    assert sum(row["false"][1] for row in searched) <= 1


def test_clean_data_pass_the_checks_and_keep_their_standard_errors():
    checks = (
        "correlated errors",
        "repeated places",
        "unequal variance",
        "outliers",
        "collinearity",
    )
    for check in checks:
        assert_rare([row[check] for name in CLEAN for row in rows_of(name)])
    for name in CLEAN:
        found = means(rows_of(name))
        assert max(found[check] for check in checks) <= 3 / SETS and found["widening"] < 1.25, name


def test_variation_is_found_beside_correlated_errors():
    assert means(rows_of("correlated_and_varying", 12))["a varies"][1] >= 0.75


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
    fits = [scenarios.correlated(seed).fit(Expansion, errors="estimated") for seed in range(100)]
    # The control only shows that these data do mislead. The classical test rejects three times in
    # four, so 60 of 100 is over three standard errors below what it should give.
    assert sum(fit.classical_fit.details.test.p < 0.05 for fit in fits) > 60
    assert_rare([fit.details.test.p < 0.05 for fit in fits])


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
