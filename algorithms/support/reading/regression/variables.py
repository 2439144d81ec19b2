"""A regression's fields as the engine's arrays, with classes turned into 0/1 terms."""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .....gwr_engine import MAX_TERMS, Fit, GWRError, Model, Runner, equation_terms, quoted
from ...common.compat import tr
from ...common.names import distinct_names
from ...parameters import groups
from ...running.base_run import BaseRun
from ..layer import Layer
from ..numbers import MISSING_WORDS
from ..times.timeline import Timeline, read_times, timeline_of
from .equation import scale_option, term_options

Details = TypeVar("Details")
Bandwidth = TypeVar("Bandwidth", bound="float | np.ndarray | None")


@dataclass(frozen=True)
class Variable:
    """An explanatory field. If it holds classes, ``levels`` lists them, the reference first."""

    field: str
    categorical: bool
    levels: Sequence[str] = ()
    terms: Sequence[str] = ()

    def read(self, layer: Layer, name: str, required: bool) -> np.ndarray:
        if not self.categorical:
            return layer.numbers(name, required, may_be_classes=required)
        labels = [
            None if (text or "").lower() in MISSING_WORDS else text for text in layer.labels(name)
        ]
        if required:
            layer.skip(np.array([label is None for label in labels]), f"missing {name}")
        return np.array(labels, dtype=object)

    def with_levels(self, labels: np.ndarray) -> Variable:
        counts = Counter(labels)
        if len(counts) > min(len(labels) / 2, MAX_TERMS):
            message = tr(
                "The categorical field '{field}' has {levels:,} classes among {count:,} features, "
                "so it looks like an id or a measurement. Remove it from the categorical fields, "
                "or merge it into a few classes."
            )
            raise GWRError(message.format(field=self.field, levels=len(counts), count=len(labels)))
        if len(counts) == 1:
            message = tr("The categorical field '{field}' is constant. Remove it.")
            raise GWRError(message.format(field=self.field))
        reference = min(counts, key=lambda level: (-counts[level], level))
        return replace(self, levels=[reference, *sorted(set(counts) - {reference})])

    def spelling_warnings(self) -> list[str]:
        """Of classes that look like spellings of one."""
        spellings = defaultdict(list)
        for level in self.levels:
            plain = unicodedata.normalize("NFKD", level).casefold().rstrip(".,;")
            kept = (sign for sign in plain if not (sign.isspace() or unicodedata.combining(sign)))
            spellings["".join(kept)].append(level)
        return [
            tr(
                "The field '{field}' has the classes {classes}, which are kept apart. If they "
                "are one class, spell them alike.",
                field=self.field,
                classes=quoted(levels),
            )
            for levels in spellings.values()
            if len(levels) > 1
        ]

    def columns(self, values: np.ndarray) -> np.ndarray:
        """A column per term. A missing value or an unknown class gives NaN."""
        if not self.categorical:
            return values[:, None]
        numbers = {level: number for number, level in enumerate(self.levels)}
        table = np.vstack([np.eye(len(numbers))[:, 1:], np.full(len(numbers) - 1, np.nan)])
        return table[[numbers.get(label, -1) for label in values]]


class Regression:
    """Reads the data and family groups. With ``sample_only``, y may be missing.

    ``sampled`` holds variables that are no fields, with a number or else a class label for
    every feature.
    """

    def __init__(
        self,
        run: BaseRun,
        layer: Layer,
        sample_only: bool = False,
        sampled: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._run, self.layer = run, layer
        self.dependent = layer.real_name(run.text("DEPENDENT"))
        self.family = run.choice("FAMILY", groups.FAMILIES) if run.has("FAMILY") else "gaussian"
        sampled = sampled or {}
        fields = self._variables(required=not sampled)
        variables = [Variable(name, column.dtype == object) for name, column in sampled.items()]
        y = layer.numbers(self.dependent, required=not sample_only)
        for name, column in sampled.items():
            missing = ~column.astype(bool) if column.dtype == object else np.isnan(column)
            layer.skip(missing, f"outside the data of {name}")
        values = [*sampled.values(), *(each.read(layer, each.field, True) for each in fields)]
        roles = {"weights": "WEIGHT", "exposure": "EXPOSURE", "trials": "TRIALS"}
        self.extra_fields = {role: run.text(name) for role, name in roles.items() if run.text(name)}
        extras = {}
        for role, name in self.extra_fields.items():
            extras[role] = column = layer.numbers(name, required=not sample_only)
            layer.skip(np.isnan(column) & ~np.isnan(y), f"missing {name}")
            layer.skip((column == 0) & ~np.isnan(y) & (role == "weights"), "zero weight")
        self.group_field = run.text("GROUP") and layer.real_name(run.text("GROUP"))
        if self.group_field:
            labels = Variable(self.group_field, True).read(layer, self.group_field, True)
        time_field = run.text("TIME") and layer.real_name(run.text("TIME"))
        times = read_times(run, layer, time_field) if time_field else None

        # Of every feature, also the skipped ones.
        self.all_y, self.all_values, self.all_extras = y, values, extras
        self.all_times = None if times is None else times.values
        used = layer.used
        self.y = y[used]
        self.extras: dict[str, Any] = {role: column[used] for role, column in extras.items()}
        if self.group_field:
            self.extras["groups"] = _group_labels(self.group_field, labels[used])
        self.timeline: Timeline | None = None
        if times is not None:
            self.timeline = timeline_of(run, layer, time_field, times)
            self.extras["times"] = self.timeline.for_engine
        values = [column[used] for column in values]
        self.variables = _with_terms(list(map(self._with_classes, variables + fields, values)))
        self.weight_type: str | None = None
        if self.family != "gaussian" and "weights" in extras:
            self.weight_type = run.choice("WEIGHT_TYPE", groups.WEIGHT_TYPES)
        self.names = [term for each in self.variables for term in each.terms]
        self.classes = [term for each in self.variables if each.categorical for term in each.terms]
        self.X, self.raster_variables = self.table(values), list(sampled)
        self.field_of = {name: each.field for each in self.variables for name in each.terms}
        columns = {each.field: each.terms for each in self.variables}
        categorical = [each.field for each in self.variables if each.categorical]
        shaping = term_options(run, columns, categorical, layer.real_name)
        # ``names`` are those of X's columns, of which the engine makes the terms.
        self.equation = equation_terms(self.names, **shaping)
        self.terms = ["const", *(term.name for term in self.equation)]
        self.equation_options = scale_option(run) | shaping
        self._describe()

    def _variables(self, required: bool) -> list[Variable]:
        run, layer = self._run, self.layer
        classes = [layer.real_name(name) for name in run.fields("CATEGORICAL")]
        plain = [layer.real_name(name) for name in run.fields("EXPLANATORY")]
        if self.dependent in plain + classes:
            message = tr(
                "The dependent field '{field}' is among the explanatory fields too. Remove it from "
                "them."
            )
            raise GWRError(message.format(field=self.dependent))
        if required and not plain + classes:
            message = tr(
                "There is no explanatory field. Choose at least one, or a categorical one."
            )
            if run.has("EXPLANATORY_RASTERS"):
                message += " " + tr("Explanatory rasters will do too.")
            raise GWRError(message)
        return [Variable(name, name in classes) for name in dict.fromkeys(plain + classes)]

    def _with_classes(self, variable: Variable, values: np.ndarray) -> Variable:
        if variable.categorical:
            variable = variable.with_levels(values)
            self._run.warn(*variable.spelling_warnings())
            _require_sampled(variable, values[~np.isnan(self.y)])
        return variable

    def table(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """X, from each variable's numbers or class labels."""
        return np.hstack([each.columns(column) for each, column in zip(self.variables, values)])

    @property
    def terms_by_field(self) -> dict[str, list[str]]:
        """Without the products."""
        term_of = dict(zip(self.names, self.terms[1:]))
        return {each.field: [term_of[name] for name in each.terms] for each in self.variables}

    def terms_of(self, parameter: str) -> list[str]:
        """The terms of the fields that a parameter picks among the explanatory ones."""
        by_field = self.terms_by_field
        terms: list[str] = []
        for name in map(self.layer.real_name, self._run.fields(parameter)):
            if name not in by_field:
                message = tr(
                    "'{field}' is listed under '{label}' but is not an explanatory field. Add it "
                    "to the explanatory fields too, or remove it."
                )
                label = self._run.definition(parameter).description()
                raise GWRError(message.format(field=name, label=label))
            terms += by_field[name]
        return terms

    def _describe(self) -> None:
        run, setting = self._run, self._run.report.setting
        setting("dependent", tr("Dependent field"), self.dependent)
        setting("terms", tr("Terms"), self.terms)
        for variable in self.variables:
            if variable.categorical:
                classes = dict(zip(variable.terms, variable.levels[1:]))
                describe_classes(run, variable.field, variable.levels[0], classes)
        setting("family", tr("Family"), self.family, groups.FAMILIES[self.family])
        labels = {
            "weights": tr("Prior weights"),
            "exposure": tr("Exposure"),
            "trials": tr("Trials"),
        }
        for role, name in self.extra_fields.items():
            setting(role, labels[role], name)
        if self.group_field:
            setting("group", tr("Group"), self.group_field)
        if self.weight_type is not None:
            shown = groups.WEIGHT_TYPES[self.weight_type]
            setting("weight_type", tr("Weight type"), self.weight_type, shown)
            run.inform(tr("Weight type: {kind}.", kind=shown))
        standardised = tr("yes: coefficients, RSS and criteria are on the scale of z scores")
        standardize = run.flag("STANDARDIZE")
        setting(
            "standardize", tr("Standardised"), standardize, standardised if standardize else None
        )

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With ``keywords``, the data as the engine's fits and analyses take them."""
        return self.layer.coords, self.X, self.y

    @property
    def keywords(self) -> dict[str, Any]:
        travel = {"distances": self.layer.distances} if self.layer.travel else {}
        return {"names": self.names, "classes": self.classes, **self.extras, **travel}

    def naming_features(self) -> Any:
        return self.layer.naming_features(", ".join([self.dependent, *self.extra_fields.values()]))

    def fit(self, model: Model[Details, Bandwidth], runner: Runner) -> Fit[Details, Bandwidth]:
        self._run.phase(tr("Fitting the model"))
        with self.naming_features():
            fit = model.fit(*self.arrays, runner=runner, **self.keywords)
        self._run.warn(*fit.warnings)
        return fit


def _with_terms(variables: list[Variable]) -> list[Variable]:
    """A class's term is named after its field and its label."""
    wanted = [
        [f"{each.field}_{level}" for level in each.levels[1:]] if each.categorical else [each.field]
        for each in variables
    ]
    names = iter(distinct_names([name for own in wanted for name in own], taken=["const"]))
    return [replace(each, terms=[next(names) for _ in own]) for each, own in zip(variables, wanted)]


def describe_classes(
    run: BaseRun, variable: str, reference: str | None, classes: Mapping[str, str | None]
) -> None:
    """``classes`` has the class of each term."""
    label = tr("Reference class of {field}", field=variable)
    run.report.setting(f"reference:{variable}", label, reference)
    run.inform(f"{label}: {reference}")
    for term, level in classes.items():
        run.report.class_phrases[term] = f"the class {level} of {variable}, against {reference},"


def _group_labels(field: str, labels: np.ndarray) -> np.ndarray:
    count = len(set(labels))
    if count < 3:
        message = tr(
            "The group field '{field}' has only {count} different values, too few to learn how "
            "groups differ. Clear 'Group', and list it under 'Categorical fields'."
        )
        raise GWRError(message.format(field=field, count=count))
    return labels


def _require_sampled(variable: Variable, sampled: np.ndarray) -> None:
    lacking = sorted(set(variable.levels) - set(sampled))
    if lacking:
        message = tr(
            "No feature of the class {classes} of '{field}' has a dependent value, so its effect "
            "cannot be estimated. Merge it with another class, or remove the field."
        )
        raise GWRError(message.format(classes=quoted(lacking), field=variable.field))
