"""Reads shared parameters as the engine's keywords, and notes the settings for the report."""

from __future__ import annotations

from typing import Any

from ....gwr_engine import GWRError
from ..common import compat
from ..common.compat import tr
from ..output.run import Run
from ..parameters import groups
from ..reading.model_data import Locations, ModelData
from ..reading.regression.variables import Regression


def kernel_options(run: Run, layer: Locations) -> dict[str, Any]:
    """The kernel group, and the search group where the algorithm has it."""
    travel, (metric, rotation) = layer.travel, layer.space.metric()
    options = {
        "kernel": run.noted_choice("KERNEL", groups.KERNELS, tr("Kernel")),
        "adaptive": run.noted_choice(
            "BANDWIDTH_TYPE", groups.BANDWIDTH_TYPES, tr("Bandwidth type"), "adaptive"
        ),
        "metric": metric,
        "rotation": rotation,
    }
    for name in ("BANDWIDTH", "BANDWIDTH_MIN", "BANDWIDTH_MAX"):
        options[name.lower()] = value = run.optional_number(name)
        if value is not None and not (options["adaptive"] or travel):
            layer.space.check_distance(name, value, layer.coords)
    if run.has("CRITERION"):
        options["criterion"] = run.choice("CRITERION", groups.CRITERIA)
    setting = run.report.setting
    setting("metric", tr("Distance"), metric, groups.METRICS.get(metric, tr("Great circle")))
    if travel:
        setting("metric", tr("Distance"), travel.key, travel.label)
    if metric == "manhattan":
        setting("rotation", tr("Rotation (degrees clockwise)"), rotation)
    return options


def bandwidth_unit(run: Run, layer: Locations) -> str:
    adaptive = run.choice("BANDWIDTH_TYPE", groups.BANDWIDTH_TYPES)
    return tr("neighbours") if adaptive else (layer.travel or layer.space).unit


def testing_options(run: Run) -> dict[str, Any]:
    if not run.has("ALPHA"):
        return {}
    alpha = run.number("ALPHA")
    run.report.setting("alpha", tr("Significance level"), alpha)
    correction = run.noted_choice("CORRECTION", groups.CORRECTIONS, tr("Correction"))
    run.inform(tr("Correction for many tests: {kind}.", kind=groups.CORRECTIONS[correction]))
    return {"alpha": alpha, "correction": correction}


def global_options(run: Run, data: ModelData) -> dict[str, Any]:
    return {
        "family": data.family,
        "standardize": run.flag("STANDARDIZE"),
        "metric": data.layer.space.plain_metric,
        **data.equation_options,
    }


def count_options(run: Run, data: Regression) -> dict[str, Any]:
    """For the models that fit counts."""
    options = {} if data.weight_type is None else {"weight_type": data.weight_type}
    return options | numeric_options(run, "THETA")


def error_options(run: Run) -> dict[str, Any]:
    if not run.has("ERRORS"):
        return {}
    errors = "estimated" if run.flag("KRIGE_RESIDUALS") else run.choice("ERRORS", groups.ERRORS)
    run.report.setting("errors", tr("Errors"), errors, groups.ERRORS[errors])
    run.inform(tr("Errors: {kind}.", kind=groups.ERRORS[errors]))
    return {"errors": errors}


def local_options(run: Run, data: ModelData) -> dict[str, Any]:
    """What the run lacks keeps its default."""
    options = global_options(run, data) | kernel_options(run, data.layer)
    options["precision"] = precision = run.noted_choice(
        "PRECISION", groups.PRECISIONS, tr("Precision")
    )
    run.inform(tr("Precision: {kind}.", kind=groups.PRECISIONS[precision]))
    if run.flag("KRIGE_RESIDUALS"):
        if data.timeline is not None:
            message = tr("Residuals cannot be kriged over time. Untick that, or clear the time.")
            raise GWRError(message)
        options["krige_residuals"] = True
        run.report.setting("krige_residuals", tr("Kriged residuals"), True)
    return options | error_options(run) | testing_options(run)


def gwr_options(run: Run, data: Regression) -> dict[str, Any]:
    """For GWR with or without time."""
    options = local_options(run, data) | count_options(run, data)
    if run.flag("LOCAL_LINEAR"):
        options["local_linear"] = True
        run.report.setting("local_linear", tr("Local linear"), True)
    return options


def random_options(run: Run) -> dict[str, Any]:
    return numeric_options(run, "PERMUTATIONS", "SEED")


def local_test_options(run: Run) -> dict[str, Any]:
    run.report.setting("two_sided", tr("Two-sided p_sim"), run.flag("TWO_SIDED"))
    return random_options(run) | testing_options(run) | {"two_sided": run.flag("TWO_SIDED")}


def numeric_options(run: Run, *names: str) -> dict[str, Any]:
    """Keyword arguments for the engine, of those parameters that the run has and are set."""
    values = {}
    for name in filter(run.has, names):
        definition = run.definition(name)
        if definition.defaultValue() is not None or run.optional_number(name) is not None:
            whole = definition.dataType() == compat.INTEGER
            values[name.lower()] = value = run.integer(name) if whole else run.number(name)
            run.report.setting(name.lower(), definition.description(), value)
    return values
