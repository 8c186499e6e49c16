"""The HTTP server of the dashboard and of `spmsd explore`."""

import logging
import sqlite3
from collections.abc import Callable, Collection, Iterable, Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from waitress.server import create_server

from spmsd.particle.as_json import to_json
from spmsd.web.access import Access, is_from_own_page
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log
from spmsd_client.transport.addresses import is_loopback

_LIMITS: dict[str, Any] = {"max_request_body_size": 2**20, "max_request_header_size": 16384, "channel_timeout": 30}
# Enough that probes are answered while a browser's six connections all wait for the history.
_THREADS = 8
_HEADERS = {
    "Content-Security-Policy": ("default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class HttpRequest(NamedTuple):
    method: str  # GET, HEAD or POST
    path: str
    query: dict[str, str]
    body: bytes
    is_from_own_page: bool  # always so for a POST


class Response(NamedTuple):
    status: HTTPStatus
    content_type: str
    content: bytes | Path
    headers: tuple[tuple[str, str], ...] = ()


Route = Callable[[HttpRequest], Response]


def json_response(value: Any, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response(status, "application/json", to_json(value))


def plain_response(status: HTTPStatus, cause: str | None = None) -> Response:
    text = f"{status.phrase}: {cause}" if cause else status.phrase
    return Response(status, "text/plain; charset=utf-8", f"{text}\n".encode())


class HttpServer:
    def __init__(
        self,
        address: str,
        routes: Mapping[str, Route],
        allowed_hosts: Iterable[str] = (),
        open_paths: Collection[str] = (),
    ) -> None:
        """Listens at once, so that a port in use stops the start. `open_paths` answer under any host name."""
        host = address.rpartition(":")[0]
        self.routes = dict(routes)
        self._access = Access([host, *allowed_hosts])
        self._open_paths = open_paths
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        try:
            self._server: Any = create_server(
                self._application,
                listen=address,
                threads=_THREADS,
                ident="spmsd",
                asyncore_use_poll=True,
                clear_untrusted_proxy_headers=False,
                **_LIMITS,
            )
        except (OSError, ValueError) as error:
            raise UserError(f"cannot listen on {address}: {getattr(error, 'strerror', None) or error}") from None
        if not is_loopback(host):
            advice = "anyone on the network can read the dashboard and the metrics"
            log.warning("open_address_without_keys", endpoint=address, advice=advice)

    def serve(self) -> None:
        """Until the process ends, or is interrupted."""
        self._server.run()

    def close(self) -> None:
        self._server.task_dispatcher.shutdown(timeout=1)

    def _application(self, environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        try:
            response = self._respond(environ)
        except (UserError, sqlite3.Error) as error:
            response = json_response({"error": str(error)}, HTTPStatus.BAD_REQUEST)
        content = response.content
        size_bytes = content.stat().st_size if isinstance(content, Path) else len(content)
        headers = {"Content-Type": response.content_type, "Content-Length": str(size_bytes)}
        headers |= _HEADERS | dict(response.headers)
        start_response(f"{response.status.value} {response.status.phrase}", list(headers.items()))
        return environ["wsgi.file_wrapper"](content.open("rb")) if isinstance(content, Path) else [content]

    def _respond(self, environ: dict[str, Any]) -> Response:
        path = environ["PATH_INFO"]
        method = environ["REQUEST_METHOD"]
        if path not in self._open_paths and (refusal := self._access.refusal(environ)):
            return json_response({"error": refusal}, HTTPStatus.FORBIDDEN)
        if method not in ("GET", "HEAD", "POST"):
            return plain_response(HTTPStatus.METHOD_NOT_ALLOWED)
        if path not in self.routes:
            return plain_response(HTTPStatus.NOT_FOUND)
        is_own = is_from_own_page(environ)
        if method == "POST" and not is_own:
            refusal = "changes can be made only in a browser on spmsd's own computer, or with the `spmsd` command"
            return json_response({"error": refusal}, HTTPStatus.FORBIDDEN)
        query = dict(parse_qsl(environ.get("QUERY_STRING", "")))
        return self.routes[path](HttpRequest(method, path, query, environ["wsgi.input"].read(), is_own))
