"""Keeps the module paths and names of earlier releases importable."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

# Released modules that kept their names, by their old folder and their new one.
_IN_ANOTHER_FOLDER = {
    ("analyses", "analyses.autocorrelation"): "local_moran moran",
    ("covariance", "inference"): "blocks likelihood",
    ("fitting", "estimation"): "approximation diagnostics duplicates observations status",
    ("fitting", "inference"): "significance",
    ("models", "analyses"): "collinearity comparison sample_data small_area stationarity",
    ("models", "analyses.autocorrelation"): "local_moran moran",
    ("models", "covariance"): "probes",
    ("models", "estimation"): "separation status",
    ("models", "fitting"): "assembly local_fit prediction results",
    ("models", "inference"): "significance",
    ("models", "search"): "options scoring",
}
# Each released module that has moved, and where its contents are now.
MOVED = {
    "covariance.noise": ["covariance.error_covariance", "covariance.shared_errors"],
    "covariance.parts": ["inference.reml"],
    "covariance.roots": ["covariance.cholesky"],
    "fitting.estimated_errors": ["inference"],
    "fitting.estimated_errors.allowance": ["inference.covariance", "fitting.pipeline"],
    "fitting.estimated_errors.kriged": ["inference.kriging"],
    "fitting.estimated_errors.study": ["inference.kriging", "covariance.components"],
    "models.backfitting": ["models.multiscale.backfitting"],
    "models.base": ["fitting.model"],
    "models.data": ["estimation.observations"],
    "models.diagnostics": ["estimation.diagnostics", "search.criteria"],
    "models.mixture": ["models.random_coefficients.mixture"],
    "models.multiscale.judging": ["models.multiscale.criterion"],
    "models.multiscale_inference": ["models.multiscale.inference"],
    "models.multiscale_search": ["models.multiscale.bandwidths"],
    "models.search": ["search.bandwidth"],
    "models.space_time.worth": ["models.space_time.evaluation"],
    "models.summary_statistics": ["analyses.summary_statistics"],
    "solver.responses": ["solver.projections"],
} | {
    f"{old}.{name}": [f"{new}.{name}"]
    for (old, new), names in _IN_ANOTHER_FOLDER.items()
    for name in names.split()
}
# By today's module: its released names, and their new names there or their whole new paths.
RENAMED = {
    "covariance.cholesky": {"Covariance": "PointCovariance", "Root": "CholeskyFactor"},
    "covariance.error_covariance": {"Noise": "ErrorCovariance"},
    "fitting.assembly": {"count_fit": "count_solution", "gaussian_fit": "gaussian_solution"},
    "fitting.local_fit": {
        "KernelPredictor": "KernelEstimator",
        "LocalShare": "estimation.kernel_estimator.LocalR2",
        "basic_gwr_parts": "basic_gwr_estimator",
        "finish_local_fit": "local_solution",
    },
    "fitting.model": {"LocalModel": "fitting.local_model.LocalModel"},
    "fitting.prediction": {"Predictor": "fitting.predictor.Predictor"},
    "geometry.blending": {"Sheet": "MeshLevel"},
    "geometry.blocks": {"Judge": "ErrorEstimator", "Verdict": "ErrorEstimate"},
    "inference.reml": {"PartFitter": "ComponentFitter", "Parts": "VarianceComponents"},
    "models.counts": {"fit_count_model": "solve_counts"},
    "models.global_regression": {
        "GlobalPredictor": "GlobalEstimator",
        "left_out_errors": "estimation.least_squares.left_out_errors",
    },
    "models.multiscale.criterion": {"Judge": "WholeModelCriterion"},
    "models.multiscale.inference": {
        "Inference": "ProbedVariances",
        "MultiscalePredictor": "MultiscaleEstimator",
    },
    "solver.irls": {"UNSETTLED": "solver.reweighting.UNSETTLED"},
    "solver.projections": {"Responses": "ProbeProjections"},
}


def keep_old_paths(engine: str) -> None:
    """``engine`` is the name that the package was imported under, which is longer in QGIS."""

    def module(path: str) -> ModuleType:
        return importlib.import_module(f"{engine}.{path}")

    for home, names in RENAMED.items():
        for old, new in names.items():
            place, _, name = new.rpartition(".")
            setattr(module(home), old, getattr(module(place or home), name))
    for old, places in MOVED.items():
        path, (folder, _, name) = f"{engine}.{old}", old.rpartition(".")
        modules = [module(place) for place in places]
        sys.modules[path] = modules[0] if len(modules) == 1 else _joined(path, modules)
        setattr(module(folder), name, sys.modules[path])


def _joined(path: str, parts: list[ModuleType]) -> ModuleType:
    joined = ModuleType(path)
    for part in parts:
        vars(joined).update({k: value for k, value in vars(part).items() if not k.startswith("__")})
    return joined
