"""The history pages' data, by path."""

import pkgutil
import threading
from collections.abc import Callable, Mapping
from functools import partial
from http import HTTPStatus
from typing import Any, Protocol

from spmsd.particle import ParticleTable
from spmsd.web.explore.subject import Subject
from spmsd.web.pages import changing_route, json_route
from spmsd.web.particle_view import particle_view
from spmsd.web.server import HttpRequest, Response, Route
from spmsd_client import wire

# By name, so that the daemon's own process does not load DuckDB.
_ANSWERS = {
    "summary": "answers:summary",
    "check": "answers:check",
    "types": "answers:types",
    "markers": "answers:markers",
    "sizes": "answers:sizes",
    "hit-rate": "answers:hit_rate",
    "spectra": "answers:spectra",
    "plumes": "answers:plumes",
    "classes": "classes:classes",
}
_TURN = threading.Lock()
FindInput = Callable[[Mapping[str, Any]], bytes | None]


class Caller(Protocol):
    def __call__(self, function: str, /, *arguments: Any) -> Any:
        """Runs the function named "module:name", one call at a time."""


def one_at_a_time(function: str, /, *arguments: Any) -> Any:
    """A Caller that stays in this process."""
    with _TURN:
        return pkgutil.resolve_name(function)(*arguments)


def history_routes(
    subject_now: Callable[[], Subject], call: Caller, find_input: FindInput = lambda _: None
) -> dict[str, Route]:
    """`find_input` gives the message with a particle's traces, where the store has not kept them."""

    def answer(function: str, query: dict[str, str]) -> Any:
        return call(f"{__package__}.{function}", subject_now(), query)

    def particle(query: dict[str, str]) -> dict[str, Any]:
        found: dict[str, Any] = answer("answers:particle", query)
        if (stored := found.pop("stored")) is None:
            return found | {"particle": None}
        body, kept = stored
        return found | {"particle": _viewed(subject_now(), body, kept, find_input)}

    def class_file(request: HttpRequest) -> Response:
        return Response(HTTPStatus.OK, "application/octet-stream", answer("classes:as_file", request.query))

    routes = {name: json_route(partial(answer, function)) for name, function in _ANSWERS.items()}
    routes["particle"] = json_route(particle)
    routes["classes.msgpack"] = class_file
    routes["save-classes"] = changing_route(partial(answer, "classes:save"))
    return {f"/api/history/{name}": route for name, route in routes.items()}


def _viewed(subject: Subject, body: bytes, kept: bytes | None, find_input: FindInput) -> dict[str, Any]:
    message = wire.decode(body)
    table = ParticleTable.from_messages([message])
    typed = subject.types.retyped(table) if subject.retype else subject.types.completed(table)
    message["type"] = typed.types[0]
    return particle_view(message, find_input(message) or kept)
