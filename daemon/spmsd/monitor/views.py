"""The monitor's windows as messages: counts, spectra and series."""

from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.monitor import grid
from spmsd.monitor.monitor import Monitor
from spmsd.monitor.rolling import EITHER, GROUPS, POSITIVE, SEEN, WindowView
from spmsd.monitor.source import SourceMonitor


class Window(NamedTuple):
    """One window over some sources, safe to read from any thread."""

    length_s: int
    end_time: float | None
    views: list[WindowView]
    slots: dict[str, int]

    def counts(self) -> dict[str, Any]:
        counts = self._counts()
        calibrated = int(counts[EITHER, 0])
        marked = {name: int(counts[SEEN, slot]) for name, slot in self.slots.items()}
        return {
            "window": self.length_s,
            "time": self.end_time,
            "particles": int(counts[SEEN, 0]),
            "calibrated": calibrated,
            "markers": marked,
            "fractions": {name: count / max(calibrated, 1) for name, count in marked.items()},
        }

    def mean_spectra(self, marker: str | None) -> list[tuple[Floats, int]]:
        """For each polarity the mean area by bin, and the number of spectra in it."""
        group = self.slots[marker] if marker else 0
        area = sum((view.summed_area(group) for view in self.views), np.zeros((2, 1)))
        counts = self._counts()[POSITIVE:, group].tolist()
        return [(summed / max(count, 1), count) for summed, count in zip(area, counts, strict=True)]

    def _counts(self) -> Any:
        return sum((view.counts for view in self.views), np.zeros((4, GROUPS), np.int64))


def window_of(monitor: Monitor, sources: list[SourceMonitor], length_s: int) -> Window:
    end_time = max((source.clock.unix(source.clock.now_s) for source in sources), default=None)
    return Window(length_s, end_time, [source.rolling.view(length_s) for source in sources], dict(monitor.slots))


def spectrum_message(intensity: Floats, particles: int, sparse: bool) -> dict[str, Any]:
    """Every bin up to the last peak; or, if `sparse`, without the runs of 0 between peaks."""
    bins = grid.outline(intensity)
    if len(bins) and not sparse:
        bins = np.arange(bins[-1] + 1)
    return {"mz": grid.mz_of(bins).tolist(), "intensity": intensity[bins].tolist(), "particles": particles}
