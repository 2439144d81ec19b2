"""When local fits are blended, and how finely. The rules use the data, and never a clock."""

from __future__ import annotations

import math

import numpy as np

from ..base.runner import Runner
from ..geometry.blending import WIDEST_CELLS
from ..geometry.blocks import Block
from ..geometry.kernels import Weighting
from ..geometry.metric import SpaceTime
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.travel.tree import LANDMARKS_FOR_A_FIT, TravelTree
from ..geometry.tree import PointTree
from ..solver.irls import CountProblem
from ..solver.systems import Problem

PRECISIONS = ("auto", "exact")
# What a cell's cubic terms may be worth, in standard errors. The blend's error is smaller.
TOLERANCE = 0.028
# A search needs only the differences between scores.
SEARCH_TOLERANCE = 0.1
# In seconds of one core: the exact fit that is quick enough, and the one to give notice of.
_QUICK, _SLOW = 6.0, 60.0
# With fewer neighbours, the cells that could be blended hold too few locations.
_FEWEST_NEIGHBOURS = 500
_SCALE_PLACES = 96


def can_blend(weighting: Weighting, count: float, tree: PointTree) -> bool:
    """``count`` is the number of observations that the kernel reaches."""
    smooth = weighting.kernel.name in WIDEST_CELLS and not isinstance(tree.metric, SpaceTime)
    if isinstance(tree, TravelTree):
        return smooth and tree.may_estimate(weighting, LANDMARKS_FOR_A_FIT)
    return smooth and count >= _FEWEST_NEIGHBOURS


def path_seconds(tree: PointTree, count: float) -> float:
    """What it takes to find so many neighbours of every observation along any network."""
    return tree.routes.seconds(count) if isinstance(tree, TravelTree) else 0.0


def exact_seconds(
    neighbourhoods: Neighbourhoods, pair_seconds: float, places: int | None = None
) -> float:
    count = neighbourhoods.count
    weighing = (places or neighbourhoods.locations.size) * count * pair_seconds
    return weighing + path_seconds(neighbourhoods.observations, count)


def is_worth_blending(
    neighbourhoods: Neighbourhoods, pair_seconds: float, places: int | None = None
) -> bool:
    """``places`` counts those of the whole job, if these locations are only a part."""
    slow = exact_seconds(neighbourhoods, pair_seconds, places) > _QUICK
    return slow and can_blend(
        neighbourhoods.weighting, neighbourhoods.count, neighbourhoods.observations
    )


def residual_scale(tree: PointTree, weighting: Weighting, problem: Problem | CountProblem) -> float:
    """About σ: the root mean square of the residuals at a few places. For counts it is 1.

    So it is on a network, whose estimated distances cannot be made finer.
    """
    if isinstance(problem, CountProblem) or isinstance(tree, TravelTree):
        return 1.0
    rows = tree.spread_rows(_SCALE_PLACES)
    # A kernel that takes in much of the map is cheapest for all the places at once.
    together = 16 if weighting.adaptive and weighting.bandwidth > tree.size / 16 else 1
    rows = rows[: len(rows) - len(rows) % together]
    block = Block(weighting, tree, tree.points[rows].T.reshape(-1, len(rows) // together, together))
    fitted = problem.systems_at(block).fitted_and_leverage(problem.design.columns[rows].T)[0][0]
    responses = problem.response[rows].reshape(len(rows), -1)[:, 0]
    weights = problem.weights[rows]
    # An exact fit leaves only rounding, which no blend could match.
    return math.sqrt(np.mean(weights * ((responses - fitted) ** 2 + 1e-16 * responses**2))) or 1e-99


def neighbourhoods_for(
    problem: Problem | CountProblem,
    tree: PointTree,
    weighting: Weighting,
    tolerance_factor: float,
    runner: Runner,
) -> Neighbourhoods:
    """Those of a final fit. With a ``tolerance_factor`` of 0 they are exact."""
    neighbourhoods = Neighbourhoods(tree, tree, weighting)
    if tolerance_factor and is_worth_blending(neighbourhoods, problem.pair_seconds):
        return neighbourhoods.blended(
            tolerance_factor * TOLERANCE * runner.call(residual_scale, tree, weighting, problem)
        )
    give_notice(exact_seconds(neighbourhoods, problem.pair_seconds), weighting, runner, tree)
    return neighbourhoods


def give_notice(
    seconds: float, weighting: Weighting, runner: Runner, tree: PointTree | None = None
) -> None:
    """Of an exact fit that will take long. ``seconds`` are those of one core."""
    if seconds <= _SLOW:
        return
    minutes = float(f"{seconds / 60 / runner.threads:.1g}")
    time = "a minute" if minutes < 2 else f"{minutes:,.0f} minutes"
    remedy = "Set 'Precision' to 'Exact unless that is slow'"
    if weighting.kernel.name not in WIDEST_CELLS:
        remedy = f"The box-car kernel is always fitted exactly. Choose another. {remedy} too,"
    if isinstance(tree, TravelTree):
        remedy = "A wide kernel must follow many long paths. Give a narrower bandwidth"
    elif tree is not None and isinstance(tree.metric, SpaceTime):
        remedy = "A space-time fit is always exact. Give a narrower bandwidth"
    runner.notify(f"The exact fit will take roughly {time}. {remedy} for a far quicker one.")
