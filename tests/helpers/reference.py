"""Public data and other programs' results: from the libpysal wheel, or GWR_REFERENCE_DIR."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from gwr_engine import Neighbours
from tools.headless import libpysal_example

GEORGIA_FIELDS = ["PctRural", "PctPov", "PctBlack"]
DUBLIN_FIELDS = "DiffAdd LARent SC1 Unempl LowEduc Age18_24 Age25_44 Age45_64".split()  # noqa: SIM905


def path(name):
    """``name`` starts with data/ or reference/. The variable may name either or their parent."""
    folder = os.environ.get("GWR_REFERENCE_DIR")
    if not folder:
        pytest.skip("GWR_REFERENCE_DIR does not name the folder of reference tables")
    root = Path(folder).resolve()
    return (root if (root / "reference").is_dir() else root.parent) / name


class Table(dict):
    def __init__(self, file):
        with open(file, newline="") as lines:
            header, *rows = csv.reader(lines)
        for name, cells in zip(header, zip(*rows)):
            try:
                self[name.strip()] = np.array(cells, dtype=float)
            except ValueError:
                self[name.strip()] = np.array(cells)

    def columns(self, names):
        return np.column_stack([self[name] for name in names])

    def starting(self, prefix):
        return self.columns([name for name in self if name.startswith(prefix)])


def table(name):
    return Table(path(f"{name}.csv"))


def georgia(fields=GEORGIA_FIELDS):
    data = Table(libpysal_example("georgia/GData_utm.csv"))
    return data.columns("XY"), data.columns(fields), data["PctBach"]


def tokyo():
    """With the exposure last."""
    data = Table(libpysal_example("tokyo/Tokyomortality.csv"))
    X = data.columns(["OCC_TEC", "OWNH", "POP65", "UNEMP"])
    return data.columns(["X_CENTROID", "Y_CENTROID"]), X, data["db2564"], data["eb2564"]


def clearwater():
    data = table("data/clearwater")
    X = data.columns(["Elev", "Slope", "SinAspct", "CosAspct", "AbsSouth", "DistStrm"])
    return data.columns("XY"), X, data["Landslid"]


def dublin():
    data = table("data/dublin")
    return data.columns("XY"), data.columns(DUBLIN_FIELDS), data["GenEl2004"]


def swiss():
    data = table("data/swiss_rain")
    return data.columns("XY"), data["elevation"], data["rainfall"]


def zillow(size):
    data = table(f"data/zillow_{size}")
    X = data.columns(["nbaths", "nbeds", "area", "age"])
    return data.columns(["utmX", "utmY"]), X, data["value"]


def georgia_queen():
    ogr = pytest.importorskip("osgeo.ogr")
    ogr.DontUseExceptions()
    source = ogr.Open(str(libpysal_example("georgia/G_utm.shp")))
    keys = list(Table(libpysal_example("georgia/GData_utm.csv"))["AreaKey"])
    rings, owners = [], []
    for feature in source.GetLayer():
        for polygon in ogr.ForceToMultiPolygon(feature.GetGeometryRef().Clone()):
            rings += [np.array(ring.GetPoints()) for ring in polygon]
            owners += [keys.index(feature["AreaKey"])] * polygon.GetGeometryCount()
    return Neighbours.contiguity(rings, owners, len(keys))


def georgia_distances(name):
    """The matrix behind one of GWmodel's tables of given distances."""
    if name.startswith("cost"):
        return np.loadtxt(path("reference/georgia_cost.csv"), delimiter=",")
    cos, sin = np.cos(np.radians(30)), np.sin(np.radians(30))
    turned = georgia()[0] @ np.array([[cos, sin], [-sin, cos]])
    power = {"minkowski": 1.5, "chebyshev": np.inf}[name]
    return np.linalg.norm(turned[:, None] - turned, power, axis=2)
