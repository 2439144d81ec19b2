"""A run with its outputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingFeedback

from ....gwr_engine import Check, Verdict
from ..running.base_run import BaseRun
from ..running.sources import Inputs
from .destinations.delivery import Delivery
from .destinations.resolving import TEMPORARY, resolve
from .styling.presentation import Presentation, Style


class Run(BaseRun):
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        inputs: Inputs,
    ) -> None:
        super().__init__(algorithm, parameters, context, feedback, inputs)
        self.delivery = Delivery(context, inputs.read, self.runner.check, feedback.pushWarning)
        self.presentations: dict[str, Presentation] = {}
        # What the record says of the fitted model.
        self.model_record: dict[str, Any] | None = None
        self.checks: list[Check] = []
        self.verdicts: list[Verdict] = []

    def require_output(self, name: str) -> None:
        """Make an optional one temporary if it was not asked for."""
        if name not in self.delivery.targets:
            self.delivery.targets[name] = resolve(self.definition(name), TEMPORARY, self.context)

    def present(self, subject: str, styles: Mapping[str, Style], output: str = "OUTPUT") -> None:
        """Style a written output. ``subject`` ends the name of a temporary layer."""
        written = self.presentations[output]
        self.presentations[output] = replace(written, subject=subject, styles=styles)
