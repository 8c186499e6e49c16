"""The monitor in the daemon: fed in portions, saved now and then, and restored at a start."""

import sqlite3
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any

import numpy as np

from spmsd._support.arrays import Bools
from spmsd.monitor.alerts import Alert, is_plume
from spmsd.monitor.monitor import Monitor
from spmsd.monitor.plume_rules import cautions
from spmsd.monitor.source import Findings
from spmsd.particle import ParticleTable, decode_published
from spmsd.service.counters import Counters
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.monitoring.silence import SilenceWatch
from spmsd.service.settings import Settings
from spmsd.store.journal.reader import JournalReader
from spmsd.store.snapshots import Snapshots
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import LimitedLog, log

_PORTION_PARTICLES = 1000
_PORTION_S = 0.25
# Without a snapshot, the windows are rebuilt from at most this many particles, to keep the start short.
_MOST_REPLAYED = 100_000
_RATE_OVER_S = 5.0
_CALM_S = 2.0


class MonitorFeed:
    def __init__(self, settings: Settings, ledger: Ledger, counters: Counters, snapshots: Snapshots) -> None:
        config = settings.config
        self.monitor = Monitor(config.windows, config.alerts, settings.markers, config.type_names, config.instrument)
        self.counters = counters
        self.cautions: list[str] = []
        self.silence = SilenceWatch(self.monitor, ledger)
        self._settings = settings
        self._ledger = ledger
        self._snapshots = snapshots
        self._log = LimitedLog(1)
        self._tables: list[tuple[ParticleTable, Bools]] = []
        self._latencies_s: list[float] = []
        # By source: time, size and count.
        self._misses: dict[str, list[tuple[float, float | None, int]]] = {}
        self._fed_at = time.monotonic()
        self._steady_since = self._fed_at
        self._published: deque[tuple[float, int]] = deque([(self._fed_at, 0)])
        self._check_settings()

    @property
    def particles_per_s(self) -> float:
        first_at, first = self._published[0]
        last_at, last = self._published[-1]
        return (last - first) / max(last_at - first_at, 1.0)

    def restore(self, dumped: dict[str, Any] | None) -> None:
        if dumped:
            self._report(self.monitor.restore(dumped["monitor"]))
        first = self._snapshots.saved_n if dumped else max(self._ledger.next_n - _MOST_REPLAYED, 0)
        types = self._settings.config.types()
        latest: dict[tuple[str, str], Alert] = {}
        with (
            suppress(sqlite3.Error, UserError, ValueError),
            closing(JournalReader(self._ledger.journal.path, on_damage=lambda *_: None)) as reader,
        ):
            for page in reader.pages("message", first):
                particles = [decode_published(message) for _, message in page]
                table = types.completed(ParticleTable.from_particles(particles))
                late = np.array([bool(particle.late) for particle in particles])
                found = self._guarded(partial(self.monitor.add, table, late, time.time(), are_replayed=True))
                latest |= {(alert.name, alert.source): alert for alert in found.alerts}
                self._report(Findings([], found.plumes), publish=False)
        # Most of these were posted before the restart. The board lets only the others through.
        self._report(Findings(list(latest.values())))
        self._end_unfollowed_alerts()

    def take_up_settings(self) -> None:
        """After a reload, or a change of the preset."""
        self.feed()
        config = self._settings.config
        self._report(
            self.monitor.configure(config.alerts, self._settings.markers, config.type_names, config.instrument)
        )
        self._check_settings()

    def take(self, table: ParticleTable, late: Bools, latencies_s: list[float], now: float) -> None:
        self._tables.append((table, late))
        self._latencies_s += latencies_s
        for source in set(table.sources):
            self.silence.hear(source, now)
        if len(self._latencies_s) >= _PORTION_PARTICLES or now - self._fed_at > _PORTION_S:
            self.feed()

    def take_heartbeat(self, source: str, now: float) -> None:
        self.silence.hear(source, now)

    def take_miss(self, source: str, time_s: float, size_nm: float | None, count: int) -> None:
        self.counters.misses += count
        self.silence.hear(source, time.monotonic())
        self._misses.setdefault(self.monitor.name_for(source), []).append((time_s, size_nm, count))

    def feed(self) -> None:
        """Bring the monitor and the counters up to the last particle published."""
        self._fed_at = time.monotonic()
        if self._tables:
            tables, lates = zip(*self._tables, strict=True)
            table = ParticleTable.concatenate(tables)
            self.counters.add(table, self._latencies_s)
            self._tables = []
            self._latencies_s = []
            self._report(self._guarded(partial(self.monitor.add, table, np.concatenate(lates), time.time())))
        while self._misses:
            source, misses = self._misses.popitem()
            times, size_nm, counts = np.array(misses, float).T
            self._guarded(partial(self.monitor.add_misses, source, times, size_nm, counts, time.time()))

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
        is_steady = is_ready and not has_backlog and now - self._published[-1][0] < _CALM_S
        if not is_steady:
            self._steady_since = now
        self._published.append((now, self.counters.published))
        while now - self._published[0][0] > _RATE_OVER_S:
            self._published.popleft()
        self.silence.tend(now, is_ready, has_backlog)
        # A replay cannot bring back the state of the hit rate's alert, so each change of it is saved.
        if self._judge_hit_rates(now) or self._snapshots.is_due(self._ledger.next_n):
            self.save()

    def _judge_hit_rates(self, now: float) -> bool:
        """True if an alert changed. Misses can overtake the particles of a gap, a backlog or a pause of the daemon."""
        if self._ledger.tracker.missing_count:
            return False
        is_idle = now - self._steady_since > _CALM_S and not self._tables
        found = self._guarded(partial(self.monitor.judge_hit_rates, time.time() if is_idle else None))
        self._report(found)
        return bool(found.alerts)

    def _check_settings(self) -> None:
        """Settings that are allowed, but leave something unwatched, are told in the log and in the status."""
        self.cautions = cautions(self.monitor.criteria.plumes, self.monitor.criteria.groups)
        for caution in self.cautions:
            log.warning("plume_not_watched", why=caution)

    def _end_unfollowed_alerts(self) -> None:
        """After a crash, or without a snapshot, the board may hold an alert that the monitor would never end."""
        for active in self._ledger.board.active:
            source = self.monitor.sources.get(active.source)
            is_ours = is_plume(active.name) or active.name in ("hit_rate_low", "preset_mismatch")
            if is_ours and not (source and active.name in source.firing):
                self._ledger.set_alert(active.name, False, active.source, "It is judged anew after a restart.")

    def _guarded(self, step: Callable[[], Findings | None]) -> Findings:
        """A fault in the monitor must not stop the particles, nor the start that replays them."""
        try:
            return step() or Findings()
        except Exception:
            self._log.warning("monitor_failed", exc_info=True)
            return Findings()

    def _report(self, found: Findings, publish: bool = True) -> None:
        for plume in found.plumes:
            self._ledger.record("plume", plume, plume_key(plume["source"], plume["id"]), publish)
        for news in found.alerts:
            self._ledger.post(news)


def plume_key(source: str, plume_id: str) -> str:
    return f"plume {plume_id} {source}"
