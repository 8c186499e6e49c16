"""Keeps libraries from loading others that they do not need. For spmsd's own processes, never for a user's."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.abc import MetaPathFinder


class _Refusal(MetaPathFinder):
    def __init__(self, module: str) -> None:
        self._module = module

    def find_spec(self, fullname: str, path: object, target: object = None) -> None:
        if fullname == self._module:
            raise ModuleNotFoundError(f"this process does without {fullname}", name=fullname)


@contextmanager
def without(module: str) -> Iterator[None]:
    refusal = _Refusal(module)
    sys.meta_path.insert(0, refusal)
    try:
        yield
    finally:
        sys.meta_path.remove(refusal)


def load_numba_without_blas() -> None:
    """No kernel uses it, and it costs each worker half a second and 17 MB."""
    with without("scipy.linalg"), suppress(ImportError):
        import_module("numba.np.arraymath")
