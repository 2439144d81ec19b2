"""The engine's modules as first released, with the public names that each one defined."""

import json
from pathlib import Path

MODULES = json.loads(Path(__file__).with_name("released_modules.json").read_text())


def import_everything(engine):
    """Run each form of import that a script may hold. Returns the imported objects by name."""
    found = {}
    for module, names in MODULES.items():
        path = f"{engine}.{module}"
        folder, _, leaf = path.rpartition(".")
        scope = {}
        exec(f"import {path}; from {folder} import {leaf}; same = {leaf} is {path}", scope)
        assert scope["same"], path
        exec(f"from {path} import {', '.join(names.split())}", found)
    return found
