"""Runs every algorithm here and at an earlier commit, and lists whatever differs at all."""

from __future__ import annotations

import hashlib
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3"]}
_POISSON = {"DEPENDENT": "events", "FAMILY": 1, "EXPOSURE": "size"}
_BINOMIAL = {"DEPENDENT": "events", "FAMILY": 2, "TRIALS": "size"}
_METHODS = [{"METHOD": method, "GLOBAL_TERMS": ["x3"]} for method in range(6)]
_SETTINGS: dict[str, list[dict[str, Any]]] = {
    "gwr": [
        {},
        {"KERNEL": 1, "BANDWIDTH_TYPE": 1, "CRITERION": 1, "WEIGHT": "size"},
        {"KERNEL": 3, "METRIC": 1, "ROTATION": 20, "CATEGORICAL": ["zone"], "STANDARDIZE": True},
        _POISSON,
        _BINOMIAL,
    ],
    "robustgwr": [{}, {"ROBUST_METHOD": 1}],
    "ridgegwr": [{}, {"LAMBDA": 0.05}],
    "mixedgwr": [{"GLOBAL_TERMS": ["x3"]}, {"GLOBAL_CONSTANT": True, "CRITERION": 1}],
    "multiscalegwr": [{}, {"BANDWIDTHS": "90,60,30,200"}],
    "predict": [*_METHODS, _POISSON],
    "surface": [each | {"PIXEL_SIZE": 4000} for each in _METHODS],
    "smallarea": [{"AREA_FIELD": "zone", "REPLICATIONS": 3}],
    "stationaritytest": [{}, _POISSON | {"PERMUTATIONS": 9}],
    "collinearity": [{}],
    "localmoran": [{"FIELD": "y", "NEIGHBOURS": kind} for kind in (0, 4, 5)],
    "globalmoran": [{"FIELD": "y"}],
    "summarystatistics": [{"FIELDS": ["y", "x1"]}],
    "sampledata": [{}],
    "globalregression": [{}, {"MODEL": 1}, {"MODEL": 2}, _BINOMIAL],
    "expansion": [{}, {"DEGREE": 2}],
    "randomcoefficients": [{"RANDOM_TERMS": ["x1"], "COMPONENTS": 2}, _POISSON],
    "comparemodels": [{"MODELS": list(range(11)), "GLOBAL_TERMS": ["x3"], "FOLDS": 2}],
}
_FIELDS = {
    "size": "20 + $id % 7",
    "events": "clamp(0, round(8 + y), 20)",
    "zone": "$id % 4",
    "x2": "if($id = 5, NULL, x2)",
}


def _cases(processing: Any) -> Iterator[tuple[str, str, dict[str, Any]]]:
    def run(algorithm: str, **values: Any) -> Any:
        return processing.run(algorithm, {"OUTPUT": "memory:", **values})["OUTPUT"]

    def points(count: int) -> Any:
        layer = run("gwr:sampledata", COUNT=count)
        for name, formula in _FIELDS.items():
            layer = run("native:fieldcalculator", INPUT=layer, FIELD_NAME=name, FORMULA=formula)
        return layer

    small, large = points(300), points(4000)
    polygons = run("native:buffer", INPUT=small, DISTANCE=5000)
    globe = run("native:reprojectlayer", INPUT=small, TARGET_CRS="EPSG:4326")
    for algorithm, variants in _SETTINGS.items():
        for number, settings in enumerate(variants):
            yield algorithm, str(number), {"INPUT": small, "TARGET": globe, **settings}
    for algorithm in ("gwr", "multiscalegwr", "stationaritytest"):
        yield algorithm, "large", {"INPUT": large}
    for algorithm in ("gwr", "localmoran"):
        yield algorithm, "polygons", {"INPUT": polygons, "FIELD": "y"}
        yield algorithm, "globe", {"INPUT": globe, "FIELD": "y"}


def _contents(output: Any) -> Any:
    from osgeo import gdal

    if isinstance(output, str):
        raster = gdal.Open(output)
        return hashlib.sha256(raster.ReadRaster()).hexdigest(), raster.GetGeoTransform()
    names = [name for name in output.fields().names() if name != "seconds"]
    rows = [
        [row.geometry().asWkt(), *(str(row[name]) for name in names)]
        for row in output.getFeatures()
    ]
    return names, rows


def record(path: str) -> None:
    """In a checkout's root: save everything that its algorithms give."""
    sys.path[0] = str(Path.cwd())
    from tools import headless

    processing = headless.start()
    recorded: dict[str, Any] = {}
    files = dict.fromkeys(("OUTPUT", "REPORT", "SUMMARY"), "TEMPORARY_OUTPUT")
    for algorithm, label, values in _cases(processing):
        result = processing.run(f"gwr:{algorithm}", _MODEL | files | values)
        html, summary = (
            Path(result.pop(name)).read_text("utf-8") for name in ("REPORT", "SUMMARY")
        )
        if algorithm == "comparemodels":  # it times its models
            summary = re.sub(r'"seconds": .*', "", summary)
            html = re.sub(r'<td class="n">[^<]*</td>(?=<td>)', "", html)
        output = _contents(result.pop("OUTPUT")) if "OUTPUT" in result else None
        parts = {"output": output, "summary": summary, "report": html, "numbers": result}
        recorded |= {f"{algorithm} {label}: {part}": value for part, value in parts.items()}
    Path(path).write_text(json.dumps(recorded))
    headless.leave()


def compare(commit: str) -> int:
    root = Path(__file__).resolve().parent.parent
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        files = {place: Path(folder, name) for place, name in ((folder, "old"), (root, "new"))}
        command = [sys.executable, str(Path(__file__).resolve()), "--record"]
        children = [
            subprocess.Popen([*command, file], cwd=str(place)) for place, file in files.items()
        ]
        if any([child.wait() for child in children]):  # noqa: C419 (wait for both)
            return 2
        old, new = (json.loads(file.read_text()) for file in files.values())
    for key in old:  # an algorithm may gain outputs
        if key.endswith(": numbers"):
            new[key] = {name: value for name, value in new[key].items() if name in old[key]}
    differing = [key for key in old if old[key] != new[key]]
    for key in differing:
        print(f"differs: {key}")
    print(f"{len(old) // 4} runs of {len(_SETTINGS)} algorithms: {len(differing)} parts differ")
    return bool(differing)


if __name__ == "__main__":
    if sys.argv[1] == "--record":
        record(sys.argv[2])
    sys.exit(compare(sys.argv[1]))
