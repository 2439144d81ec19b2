"""Measures how often the tests and intervals are wrong, and rewrites the docs' tables.

    python -m tools.calibrate [SHARE [PAGE ...]]

SHARE scales the numbers of data sets. Below 1, the tables are printed and the page is left alone.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from gwr_engine import MultiscaleGWR
from tools import scenarios, trials
from tools.headless import ROOT

SETS, MULTISCALE_SETS, LARGE_SETS, LARGE = 200, 60, 30, 5000
# Apart from the seeds of the tests.
_FIRST_SEED = 10_000
NAMES = {
    "constant": "Clean; nothing varies",
    "varying": "Clean; the slope of a is a hill",
    "trending": "Clean; the constant is tilted too",
    "smooth_variables": "Clean; a hill, and a and b have patterns",
    "counts": "Clean Poisson counts; a tilted slope",
    "yes_or_no": "Clean yes or no",
    "waves": "The slope of a runs in waves",
    "correlated": "Errors and variables correlated over space",
    "repeated": "Repeated visits to sites",
    "clustered": "Households in tight villages",
    "sprawling": "Households in overlapping villages",
    "unequal": "The variance grows to the east",
    "fanning": "The variance grows with b",
    "overdispersed": "Overdispersed counts",
    "extra_zeros": "Counts with extra zeros",
    "correlated_and_varying": "Correlated errors; a tilted slope",
    "repeated_and_varying": "Repeated visits; a hill",
}
PANELS = {
    "clean_panel": "Clean; nothing varies",
    "site_effects": "A site effect",
    "panel_of_counts": "Poisson counts with a site effect",
    "serial": "Each site drifts from year to year",
    "lasting_patterns": "Lasting patterns over the map",
    "yearly_patterns": "A new pattern each year",
    "site_and_year_effects": "Site and year effects",
    "moving_panel": "The slope of a moves",
    "moving_with_site_effects": "It moves, beside a site effect",
}
RASTERS = {
    "rough_raster": "Short correlation, and noise",
    "smooth_raster": "Smooth errors and variables",
    "broad_raster": "Patterns as broad as the map",
    "varying_raster": "Smooth errors; the slope of a runs in waves",
}
CLEAN = ("constant", "varying", "trending", "smooth_variables", "counts", "yes_or_no")
COUNTS = ("overdispersed", "extra_zeros")
MESSY = ("varying", "waves", "correlated", "repeated", "clustered", "unequal", *COUNTS)
CHECKS = (
    "correlated errors",
    "repeated places",
    "unequal variance",
    "overdispersion",
    "outliers",
    "collinearity",
)


def _one(trial: Callable[..., trials.Figures], name: str, size: Sequence[int], seed: int) -> Any:
    return trial(getattr(scenarios, name)(seed, *size))


def measure(
    pool: Executor,
    trial: Callable[..., trials.Figures],
    names: Iterable[str],
    sets: float,
    *size: int,
) -> dict[str, trials.Figures]:
    """Each figure's mean over the data sets, by scenario."""
    means = {}
    for name in names:
        seeds = range(_FIRST_SEED, _FIRST_SEED + max(round(sets), 1))
        rows = list(pool.map(partial(_one, trial, name, size), seeds))
        means[name] = {key: np.mean([row[key] for row in rows], axis=0) for key in rows[0]}
        print(name, *size, means[name], file=sys.stderr, flush=True)
    return means


def _cell(shares: Any) -> str:
    """A pair shows the scripts' figure, then the dialog's in bold."""
    if shares is None:
        return ""
    if np.ndim(shares) == 0:
        return f"{100 * shares:.3g}"
    return f"{100 * shares[0]:.3g} → **{100 * shares[1]:.3g}**"


def table(names: Iterable[str], columns: dict[str, tuple[dict[str, trials.Figures], str]]) -> str:
    rows = [["Data", *columns], ["---"] * (len(columns) + 1)]
    for name in names:
        rows.append(
            [
                (NAMES | PANELS | RASTERS)[name],
                *(_cell(of.get(name, {}).get(key)) for of, key in columns.values()),
            ]
        )
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def tables(pool: Executor, share: float) -> list[str]:
    small = measure(pool, partial(trials.maps, tests=True), NAMES, SETS * share)
    gaussian = [name for name in MESSY if name not in COUNTS]
    multiscale = measure(
        pool, partial(trials.maps, model=MultiscaleGWR), gaussian, MULTISCALE_SETS * share
    )
    large = measure(pool, trials.maps, MESSY, LARGE_SETS * share, LARGE)
    predicted = ("constant", "unequal", "correlated", "repeated")
    intervals = measure(pool, trials.intervals, predicted, SETS * share, 640)
    curved = measure(pool, trials.slope_coverage, ("varying", "waves"), SETS * share)

    def by_model(key: str) -> dict[str, tuple[dict[str, trials.Figures], str]]:
        return {
            "GWR": (small, key),
            f"GWR, {LARGE:,} points": (large, key),
            "Multiscale": (multiscale, key),
        }

    level = ("constant", "correlated", "repeated", "clustered", "unequal")
    changing = ("varying", "waves", "correlated_and_varying", "repeated_and_varying")
    tests = {"a found to vary": (small, "a varies"), "b found to vary": (small, "b varies")}
    return [
        table(NAMES, by_model("false")),
        table(level, by_model("found")),
        table((*CLEAN, "waves"), {"Standard errors, % of the classical": (small, "widening")}),
        table((*level, *changing), tests),
        table(
            predicted,
            {
                "Everywhere": (intervals, "covered"),
                "Eastern quarter": (intervals, "covered in the east"),
            },
        ),
        table(curved, {"Basic GWR": (curved, "basic"), "Local linear": (curved, "local linear")}),
        table((*CLEAN, *MESSY[2:]), {check.capitalize(): (small, check) for check in CHECKS}),
    ]


def panel_tables(pool: Executor, share: float) -> list[str]:
    found = measure(pool, trials.over_time, PANELS, SETS / 2 * share)
    titles = {"b has a patch": "false", "Time helps": "helps"}
    titles |= {"a changes over time": "a moves", "b changes over time": "b moves"}
    return [table(PANELS, {title: (found, key) for title, key in titles.items()})]


def raster_tables(pool: Executor, share: float) -> list[str]:
    found = measure(pool, trials.on_raster, RASTERS, SETS / 4 * share)
    titles = {
        "b has a patch": "false",
        "a has a patch": "found",
        "a really varies": "a varies",
        "b really varies": "b varies",
    }
    return [table(RASTERS, {title: (found, key) for title, key in titles.items()})]


def selection_tables(pool: Executor, share: float) -> list[str]:
    names = ("constant", "smooth_variables", "correlated", "correlated_and_varying", "repeated")
    found = measure(pool, trials.selection, names, SETS / 2 * share)
    found |= measure(
        pool, trials.selection, ["smooth_raster", "broad_raster"], SETS / 2 * share, 400
    )
    titles = {"a, which has an effect": "useful", "b, which has none": "useless"}
    titles["b, at a given bandwidth"] = "useless, given"
    return [table(found, {title: (found, key) for title, key in titles.items()})]


PAGES = {
    "calibration": tables,
    "space-time": panel_tables,
    "rasters": raster_tables,
    "before-and-after": selection_tables,
}


def main() -> None:
    share = float(sys.argv[1]) if sys.argv[1:] else 1.0
    for name in sys.argv[2:] or PAGES:
        with ProcessPoolExecutor() as pool:
            made = PAGES[name](pool, share)
        if share < 1:
            print(*made, sep="\n")
            continue
        page, marker = ROOT / "docs" / f"{name}.md", "<!-- table -->\n"
        parts = page.read_text(encoding="utf-8").split(marker)
        parts[1::2] = made
        page.write_text(marker.join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
