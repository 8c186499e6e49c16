"""Whether the daemon is ready and well, for /readyz, /healthz and systemd."""

import time

from spmsd.service.threads import Threads
from spmsd_client._support.logs import log
from spmsd_client._support.systemd import Notifier

_LOOP_STALLED_S = 10.0
_WITHOUT_WORKERS_S = 30.0
# Workers that find their kernels in the cache are warm well within this.
_USUAL_WARM_UP_S = 8.0


class Health:
    """The loop writes it, and any thread may read it."""

    def __init__(self, threads: Threads) -> None:
        self.has_started = False  # every worker has been warm
        self._threads = threads
        self._notifier = Notifier()
        self._created_at = time.monotonic()
        self._ticked_at = self._created_at
        self._warm_at = self._created_at
        self._has_warm_worker = False
        self._is_stopping = False
        self._has_told_of_compiling = False

    @property
    def unready_cause(self) -> str | None:
        if self._is_stopping:
            return "the daemon is stopping"
        if not self.has_started:
            return "the workers are starting; the first start compiles for about a minute, and particles wait meanwhile"
        return None if self._has_warm_worker else "the workers are being replaced"

    @property
    def unhealthy_cause(self) -> str | None:
        now = time.monotonic()
        if dead := self._threads.dead:
            return f"a thread has died: {', '.join(dead)}; restart the daemon"
        if now - self._ticked_at > _LOOP_STALLED_S:
            return "the main loop has stalled"
        if self.has_started and now - self._warm_at > _WITHOUT_WORKERS_S:
            return "no worker can be started"
        return None

    def tend(self, now: float, warm_workers: int, wanted_workers: int) -> None:
        self._ticked_at = now
        self._has_warm_worker = warm_workers > 0
        if self._has_warm_worker:
            self._warm_at = now
            # With a dead thread the watchdog goes hungry, so that systemd starts the daemon anew.
            if not self._threads.dead:
                self._notifier.feed_watchdog()
        if self.has_started:
            return
        if warm_workers == wanted_workers:
            self.has_started = True
            self._notifier.send("READY=1", "STATUS=")
            log.info("ready", workers=wanted_workers)
        elif now - self._created_at > _USUAL_WARM_UP_S and not self._has_told_of_compiling:
            self._has_told_of_compiling = True
            advice = "wait about a minute: the first start compiles the calibration, and particles wait meanwhile"
            self._notifier.send("STATUS=Compiling, for about a minute")
            log.info("compiling", advice=advice)

    def note_reloading(self) -> None:
        self._notifier.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def note_reloaded(self) -> None:
        if self.has_started:
            self._notifier.send("READY=1")

    def note_stopping(self) -> None:
        if not self._is_stopping:
            self._is_stopping = True
            self._notifier.send("STOPPING=1")
