"""The base class that leaves an algorithm to declare its parameters and do its work."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ...gwr_engine import Cancelled, GWRError
from .compat import tr
from .icon import ICON
from .parameters import kinds
from .parameters.values import plain_values
from .run import Run
from .sources import LayerSource, input_sources
from .writing.destinations import check_destinations, write_error

GROUPS = {
    "fit": tr("Fit local models"),
    "predict": tr("Predict"),
    "check": tr("Check a model"),
    "explore": tr("Explore patterns"),
    "compare": tr("Compare with other models"),
}


class Algorithm(QgsProcessingAlgorithm):
    """``purpose`` says when to use the algorithm, and ``reading`` how to read its result.

    ``stages`` names the parts of its work between reading and writing, with their rough
    percentages of the time. ``run.stage`` has a runner for each.
    """

    key: ClassVar[str]
    title: ClassVar[str]
    group_key: ClassVar[str]
    keywords: ClassVar[str]
    purpose: ClassVar[str]
    reading: ClassVar[str]
    stages: ClassVar[Mapping[str, float]] = {"fit": 70}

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

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for item in [*self.declare(), *kinds.report_files()]:
            if isinstance(item, QgsProcessingOutputDefinition):
                self.addOutput(item)
            else:
                self.addParameter(item)

    def checkParameterValues(
        self, values: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        try:
            return super().checkParameterValues(plain_values(self, values), context)
        except GWRError as error:
            return False, str(error)

    def prepareAlgorithm(
        self, values: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        self._sources: dict[str, list[LayerSource]] = {}
        with suppress(GWRError):  # processAlgorithm meets it again, and can report it
            self._sources = input_sources(self, plain_values(self, values), context)
        return True

    def processAlgorithm(
        self, values: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        feedback = feedback or QgsProcessingFeedback()
        run = Run(self, values, context, feedback, self._sources, self.stages)
        try:
            run.parameters = plain_values(self, values)
            check_destinations(run)
            self.execute(run)
            self._write_reports(run)
        except Cancelled:
            return {}
        except GWRError as error:
            raise QgsProcessingException(" ".join([str(error), *run.suspicions])) from None
        except MemoryError:
            message = tr("There is not enough memory. Use fewer features, variables or neighbours.")
            raise QgsProcessingException(message) from None
        return run.results

    def _write_reports(self, run: Run) -> None:
        renderers = {
            "SUMMARY": run.report.json,
            "REPORT": lambda: run.report.html(run.stage.report),
        }
        for name, render in renderers.items():
            path = run.given(name) and self.parameterAsFileOutput(run.parameters, name, run.context)
            if path:
                run.phase(tr("Writing the report"))
                text = render()
                try:
                    Path(path).write_text(text, encoding="utf-8")
                except OSError as error:
                    if Path(path).is_file():
                        Path(path).unlink()
                    raise write_error(path, error.strerror) from None
                run.results[name] = path
        run.feedback.setProgress(100)
