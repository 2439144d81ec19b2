"""Keeps the module paths of earlier releases importable."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

_LOCAL_MORAN = ["analyses.autocorrelation.local_moran"]
# Each released module that has moved, and where its contents are now.
MOVED = {
    "analyses.local_moran": _LOCAL_MORAN,
    "analyses.moran": ["analyses.autocorrelation.moran"],
    "models.assembly": ["fitting.assembly"],
    "models.backfitting": ["models.multiscale.backfitting"],
    "models.base": ["fitting.model"],
    "models.collinearity": ["analyses.collinearity"],
    "models.comparison": ["analyses.comparison"],
    "models.data": ["fitting.observations"],
    "models.diagnostics": ["fitting.diagnostics", "search.criteria"],
    "models.local_fit": ["fitting.local_fit"],
    "models.local_moran": _LOCAL_MORAN,
    "models.mixture": ["models.random_coefficients.mixture"],
    "models.moran": ["analyses.autocorrelation.moran"],
    "models.multiscale_inference": ["models.multiscale.inference"],
    "models.multiscale_search": ["models.multiscale.bandwidths"],
    "models.options": ["search.options"],
    "models.prediction": ["fitting.prediction"],
    "models.probes": ["covariance.probes"],
    "models.results": ["fitting.results"],
    "models.sample_data": ["analyses.sample_data"],
    "models.scoring": ["search.scoring"],
    "models.search": ["search.bandwidth"],
    "models.significance": ["fitting.significance"],
    "models.small_area": ["analyses.small_area"],
    "models.stationarity": ["analyses.stationarity"],
    "models.status": ["fitting.status"],
    "models.summary_statistics": ["analyses.summary_statistics"],
}


def keep_old_paths(engine: str) -> None:
    """``engine`` is the name that the package was imported under, which is longer in QGIS."""
    for old, places in MOVED.items():
        path = f"{engine}.{old}"
        modules = [importlib.import_module(f"{engine}.{place}") for place in places]
        sys.modules[path] = modules[0] if len(modules) == 1 else _joined(path, modules)
        folder, _, name = path.rpartition(".")
        setattr(importlib.import_module(folder), name, sys.modules[path])


def _joined(path: str, parts: list[ModuleType]) -> ModuleType:
    joined = ModuleType(path)
    for part in parts:
        vars(joined).update({k: value for k, value in vars(part).items() if not k.startswith("__")})
    return joined
