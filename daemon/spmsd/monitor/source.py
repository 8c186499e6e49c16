"""Everything that is watched about one source."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import numpy as np

from spmsd._support.arrays import Bools, Floats
from spmsd.monitor.alerts import Alert, alert
from spmsd.monitor.clock import ParticleClock, Placed
from spmsd.monitor.groups import Groups
from spmsd.monitor.health import Health
from spmsd.monitor.hit_rate import HitRate, HitRateState
from spmsd.monitor.plume_rules import PlumeRule
from spmsd.monitor.plume_search import PlumeEvent, SourcePlumes
from spmsd.monitor.preset_check import PresetWatch
from spmsd.monitor.rolling import Rolling
from spmsd.monitor.series import Series
from spmsd.monitor.settings import AlertSettings, WindowSettings
from spmsd.particle import CALIBRATED, ParticleTable

# Plotted beside V+, as the ion that is mistaken for it.
COMPANION_MARKER = "C4H3+"
CLOSE_UP_MZ = 51.0
_CLOSE_UP_PEAKS = 3000


@dataclass
class Findings:
    alerts: list[Alert] = field(default_factory=list)
    plumes: list[dict[str, Any]] = field(default_factory=list)  # each when it starts, and again when it ends

    def add_plumes(self, events: Iterable[PlumeEvent]) -> None:
        for event in events:
            self.plumes.append(event.record)
            self.alerts.append(event.alert)


class Criteria(NamedTuple):
    """What all sources are counted and judged by."""

    groups: Groups
    alerts: AlertSettings
    plumes: Sequence[PlumeRule]
    instrument: str


class Arrivals(NamedTuple):
    table: ParticleTable
    late: Bools  # those that fill a gap
    at: float | None = None  # Unix seconds; None for particles from files
    # They are replayed from the journal: without their misses, and as no sign of life.
    are_replayed: bool = False

    def select(self, keep: Bools) -> "Arrivals":
        return self._replace(table=self.table.select(keep), late=self.late[keep])


class SourceMonitor:
    def __init__(self, name: str, windows: WindowSettings, max_mz: float, judged: bool = True) -> None:
        """A monitor that is not `judged` raises no alerts."""
        self.name = name
        self.clock = ParticleClock()
        self.health = Health()
        self.plumes = SourcePlumes(name)
        self.preset = PresetWatch()
        self.hit_rate = HitRate()
        self.rolling = Rolling(windows.lengths_s, max_mz)
        self.series = Series()
        self.close_up = np.zeros((0, 3), np.float32)  # raw m/z, calibrated m/z and area of the latest peaks there
        # Since this start: the particles of the present, and those that were older than it and filled no gap.
        self.present_count = 0
        self.old_count = 0
        self._judged = judged
        self._waiting: Arrivals | None = None

    @property
    def firing(self) -> set[str]:
        flags = {"hit_rate_low": self.hit_rate.state.firing, "preset_mismatch": self.preset.firing}
        flags |= {name: search.finder.plume is not None for name, search in self.plumes.searches.items()}
        return {*self.health.firing, *(name for name, is_firing in flags.items() if is_firing)}

    def add(self, arrivals: Arrivals, criteria: Criteria, found: Findings) -> None:
        if self._waiting:
            table = ParticleTable.concatenate([self._waiting.table, arrivals.table])
            arrivals = arrivals._replace(table=table, late=np.concatenate([self._waiting.late, arrivals.late]))
            self._waiting = None
        placed = self.clock.place(arrivals.table.particles["time"], arrivals.late, arrivals.at)
        if len(placed.seconds) < len(arrivals.table):
            is_placed = np.arange(len(arrivals.table)) < len(placed.seconds)
            self._waiting = arrivals.select(~is_placed)
            arrivals = arrivals.select(is_placed)
        if len(arrivals.table):
            self._take(arrivals, placed, criteria, found)

    def add_misses(self, times: Floats, size_nm: Floats, counts: Floats, arrived_at: float | None) -> None:
        self.hit_rate.add_misses(self.clock.seconds_of(times), size_nm, counts, arrived_at)

    def settle(self, criteria: Criteria, found: Findings) -> None:
        """Count any particles whose timestamps still wait to be believed."""
        if waiting := self._waiting:
            self._waiting = None
            placed = self.clock.place(waiting.table.particles["time"], waiting.late, waiting.at, final=True)
            self._take(waiting, placed, criteria, found)

    def judge_hit_rate(self, settings: AlertSettings, found: Findings, idle_at: float | None) -> None:
        for second, firing, message in self.hit_rate.judge(settings, idle_at) if self._judged else ():
            found.alerts.append(alert("hit_rate_low", firing, self.name, self.clock.unix(second), None, message))

    def learn_anew(self) -> list[str]:
        """Returns the alerts that this ends."""
        ended = [*self.health.firing, *(["hit_rate_low"] if self.hit_rate.state.firing else [])]
        self.health = Health()
        self.hit_rate.learn_anew()
        return ended

    def dump(self) -> dict[str, Any]:
        return {
            "state": msgspec.msgpack.encode((self.clock, self.health, self.plumes, self.hit_rate.state)),
            "preset_mismatch": self.preset.firing,
            "rolling": self.rolling.dump(),
            "close_up": self.close_up.ravel(),
            "series": self.series.sums.dump(),
            "hit_rate": self.hit_rate.sums.dump(),
        }

    def restore(self, dumped: dict[str, Any]) -> None:
        state = msgspec.msgpack.decode(dumped["state"], type=tuple[ParticleClock, Health, SourcePlumes, HitRateState])
        self.clock, self.health, self.plumes, self.hit_rate.state = state
        self.preset.firing = dumped["preset_mismatch"]
        self.rolling.restore(dumped["rolling"], self.clock.now_s)
        self.close_up = dumped["close_up"].reshape(-1, 3)
        self.series.sums.restore(dumped["series"])
        self.hit_rate.sums.restore(dumped["hit_rate"])

    def _take(self, arrivals: Arrivals, placed: Placed, criteria: Criteria, found: Findings) -> None:
        table = arrivals.table
        member = criteria.groups.members(table)
        self.rolling.add(table, member, placed.seconds, self.clock.now_s)
        self.series.add(table, member, placed.seconds, self.clock.now_s)
        if not arrivals.are_replayed:
            self.hit_rate.add_hits(placed.seconds, table.particles["size_nm"], self.clock.now_s, arrivals.at)
            self.present_count += int(placed.is_present.sum())
            self.old_count += int((~placed.is_present & ~arrivals.late).sum())
        # Old data, and particles that fill a gap, say nothing of the present.
        if not placed.is_present.any():
            return
        present = table if placed.is_present.all() else table.select(placed.is_present)
        self._add_close_up(present)
        if self._judged:
            self._judge_instrument(present, placed.seconds[placed.is_present], criteria, found)
            found.add_plumes(self.plumes.add(table, placed, self.clock, criteria.plumes, criteria.alerts))

    def _judge_instrument(self, table: ParticleTable, seconds: Floats, criteria: Criteria, found: Findings) -> None:
        changes = (*self.health.add(table, criteria.alerts), *self.preset.add(table, criteria.instrument))
        for row, name, firing, message in changes:
            seq = int(table.particles["seq"][row])
            found.alerts.append(alert(name, firing, self.name, self.clock.unix(float(seconds[row])), seq, message))

    def _add_close_up(self, table: ParticleTable) -> None:
        near = np.flatnonzero(np.abs(table.peaks["mz"] - CLOSE_UP_MZ) < 0.5)
        spectrum = table.spectrum_of_peak[near]
        near = near[(spectrum & 1 == 0) & (table.spectra["status"].ravel()[spectrum] == CALIBRATED)]
        if len(near):
            rows = np.column_stack([table.raw_mz(near), table.peaks["mz"][near], table.peaks["area"][near]])
            self.close_up = np.concatenate([self.close_up, rows], dtype=np.float32)[-_CLOSE_UP_PEAKS:]
