"""The query socket, served by a thread of its own."""

import threading
from contextlib import suppress

import zmq

from spmsd.service.queries import Queries, decode_request
from spmsd_client import wire
from spmsd_client._support.logs import log
from spmsd_client.transport.keys import Doorkeeper
from spmsd_client.transport.sockets import Context, Socket, bind

_MAX_REQUEST_BYTES = 2**16
# Answers kept for a client that asks but does not read.
_ANSWERS_WAITING = 16


def open_query_socket(context: Context, endpoint: str, keys: Doorkeeper | None) -> Socket:
    return bind(context, zmq.ROUTER, endpoint, keys, maxmsgsize=_MAX_REQUEST_BYTES, rcvhwm=100, sndhwm=_ANSWERS_WAITING)


def serve_queries(socket: Socket, queries: Queries) -> None:
    """Until the context ends, which closes the socket."""
    threading.Thread(target=_serve, args=(socket, queries), name="queries", daemon=True).start()


def _serve(socket: Socket, queries: Queries) -> None:
    with socket, suppress(zmq.ContextTerminated):
        while True:
            *envelope, body = socket.recv_multipart()
            try:
                answer = wire.encode(queries.answer(decode_request(body)))
            except Exception as error:
                log.error("query_failed", exc_info=True)
                answer = wire.encode({"error": f"the daemon failed to answer: {error!r}"})
            socket.send_multipart([*envelope, answer], copy=False)
