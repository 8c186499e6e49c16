"""A sender's sockets, and the store from which it resends."""

import threading
import time as clock
from collections import OrderedDict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import msgspec
import zmq

from spmsd_client import wire
from spmsd_client._support.logs import log
from spmsd_client.transport.keys import doorkeeper
from spmsd_client.transport.sockets import DONT_WAIT, MORE, Socket, bind

_HEARTBEAT_S, _TICK_MS = 1.0, 50
_HEARTBEAT_RUNS = 16
_ANSWER_PARTICLES, _ANSWER_BYTES = 500, 16 * 2**20
_QUIET_AT_CLOSE_S, _LONGEST_CLOSE_S = 1.5, 60.0
_STORE_OVERHEAD_BYTES = 200

Key = tuple[str, str, int]


class ResendStore:
    """The latest particles, up to a size."""

    def __init__(self, most_mb: float) -> None:
        self._bodies: OrderedDict[Key, bytes] = OrderedDict()
        self._room_bytes, self._lock = most_mb * 2**20, threading.Lock()

    def keep(self, key: Key, body: bytes) -> None:
        with self._lock:
            if (old := self._bodies.pop(key, None)) is not None:
                self._room_bytes += len(old) + _STORE_OVERHEAD_BYTES
            self._bodies[key] = body
            self._room_bytes -= len(body) + _STORE_OVERHEAD_BYTES
            while self._room_bytes < 0 and self._bodies:
                self._room_bytes += len(self._bodies.popitem(last=False)[1]) + _STORE_OVERHEAD_BYTES

    def recall(self, source: str, run: str, first: int, last: int) -> list[bytes]:
        with self._lock:
            if (source, run, first) not in self._bodies:
                first = min(
                    (seq for s, r, seq in self._bodies if seq > first and r == run and s == source), default=last + 1
                )
            keys = ((source, run, seq) for seq in range(first, min(last + 1, first + _ANSWER_PARTICLES)))
            return [self._bodies[key] for key in keys if key in self._bodies]


class _Resend(msgspec.Struct):
    op: str
    source: str
    run: str
    first: int
    last: int


class Outlet:
    """A sender's sockets, with a thread that sends heartbeats and answers `resend` from `recall`."""

    def __init__(
        self,
        endpoint: str,
        backfill: str | None,
        recall: Callable[[str, str, int, int], Any],
        secret_key: str | Path | None,
        allowed_keys: str | Path | None,
        lossless: bool = False,
    ) -> None:
        """When `lossless`, `send` refuses a particle rather than drop it for a slow daemon."""
        self._recall, self._lock = recall, threading.Lock()
        self._subscribed, self._closing = threading.Event(), threading.Event()
        self._topics: set[bytes] = set()
        self._last_seq: dict[tuple[str, str], int | None] = {}
        self._asked_at = 0.0
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.term)
            keys = doorkeeper(context, secret_key, allowed_keys)
            options = {
                "sndhwm": 500 if lossless else 10_000,
                "xpub_nodrop": lossless,
                "maxmsgsize": 4096,
                "linger": 30_000,
            }
            self._socket = stack.enter_context(bind(context, zmq.XPUB, endpoint, keys, **options))
            self._requests: Socket | None = None
            if backfill:
                self._requests = stack.enter_context(
                    bind(context, zmq.ROUTER, backfill, keys, maxmsgsize=2**16, sndhwm=4)
                )
            self._stack = stack.pop_all()
        self._thread = threading.Thread(target=self._serve, name="spmsd-publisher", daemon=True)
        self._thread.start()

    def announce(self, source: str, run: str, last_seq: int | None) -> None:
        """What the heartbeats say of a run."""
        with self._lock:
            self._last_seq.pop((source, run), None)
            self._last_seq[source, run] = last_seq
            if len(self._last_seq) > _HEARTBEAT_RUNS:
                del self._last_seq[next(iter(self._last_seq))]

    def send(self, key: Key, body: bytes) -> bool:
        if sent := self._send(b"particle", body):
            self.announce(*key)
        return sent

    def wait_for_subscriber(self, timeout_s: float | None) -> bool:
        return self._subscribed.wait(timeout_s)

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._beat()
        self._asked_at = started_at = clock.monotonic()
        while self._requests and self._subscribed.is_set() and clock.monotonic() - self._asked_at < _QUIET_AT_CLOSE_S:
            if self._closing.wait(_TICK_MS / 1000) or clock.monotonic() - started_at > _LONGEST_CLOSE_S:
                break
        self._closing.set()
        self._thread.join()
        self._stack.close()

    def _send(self, topic: bytes, body: bytes) -> bool:
        with self._lock:
            try:
                self._socket.send(topic, MORE | DONT_WAIT)
            except zmq.Again:
                return False
            self._socket.send(body)
        return True

    def _beat(self) -> None:
        with self._lock:
            beats = [
                {"v": 1, "source": source, "run": run, "seq": seq} for (source, run), seq in self._last_seq.items()
            ]
        for beat in beats:
            self._send(b"heartbeat", wire.encode(beat))

    def _serve(self) -> None:
        beat_at = 0.0
        while not self._closing.is_set():
            with self._lock, suppress(zmq.Again):
                while change := self._socket.recv(DONT_WAIT):
                    if change[0] == 1 and len(self._topics) < 100:
                        self._topics.add(change[1:])
                    else:
                        self._topics.discard(change[1:])
            if any(b"particle".startswith(topic) for topic in self._topics):
                self._subscribed.set()
            else:
                self._subscribed.clear()
            if clock.monotonic() - beat_at >= _HEARTBEAT_S:
                beat_at = clock.monotonic()
                self._beat()
            if self._requests is None:
                self._closing.wait(_TICK_MS / 1000)
            elif self._requests.poll(_TICK_MS):
                *envelope, request = self._requests.recv_multipart()
                self._requests.send_multipart([*envelope, wire.encode(self._answer(request))])
                self._asked_at = clock.monotonic()

    def _answer(self, body: bytes) -> dict[str, Any]:
        try:
            request = msgspec.msgpack.decode(body, type=_Resend)
            if request.op != "resend":
                raise ValueError("op must be resend")
            particles, size_bytes = [], 0
            for particle in self._recall(request.source, request.run, request.first, request.last):
                particles.append(msgspec.Raw(particle))
                size_bytes += len(particle)
                if size_bytes > _ANSWER_BYTES or len(particles) == _ANSWER_PARTICLES:
                    break
        except (ValueError, OverflowError, RecursionError, OSError, msgspec.DecodeError) as error:
            log.warning("resend_failed", error=str(error))
            return {"error": str(error)}
        return {"particles": particles}
