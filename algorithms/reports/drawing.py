"""The only place that imports matplotlib, which may be missing."""

from __future__ import annotations

import importlib
import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_DOTS_PER_INCH = 120


def available() -> bool:
    try:
        importlib.import_module("matplotlib.backends.backend_agg")
    except ImportError:
        return False
    return True


def png(draw: Callable[[Any], None], size: tuple[float, float]) -> bytes:
    # Not pyplot: its state is shared with other plugins, and it needs the main thread.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=_DOTS_PER_INCH, constrained_layout=True)
    canvas, axes = FigureCanvasAgg(figure), figure.add_subplot()
    axes.tick_params(labelsize=8)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    draw(axes)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_size(9)
        axis.get_offset_text().set_size(8)
    picture = io.BytesIO()
    canvas.print_png(picture, metadata={"Software": None})
    return picture.getvalue()


def colour_map(shades: Sequence[str], missing: str) -> Any:
    from matplotlib.colors import ListedColormap

    return with_missing(ListedColormap(list(shades)), missing)


def with_missing(shades: Any, colour: str) -> Any:
    """The colour map, drawing what has no value in this colour."""
    if hasattr(shades, "with_extremes"):  # from matplotlib 3.4; set_bad is on its way out
        return shades.with_extremes(bad=colour)
    shades.set_bad(colour)
    return shades


def polygons(shapes: Sequence[Sequence[np.ndarray]]) -> Any:
    """A collection with one patch for each shape's rings."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    paths = [
        Path.make_compound_path(*map(Path, rings)) if rings else Path([(0, 0)]) for rings in shapes
    ]
    return PathCollection(paths, edgecolors="#808080", linewidths=0.2 if len(paths) < 1000 else 0)


def plain_log_axis(axes: Any) -> None:
    from matplotlib import ticker

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 5)
    axes.xaxis.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 5 * low else ticker.MaxNLocator(4)
    )
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.7g}"))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
