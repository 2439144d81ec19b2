"""Runs the named cases, or those of docs/performance.md, and rewrites any rows of theirs there.

The console also says whether each meets its target.
"""

from __future__ import annotations

import json
import os
import platform
import re
import sys
from pathlib import Path

import numpy as np
import scipy

from .cases import CASES
from .measure import ROOT
from .page import PAGE_CASES

PAGE = ROOT / "docs" / "performance.md"
STORED = Path(__file__).with_name("results.json")
_MARKER = "<!-- results -->\n"


def processor_ticks() -> np.ndarray:
    """The time used, and the time that a virtual machine's host gave to others."""
    ticks = [int(part) for part in Path("/proc/stat").read_text().split()[1:9]]
    return np.array([sum(ticks[:3]), ticks[7]])


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"Measured on {os.cpu_count()} cores ({model[1] if model else platform.machine()}) "
        f"with {memory:.0f} GB, on the Python {platform.python_version()}, numpy "
        f"{np.__version__} and scipy {scipy.__version__} that QGIS uses, with OpenBLAS and no "
        "BLAS variables set."
    )


def write_page(results: dict[str, list[list[str]]]) -> None:
    lines = ["| Work | Time | Memory | Other programs |", "|---|--:|--:|---|"]
    lines += [f"| {' | '.join(cells)} |" for name in PAGE_CASES for cells in results.get(name, [])]
    lines += ["", hardware()]
    before, _, after = PAGE.read_text().split(_MARKER)
    PAGE.write_text(_MARKER.join([before, "\n".join(lines) + "\n", after]))


def main(names: list[str]) -> None:
    cases = PAGE_CASES | CASES
    if set(names) - set(cases):
        sys.exit(f"The page's cases are: {' '.join(PAGE_CASES)}\nThe others are: {' '.join(CASES)}")
    if not os.environ.get("GWR_REFERENCE_DIR"):
        sys.exit(
            "Set GWR_REFERENCE_DIR to the folder with the Zillow data; see docs/validation.md."
        )
    results = json.loads(STORED.read_text()) if STORED.exists() else {}
    # The page names one machine for all its rows.
    may_write = not names or hardware() in PAGE.read_text()
    if not may_write:
        print("The page is of another machine, so only a run of all its cases rewrites it.")
    for name in names or PAGE_CASES:
        print(name, flush=True)
        before = processor_ticks()
        rows = list(cases[name]())
        used, stolen = processor_ticks() - before
        print(f"  the host withheld {stolen / (used + stolen):.0%} of the processor time")
        print(*(f"  {row}" for row in rows), sep="\n", flush=True)
        if name not in PAGE_CASES or not may_write:
            continue
        results[name] = [row.cells(row.figures) for row in rows if row.figures]
        STORED.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n")
        write_page(results)


if __name__ == "__main__":
    main(sys.argv[1:])
