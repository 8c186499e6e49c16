"""Live mass calibration and monitoring for single-particle mass spectrometers.

The public API is `read`, `calibrate`, `load`, `select` and `average`, and the names in `spmsd.analysis.__all__`.
Every other module is private, and may change in any release.
"""

from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["__version__", "average", "calibrate", "load", "read", "select"]

if TYPE_CHECKING:
    from spmsd.api import average, calibrate, load, read, select


def __getattr__(name: str) -> Any:
    # Late, so that the command line and the clients start without NumPy's and the readers' import time.
    if name in __all__:
        from spmsd import api

        return getattr(api, name)
    raise AttributeError(f"module 'spmsd' has no attribute {name!r}")
