"""The query socket. Searches of the history have a thread of their own, so that they hold up no other query."""

import queue
import socket as sockets
from collections.abc import Callable
from contextlib import suppress

import zmq

from spmsd.service.api.requests import Answer, Request, decode_request
from spmsd.service.threads import Threads
from spmsd_client import wire
from spmsd_client._support.logs import log
from spmsd_client.transport.keys import Doorkeeper
from spmsd_client.transport.sockets import Context, Socket, bind

_MAX_REQUEST_BYTES = 2**16
# Answers kept for a client that asks but does not read.
_ANSWERS_WAITING = 16
_SLOW_OPERATIONS = ("find",)
_SEARCHES_WAITING = 8


def open_query_socket(context: Context, endpoint: str, keys: Doorkeeper | None) -> Socket:
    return bind(context, zmq.ROUTER, endpoint, keys, maxmsgsize=_MAX_REQUEST_BYTES, rcvhwm=100, sndhwm=_ANSWERS_WAITING)


class QueryServer:
    def __init__(self, socket: Socket, answer: Callable[[Request | None], Answer], threads: Threads) -> None:
        """Serves until the context ends, which closes the socket."""
        self._socket = socket
        self._answer = answer
        self._searches: queue.Queue[tuple[list[bytes], Request] | None] = queue.Queue()
        self._found: queue.SimpleQueue[list[bytes]] = queue.SimpleQueue()
        # A byte for each answer in `_found`, as only one thread may use the query socket.
        self._found_reader, self._found_writer = sockets.socketpair()
        threads.start("queries", self._serve)
        threads.start("searches", self._search)

    def _serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._found_reader.fileno(), zmq.POLLIN)
        with self._socket, self._found_reader, suppress(zmq.ContextTerminated):
            while True:
                ready = dict(poller.poll())
                if self._found_reader.fileno() in ready and self._found_reader.recv(1):
                    self._socket.send_multipart(self._found.get(), copy=False)
                if self._socket in ready:
                    self._take_request()
        self._searches.put(None)

    def _take_request(self) -> None:
        *envelope, body = self._socket.recv_multipart()
        request = decode_request(body)
        if request is None or request.get("op") not in _SLOW_OPERATIONS:
            self._socket.send_multipart([*envelope, self._packed_answer(request)], copy=False)
        elif self._searches.qsize() < _SEARCHES_WAITING:
            self._searches.put((envelope, request))
        else:
            refusal = {"error": f"{_SEARCHES_WAITING} searches are waiting already; ask again later"}
            self._socket.send_multipart([*envelope, wire.encode(refusal)])

    def _search(self) -> None:
        with self._found_writer, suppress(BrokenPipeError):
            while search := self._searches.get():
                envelope, request = search
                self._found.put([*envelope, self._packed_answer(request)])
                self._found_writer.send(b"\0")

    def _packed_answer(self, request: Request | None) -> bytes:
        try:
            return wire.encode(self._answer(request))
        except Exception as error:
            log.error("query_failed", exc_info=True)
            return wire.encode({"error": f"the daemon failed to answer: {error!r}"})
