"""Clients of the spmsd daemon. The names in `__all__` are the public API; the modules are private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Publisher", "Subscriber"]

if TYPE_CHECKING:
    from spmsd_client.publisher import Publisher
    from spmsd_client.subscriber import Subscriber


def __getattr__(name: str) -> Any:
    # Late, so that the wire format and the helpers can be used without loading ZeroMQ.
    if name in __all__:
        return getattr(import_module(f"spmsd_client.{name.lower()}"), name)
    raise AttributeError(f"module 'spmsd_client' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
