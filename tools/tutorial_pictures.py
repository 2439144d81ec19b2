"""Draws the pictures of the README, and of the manual's walks."""

from __future__ import annotations

from typing import Any

from . import headless
from .pictures import draw_panels, run_and_load

FOLDER = headless.ROOT / "docs" / "images"


def _island() -> None:
    y, x, stations = (
        str(headless.ROOT / "examples" / name)
        for name in ("coarse_temperature.tif", "elevation.tif", "stations.gpkg")
    )
    both = dict.fromkeys(("OUTPUT", "PREDICTION"), "TEMPORARY_OUTPUT") | {
        "EXPLANATORY_RASTERS": [x]
    }
    model = {"INPUT": stations, "DEPENDENT": "temperature", "EXTENT": x, "PIXEL_SIZE": 250}
    surface = run_and_load("gwr:surface", both | model | {"KRIGE_RESIDUALS": True})[2]
    styles = ("Prediction", "Standard error of the prediction")
    draw_panels([(surface, style) for style in styles], FOLDER / "stations.png")
    _, slopes, fine = run_and_load("gwr:rastergwr", both | {"DEPENDENT_RASTER": y})
    draw_panels(
        [(slopes, "Coefficient: elevation"), (fine, "Prediction")], FOLDER / "downscaling.png"
    )


def _figure(processing: Any) -> None:
    model = {
        "INPUT": str(headless.ROOT / "examples" / "georgia.gpkg"),
        "DEPENDENT": "PctBach",
        "EXPLANATORY": ["PctRural", "PctPov", "PctFB"],
    }
    settings = {"DEPENDENT_SCALE": 1, "ERRORS": 1, "CORRECTION": 2, "OUTPUT": "TEMPORARY_OUTPUT"}
    fit = run_and_load("gwr:gwr", model | settings)[1]
    processing.run("gwr:figure", {"INPUT": fit, "DPI": 150, "OUTPUT": str(FOLDER / "figure.png")})


def main() -> None:
    _figure(headless.start())
    output = {"OUTPUT": "TEMPORARY_OUTPUT"}
    _, points = run_and_load("gwr:sampledata", output)
    model = {"INPUT": points, "DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3"], **output}
    pictures = {
        "truth": (points, "True coefficient: x1", "True coefficient: x2"),
        "gwr": (
            run_and_load("gwr:gwr", model | {"ERRORS": 1, "CORRECTION": 2})[1],
            "Coefficient: x1",
            "Coefficient: x2",
        ),
        "surfaces": (
            run_and_load("gwr:surface", model | {"ERRORS": 1, "OPACITY_BANDS": True})[1],
            "Coefficient: x2",
            "Local R²",
        ),
    }
    for name, (layer, *styles) in pictures.items():
        draw_panels([(layer, style) for style in styles], FOLDER / f"{name}.png")
    _island()
    headless.leave()


if __name__ == "__main__":
    main()
