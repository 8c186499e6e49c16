"""Requests that get their answer or time out, and leave no stuck socket behind."""

import time
from typing import Any

import zmq

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client.transport.keys import ClientKeys
from spmsd_client.transport.sockets import Context, Socket, connect, new_socket


class NoAnswer(UserError):
    pass


class Asker:
    """One request at a time."""

    def __init__(self, context: Context, endpoint: str, keys: ClientKeys | None, **options: int) -> None:
        self.endpoint, self._context, self._keys, self._options = endpoint, context, keys, options
        self.socket: Socket = self._open()
        self.asked_at: float | None = None

    def send(self, request: dict[str, Any]) -> None:
        if self.asked_at is not None:
            self.abandon()
        self.socket.send(wire.encode(request))
        self.asked_at = time.monotonic()

    def receive(self, timeout_s: float = 0.0) -> bytes | None:
        if self.asked_at is None or not self.socket.poll(int(1000 * timeout_s)):
            return None
        try:
            body = self.socket.recv_multipart(zmq.DONTWAIT)[-1]
        except zmq.Again:
            return None
        self.asked_at = None
        return body

    def ask(self, request: dict[str, Any], timeout_s: float) -> Any:
        self.send(request)
        if (body := self.receive(timeout_s)) is None:
            self.abandon()
            raise NoAnswer(
                f"no answer from {self.endpoint} in {timeout_s:g} s: is `spmsd run` running, and do the keys match?"
            )
        answer = wire.decode(body)
        if "error" in answer:
            raise UserError(answer["error"])
        return answer

    def abandon(self) -> None:
        self.socket.close()
        self.socket, self.asked_at = self._open(), None

    def close(self) -> None:
        self.socket.close()

    def _open(self) -> Socket:
        return connect(new_socket(self._context, zmq.REQ, self._keys, **self._options), self.endpoint)
