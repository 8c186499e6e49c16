"""The old place of `spmsd.monitor.views`."""

from spmsd.monitor.views import window_of

__all__ = ["window_of"]
