"""The base classes, which leave an algorithm to declare its parameters and do its work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakSet

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ...gwr_engine import Cancelled, GWRError
from ..reports.model_report import OwnFit
from .common.compat import ADVANCED, OPTIONAL, tr
from .common.crs import keep_definitions
from .common.icon import ICON
from .modelling.description import ModelDescription
from .modelling.fitting import deliver_fit, fit_model
from .output.destinations.errors import WriteError
from .output.destinations.resolving import Destination, require_extension, resolve
from .output.finishing.keeping import keep_report
from .output.finishing.loading import ask_to_load
from .output.finishing.record import record_of
from .output.finishing.reporting import TABLE_FORMATS, write_reports
from .output.finishing.storing import store_styles
from .output.run import Run
from .output.writing.layers import LayerOutput
from .parameters import kinds
from .parameters.values import plain_values
from .reading.layer import Layer
from .reading.rasters.opening import refuse_several_variables
from .reading.regression.variables import Regression
from .reading.travel.reading import refuse_hidden_travel
from .running.sources import Inputs, find_inputs

# The toolbox sorts them by name.
GROUPS = {
    "fit": tr("1. Fit local models"),
    "check": tr("2. Check a model"),
    "predict": tr("3. Predict"),
    "explore": tr("4. Explore patterns"),
    "compare": tr("5. Compare with other models"),
    "present": tr("6. Present results"),
}
_PLUGIN = Path(__file__).resolve().parents[2]
# They open a dialog, so that they are in sight at its default size.
_FIRST = (
    "INPUT",
    "DEPENDENT",
    "EXPLANATORY",
    "FIELDS",
    "CATEGORICAL",
    "TARGET",
    "AREA_FIELD",
    "DEPENDENT_RASTER",
)
# They open its advanced part, as those that are most often needed.
_FIRST_ADVANCED = ("BANDWIDTH_TYPE", "DEPENDENT_SCALE", "TRIALS", "ERRORS", "GROUP", "METHOD")


class Algorithm(QgsProcessingAlgorithm):
    """``purpose`` says when to use the algorithm, and ``reading`` how to read its result.

    ``stages`` names the parts of its work between reading and writing, with their rough
    percentages of the time. ``run.stage`` has a runner for each.

    ``models`` are those that it is the algorithm of, and ``known_models`` those of all algorithms.
    """

    key: ClassVar[str]
    title: ClassVar[str]
    group_key: ClassVar[str]
    keywords: ClassVar[str]
    purpose: ClassVar[str]
    reading: ClassVar[str]
    stages: ClassVar[Mapping[str, float]] = {"fit": 70}
    has_report: ClassVar[bool] = True
    models: ClassVar[tuple[ModelDescription, ...]] = ()
    # Those that QGIS has made for dialogs, models and runs.
    copies: ClassVar[WeakSet[Algorithm]] = WeakSet()

    def __init__(self, known_models: Sequence[ModelDescription]) -> None:
        super().__init__()
        self.known_models = known_models

    def declare(self) -> list[Any]:
        """The parameters, and then any outputs that are numbers or text."""
        raise NotImplementedError

    def execute(self, run: Run) -> None:
        raise NotImplementedError

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def groupId(self) -> str:
        return self.group_key

    def group(self) -> str:
        return GROUPS[self.group_key]

    def tags(self) -> list[str]:
        return ["gwr", *self.keywords.split(",")]

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def shortDescription(self) -> str:
        return self.purpose.split(". ")[0] + "."

    def shortHelpString(self) -> str:
        parts = ((tr("When to use it"), self.purpose), (tr("Reading the result"), self.reading))
        return "".join(
            f"<h3>{heading}</h3>" + "".join(f"<p>{escape(p, False)}</p>" for p in text.split("\n"))
            for heading, text in parts
        )

    def helpUrl(self) -> str:
        """The ZIP has the manual's pages. A clone has only their source."""
        page = _PLUGIN / "manual" / f"gwr-{self.key}.html"
        return (page if page.exists() else _PLUGIN / "docs" / "algorithms.md").as_uri()

    def createInstance(self) -> Algorithm:
        copy = type(self)(self.known_models)
        self.copies.add(copy)
        return copy

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        def dialog_order(item: Any) -> int:
            if item.name() in ("TIME", "EXPLANATORY_RASTERS") and not item.flags() & OPTIONAL:
                return 0
            if item.name() in _FIRST:
                return 0
            is_advanced = item.name() in _FIRST_ADVANCED and item.flags() & ADVANCED
            return 1 if is_advanced else 2

        reports = kinds.report_files() if self.has_report else []
        for item in sorted([*self.declare(), *reports], key=dialog_order):
            if isinstance(item, QgsProcessingOutputDefinition):
                self.addOutput(item)
            else:
                self.addParameter(item)

    def checkParameterValues(
        self, values: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        try:
            plain = plain_values(self, values)
            valid, message = super().checkParameterValues(plain, context)
            for definition in () if valid else self.parameterDefinitions():
                if definition.type() in ("raster", "multilayer"):  # QGIS would say 'not found'
                    refuse_several_variables(plain.get(definition.name()))
            return valid, message
        except GWRError as error:
            return False, str(error)

    def prepareAlgorithm(
        self, values: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        self._inputs = Inputs()
        keep_definitions()  # an input may come from another algorithm's thread
        with suppress(GWRError):  # processAlgorithm meets it again, and can report it
            self._inputs = find_inputs(self, plain_values(self, values), context)
        return True

    def processAlgorithm(
        self, values: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        outcome = self._outcome(values, context, feedback or QgsProcessingFeedback())
        keep_definitions()  # the outputs outlive this thread
        if isinstance(outcome, str):
            # QGIS never frees this traceback, so it must not hold the run and its features.
            raise QgsProcessingException(outcome)
        return outcome

    def _outcome(
        self, values: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any] | str:
        """The results, or what went wrong."""
        run = Run(self, values, context, feedback, self._inputs)
        try:
            run.parameters = plain_values(self, values, context)
            refuse_hidden_travel(run)
            for warning in run.delivery.plan(self._destinations(run)):
                run.warn(warning)
            self.execute(run)
            page = write_reports(run)
            for name, each in run.presentations.items():
                run.presentations[name] = replace(each, record=record_of(run, each, page))
            store_styles(run)
            run.results |= run.delivery.deliver()
        except Cancelled:
            return {}
        except GWRError as error:
            # What may explain bad data does not explain a failure to write.
            hints = [] if isinstance(error, WriteError) else run.error_hints
            return " ".join([str(error), *hints, *run.delivery.rescue()])
        except MemoryError:
            message = tr("There is not enough memory. Use fewer features, variables or neighbours.")
            return " ".join([message, *run.delivery.rescue()])
        finally:
            run.delivery.close(cancelled=feedback.isCanceled())
        keep_report(run, page)
        ask_to_load(run)
        feedback.setProgress(100)
        return run.results

    def _destinations(self, run: Run) -> list[Destination]:
        wanted = (
            each
            for each in self.destinationParameterDefinitions()
            if run.given(each.name()) or not each.checkValueIsAcceptable(None)
        )
        found = [resolve(each, run.parameters.get(each.name()), run.context) for each in wanted]
        for target in found:
            if target.name == "TABLE":
                require_extension(target, TABLE_FORMATS)
        return found


class ModelAlgorithm(Algorithm):
    """Fits one of its ``models`` to a layer, and writes the features with the results."""

    def choose(self, run: Run) -> ModelDescription:
        return self.models[0]

    def note(self, run: Run, fit: OwnFit) -> None:
        """Set the number outputs, and log the figures, that only this algorithm has."""

    def execute(self, run: Run) -> None:
        data = Regression(run, Layer(run))
        output, model = LayerOutput(run, data.layer), self.choose(run)
        fit = fit_model(run, data, model)
        self.note(run, fit)
        deliver_fit(run, data, output, model, fit)
