"""Which HTTP requests are answered. A page of another site can make a browser send any of them."""

import ipaddress
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import urlsplit

from spmsd_client.transport.addresses import is_loopback

# A proxy that is set up with any care adds one of these.
_PROXY_HEADERS = ("HTTP_FORWARDED", "HTTP_X_FORWARDED_FOR", "HTTP_X_FORWARDED_HOST", "HTTP_X_REAL_IP", "HTTP_VIA")


class Access:
    """A name that another site points at this computer is unknown here, and no site can take over a plain address."""

    def __init__(self, further_names: Iterable[str]) -> None:
        own = socket.gethostname().lower()
        short = own.partition(".")[0]
        self._names = {"localhost", own, short, f"{short}.local", *_full_names(short)}
        self._listed = {_host_name(name) for name in further_names}

    def refusal(self, headers: Mapping[str, str]) -> str | None:
        """Why a request is not answered. `headers` is a WSGI environment."""
        host = headers.get("HTTP_HOST")
        if host is not None and not self._knows(_host_name(host)):
            return f"the name {_host_name(host)[:100]!r} is not this computer's; add it to http_hosts to allow it"
        origin = headers.get("HTTP_ORIGIN")
        if origin is not None and not (_is_own_origin(headers) or _host_name(origin) in self._listed - {""}):
            return "a page of another site may not ask; if it is your proxy's, add its name to http_hosts"
        return None

    def _knows(self, name: str) -> bool:
        return name in self._names or name in self._listed or name.endswith(".localhost") or _is_address(name)


def is_from_own_page(headers: Mapping[str, str]) -> bool:
    """From our page in a browser on this computer, or at the end of a tunnel to it, and through no proxy.

    No other site can set X-Spmsd. A proxy on this computer may hide all else, but it passes on the page's Origin.
    """
    return (
        bool(headers.get("HTTP_X_SPMSD"))
        and is_loopback(headers.get("REMOTE_ADDR", ""))
        and is_loopback(_host_name(headers.get("HTTP_HOST", "")))
        and ("HTTP_ORIGIN" not in headers or _is_own_origin(headers))
        and not any(name in headers for name in _PROXY_HEADERS)
        # nginx, unless told otherwise, adds no header but speaks HTTP/1.0, as no browser does.
        and headers.get("SERVER_PROTOCOL") != "HTTP/1.0"
    )


def _is_own_origin(headers: Mapping[str, str]) -> bool:
    return headers["HTTP_ORIGIN"].partition("://")[2].lower() == headers.get("HTTP_HOST", "?").lower()


def _host_name(host_or_url: str) -> str:
    """Without scheme, port, brackets and final dot. Empty if there is none."""
    try:
        name = urlsplit(host_or_url if "://" in host_or_url else f"//{host_or_url}").hostname
    except ValueError:
        return ""
    return (name or "").removesuffix(".")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _full_names(short_name: str) -> set[str]:
    """This computer's full names, found without DNS, which may be silent at a station."""
    names: set[str] = set()
    for words in _lines_of(Path("/etc/hosts")):
        names |= {word for word in words if word.partition(".")[0] == short_name}
    for words in _lines_of(Path("/etc/resolv.conf")):
        if words[:1] in (["search"], ["domain"]):
            names |= {f"{short_name}.{domain}" for domain in words[1:]}
    return names


def _lines_of(path: Path) -> list[list[str]]:
    """Each as its words, without comments."""
    try:
        text = path.read_text(errors="replace").lower()
    except OSError:
        return []
    return [line.partition("#")[0].split() for line in text.splitlines()]
