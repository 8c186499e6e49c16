"""The dashboard's files and data, by path."""

import math
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any

from spmsd.service.api.server import HttpRequest, Response, Route, json_response, plain_response
from spmsd.web.dashboard.panels import LiveData, Panels, Request
from spmsd.web.plotting import plotly_script
from spmsd_client._support.errors import UserError

_STATIC = Path(__file__).parents[2] / "web" / "dashboard" / "static"
_TYPES = {".html": "text/html; charset=utf-8", ".css": "text/css", ".js": "text/javascript"}
_NUMBERS = ("window", "low", "high", "n")


def dashboard_routes(live: LiveData) -> dict[str, Route]:
    panels = Panels(live)

    def accept_baseline(request: HttpRequest) -> Response:
        if request.method != "POST":
            return plain_response(HTTPStatus.METHOD_NOT_ALLOWED)
        return json_response(live.answer(request.query | {"op": "accept_baseline"}))

    return {f"/{path.name}": _file(path) for path in _STATIC.iterdir()} | {
        "/": _file(_STATIC / "index.html"),
        "/plotly.js": _file(plotly_script(), "max-age=86400"),
        "/api/overview": _data(panels.overview),
        "/api/spectra": _data(panels.spectra),
        "/api/particle": _data(panels.particle),
        "/api/accept-baseline": accept_baseline,
    }


def _file(path: Path, cache: str = "no-store") -> Route:
    return lambda _: Response(HTTPStatus.OK, _TYPES[path.suffix], path, (("Cache-Control", cache),))


def _data(panel: Callable[[Request], dict[str, Any]]) -> Route:
    return lambda request: json_response(panel(_with_numbers(request.query)))


def _with_numbers(query: dict[str, str]) -> Request:
    request: Request = dict(query)
    for key in request.keys() & _NUMBERS:
        try:
            if not math.isfinite(number := float(request[key])) or abs(number) > 2**53:
                raise ValueError(number)
        except ValueError:
            raise UserError(f"{key} must be a number") from None
        request[key] = number
    return request
