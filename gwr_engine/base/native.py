"""Keeps the BLAS library and the C allocator from working against our threads."""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .products import NUMPY_HAS_BLAS

_OPENBLAS_NAMES = [
    f"{prefix}openblas_{{}}_num_threads{suffix}"
    for prefix in ("", "scipy_")
    for suffix in ("", "64_")
]
_lock = threading.Lock()
_holders: list[int] = []


@cache
def _openblas_controls() -> tuple[Any, Any] | None:
    """The getter and setter of the thread count of the OpenBLAS that does our products."""
    package, names = "numpy", [f"numpy.{core}._multiarray_umath" for core in ("_core", "core")]
    if not NUMPY_HAS_BLAS:
        package, names = "scipy", ["scipy.linalg._fblas"]
    modules = (sys.modules.get(name) for name in names)
    libraries = [str(module.__file__) for module in modules if module is not None]
    # Windows does not look symbols up in a library's dependencies.
    root = Path(str(sys.modules[package].__file__)).parent
    for folder in (root / ".libs", root.parent / f"{package}.libs"):
        libraries += map(str, folder.glob("*openblas*.dll"))
    for path in libraries:
        for name in _OPENBLAS_NAMES:
            try:
                library = ctypes.CDLL(path)
                return getattr(library, name.format("get")), getattr(library, name.format("set"))
            except (OSError, AttributeError):
                continue
    return None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Run BLAS on the calling thread, and restore its setting when the last caller leaves.

    Its own threads would compete with the pool's. Another BLAS than OpenBLAS is left alone.
    """
    controls = _openblas_controls()
    if controls is None:
        yield
        return
    get_threads, set_threads = controls
    with _lock:
        _holders.append(get_threads())
        set_threads(1)
    try:
        yield
    finally:
        with _lock:
            set_threads(_holders.pop())


@cache
def keep_scratch_memory() -> None:
    """Free one large untouched array, after which glibc reuses smaller ones.

    It would otherwise map every scratch array afresh, and page faults cost more than the sums.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


@cache
def _malloc_trim() -> Any:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def return_free_memory() -> None:
    """glibc keeps what is freed, and a later step's larger arrays would come on top of that."""
    if _malloc_trim() is not None:
        _malloc_trim()(ctypes.c_size_t(0))
