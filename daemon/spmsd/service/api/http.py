"""The daemon's own HTTP routes, for probes and scrapers. They answer under any host name."""

from collections.abc import Callable
from http import HTTPStatus
from typing import Protocol

from prometheus_client import CONTENT_TYPE_LATEST

from spmsd.web.server import Response, Route, plain_response

OPEN_PATHS = ("/healthz", "/readyz", "/metrics")


class Condition(Protocol):
    @property
    def unready_cause(self) -> str | None: ...

    @property
    def unhealthy_cause(self) -> str | None: ...


def probe_routes(condition: Condition, exposition: Callable[[], bytes]) -> dict[str, Route]:
    return {
        "/healthz": lambda _: _verdict(condition.unhealthy_cause),
        "/readyz": lambda _: _verdict(condition.unready_cause),
        "/metrics": lambda _: Response(HTTPStatus.OK, CONTENT_TYPE_LATEST, exposition()),
    }


def _verdict(cause: str | None) -> Response:
    return plain_response(HTTPStatus.OK if cause is None else HTTPStatus.SERVICE_UNAVAILABLE, cause)
