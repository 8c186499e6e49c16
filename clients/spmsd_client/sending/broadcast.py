"""A sender's publishing socket, which knows whether anyone takes what it sends."""

import threading
import time
from collections import Counter
from contextlib import suppress

import zmq

from spmsd_client._support.logs import LimitedLog
from spmsd_client.transport.keys import ServerKeys
from spmsd_client.transport.sockets import DONT_WAIT, MORE, ConnectionEvents, Context, listen, new_socket

_CONNECTION_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED
_LARGEST_SUBSCRIPTION_BYTES = 4096
# Messages that may wait for each listener. A sender that can offer a message again needs few.
QUEUE_IF_WAITING = 500
_QUEUE_IF_NOT_WAITING = 10_000
# How long one listener may hold up the others.
_STALL_S = 2.0


class Broadcast:
    """Goes at the pace of the slowest listener, until that one stalls while another is ready for more.

    libzmq can only wait for all listeners or for none. But a listener whose full queue made it miss a message is
    passed over until it reads again, so one message sent without waiting sets the stalled ones aside.
    """

    def __init__(
        self, context: Context, endpoint: str, keys: ServerKeys | None, sender_waits: bool, **options: int
    ) -> None:
        """If `sender_waits`, a message that was refused will be offered again."""
        self.has_listener = threading.Event()
        self.has_stalled_listener = False
        self.arrivals = 0
        self._keys = keys
        self._sender_waits = sender_waits
        self._lock = threading.Lock()
        self._log = LimitedLog(1)
        self._subscriptions: Counter[bytes] = Counter()
        self._descriptors: set[int] = set()
        self._full_since: float | None = None
        self._socket = new_socket(
            context,
            zmq.XPUB,
            keys,
            sndhwm=QUEUE_IF_WAITING if sender_waits else _QUEUE_IF_NOT_WAITING,
            xpub_nodrop=True,
            xpub_verboser=True,
            maxmsgsize=_LARGEST_SUBSCRIPTION_BYTES,
            **options,
        )
        self._events = ConnectionEvents(self._socket, _CONNECTION_EVENTS)
        try:
            listen(self._socket, endpoint)
        except ValueError:
            self._events.close()
            raise

    def offer(self, topic: bytes, body: bytes) -> bool:
        """False if no listener can take the message now. Never waits."""
        with self._lock:
            if not self.has_listener.is_set():
                self._count_listeners()
            is_heard = self.has_listener.is_set() and (not self.has_stalled_listener or self._one_is_ready())
            if self._sender_waits and topic != b"heartbeat" and not is_heard:
                return False
            return (self._send(topic, body) or self._send_past_stalled(topic, body)) and is_heard

    def tend(self) -> None:
        """Call many times a second."""
        with self._lock:
            if self._keys:
                self._keys.drop_removed(self._socket)
            self._count_listeners()

    def close(self, linger_s: float) -> None:
        self._events.close()
        self._socket.close(int(1000 * linger_s))

    def _send(self, topic: bytes, body: bytes) -> bool:
        try:
            self._socket.send(topic, MORE | DONT_WAIT)
        except zmq.Again:
            return False
        self._socket.send(body, DONT_WAIT)
        self._full_since = None
        return True

    def _send_past_stalled(self, topic: bytes, body: bytes) -> bool:
        now = time.monotonic()
        self._full_since = self._full_since or now
        if self._sender_waits and now - self._full_since < _STALL_S:
            return False
        if self._subscriptions.total() < 2 or not self._one_is_ready():
            return False
        self._socket.xpub_nodrop = False
        self._send(topic, body)
        self._socket.xpub_nodrop = True
        self.has_stalled_listener = True
        self._log.warning("listener_stalled", advice="one listener does not read; the others go on without it")
        return True

    def _one_is_ready(self) -> bool:
        """A listener that has stopped reading has a connection with no room for more."""
        states = zmq.zmq_poll([(descriptor, zmq.POLLOUT) for descriptor in self._descriptors], 0)
        return any(state == zmq.POLLOUT for _, state in states)

    def _count_listeners(self) -> None:
        with suppress(zmq.Again):
            while True:
                change = self._socket.recv(DONT_WAIT)
                if change[:1] in (b"\0", b"\1") and b"particle".startswith(change[1:]):
                    self._subscriptions[change[1:]] += 1 if change[0] else -1
                    self._subscriptions = +self._subscriptions
                    self.arrivals += change[0]
        for event, descriptor in self._events:
            if event == zmq.EVENT_ACCEPTED:
                self._descriptors.add(descriptor)
            elif event == zmq.EVENT_DISCONNECTED:
                self._descriptors.discard(descriptor)
            else:
                self._descriptors.clear()
        if self._subscriptions and self._descriptors:
            self.has_listener.set()
        else:
            self.has_listener.clear()
            self.has_stalled_listener = False
