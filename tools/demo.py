"""Runs the plugin through Processing on the Georgia counties."""

from __future__ import annotations

import re
import shutil
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsProject, QgsVectorLayer

from . import headless
from .pictures import draw_panels, run_and_load

FOLDER = headless.BUILD / "demo"
MODEL = {"DEPENDENT": "PctBach", "EXPLANATORY": ["PctRural", "PctPov", "PctBlack"]}


def run(algorithm: str, name: str, parameters: dict[str, Any]) -> Any:
    files = {"OUTPUT": str(FOLDER / name), "REPORT": str((FOLDER / name).with_suffix(".html"))}
    return run_and_load(algorithm, MODEL | files | parameters)


def main() -> None:
    processing = headless.start()
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    source = QgsVectorLayer(str(headless.libpysal_example("georgia/G_utm.shp")), "Georgia")
    source.setCrs(QgsCoordinateReferenceSystem("EPSG:26916"))
    counties = str(FOLDER / "counties.gpkg")
    processing.run("native:savefeatures", {"INPUT": source, "OUTPUT": counties})

    fit, layer = run("gwr:gwr", "gwr.gpkg", {"INPUT": counties})
    print(f"Counties: {fit['BANDWIDTH_USED']} neighbours, AICc {fit['AICC']:.4f}")
    grid = {"INPUT": counties, "MASK": counties, "BANDWIDTH": fit["BANDWIDTH_USED"]}
    _, surface = run("gwr:surface", "surface.tif", grid)
    panels = [(layer, "Coefficient: PctPov"), (surface, "Coefficient: PctRural")]
    draw_panels(panels, FOLDER / "map.png")

    # GWR4's published run places the counties at the X and Y fields, not at their centroids.
    table = {"INPUT": counties, "XFIELD": "X", "YFIELD": "Y", "TARGET_CRS": source.crs()}
    points = processing.run("native:createpointslayerfromtable", table | {"OUTPUT": "memory:"})
    as_published = {"INPUT": points["OUTPUT"], "BANDWIDTH": 90}
    fit, _ = run("gwr:gwr", "as_gwr4.gpkg", as_published)
    summary = headless.libpysal_example("georgia/georgia_BS_NN_summary.txt").read_text()
    published = re.findall(r"^AICc:\s+(\S+)", summary, re.MULTILINE)[-1]
    print(f"At GWR4's points and bandwidth: AICc {fit['AICC']:.5f}; GWR4 gives {published}")
    print(f"See gwr.html, gwr.gpkg and map.png in {FOLDER.relative_to(headless.ROOT)}")
    QgsProject.instance().clear()
    headless.leave()


if __name__ == "__main__":
    main()
