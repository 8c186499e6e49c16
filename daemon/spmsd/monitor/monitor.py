"""The monitors of all sources."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spmsd._support.arrays import Bools
from spmsd.monitor.alerts import Alert, alert
from spmsd.monitor.health import Health
from spmsd.monitor.rolling import GROUPS
from spmsd.monitor.settings import AlertSettings, WindowSettings
from spmsd.monitor.source import Findings, SourceMonitor
from spmsd.particle import ParticleTable

MAX_SOURCES = 8
# Sources past the limit are counted together under this name, without alerts.
OTHER_SOURCES = "(others)"


class Monitor:
    def __init__(self, windows: WindowSettings, alerts: AlertSettings, markers: Sequence[str], max_mz: float) -> None:
        self.windows, self.alert_settings, self._max_mz = windows, alerts, max_mz
        self.sources: dict[str, SourceMonitor] = {}
        # Each marker's group in the rolling windows.
        self.slots: dict[str, int] = {}
        self.set_markers(markers)

    def set_markers(self, markers: Sequence[str]) -> None:
        """Markers that stay keep their history."""
        for name in self.slots.keys() - set(markers):
            for source in self.sources.values():
                source.rolling.forget_group(self.slots[name])
        kept = {name: self.slots[name] for name in markers if name in self.slots}
        free = (slot for slot in range(1, GROUPS) if slot not in kept.values())
        self.slots = {name: kept.get(name) or next(free) for name in markers}

    def name_for(self, source: str) -> str:
        """The name under which a source is counted."""
        return (
            source
            if source in self.sources or len(self.sources.keys() - {OTHER_SOURCES}) < MAX_SOURCES
            else OTHER_SOURCES
        )

    def add(self, table: ParticleTable, late: Bools) -> Findings:
        found = Findings()
        homes = {source: self._monitor(self.name_for(source)) for source in dict.fromkeys(table.sources)}
        for home in dict.fromkeys(homes.values()):
            own = None if len(homes) == 1 else np.array([homes[source] is home for source in table.sources])
            part, part_late = (table, late) if own is None else (table.select(own), late[own])
            home.add(part, part_late, self.slots, self.alert_settings, found)
        return found

    def accept_baseline(self, source: str, time: float) -> list[Alert]:
        """Learn the baseline anew from the next particles."""
        firing, self.sources[source].health = self.sources[source].health.firing, Health()
        return [alert(name, False, source, time, None, "The operator accepted a new baseline.") for name in firing]

    def forget(self, source: str) -> None:
        del self.sources[source]
        self._share_memory()

    def settle(self) -> Findings:
        found = Findings()
        for source in self.sources.values():
            source.settle(self.slots, self.alert_settings, found)
        return found

    def dump(self) -> dict[str, Any]:
        """Plain values and vectors that will not change. Call `settle` first."""
        return {"slots": dict(self.slots), "sources": {name: source.dump() for name, source in self.sources.items()}}

    def restore(self, dumped: dict[str, Any]) -> None:
        markers, self.slots = list(self.slots), dumped["slots"]
        for name, source in dumped["sources"].items():
            self._monitor(name).restore(source)
        self.set_markers(markers)

    def _monitor(self, name: str) -> SourceMonitor:
        if name not in self.sources:
            self.sources[name] = SourceMonitor(name, self.windows, self._max_mz, judged=name != OTHER_SOURCES)
            self._share_memory()
        return self.sources[name]

    def _share_memory(self) -> None:
        for source in self.sources.values():
            source.rolling.share_memory(len(self.sources))
