"""The runs that are compared, and their data, which no version of the plugin has a part in."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..headless import ROOT

SIDE = 100_000
_MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3"], "FIELD": "y"}
_POISSON = {"DEPENDENT": "events", "FAMILY": 1, "EXPOSURE": "size"}
_BINOMIAL = {"DEPENDENT": "events", "FAMILY": 2, "TRIALS": "size"}
_NEGATIVE_BINOMIAL = _POISSON | {"FAMILY": 3}
_METHODS = [{"METHOD": method, "GLOBAL_TERMS": ["x3"]} for method in range(8)]
_PANEL = {"INPUT": "panel", "TIME": "year"}
_LARGE = {"INPUT": "large"}
_BLENDED = {"INPUT": "huge", "PRECISION": 0, "BANDWIDTH": 15_000}
_ISLAND = {
    "DEPENDENT_RASTER": str(ROOT / "examples" / "coarse_temperature.tif"),
    "EXPLANATORY_RASTERS": [str(ROOT / "examples" / "elevation.tif")],
}
# The input is "messy" unless a variant names another.
_VARIANTS: dict[str, list[dict[str, Any]]] = {
    "gwr": [
        *({"INPUT": name} for name in ("messy", "clean", "large", "panel", "polygons", "globe")),
        {"KERNEL": 1, "BANDWIDTH_TYPE": 1, "CRITERION": 1, "WEIGHT": "size"},
        {"KERNEL": 3, "METRIC": 1, "ROTATION": 20, "CATEGORICAL": ["zone"], "STANDARDIZE": True},
        {"LOCAL_LINEAR": True},
        {"INPUT": "panel", "GROUP": "site"},
        _POISSON,
        _POISSON | {"INPUT": "panel"},
        _BINOMIAL,
        _NEGATIVE_BINOMIAL,
        _BLENDED,
    ],
    "robustgwr": [{}, {"ROBUST_METHOD": 0}, {"ROBUST_METHOD": 1}, {"INPUT": "panel"}],
    "ridgegwr": [{}, {"LAMBDA": 0.05}],
    "mixedgwr": [
        {"GLOBAL_TERMS": ["x3"]},
        {"GLOBAL_CONSTANT": True, "CRITERION": 1},
        {"GLOBAL_TERMS": ["x3"], "INPUT": "panel"},
    ],
    "multiscalegwr": [
        {},
        {"BANDWIDTHS": "90,60,30,200", "INPUT": "panel"},
        {"BANDWIDTHS": "200,150,300,900"} | _LARGE,
    ],
    "smoothcoefficients": [
        *({"INPUT": name} for name in ("messy", "panel", "globe", "large")),
        {"CURVES": False, "GLOBAL_TERMS": ["x3"], "DETAIL": 20, "CATEGORICAL": ["zone"]},
        _POISSON,
        _BINOMIAL,
    ],
    "spacetimegwr": [_PANEL, _PANEL | _POISSON | {"TIME_SCALE": 9000, "PAST_ONLY": True}],
    "rastergwr": [_ISLAND, _ISLAND | {"KEEP_MEANS": False, "BANDWIDTH": 60}],
    "predict": [
        *_METHODS,
        _POISSON,
        {"KRIGE_RESIDUALS": True},
        {"KRIGE_RESIDUALS": True} | _LARGE,
        {"TARGET": "panel", "TIME_SCALE": 9000} | _PANEL,
    ],
    "surface": [each | {"PIXEL_SIZE": 4000} for each in _METHODS],
    "smallarea": [{"AREA_FIELD": "zone", "REPLICATIONS": 3}],
    "stationaritytest": [{}, _POISSON | {"PERMUTATIONS": 9}, _LARGE | {"PERMUTATIONS": 19}],
    "collinearity": [{}],
    "localmoran": [
        *({"NEIGHBOURS": kind} for kind in (0, 4, 5)),
        *({"INPUT": name} for name in ("polygons", "globe")),
    ],
    "globalmoran": [{}, {"FIELD": "events", "BASE_FIELD": "size"}],
    "hotspots": [{}, {"INFERENCE": 1, "INPUT": "polygons"}],
    "summarystatistics": [{"FIELDS": ["y", "x1"]}],
    "principalcomponents": [{"FIELDS": ["y", "x1", "x2", "x3"]}],
    "selectvariables": [{}, {"INPUT": "panel"}, _POISSON | {"BANDWIDTH": 100}],
    "sampledata": [{}, {"PERIODS": 3, "FAMILY": 1}],
    "globalregression": [
        *({"MODEL": model} for model in range(5)),
        {"MODEL": 4} | _LARGE,
        {"MODEL": 5, "INPUT": "panel"},
        _BINOMIAL,
    ],
    "expansion": [{}, {"DEGREE": 2}],
    "randomcoefficients": [{"RANDOM_TERMS": ["x1"], "COMPONENTS": 2}, _POISSON],
    "comparemodels": [
        {"MODELS": list(range(11)), "GLOBAL_TERMS": ["x3"], "FOLDS": 2},
        {"INPUT": "panel", "FOLDS": 2},
    ],
    "figure": [{"INPUT": "fitted", "DPI": 72}],
}
ALGORITHMS = tuple(_VARIANTS)


@dataclass(frozen=True)
class Case:
    algorithm: str
    variant: int
    defaults: str  # "script" or "dialog"
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        return f"{self.algorithm} {self.variant} ({self.defaults})"


def all_cases() -> Iterator[Case]:
    for algorithm, variants in _VARIANTS.items():
        for number, variant in enumerate(variants):
            settings = _MODEL | {"INPUT": "messy", "TARGET": "globe"} | variant
            yield from (Case(algorithm, number, kind, settings) for kind in ("script", "dialog"))


def _smooth_field(generator: np.random.Generator, coords: np.ndarray) -> np.ndarray:
    frequencies = generator.standard_cauchy((2, 60)) * 10 / SIDE
    return np.cos(coords @ frequencies + generator.uniform(0, 7, 60)).sum(axis=1) / 30**0.5


def _points(sites: int, visits: int = 1, messy: bool = True) -> dict[str, Any]:
    """GeoJSON. Messy errors are correlated and unequal, and hold a few outliers."""
    generator, count = np.random.default_rng([sites, visits]), sites * visits
    site, year = np.divmod(np.arange(count), visits)
    coords = generator.uniform(0, SIDE, (sites, 2)).round()[site]
    x1, x2, x3, errors = generator.normal(size=(4, count))
    if messy:
        x2 += _smooth_field(generator, coords)
        errors = errors * (0.3 + 0.3 * np.abs(x1)) + _smooth_field(generator, coords)
        errors[::97] += 7
    if visits > 1:
        errors += generator.normal(size=sites)[site]
    y = 1 + (1 + 2 * coords[:, 0] / SIDE + 0.1 * year) * x1 + x2 + errors
    size = 40 + np.arange(count) % 7
    events = generator.binomial(size, 1 / (1 + np.exp(1.5 - 0.25 * y)))
    columns = {"y": y, "x1": x1, "x2": x2, "x3": x3, "size": size, "events": events}
    columns |= {"site": site, "year": 2001 + year, "zone": site % 4}
    table = zip(*(column.round(6).tolist() for column in columns.values()))
    rows = [dict(zip(columns, values)) for values in table]
    rows[5]["x2"] = None
    places = (coords + np.array([450_000, 5_000_000])).tolist()
    return {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": "EPSG:32632"}},
        "features": [
            {"type": "Feature", "properties": row, "geometry": {"type": "Point", "coordinates": at}}
            for row, at in zip(rows, places)
        ],
    }


def make_layers(processing: Any, folder: Path) -> dict[str, Any]:
    """In memory, so that no path reaches a report."""

    def native(algorithm: str, **values: Any) -> Any:
        return processing.run(f"native:{algorithm}", {"OUTPUT": "memory:", **values})["OUTPUT"]

    sets = {
        "messy": _points(300),
        "clean": _points(300, messy=False),
        "panel": _points(60, visits=6),
        "large": _points(2500),
        "huge": _points(40_000),
    }
    layers = {}
    for name, content in sets.items():
        file = folder / f"{name}.geojson"
        file.write_text(json.dumps(content))
        layers[name] = native("fixgeometries", INPUT=str(file))
    fit = {"INPUT": layers["messy"], "BANDWIDTH": 60, "OUTPUT": "memory:", **_MODEL}
    return layers | {
        "fitted": processing.run("gwr:gwr", fit)["OUTPUT"],
        "polygons": native("buffer", INPUT=layers["messy"], DISTANCE=5000),
        "globe": native("reprojectlayer", INPUT=layers["messy"], TARGET_CRS="EPSG:4326"),
    }
