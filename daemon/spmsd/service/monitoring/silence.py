"""The alert for a source that is not heard."""

import time

from spmsd.monitor.monitor import OTHER_SOURCES, Monitor
from spmsd.service.ingest.ledger import Ledger

_MOST_SOURCES = 64
_ADVICE = "Check the acquisition PC, its feeder and the network cable."


class SilenceWatch:
    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        self.heard_at: dict[str, float] = {}
        self._monitor = monitor
        self._ledger = ledger
        self._started_at = time.monotonic()

    def hear(self, source: str, now: float) -> None:
        if len(self.heard_at) < _MOST_SOURCES or source in self.heard_at or source in self._monitor.sources:
            self.heard_at[source] = now

    def forget(self, source: str) -> None:
        self.heard_at.pop(source, None)

    def tend(self, now: float, is_ready: bool, has_backlog: bool) -> None:
        """With a backlog, a source may have spoken without being heard yet."""
        if not is_ready:
            self._started_at = now
        elif not has_backlog:
            self._judge(now)

    def _judge(self, now: float) -> None:
        limit_s = self._monitor.alert_settings.silent_s
        for source in self._monitor.sources.keys() - {OTHER_SOURCES}:
            if now - self.heard_at.get(source, self._started_at) > limit_s:
                self._set(True, source, f"No particle and no heartbeat for {limit_s:,.0f} s. {_ADVICE}")
            elif source in self.heard_at:
                self._set(False, source, "The source is heard again.")
        if self.heard_at:
            self._set(False, "", "A source is heard.")
        elif not self._monitor.sources and now - self._started_at > limit_s:
            self._set(True, "", f"Nothing has arrived in the {limit_s:,.0f} s since the start. {_ADVICE}")

    def _set(self, firing: bool, source: str, message: str) -> None:
        self._ledger.set_alert("source_silent", firing, source, message)
