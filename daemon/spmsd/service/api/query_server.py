"""The query socket. Queries of the history have threads of their own, so that they hold up no other."""

import queue
import socket as sockets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import zmq

from spmsd.service.api.requests import Answer, Request, decode_request
from spmsd.service.threads import Threads
from spmsd_client import wire
from spmsd_client._support.logs import log
from spmsd_client.transport.keys import ServerKeys
from spmsd_client.transport.sockets import Context, Socket, bind

# `sndhwm` answers are kept for a client that asks but does not read.
_SOCKET_OPTIONS = {"maxmsgsize": 2**16, "rcvhwm": 100, "sndhwm": 16}
# The operations that may take seconds, and how many requests may wait for each.
_MOST_WAITING = {"find": 16, "since": 1000}
_CHECK_KEYS_MS = 200

_Envelope = list[bytes]  # starts with the client's identity


@dataclass
class _Owed:
    """A client's further requests wait behind its slow one, so that it gets its answers in order."""

    operation: str
    count: int = 0


def open_query_socket(context: Context, endpoint: str, keys: ServerKeys | None) -> Socket:
    return bind(context, zmq.ROUTER, endpoint, keys, **_SOCKET_OPTIONS)


class QueryServer:
    def __init__(
        self, socket: Socket, keys: ServerKeys | None, answer: Callable[[Request | None], Answer], threads: Threads
    ) -> None:
        """Serves until the context ends, which closes the socket."""
        self._socket = socket
        self._keys = keys
        self._answer = answer
        self._owed: dict[bytes, _Owed] = {}
        self._waiting: dict[str, queue.SimpleQueue[tuple[_Envelope, Request | None] | None]] = {
            operation: queue.SimpleQueue() for operation in _MOST_WAITING
        }
        self._answered: queue.SimpleQueue[list[bytes]] = queue.SimpleQueue()
        # A byte for each of `_answered`, as only one thread may use the query socket.
        self._wake_reader, self._wake_writer = sockets.socketpair()
        threads.start("queries", self._serve)
        for operation in _MOST_WAITING:
            threads.start(f"queries-{operation}", partial(self._serve_slow, operation))

    def _serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._wake_reader.fileno(), zmq.POLLIN)
        with self._socket, self._wake_reader, self._wake_writer, suppress(zmq.ContextTerminated):
            while True:
                ready = dict(poller.poll(_CHECK_KEYS_MS))
                if self._keys:
                    self._keys.drop_removed(self._socket)
                if self._wake_reader.fileno() in ready:
                    self._send_slow_answer()
                if self._socket.poll(0):
                    self._take_request()
        for waiting in self._waiting.values():
            waiting.put(None)

    def _take_request(self) -> None:
        *envelope, body = self._socket.recv_multipart()
        request = decode_request(body)
        owed = self._owed.get(envelope[0]) or _Owed(str((request or {}).get("op")))
        waiting = self._waiting.get(owed.operation)
        if waiting is None:
            self._socket.send_multipart([*envelope, self._packed_answer(request)], copy=False)
        elif waiting.qsize() < _MOST_WAITING[owed.operation]:
            owed.count += 1
            self._owed[envelope[0]] = owed
            waiting.put((envelope, request))
        else:
            refusal = {"error": f"{waiting.qsize()} requests wait for the history already; ask again later"}
            self._socket.send_multipart([*envelope, wire.encode(refusal)])

    def _send_slow_answer(self) -> None:
        self._wake_reader.recv(1)
        frames = self._answered.get()
        owed = self._owed[frames[0]]
        owed.count -= 1
        if not owed.count:
            del self._owed[frames[0]]
        self._socket.send_multipart(frames, copy=False)

    def _serve_slow(self, operation: str) -> None:
        while asked := self._waiting[operation].get():
            envelope, request = asked
            self._answered.put([*envelope, self._packed_answer(request)])
            # The other end is closed once the daemon stops.
            with suppress(OSError):
                self._wake_writer.send(b"\0")

    def _packed_answer(self, request: Request | None) -> bytes:
        try:
            return wire.encode(self._answer(request))
        except Exception as error:
            log.error("query_failed", exc_info=True)
            return wire.encode({"error": f"the daemon failed to answer: {error!r}"})
