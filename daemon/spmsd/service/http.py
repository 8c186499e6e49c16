"""HTTP: metrics, health and the dashboard, served by threads of their own."""

import logging
import math
import sqlite3
import threading
from collections.abc import Callable, Iterable
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl

from prometheus_client import CONTENT_TYPE_LATEST
from waitress.server import create_server

from spmsd.particle.as_json import to_json
from spmsd.service.metrics import Metrics
from spmsd.service.queries import Queries, Request
from spmsd.web.dashboard.panels import Panels
from spmsd.web.plotting import plotly_script
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log
from spmsd_client.transport.sockets import is_loopback

if TYPE_CHECKING:
    from spmsd.service.daemon import Daemon

_STATIC = Path(__file__).parents[1] / "web" / "dashboard" / "static"
_TYPES = {".html": "text/html; charset=utf-8", ".css": "text/css", ".js": "text/javascript"}
_NUMBERS = ("window", "low", "high", "n")
_HEADERS = [
    ("Content-Security-Policy", "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"),
    ("X-Content-Type-Options", "nosniff"),
]
_Response = tuple[HTTPStatus, str, bytes | Path]


class HttpServer:
    def __init__(self, address: str, daemon: "Daemon", queries: Queries) -> None:
        """Listens at once, so that a port in use stops the start; answers from `start` on."""
        self._daemon, self._queries = daemon, queries
        self._metrics, panels = Metrics(queries, daemon.counters), Panels(daemon, queries)
        self._files = {f"/{path.name}": path for path in _STATIC.iterdir()} | {
            "/": _STATIC / "index.html",
            "/plotly.js": plotly_script(),
        }
        self._json: dict[str, Callable[[Request], dict[str, Any]]] = {
            "/api/overview": panels.overview,
            "/api/spectra": panels.spectra,
            "/api/particle": panels.particle,
        }
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        try:
            limits: dict[str, Any] = {
                "max_request_body_size": 4096,
                "max_request_header_size": 16384,
                "channel_timeout": 30,
            }
            self._server: Any = create_server(
                self._application, listen=address, threads=3, ident="spmsd", asyncore_use_poll=True, **limits
            )
        except (OSError, ValueError) as error:
            raise UserError(f"cannot listen on {address}: {getattr(error, 'strerror', None) or error}") from None
        if not is_loopback(address.rpartition(":")[0]):
            log.warning(
                "open_address_without_keys",
                endpoint=address,
                advice="anyone on the network can read the dashboard and the metrics",
            )

    def start(self) -> None:
        threading.Thread(target=self._server.run, name="http", daemon=True).start()

    def close(self) -> None:
        self._server.task_dispatcher.shutdown(timeout=1)

    def _application(self, environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        try:
            status, content_type, content = self._respond(environ)
        except (UserError, sqlite3.Error) as error:
            status, content_type, content = HTTPStatus.BAD_REQUEST, "application/json", to_json({"error": str(error)})
        size = content.stat().st_size if isinstance(content, Path) else len(content)
        cache = "max-age=86400" if environ["PATH_INFO"] == "/plotly.js" else "no-store"
        headers = [("Content-Type", content_type), ("Content-Length", str(size)), ("Cache-Control", cache), *_HEADERS]
        start_response(f"{status.value} {status.phrase}", headers)
        return environ["wsgi.file_wrapper"](content.open("rb")) if isinstance(content, Path) else [content]

    def _respond(self, environ: dict[str, Any]) -> _Response:
        path, method = environ["PATH_INFO"], environ["REQUEST_METHOD"]
        if (path, method) == ("/api/accept-baseline", "POST"):
            return self._accept_baseline(environ)
        if method not in ("GET", "HEAD"):
            return _plain(HTTPStatus.METHOD_NOT_ALLOWED)
        if path in ("/healthz", "/readyz"):
            good = self._daemon.is_healthy if path == "/healthz" else self._daemon.is_ready
            return _plain(HTTPStatus.OK if good else HTTPStatus.SERVICE_UNAVAILABLE)
        if path == "/metrics":
            return HTTPStatus.OK, CONTENT_TYPE_LATEST, self._metrics.exposition()
        if path in self._files:
            return HTTPStatus.OK, _TYPES[self._files[path].suffix], self._files[path]
        if path in self._json:
            return HTTPStatus.OK, "application/json", to_json(self._json[path](_request(environ)))
        return _plain(HTTPStatus.NOT_FOUND)

    def _accept_baseline(self, environ: dict[str, Any]) -> _Response:
        """Only from this computer's own page. No other site can set the header, or have a loopback name as its host."""
        host = environ.get("HTTP_HOST", "")
        local = is_loopback(environ["REMOTE_ADDR"]) and (is_loopback(host) or is_loopback(host.rpartition(":")[0]))
        if not (local and environ.get("HTTP_X_SPMSD")):
            return (
                HTTPStatus.FORBIDDEN,
                "application/json",
                to_json({"error": "do this on the daemon's own computer, or with `spmsd baseline --accept`"}),
            )
        return (
            HTTPStatus.OK,
            "application/json",
            to_json(self._queries.answer(_request(environ) | {"op": "accept_baseline"})),
        )


def _plain(status: HTTPStatus) -> _Response:
    return status, "text/plain", f"{status.phrase}\n".encode()


def _request(environ: dict[str, Any]) -> Request:
    request: Request = dict(parse_qsl(environ.get("QUERY_STRING", "")))
    for key in request.keys() & _NUMBERS:
        try:
            if not math.isfinite(number := float(request[key])) or abs(number) > 2**53:
                raise ValueError(number)
        except ValueError:
            raise UserError(f"{key} must be a number") from None
        request[key] = number
    return request
