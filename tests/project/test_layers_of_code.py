import ast
import sys
from importlib.util import resolve_name

import pytest

from tools.headless import ROOT

LAYERS = ["base", "geometry", "solver", "models"]


def imports(file):
    package = ".".join(["top", *file.relative_to(ROOT).parts[:-1]])
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"), feature_version=(3, 9))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield resolve_name("." * node.level + (node.module or ""), package).split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_the_engines_layers_import_only_downwards(layer):
    files = list((ROOT / "gwr_engine" / layer).glob("*.py"))
    assert len(files) > 1
    for file in files:
        for name in imports(file):
            if name[0] == "top":
                assert name[1] == "gwr_engine" and name[2] in LAYERS[: LAYERS.index(layer) + 1], (
                    file
                )
            else:
                assert name[0] in {"numpy", "scipy", *sys.stdlib_module_names}, file


def test_the_plugin_imports_only_what_qgis_ships():
    allowed = {"top", "qgis", "osgeo", "numpy", "scipy", *sys.stdlib_module_names} - {
        "multiprocessing"
    }
    for file in [ROOT / "plugin.py", *(ROOT / "algorithms").rglob("*.py")]:
        names = {name[0] for name in imports(file)}
        assert names <= allowed | ({"matplotlib"} if file.name == "drawing.py" else set()), file
