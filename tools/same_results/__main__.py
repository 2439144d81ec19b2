"""``COMMIT [ALGORITHM…]``. A commit's results are kept in build/, and made only once."""

from __future__ import annotations

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy

from ..headless import BUILD, ROOT
from .cases import ALGORITHMS, all_cases

_PROCESSES = 2


def _record(checkout: Path, folder: Path, names: list[str]) -> None:
    command = [sys.executable, "-m", f"{__package__}.recording", str(checkout), str(folder)]
    shares = filter(None, (names[first::_PROCESSES] for first in range(_PROCESSES)))
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    children = [subprocess.Popen([*command, *share], cwd=ROOT, env=settings) for share in shares]
    codes = [child.wait() for child in children]
    if any(codes):
        sys.exit(f"The runs in {checkout} failed.")


def _results_at(commit: str, names: list[str]) -> Path:
    archive = subprocess.check_output(["git", "archive", f"{commit}^{{commit}}"], cwd=ROOT)
    tool = b"".join(Path(__file__).with_name(f).read_bytes() for f in ("cases.py", "recording.py"))
    versions = f"{ROOT} {sys.version} {np.__version__} {scipy.__version__}".encode()
    folder = BUILD / "same-results" / hashlib.sha256(archive + tool + versions).hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    missing = [name for name in names if not (folder / f"{name}.json").exists()]
    with tempfile.TemporaryDirectory() as checkout:
        subprocess.run(["tar", "-x", "-C", checkout], input=archive, check=True)
        _record(Path(checkout), folder, missing)
    return folder


def _differences(old: dict[str, str], new: dict[str, str]) -> Iterator[str]:
    """An algorithm may gain outputs, and runs that an earlier commit refused."""
    if "error" in new:
        yield f"fails: {new['error']}"
        return
    for part in sorted(set(old) - {"error"}):
        before, after = old[part], new.get(part, "")
        if before != after:
            unequal = (at for at, pair in enumerate(zip(before, after)) if pair[0] != pair[1])
            start = max(next(unequal, min(len(before), len(after))) - 40, 0)
            yield f"{part}: {before[start : start + 90]!r} is now {after[start : start + 90]!r}"


def compare(commit: str, algorithms: list[str]) -> int:
    if not set(algorithms) <= set(ALGORITHMS):
        sys.exit(f"Choose among {', '.join(ALGORITHMS)}.")
    names = [case.name for case in all_cases() if case.algorithm in algorithms]
    earlier, differing, compared = _results_at(commit, names), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        _record(ROOT, Path(folder), names)
        for name in names:
            old, new = (
                json.loads(Path(at, f"{name}.json").read_text()) for at in (earlier, folder)
            )
            found = list(_differences(old, new))
            print("".join(f"{name} {line}\n" for line in found), end="")
            differing += bool(found)
            compared += "report" in old
    print(f"{compared} of {len(names)} runs of {len(algorithms)} algorithms could be compared.")
    print(f"{differing} differ.")
    return bool(differing)


if __name__ == "__main__":
    sys.exit(compare(sys.argv[1], sys.argv[2:] or list(ALGORITHMS)))
