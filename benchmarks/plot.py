"""The scaling plot."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from .measure import Figures


def draw_scaling(sizes: list[int], curves: dict[str, list[Figures]], path: Path) -> None:
    figure = Figure(figsize=(8, 3), constrained_layout=True)
    for axes, key, label in zip(figure.subplots(1, 2), ("seconds", "mb"), ("Seconds", "Peak MB")):
        for layout, runs in curves.items():
            axes.loglog(sizes, [run[key] for run in runs], "o-", label=layout)
        axes.set(xlabel="Points (5 terms, 100 neighbours)", ylabel=label)
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
