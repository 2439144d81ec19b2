import ast
import graphlib
import inspect
import re
import sys
from collections import Counter
from importlib.util import resolve_name

import pytest

import gwr_engine
from tools.headless import ROOT

LAYERS = ["base", "geometry", "covariance", "solver", "search"]
LAYERS += ["estimation", "inference", "fitting", "models", "analyses"]
SUPPORT = [
    *("common", "parameters", "running", "reading"),
    *("output/files", "output/destinations", "output/styling", "output/run", "output/writing"),
    *("output/finishing", "result_layer", "figure", "modelling", "base"),
]
PLUGIN = [ROOT / "plugin.py", *(ROOT / "algorithms").rglob("*.py"), *(ROOT / "panel").rglob("*.py")]
SOURCE = [*PLUGIN, *(ROOT / "gwr_engine").rglob("*.py")]


def parsed(file):
    return ast.parse(file.read_text(encoding="utf-8"), feature_version=(3, 9))


def imports(file):
    """Each imported name, as the parts of its whole path."""
    package = ".".join(["top", *file.relative_to(ROOT).parts[:-1]])
    for node in ast.walk(parsed(file)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package).split(".")
            yield from ([*module, alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_the_engines_layers_import_only_downwards(layer):
    files = list((ROOT / "gwr_engine" / layer).rglob("*.py"))
    assert len(files) > 1
    for file in files:
        for name in imports(file):
            if name[0] == "top":
                assert name[1] == "gwr_engine" and name[2] in LAYERS[: LAYERS.index(layer) + 1], (
                    file
                )
            else:
                # typing_extensions is for type checkers alone, which bring it with them.
                assert name[0] in {
                    "numpy",
                    "scipy",
                    "typing_extensions",
                    *sys.stdlib_module_names,
                }, file


def support_part(path):
    """Its place in SUPPORT, from its path below algorithms/support."""
    (part,) = (each for each in SUPPORT if f"{'/'.join(path)}/".startswith(f"{each}/"))
    return SUPPORT.index(part)


def test_the_parts_of_support_import_only_downwards():
    folder, seen = ROOT / "algorithms" / "support", set()
    for file in (each for each in folder.rglob("*.py") if each.name != "__init__.py"):
        own = support_part(file.relative_to(folder).with_suffix("").parts)
        seen.add(own)
        for name in imports(file):
            if name[:3] == ["top", "algorithms", "support"]:
                assert support_part(name[3:]) <= own, (file, name)
            elif name[0] == "top":
                assert name[1] == "gwr_engine" or name[1:3] == ["algorithms", "reports"], file
    assert len(seen) == len(SUPPORT)


def test_the_reports_and_the_handling_of_files_need_no_qgis():
    support = ROOT / "algorithms" / "support"
    files = [*(ROOT / "algorithms/reports").rglob("*.py"), *(support / "output/files").glob("*.py")]
    allowed = ("gwr_engine", "algorithms.reports", "algorithms.support.output.files")
    allowed += ("algorithms.support.common.gdal_errors",)
    for file in [*files, support / "common/gdal_errors.py"]:
        for first, *rest in imports(file):
            assert first != "qgis" and (first != "top" or ".".join(rest).startswith(allowed)), file


def test_the_plugin_imports_only_what_qgis_ships():
    allowed = {"top", "qgis", "osgeo", "numpy", "scipy", *sys.stdlib_module_names} - {
        "multiprocessing"
    }
    for file in PLUGIN:
        names = {name[0] for name in imports(file)}
        names -= {"processing"} if file.parent.name == "panel" else set()
        assert names <= allowed | ({"matplotlib"} if file.name == "drawing.py" else set()), file


def test_the_algorithms_need_neither_the_panel_nor_a_window():
    for file in (ROOT / "algorithms").rglob("*.py"):
        used = {".".join(name[:2]) for name in imports(file)}
        assert not used & {"top.panel", "qgis.gui", "qgis.utils"}, file


def test_the_plugin_uses_the_engine_by_its_front_door():
    used = [name[2:] for file in PLUGIN for name in imports(file) if name[1:2] == ["gwr_engine"]]
    assert used and {".".join(name) for name in used} <= {*gwr_engine.__all__, "__version__"}


def test_no_imports_run_in_a_circle():
    def files_of(name):
        paths = (ROOT.joinpath(*parts) for parts in (name[1:], name[1:-1]))
        found = (file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py"))
        return [file for file in found if file in SOURCE][:1]

    graph = {
        file: {other for name in imports(file) if name[0] == "top" for other in files_of(name)}
        for file in SOURCE
    }
    assert ROOT / "algorithms/support/common/icon.py" in graph[ROOT / "algorithms/support/base.py"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCE)


def test_every_folder_says_what_it_is_for_and_is_small():
    for folder, count in Counter(file.parent for file in SOURCE).items():
        assert ast.get_docstring(parsed(folder / "__init__.py")) and count <= 14, folder


def test_a_method_uses_the_stages_that_it_names_and_no_bare_share():
    checked = 0
    for file in set(SOURCE) - {ROOT / "gwr_engine/base/runner.py"}:
        assert not re.search(r"\.take\(\s*0?\.\d", file.read_text(encoding="utf-8")), file
        for function in ast.walk(parsed(file)):
            named, used = set(), set()
            for node in ast.walk(function) if isinstance(function, ast.FunctionDef) else ():
                if isinstance(node, ast.Assign) and ast.unparse(node.targets) == "stage":
                    named |= {keyword.arg for keyword in node.value.keywords}
                if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "stage":
                    used.add(node.attr)
            assert named == used, (file, function.name)
            checked += bool(named)
    assert checked > 20


def test_the_plugin_reads_only_the_public_attributes_of_a_fit():
    lines = inspect.getdoc(gwr_engine.Fit).splitlines()
    listed = (names for names, text in zip(lines, lines[1:]) if "engine's own use" in text)
    private = set(", ".join(listed).split(", "))
    assert {"data", "plan", "study", "testing"} <= private
    for file in PLUGIN:
        for node in ast.walk(parsed(file)):
            if isinstance(node, ast.Attribute) and node.attr in private:
                owner = ast.unparse(node.value)
                assert not re.search(r"fit|classical|estimated|overall", owner), (file, node.lineno)


def test_no_tree_of_scipy_is_split_at_medians_unasked():
    """That crashes scipy 1.5 on many points in a row; ``point_index`` knows when it is safe."""
    calls = (
        node for file in SOURCE for node in ast.walk(parsed(file)) if isinstance(node, ast.Call)
    )
    trees = [call for call in calls if ast.unparse(call.func).endswith("KDTree")]
    assert trees and all("balanced_tree" in ast.unparse(call) for call in trees)
