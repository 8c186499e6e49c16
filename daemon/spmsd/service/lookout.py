"""The monitor in the daemon: fed in portions, restored at a start, and joined by the alerts that need a clock."""

import sqlite3
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from spmsd._support.arrays import Bools
from spmsd.config import Config
from spmsd.monitor.alerts import Alert, alert
from spmsd.monitor.monitor import OTHER_SOURCES, Monitor
from spmsd.monitor.source import Findings
from spmsd.particle import ParticleTable
from spmsd.particle.instruments import PRESETS
from spmsd.service.counters import Counters
from spmsd.service.ledger import Ledger
from spmsd.store.journal.reader import JournalReader
from spmsd.store.snapshots import Snapshots
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import LimitedLog

_PORTION_PARTICLES, _PORTION_S = 500, 0.25
# Without a snapshot, the windows are rebuilt from at most this many particles, to keep the start short.
_MOST_REPLAYED = 100_000
_DAMAGE_ALERT_S = 3600.0
_RATE_OVER_S = 5.0


class Lookout:
    def __init__(
        self, config: Config, markers: Sequence[str], ledger: Ledger, counters: Counters, snapshots: Snapshots
    ) -> None:
        self.monitor = Monitor(config.windows, config.alerts, markers, PRESETS[config.instrument].max_mz)
        self._ledger, self._counters, self._snapshots = ledger, counters, snapshots
        self._log = LimitedLog(1)
        self._tables: list[tuple[ParticleTable, Bools]] = []
        self._latencies_s: list[float] = []
        self._started_at = self._fed_at = self._damaged_at = time.monotonic()
        self.heard_at: dict[str, float] = {}
        self._lost_at: dict[str, float] = {}
        self._published: deque[tuple[float, int]] = deque([(self._started_at, 0)])

    @property
    def particles_per_s(self) -> float:
        (first_at, first), (last_at, last) = self._published[0], self._published[-1]
        return (last - first) / max(last_at - first_at, 1.0)

    @property
    def unfed_count(self) -> int:
        return len(self._latencies_s)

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
                found = self._monitored(
                    ParticleTable.from_messages(messages), np.array(["late" in m for m in messages])
                )
                latest |= {(a.name, a.source): a for a in found.alerts}
                self._report(Findings([], found.plumes), publish=False)
        # Most of these were posted before the restart. The board lets only the others through.
        self._report(Findings(list(latest.values())))

    def take(self, table: ParticleTable, late: Bools, latencies_s: list[float], now: float) -> None:
        self._tables.append((table, late))
        self._latencies_s += latencies_s
        for source in set(table.sources):
            self.hear(source, now)
        if len(self._latencies_s) >= _PORTION_PARTICLES or now - self._fed_at > _PORTION_S:
            self.feed()

    def hear(self, source: str, now: float) -> None:
        if len(self.heard_at) < 64 or source in self.heard_at or source in self.monitor.sources:
            self.heard_at[source] = now

    def feed(self) -> None:
        """Bring the monitor and the counters up to the last particle published."""
        self._fed_at = time.monotonic()
        if self._tables:
            tables, lates = zip(*self._tables, strict=True)
            table, latencies_s = ParticleTable.concatenate(tables, with_ions=False), self._latencies_s
            self._tables, self._latencies_s = [], []
            self._counters.add(table, latencies_s)
            self._report(self._monitored(table, np.concatenate(lates)))

    def save(self) -> None:
        self.feed()
        self._report(self.monitor.settle())
        self._snapshots.save(self._ledger.next_n, {"monitor": self.monitor.dump(), "ledger": self._ledger.state()})

    def accept_baseline(self, source: str) -> None:
        self.feed()
        self._report(Findings(self.monitor.accept_baseline(source, time.time())))
        self.save()

    def forget(self, source: str) -> None:
        self.feed()
        self.monitor.forget(source)
        self.heard_at.pop(source, None)
        for active in self._ledger.board.active:
            if active.source == source:
                self._post(active.name, False, source, "The operator retired this source.")
        self.save()

    def tend(self, now: float, is_ready: bool, has_backlog: bool) -> None:
        if now - self._fed_at > 2 * _PORTION_S:
            self.feed()
        self._published.append((now, self._counters.published))
        while now - self._published[0][0] > _RATE_OVER_S:
            self._published.popleft()
        if not is_ready:
            self._started_at = now
        elif not has_backlog:
            self._watch_silence(now)
        self._watch_losses(now)
        self._watch_journal(now)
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

    def _post(self, name: str, firing: bool, source: str, message: str, seq: int | None = None) -> None:
        if firing != self._ledger.board.is_active(name, source):
            self._ledger.post(alert(name, firing, source, time.time(), seq, message))

    def _watch_silence(self, now: float) -> None:
        limit_s = self.monitor.alert_settings.silent_s
        check = "Check the acquisition PC, its feeder and the network cable."
        for source in self.monitor.sources.keys() - {OTHER_SOURCES}:
            if now - self.heard_at.get(source, self._started_at) > limit_s:
                self._post("source_silent", True, source, f"No particle and no heartbeat for {limit_s:,.0f} s. {check}")
            elif source in self.heard_at:
                self._post("source_silent", False, source, "The source is heard again.")
        if self.heard_at:
            self._post("source_silent", False, "", "A source is heard.")
        elif not self.monitor.sources and now - self._started_at > limit_s:
            self._post(
                "source_silent", True, "", f"Nothing has arrived in the {limit_s:,.0f} s since the start. {check}"
            )

    def _watch_losses(self, now: float) -> None:
        losses, self._ledger.losses = self._ledger.losses, []
        for loss in losses:
            source = loss.source if loss.source in self.monitor.sources else OTHER_SOURCES
            self._lost_at[source] = now
            count = (
                sum(other.size for other in losses if other.source == loss.source) if loss is losses[0] else loss.size
            )
            message = (
                f"{count:,} particles are lost, from number {loss.first:,} on: {loss.reason}. "
                "Check the network, the daemon's load, and that the sender serves backfill."
            )
            self._post("particles_lost", True, source, message, loss.first)
        hold_s = self.monitor.alert_settings.lost_hold_s
        for active in self._ledger.board.active:
            if active.name == "particles_lost" and now - self._lost_at.get(active.source, self._started_at) > hold_s:
                self._post(active.name, False, active.source, f"No particle has been lost for {hold_s:,.0f} s.")

    def _watch_journal(self, now: float) -> None:
        journal = self._ledger.journal
        if journal.fault:
            message = (
                f"The journal cannot be written ({journal.fault}). Particles are still published, and the latest wait "
                f"in memory. Free some space on the disk of {journal.path.parent}."
            )
            self._post("disk_full", True, "", message)
        else:
            self._post(
                "disk_full",
                False,
                "",
                f"The journal is written again. {journal.dropped_count:,} particles are missing from it.",
            )
        while journal.set_aside_paths:
            self._damaged_at, self._ledger.state_changed = now, True
            kept = journal.set_aside_paths.pop()
            message = f"The journal was damaged. It is kept as {kept}, and a new one is begun. Check the disk."
            self._post("journal_damaged", True, "", message)
        if now - self._damaged_at > _DAMAGE_ALERT_S:
            self._post("journal_damaged", False, "", "The new journal has been sound for an hour.")


def plume_key(source: str, plume_id: str) -> str:
    return f"plume {plume_id} {source}"
