"""Host names, looked up on threads of their own.

libzmq would look them up on its one I/O thread, where a silent name server stalls every socket.
"""

import ipaddress
import re
import socket
import threading
import time
from dataclasses import dataclass

from spmsd_client._support.logs import LimitedLog

_TCP_ENDPOINT = re.compile(r"(?P<start>tcp://(?:[^;]*;)?)(?P<host>\w[\w.-]*)(?P<port>:\d+)")
_LOOK_AGAIN_AFTER_S = 5.0


@dataclass
class _Lookup:
    address: str | None = None
    ended_at: float | None = None  # None while it is under way


_lookups: dict[str, _Lookup] = {}
_log = LimitedLog(1)


def numeric_endpoint(endpoint: str) -> str | None:
    """The endpoint with its host's last known address, or None while there is none. Never waits."""
    parts = _TCP_ENDPOINT.fullmatch(endpoint)
    if parts is None or _is_address(parts["host"]):
        return endpoint
    address = "127.0.0.1" if parts["host"] == "localhost" else _address_of(parts["host"])
    return address and f"{parts['start']}{address}{parts['port']}"


def is_loopback(host: str) -> bool:
    host = host.strip("[]")
    return ipaddress.ip_address(host).is_loopback if _is_address(host) else host in ("localhost", "lo")


def is_local(endpoint: str) -> bool:
    return not endpoint.startswith("tcp://") or is_loopback(endpoint.removeprefix("tcp://").rpartition(":")[0])


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _address_of(host: str) -> str | None:
    lookup = _lookups.setdefault(host, _Lookup(ended_at=-_LOOK_AGAIN_AFTER_S))
    if lookup.ended_at is not None and time.monotonic() - lookup.ended_at >= _LOOK_AGAIN_AFTER_S:
        lookup.ended_at = None
        threading.Thread(target=_look_up, args=(host, lookup), name="resolve-host", daemon=True).start()
    return lookup.address


def _look_up(host: str, lookup: _Lookup) -> None:
    try:
        found = socket.getaddrinfo(host, None, socket.AF_INET, socket.SOCK_STREAM)
        addresses = [str(entry[4][0]) for entry in found]
        # A host with several addresses may give them in another order each time.
        if lookup.address not in addresses:
            lookup.address = addresses[0]
    except (OSError, UnicodeError) as error:
        _log.warning("host_not_found", host=host, error=str(error))
    finally:
        lookup.ended_at = time.monotonic()
