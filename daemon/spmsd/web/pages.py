"""The routes of the pages' own files."""

from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path

from spmsd.web.plotting import STATIC, plotly_script
from spmsd.web.server import HttpRequest, Response, Route, json_response, plain_response

_TYPES = {".html": "text/html; charset=utf-8", ".css": "text/css", ".js": "text/javascript; charset=utf-8"}


def page_routes(first_page: str) -> dict[str, Route]:
    """`first_page` is the file that answers at the root."""
    files = {f"/{path.relative_to(STATIC).as_posix()}": path for path in STATIC.rglob("*") if path.suffix in _TYPES}
    files |= {"/": STATIC / first_page, "/explore": STATIC / "explore.html"}
    return {url: _file(path) for url, path in files.items()} | {"/plotly.js": _file(plotly_script(), "max-age=86400")}


def json_route(answer: Callable[[dict[str, str]], object]) -> Route:
    return lambda request: json_response(answer(request.query))


def changing_route(answer: Callable[[dict[str, str]], object]) -> Route:
    """For POST alone, which the server takes only from this computer's own page."""

    def route(request: HttpRequest) -> Response:
        if request.method != "POST":
            return plain_response(HTTPStatus.METHOD_NOT_ALLOWED)
        return json_response(answer(request.query))

    return route


def _file(path: Path, cache: str = "no-store") -> Route:
    return lambda _: Response(HTTPStatus.OK, _TYPES[path.suffix], path, (("Cache-Control", cache),))
