"""The monitor in the daemon: fed in portions, saved now and then, and restored at a start."""

import sqlite3
import time
from collections import deque
from contextlib import closing, suppress
from typing import Any

import numpy as np

from spmsd._support.arrays import Bools
from spmsd.monitor.alerts import Alert
from spmsd.monitor.monitor import Monitor
from spmsd.monitor.source import Findings
from spmsd.particle import ParticleTable
from spmsd.service.counters import Counters
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.monitoring.silence import SilenceWatch
from spmsd.service.settings import Settings
from spmsd.store.journal.reader import JournalReader
from spmsd.store.snapshots import Snapshots
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import LimitedLog

_PORTION_PARTICLES = 500
_PORTION_S = 0.25
# Without a snapshot, the windows are rebuilt from at most this many particles, to keep the start short.
_MOST_REPLAYED = 100_000
_RATE_OVER_S = 5.0


class MonitorFeed:
    def __init__(self, settings: Settings, ledger: Ledger, counters: Counters, snapshots: Snapshots) -> None:
        config = settings.config
        self.monitor = Monitor(config.windows, config.alerts, settings.markers, settings.preset.max_mz)
        self.silence = SilenceWatch(self.monitor, ledger)
        self._settings = settings
        self._ledger = ledger
        self._counters = counters
        self._snapshots = snapshots
        self._log = LimitedLog(1)
        self._tables: list[tuple[ParticleTable, Bools]] = []
        self._latencies_s: list[float] = []
        self._fed_at = time.monotonic()
        self._published: deque[tuple[float, int]] = deque([(self._fed_at, 0)])

    @property
    def particles_per_s(self) -> float:
        first_at, first = self._published[0]
        last_at, last = self._published[-1]
        return (last - first) / max(last_at - first_at, 1.0)

    def restore(self, dumped: dict[str, Any] | None) -> None:
        if dumped:
            self.monitor.restore(dumped["monitor"])
        first = self._snapshots.saved_n if dumped else max(self._ledger.next_n - _MOST_REPLAYED, 0)
        latest: dict[tuple[str, str], Alert] = {}
        with (
            suppress(sqlite3.Error, UserError, ValueError),
            closing(JournalReader(self._ledger.journal.path)) as reader,
        ):
            for page in reader.pages("message", first):
                messages = [wire.decode(message) for _, message in page]
                late = np.array(["late" in message for message in messages])
                found = self._monitored(ParticleTable.from_messages(messages), late)
                latest |= {(alert.name, alert.source): alert for alert in found.alerts}
                self._report(Findings([], found.plumes), publish=False)
        # Most of these were posted before the restart. The board lets only the others through.
        self._report(Findings(list(latest.values())))

    def take_up_settings(self) -> None:
        """After a reload, or a change of the preset."""
        self.feed()
        self.monitor.set_markers(self._settings.markers)
        self.monitor.alert_settings = self._settings.config.alerts

    def take(self, table: ParticleTable, late: Bools, latencies_s: list[float], now: float) -> None:
        self._tables.append((table, late))
        self._latencies_s += latencies_s
        for source in set(table.sources):
            self.silence.hear(source, now)
        if len(self._latencies_s) >= _PORTION_PARTICLES or now - self._fed_at > _PORTION_S:
            self.feed()

    def take_heartbeat(self, source: str, now: float) -> None:
        self.silence.hear(source, now)

    def feed(self) -> None:
        """Bring the monitor and the counters up to the last particle published."""
        self._fed_at = time.monotonic()
        if not self._tables:
            return
        tables, lates = zip(*self._tables, strict=True)
        table = ParticleTable.concatenate(tables, with_ions=False)
        self._counters.add(table, self._latencies_s)
        self._tables = []
        self._latencies_s = []
        self._report(self._monitored(table, np.concatenate(lates)))

    def save(self) -> None:
        self.feed()
        self._report(self.monitor.settle())
        self._snapshots.save(self._ledger.next_n, {"monitor": self.monitor.dump(), "ledger": self._ledger.state()})

    def accept_baseline(self, source: str) -> None:
        self._report(Findings(self.monitor.accept_baseline(source, time.time())))
        self.save()

    def forget(self, source: str) -> None:
        self.monitor.forget(source)
        self.silence.forget(source)
        for active in self._ledger.board.active:
            if active.source == source:
                self._ledger.set_alert(active.name, False, source, "The operator retired this source.")
        self.save()

    def tend(self, now: float, is_ready: bool, has_backlog: bool) -> None:
        """Called by the loop ten times a second."""
        if now - self._fed_at > 2 * _PORTION_S:
            self.feed()
        self._published.append((now, self._counters.published))
        while now - self._published[0][0] > _RATE_OVER_S:
            self._published.popleft()
        self.silence.tend(now, is_ready, has_backlog)
        if self._snapshots.is_due(self._ledger.next_n):
            self.save()

    def _monitored(self, table: ParticleTable, late: Bools) -> Findings:
        """A fault in the monitor must not stop the particles, nor the start that replays them."""
        try:
            return self.monitor.add(table, late)
        except Exception:
            self._log.warning("monitor_failed", particles=len(table), exc_info=True)
            return Findings()

    def _report(self, found: Findings, publish: bool = True) -> None:
        for plume in found.plumes:
            self._ledger.record("plume", plume, plume_key(plume["source"], plume["id"]), publish)
        for news in found.alerts:
            self._ledger.post(news)


def plume_key(source: str, plume_id: str) -> str:
    return f"plume {plume_id} {source}"
