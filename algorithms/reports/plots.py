"""The reports' charts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...gwr_engine import CRITERION_LABELS, Search
from . import drawing
from .document import Plot

_BLUE, _RED, _GREY = "#2166ac", "#b2182b", "#808890"
_MOST_POINTS = 10_000
WIDE = (4.8, 3.0)


def _scatter(axes: Any, x: np.ndarray, y: np.ndarray, labels: tuple[str, str]) -> None:
    step = 1 + len(x) // _MOST_POINTS
    size = 4 if len(x) < 1000 else 1.5
    axes.plot(
        x[::step], y[::step], "o", color=_BLUE, alpha=0.55, markersize=size, markeredgewidth=0
    )
    axes.set(xlabel=labels[0], ylabel=labels[1])


def _rule(axes: Any, **where: float) -> None:
    (axes.axhline if "y" in where else axes.axvline)(**where, color=_GREY, linewidth=0.7)


def criterion_curve(
    caption: str, search: Search, unit: str, size: tuple[float, float] = WIDE
) -> Plot:
    def draw(axes: Any) -> None:
        usable = np.isfinite(search.scores)
        x, y, exact = search.bandwidths[usable], search.scores[usable], search.exact[usable]
        axes.plot(x, y, color=_BLUE, linewidth=1)
        axes.plot(x[exact], y[exact], ".", color=_BLUE, markersize=3)
        axes.plot(x[~exact], y[~exact], "o", color=_BLUE, markerfacecolor="white", markersize=4)
        axes.axvline(search.best, color=_RED, linewidth=1, linestyle="--")
        # Tiny bandwidths score so badly that they would flatten the rest of the curve.
        rise = y[x >= search.best / 3].max() - y.min()
        if 0 < 2 * rise < np.ptp(y):
            axes.set_ylim(y.min() - 0.1 * rise, y.min() + 2 * rise)
        axes.ticklabel_format(axis="y", useOffset=False)
        drawing.plain_log_axis(axes)
        axes.set(xlabel=f"Bandwidth ({unit})", ylabel=CRITERION_LABELS[search.criterion])

    return Plot(caption, draw, size)


def residual_plots(fitted: np.ndarray, residuals: np.ndarray) -> list[Plot]:
    def against_fitted(axes: Any) -> None:
        _scatter(axes, fitted, residuals, ("Fitted value", "Standardised residual"))
        _rule(axes, y=0)

    def against_normal(axes: Any) -> None:
        ordered = np.sort(residuals[np.isfinite(residuals)])
        normal = ndtri((np.arange(len(ordered)) + 0.5) / max(len(ordered), 1))
        # Evenly along the axis, which keeps the tails whole.
        shown = np.unique(
            np.searchsorted(normal, np.linspace(-6, 6, 4000)).clip(0, len(normal) - 1)
        )
        shown = shown[: len(ordered)]
        _scatter(axes, normal[shown], ordered[shown], ("Normal quantile", "Standardised residual"))
        axes.axline((0, 0), slope=1, color=_GREY, linewidth=0.7)

    return [
        Plot("Residuals against fitted values", against_fitted),
        Plot("Residuals against the normal", against_normal),
    ]


def observed_against_predicted(observed: np.ndarray, predicted: np.ndarray) -> Plot:
    def draw(axes: Any) -> None:
        _scatter(axes, predicted, observed, ("Predicted", "Observed"))
        axes.axline((observed[0],) * 2, slope=1, color=_GREY, linewidth=0.7)

    return Plot("Observed against predicted", draw)


def moran_scatter(z: np.ndarray, lag: np.ndarray) -> Plot:
    def draw(axes: Any) -> None:
        known = np.isfinite(lag)
        x, y = z[known], lag[known]
        _scatter(axes, x, y, ("Value (z score)", "Spatial lag"))
        _rule(axes, x=0)
        _rule(axes, y=0)
        if np.ptp(x) > 0:
            slope = np.mean((x - x.mean()) * y) / x.var()
            axes.axline((x.mean(), y.mean()), slope=slope, color=_RED, linewidth=1.2)

    return Plot("Moran scatter plot", draw, (4.2, 3.6))


def histogram(
    caption: str, values: np.ndarray, labels: tuple[str, str], mark: float | None = None
) -> Plot:
    def draw(axes: Any) -> None:
        bins: Any = 30 if np.ptp(values) > 1e-9 else values[0] + np.array([-0.01, 0.01])
        if values.dtype.kind == "i" and np.ptp(values) < 60:
            bins = np.arange(values.min() - 1.5, values.max() + 2)
        axes.hist(values, bins, color=_BLUE, rwidth=0.9)
        if mark is not None:
            axes.axvline(mark, color=_RED)
        axes.set(xlabel=labels[0], ylabel=labels[1])

    return Plot(caption, draw)


def line(
    caption: str, x: Any, y: Any, labels: tuple[str, str], log: bool = False, zero: bool = False
) -> Plot:
    def draw(axes: Any) -> None:
        axes.plot(
            x, np.maximum(y, 1e-17) if log else y, "o-", color=_BLUE, markersize=3, linewidth=1
        )
        axes.set(xlabel=labels[0], ylabel=labels[1], yscale="log" if log else "linear")
        axes.locator_params(axis="x", nbins=5, integer=True)
        if zero:
            _rule(axes, y=0)

    return Plot(caption, draw)


def box_plots(
    caption: str,
    samples: Sequence[np.ndarray],
    names: Sequence[str],
    label: str,
    mark: float | None = None,
) -> Plot:
    def draw(axes: Any) -> None:
        known = [sample[np.isfinite(sample)] for sample in samples]
        axes.boxplot(known, widths=0.5, medianprops={"color": _BLUE}, flierprops={"markersize": 3})
        axes.set_xticklabels(names)
        axes.set_ylabel(label)
        if mark is not None:
            axes.plot([1], [mark], "D", color=_RED)
            axes.annotate("observed", (1, mark), (1.28, mark), color=_RED, fontsize=8, va="center")

    return Plot(caption, draw)


def kernel_reach(caption: str, places: Any, radius: float) -> Plot:
    """The study area, with a circle of the given radius, in its coordinates, at its middle."""

    def draw(axes: Any) -> None:
        shades = drawing.colour_map(["#c8ccd2"], "white")
        places.draw(axes, np.zeros(len(places.coords)), cmap=shades, vmin=-1, vmax=1)
        x, y = np.mean([axes.get_xlim(), axes.get_ylim()], axis=1)
        angles = np.linspace(0, 2 * np.pi, 100)
        circle = (x + radius * axes.get_aspect() * np.cos(angles), y + radius * np.sin(angles))
        axes.fill(*circle, facecolor=_RED + "30", edgecolor=_RED)
        axes.autoscale()

    return Plot(caption, draw)
