"""A sender's two sockets, with a thread that sends heartbeats and answers `resend`."""

import threading
import time
from contextlib import ExitStack
from pathlib import Path

import zmq

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import LimitedLog
from spmsd_client.sending.broadcast import Broadcast
from spmsd_client.sending.resending import Recall, ResendServer
from spmsd_client.transport.keys import server_keys
from spmsd_client.transport.sockets import UNANSWERED_OPTIONS

MOST_ANNOUNCED_RUNS = 16
_HEARTBEAT_S = 1.0
_TICK_S = 0.05
_QUIET_AT_CLOSE_S = 1.5
# A stalled listener would use up all the time that it is given.
_LINGER_IF_STALLED_S = 3.0


class SenderSockets:
    def __init__(
        self,
        endpoint: str,
        backfill: str | None,
        recall: Recall,
        secret_key: str | Path | None = None,
        allowed_keys: str | Path | None = None,
        sender_waits: bool = False,
    ) -> None:
        """If `sender_waits`, a message that was refused will be offered again."""
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._log = LimitedLog(1)
        self._last_seq: dict[tuple[str, str], int | None] = {}
        self._context = zmq.Context()
        self._resends: ResendServer | None = None
        with ExitStack() as on_failure:
            on_failure.callback(self._context.term)
            self._keys = server_keys(self._context, secret_key, allowed_keys)
            # Without backfill, what waits for a daemon that pauses must not be dropped.
            options = UNANSWERED_OPTIONS if backfill else {}
            self._broadcast = Broadcast(self._context, endpoint, self._keys, sender_waits, **options)
            on_failure.callback(self._broadcast.close, 0)
            if backfill:
                self._resends = ResendServer(self._context, backfill, self._keys, recall)
            on_failure.pop_all()
        self._thread = threading.Thread(target=self._serve, name="spmsd-sender", daemon=True)
        self._thread.start()

    @property
    def arrivals(self) -> int:
        """How often a listener has come."""
        return self._broadcast.arrivals

    def announce(self, source: str, run: str, last_seq: int | None) -> None:
        """What the heartbeats say of a run."""
        with self._lock:
            self._last_seq.pop((source, run), None)
            self._last_seq[source, run] = last_seq
            if len(self._last_seq) > MOST_ANNOUNCED_RUNS:
                del self._last_seq[next(iter(self._last_seq))]

    def offer(self, topic: bytes, body: bytes) -> bool:
        """False if no listener can take the message now. Never waits."""
        return self._broadcast.offer(topic, body)

    def wait_for_listener(self, timeout_s: float | None) -> bool:
        return self._broadcast.has_listener.wait(timeout_s)

    def close(self, patience_s: float = 30.0) -> bool:
        """Give the daemon `patience_s` to fetch what it lacks, and as long to take what waits. True if all went out."""
        if self._closing.is_set():
            return True
        self._beat()
        self._wait_for_requests(patience_s)
        self._closing.set()
        self._thread.join()
        linger_s = min(patience_s, _LINGER_IF_STALLED_S) if self._broadcast.has_stalled_listener else patience_s
        closed_at = time.monotonic()
        self._broadcast.close(linger_s)
        if self._resends:
            self._resends.close()
        self._context.term()
        return time.monotonic() - closed_at < linger_s - _TICK_S

    def _wait_for_requests(self, patience_s: float) -> None:
        started_at = time.monotonic()
        while self._resends and self.wait_for_listener(0):
            quiet_until = max(started_at, self._resends.gave_at) + _QUIET_AT_CLOSE_S
            if time.monotonic() > min(quiet_until, started_at + patience_s):
                return
            time.sleep(_TICK_S)

    def _beat(self) -> None:
        with self._lock:
            runs = list(self._last_seq.items())
        for (source, run), seq in runs:
            self.offer(b"heartbeat", wire.encode({"v": 1, "source": source, "run": run, "seq": seq}))

    def _serve(self) -> None:
        beat_at = 0.0
        while not self._closing.is_set():
            self._broadcast.tend()
            if time.monotonic() - beat_at >= _HEARTBEAT_S:
                beat_at = time.monotonic()
                self._beat()
                self._reload_keys()
            if self._resends:
                self._resends.serve(_TICK_S)
            else:
                self._closing.wait(_TICK_S)

    def _reload_keys(self) -> None:
        """Unasked, as Windows has no signal for it."""
        try:
            if self._keys:
                self._keys.reload()
        except (UserError, OSError) as error:
            self._log.warning("keys_not_reloaded", error=str(error))
