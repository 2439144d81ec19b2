"""Pins what scripts and models rely on. ``interface.json`` may gain entries, and never loses any.

After adding to the interface, run with GWR_PIN_INTERFACE=1 to pin the additions.
"""

import ast
import dataclasses
import inspect
import json
import os
import re
from pathlib import Path

from gwr_toolbox.algorithms.support.common import compat
from helpers import layers
from qgis.core import QgsApplication

import gwr_engine
from tools.headless import ROOT

PINNED = Path(__file__).with_name("interface.json")


def algorithms():
    return QgsApplication.processingRegistry().providerById("gwr").algorithms()


def required(parameter):
    return not parameter.checkValueIsAcceptable(None) and parameter.defaultValue() is None


def keys_of(value):
    if isinstance(value, list):
        value = value[0] if value else None
    return " ".join(value) if isinstance(value, dict) else ""


def describe(algorithm, layer):
    name = algorithm.name()
    facts = [f"output {output.name()}: {output.type()}" for output in algorithm.outputDefinitions()]
    for each in algorithm.parameterDefinitions():
        default = None if compat.is_null(each.defaultValue()) else each.defaultValue()
        facts.append(f"parameter {each.name()}: {each.type()} = {default}")
        facts += [f"required {each.name()}"] * required(each)
        # The modeler wants a value for these even where they have a default.
        facts += [f"required in models {each.name()}"] * (not each.flags() & compat.OPTIONAL)
        options = each.options() if each.type() == "enum" else []
        facts += [f"option {each.name()} {number}: {text}" for number, text in enumerate(options)]
    if name == "figure":  # it has neither a layer nor a summary
        return facts
    result = layers.run(name, layer, layers.needs(name, layer), SUMMARY="TEMPORARY_OUTPUT")
    if name not in ("surface", "globalmoran"):
        facts += [
            f"field {field}" for field in result.fields if field not in layer.fields().names()
        ]
    for key, value in result.summary.items():
        facts += [f"summary {key}: {inner}" for inner in keys_of(value).split() or [""]]
    return facts


def is_made_by_users(kind):
    """A result's constructor is the engine's own affair."""
    makers = (
        gwr_engine.SummaryStatistics,
        gwr_engine.Neighbours,
        gwr_engine.Runner,
        gwr_engine.Metric,
    )
    return not inspect.isabstract(kind) and issubclass(kind, (gwr_engine.Model, *makers))


def describe_engine():
    facts = []
    for name in gwr_engine.__all__:
        public = getattr(gwr_engine, name)
        members = {name: public}
        if not callable(public):
            facts.append(name)
            continue
        if inspect.isclass(public):
            if issubclass(public, Exception):
                members = {}
            own = [
                key for key in dir(public) if not key.startswith("_") and key not in dir(Exception)
            ]
            if issubclass(public, gwr_engine.Model):  # its other methods are the pipeline's steps
                own = ["fit"]
            if dataclasses.is_dataclass(public):
                own += [field.name for field in dataclasses.fields(public)]
            paths = (f"{name}.{key}" for key in sorted(set(own)) if key not in INTERNAL)
            facts += [name, *(path for path in paths if path not in INTERNAL)]
            members = members if is_made_by_users(public) else {}
            methods = [key for key in METHODS if callable(getattr(public, key, None))]
            members |= {f"{name}.{key}": getattr(public, key) for key in methods}
        for label, function in members.items():
            for place, each in enumerate(inspect.signature(function).parameters.values()):
                position = place if each.kind is each.POSITIONAL_OR_KEYWORD else "keyword"
                default = "" if each.default is each.empty else f" = {each.default!r}"
                facts.append(f"{label}({position}: {each.name}{default})")
    return facts


METHODS = ("fit", "predict", "compute", "nearest", "within", "gaussian", "contiguity", "critical_t")
METHODS += ("with_testing", "is_far_in_time")
INTERNAL = (
    *("build_tree", "check_neighbours", "choose", "search_range", "weighting", "scaled"),
    *(
        "trims_search",
        "most_parameters",
        "study",
        "predictor",
        "effective_tests",
        "testing",
        "data",
    ),
    *(f"Fit.{name}" for name in ("plan", "classical", "inference", "estimator", "global_solution")),
    *(f"Fit.{name}" for name in ("residual_kriging", "robustness_weights", "robustly", "duration")),
    *(
        f"Fit.{name}"
        for name in ("is_exact", "pearson_dispersion", "working_weights", "with_warnings")
    ),
    *("take", "steps", "advance", "check", "map", "call", "together", "both"),
    *("stages", "each", "open_ended", "norm", "chord", "chord2", "distance2"),
)


def test_nothing_that_was_released_has_changed(sample):
    current = {each.id(): describe(each, sample.layer()) for each in algorithms()}
    current["gwr_engine"] = describe_engine()
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    for name, facts in pinned.items():
        lost = {fact for fact in set(facts) - set(current[name]) if not fact.startswith("required")}
        assert not lost, f"{name} has lost these"
        new = set(current[name]) - set(facts)
        assert not {fact for fact in new if fact.startswith("required")}, name
    if os.environ.get("GWR_PIN_INTERFACE"):
        PINNED.write_text(json.dumps(current, indent=0, sort_keys=True) + "\n")
    else:
        assert {name: set(facts) for name, facts in current.items()} == {
            name: set(facts) for name, facts in pinned.items()
        }, "pin the additions with GWR_PIN_INTERFACE=1"


def test_every_algorithm_and_parameter_has_help():
    assert sorted(each.name() for each in algorithms()) == sorted([*layers.ALGORITHMS, "figure"])
    for algorithm in algorithms():
        assert "When to use it" in algorithm.shortHelpString() and not algorithm.icon().isNull()
        assert all(each.help() for each in algorithm.parameterDefinitions()), algorithm.id()


def test_dialogs_show_few_inputs_and_every_one_that_must_be_filled():
    for algorithm in algorithms():
        inputs = [each for each in algorithm.parameterDefinitions() if not each.isDestination()]
        shown = [each for each in inputs if not each.flags() & compat.ADVANCED]
        assert len(shown) <= (7 if algorithm.name() == "gwr" else 10), algorithm.id()
        assert all(each in shown for each in filter(required, inputs)), algorithm.id()
        assert algorithm.destinationParameterDefinitions()[0].name() in ("OUTPUT", "REPORT")


def sentences_in(file):
    nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
    return [text for text in texts if isinstance(text, str) and re.search(" [a-z]|[a-z] ", text)]


def test_no_message_names_a_parameter_in_place_of_its_label():
    names = {each.name() for algorithm in algorithms() for each in algorithm.parameterDefinitions()}
    # In brackets after its label, it helps those who write scripts.
    bare = re.compile(rf"(?<!' \()\b({'|'.join(names)})\b")
    assert bare.search("Set ERRORS.") and not bare.search("Set 'Errors' (ERRORS).")
    folders = ("gwr_engine", "algorithms", "panel")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    found = [text for file in files for text in sentences_in(file) if bare.search(text)]
    assert found == ["K nearest"]  # an option's own label


def test_a_warning_about_a_distance_gives_the_parameters_label(sample):
    layer = layers.native("reprojectlayer", sample.layer(), TARGET_CRS="EPSG:4326")
    message = layers.error("gwr", layer, BANDWIDTH_TYPE=1, BANDWIDTH=0.5)
    assert "'Bandwidth (empty: search)' is 0.5" in message and "BANDWIDTH" not in message


def test_dialogs_have_their_safer_defaults():
    overridden = {
        (algorithm.name(), each.name()): (each.defaultValue(), each.defaultValueForGui())
        for algorithm in algorithms()
        for each in algorithm.parameterDefinitions()
        if not compat.is_null(each.guiDefaultValueOverride()) and each.type() != "field"
    }
    with_family = [a.name() for a in algorithms() if a.parameterDefinition("EXPOSURE")]
    with_kernel = {a.name() for a in algorithms() if a.parameterDefinition("KERNEL")}
    without = {
        "surface",
        "rastergwr",
        "hotspots",
        "selectvariables",
        "smallarea",
        "stationaritytest",
        "globalmoran",
        "comparemodels",
        "sampledata",
        "smoothcoefficients",
        "principalcomponents",
    }
    with_maps = ["gwr", "robustgwr", "mixedgwr", "multiscalegwr", "expansion", "spacetimegwr"]
    others = ["predict", "surface", "stationaritytest", "globalregression", "comparemodels"]
    assert overridden == {
        **{(name, "REPLACE_RESULTS"): (False, True) for name in set(layers.ALGORITHMS) - without},
        **{
            (name, "WEIGHT_TYPE"): (0, 1)
            for name in with_family
            if name not in ("selectvariables", "smoothcoefficients")
        },
        **{(name, "CORRECTION"): (3, 2) for name in with_maps},
        **{(name, "ERRORS"): (0, 1) for name in with_maps + others},
        **{
            (name, "PRECISION"): (1, 0)
            for name in with_kernel - {"summarystatistics", "rastergwr", "selectvariables"}
            if name != "principalcomponents"
        },
        ("comparemodels", "ROBUST_METHOD"): (0, 2),
        ("hotspots", "INFERENCE"): (0, 2),
        ("stationaritytest", "CORRECTION"): (3, 2),
        ("surface", "OPACITY_BANDS"): (False, True),
        ("surface", "MASK_BY_INPUT"): (False, True),
        ("robustgwr", "ROBUST_METHOD"): (0, 2),
        ("comparemodels", "MODELS"): ([0, 1, 6, 8, 9, 10], [0, 1, 5, 6, 8, 9, 10, 13]),
    }
