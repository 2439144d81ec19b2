"""Standard errors and intervals under estimated errors, against CΣC' with dense matrices."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import dense, reference, simulate
from numpy.testing import assert_allclose, assert_array_equal

from gwr_engine import (
    GWR,
    Expansion,
    GlobalRegression,
    GWRError,
    MixedGWR,
    MultiscaleGWR,
    RidgeGWR,
    RobustGWR,
    Runner,
    with_estimated_errors,
)
from tools import scenarios


def messy(n=160):
    """Correlated errors, a site effect at half of the rows, uneven noise, and weights."""
    data, random = scenarios.correlated(2, n), np.random.default_rng(3)
    site = np.where(np.arange(n) < n // 2, np.arange(n) // 4 * 4, np.arange(n))
    coords, weights = data.coords[site], random.uniform(0.5, 2, n)
    own = random.normal(size=n) * 0.15 * 12 ** (coords[:, 0] / 1e4) / np.sqrt(weights)
    shared = 2 * scenarios.random_field(random, coords, 2500) + random.normal(size=n)[site]
    y = 1 + data.X[:, 0] + own + shared
    return scenarios.Scenario(coords, data.X, y, 1.0, keywords={"weights": weights})


def covariance_of(fit, data):
    assert fit.errors.variance_by in ([], ["place"])
    local = fit.inference.estimated.local.at_places(data.coords)
    return dense.error_covariance(data.coords, fit.errors, fit.data.weights, local=local)


def operators_of(fit, data):
    design, prior = dense.with_constant(data.X), fit.data.weights
    if fit.model == "Multiscale GWR":
        Ws = [dense.weights(data.coords, size) for size in fit.bandwidth]
        return dense.multiscale_operators(Ws, data.X, prior)
    if fit.bandwidth is None:
        W = np.ones((len(design),) * 2)
        if fit.model == "Global regression":
            return dense.operators(W, design, prior)
        return dense.local_linear_operators(W, data.coords, design, prior)
    W = dense.weights(data.coords, fit.bandwidth)
    if fit.model == "Mixed GWR":
        return dense.mixed_operators(W, design, fit.details.is_global, prior)
    if fit.model == "Local linear GWR":
        return dense.local_linear_operators(W, data.coords, design, prior)
    return dense.operators(W, design, prior * getattr(fit.details, "weights", 1.0))


MODELS = {
    "basic": partial(GWR, bandwidth=60),
    "local linear": partial(GWR, bandwidth=90, local_linear=True),
    "robust": partial(RobustGWR, bandwidth=60, method="resistant"),
    "mixed": partial(MixedGWR, bandwidth=60, global_terms=["b"]),
    "multiscale": partial(MultiscaleGWR, bandwidths=[40, 100, 120]),
    "global": GlobalRegression,
    "expansion": Expansion,
}


@pytest.mark.parametrize("name", MODELS)
def test_standard_errors_are_those_of_the_dense_sandwich(name):
    data = messy()
    fit = data.fit(MODELS[name], errors="estimated")
    errors = fit.errors
    assert errors.spatial and errors.group and not errors.varying and not errors.probes
    C = operators_of(fit, data)
    assert_allclose(fit.coefficients, C @ data.y, rtol=1e-4, atol=1e-6)
    expected = dense.sandwich_errors(C, covariance_of(fit, data))
    assert_allclose(fit.std_errors, expected, rtol=3e-3 if name == "multiscale" else 1e-4)
    assert_allclose(fit.predict(data.coords).std_errors, fit.std_errors, rtol=2e-3)
    assert_allclose(fit.classical_fit.std_errors, data.fit(MODELS[name]).std_errors)


def test_a_variance_that_changes_enters_errors_and_intervals():
    data = scenarios.unequal(0, 300)
    fit = data.fit(GWR, errors="estimated", bandwidth=100)
    C, covariance = operators_of(fit, data), covariance_of(fit, data)
    assert fit.errors.variance_ratio > 4
    assert_allclose(fit.std_errors, dense.sandwich_errors(C, covariance))
    S = np.einsum("ik,ikj->ij", dense.with_constant(data.X), C)
    expected = np.sqrt(np.diag(covariance + S @ covariance @ S.T))
    assert_allclose(fit.predict(data.coords, data.X).pred_se, expected)
    assert np.corrcoef(expected, data.deviation)[0, 1] > 0.85


def test_a_variance_that_grows_with_a_variable_widens_that_slopes_errors():
    data = scenarios.fanning(0, 1000)
    fit = data.fit(GWR, errors="estimated", bandwidth=300)
    expected = dense.sandwich_errors(operators_of(fit, data), np.diag(data.deviation**2))
    assert fit.errors.variance_by == ["b"]
    assert_allclose(fit.std_errors, expected, rtol=0.15)
    assert (fit.classical_fit.std_errors[:, 2] < 0.75 * expected[:, 2]).all()
    assert np.corrcoef(fit.predict(data.coords, data.X).pred_se, data.deviation)[0, 1] > 0.95


@pytest.mark.parametrize("name", MODELS)
def test_a_prediction_is_credited_with_the_error_that_it_foresees(name):
    data, new = scenarios.correlated(3, 120), scenarios.constant(0, 30)
    fit = data.fit(MODELS[name], errors="estimated")
    assert fit.errors.variance_ratio == 1 and fit.errors.spatial
    # A linear fit's weights at new places are its predictions from unit responses.
    rows = np.array(fit.predict(new.coords, new.X).predicted)
    if name == "multiscale":
        C = operators_of(fit, data)
        z = (np.vstack([data.X, new.X]) - data.X.mean(axis=0)) / data.X.std(axis=0)
        z = dense.with_constant(z)
        scaled = np.concatenate(
            [
                (C[:, 0] + np.einsum("k,ikj->ij", data.X.mean(axis=0), C[:, 1:]))[:, None],
                C[:, 1:] * data.X.std(axis=0)[:, None],
            ],
            axis=1,
        )
        parts = z[:120, :, None] * scaled
        S = 0
        for term, size in enumerate(fit.bandwidth):
            W = dense.weights(data.coords, size, places=new.coords)
            rest = np.eye(120) - parts.sum(axis=1) + parts[:, term]
            S = S + z[120:, [term]] * dense.operators(W, z[:120, [term]], 1.0)[:, 0] @ rest
    else:
        model = partial(GWR, bandwidth=60) if name == "robust" else MODELS[name]
        weights = {"weights": fit.details.weights + 1e-12} if name == "robust" else {}
        steps = (
            model().fit(data.coords, data.X, data.y + unit, names=["a", "b"], **weights)
            for unit in np.eye(120)
        )
        S = np.column_stack([step.predict(new.coords, new.X).predicted - rows for step in steps])
    errors = np.hstack([-S, np.eye(30)])
    covariance = dense.error_covariance(np.vstack([data.coords, new.coords]), fit.errors)
    expected = np.sqrt(np.diag(errors @ covariance @ errors.T))
    assert_allclose(fit.predict(new.coords, new.X).pred_se, expected, rtol=0.03)


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_counts_get_the_sandwich_of_their_working_residuals(family):
    data, random = scenarios.correlated(1, 150), np.random.default_rng(0)
    eta, size = 0.5 * (data.y - 1 - data.X[:, 0]) + 0.3 * data.X[:, 0], random.integers(20, 90, 150)
    y = random.poisson(size * np.exp(eta))
    y = random.binomial(size, 1 / (1 + np.exp(-eta))) if family == "binomial" else y
    keyword = "trials" if family == "binomial" else "exposure"
    fit = GWR(family=family, bandwidth=70, errors="estimated").fit(
        data.coords, data.X, y, **{keyword: size}
    )
    assert fit.errors.spatial and fit.errors.variance_ratio == 1 and not fit.errors.varying
    design, expected = dense.with_constant(data.X), []
    for w in dense.weights(data.coords, 70)[:25]:
        if family == "negative_binomial":
            working = dense.negative_binomial(w, design, y, size, fit.theta)[1]
        else:
            working = dense.glm(w, design, y, size, family)[1]
        covariance = dense.error_covariance(data.coords, fit.errors, working)
        expected += [*dense.sandwich_errors(dense.operators(w[None], design, working), covariance)]
    assert_allclose(fit.std_errors[:25], expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["basic", "mixed", "local linear"])
def test_what_a_varying_slope_leaks_into_the_others_is_added(name):
    data = scenarios.varying(1)
    fit = data.fit(MODELS[name], errors="estimated")
    assert fit.errors.independent and fit.errors.varying == ["a"]
    C, a, classical = operators_of(fit, data), data.X[:, 0], fit.classical_fit.std_errors
    change = fit.coefficients[:, 1] - fit.coefficients[:, 1].mean()
    leaks = [C[:, 0] @ (a * change), np.zeros(200), C[:, 2] @ ((a - np.median(a)) * change)]
    assert_allclose(fit.std_errors, np.hypot(classical, np.transpose(leaks)))
    assert_allclose(fit.predict(data.coords).std_errors, fit.std_errors)


@pytest.mark.parametrize("kind", [scenarios.correlated, scenarios.repeated])
def test_probes_come_close_on_more_rows(kind):
    data = kind(0, 2400)
    fit = data.fit(GWR, errors="estimated", bandwidth=200)
    W = dense.weights(data.coords, 200, places=data.coords[::16])
    C = dense.operators(W, dense.with_constant(data.X), 1.0)
    ratios = fit.std_errors[::16] / dense.sandwich_errors(C, covariance_of(fit, data))
    assert fit.errors.probes == 256 and simulate.rmse(ratios, 1) < 1 / np.sqrt(2 * 256)


@pytest.mark.parametrize("name", MODELS)
def test_clean_data_get_the_classical_result_to_the_last_digit(name):
    data = scenarios.constant(0)
    fit, classical = (data.fit(MODELS[name], errors=kind) for kind in ("estimated", "classical"))
    assert (
        fit.errors.independent and classical.errors is None and fit.warnings == classical.warnings
    )
    assert_array_equal(fit.p_values, classical.p_values)
    new = (data.coords + 10, data.X)
    assert_array_equal(fit.predict(*new).pred_high, classical.predict(*new).pred_high)


def test_row_order_units_and_threads_change_nothing():
    data = scenarios.correlated(0, 1100)
    model, order = GWR(errors="estimated", bandwidth=80), np.random.default_rng(0).permutation(1100)
    fit = model.fit(data.coords, data.X, data.y, runner=Runner(1))
    assert_array_equal(
        model.fit(data.coords, data.X, data.y, runner=Runner(3)).t_values, fit.t_values
    )
    for unit in (1e-9, 1e12):
        moved = (data.coords * 3 + 5e6, data.X * [1e4, 1e-3] + [0, 2], data.y * unit)
        other = model.fit(*(part[order] for part in moved), weights=np.full(1100, 1 / unit))
        assert_allclose(other.t_values[:, 1:], fit.t_values[order, 1:], atol=1e-3)
    copied = pickle.loads(pickle.dumps(fit))
    new = (data.coords[:5], data.X[:5])
    assert_array_equal(copied.predict(*new).pred_se, fit.predict(*new).pred_se)


def test_longitude_and_latitude_give_the_range_in_metres():
    data = scenarios.correlated(0)
    flat = data.fit(GWR, errors="estimated", bandwidth=50)
    data.coords = data.coords / 111_195 + [179.95, 0]
    sphere = data.fit(GWR, errors="estimated", bandwidth=50, metric="great_circle")
    assert sphere.errors.range == pytest.approx(flat.errors.range, rel=0.01)
    assert_allclose(sphere.std_errors, flat.std_errors, rtol=0.01)


def test_outliers_do_not_hide_the_correlation_from_a_robust_fit():
    data = scenarios.correlated(1)
    clean = data.fit(MODELS["robust"], errors="estimated")
    data.y[:12] += 25
    fit = data.fit(MODELS["robust"], errors="estimated")
    assert np.median(fit.std_errors[:, 1:] / clean.std_errors[:, 1:]) == pytest.approx(1, rel=0.15)


def test_duplicated_rows_are_no_new_evidence():
    data = scenarios.constant(0)
    once = data.fit(GWR, bandwidth=100)
    twice = GWR(errors="estimated", bandwidth=200).fit(
        *(np.repeat(part, 2, axis=0) for part in (data.coords, data.X, data.y))
    )
    assert_allclose(twice.std_errors[::2], once.std_errors, rtol=0.03)
    assert "duplicate" in twice.warnings[0] and "too small" not in twice.warnings[0]


@pytest.mark.parametrize("seed", range(24))
def test_awkward_data_give_finite_errors_or_a_clear_refusal(seed):
    random = np.random.default_rng(seed)
    n = int(random.choice([7, 9, 14, 30, 90]))
    places = [
        random.uniform(0, 1, (n, 2)),
        random.integers(0, 3, (n, 2)) * 1.0,
        np.outer(random.uniform(0, 1, n), [1, 2]),
        simulate.clustered_places(n, seed),
    ][seed % 4]
    X = np.column_stack([random.normal(size=n) + 1990, np.arange(n) % 3 == 0])
    y = [random.standard_cauchy(n), X[:, 0] - X[:, 1], np.sin(9 * places[:, 0]) + X[:, 1]][seed % 3]
    groups = np.arange(n) % 4 if seed % 5 == 0 else None
    for model in (GWR, partial(RobustGWR, method="resistant"), GlobalRegression):
        try:
            fit = model(errors="estimated").fit(places, X, y, groups=groups)
        except GWRError as error:
            assert str(error).endswith(".")
            continue
        assert_array_equal(np.isfinite(fit.std_errors), np.isfinite(fit.coefficients))
        prediction = fit.predict(places + 0.01, X)
        assert_array_equal(np.isfinite(prediction.pred_se), np.isfinite(prediction.predicted))


def test_what_has_no_standard_errors_is_refused_or_left_alone():
    data = scenarios.repeated(0, 160)
    ridge = data.fit(RidgeGWR, errors="estimated")
    assert ridge.errors is None and ridge.leaves_groups_out
    with pytest.raises(GWRError, match="no standard errors"):
        with_estimated_errors(ridge)
    with pytest.raises(GWRError, match="classical, estimated"):
        data.fit(GWR, errors="robust")


@pytest.mark.parametrize(
    ("name", "family", "slope"),
    [
        ("correlated_errors", "gaussian", 0),
        ("repeated_sites", "gaussian", 1),
        ("overdispersed", "poisson", 0),
    ],
)
def test_the_recorded_false_findings_are_gone(name, family, slope):
    table = reference.table(f"cases/{name}")
    data = (table.columns("XY"), table.columns("ab"), table["y"])
    classical, fit = (
        GWR(family=family, errors=errors, correction=correction).fit(*data)
        for errors, correction in (("classical", "effective"), ("estimated", "fdr"))
    )
    assert (classical.significance[:, 2] != slope).any() and (fit.significance[:, 2] == slope).all()
