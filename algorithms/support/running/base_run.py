"""One execution of an algorithm: its parameter values, messages, progress and report."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterDefinition,
)

from ....gwr_engine import GWRError, Runner
from ...reports.document import Report
from ..common import compat
from ..common.compat import tr
from ..common.crs import require_definition
from ..common.names import split_names
from .sources import Inputs, Part, part_of


def _with_checks(stages: Mapping[str, float]) -> dict[str, float]:
    """A fit is checked straight after it is made."""
    shares = {}
    for name, share in stages.items():
        shares[name] = share
        if name == "fit":
            shares["checks"] = share / 4
    return shares


class BaseRun:
    """All that reading needs. ``output.run.Run`` adds the outputs."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        inputs: Inputs,
    ) -> None:
        self.algorithm, self.parameters = algorithm, dict(parameters)
        self.context, self.feedback, self.sources = context, feedback, inputs.given
        self.runner = Runner(
            compat.thread_limit(context),
            lambda share: feedback.setProgress(100 * share),
            feedback.isCanceled,
            notices=cache(feedback.pushWarning),  # each once, and not in the report
        )
        reporting = 5 if self.wants_report else 0
        self.stage = self.runner.stages(
            reading=8,
            **_with_checks(algorithm.stages),
            columns=1,
            writing=15,
            describing=reporting,
            report=reporting,
        )
        self.report = Report(algorithm.id(), algorithm.displayName())
        self.results: dict[str, Any] = {}
        self.error_hints: list[str] = []
        # What the record says of a network, or a table of costs.
        self.travel_record: dict[str, Any] | None = None
        self._said: set[str] = set()

    def definition(self, name: str) -> QgsProcessingParameterDefinition:
        return self.algorithm.parameterDefinition(name)

    def label(self, name: str) -> str:
        """As a message names a parameter, for the dialog and for scripts."""
        return f"'{self.definition(name).description()}' ({name})"

    def has(self, name: str) -> bool:
        """Whether the algorithm has this parameter at all."""
        return self.definition(name) is not None

    def given(self, name: str) -> bool:
        value = self.parameters.get(name)
        return not (compat.is_null(value) or (isinstance(value, (str, list)) and not value))

    @property
    def wants_report(self) -> bool:
        return self.has("REPORT") and (self.given("REPORT") or self.given("SUMMARY"))

    def _read(self, how: str, name: str) -> Any:
        return getattr(self.algorithm, f"parameterAs{how}")(self.parameters, name, self.context)

    def number(self, name: str) -> float:
        return self._read("Double", name)

    def integer(self, name: str) -> int:
        return self._read("Int", name)

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.has(name) and self.given(name) else None

    def flag(self, name: str) -> bool:
        return self.has(name) and self._read("Boolean", name)

    def text(self, name: str) -> str:
        return self._read("String", name) if self.has(name) else ""

    def fields(self, name: str) -> list[str]:
        if not (self.has(name) and self.given(name)):
            return []
        names = compat.field_names(self.algorithm, self.parameters, name, self.context)
        if self.definition(name).allowMultiple():
            known = self.source(self.definition(name).parentLayerParameterName()).fields().names()
            if not set(names) <= set(known):  # QGIS splits a text at every semicolon, and no comma
                names = split_names(";".join(names), known)
        return [field for field in names if field]

    def choice(self, name: str, keys: Iterable[Any]) -> Any:
        return list(keys)[self._read("Enum", name)]

    def noted_choice(self, name: str, options: Mapping[Any, str], label: str, key: str = "") -> Any:
        """Also lists it among the report's settings, by default under its name in lower case."""
        chosen = self.choice(name, options)
        self.report.setting(key or name.lower(), label, chosen, options[chosen])
        return chosen

    def choices(self, name: str, keys: Iterable[Any]) -> list[Any]:
        chosen = set(self._read("Enums", name))
        return [key for number, key in enumerate(keys) if number in chosen]

    def source(self, name: str) -> Any:
        return self._opened("Source", name)

    def _opened(self, how: str, name: str) -> Any:
        source = self._read(how, name)
        if source is None:
            message = tr("The layer for {parameter} cannot be opened. Check its path.")
            raise GWRError(message.format(parameter=self.label(name)))
        return source

    def layer(self, name: str) -> Any:
        """Only for an algorithm that runs on the main thread."""
        return self._opened("Layer", name)

    def crs(self, name: str) -> QgsCoordinateReferenceSystem:
        """Of a parameter's vector layer."""
        for stored in self.sources[name][:1]:
            require_definition(stored.crs, stored.name)
            return stored.crs
        return self.source(name).sourceCrs()

    def part(self, name: str) -> Part:
        return part_of(self.parameters.get(name))

    def note_input(self, name: str, layer_name: str) -> None:
        """List it among the report's settings, with all that limits its features."""
        key, part = name.lower(), self.part(name)
        self.report.setting(key, self.definition(name).description(), layer_name)
        for stored in self.sources[name]:
            if stored.filter:
                self.report.setting(f"{key}_filter", tr("Its filter"), stored.filter)
        if part.selected_only:
            self.report.setting(f"{key}_selected", tr("Selected features only"), True)
        if part.expression:
            self.report.setting(f"{key}_expression", tr("Its feature filter"), part.expression)
        if part.limit >= 0:
            self.report.setting(f"{key}_limit", tr("Its limit of features"), part.limit)

    def inform(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.feedback.pushInfo(message)

    def phase(self, message: str) -> None:
        self.feedback.setProgressText(message)

    def warn(self, *messages: str) -> None:
        for message in messages:
            if message not in self.report.warnings:
                self.report.warnings.append(message)
                self.feedback.pushWarning(message)

    def warn_and_hint(self, message: str) -> None:
        """For a warning that may explain a later error, and is then repeated in it."""
        self.warn(message)
        self.error_hints.append(message)

    def output_numbers(self, **numbers: Any) -> None:
        """A figure that does not exist is None."""
        for name, value in numbers.items():
            value = value.item() if hasattr(value, "item") else value
            missing = isinstance(value, float) and not math.isfinite(value)
            self.results[name] = self.report.results[name] = None if missing else value
