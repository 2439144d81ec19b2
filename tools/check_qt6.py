"""Looks up every Qt name that the plugin's source uses in PyQt6, without running the plugin."""

from __future__ import annotations

import ast
import importlib
import sys
from functools import reduce
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Reached only on QGIS before 3.38, which has no Qt 6 build.
_QT5_ONLY = "QtCore.QVariant.Type"


def qt_names(source: str) -> set[str]:
    tree = ast.parse(source)
    imported: dict[str, str] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis.PyQt"):
            prefix = (node.module or "").split(".")[2:]
            imported |= {a.asname or a.name: ".".join([*prefix, a.name]) for a in node.names}
    names = set(imported.values())
    for node in ast.walk(tree):
        first, _, rest = ast.unparse(node).partition(".")
        if isinstance(node, ast.Attribute) and first in imported and "(" not in rest:
            names.add(f"{imported[first]}.{rest}")
    return names - {_QT5_ONLY}


def main() -> int:
    files = [ROOT / "__init__.py", ROOT / "plugin.py", *(ROOT / "algorithms").rglob("*.py")]
    files += (ROOT / "panel").rglob("*.py")
    names = {name for file in files for name in qt_names(file.read_text(encoding="utf-8"))}
    missing = []
    for name in sorted(names):
        module, *path = name.split(".")
        try:
            reduce(getattr, path, importlib.import_module(f"PyQt6.{module}"))
        except AttributeError:
            missing.append(name)
    print(f"{len(names)} Qt names; missing from PyQt6: {', '.join(missing) or 'none'}")
    return bool(missing)


if __name__ == "__main__":
    sys.exit(main())
