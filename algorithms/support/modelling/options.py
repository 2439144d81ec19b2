"""Builds the engine's models from a run's parameters, and notes the settings for the report."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from ....gwr_engine import (
    GWR,
    GWRError,
    MixedGWR,
    Model,
    MultiscaleGWR,
    RandomCoefficients,
    RidgeGWR,
    RobustGWR,
    SpaceTimeGWR,
)
from ..common import compat
from ..common.compat import tr
from ..output.run import Run
from ..parameters import groups
from ..reading.model_data import Modelled, Placed
from ..reading.variables import Regression


def kernel_options(run: Run, layer: Placed) -> dict[str, Any]:
    """The kernel group, and the search group where the algorithm has it."""
    metric, rotation = layer.space.metric()
    options = {
        "kernel": run.choice("KERNEL", groups.KERNELS),
        "adaptive": run.choice("BANDWIDTH_TYPE", groups.BANDWIDTH_TYPES),
        "metric": metric,
        "rotation": rotation,
    }
    for name in ("BANDWIDTH", "BANDWIDTH_MIN", "BANDWIDTH_MAX"):
        options[name.lower()] = value = run.optional_number(name)
        if value is not None and not options["adaptive"]:
            layer.space.check_distance(name, value, layer.coords)
    if run.has("CRITERION"):
        options["criterion"] = run.choice("CRITERION", groups.CRITERIA)
    setting = run.report.setting
    setting("kernel", tr("Kernel"), options["kernel"], groups.KERNELS[options["kernel"]])
    setting(
        "adaptive",
        tr("Bandwidth type"),
        options["adaptive"],
        groups.BANDWIDTH_TYPES[options["adaptive"]],
    )
    setting("metric", tr("Distance"), metric, groups.METRICS.get(metric, tr("Great circle")))
    if metric == "manhattan":
        setting("rotation", tr("Rotation (degrees clockwise)"), rotation)
    return options


def bandwidth_unit(run: Run, layer: Placed) -> str:
    adaptive = run.choice("BANDWIDTH_TYPE", groups.BANDWIDTH_TYPES)
    return tr("neighbours") if adaptive else layer.space.unit


def testing_options(run: Run) -> dict[str, Any]:
    if not run.has("ALPHA"):
        return {}
    alpha, correction = run.number("ALPHA"), run.choice("CORRECTION", groups.CORRECTIONS)
    run.report.setting("alpha", tr("Significance level"), alpha)
    run.report.setting("correction", tr("Correction"), correction, groups.CORRECTIONS[correction])
    run.inform(tr("Correction for many tests: {kind}.", kind=groups.CORRECTIONS[correction]))
    return {"alpha": alpha, "correction": correction}


def global_options(run: Run, data: Modelled) -> dict[str, Any]:
    return {
        "family": data.family,
        "standardize": run.flag("STANDARDIZE"),
        "metric": data.layer.space.plain_metric,
    }


def count_options(run: Run, data: Regression) -> dict[str, Any]:
    """For the models that fit counts."""
    options = {} if data.weight_type is None else {"weight_type": data.weight_type}
    return options | numeric_options(run, "THETA")


def _kriges(run: Run) -> bool:
    return run.flag("KRIGE_RESIDUALS")


def error_options(run: Run) -> dict[str, Any]:
    if not run.has("ERRORS"):
        return {}
    errors = "estimated" if _kriges(run) else run.choice("ERRORS", groups.ERRORS)
    run.report.setting("errors", tr("Errors"), errors, groups.ERRORS[errors])
    run.inform(tr("Errors: {kind}.", kind=groups.ERRORS[errors]))
    return {"errors": errors}


def local_options(run: Run, data: Modelled) -> dict[str, Any]:
    """What the run lacks keeps its default."""
    options = global_options(run, data) | kernel_options(run, data.layer)
    options["precision"] = precision = run.choice("PRECISION", groups.PRECISIONS)
    run.report.setting("precision", tr("Precision"), precision, groups.PRECISIONS[precision])
    run.inform(tr("Precision: {kind}.", kind=groups.PRECISIONS[precision]))
    if _kriges(run):
        if data.timeline is not None:
            raise GWRError(
                tr("Residuals cannot be kriged over time. Untick that, or clear the time.")
            )
        options["krige_residuals"] = True
        run.report.setting("krige_residuals", tr("Kriged residuals"), True)
    return options | error_options(run) | testing_options(run)


def basic_model(run: Run, data: Regression) -> Model[Any, float]:
    options = local_options(run, data) | count_options(run, data)
    if run.flag("LOCAL_LINEAR"):
        options["local_linear"] = True
        run.report.setting("local_linear", tr("Local linear"), True)
    if data.timeline is None:
        return GWR(**options)
    run.report.setting("past_only", tr("Past only"), run.flag("PAST_ONLY"))
    scale = run.optional_number("TIME_SCALE")
    return SpaceTimeGWR(time_scale=scale, past_only=run.flag("PAST_ONLY"), **options)


def robust_model(run: Run, data: Regression, method: str) -> RobustGWR:
    options, names = (
        local_options(run, data),
        ("CUT_LOW", "CUT_HIGH", "MAX_ITERATIONS", "TOLERANCE"),
    )
    return RobustGWR(method=method, **options, **numeric_options(run, *names))


def ridge_model(run: Run, data: Regression) -> RidgeGWR:
    options = local_options(run, data)
    if run.has("METHOD") or run.has("MODELS"):  # there, the criterion's default is not ridge's
        options["criterion"] = "cv"
    own = numeric_options(run, "LAMBDA", "MAX_CONDITION")
    return RidgeGWR(penalty=own.pop("lambda", None), **options, **own)


def mixed_model(run: Run, data: Regression) -> MixedGWR:
    options = local_options(run, data)
    terms, constant = data.terms_of("GLOBAL_TERMS"), run.flag("GLOBAL_CONSTANT")
    run.report.setting("global_terms", tr("Global terms"), ["const"] * constant + terms)
    return MixedGWR(global_terms=terms, global_constant=constant, **options)


def multiscale_model(run: Run, data: Regression) -> MultiscaleGWR:
    options, bandwidths = local_options(run, data), _bandwidths(run)
    if run.has("METHOD") and options["bandwidth"] is not None and bandwidths is None:
        raise GWRError(
            tr(
                "Multiscale GWR takes a bandwidth per term. Clear 'Bandwidth', and either "
                "give 'Bandwidths' under Advanced or leave them empty to search."
            )
        )
    for bandwidth in [] if options["adaptive"] else filter(None, bandwidths or []):
        data.layer.space.check_distance("BANDWIDTHS", bandwidth, data.layer.coords)
    return MultiscaleGWR(bandwidths=bandwidths, **options)


def local_model(run: Run, data: Regression, method: str) -> Model:
    """``method`` is a key of ``groups.METHODS``."""
    builders: dict[str, Callable[[Run, Regression], Model]] = {
        "basic": basic_model,
        "downweight": partial(robust_model, method="downweight"),
        "filter": partial(robust_model, method="filter"),
        "resistant": partial(robust_model, method="resistant"),
        "ridge": ridge_model,
        "mixed": mixed_model,
        "multiscale": multiscale_model,
    }
    return builders[method](run, data)


def random_options(run: Run) -> dict[str, Any]:
    return numeric_options(run, "PERMUTATIONS", "SEED")


def local_test_options(run: Run) -> dict[str, Any]:
    run.report.setting("two_sided", tr("Two-sided p_sim"), run.flag("TWO_SIDED"))
    return random_options(run) | testing_options(run) | {"two_sided": run.flag("TWO_SIDED")}


def random_model(run: Run, data: Regression, components: int | None) -> RandomCoefficients:
    terms = data.terms_of("RANDOM_TERMS")
    run.report.setting("random_terms", tr("Random terms"), ["const", *terms])
    options = global_options(run, data) | count_options(run, data) | numeric_options(run, "SEED")
    return RandomCoefficients(random_terms=terms, components=components, **options)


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


def _bandwidths(run: Run) -> list[float | None] | None:
    text = run.text("BANDWIDTHS").strip()
    try:
        return [float(part) if part.strip() else None for part in text.split(",")] if text else None
    except ValueError:
        raise GWRError(
            tr(
                "The bandwidths '{text}' cannot be read. Give numbers separated by commas, such "
                "as 90,120,45, with a point for decimals. Leave one empty to search it: 90,,45.",
                text=text,
            )
        ) from None
