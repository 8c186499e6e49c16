"""Sockets with the options that field links need."""

import itertools
from collections.abc import Iterator
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log
from spmsd_client.transport.addresses import is_local, numeric_endpoint
from spmsd_client.transport.keys import ClientKeys, ServerKeys

Socket = zmq.Socket[bytes]
Context = zmq.Context[Any]
# Plain ints: arithmetic on pyzmq's enums costs more than the call that they go to.
DONT_WAIT = int(zmq.DONTWAIT)
MORE = int(zmq.SNDMORE)
# Without the wrapper that `Socket.send` adds for draft options, which doubles its cost.
send_frame = zmq.backend.Socket.send

# Keepalive finds a peer that lost power while the link was idle. ZMTP's own heartbeats can abort a busy process.
_USUAL_OPTIONS = {
    "linger": 0,
    "tcp_keepalive": 1,
    "tcp_keepalive_idle": 10,
    "tcp_keepalive_intvl": 3,
    "tcp_keepalive_cnt": 3,
}
# Ends a connection whose data stays unanswered, which keepalive does not. It also ends one whose reader only pauses,
# and drops what waited for it, so a socket that publishes must ask for it.
UNANSWERED_OPTIONS = {"tcp_maxrt": 30_000}
_event_numbers = itertools.count()


def new_socket(context: Context, kind: int, keys: ClientKeys | ServerKeys | None, **options: int) -> Socket:
    socket: Socket = context.socket(kind)
    unanswered = {} if kind in (zmq.PUB, zmq.XPUB) else UNANSWERED_OPTIONS
    for name, value in (_USUAL_OPTIONS | unanswered | options).items():
        setattr(socket, name, value)
    if keys:
        keys.apply(socket)
    return socket


def bind(context: Context, kind: int, endpoint: str, keys: ServerKeys | None, **options: int) -> Socket:
    return listen(new_socket(context, kind, keys, **options), endpoint)


def listen(socket: Socket, endpoint: str) -> Socket:
    """Bind a socket, or close it and say why not."""
    socket.ipv6 = int("[" in endpoint)
    # Without a domain libzmq accepts ZMTP 1.0, for which an HTTP request from a web page can pass.
    socket.zap_domain = b"spmsd"
    try:
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close()
        raise UserError(f"cannot listen on {endpoint}: {_cause(error)}") from None
    if socket.mechanism == zmq.NULL and not is_local(endpoint):
        advice = "anyone on the network can connect; see `spmsd keygen`"
        log.warning("open_address_without_keys", endpoint=endpoint, advice=advice)
    return socket


def connect(socket: Socket, endpoint: str) -> str | None:
    """Returns the endpoint by number, or None, having done nothing, while its host's address is not known."""
    numeric = numeric_endpoint(endpoint)
    if numeric is None:
        return None
    socket.ipv6 = int("[" in numeric)
    try:
        socket.connect(numeric)
    except zmq.ZMQError as error:
        socket.close()
        raise UserError(f"cannot connect to {endpoint}: {_cause(error)}") from None
    return numeric


class ConnectionEvents:
    """What happens to a socket's connections."""

    def __init__(self, socket: Socket, kinds: int) -> None:
        address = f"inproc://events-{next(_event_numbers)}"
        socket.monitor(address, kinds)
        self._watched = socket
        self._events: Socket = socket.context.socket(zmq.PAIR)
        # libzmq's I/O thread would wait for room in a bounded queue, and all sockets with it.
        self._events.rcvhwm = 0
        self._events.connect(address)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """Each waiting event's kind, and its value: mostly the connection's file descriptor."""
        while self._events.poll(0):
            event = recv_monitor_message(self._events)
            yield event["event"], event["value"]

    def close(self) -> None:
        if not self._watched.closed:
            self._watched.disable_monitor()
        self._events.close(0)


def _cause(error: zmq.ZMQError) -> str:
    if error.errno in (zmq.EINVAL, zmq.EPROTONOSUPPORT):
        return "an endpoint looks like tcp://127.0.0.1:5555"
    if error.errno == zmq.EADDRINUSE:
        return f"{zmq.strerror(zmq.EADDRINUSE)}; stop the program that has this port, or choose another"
    return zmq.strerror(error.errno or 0)
