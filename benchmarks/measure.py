"""Each measurement runs in a process of its own, so that its peak memory is its own."""

from __future__ import annotations

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

Figures = dict[str, Any]
ROOT = Path(__file__).resolve().parent.parent


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time, and the last result."""
    seconds, result = [], None
    for _ in range(repeats):
        result = None
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result


def serve(jobs: Mapping[str, Callable[..., Figures]]) -> None:
    """The child's side: run the job named on the command line, and print its figures."""
    figures = jobs[sys.argv[1]](**json.loads(sys.argv[2]))
    figures["mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print("\n" + json.dumps(figures), flush=True)
    if "qgis" in sys.modules:
        os._exit(0)


def checkout(commit: str) -> Path:
    """That commit's code, with today's benchmarks in it."""
    folder = ROOT / "build" / "commits" / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks", dirs_exist_ok=True)
    return folder


def in_child(module: str, job: str, python: Any = sys.executable, **arguments: Any) -> Figures:
    """With ``GWR_BENCH_AGAINST``, our own jobs also run at that commit, for the console alone."""
    command = [python, "-m", f"benchmarks.{module}", job, json.dumps(arguments)]

    def measured_in(root: Path) -> Figures:
        done = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, text=True, check=True)
        return json.loads(done.stdout.splitlines()[-1])

    figures, commit = measured_in(ROOT), os.environ.get("GWR_BENCH_AGAINST")
    print(f"  {job} {arguments}: {figures}", flush=True)
    if commit and python == sys.executable and "seconds" in figures:
        earlier = measured_in(checkout(commit))
        keys = (key for key in ("seconds", "cpu", "mb") if key in figures)
        ratios = ", ".join(f"{key} {figures[key] / earlier[key]:.2f} ×" for key in keys)
        print(f"    of {commit}'s: {ratios}; it had {earlier}", flush=True)
    return figures
