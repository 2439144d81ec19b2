"""All that the plugin knows of one model. Each is described beside its algorithm."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ....gwr_engine import Model, Neighbours
from ...reports.model_report import ModelReport, OwnFit
from ..output.run import Run
from ..output.styling.presentation import Style
from ..parameters import kinds
from ..reading.model_data import ModelData

USUAL_STEPS = (
    "stationaritytest",
    "collinearity",
    "multiscalegwr",
    "smoothcoefficients",
    "predict",
    "surface",
)


@dataclass(frozen=True)
class Option:
    """A model's place in an enum parameter. A released ``number`` never changes.

    ``parameters`` declares the model's own settings, which come with that parameter. Where several
    models can be chosen, it may be ``ticked`` by default, or ``ticked_in_dialog`` alone.
    """

    number: int
    label: str
    parameters: Callable[[], list[Parameter]] = list
    ticked: bool = False
    ticked_in_dialog: bool = False


@dataclass(frozen=True)
class ModelField:
    """A field beyond those of every fit. The panel offers a map of it if it is ``mapped``."""

    name: str
    label: str
    values: Callable[[OwnFit], np.ndarray]
    kind: type = float
    mapped: bool = False


@dataclass(frozen=True, eq=False)
class ModelDescription:
    """The defaults are those of basic GWR.

    Attributes
    ----------
    key
        Its name in the summary's settings.
    build
        Makes the engine's model from a run and its data. The run may be any that offers the
        model, and so may lack some of its parameters.
    references
        The keys of the works that it comes from, which the methods cite.
    options
        By enum parameter: METHOD of the predictions, MODELS of the comparison, and any by which
        its own algorithm chooses.
    own_settings
        Those of its parameters that earn a warning if they are set under another METHOD.
    unused_settings
        The shared parameters that earn a warning if they are set under this METHOD.
    over_time
        The model that takes its place when the data have times.
    takes_neighbours
        The engine's model gets the run's neighbours.
    has_std_errors, has_local_r2
        Whether its predictions have them. A surface's bands are laid out before the fit.
    caveat
        A sentence for the log, after the figures of the fit.
    fields, styles
        What it adds to a fit's layer. ``styles`` gets each field's real name by its usual one.
    shows_own_style
        The layer opens with the first of those styles, and not with the residuals.
    report
        Its part in the report of a fit.
    next_steps
        Those of ``USUAL_STEPS`` that the panel offers after it. With smooth coefficients among
        them, its report offers those too.
    """

    key: str
    build: Callable[[Run, Any], Model]
    references: tuple[str, ...]
    options: Mapping[str, Option] = field(default_factory=dict)
    own_settings: tuple[str, ...] = ()
    unused_settings: tuple[str, ...] = ()
    over_time: ModelDescription | None = None
    takes_neighbours: bool = False
    has_std_errors: bool = True
    has_local_r2: bool = True
    caveat: str = ""
    fields: tuple[ModelField, ...] = ()
    styles: Callable[[OwnFit, Mapping[str, str]], dict[str, Style]] | None = None
    shows_own_style: bool = False
    report: ModelReport = field(default_factory=ModelReport)
    next_steps: tuple[str, ...] = USUAL_STEPS

    def engine_model(
        self, run: Run, data: ModelData, neighbours: Neighbours | None = None
    ) -> Model[Any, Any]:
        model: Any = self.build(run, data)
        return replace(model, neighbours=neighbours) if self.takes_neighbours else model


def offered(models: Iterable[ModelDescription], name: str) -> dict[ModelDescription, str]:
    """The models in that enum parameter with their labels, in the order of their numbers."""
    found = [model for model in models if name in model.options]
    found.sort(key=lambda model: model.options[name].number)
    if [model.options[name].number for model in found] != list(range(len(found))):
        raise ValueError(f"The options of {name} must count from 0, with no gap or repeat.")
    return {model: model.options[name].label for model in found}


def choose_model(
    run: Run, models: Iterable[ModelDescription], name: str, key: str
) -> ModelDescription:
    """The one that this enum parameter names. The report lists it under ``key``."""
    labels = offered(models, name)
    model = run.choice(name, labels)
    run.report.setting(key, run.definition(name).description(), model.key, labels[model])
    return model


def option_parameters(models: Iterable[ModelDescription], name: str) -> list[Parameter]:
    """The settings that these models bring to that enum parameter, once each."""
    declared = (each for model in models for each in model.options[name].parameters())
    return kinds.advanced(*{each.name(): each for each in declared}.values())
