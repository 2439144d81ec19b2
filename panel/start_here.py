"""The questions that a newcomer comes with, and the dialog that answers each."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsRasterLayer, QgsVectorLayer

from ..algorithms.support.common.compat import tr
from .next_steps import Step

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "georgia.gpkg"
# By algorithm: the question, and what it gives.
QUESTIONS = {
    "gwr:hotspots": (
        tr("Where do high values cluster?"),
        tr("Hot and cold spots of one field."),
    ),
    "gwr:globalregression": (
        tr("What explains my values?"),
        tr("One regression for the whole map."),
    ),
    "gwr:selectvariables": (
        tr("Which of my fields matter?"),
        tr("Chooses among many candidates."),
    ),
    "gwr:gwr": (
        tr("Do effects differ between places?"),
        tr("GWR: a map of each effect, and a test."),
    ),
    "gwr:spacetimegwr": (
        tr("Do effects change over time?"),
        tr("GWR for features with a date or year."),
    ),
    "gwr:surface": (
        tr("What lies between my points?"),
        tr("Surfaces of effects, and predictions from rasters."),
    ),
}


def first_step(algorithm: str, layer: Any) -> Step:
    """On the active layer, where that suits it."""
    question = QUESTIONS[algorithm][0]
    if isinstance(layer, QgsVectorLayer) and layer.isSpatial():
        return Step(question, algorithm, {"INPUT": layer.id()})
    if isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal":
        if algorithm == "gwr:gwr":
            return Step(question, "gwr:rastergwr", {"DEPENDENT_RASTER": layer.id()})
        if algorithm == "gwr:surface":
            return Step(question, algorithm, {"EXPLANATORY_RASTERS": [layer.id()]})
    return Step(question, algorithm, {})
