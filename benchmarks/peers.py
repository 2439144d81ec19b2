"""The other programs, each in an environment of its own. Loading and imports are not timed."""

from __future__ import annotations

import importlib.util
import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import data
from .measure import ROOT, Figures, in_child, serve, timed

REQUIREMENTS = {
    "fastgwr": ["fastgwr==0.2.9"],
    "mgwr": ["mgwr==2.2.1"],
    "esda": ["esda==2.9.0", "numba"],
}


def run(peer: str, job: str, **arguments: Any) -> Figures:
    folder = ROOT / "build" / "peers" / peer
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[peer]], check=True)
        (folder / "ready").touch()
    return in_child("peers", job, python, **arguments)


def fastgwr(adaptive: bool) -> Figures:
    spec = importlib.util.find_spec("fastgwr")
    assert spec is not None and spec.origin
    script = Path(spec.origin).with_name("fastgwr_mpi.py")
    # Two ranks on this machine, with a core each.
    command = ["mpiexec", "-np", "2", "--oversubscribe", "--mca", "btl", "self,vader"]
    command += ["--mca", "oob_tcp_if_include", "lo", *["--allow-run-as-root"] * (os.geteuid() == 0)]
    command += [sys.executable, str(script), "-data", str(data.zillow_path("10k")), "-c"]
    with tempfile.TemporaryDirectory() as folder:
        command += ["-out", f"{folder}/out.csv", "-a" if adaptive else "-f"]
        variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        text = subprocess.check_output(command, env=variables, text=True)
    labels = {"seconds": "Total Time Elapsed:", "bandwidth": "Using Bandwidth:", "aicc": "AICc:"}
    return {key: float(re.findall(rf"{label} (\S+)", text)[-1]) for key, label in labels.items()}


def mgwr(kind: str) -> Figures:
    from mgwr.gwr import GWR, MGWR
    from mgwr.sel_bw import Sel_BW
    from spglm.family import Gaussian, Poisson

    multiscale = kind == "multiscale"
    coords, X, y = (
        data.poisson(5000) if kind == "poisson" else data.zillow(rows=1000 if multiscale else None)
    )
    y = y[:, None]
    if multiscale:
        X, y = ((values - values.mean(axis=0)) / values.std(axis=0) for values in (X, y))
    options = {"family": Poisson() if kind == "poisson" else Gaussian(), "n_jobs": 2}

    def search_and_fit() -> tuple[Any, float]:
        selector = Sel_BW(coords, y, X, multi=multiscale, **options)
        bandwidth = selector.search()
        model = (
            MGWR(coords, y, X, selector, n_jobs=2)
            if multiscale
            else GWR(coords, y, X, bandwidth, **options)
        )
        return bandwidth, model.fit().aicc

    seconds, (bandwidth, aicc) = timed(search_and_fit)
    return {"seconds": seconds, "bandwidth": np.asarray(bandwidth).tolist(), "aicc": float(aicc)}


def esda(hot_spots: bool = False) -> Figures:
    from esda import G_Local, Moran_Local
    from libpysal.weights import KNN

    coords, _, y = data.simulated(100_000)
    test = partial(G_Local, star=True, transform="B") if hot_spots else Moran_Local
    y = y - y.min()
    test(y[:200], KNN(coords[:200], 8))  # numba compiles here
    neighbour_seconds, weights = timed(lambda: KNN(coords, 8))
    tries = (
        timed(lambda jobs=jobs: test(y, weights, n_jobs=jobs, keep_simulations=False))[0]  # type: ignore[misc]
        for jobs in (1, 2)
    )
    return {"seconds": min(tries) + (0.0 if hot_spots else neighbour_seconds)}


if __name__ == "__main__":
    serve({"fastgwr": fastgwr, "mgwr": mgwr, "esda": esda})
