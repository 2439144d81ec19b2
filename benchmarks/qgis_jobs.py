"""What is timed through Processing."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr, osr
from qgis.core import QgsApplication, QgsProcessingFeedback
from scipy.ndimage import gaussian_filter

from tools import headless, river

from . import data
from .data import load
from .measure import Figures, in_child, serve, timed

MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3", "x4"]}
_FILES = {"INPUT": "in.gpkg", "OUTPUT": "out.gpkg", "REPORT": "report.html"}
_SHOWN = ("BANDWIDTH_USED", "BANDWIDTHS_USED", "AICC", "FAVOURED")


class Watcher(QgsProcessingFeedback):
    """Notes when each phase starts, and the longest time that Cancel would have gone unseen."""

    def __init__(self) -> None:
        super().__init__()
        self.phases: dict[str, float] = {}
        self.last, self.longest, self.worst_phase = 0.0, 0.0, ""

    def setProgressText(self, text: str) -> None:
        self.phases[text.split()[0] if text.startswith("Reading") else text] = time.perf_counter()

    def isCanceled(self) -> bool:
        now = time.perf_counter()
        if self.last and now - self.last > self.longest:
            self.longest, self.worst_phase = now - self.last, next(reversed(self.phases), "")
        self.last = now
        return False


def write_layer(path: Path, shapes: list[str], X: np.ndarray, y: np.ndarray) -> str:
    system = osr.SpatialReference()
    system.ImportFromEPSG(32611)
    source = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = source.CreateLayer(
        "data", system, ogr.CreateGeometryFromWkt(shapes[0]).GetGeometryType()
    )
    for name in ["y", *MODEL["EXPLANATORY"]]:
        layer.CreateField(ogr.FieldDefn(name, ogr.OFTReal))
    layer.StartTransaction()
    for shape, values in zip(shapes, np.column_stack([y, X])):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometryDirectly(ogr.CreateGeometryFromWkt(shape))
        for index, value in enumerate(values.tolist()):
            feature.SetField(index, value)
        layer.CreateFeature(feature)
    layer.CommitTransaction()
    return str(path)


def write_points(path: Path, coords: np.ndarray, X: np.ndarray, y: np.ndarray) -> str:
    return write_layer(path, [f"POINT({east} {north})" for east, north in coords], X, y)


def written_points(path: str, source: dict[str, Any]) -> Figures:
    write_points(Path(path), *load(source))
    return {}


def with_dialog_defaults(algorithm: str, values: dict[str, Any]) -> dict[str, Any]:
    parameters = QgsApplication.processingRegistry().algorithmById(algorithm).parameterDefinitions()
    shown = {
        each.name(): each.guiDefaultValueOverride() for each in parameters if each.type() != "field"
    }
    return {name: value for name, value in shown.items() if value not in (None, "")} | values


def dialog(
    processing: Any,
    folder: Path,
    algorithm: str,
    source: dict[str, Any],
    repeats: int = 1,
    **settings: Any,
) -> Figures:
    """From GeoPackage to GeoPackage, with the report. ``settings`` replace some defaults."""
    files = {name: str(folder / file) for name, file in _FILES.items()}
    # In another process, so that the peak memory here is the run's.
    in_child("qgis_jobs", "written_points", path=files["INPUT"], source=source)
    values = with_dialog_defaults(f"gwr:{algorithm}", MODEL | files | settings)
    watchers, before = [], time.process_time()

    def run() -> dict[str, Any]:
        watchers.append(Watcher())
        return processing.run(f"gwr:{algorithm}", values, feedback=watchers[-1])

    seconds, results = timed(run, repeats)
    watcher = watchers[-1]
    starts = [*watcher.phases.values(), time.perf_counter()]
    return {
        "seconds": seconds,
        "cpu": (time.process_time() - before) / repeats,
        "phases": dict(zip(watcher.phases, np.diff(starts).round(2).tolist())),
        "results": {name: results[name] for name in _SHOWN if name in results},
        "report_mb": Path(files["REPORT"]).stat().st_size / 2**20,
        "cancel": watcher.longest,
        "cancel_phase": watcher.worst_phase,
    }


def written_town(folder: str, varies: bool) -> Figures:
    town = river.river_town(10_000, 225, variables=4)
    y = town.y if varies else town.y - town.slopes * town.X[:, 0]
    write_points(Path(folder, "in.gpkg"), town.coords, town.X, y)
    shapes = ["LINESTRING({} {},{} {})".format(*line.ravel().tolist()) for line in town.lines]
    write_layer(
        Path(folder, "lines.gpkg"), shapes, np.zeros((len(shapes), 0)), np.zeros(len(shapes))
    )
    return {}


def town(processing: Any, folder: Path, streets: bool, scripted: bool, varies: bool) -> Figures:
    """10,000 houses on 100,000 segments. A ``scripted`` run has its defaults, and no report."""
    in_child("qgis_jobs", "written_town", folder=str(folder), varies=varies)
    values: dict[str, Any] = MODEL | {name: str(folder / file) for name, file in _FILES.items()}
    values |= {"NETWORK": str(folder / "lines.gpkg")} if streets else {}
    values = values | {"REPORT": None} if scripted else with_dialog_defaults("gwr:gwr", values)
    watcher = Watcher()
    seconds, results = timed(lambda: processing.run("gwr:gwr", values, feedback=watcher))
    return {"seconds": seconds, "bandwidth": results["BANDWIDTH_USED"], "cancel": watcher.longest}


def surface(processing: Any, folder: Path, side: int) -> Figures:
    coords, X, y = data.zillow()
    (left, bottom), length = coords.min(axis=0), float(np.ptp(coords, axis=0).max())
    values = MODEL | {
        "INPUT": write_points(folder / "in.gpkg", coords, X, y),
        "EXTENT": f"{left},{left + length},{bottom},{bottom + length}",
        "PIXEL_SIZE": length / side,
        "OUTPUT": str(folder / "out.tif"),
    }
    values = with_dialog_defaults("gwr:surface", values)
    return {"seconds": timed(lambda: processing.run("gwr:surface", values))[0]}


def simulated_rasters(folder: str, finer: int, correlated: bool) -> Figures:
    """A million cells with the values of ``data.simulated``; the first variable may be finer."""
    coords = (np.indices((1000, 1000))[::-1].reshape(2, -1).T + 0.5) * 100
    _, X, y = data.simulated(len(coords), coords=coords)
    for name, column in zip(["y", *MODEL["EXPLANATORY"]], [y, *X.T]):
        cells = column.reshape(1000, 1000).astype(np.float32)
        if name == "y" and correlated:
            errors = gaussian_filter(np.random.default_rng(0).normal(size=cells.shape), 5)
            cells += 2 * errors / errors.std()
        if name == "x1":
            cells = cells.repeat(finer, axis=0).repeat(finer, axis=1)
        path, size = f"{folder}/{name}.tif", 1e5 / len(cells)
        raster = gdal.GetDriverByName("GTiff").Create(path, *cells.shape, 1, gdal.GDT_Float32)
        raster.SetGeoTransform((4e5, size, 0, 4e6, 0, -size))
        raster.WriteRaster(0, 0, *cells.shape, cells.tobytes())
        del raster
    return {}


def rasters(processing: Any, folder: Path, finer: int, correlated: bool) -> Figures:
    in_child(
        "qgis_jobs", "simulated_rasters", folder=str(folder), finer=finer, correlated=correlated
    )
    values = {name: str(folder / f"{name}_out.tif") for name in ("OUTPUT", "PREDICTION")}
    values |= {"DEPENDENT_RASTER": str(folder / "y.tif")}
    others = [str(folder / f"{name}.tif") for name in MODEL["EXPLANATORY"]]
    watcher, settings = Watcher(), {"EXPLANATORY_RASTERS": others, "BANDWIDTH": 100, **values}
    seconds, _ = timed(lambda: processing.run("gwr:rastergwr", settings, feedback=watcher))
    starts = [*watcher.phases.values(), time.perf_counter()]
    return {"seconds": seconds, "phases": dict(zip(watcher.phases, np.diff(starts).tolist()))}


def queen(processing: Any, folder: Path) -> Figures:
    """A shaken grid of 100,000 polygons with 12 vertices each."""
    shaken = np.indices((3 * 400 + 1, 3 * 250 + 1)).transpose(1, 2, 0) * 30.0 + [4e5, 4e6]
    shaken += np.random.default_rng(0).uniform(-10, 10, shaken.shape)
    east, north = [0, 1, 2, 3, 3, 3, 3, 2, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 2, 3, 3, 3, 3, 2, 1, 0]
    rings = (
        shaken[np.add(east, 3 * i), np.add(north, 3 * j)] for i in range(400) for j in range(250)
    )
    shapes = [f"POLYGON(({','.join(f'{x} {y}' for x, y in ring.tolist())}))" for ring in rings]
    source = write_layer(folder / "in.gpkg", shapes, *data.simulated(100_000)[1:])
    values = {"INPUT": source, "FIELD": "y", "NEIGHBOURS": 1, "PERMUTATIONS": 0}
    return {"seconds": timed(lambda: processing.run("gwr:globalmoran", values))[0]}


def job(name: str, **arguments: Any) -> Figures:
    jobs: dict[str, Any] = {each.__name__: each for each in (dialog, town, surface, queen, rasters)}
    with tempfile.TemporaryDirectory() as folder:
        return jobs[name](headless.start(), Path(folder), **arguments)


if __name__ == "__main__":
    serve(
        {
            "processing": job,
            "written_points": written_points,
            "written_town": written_town,
            "simulated_rasters": simulated_rasters,
        }
    )
