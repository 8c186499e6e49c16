"""The decorators for numba kernels, and where their machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

_F = TypeVar("_F", bound=Callable[..., Any])
_KERNEL_SOURCES = ("calibration/**/*.py", "spectra/*.py", "particle/layout.py")
# Fast maths, but for the promises that there is no NaN and no infinity.
_OPTIONS = {"error_model": "numpy", "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"}, "no_cfunc_wrapper": True}


@cache
def _cache_folder() -> str | None:
    # numba notices a change only in a kernel's own file, not in those it calls, so the folder is named for them all.
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for pattern in _KERNEL_SOURCES:
        for path in sorted(Path(__file__).parents[1].glob(pattern)):
            digest.update(path.read_bytes())
    for base in (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("CACHE_DIRECTORY"),
        platformdirs.user_cache_dir("spmsd"),
        os.environ.get("SPMSD_FALLBACK_CACHE"),
    ):
        if base and Path(base).is_absolute():
            folder = Path(base, f"kernels-{digest.hexdigest()[:16]}")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return str(folder)
    return None


def kernel(function: _F) -> _F:
    """Compile on first use. Without a writable cache folder that happens at every start."""
    folder, callers_folder = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or ""
    try:
        return cast(_F, numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = callers_folder


def inner(function: _F) -> _F:
    """A part of a kernel. It cannot be called from Python and cannot allocate, which spares it reference counting."""
    return cast(_F, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))
