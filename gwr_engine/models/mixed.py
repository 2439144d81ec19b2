"""Mixed GWR: some terms vary over space, and the others are the same everywhere."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..base.errors import GWRError, present, quoted
from ..base.runner import Runner
from ..covariance.error_covariance import ErrorCovariance
from ..estimation.equation.terms import Product
from ..estimation.estimator import Estimator
from ..estimation.kernel_estimator import BiasProblem, KernelEstimator, LocalR2
from ..estimation.least_squares import left_out_errors
from ..estimation.observations import Observations, independent_columns
from ..estimation.solution import Solution
from ..fitting.assembly import gaussian_solution, smoother_diagnostics
from ..fitting.local_fit import local_solution
from ..fitting.local_model import LocalModel
from ..geometry.blocks import AnyBlock
from ..geometry.tree import PointTree
from ..inference.study import Varying
from ..search.plan import Plan
from ..search.precision import neighbourhoods_for
from ..search.scoring import KernelScorer, held_out_smoother
from ..solver.arrays import Estimates, Solved
from ..solver.condition import conditioning
from ..solver.design import Design
from ..solver.linear import Smoother
from ..solver.systems import Problem, estimates
from .global_regression import fit_global


@dataclass(frozen=True)
class MixedDetails:
    """The ``details`` of a :class:`MixedGWR`.

    Attributes
    ----------
    is_global : array of bool
        Per term, whether it is the same everywhere.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.MixedGWR(global_terms=["x3"]).fit(data.coords, data.X, data.y)
    >>> fit.details.is_global.tolist()
    [False, False, False, True]
    """

    is_global: np.ndarray


class _Split:
    """The design in its two parts, with y and G as the responses of the local part."""

    def __init__(self, data: Observations, is_global: np.ndarray) -> None:
        self.local_terms, self.global_terms = np.flatnonzero(~is_global), np.flatnonzero(is_global)
        # A local slope on a shifted variable would bring a local constant with it.
        uncentred = list(self.local_terms - 1) if is_global[0] else []
        self.design = Design(data.X, uncentred=uncentred, strict=data.strict_terms)
        self.y_shift = float(np.median(data.y))
        self.G = self.design.columns[:, self.global_terms]
        responses = np.column_stack([data.y - self.y_shift, self.G])
        self.problem = Problem(self.design.part(self.local_terms), responses, data.weights)
        # The local columns alone, as the user has them, for their condition number.
        self.local_design = self.design.part(self.local_terms)
        self.local_design.from_user = self.design.from_user[np.ix_(*[self.local_terms] * 2)]


class _GlobalPart:
    """The global coefficients at one bandwidth. ``absorbed`` marks those that have none."""

    def __init__(self, split: _Split, smoother: Smoother, runner: Runner) -> None:
        self._split, self._smoother = split, smoother
        weights = split.problem.weights
        scores = smoother.scores(runner, split.problem)
        self._local_leverage = scores["leverage"]
        rest, self._M = scores["residuals"][:, 0], scores["residuals"][:, 1:]
        gram = self._M.T @ (weights[:, None] * self._M)
        self.absorbed = ~independent_columns(gram)
        self.absorbed |= np.diagonal(gram) < 1e-10 * (weights @ split.G**2)
        if not self.absorbed.any():
            self._projector = np.linalg.solve(gram, self._M.T * weights).T
            self.coefficients = rest @ self._projector
            self.residuals: np.ndarray = rest - self._M @ self.coefficients

    def influence(self, runner: Runner) -> np.ndarray:
        """U, with U'y the global coefficients."""
        return self._projector - self._smoother.transposed(
            runner, self._split.problem, self._projector
        )

    @property
    def isolated(self) -> float:
        """Where groups are left out: the number of observations with nobody left."""
        return float(self._local_leverage.sum())

    def leverage(self, influence: np.ndarray) -> np.ndarray:
        return self._local_leverage + (self._M * influence).sum(axis=1)

    def leverage_with_same_sum(self, runner: Runner) -> np.ndarray:
        """Cheaper than ``leverage``: S stands for S', which leaves the trace as it is."""
        problem = self._split.problem
        again = self._smoother.scores(runner, Problem(problem.design, self._M, problem.weights))
        return self._local_leverage + (self._projector * again["residuals"]).sum(axis=1)


class _MixedScorer(KernelScorer):
    def __init__(
        self, tree: PointTree, model: LocalModel, split: _Split, data: Observations, plan: Plan
    ) -> None:
        super().__init__(tree, model, plan)
        self.split, self.data = split, data
        self.likelihood = data.likelihood()

    @property
    def pair_seconds(self) -> float:
        return 1e-9 * (13 + 0.14 * self.split.problem.products.shape[1])

    def score(self, smoother: Smoother, runner: Runner) -> float:
        stage = runner.stages(global_part=6, leverage=4)
        part = _GlobalPart(self.split, smoother, stage.global_part)
        if part.absorbed.any():
            return math.inf
        if self.cv_groups is not None:
            error = float(self.data.weights @ part.residuals**2) / self.n
            return self.usable(error, part.isolated, self.split.design.terms)
        if self.criterion == "cv" and smoother.cells is None:
            leverage = part.leverage(part.influence(stage.leverage))
        else:
            leverage = part.leverage_with_same_sum(stage.leverage)
        weights, enp = self.data.weights, float(leverage.sum())
        left_out = left_out_errors(part.residuals, leverage, self.data.y)
        criteria = self.likelihood.criteria(weights @ part.residuals**2, enp, weights @ left_out**2)
        return self.usable(criteria[self.criterion], enp, self.split.design.terms)


class _JointProblem:
    """What a block needs to give all the coefficients with their joint covariance.

    U'y are the global ``coefficients``, for the ``influence`` U.
    """

    def __init__(
        self,
        split: _Split,
        coefficients: np.ndarray,
        influence: np.ndarray,
        errors: ErrorCovariance | None = None,
    ) -> None:
        self.split, self.coefficients, self.influence = split, coefficients, influence
        local, probes = split.problem, None if errors is None else errors.shared_probes
        # ΣU; and the global coefficients of each probe.
        weights = local.weights[:, None]
        with_errors = influence / weights if errors is None else errors.own[:, None] * influence
        self.projections = None if probes is None else influence.T @ probes.values
        if probes is not None:
            with_errors += probes.values @ present(self.projections).T
        self.covariance = influence.T @ with_errors
        rest = local.response[:, 0] - split.G @ coefficients
        local = Problem(local.design, np.column_stack([rest, split.G, with_errors]), local.weights)
        self.local = local if errors is None else local.under(errors)

    @property
    def pair_seconds(self) -> float:
        return self.split.problem.pair_seconds

    def under(self, covariance: ErrorCovariance) -> _JointProblem:
        return _JointProblem(self.split, self.coefficients, self.influence, covariance)

    def without_global_part(self, responses: np.ndarray) -> np.ndarray:
        return responses - self.split.G @ (self.influence.T @ responses)


class _MixedEstimator(KernelEstimator[_JointProblem]):
    def with_bias(self, signals: np.ndarray, weights: np.ndarray) -> Estimator:
        joint, split, to_user = self.problem, self.problem.split, self.design.to_user
        local = copy.copy(joint.local.design)
        local.to_user = to_user[:, split.local_terms]
        of_global = to_user[:, split.global_terms] @ (joint.influence.T @ signals)
        rest = joint.without_global_part(signals)
        bias = BiasProblem(Problem(local, rest[:, 0], weights), rest, np.diagonal(of_global))
        return replace(self, bias_problem=bias)

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        rest = self.problem.without_global_part(responses)
        return self._residuals(Problem(self.problem.local.design, rest, weights), runner)


def _mixed_block(block: AnyBlock, joint: _JointProblem, columns: np.ndarray | None) -> Estimates:
    design, count = joint.split.design, len(block.rows)
    local, shared = joint.split.local_terms, joint.split.global_terms
    systems = joint.local.systems_with_variances(block)
    # The local coefficients are Cy − (CG)a, and Cy has covariance `linked` with a.
    carried, linked = np.split(systems.coefficients[:, 1:], 2, axis=1)
    across = linked - np.einsum("ign,gh->ihn", carried, joint.covariance)
    covariance = np.empty((design.terms, design.terms, count))
    covariance[np.ix_(local, local)] = (
        systems.covariance
        - np.einsum("ign,jgn->ijn", carried, linked)
        - np.einsum("ign,jgn->ijn", across, carried)
    )
    covariance[np.ix_(local, shared)] = across
    covariance[np.ix_(shared, local)] = across.transpose(1, 0, 2)
    covariance[np.ix_(shared, shared)] = joint.covariance[:, :, None]
    coefficients = np.empty((design.terms, count))
    coefficients[local] = systems.coefficients[:, 0]
    coefficients[shared] = joint.coefficients[:, None]

    x = None if columns is None else columns[block.rows].T
    result = estimates(design, coefficients, covariance, x)
    result["aliased"] = np.zeros((design.terms, count), dtype=bool)
    result["aliased"][local] = systems.missing
    result["total_weight"] = systems.moments[-1]
    result |= conditioning(joint.split.local_design, present(systems.squared))
    if x is not None:
        result["estimable"] = systems.estimable(x[local])
        if systems.projections is not None and joint.projections is not None:
            of_global = x[shared] - np.einsum("in,ign->gn", x[local], carried)
            values = systems.projections.values(x[local]) + of_global.T @ joint.projections
            result["new_spatial_variance"] = systems.projections.new_spatial_variance(values)
    return result


@dataclass(frozen=True)
class MixedGWR(LocalModel[MixedDetails, float]):
    """GWR in which some coefficients are the same everywhere.

    With S the smoother of the local terms and G the global columns, the global coefficients
    come from regressing (I − S)y on (I − S)G, and the local ones from what they leave of y.
    :meth:`fit` returns a :class:`Fit` with :class:`MixedDetails`.

    Parameters
    ----------
    global_terms : sequence of str
        The variables that do not vary.
    global_constant : bool
        Whether the constant does not.
    kernel, adaptive, bandwidth, criterion, bandwidth_min, bandwidth_max, metric, rotation
        The kernel and its search, as in :class:`GWR`.
    family, standardize, alpha, correction, errors, precision, krige_residuals
        As in :class:`GWR`. The family must be gaussian.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    This is also called semiparametric GWR. With M = (I − S)G, the global coefficients a and the
    local ones b are, without prior weights::

        a = (M'M)⁻¹M'(I − S)y
        b = C(y − Ga), with the C of a GWR on the local terms

    Standard errors and criteria are those of the two steps together.

    References
    ----------
    Brunsdon, Fotheringham and Charlton (1999): the model.
    Fotheringham, Brunsdon and Charlton (2002): this estimate of it.
    Mei, He and Fang (2004): the same.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.MixedGWR(global_terms=["x3"]).fit(data.coords, data.X, data.y)
    >>> len(set(fit.coefficients[:, 3]))
    1
    """

    title: ClassVar[str] = "Mixed GWR"
    global_terms: Sequence[str] = ()
    global_constant: bool = False
    errors: str = "classical"
    precision: str = "exact"
    krige_residuals: bool = False
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    @property
    def varying(self) -> Varying:
        return Varying(slopes=True, constant=not self.global_constant)

    def _is_global(self, data: Observations) -> np.ndarray:
        is_global = np.zeros(len(data.terms), dtype=bool)
        is_global[data.term_numbers(self.global_terms, "a global term")] = True
        is_global[0] = self.global_constant
        if not is_global.any():
            raise GWRError("A mixed model needs a global term. Choose one, or use basic GWR.")
        if is_global.all():
            raise GWRError("Every term is global. Leave one local, or use the global regression.")
        return is_global

    def solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[MixedDetails, float]:
        stage = runner.stages(
            index=2,
            search=73,
            neighbourhoods=1,
            global_part=5,
            influence=8,
            local_part=7,
            groups=2,
            local_r2=4,
            global_fit=1,
        )
        is_global = self._is_global(data)
        split = _Split(data, is_global)
        design, local_count = split.design, len(split.local_terms)
        tree = stage.index.call(self.build_tree, data.coords, local_count, data.routes)
        scorer = _MixedScorer(tree, self, split, data, plan)
        weighting, search = self.choose(scorer, tree, local_count, stage.search)
        neighbourhoods = neighbourhoods_for(
            split.problem, tree, weighting, plan.tolerance_factor, stage.neighbourhoods
        )
        smoother = Smoother.over(neighbourhoods)
        part = _GlobalPart(split, smoother, stage.global_part)
        if part.absorbed.any():
            names = np.array(data.terms)[split.global_terms[part.absorbed]]
            raise GWRError(
                f"The global term {quoted(names)} cannot be estimated: at this bandwidth the "
                "local terms reproduce it. Widen the bandwidth, or remove the variable."
            )
        influence = part.influence(stage.influence)
        joint = _JointProblem(split, part.coefficients, influence)
        width = 2 * design.width
        solved = neighbourhoods.collect(
            stage.local_part, _mixed_block, joint, design.columns, width=width
        )
        leverage = part.leverage(influence)
        left_out = left_out_errors(part.residuals, leverage, data.y)
        if plan.cv_groups is not None:
            held_out = _GlobalPart(
                split, held_out_smoother(neighbourhoods, plan.cv_groups), stage.groups
            )
            left_out = np.full(data.n, np.nan) if held_out.absorbed.any() else held_out.residuals
        columns: Solved = {
            **solved,
            "residuals": part.residuals,
            "leverage": leverage,
            "left_out": left_out,
        }

        local_r2 = LocalR2(data, part.residuals**2, data.weights)
        estimator = _MixedEstimator(
            data, tree.metric, neighbourhoods, design, _mixed_block, joint, local_r2, split.y_shift
        )
        estimator.complete(columns, neighbourhoods, stage.local_r2)
        figures, details = smoother_diagnostics(data, columns), MixedDetails(is_global)
        solution = gaussian_solution(self.title, estimator, plan, columns, figures, details)
        local_parameters = max(figures.enp - is_global.sum(), local_count)
        tests = np.where(is_global, 0.0, local_parameters / local_count)
        overall = stage.global_fit.call(fit_global, data, plan, design, tree.metric)
        return local_solution(
            solution, self, neighbourhoods, search, overall, effective_tests=tests
        )
