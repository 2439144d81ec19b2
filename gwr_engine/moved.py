"""Keeps the module paths and names of earlier releases importable."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

# Each released module that has moved, and where its contents are now.
MOVED = {
    "analyses.local_moran": ["analyses.autocorrelation.local_moran"],
    "analyses.moran": ["analyses.autocorrelation.moran"],
    "covariance.blocks": ["inference.blocks"],
    "covariance.likelihood": ["inference.likelihood"],
    "covariance.noise": ["covariance.error_covariance"],
    "covariance.parts": ["inference.reml"],
    "covariance.roots": ["covariance.cholesky"],
    "fitting.approximation": ["estimation.approximation"],
    "fitting.diagnostics": ["estimation.diagnostics"],
    "fitting.duplicates": ["estimation.duplicates"],
    "fitting.estimated_errors": ["inference"],
    "fitting.estimated_errors.allowance": ["inference.covariance", "fitting.pipeline"],
    "fitting.estimated_errors.kriged": ["inference.kriging"],
    "fitting.estimated_errors.study": ["inference.study"],
    "fitting.observations": ["estimation.observations"],
    "fitting.significance": ["inference.significance"],
    "fitting.status": ["estimation.status"],
    "models.assembly": ["fitting.assembly"],
    "models.backfitting": ["models.multiscale.backfitting"],
    "models.base": ["fitting.model"],
    "models.collinearity": ["analyses.collinearity"],
    "models.comparison": ["analyses.comparison"],
    "models.data": ["estimation.observations"],
    "models.diagnostics": ["estimation.diagnostics", "search.criteria"],
    "models.local_fit": ["fitting.local_fit"],
    "models.local_moran": ["analyses.autocorrelation.local_moran"],
    "models.mixture": ["models.random_coefficients.mixture"],
    "models.moran": ["analyses.autocorrelation.moran"],
    "models.multiscale.judging": ["models.multiscale.criterion"],
    "models.multiscale_inference": ["models.multiscale.inference"],
    "models.multiscale_search": ["models.multiscale.bandwidths"],
    "models.options": ["search.options"],
    "models.prediction": ["fitting.prediction"],
    "models.probes": ["covariance.probes"],
    "models.results": ["fitting.results"],
    "models.sample_data": ["analyses.sample_data"],
    "models.scoring": ["search.scoring"],
    "models.search": ["search.bandwidth"],
    "models.separation": ["estimation.separation"],
    "models.significance": ["inference.significance"],
    "models.small_area": ["analyses.small_area"],
    "models.space_time.worth": ["models.space_time.evaluation"],
    "models.stationarity": ["analyses.stationarity"],
    "models.status": ["estimation.status"],
    "models.summary_statistics": ["analyses.summary_statistics"],
    "solver.responses": ["solver.projections"],
}
# Each released name that has changed or left its module, and what it is now.
RENAMED = {
    "covariance.cholesky.Covariance": "covariance.kriging.PointCovariance",
    "covariance.cholesky.Root": "covariance.cholesky.CholeskyFactor",
    "covariance.error_covariance.Noise": "covariance.error_covariance.ErrorCovariance",
    "fitting.assembly.count_fit": "fitting.assembly.count_solution",
    "fitting.assembly.gaussian_fit": "fitting.assembly.gaussian_solution",
    "fitting.local_fit.KernelPredictor": "estimation.kernel_estimator.KernelEstimator",
    "fitting.local_fit.LocalShare": "estimation.kernel_estimator.LocalR2",
    "fitting.local_fit.basic_gwr_parts": "fitting.local_fit.basic_gwr_estimator",
    "fitting.local_fit.finish_local_fit": "fitting.local_fit.local_solution",
    "fitting.model.LocalModel": "fitting.local_model.LocalModel",
    "fitting.prediction.Predictor": "fitting.predictor.Predictor",
    "inference.reml.Parts": "covariance.components.VarianceComponents",
    "inference.study.ErrorModel": "covariance.components.ErrorModel",
    "inference.study.KrigingGain": "inference.kriging.KrigingGain",
    "models.counts.fit_count_model": "models.counts.solve_counts",
    "models.global_regression.GlobalPredictor": "models.global_regression.GlobalEstimator",
    "models.global_regression.left_out_errors": "estimation.least_squares.left_out_errors",
    "models.multiscale.inference.Inference": "models.multiscale.inference.ProbedVariances",
    "models.multiscale.inference.MultiscalePredictor": (
        "models.multiscale.inference.MultiscaleEstimator"
    ),
}


def keep_old_paths(engine: str) -> None:
    """``engine`` is the name that the package was imported under, which is longer in QGIS."""

    def module_and_name(path: str) -> tuple[ModuleType, str]:
        module, _, name = f"{engine}.{path}".rpartition(".")
        return importlib.import_module(module), name

    for old, new in RENAMED.items():
        setattr(*module_and_name(old), getattr(*module_and_name(new)))
    for old, places in MOVED.items():
        path = f"{engine}.{old}"
        modules = [importlib.import_module(f"{engine}.{place}") for place in places]
        sys.modules[path] = modules[0] if len(modules) == 1 else _joined(path, modules)
        setattr(*module_and_name(old), sys.modules[path])


def _joined(path: str, parts: list[ModuleType]) -> ModuleType:
    joined = ModuleType(path)
    for part in parts:
        vars(joined).update({k: value for k, value in vars(part).items() if not k.startswith("__")})
    return joined
