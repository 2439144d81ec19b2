"""Draws the pictures of docs/tutorial.md."""

from __future__ import annotations

from . import headless
from .pictures import draw_panels, run_and_load

FOLDER = headless.ROOT / "docs" / "images"


def main() -> None:
    headless.start()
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
    headless.leave()


if __name__ == "__main__":
    main()
