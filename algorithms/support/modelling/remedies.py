"""Turns a check's remedy into one that can be followed from the algorithm that was run."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ....gwr_engine import SHAPE_CHECKS, Check, Fit, Runner, check_fit
from ...reports.prose.numbers import listed
from ..common.compat import tr
from ..output.run import Run
from ..parameters import groups
from ..reading.model_data import ModelData


def _in_fields(check: Check, data: ModelData) -> dict[str, Any]:
    """The engine names columns, and a class's column is no field."""
    settings, field_of = dict(check.settings), data.field_of
    if "log_fields" in settings:
        settings["log_fields"] = [field_of[name] for name in settings["log_fields"]]
    if "products" in settings:
        pairs = ([field_of[name] for name in pair] for pair in settings["products"])
        settings["products"] = list(dict.fromkeys(map("*".join, pairs)))
    return settings


def _shape_remedy(
    run: Run, data: ModelData, settings: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Also returns those of the settings that the algorithm has."""
    steps, usable = [], dict(settings)
    if "dependent_scale" in settings:
        option = groups.SCALES[settings["dependent_scale"]]
        steps.append(tr("set 'Dependent scale' to '{option}'", option=option))
    logarithms = usable.pop("log_fields", [])
    if fields := [name for name in logarithms if name not in data.raster_variables]:
        usable["log_fields"] = fields
        steps.append(tr("list {fields} under 'Take the logarithm of'", fields=listed(fields)))
    layers = [f"ln({name})" for name in logarithms if name in data.raster_variables]
    if "products" in settings and run.has("PRODUCTS"):
        steps.append(tr("add {list} to 'Products'", list=", ".join(settings["products"])))
    else:
        layers += usable.pop("products", [])
    if steps:
        steps[-1] += tr(" (under Advanced)")
    if layers:
        message = tr("make {layers} with the raster calculator, as an explanatory raster")
        steps.append(message.format(layers=listed(layers)))
    text = ", and ".join(steps)
    return f"{text[0].upper()}{text[1:]}.", usable


def _other_remedy(run: Run, check: Check, data: ModelData) -> str:
    """Robust and ridge GWR take neither rasters nor times, nor counts."""
    if not (data.raster_variables or data.timeline or data.family != "gaussian"):
        return check.remedy
    if check.name == "collinearity" and not run.has("BANDWIDTH"):
        return tr("Remove one of the variables that go together.")
    if check.name == "collinearity":
        return tr("Remove one of the variables that go together, or widen the bandwidth.")
    if check.name == "outliers" and data.family == "gaussian":
        return tr("Look at the largest residuals, and correct those values or leave them out.")
    return check.remedy


def followable(run: Run, data: ModelData, check: Check) -> Check:
    if check.passed:
        return check
    remedy, settings = _other_remedy(run, check, data), dict(check.settings)
    if check.settings:
        text, settings = _shape_remedy(run, data, _in_fields(check, data))
        remedy = text if check.warning else remedy  # one without a warning points to another
    warning = check.warning.replace(check.remedy, remedy)
    return replace(check, remedy=remedy, warning=warning, settings=settings)


def check_shape(run: Run, data: ModelData, fit: Fit, runner: Runner) -> None:
    """For an analysis that takes none of the other checks' remedies."""
    checks = (each for each in check_fit(fit, runner) if each.name in SHAPE_CHECKS)
    run.checks = [followable(run, data, check) for check in checks]
    run.warn(*filter(None, (check.warning for check in run.checks)))
