"""The fields whose pattern is tested."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....gwr_engine import GWRError, is_constant
from ..common.compat import tr
from ..running.base_run import BaseRun
from .layer import Layer


def _require_varying(name: str, values: np.ndarray) -> None:
    if is_constant(values):
        message = tr("The field '{field}' is constant, so it has no pattern. Choose another.")
        raise GWRError(message.format(field=name))


def varying_field(run: BaseRun, layer: Layer, may_be_constant: bool = False) -> np.ndarray:
    """The values of FIELD at the used features."""
    name = run.text("FIELD")
    values = layer.numbers(name)[layer.used]
    if not may_be_constant:
        _require_varying(name, values)
    run.report.setting("field", tr("Field"), name)
    return values


def moran_fields(run: BaseRun, layer: Layer) -> tuple[np.ndarray, dict[str, Any]]:
    """The values of FIELD, and the engine's keywords for any lagged field and base."""
    others = {}
    for key, name in (("lagged", "LAG_FIELD"), ("base", "BASE_FIELD")):
        field = run.text(name) and layer.real_name(run.text(name))
        if field and not (key == "lagged" and field == layer.real_name(run.text("FIELD"))):
            others[key] = column = layer.numbers(field)
            layer.skip((column == 0) & (key == "base"), f"zero {field}")
            run.report.setting(name.lower(), run.definition(name).description(), field)
    values = varying_field(run, layer, may_be_constant="base" in others)
    others = {key: column[layer.used] for key, column in others.items()}
    if "lagged" in others:
        _require_varying(run.text("LAG_FIELD"), others["lagged"])
    if "base" in others and np.mean(values % 1 != 0) > 0.5:
        message = tr(
            "With a population, '{field}' must count events, but most of its values are not whole "
            "numbers. If it is a rate already, choose the counts, or clear the population."
        )
        run.warn(message.format(field=run.text("FIELD")))
    return values, others
