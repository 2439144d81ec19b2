"""A regression's observations: checked, copied and, if asked, standardised."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import (
    as_coordinates,
    as_table,
    as_vector,
    check_finite,
    check_not_swapped,
    check_row_order,
    is_constant,
    positive_vector,
    row_labels,
)
from ..base.errors import GWRError, check_between, check_choice, present, quoted, refuse_rows
from ..base.limits import MAX_TERMS
from ..base.times import as_times
from ..covariance.groups import group_numbers
from ..geometry.travel.tree import routes_for
from ..search.criteria import GaussianLikelihood
from ..solver.factor import ALIAS_TOLERANCE
from ..solver.families import FAMILIES, Family, NegativeBinomial
from .duplicates import find_duplicates
from .equation.scales import AS_IT_IS, SCALES, Scale
from .equation.terms import Equation, Product, Term, equation_terms

FAMILY_NAMES = ("gaussian", "poisson", "binomial", "negative_binomial")
WEIGHT_TYPES = ("frequencies", "relative")
CONSTANT = "const"


def independent_columns(gram: np.ndarray) -> np.ndarray:
    """Which columns the earlier ones do not explain, from their matrix of products."""
    rest = gram.copy()
    kept = np.zeros(len(gram), dtype=bool)
    for term in range(len(gram)):
        kept[term] = rest[term, term] > ALIAS_TOLERANCE * gram[term, term]
        if kept[term]:
            rest -= np.outer(rest[term], rest[term] / rest[term, term])
    return kept


_POWER_OF_A_LOGARITHM = 3.0


class Observations:
    """``X`` and ``y`` are in the units of the coefficients, and ``names`` has X's terms.

    ``observed`` is y as given, and ``response`` is that on its ``scale``, never standardised.

    ``size`` holds the exposure or the trials, and is 1 otherwise. The negative binomial's
    ``theta`` is None until it is estimated. ``groups`` numbers the caller's groups.
    ``times`` are days since 1970 if they are ``dated``. ``routes`` stand for any ``distances``.
    """

    def __init__(
        self,
        coords: Any,
        X: Any,
        y: Any,
        *,
        names: Sequence[str] | None = None,
        classes: Sequence[str] = (),
        weights: Any = None,
        exposure: Any = None,
        trials: Any = None,
        family: str = "gaussian",
        standardize: bool = False,
        weight_type: str = "frequencies",
        theta: float | None = None,
        groups: Any = None,
        times: Any = None,
        distances: Any = None,
        metric: str = "euclidean",
        dependent_scale: str = "identity",
        log_fields: Sequence[str] = (),
        products: Sequence[Product] = (),
    ) -> None:
        check_choice("dependent scale", dependent_scale, SCALES)
        check_choice("family", family, FAMILY_NAMES)
        check_choice("weight type", weight_type, WEIGHT_TYPES)
        extras = {"weights": weights, "exposure": exposure, "trials": trials, "groups": groups}
        check_row_order(X=X, y=y, coords=coords, times=times, **extras)
        check_not_swapped(X, y)
        self.family, self.row_labels = family, row_labels(X, y, coords)
        self.has_exposure = family in ("poisson", "negative_binomial")
        self.theta, self.estimates_theta = theta, family == "negative_binomial" and theta is None
        self._check_theta()
        self.coords = as_coordinates(coords)
        self.n = len(self.coords)
        self.named = names is not None or hasattr(X, "columns")
        self.X, self.names = as_table(X, self.n, names)
        self.observed = as_vector(y, "y", self.n)
        terms, variables = equation_terms(self.names, log_fields, products), self.names
        self.names = [term.name for term in terms]
        self._check_size()
        check_finite(self.observed, "the dependent variable")
        for column, name in zip(self.X.T, variables):
            check_finite(column, f"'{name}'")
        self.equation = Equation.of(self.X, variables, terms)
        self.X, self._scale_name = self.equation.columns(self.X), dependent_scale
        self._check_scale()
        self.y = self.response = self.scale.of(self.observed)
        # Without its reference class nearby, a class would be set against another one.
        self.strict_terms = [0, *self.term_numbers(classes, "a class")] if len(classes) else []
        self.weighted = weights is not None
        self.weights = positive_vector(weights, "the weight", self.n)
        if weight_type == "relative" and family != "gaussian":
            self.weights /= self.weights.mean()
        self.size = self._checked_counts(exposure, trials)
        self.groups = None if groups is None else group_numbers(groups, self.n)
        self.times: np.ndarray | None
        self.times, self.dated = (None, False) if times is None else as_times(times, self.n)
        self._check_variation()
        self.routes = routes_for(distances, self.coords, metric)

        self.x_centre, self.x_scale = np.zeros(len(self.names)), np.ones(len(self.names))
        # The criteria are of y as given, over ``criteria_unit``, whatever its scale.
        self.y_centre, self.y_scale, self.criteria_unit = 0.0, 1.0, 1.0
        if standardize:
            self.x_centre, self.x_scale = self.X.mean(axis=0), self.X.std(axis=0)
            self.X = self.standardise(self.X)
            if family == "gaussian":
                self.y_centre, self.y_scale = float(self.y.mean()), float(self.y.std())
                self.y = (self.y - self.y_centre) / self.y_scale
                self.criteria_unit = float(self.observed.std())

    @property
    def scale(self) -> Scale:
        return SCALES[self._scale_name]

    @property
    def has_scale(self) -> bool:
        return self.scale is not AS_IT_IS

    def log_jacobian(self, counted: np.ndarray | float = 1.0) -> float:
        """What a log-likelihood of ``y`` lacks to compare between scales."""
        if not self.has_scale:
            return 0.0
        slopes = self.scale.log_slopes(self.observed) + np.log(self.criteria_unit / self.y_scale)
        return float(np.sum(counted * slopes))

    def likelihood(self, robustness_weights: np.ndarray | None = None) -> GaussianLikelihood:
        jacobian = self.log_jacobian(1.0 if robustness_weights is None else robustness_weights)
        return GaussianLikelihood(self.y, self.weights, robustness_weights, jacobian)

    def term(self, name: str) -> Term:
        """How one of ``names`` was made."""
        return next(
            (each for each in self.equation.terms if each.name == name), Term(name, (name,))
        )

    @property
    def terms(self) -> list[str]:
        names = self.names
        if CONSTANT in names:
            free = (f"{CONSTANT}_{number}" for number in range(2, len(names) + 3))
            other = next(name for name in free if name not in names)
            names = [other if name == CONSTANT else name for name in names]
        return [CONSTANT, *names]

    @property
    def places(self) -> np.ndarray:
        """The coordinates, and then any time."""
        return self.coords if self.times is None else np.column_stack([self.coords, self.times])

    @property
    def X_and_time(self) -> np.ndarray:
        """What the errors' variance may change with."""
        return self.X if self.times is None else np.column_stack([self.X, self.times])

    @property
    def is_binary(self) -> bool:
        return self.family == "binomial" and self.size.max() <= 1

    @property
    def distribution(self) -> Family:
        """Of counts."""
        return FAMILIES.get(self.family) or NegativeBinomial(present(self.theta))

    def changed(self, **attributes: Any) -> Observations:
        """A copy with those attributes, which are not checked."""
        other = copy.copy(self)
        vars(other).update(attributes)
        for cached in ("x_range", "duplicates") if set(attributes) != {"theta"} else ():
            vars(other).pop(cached, None)
        return other

    @cached_property
    def x_range(self) -> tuple[np.ndarray, np.ndarray]:
        return self.X.min(axis=0), self.X.max(axis=0)

    @cached_property
    def duplicates(self) -> np.ndarray:
        """Which rows equal an earlier one, in their place and in every value."""
        return find_duplicates([*self.places.T, *self.X.T, self.weights, self.size], self.y)

    def like_X(self, X: Any, count: int) -> np.ndarray:
        """Other values of the variables, as a table. A frame's columns are matched by name."""
        (table, names), wanted = as_table(X, count, None), self.equation.variables
        if hasattr(X, "columns") and set(wanted) <= set(names):
            return table[:, [names.index(name) for name in wanted]]
        if table.shape[1] != len(wanted) or (hasattr(X, "columns") and self.named):
            raise GWRError(
                f"X must have the columns that the model was fitted on: {quoted(wanted)}."
            )
        return table

    def given_X(self, rows: np.ndarray) -> np.ndarray:
        """The variables of those rows, as they were given."""
        return self.equation.variables_of(self.X[rows] * self.x_scale + self.x_centre)

    def standardise(self, X: np.ndarray) -> np.ndarray:
        return (X - self.x_centre) / self.x_scale

    def pearson_residuals(self, fitted: np.ndarray) -> np.ndarray:
        variance = 1.0 / self.weights
        if self.family != "gaussian":
            family, rate = self.distribution, fitted / self.size
            variance *= self.size * family.variance(rate) * family.excess(rate, self.size)
        return (self.response - fitted) / np.sqrt(np.maximum(variance, 1e-300))

    def input_warnings(self) -> list[str]:
        """Of weights and exposures that look mistaken."""
        return self._weight_warnings() + self._exposure_warnings()

    def _exposure_warnings(self) -> list[str]:
        """Counts grow in proportion to an exposure, and as a high power of its logarithm."""
        size = self.size
        if not self.has_exposure or size.max() > 25 or size.min() < 1 or (size % 1 == 0).all():
            return []
        x, y = np.log(size) - np.log(size).mean(), np.log(self.y + 0.5)
        if not x @ x > 1e-12:
            return []
        power = x @ y / (x @ x)
        error = np.linalg.norm(x * (y - y.mean() - power * x)) / (x @ x)
        if power < _POWER_OF_A_LOGARITHM or power - 1 < 3 * error:
            return []
        return [
            f"The exposure looks logged: it runs from {size.min():.3g} to {size.max():.3g}, and "
            f"the counts grow as its power {power:.2g}, where the model assumes 1. The model takes "
            "the logarithm itself, so give the population or the time at risk as it is."
        ]

    def _weight_warnings(self) -> list[str]:
        """For counts the weights' scale is the amount of evidence. Small whole ones look meant."""
        mean = float(self.weights.mean())
        meant = mean <= 20 and (self.weights == np.round(self.weights)).all()
        if self.family == "gaussian" or meant or 0.8 <= mean <= 1.25:
            return []
        return [
            f"The weights average {mean:.4g}, and are read as frequencies: each observation "
            "counts as that many, which changes the bandwidth and every test. For survey or "
            "sampling weights, set the weight type to relative."
        ]

    def subset(self, rows: np.ndarray) -> Observations:
        names = ["coords", "X", "y", "observed", "response", "weights", "size", "groups"]
        names += ["times", "row_labels"]
        part = {name: each[rows] for name in names if (each := getattr(self, name)) is not None}
        return self.changed(
            **part, n=len(part["y"]), routes=self.routes and self.routes.subset(rows)
        )

    def with_variables(self, X: np.ndarray, prefix: str) -> Observations:
        """With a further column for each variable, in its units and named after it."""
        while any(prefix + name in self.names for name in self.names):
            prefix += "_"
        other = self.changed(
            X=np.hstack([self.X, X]),
            names=[*self.names, *(prefix + name for name in self.names)],
            x_centre=np.tile(self.x_centre, 2),
            x_scale=np.tile(self.x_scale, 2),
        )
        other._check_size()
        other._check_variation()
        return other

    def with_terms(self, terms: Sequence[int]) -> Observations:
        """With only these of the variables, numbered as terms."""
        columns = [term - 1 for term in terms]
        part = self.changed(x_centre=self.x_centre[columns], x_scale=self.x_scale[columns])
        part._keep_only(terms)
        return part

    def _keep_only(self, terms: Sequence[int]) -> None:
        columns = [term - 1 for term in terms]
        self.X, self.names = self.X[:, columns], [self.names[column] for column in columns]
        classes = [new for new, old in enumerate(terms, 1) if old in self.strict_terms]
        self.strict_terms = [0, *classes] if classes else []

    def keywords(self, rows: Any) -> dict[str, Any]:
        """The weights, times and exposure or trials of some rows, as ``fit`` takes them."""
        keywords = {"weights": self.weights[rows]} if self.weighted else {}
        if self.times is not None:
            keywords["times"] = self.times[rows]
        if self.family != "gaussian":
            keywords["exposure" if self.has_exposure else "trials"] = self.size[rows]
        return keywords

    def term_numbers(self, chosen: Sequence[str], role: str) -> list[int]:
        """Where the named terms stand. A variable's name serves for its logarithm."""
        logged = {each.variables[0]: each.name for each in self.equation.terms if each.is_logged}
        chosen = [
            logged.get(name, name) for name in ([chosen] if isinstance(chosen, str) else chosen)
        ]
        unknown = [name for name in chosen if name not in self.names]
        if unknown:
            raise GWRError(
                f"{quoted(unknown)} is listed as {role} but is not an explanatory variable. "
                f"Add it to them, or choose from {quoted(self.names)}."
            )
        return sorted({self.names.index(name) + 1 for name in chosen})

    def _check_size(self) -> None:
        terms = len(self.names) + 1
        if terms > MAX_TERMS:
            raise GWRError(f"The model has {terms} terms; the limit is {MAX_TERMS}. Use fewer.")
        if self.n < terms + 4:
            raise GWRError(
                f"There are too few observations: {self.n} usable, where a model with {terms} "
                f"terms needs at least {terms + 4}. Add observations or use fewer variables."
            )

    def _check_scale(self) -> None:
        if self.has_scale and self.family != "gaussian":
            raise GWRError(
                "A logarithm or square root of the dependent variable needs the Gaussian family; "
                "the others have a link of their own. Take it as it is, or choose that family."
            )
        self.scale.check(self.observed)

    def _check_theta(self) -> None:
        if self.theta is None:
            return
        if self.family != "negative_binomial":
            raise GWRError("Theta needs the negative binomial family. Choose it, or clear theta.")
        check_between("negative binomial's theta", self.theta, 1e-6, 1e12)

    def check_family_of(self, exposure: Any, trials: Any) -> None:
        if exposure is not None and not self.has_exposure:
            raise GWRError(
                "An exposure needs the Poisson family or the negative binomial. Choose one, or "
                "clear the exposure."
            )
        if trials is not None and self.family != "binomial":
            raise GWRError("Trials need the binomial family. Choose it, or clear the trials.")

    def _checked_counts(self, exposure: Any, trials: Any) -> np.ndarray:
        self.check_family_of(exposure, trials)
        if self.family == "gaussian":
            return np.ones(self.n)
        refuse_rows(self.y < 0, "the count is negative. Correct it, or use the Gaussian family.")
        if self.has_exposure:
            return positive_vector(exposure, "the exposure", self.n)
        if trials is None:
            refuse_rows(
                (self.y != 0) & (self.y != 1),
                "the dependent variable is neither 0 nor 1. For counts of successes, give the "
                "number of trials too.",
            )
        size = positive_vector(trials, "the number of trials", self.n)
        refuse_rows(self.y > size, "there are more successes than trials. Correct one of them.")
        return size

    def _check_variation(self) -> None:
        if is_constant(self.y / self.size) and not is_constant(self.y):
            raise GWRError(
                "The dependent variable is the same share of its exposure or trials in every row, "
                "so there is nothing to explain. Check that they are different fields."
            )
        if is_constant(self.y / self.size):
            raise GWRError(
                "The dependent variable is constant, so there is nothing to explain. "
                "Choose another."
            )
        for column, name in zip(self.X.T, self.names):
            if is_constant(column):
                raise GWRError(
                    f"'{name}' is constant, and the model has a constant already. "
                    "Remove it from the explanatory variables."
                )
            if np.array_equal(column, self.y):
                raise GWRError(
                    f"'{name}' equals the dependent variable. "
                    "Remove it from the explanatory variables."
                )
        centred = self.X - self.X.mean(axis=0)
        gram = centred.T @ centred
        gram /= np.sqrt(np.outer(np.diagonal(gram), np.diagonal(gram)))
        kept = independent_columns(gram)
        if not kept.all():
            term = int(np.argmin(kept))
            shares = np.abs(np.linalg.solve(gram[:term, :term], gram[:term, term]))
            partners = [self.names[other] for other in np.flatnonzero(shares > 1e-4 * shares.max())]
            raise GWRError(
                f"'{self.names[term]}' is exactly collinear with {quoted(partners)}: it can be "
                "computed from them and the constant. Remove one of these variables."
            )
