"""The `counts` and `spectrum` messages, prepared in a thread of their own so that particles do not wait."""

import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

from spmsd.monitor.monitor import Monitor
from spmsd.monitor.views import Window, window_of
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.loop_calls import OnLoop, Stopping
from spmsd_client import wire
from spmsd_client._support.logs import LimitedLog

COUNTS_EVERY_S = 1.0
# A window's spectra are published sixty times in its length, but no more often than this.
SPECTRA_AT_MOST_EVERY_S = 5.0
_FIRST_SPECTRA_AFTER_S = 2.0
# Making spectra slows the loop, so a backlog of particles puts them off for up to this long.
_MOST_DELAY_S = 5.0


class Summaries:
    def __init__(self, on_loop: OnLoop, monitor: Monitor, ledger: Ledger, has_backlog: Callable[[], bool]) -> None:
        self._on_loop = on_loop
        self._monitor = monitor
        self._ledger = ledger
        self._has_backlog = has_backlog
        self._closing = threading.Event()
        self._log = LimitedLog(1)
        # By source and window length: when its spectra were last sent, and the next n at that time.
        self._spectra_sent: dict[tuple[str, int], tuple[float, int]] = {}

    def run(self) -> None:
        while not self._closing.wait(COUNTS_EVERY_S):
            try:
                messages = [(topic, wire.encode({"v": 1, **message})) for topic, message in self._due()]
                self._on_loop(partial(self._ledger.publish, messages))
            except Stopping:
                return
            except Exception:
                # The next round may well succeed, as the windows move on.
                self._log.warning("summaries_failed", exc_info=True)

    def close(self) -> None:
        self._closing.set()

    def _windows(self) -> tuple[int, bool, list[tuple[str, Window]]]:
        """On the loop."""
        windows = [
            (name, window_of(self._monitor, [source], length_s))
            for name, source in self._monitor.sources.items()
            for length_s in sorted(set(self._monitor.windows.lengths_s))
        ]
        return self._ledger.next_n, self._has_backlog(), windows

    def _due(self) -> Iterator[tuple[bytes, dict[str, object]]]:
        now = time.monotonic()
        next_n, has_backlog, windows = self._on_loop(self._windows)
        delay_s = _MOST_DELAY_S if has_backlog else 0.0
        for source, window in windows:
            yield b"counts", {"source": source, **window.counts()}
            every_s = max(window.length_s / 60, SPECTRA_AT_MOST_EVERY_S)
            key = (source, window.length_s)
            sent_at, sent_n = self._spectra_sent.setdefault(key, (now - every_s + _FIRST_SPECTRA_AFTER_S, -1))
            if now - sent_at >= every_s + delay_s and sent_n != next_n:
                self._spectra_sent[key] = (now, next_n)
                yield from self._spectra(source, window)

    def _spectra(self, source: str, window: Window) -> Iterator[tuple[bytes, dict[str, object]]]:
        published = self._monitor.windows
        chosen: list[dict[str, str]] = [{}]
        chosen += [{"marker": name} for name in published.published_markers if name in window.groups.markers]
        chosen += [{"type": name} for name in published.published_types if name in window.groups.types]
        for group in chosen:
            means = window.means(**group)
            for number, polarity in enumerate(wire.POLARITIES):
                head = {"source": source, "window": window.length_s, "time": window.end_time, "polarity": polarity}
                yield b"spectrum", {**head, "marker": None, "type": None, **group, **means.message(number, sparse=True)}
