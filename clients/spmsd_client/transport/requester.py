"""Requests that get their answer or time out, and leave no stuck socket behind."""

import time
from typing import Any

import zmq

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client.transport.keys import ClientKeys
from spmsd_client.transport.sockets import DONT_WAIT, Context, Socket, connect, new_socket

_TRY_AGAIN_S = 0.02


class NoAnswer(UserError):
    pass


class Requester:
    """One request at a time. Nothing waits longer than its timeout, whatever the peer or the name server does."""

    def __init__(self, context: Context, endpoint: str, keys: ClientKeys | None, **options: int) -> None:
        self.endpoint = endpoint
        self.asked_at: float | None = None
        self._context = context
        self._keys = keys
        self._options = options
        self._unsent: bytes | None = None
        self._open()

    def send(self, request: dict[str, Any]) -> None:
        """What cannot go at once, `receive` sends later."""
        if self.asked_at is not None:
            self.abandon()
        self._unsent = wire.encode(request)
        self.asked_at = time.monotonic()
        self._try_to_send()

    def receive(self, timeout_s: float = 0.0) -> bytes | None:
        if self.asked_at is None:
            return None
        deadline = time.monotonic() + timeout_s
        while not self._try_to_send():
            if time.monotonic() + _TRY_AGAIN_S > deadline:
                time.sleep(_left_s(deadline))
                return None
            time.sleep(_TRY_AGAIN_S)
        if not self.socket.poll(int(1000 * _left_s(deadline))):
            return None
        try:
            body = self.socket.recv_multipart(DONT_WAIT)[-1]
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
        self.asked_at = None
        self._unsent = None
        self.socket.close()
        self._open()

    def close(self) -> None:
        self.socket.close()

    def _open(self) -> None:
        self.socket: Socket = new_socket(self._context, zmq.REQ, self._keys, **self._options)
        self._address = connect(self.socket, self.endpoint)

    def _try_to_send(self) -> bool:
        """True once nothing is left to send."""
        if self._unsent is None:
            return True
        self._address = self._address or connect(self.socket, self.endpoint)
        if self._address is None:
            return False
        try:
            self.socket.send(self._unsent, DONT_WAIT)
        except zmq.Again:
            # After a refused handshake libzmq never connects this socket again.
            self.socket.close()
            self._open()
            return False
        self._unsent = None
        return True


def _left_s(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.0)
