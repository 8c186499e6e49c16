"""A subscription that comes back by itself after a silent cut, a rebooted sender or an oversize frame."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

import zmq

from spmsd_client._support.logs import LimitedLog, log
from spmsd_client.transport.addresses import numeric_endpoint
from spmsd_client.transport.keys import ClientKeys
from spmsd_client.transport.sockets import DONT_WAIT, ConnectionEvents, Context, Socket, connect, new_socket

_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _HANDSHAKE_FAILED
_RETRY_SHOWS_WITHIN_S = 0.2
_BETWEEN_REFUSALS_S = 1.0
_OVERLAP_S = 2.0
_LONGEST_PATIENCE_S = 60.0


class Link:
    """A silent socket is replaced while it still listens, so none of its messages is missed, or given twice."""

    def __init__(
        self,
        context: Context,
        endpoint: str,
        keys: ClientKeys | None,
        silence_s: float,
        topics: Sequence[bytes] = (b"",),
        quiet: bool = False,
        **options: int,
    ) -> None:
        self.endpoint = endpoint
        self.connected = False
        self.sockets: list[Socket] = []  # the current one last
        self._context = context
        self._keys = keys
        self._topics = topics
        self._options = options
        self._silence_s = silence_s
        self._patience_s = silence_s
        self._quiet = quiet
        self._log = LimitedLog(1)
        self._heard = False
        # While two sockets overlap: by message, how much more often the old one has had it than the new one.
        self._surplus: dict[int, int] = {}
        self._overlapped_at = 0.0
        self._address: str | None = None
        self._opened_at = 0.0
        self._dropped_at: float | None = None
        self._was_up = False
        self._open()

    def messages(self) -> Iterator[list[zmq.Frame]]:
        """Those that are waiting, each as its frames. The caller may stop at any one."""
        for socket in self.sockets:
            with suppress(zmq.Again):
                while True:
                    frames = [socket.recv(DONT_WAIT, copy=False)]
                    while frames[-1].more:
                        frames.append(socket.recv(copy=False))
                    self._heard = True
                    overlapping = self._surplus or len(self.sockets) > 1
                    if not (overlapping and self._is_copy(frames, socket)):
                        yield frames

    def tend(self) -> bool:
        """Call a few times a second. True if a frame past the limit, or a broken one, has just cut the link."""
        now = time.monotonic()
        self._address = self._address or connect(self.sockets[-1], self.endpoint)
        self._read_events(now)
        if self._heard or self.sockets[-1].poll(0):
            self._heard = False
            self._heard_at = now
            self._patience_s = self._silence_s
        self._end_overlap(now)
        # libzmq retries after a network error, but never after a protocol error.
        dead = self._dropped_at is not None and now - self._dropped_at > _RETRY_SHOWS_WITHIN_S
        cut_by_frame = dead and self._was_up
        refused = dead and now - self._opened_at > _BETWEEN_REFUSALS_S
        silent = now - self._heard_at > self._patience_s
        if cut_by_frame or refused or silent or self._host_has_moved():
            self._patience_s = min(2 * self._patience_s, max(_LONGEST_PATIENCE_S, self._silence_s))
            self._events.close()
            self._open()
        return cut_by_frame

    def close(self) -> None:
        self._events.close()
        for socket in self.sockets:
            socket.close()

    def _host_has_moved(self) -> bool:
        return not self.connected and self._address not in (None, numeric_endpoint(self.endpoint))

    def _end_overlap(self, now: float) -> None:
        if len(self.sockets) > 1:
            self._overlapped_at = now
            # With several old sockets, the oldest has had its overlap long ago.
            is_due = len(self.sockets) > 2 or now - self._opened_at > _OVERLAP_S
            if is_due and not self.sockets[0].poll(0):
                self.sockets.pop(0).close()
        elif now - self._overlapped_at > _OVERLAP_S:
            self._surplus = {}

    def _is_copy(self, frames: list[zmq.Frame], socket: Socket) -> bool:
        key = hash(frames[-1].bytes)
        step = -1 if socket is self.sockets[-1] else 1
        surplus = self._surplus.get(key, 0)
        self._surplus[key] = surplus + step
        return surplus * step < 0

    def _open(self) -> None:
        socket = new_socket(self._context, zmq.SUB, self._keys, **self._options)
        for topic in self._topics:
            socket.subscribe(topic)
        self._events = ConnectionEvents(socket, _EVENTS)
        try:
            self._address = connect(socket, self.endpoint)
        except ValueError:
            self._events.close()
            raise
        self.sockets.append(socket)
        self._opened_at = self._heard_at = time.monotonic()
        self._dropped_at = None
        self._was_up = False

    def _read_events(self, now: float) -> None:
        was_connected = self.connected
        for event, _ in self._events:
            self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if event & _HANDSHAKE_FAILED:
                self._log.warning("handshake_failed", endpoint=self.endpoint, advice="check the keys on both sides")
            self._was_up = self.connected or (self._was_up and event == zmq.EVENT_DISCONNECTED)
            self._dropped_at = now if event == zmq.EVENT_DISCONNECTED else None
        if self.connected != was_connected and not self._quiet:
            log.info("link_up" if self.connected else "link_down", endpoint=self.endpoint)
