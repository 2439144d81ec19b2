"""Local least squares on a block: the tasks that the linear models run."""

from __future__ import annotations

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from ..geometry.blocks import AnyBlock
from ..geometry.cells import Cells, Pieces
from ..geometry.kernels import Weighting
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.tree import PointTree
from .arrays import Estimates, Scores, Solved
from .condition import conditioning
from .design import cross
from .factor import Factor
from .systems import LEAST_TOTAL_WEIGHT, LocalSystems, Problem

# Above this leverage an observation fits itself, and e/(1 − s) is 0/0.
FULL_LEVERAGE = 1 - 1e-7


def own_scores(
    systems: LocalSystems, problem: Problem, rows: np.ndarray, own_weight: np.ndarray | float = 1.0
) -> Scores:
    """At observations: the residuals, the leverage, and the error with each one left out."""
    x = problem.design.columns.take(rows, axis=0).T
    fitted, leverage = systems.fitted_and_leverage(x)
    leverage *= problem.weights[rows] * own_weight
    response = problem.response.take(rows, axis=0).reshape(len(rows), -1).T
    residuals = response - fitted
    left_out = residuals[0] / (1 - leverage)
    alone = np.flatnonzero(leverage > FULL_LEVERAGE)
    if len(alone):
        # Refit without the observation, dropping the terms that only it identified. With no
        # neighbour left that predicts 0, which is the centre of the response.
        design = problem.design
        own = problem.products[rows[alone]].T * np.broadcast_to(own_weight, len(rows))[alone]
        rest = systems.moments[:, alone] - own
        floors = systems.factor.floors[:, alone] + 1e-6 * systems.moments[-1, alone]
        factor = Factor(rest[: design.triangle], rest[-1], design.terms, floors)
        right = rest[design.triangle : -1].reshape(design.terms, -1, len(alone))[:, 0]
        left_out[alone] = response[0, alone] - (x[:, alone] * factor.solve(right)).sum(axis=0)
    if problem.kriging_adjusted is not None:
        other, target = (each[rows].T for each in problem.kriging_adjusted)
        pull = (other * systems.factor.solve(x)).sum(axis=0) * problem.weights[rows] * own_weight
        missed = target - systems.fitted_and_leverage(other)[0][0] + pull * left_out
        left_out = np.where(leverage > FULL_LEVERAGE, left_out, missed)
    return {"residuals": residuals, "leverage": np.minimum(leverage, 1.0), "left_out": left_out}


def held_out_scores(systems: LocalSystems, problem: Problem, rows: np.ndarray) -> Scores:
    """Of fits without each observation's group. A leverage of 1 marks one with nobody left."""
    scores = own_scores(systems, problem, rows, own_weight=0.0)
    scores["leverage"] = 1.0 * ~(
        systems.moments[-1] > LEAST_TOTAL_WEIGHT * problem.prior_weights[rows]
    )
    return scores


def score_block(block: AnyBlock, problem: Problem) -> Scores:
    """What the criteria need, without variances."""
    systems = problem.systems_at(block)
    if block.cv_groups is not None:
        return held_out_scores(systems, problem, block.rows)
    return own_scores(systems, problem, block.rows, block.own_weights)


def _score_on_cells(
    block: AnyBlock, problem: Problem, cell_products: np.ndarray, own_distance2: np.ndarray
) -> Scores:
    own_weight = block.kernel.weigh(own_distance2[block.rows] / block.radii**2)
    return own_scores(problem.systems(block.sums(cell_products)), problem, block.rows, own_weight)


def _score_held_out_on_cells(
    block: AnyBlock,
    problem: Problem,
    cell_products: np.ndarray,
    pieces: Pieces,
    products: np.ndarray,
) -> Scores:
    everyone = block.sums(cell_products)
    moments = everyone - (pieces.weights(block.rows, block.radii, block.kernel) @ products).T
    moments *= moments[-1] > 1e-8 * everyone[-1]
    return held_out_scores(problem.systems(moments), problem, block.rows)


def fit_block(block: AnyBlock, problem: Problem) -> Solved:
    """Everything about the fit at the observations themselves."""
    systems = problem.systems_with_variances(block)
    columns = systems.describe(np.ascontiguousarray(problem.design.columns[block.rows].T))
    columns |= conditioning(problem.design, present(systems.squared))
    return {**columns, **own_scores(systems, problem, block.rows, block.own_weights)}


def predict_block(block: AnyBlock, problem: Problem, columns: np.ndarray | None) -> Estimates:
    x = None if columns is None else np.ascontiguousarray(columns[block.rows].T)
    return problem.systems_with_variances(block).describe(x)


def bias_block(block: AnyBlock, problem: Problem, signals: np.ndarray) -> Estimates:
    """Each term's coefficient in the fit of its own column of ``signals``."""
    solved, to_user = (
        solve_responses(block, problem, signals),
        problem.design.at(block.points).to_user,
    )
    return {"bias": np.einsum("ik...,ki...->i...", to_user, solved)}


def solve_responses(block: AnyBlock, problem: Problem, responses: np.ndarray) -> np.ndarray:
    return response_systems(block, problem, responses).coefficients


def response_systems(block: AnyBlock, problem: Problem, responses: np.ndarray) -> LocalSystems:
    """For many other responses, whose products are formed patch by patch."""
    design = problem.design

    def products(rows: np.ndarray) -> np.ndarray:
        own = problem.products.take(rows, axis=0)
        weighted = design.columns.take(rows, axis=0) * own[..., -1:]
        further = cross(weighted, responses.take(rows, axis=0))
        return np.concatenate([own[..., : design.triangle], further, own[..., -1:]], axis=-1)

    return LocalSystems(design, block.sums(products))


def _transposed_block(
    block: AnyBlock, problem: Problem, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    design = problem.design
    systems = problem.systems_at(block)
    rows_of_inverse = systems.factor.solve(design.columns[block.rows].T).T
    reached, sums = block.transposed_sums(cross(rows_of_inverse, values[block.rows]))
    weighted = design.columns[reached] * problem.weights[reached, None]
    return reached, np.einsum("nk,nkr->nr", weighted, sums.reshape(len(reached), design.terms, -1))


class Smoother:
    """The hat matrix S at one bandwidth, as an operator. With ``cells`` it is approximate.

    With ``cv_groups``, which numbers the groups, it fits each observation without its own group.
    """

    def __init__(
        self,
        tree: PointTree,
        weighting: Weighting,
        cells: Cells | None = None,
        cv_groups: np.ndarray | None = None,
    ) -> None:
        self.cells, self.cv_groups = cells, cv_groups
        if cells is None:
            self.neighbourhoods = Neighbourhoods(tree, tree, weighting, cv_groups)
        else:
            self.neighbourhoods = Neighbourhoods(cells.tree, tree, cells.rescale(weighting))

    @classmethod
    def over(cls, neighbourhoods: Neighbourhoods) -> Smoother:
        smoother = cls.__new__(cls)
        smoother.cells, smoother.cv_groups, smoother.neighbourhoods = (
            None,
            neighbourhoods.cv_groups,
            neighbourhoods,
        )
        return smoother

    def scores(self, runner: Runner, problem: Problem) -> Scores:
        """``own_scores`` for every observation."""
        width = problem.design.width // 3 + problem.products.shape[1]
        if self.cells is None:
            return self.neighbourhoods.collect(runner, score_block, problem, width=width)
        if self.cv_groups is not None:
            pieces = Pieces(self.cells, self.neighbourhoods.locations, self.cv_groups)
            parts = (self.cells.total(problem.products), pieces, pieces.total(problem.products))
            width += 4 * pieces.most
            return self.neighbourhoods.collect(
                runner, _score_held_out_on_cells, problem, *parts, width=width
            )
        merged = (self.cells.total(problem.products), self.cells.own_distance2)
        return self.neighbourhoods.collect(runner, _score_on_cells, problem, *merged, width=width)

    def transposed(self, runner: Runner, problem: Problem, values: np.ndarray) -> np.ndarray:
        """S'values."""
        totals = np.zeros(values.shape)
        width = problem.design.width + values.shape[1] * problem.design.terms
        blocks = self.neighbourhoods.each(runner, _transposed_block, problem, values, width=width)
        for _, (reached, part) in blocks:
            totals[reached] += part
        return totals
