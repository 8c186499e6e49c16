"""Sockets with the options that field links need."""

import ipaddress
from typing import Any

import zmq

from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log
from spmsd_client.transport.keys import ClientKeys, Doorkeeper

Socket = zmq.Socket[bytes]
Context = zmq.Context[Any]
# Plain ints: arithmetic on pyzmq's enums costs more than the call that they go to.
DONT_WAIT, MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def is_local(endpoint: str) -> bool:
    return not endpoint.startswith("tcp://") or is_loopback(endpoint.removeprefix("tcp://").rpartition(":")[0])


def new_socket(context: Context, kind: int, keys: ClientKeys | Doorkeeper | None, **options: int) -> Socket:
    socket: Socket = context.socket(kind)
    # Without keepalive a peer that lost power is never noticed. ZMTP's own heartbeats can abort a busy process.
    usual = {
        "linger": 0,
        "tcp_keepalive": 1,
        "tcp_keepalive_idle": 10,
        "tcp_keepalive_intvl": 3,
        "tcp_keepalive_cnt": 3,
    }
    for name, value in (usual | options).items():
        setattr(socket, name, value)
    if keys:
        keys.apply(socket)
    return socket


def bind(context: Context, kind: int, endpoint: str, keys: Doorkeeper | None, **options: int) -> Socket:
    socket = new_socket(context, kind, keys, ipv6=int("[" in endpoint), **options)
    try:
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close()
        raise UserError(f"cannot listen on {endpoint}: {_cause(error)}") from None
    if keys is None and not is_local(endpoint):
        log.warning(
            "open_address_without_keys",
            endpoint=endpoint,
            advice="anyone on the network can connect; see `spmsd keygen`",
        )
    return socket


def connect(socket: Socket, endpoint: str) -> Socket:
    socket.ipv6 = int("[" in endpoint)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise UserError(f"cannot connect to {endpoint}: {_cause(error)}") from None
    return socket


def _cause(error: zmq.ZMQError) -> str:
    if error.errno in (zmq.EINVAL, zmq.EPROTONOSUPPORT):
        return "an endpoint looks like tcp://127.0.0.1:5555"
    return zmq.strerror(error.errno or 0)
