"""The algorithms that can follow a fit, with their parameters filled from it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from qgis.core import QgsApplication, QgsProject

from ..algorithms.catalogue import model_of
from ..algorithms.fit.gwr import BASIC
from ..algorithms.fit.robust_gwr import RESISTANT
from ..algorithms.fit.space_time_gwr import SPACE_TIME
from ..algorithms.support.common.compat import tr
from ..algorithms.support.common.names import split_names
from ..algorithms.support.modelling.description import ModelDescription
from ..algorithms.support.parameters.groups import SCALES, TRAVEL
from ..gwr_engine import SHAPE_CHECKS
from .result import Result, is_local_file

_FIELDS = ["DEPENDENT", "EXPLANATORY", "CATEGORICAL", "LOG_FIELDS", "WEIGHT", "EXPOSURE", "TRIALS"]
_FIELDS += ["GROUP", "GLOBAL_TERMS", "RANDOM_TERMS", "TIME", "ID_FIELD"]
_FIELDS += ["FIELD", "FIELDS", "LAG_FIELD", "BASE_FIELD"]
_ON_SCALE = {"identity": "{}", "log": "ln {}", "sqrt": "√{}"}
_SAFER = {"ERRORS": 1, "CORRECTION": 2}


class Step(NamedTuple):
    label: str
    algorithm: str
    parameters: dict[str, Any]


def _address(source: Mapping[str, str]) -> str:
    """Of a recorded input: its id in the project, or its file. Empty if it has gone."""
    if QgsProject.instance().mapLayer(source["id"]) is not None:
        return source["id"]
    return source["address"] if is_local_file(source["address"].partition("|")[0]) else ""


def _own_rows(result: Result) -> dict[str, Any]:
    """The result as the input. It has the very rows of its run, also if those were a selection."""
    renamed, settings = result.names, {"INPUT": result.layer.id()}
    present = result.layer.fields().names()
    for name in filter(result.settings.get, _FIELDS):
        given = result.settings[name]
        several = isinstance(given, list)
        own = [
            field if field in present else renamed.get(field, field)
            for field in (given if several else [given])
        ]
        settings[name] = own if several else own[0]
    return settings


def travelled_by(result: Result) -> str | None:
    """NETWORK or COSTS, if the run had one."""
    return next((name for name in TRAVEL if name in (result.record.get("inputs") or {})), None)


def travelled_on_a_selection(result: Result) -> bool:
    return bool((result.record.get("travel") or {}).get("of_a_selection"))


def recorded_inputs(result: Result) -> dict[str, Any]:
    """By parameter, the run's layers that are still at hand."""
    found: dict[str, Any] = {}
    for name, sources in (result.record.get("inputs") or {}).items():
        addresses = list(map(_address, sources))
        if name in TRAVEL and travelled_on_a_selection(result):
            continue  # the whole layer would open ways that were closed
        if addresses and all(addresses):
            found[name] = addresses if name.endswith("_RASTERS") else addresses[0]
    return found


def _travel(result: Result) -> dict[str, Any] | None:
    """None if it is not at hand, since a next step would go by straight lines unnoticed."""
    name, inputs = travelled_by(result), recorded_inputs(result)
    if name is None:
        return {}
    return {name: inputs[name]} if name in inputs else None


def _input(result: Result) -> dict[str, Any] | None:
    if not result.is_raster and "residual" in result.names:
        return _own_rows(result)
    recorded = {name: each for name, each in recorded_inputs(result).items() if name == "INPUT"}
    return recorded if result.record else None


def _selected(result: Result) -> dict[str, Any]:
    """The variables that a selection chose, in place of its candidates. Empty for other results."""
    found, settings = result.record.get("results") or {}, result.settings
    if "SELECTED" not in found:
        return {}
    lists = {
        name: settings.get(name) or [] for name in ("EXPLANATORY", "CATEGORICAL", "LOG_FIELDS")
    }
    chosen = split_names(found["SELECTED"], [*lists["EXPLANATORY"], *lists["CATEGORICAL"]])
    kept = {name: [field for field in fields if field in chosen] for name, fields in lists.items()}
    return kept | {"PRODUCTS": found.get("SELECTED_PRODUCTS") or None}


def _from_fields(result: Result) -> dict[str, Any]:
    """A class's term begins with the name of its field."""
    fields = [name for name in result.layer.fields().names() if name not in result.names.values()]
    plain = [term for term in result.terms[1:] if term in fields]
    others = [term for term in result.terms[1:] if term not in fields]
    classes = [field for field in fields if any(term.startswith(f"{field}_") for term in others)]
    return {"DEPENDENT": result.dependent, "EXPLANATORY": plain, "CATEGORICAL": classes}


def _run_settings(result: Result) -> dict[str, Any] | None:
    source = _input(result) if result.terms or result.settings.get("DEPENDENT") else None
    travel = _travel(result)
    if source is None or travel is None:
        return None
    settings = (result.settings or _from_fields(result)) | _selected(result) | source | travel
    if result.record and not (settings.get("EXPLANATORY") or settings.get("CATEGORICAL")):
        return None  # none was chosen; or they were rasters, which other algorithms do not read
    return {name: value for name, value in settings.items() if name != "REPLACE_RESULTS"}


def _step(label: str, algorithm: str, parameters: dict[str, Any]) -> Step:
    known = QgsApplication.processingRegistry().algorithmById(algorithm)
    kept = {k: v for k, v in parameters.items() if v is not None and known.parameterDefinition(k)}
    return Step(label, algorithm, kept)


def _as_fitted(result: Result, model: ModelDescription | None) -> dict[str, Any]:
    """The same model at the bandwidths that were found, which saves a second search."""
    found, option = result.record.get("results") or {}, model and model.options.get("METHOD")
    method = option.number if option else result.settings.get("METHOD", 0)
    sizes = {"BANDWIDTH": found.get("BANDWIDTH_USED"), "BANDWIDTHS": found.get("BANDWIDTHS_USED")}
    return {"METHOD": method, "TIME_SCALE": found.get("TIME_SCALE_USED"), **sizes}


def next_steps(result: Result) -> list[Step]:
    settings = _run_settings(result)
    if settings is None:
        return []
    model = model_of(result.record.get("algorithm", ""), result.settings)
    fitted = settings | _as_fitted(result, model)
    # The test repeats a search on each simulated map, so it gets the bandwidth as it was given.
    tested = fitted | {"BANDWIDTH": settings.get("BANDWIDTH")}
    steps = {
        "gwr": (tr("GWR…"), settings),
        "stationaritytest": (tr("Test stationarity…"), tested),
        "collinearity": (tr("Collinearity…"), fitted),
        "multiscalegwr": (tr("Multiscale GWR…"), settings),
        "smoothcoefficients": (tr("Smooth coefficients…"), settings),
        "predict": (tr("Predict…"), fitted),
        "surface": (tr("Make surfaces…"), fitted),
    }
    if settings.get("FAMILY"):
        del steps["multiscalegwr"]
    if travelled_by(result):
        del steps["smoothcoefficients"], steps["surface"]
    if travelled_by(result) == "COSTS":
        del steps["predict"]
    wanted = (model or (SPACE_TIME if settings.get("TIME") else BASIC)).next_steps
    if _selected(result) or (model and model.report.has_one_equation):
        wanted = ("gwr", *wanted)
    return [
        _step(label, f"gwr:{key}", given) for key, (label, given) in steps.items() if key in wanted
    ]


def _own_algorithm(result: Result) -> str:
    """Empty unless the record names one of ours."""
    algorithm = str(result.record.get("algorithm", ""))
    is_ours = algorithm.startswith("gwr:")
    return (
        algorithm
        if is_ours and QgsApplication.processingRegistry().algorithmById(algorithm)
        else ""
    )


def run_again(result: Result) -> Step | None:
    """On the inputs as they are now. The result stands in for one that is gone, or was a selection.

    None if an input is not to be had.
    """
    algorithm, inputs = _own_algorithm(result), recorded_inputs(result)
    recorded = set(result.record.get("inputs") or {})
    has_the_rows = not result.is_raster and "status" in result.names and "TARGET" not in recorded
    if has_the_rows and ("INPUT" not in inputs or result.record.get("of_a_selection")):
        inputs |= _own_rows(result)
    if not algorithm or recorded - {"EXTENT"} - set(inputs):
        return None
    settings = {name: each for name, each in result.settings.items() if name != "REPLACE_RESULTS"}
    return _step(tr("Run again…"), algorithm, settings | inputs)


def _reshaped(result: Result, changes: Mapping[str, Any]) -> Step | None:
    """The same algorithm and settings, with another scale, or with more logarithms and products."""
    algorithm = _own_algorithm(result)
    if not algorithm or _travel(result) is None:
        return None
    settings = result.settings | recorded_inputs(result) | (_input(result) or {})
    settings.pop("REPLACE_RESULTS", None)
    parts = []
    if changes.get("dependent_scale") in SCALES:
        settings["DEPENDENT_SCALE"] = list(SCALES).index(changes["dependent_scale"])
        parts.append(_ON_SCALE[changes["dependent_scale"]].format(result.dependent))
    if logged := changes.get("log_fields"):
        settings["LOG_FIELDS"] = [*(settings.get("LOG_FIELDS") or []), *logged]
        parts += map(_ON_SCALE["log"].format, logged)
    if products := changes.get("products"):
        settings["PRODUCTS"] = ", ".join(filter(None, [settings.get("PRODUCTS"), *products]))
        settings.pop("BANDWIDTHS", None)  # they were for other terms
        parts += products
    return _step(tr("Fit with {terms}…", terms=", ".join(parts)), algorithm, settings)


def remedy(result: Result, check: str) -> Step | None:
    if check in SHAPE_CHECKS:
        by_name = {row["name"]: row.get("settings") for row in result.record.get("checks") or []}
        changes = by_name.get(check)
        return _reshaped(result, changes) if changes else None
    settings = _run_settings(result)
    if settings is None:
        return None
    if check in ("outliers", "collinearity") and (settings.get("FAMILY") or settings.get("TIME")):
        return None  # the remedies are for the Gaussian family, without time
    if check == "outliers":
        resistant = settings | {
            "ROBUST_METHOD": RESISTANT.options["ROBUST_METHOD"].number,
            "BANDWIDTH": None,
        }
        return _step(tr("Fit robust GWR…"), "gwr:robustgwr", resistant)
    if check == "collinearity":
        return _step(tr("Fit local ridge GWR…"), "gwr:ridgegwr", settings | {"CRITERION": 1})
    can_estimate_them = settings.get("ERRORS") == 0 and not settings.get("MODEL")
    algorithm = (_own_algorithm(result) if can_estimate_them else "") or "gwr:gwr"
    return _step(tr("Fit with estimated errors…"), algorithm, settings | _SAFER)
