"""The values that a fit is made of do not change, and a model needs only its own ``solve``."""

import dataclasses
import pickle
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gwr_engine import (
    GWR,
    GlobalRegression,
    GWRError,
    MultiscaleGWR,
    RobustGWR,
    SpaceTimeGWR,
    check_fit,
    sample_data,
    term_effects,
    time_gain,
    with_estimated_errors,
)
from gwr_engine.geometry.metric import Metric
from gwr_engine.models.global_regression import GlobalOptions, fit_global
from gwr_engine.solver.design import Design
from tools import scenarios


def test_nothing_that_is_done_with_a_fit_changes_it():
    data = scenarios.repeated(0, 160)
    fit = data.fit(GWR)
    before = pickle.loads(pickle.dumps(fit))
    estimated = with_estimated_errors(fit)
    check_fit(fit), fit.predict(data.coords, data.X), fit.with_testing(0.5)
    assert estimated.errors.group and (fit.errors, fit.global_fit.errors) == (None, None)
    assert (fit.warnings, fit.alpha, fit.test_dof) == (before.warnings, 0.05, before.test_dof)
    for name, values in before.to_dict().items():
        assert_array_equal(fit.to_dict()[name], values)
    for value in (fit, fit.plan, fit.inference, fit.estimator, fit.inference.covariance, fit.study):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(value, dataclasses.fields(value)[0].name, None)


def test_classical_errors_are_the_covariance_with_a_nugget_alone():
    data = scenarios.constant(0)
    data.keywords["weights"] = weights = np.linspace(0.5, 2, 200)
    fit = data.fit(GWR, bandwidth=80)
    covariance = fit.inference.covariance
    assert covariance.is_classical and covariance.scale == fit.sigma2
    assert_array_equal(covariance.own, 1 / weights)


def test_a_model_that_only_solves_gets_estimated_errors_checks_and_predictions():
    @dataclasses.dataclass(frozen=True)
    class Bare(GlobalOptions):
        title: ClassVar[str] = "Bare"
        errors: str = "classical"

        def solve(self, data, plan, runner):
            return fit_global(data, plan, Design(data.X), Metric())

    data = scenarios.correlated(0)
    ours, known = (data.fit(model, errors="estimated") for model in (Bare, GlobalRegression))
    assert ours.errors.spatial and check_fit(ours) == check_fit(known)
    new = data.coords + 1, data.X
    assert_array_equal(ours.predict(*new).pred_high, known.predict(*new).pred_high)


@pytest.mark.parametrize("model", [RobustGWR(bandwidth=80), MultiscaleGWR(bandwidths=[80] * 3)])
def test_the_basic_fit_beside_a_model_is_a_whole_fit(model):
    data = scenarios.varying(0)
    basic = model.fit(data.coords, data.X, data.y).details.basic_fit
    alone = GWR(bandwidth=basic.bandwidth).fit(data.coords, data.X, data.y)
    assert check_fit(basic) == check_fit(alone) and term_effects(basic) == term_effects(alone)


def test_the_gain_from_time_is_measured_once_and_leaves_the_details_alone():
    data = sample_data(60, periods=6)
    fit = SpaceTimeGWR(time_scale=10_000).fit(data.coords, data.X, data.y, times=data.times)
    assert time_gain(fit) is time_gain(fit) and fit.details.gain is None
    with pytest.raises(GWRError, match="has no times"):
        GWR(bandwidth=60).fit(data.coords, data.X, data.y).is_far_in_time(2007)
