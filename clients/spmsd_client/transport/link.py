"""A subscription that comes back by itself after a silent cut, a rebooted sender or an oversize frame."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from spmsd_client._support.logs import LimitedLog, log
from spmsd_client.transport.keys import ClientKeys
from spmsd_client.transport.sockets import DONT_WAIT, Context, Socket, connect, new_socket

_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _HANDSHAKE_FAILED
_RETRY_SHOWS_WITHIN_S, _OVERLAP_S, _LONGEST_PATIENCE_S = 0.2, 2.0, 60.0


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
        self.endpoint, self._context, self._keys, self._topics, self._options = endpoint, context, keys, topics, options
        self._silence_s, self._patience_s, self._quiet, self._log = silence_s, silence_s, quiet, LimitedLog(1)
        self.connected = False
        self.sockets: list[Socket] = []  # the current one last
        self._heard = False
        # While two sockets overlap: by message, how much more often the old one has had it than the new one.
        self._lead: dict[int, int] = {}
        self._overlapped_at = 0.0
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
                    if not ((self._lead or len(self.sockets) > 1) and self._is_copy(frames, socket)):
                        yield frames

    def tend(self) -> bool:
        """Call a few times a second. True if a frame past the limit, or a broken one, has just cut the link."""
        now = time.monotonic()
        self._read_events(now)
        if self._heard or self.sockets[-1].poll(0):
            self._heard, self._heard_at, self._patience_s = False, now, self._silence_s
        if len(self.sockets) > 1:
            self._overlapped_at = now
            if now - self._opened_at > _OVERLAP_S and not self.sockets[0].poll(0):
                self.sockets.pop(0).close()
        elif now - self._overlapped_at > _OVERLAP_S:
            self._lead = {}
        # libzmq retries after a network error, but never after a protocol error.
        dead = self._dropped_at is not None and now - self._dropped_at > _RETRY_SHOWS_WITHIN_S
        cut_by_frame = dead and self._was_up
        if (dead and (cut_by_frame or now - self._opened_at > 1)) or now - self._heard_at > self._patience_s:
            self._patience_s = min(2 * self._patience_s, max(_LONGEST_PATIENCE_S, self._silence_s))
            self._close_monitor()
            self._open()
        return cut_by_frame

    def close(self) -> None:
        self._close_monitor()
        for socket in self.sockets:
            socket.close()

    def _is_copy(self, frames: list[zmq.Frame], socket: Socket) -> bool:
        key, step = hash(frames[-1].bytes), -1 if socket is self.sockets[-1] else 1
        lead = self._lead.get(key, 0)
        self._lead[key] = lead + step
        return lead * step < 0

    def _open(self) -> None:
        socket = new_socket(self._context, zmq.SUB, self._keys, **self._options)
        for topic in self._topics:
            socket.subscribe(topic)
        self._monitor = socket.get_monitor_socket(_EVENTS, f"inproc://link-{id(self)}-{time.monotonic_ns()}")
        try:
            self.sockets.append(connect(socket, self.endpoint))
        except ValueError:
            self._monitor.close()
            raise
        self._opened_at = self._heard_at = time.monotonic()
        self._dropped_at: float | None = None
        self._was_up = False

    def _close_monitor(self) -> None:
        self.sockets[-1].disable_monitor()
        self._monitor.close(0)

    def _read_events(self, now: float) -> None:
        was_connected = self.connected
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if event & _HANDSHAKE_FAILED:
                self._log.warning("handshake_failed", endpoint=self.endpoint, advice="check the keys on both sides")
            self._was_up = self.connected or (self._was_up and event == zmq.EVENT_DISCONNECTED)
            self._dropped_at = now if event == zmq.EVENT_DISCONNECTED else None
        if self.connected != was_connected and not self._quiet:
            log.info("link_up" if self.connected else "link_down", endpoint=self.endpoint)
