"""A query's request, and its fields checked."""

from collections.abc import Callable, Collection
from typing import Any

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client.wire.limits import MAX_SEQ

Request = dict[str, Any]
Answer = dict[str, Any]
Operations = dict[str, Callable[[Request], Answer]]


def decode_request(body: bytes) -> Request | None:
    """None if it is no map. Old encoders send text as bytes."""
    try:
        request = wire.decode(body)
    except ValueError:
        return None
    if not isinstance(request, dict):
        return None
    return {_text(key): _text(value) for key, value in request.items()}


def choice(request: Request, key: str, choices: Collection[Any]) -> Any:
    value = request.get(key)
    if not isinstance(value, str | int | float) or value not in choices:
        raise UserError(f"{key} is {repr(value)[:60]}; it must be one of: {', '.join(map(str, choices))}")
    return value


def whole_number(request: Request, key: str, default: int | None = None) -> int:
    value = request.get(key, default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= MAX_SEQ or value % 1:
        raise UserError(f"{key} is {repr(value)[:60]}; it must be a whole number, 0 or more")
    return int(value)


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
