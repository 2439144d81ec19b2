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

from gwr_engine import SHAPE_CHECKS, MultiscaleGWR
from tools import mgcv, river, scenarios, structures, trials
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
LOCAL = river.CASES | structures.KINDS
RASTERS = {
    "rough_raster": "Short correlation, and noise",
    "smooth_raster": "Smooth errors and variables",
    "broad_raster": "Patterns as broad as the map",
    "varying_raster": "Smooth errors; the slope of a runs in waves",
}
SHAPES = {
    "logarithm": "One curve: a logarithm",
    "square": "One curve: a trough",
    "plateau": "One curve: a plateau",
    "curve_without_pattern": "A logarithm, where a has no pattern",
    "curve_beside_idle": "A logarithm, where b goes with a",
    "curved_counts": "Poisson counts in proportion to a",
    "elasticity": "A constant elasticity, fitted in levels",
    "interaction": "One interaction",
    "georgia_logarithm": "Georgia's counties: a logarithm",
    "georgia_elasticity": "Georgia's counties: an elasticity",
    "georgia_interaction": "Georgia's counties: an interaction",
}
OTHERS = {
    "positive": "Clean; y and a are above 0",
    "rare_counts": "Rare counts with exposures",
    "wild": "Skewed variables and wild errors",
    "correlated_counts": "Counts with correlated errors",
    "correlated_yes_or_no": "Yes or no with correlated errors",
    "smooth_counts": "Counts; stronger errors, and wholly smooth variables",
    "smooth_yes_or_no": "Yes or no; stronger errors, and wholly smooth variables",
    "georgia_correlated": "Georgia's counties: correlated errors",
    "georgia_hill": "Georgia's counties: a hill",
    "gentle_tilt": "The slope of a runs from 0.8 to 1.2",
    "omitted": "An omitted variable goes with b",
    "normal_noise": "Normal values; no pattern",
    "mildly_skewed_noise": "Mildly skewed values; no pattern",
    "skewed_noise": "Log-normal values; no pattern",
    "mostly_zeros": "Nine in ten values are 0; no pattern",
    "fourfold_spot": "Log-normal values; a fourfold spot",
}
FOR_SMOOTH = {
    "rough": "The slope of a is a rough random field",
    "step": "The slope of a has a step",
    "ripples": "Fine waves, at 1,000 points",
    "counts_on_a_hill": "Poisson counts; a hill",
    "overdispersed_on_a_hill": "Negative binomial counts; a hill",
    "successes_on_a_hill": "Successes in ten trials; a hill",
    "yes_or_no_tilted": "Yes or no; a tilted slope",
    "yes_or_no_on_a_hill": "Yes or no; a hill",
    "skewed_fan": "Long tails, which grow with a skewed b",
    "interaction_beside_idle": "An interaction of a with a third variable",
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
    makes_its_data: bool = False,
) -> dict[str, trials.Figures]:
    """Each figure's mean over the data sets, by scenario."""
    means = {}
    for name in names:
        seeds = range(_FIRST_SEED, _FIRST_SEED + max(round(sets), 1))
        one = partial(trial, name) if makes_its_data else partial(_one, trial, name, size)
        rows = list(pool.map(one, seeds))
        means[name] = {key: np.mean([row[key] for row in rows], axis=0) for key in rows[0]}
        print(name, *size, means[name], file=sys.stderr, flush=True)
    return means


def _cell(shares: Any) -> str:
    """A pair shows the scripts' figure, then the dialog's in bold."""
    if shares is None or isinstance(shares, str):
        return shares or ""
    if np.ndim(shares) == 0:
        return f"{100 * shares:.3g}"
    return f"{100 * shares[0]:.3g} → **{100 * shares[1]:.3g}**"


def table(names: Iterable[str], columns: dict[str, tuple[dict[str, trials.Figures], str]]) -> str:
    rows = [["Data", *columns], ["---"] * (len(columns) + 1)]
    for name in names:
        rows.append(
            [
                (NAMES | PANELS | RASTERS | SHAPES | OTHERS | FOR_SMOOTH | LOCAL)[name],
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


def verdict_tables(pool: Executor, share: float) -> list[str]:
    sets = SETS * share
    level = ["constant", "positive", "yes_or_no", "rare_counts", "correlated", "repeated"]
    level += ["clustered", "sprawling", "unequal", "fanning", *COUNTS, "wild", "georgia_correlated"]
    changing = ["varying", "trending", "smooth_variables", "waves", "counts"]
    changing += ["correlated_and_varying", "repeated_and_varying", "georgia_hill"]
    hidden = [
        "correlated_counts",
        "correlated_yes_or_no",
        "smooth_counts",
        "smooth_yes_or_no",
        "omitted",
    ]
    found = measure(pool, trials.verdict, [*level, *changing], sets)
    found |= measure(pool, trials.verdict_and_map, [*SHAPES, *hidden], sets)
    larger = ["constant", "correlated", "clustered", "wild", "correlated_counts", "logarithm"]
    larger += ["interaction", "elasticity", "gentle_tilt", "counts"]
    large = measure(pool, trials.verdict, larger, sets / 2, LARGE)
    noises = list(OTHERS)[-5:]
    spots, many = (measure(pool, trials.hot_spots, noises, sets, n) for n in (250, LARGE))
    apart = measure(pool, trials.quadrants, ("correlated", "waves", "elasticity"), sets / 4, 400)

    def columns(of: dict[str, trials.Figures], titles: dict[str, str]) -> dict[str, Any]:
        return {title: (of, key) for title, key in titles.items()}

    varies = {"a varies": "a varies", "b varies": "b varies"}
    with_checks = varies | {"A check of shape fails": "any check"}
    of_shapes = (
        varies | {"a: shape": "a shape"} | {each.capitalize(): each for each in SHAPE_CHECKS}
    )
    patches = {"b has a patch": "false", "And no warning on b": "unwarned"}
    reported = {"a has a patch": "a has a patch", "a is reported": "a is reported"}
    reported |= {"b has a patch": "false", "b is reported": "b is reported"}
    return [
        table([*level, *hidden[:4], *changing], columns(found, with_checks)),
        table(SHAPES, columns(found, of_shapes)),
        table(list(SHAPES)[:7], columns(found, patches)),
        table(larger, columns(large, with_checks)),
        table(hidden, columns(found, reported)),
        table(noises, {"250 points": (spots, "hot"), f"{LARGE:,} points": (many, "hot")}),
        table(apart, columns(apart, {"All quadrants": "mean", "The worst of the four": "worst"})),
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
        "a varies": "a varies",
        "b varies": "b varies",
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


def accuracy_tables(pool: Executor, share: float) -> list[str]:
    mgcv.install()
    names = ["varying", "waves", "ripples", "rough", "step", "correlated_and_varying"]
    names += ["repeated_and_varying", "counts", *list(FOR_SMOOTH)[3:8]]
    found = {
        name: {model: f"{error:.3f}, {cover:.0%}" for model, (error, cover) in figures.items()}
        for name, figures in measure(
            pool, trials.smooth_and_rivals, names, SETS / 2 * share
        ).items()
    }
    titles = {"Smooth": "smooth", "GWR": "GWR", "Multiscale": "multiscale", "mgcv": "mgcv"}
    return [table(names, {title: (found, key) for title, key in titles.items()})]


def smooth_tables(pool: Executor, share: float) -> list[str]:
    """Every scenario without time in which b is idle, and stands in for no omitted variable."""
    names = [*NAMES, *(name for name in SHAPES if "interaction" not in name), *list(OTHERS)[:9]]
    names += list(FOR_SMOOTH)[-2:]
    small = measure(pool, trials.smooth_map, names, SETS * share)
    resizable = [name for name in names if not name.startswith("georgia")]
    large = measure(pool, trials.smooth_map, resizable, SETS / 2 * share, LARGE)
    columns = {"b has a patch": (small, "false"), f"At {LARGE:,} points": (large, "false")}
    columns |= {
        key: (small, key) for key in ("b has a surface", "a has a surface", "a has a curve")
    }
    return [table(names, columns)]


def river_tables(pool: Executor, share: float) -> list[str]:
    found = measure(pool, river.trial, river.CASES, SETS / 2 * share, makes_its_data=True)
    for figures in found.values():
        for key in ("By the river", "Everywhere"):
            figures[key] = "{:.2f} → **{:.2f}**".format(*figures[key])
    return [table(found, {key: (found, key) for key in next(iter(found.values()))})]


def component_tables(pool: Executor, share: float) -> list[str]:
    found = measure(pool, structures.trial, structures.KINDS, SETS * share, makes_its_data=True)
    return [table(found, {key: (found, key) for key in next(iter(found.values()))})]


PAGES = {
    "calibration": tables,
    "verdicts": verdict_tables,
    "space-time": panel_tables,
    "rasters": raster_tables,
    "before-and-after": selection_tables,
    "network": river_tables,
    "components": component_tables,
    "smooth": accuracy_tables,
    "smooth-patches": smooth_tables,
}
# These share a page with other tables, and can be made alone.
_SHARED_PAGES = {"verdicts": "calibration", "smooth-patches": "calibration"}


def main() -> None:
    share = float(sys.argv[1]) if sys.argv[1:] else 1.0
    for name in sys.argv[2:] or PAGES:
        with ProcessPoolExecutor() as pool:
            made = PAGES[name](pool, share)
        if share < 1:
            print(*made, sep="\n")
            continue
        page = ROOT / "docs" / f"{_SHARED_PAGES.get(name, name)}.md"
        marker = f"<!-- {name if name in _SHARED_PAGES else 'table'} -->\n"
        parts = page.read_text(encoding="utf-8").split(marker)
        parts[1::2] = made
        page.write_text(marker.join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
