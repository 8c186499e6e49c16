"""Clients of the spmsd daemon. The names in `__all__` are the public API; the modules are private."""

from spmsd_client.publisher import Publisher
from spmsd_client.subscriber import Subscriber

__all__ = ["Publisher", "Subscriber"]
