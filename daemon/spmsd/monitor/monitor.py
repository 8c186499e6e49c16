"""The monitors of all sources. Times of arrival are given to them, as Unix seconds; they read no clock."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spmsd._support.arrays import Bools, Floats
from spmsd.monitor.alerts import Alert, alert
from spmsd.monitor.groups import Groups
from spmsd.monitor.old_dumps import DUMP_VERSION, upgraded
from spmsd.monitor.plume_rules import plume_rules
from spmsd.monitor.rolling import Rolling
from spmsd.monitor.settings import AlertSettings, WindowSettings
from spmsd.monitor.source import Arrivals, Criteria, Findings, SourceMonitor
from spmsd.particle import ParticleTable
from spmsd.particle.instruments import PRESETS

MAX_SOURCES = 8
# Sources past the limit are counted together under this name, without alerts.
OTHER_SOURCES = "(others)"


class Monitor:
    def __init__(
        self,
        windows: WindowSettings,
        alerts: AlertSettings,
        markers: Sequence[str],
        types: Sequence[str],
        instrument: str,
    ) -> None:
        self.windows = windows
        self.sources: dict[str, SourceMonitor] = {}
        self.criteria = Criteria(Groups(), alerts, (), instrument)
        self.configure(alerts, markers, types, instrument)

    @property
    def alert_settings(self) -> AlertSettings:
        return self.criteria.alerts

    def configure(
        self, alerts: AlertSettings, markers: Sequence[str], types: Sequence[str], instrument: str
    ) -> Findings:
        """Markers, types and plumes that stay keep their history."""
        groups = self.criteria.groups.changed_to(markers, types)
        changed = groups.differing_from(self.criteria.groups)
        found = Findings()
        if instrument != self.criteria.instrument:
            self._change_preset(instrument, found)
        self.criteria = Criteria(groups, alerts, plume_rules(alerts, markers), instrument)
        for source in self.sources.values():
            source.rolling.forget_groups(changed)
            source.series.forget_groups(changed)
            found.add_plumes(source.plumes.keep_only(self.criteria.plumes, source.clock))
        return found

    def name_for(self, source: str) -> str:
        """The name under which a source is counted."""
        has_room = len(self.sources.keys() - {OTHER_SOURCES}) < MAX_SOURCES
        return source if source in self.sources or has_room else OTHER_SOURCES

    def add(
        self, table: ParticleTable, late: Bools, arrived_at: float | None = None, are_replayed: bool = False
    ) -> Findings:
        arrivals = Arrivals(table, late, arrived_at, are_replayed)
        found = Findings()
        homes = {source: self._monitor(self.name_for(source)) for source in dict.fromkeys(table.sources)}
        for home in dict.fromkeys(homes.values()):
            own = None if len(homes) == 1 else np.array([homes[source] is home for source in table.sources])
            home.add(arrivals if own is None else arrivals.select(own), self.criteria, found)
        return found

    def add_misses(
        self, source: str, times: Floats, size_nm: Floats, counts: Floats, arrived_at: float | None = None
    ) -> None:
        """An unknown size is NaN."""
        self._monitor(self.name_for(source)).add_misses(times, size_nm, counts, arrived_at)

    def judge_hit_rates(self, idle_at: float | None = None) -> Findings:
        """Only while no gap waits to be filled. `idle_at` is the time, if no particle is on its way here either."""
        found = Findings()
        for source in self.sources.values():
            source.judge_hit_rate(self.criteria.alerts, found, idle_at)
        return found

    def accept_baseline(self, source: str, time: float) -> list[Alert]:
        """Learn the baseline anew from the next particles."""
        ended = self.sources[source].learn_anew()
        return [alert(name, False, source, time, None, "The operator accepted a new baseline.") for name in ended]

    def forget(self, source: str) -> None:
        del self.sources[source]
        self._share_memory()

    def settle(self) -> Findings:
        found = Findings()
        for source in self.sources.values():
            source.settle(self.criteria, found)
        return found

    def dump(self) -> dict[str, Any]:
        """Plain values and vectors that will not change. Call `settle` first."""
        return {
            "version": DUMP_VERSION,
            "instrument": self.criteria.instrument,
            "markers": self.criteria.groups.markers,
            "types": self.criteria.groups.types,
            "sources": {name: source.dump() for name, source in self.sources.items()},
        }

    def restore(self, dumped: dict[str, Any]) -> Findings:
        """The settings may be others than when it was dumped."""
        wanted = self.criteria
        dumped = upgraded(dumped, wanted.plumes[0], wanted.alerts.plume_marker or "V+")
        groups = Groups(dumped["markers"], dumped["types"])
        self.criteria = wanted._replace(groups=groups, instrument=dumped.get("instrument", wanted.instrument))
        for name, source in dumped["sources"].items():
            self._monitor(name).restore(source)
        return self.configure(wanted.alerts, list(wanted.groups.markers), list(wanted.groups.types), wanted.instrument)

    def _change_preset(self, instrument: str, found: Findings) -> None:
        """Widths and scatter are measured otherwise under another preset, and the grid may be another."""
        max_mz = PRESETS[instrument].max_mz
        for name, source in self.sources.items():
            time = source.clock.unix(source.clock.now_s)
            found.alerts += [
                alert(end, False, name, time, None, "The preset was changed.") for end in source.learn_anew()
            ]
            if max_mz != PRESETS[self.criteria.instrument].max_mz:
                source.rolling = Rolling(self.windows.lengths_s, max_mz)
        self._share_memory()

    def _monitor(self, name: str) -> SourceMonitor:
        if name not in self.sources:
            max_mz = PRESETS[self.criteria.instrument].max_mz
            self.sources[name] = SourceMonitor(name, self.windows, max_mz, judged=name != OTHER_SOURCES)
            self._share_memory()
        return self.sources[name]

    def _share_memory(self) -> None:
        for source in self.sources.values():
            source.rolling.share_memory(len(self.sources))
