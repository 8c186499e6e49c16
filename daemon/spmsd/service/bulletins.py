"""The `counts` and `spectrum` messages, prepared in a thread of their own so that particles do not wait."""

import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from spmsd.service.views import spectrum_message, window_of
from spmsd_client import wire

if TYPE_CHECKING:
    from spmsd.service.daemon import Daemon

COUNTS_EVERY_S = 1.0
# A window's spectra are published sixty times in its length, but no more often than this.
SPECTRA_AT_MOST_EVERY_S = 5.0


class Bulletins:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon, self._closing = daemon, threading.Event()
        self._spectra_sent: dict[tuple[str, int], tuple[float, int]] = {}
        threading.Thread(target=self._run, name="bulletins", daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    def _run(self) -> None:
        while not self._closing.wait(COUNTS_EVERY_S):
            for topic, message in self._due():
                body = wire.encode({"v": 1, **message})
                with self._daemon.lock:
                    self._daemon.ledger.outbox.append((topic, body))

    def _due(self) -> Iterator[tuple[bytes, dict[str, object]]]:
        daemon, now = self._daemon, time.monotonic()
        with daemon.lock:
            monitor, next_n = daemon.lookout.monitor, daemon.ledger.next_n
            lengths_s = sorted(set(monitor.windows.lengths_s))
            windows = [
                (name, window_of(monitor, [source], s)) for name, source in monitor.sources.items() for s in lengths_s
            ]
        for source, window in windows:
            counts = window.counts()
            yield b"counts", {"source": source, **counts}
            every_s = max(window.length_s / 60, SPECTRA_AT_MOST_EVERY_S)
            sent_at, sent_n = self._spectra_sent.setdefault((source, window.length_s), (now - every_s + 2, -1))
            if now - sent_at < every_s or sent_n == next_n - daemon.lookout.unfed_count:
                continue
            self._spectra_sent[source, window.length_s] = now, next_n - daemon.lookout.unfed_count
            for marker in (None, *(name for name in monitor.windows.published_markers if name in window.slots)):
                for polarity, mean in zip(wire.POLARITIES, window.mean_spectra(marker), strict=True):
                    head = {"source": source, "window": window.length_s, "time": window.end_time, "polarity": polarity}
                    yield b"spectrum", {**head, "marker": marker, **spectrum_message(*mean, sparse=True)}
