"""The decorators for numba kernels, and where their machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache, update_wrapper, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.extending import typeof_impl

# Our compilers reach into numba, so a release that they have not been tried with gets numba's own, slower one.
_OLDEST_TRIED = (0, 60)
_NEWEST_TRIED = (0, 68)
if _OLDEST_TRIED <= numba.version_info.short <= _NEWEST_TRIED:
    from spmsd._support.compile_passes import KernelCompiler
    from spmsd._support.part_compiler import PartCompiler
else:
    KernelCompiler = PartCompiler = numba.core.compiler.Compiler  # type: ignore[misc]

_F = TypeVar("_F", bound=Callable[..., Any])
_KERNEL_SOURCES = (
    "calibration/**/*.py",
    "spectra/*.py",
    "particle/layout.py",
    "pipeline/*kernel.py",
    "_support/*compile*.py",
)
# Fast maths, but for the promises that there is no NaN and no infinity.
# No kernel allocates, which spares them all reference counting.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "no_cfunc_wrapper": True,
}


@cache
def cache_folder() -> str | None:
    # numba notices a change only in a kernel's own file, not in those it calls, so the folder is named for them all.
    digest = hashlib.sha256(b"bounds" if numba.config.BOUNDSCHECK else b"")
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
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    folder = cache_folder()
    callers_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or ""
    try:
        return cast(
            _F, numba.njit(cache=folder is not None, nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
        )
    finally:
        numba.config.CACHE_DIR = callers_folder


def inner(function: _F) -> _F:
    """A part of a kernel, compiled with it. Called from Python it runs as Python."""
    return _part(function)


def inlined(function: _F) -> _F:
    """The same, but copied into its callers: for a part that is called for every peak."""
    return _part(function, forceinline=True)


def _part(function: _F, **options: Any) -> _F:
    return function if numba.config.DISABLE_JIT else cast(_F, _Part(function, options))


class _Part:
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        # An entry from Python to the machine code of every part would double the time to compile.
        compiling = numba.njit(no_cpython_wrapper=True, pipeline_class=PartCompiler, **options, **_OPTIONS)
        self.compiled = compiling(function)
        self._interpreted = _interpreted(function)
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._interpreted(*arguments)


def _type_of_part(part: _Part, _context: object) -> Any:
    return numba.typeof(part.compiled)


typeof_impl.register(_Part, _type_of_part)


def _interpreted(function: _F) -> _F:
    """For a debugger and for tests. Records keep their fields as attributes, and errors give NaN, as when compiled."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_as_records, arguments))

    return cast(_F, call)


def _as_records(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.void) and value.dtype.names and value.dtype.type is not np.record:
        return value.view((np.record, value.dtype))
    if type(value) is tuple:
        return tuple(map(_as_records, value))
    if isinstance(value, tuple):
        return type(value)(*map(_as_records, value))
    return value
